"""The work on one block of hours, which may run on another machine."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.blocks import block_parts, block_readings
from gridtoll.allocation.revenue import Revenue, marginal_income
from gridtoll.case.case import Case, memo_of, periods_of, select_hours, take_hours, with_hours
from gridtoll.case.hourly import Hourly, periods_in
from gridtoll.congestion.breakdowns import by_area, by_month
from gridtoll.congestion.certainty import split_rent
from gridtoll.congestion.prices import Prices
from gridtoll.congestion.recover import Method, recover_shadow_prices
from gridtoll.congestion.result import Recovery
from gridtoll.congestion.score import tally
from gridtoll.errors import holding_warnings
from gridtoll.io.row_groups import RowGroup
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.market.coupled.tables import coupled_tables
from gridtoll.market.dispatch import dispatch, dispatch_on_schedule
from gridtoll.market.result import Dispatch
from gridtoll.market.settings import Settings
from gridtoll.report.contents import price_columns
from gridtoll.results import records_inputs
from gridtoll.study.plan import SCHEDULE_TABLES, Options, stored_matrices
from gridtoll.support.arrays import Floats, OnProgress, texts
from gridtoll.support.blas import one_blas_thread


@dataclass(frozen=True)
class Block:
    """Encoded where it was worked out, so that the one thread which stores it has little to do."""

    # Each an Arrow file.
    tables: dict[str, pa.Buffer]
    matrices: dict[str, Floats]
    warnings: tuple[str, ...] = ()
    # Whatever else JSON can hold.
    records: dict[str, Any] = field(default_factory=dict)
    # Its rows of the hourly matrices.
    row_groups: dict[str, RowGroup] = field(default_factory=dict)


def dispatch_part(
    case: Case,
    options: Options,
    schedule: CoupledSchedule | None,
    on_progress: OnProgress | None = None,
) -> Dispatch:
    """`case` has some of a study's hours. If they are coupled, `schedule` is theirs: on their own
    they would be another problem."""
    if schedule is None:
        return dispatch(case, **vars(options.dispatch), on_progress=on_progress)
    return _on_schedule(case, schedule, on_progress, **vars(options.dispatch))


@one_blas_thread()
@records_inputs
def _on_schedule(
    case: Case, schedule: CoupledSchedule, on_progress: OnProgress | None, **settings: Any
) -> Dispatch:
    return dispatch_on_schedule(case, Settings(**settings), schedule, on_progress)


@one_blas_thread()
def earn_block(
    case: Case, options: Options, schedule: CoupledSchedule | None, on_progress: OnProgress | None
) -> Block:
    """What nodal prices pay each asset in the block's hours."""
    market = dispatch_part(case, options, schedule, on_progress)
    period = np.zeros(len(market.lmp), dtype=np.int64)
    return Block({}, {"income": marginal_income(Assets(case), market, period)})


@one_blas_thread()
def run_block(
    case: Case,
    options: Options,
    schedule: CoupledSchedule | None,
    revenue: Revenue,
    share: float,
    on_progress: OnProgress | None,
) -> Block:
    """`case` has the block's hours only, which are this `share` of the study's."""
    periods, report = periods_of(case), on_progress or (lambda done: None)
    # Dispatch, recovery and the rest each count for a third of an hour.
    market = dispatch_part(case, options, schedule, lambda done: report(done // 3))
    found = recover_from(
        case, market, options, options.method, lambda done: report((len(periods) + done) // 3)
    )
    hours = _hours(market, found)
    rents = split_rent(case, options.method, hours, found.binding, found.groups)
    tables = {
        "hours": hours,
        "months": by_month(periods, hours, rents),
        "areas": by_area(case, periods, hours, found.binding, rents),
        "buses": _buses(market),
        "binding": found.binding,
        "groups": found.groups,
        "branches": found.branches,
        "corridors": found.corridors,
        "true_binding": market.binding,
        "score": pa.Table.from_pylist([asdict(tally(found, market))]),
    }
    del found
    for step, method in enumerate(options.allocate):
        report(int(len(periods) * (2 + step / len(options.allocate)) / 3))
        parts = block_parts(market, method, revenue, share)
        tables |= {f"{method}_{name}": table for name, table in parts.items()}
    if options.tariff:
        tables["readings"] = block_readings(market, revenue)
    tables |= {name: market[name] for name in SCHEDULE_TABLES if name in coupled_tables(case)}
    row_groups = {
        name: RowGroup.of(periods, np.asarray(getattr(market, name)))
        for name in stored_matrices(case, options)
    }
    return Block({name: _packed(own) for name, own in tables.items()}, {}, row_groups=row_groups)


def _packed(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
    with pa.ipc.new_file(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue()


def recover_flat_hour(case: Case, options: Options) -> None:
    """Refuses what recovery would, and leaves with the case what it needs of the network."""
    hour = select_hours(case, slice(1))
    flat = Hourly(np.zeros((1, case.buses.num_rows)), texts(case.buses, "bus"), periods_of(hour))
    with holding_warnings():
        recover_shadow_prices(
            _without_zones(hour),
            flat,
            method=options.method,
            tolerance=options.tolerance,
            contingencies=None,
            losses=False,
            susceptance=options.dispatch.susceptance,
        )


def _without_zones(case: Case) -> Case:
    """The prices are by bus. The blocks share one such case, and so what is worked out from it."""
    if case.zones.num_rows == 0:
        return case
    if "without zones" not in memo_of(case):
        memo_of(case)["without zones"] = select_hours(case.replace(zones=None), slice(0))
    return with_hours(memo_of(case)["without zones"], take_hours(case, slice(None)))


def recover_from(
    case: Case,
    market: Dispatch,
    options: Options,
    method: Method,
    on_progress: OnProgress | None = None,
) -> Recovery:
    settings = options.dispatch

    def published(prices: Hourly) -> Hourly:
        if options.decimals is None:
            return prices
        return Hourly(np.round(prices, options.decimals), prices.ids, periods_in(prices))

    congestion = None if settings.model == "dc" else published(market.congestion)
    return recover_shadow_prices(
        _without_zones(case),
        Prices(published(market.lmp), None, None, congestion, pa.table({})),
        method=method,
        tolerance=options.tolerance if method == options.method else None,
        contingencies=settings.contingencies if method == "sparse" else None,
        losses=False if settings.model == "dc" else "auto",
        susceptance=settings.susceptance,
        on_progress=on_progress,
    )


def _hours(market: Dispatch, found: Recovery) -> pa.Table:
    table = pa.table(
        {name: market.hours[name] for name in market.hours.column_names} | price_columns(market.lmp)
    )
    for name in found.hours.column_names[1:]:
        table = table.append_column(
            "recovery_status" if name == "status" else name, found.hours[name]
        )
    return table


def _buses(market: Dispatch) -> pa.Table:
    lmp = np.asarray(market.lmp)
    solved = ~np.isnan(lmp[:, 0])
    weight = market.hours["duration_h"].to_numpy()[solved]
    total = weight @ (lmp if solved.all() else lmp[solved])
    return pa.table(
        {
            "bus": market.lmp.ids,
            "hours": np.full(len(total), weight.sum()),
            "mean_lmp": total / (weight.sum() or 1),
        }
    )
