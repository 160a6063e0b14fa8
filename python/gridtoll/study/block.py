"""The work on one block of hours, which may run on another machine."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.blocks import block_parts, block_readings
from gridtoll.allocation.revenue import Revenue, marginal_income
from gridtoll.case.case import Case, periods_of, select_hours
from gridtoll.case.hourly import Hourly, periods_in
from gridtoll.congestion.prices import Prices
from gridtoll.congestion.recover import Method, recover_shadow_prices
from gridtoll.congestion.result import Recovery
from gridtoll.congestion.score import tally
from gridtoll.errors import holding_warnings
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.market.coupled.tables import STORE_TABLES, coupled_tables
from gridtoll.market.dispatch import dispatch, dispatch_on_schedule
from gridtoll.market.result import Dispatch
from gridtoll.market.settings import Settings
from gridtoll.report.contents import price_columns
from gridtoll.results import records_inputs
from gridtoll.study.plan import SCHEDULE_TABLES, Options, kept_matrices
from gridtoll.support.arrays import Floats, OnProgress, texts
from gridtoll.support.blas import one_blas_thread


@dataclass(frozen=True)
class Block:
    tables: dict[str, pa.Table]
    matrices: dict[str, Floats]
    warnings: tuple[str, ...] = ()
    # Whatever else JSON can hold.
    records: dict[str, Any] = field(default_factory=dict)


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
def earn_block(case: Case, options: Options, schedule: CoupledSchedule | None) -> Block:
    """What nodal prices pay each asset in the block's hours."""
    market = dispatch_part(case, options, schedule)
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
    report = on_progress or (lambda done: None)
    market = dispatch_part(case, options, schedule, lambda done: report(done // 2))
    hours = len(market.lmp)
    found = recover_from(
        case, market, options, options.method, lambda done: report((hours + done) // 2)
    )
    tables = {
        "hours": _hours(market, found),
        "buses": _buses(market),
        "binding": found.binding,
        "groups": found.groups,
        "branches": found.branches,
        "corridors": found.corridors,
        "true_binding": market.binding,
        "score": pa.Table.from_pylist([asdict(tally(found, market))]),
    }
    for method in options.allocate:
        parts = block_parts(market, method, revenue, share)
        tables |= {f"{method}_{name}": table for name, table in parts.items()}
    if options.tariff:
        tables["readings"] = block_readings(market, revenue)
    coupled = coupled_tables(case)
    tables |= {name: market[name] for name in SCHEDULE_TABLES if name in coupled}
    # The stores' totals and charts need their matrices, kept or not.
    matrices = {*kept_matrices(case, options), *set(STORE_TABLES).intersection(coupled)}
    if coupled and options.dispatch.model != "dc":
        # Only all blocks together show whether a budget or a ramp is passed.
        matrices.add("generation")
    return Block(tables, {name: np.asarray(getattr(market, name)) for name in matrices})


def require_recoverable(case: Case, options: Options) -> None:
    """Tries an hour of flat prices, so that a refusal does not wait for a long schedule."""
    hour = select_hours(case, slice(1))
    flat = Hourly(np.zeros((1, case.buses.num_rows)), texts(case.buses, "bus"), periods_of(hour))
    with holding_warnings():
        recover_shadow_prices(
            hour.replace(zones=None) if case.zones.num_rows else hour,
            flat,
            method=options.method,
            tolerance=options.tolerance,
            contingencies=None,
            losses=False,
            susceptance=options.dispatch.susceptance,
        )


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
        case.replace(zones=None) if case.zones.num_rows else case,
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
