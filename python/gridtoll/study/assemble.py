"""From a study's finished blocks to its tables and its report."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from gridtoll.allocation.blocks import study_charges, study_tariffs
from gridtoll.allocation.comparison import compare, stack, unstack
from gridtoll.allocation.revenue import Revenue
from gridtoll.allocation.tariffs import TariffDesign
from gridtoll.case.case import Case, periods_of
from gridtoll.congestion.breakdowns import largest_rent_first
from gridtoll.congestion.summary import Summary
from gridtoll.io.output import Output
from gridtoll.market.coupled.model import ramp_limited
from gridtoll.market.coupled.tables import STORE_TABLES, coupled_tables
from gridtoll.market.following.cautions import warn_of_breaches
from gridtoll.market.settings import Model
from gridtoll.network.security import Contingencies
from gridtoll.report.contents import Contents
from gridtoll.report.document import REPORT, render_report
from gridtoll.report.stores import store_charts, store_totals
from gridtoll.report.translations import Words
from gridtoll.study.checkpoints import Checkpoints
from gridtoll.study.plan import SCHEDULE_TABLES, Options, blocks_of, kept_matrices
from gridtoll.study.schedule import Schedule
from gridtoll.study.totals import Groups, add_up, score_table
from gridtoll.support.arrays import Floats, numbers, texts
from gridtoll.support.workers import side_by_side

TABLES = (
    "hours",
    "binding",
    "true_binding",
    "groups",
    "corridors",
    "branches",
    "months",
    "areas",
    "buses",
    "score",
    "charges",
    "unallocated",
    "by_asset",
    "tariffs",
    "choices",
)
_COLUMNS = {
    "generation": ("generators", "generator"),
    "flow": ("branches", "branch"),
    "shadow_price": ("branches", "branch"),
    "interface_flow": ("interfaces", "interface"),
    "link_flow": ("links", "link"),
    **dict.fromkeys(STORE_TABLES, ("storage", "storage")),
}


def reserve(case: Case, options: Options, output: Output) -> None:
    """Refuses before the first hour is dispatched what would be refused after the last."""
    matrices, hours = kept_matrices(case, options), len(periods_of(case))
    stores = ["stores"] * bool(case.storage.num_rows)
    output.reserve([*TABLES, *_schedule_tables(case), *stores, *matrices], REPORT)
    output.require_fit("hours", hours, 1)
    for name in matrices:
        output.require_fit(name, hours, 1 + len(_ids_of(case, name)))


def _schedule_tables(case: Case) -> list[str]:
    return [name for name in coupled_tables(case) if name in SCHEDULE_TABLES]


def _ids_of(case: Case, matrix: str) -> dict[str, None]:
    if matrix == "ramp_price":
        return dict.fromkeys(texts(case.generators.take(ramp_limited(case)[0]), "generator"))
    table, key = _COLUMNS.get(matrix, ("buses", "bus"))
    return dict.fromkeys(texts(getattr(case, table), key))


def assemble(
    case: Case,
    options: Options,
    revenue: Revenue,
    schedule: Schedule | None,
    checkpoints: Checkpoints,
    output: Output,
    say: Words | None,
    trial: Callable[[], dict[str, pa.Table]],
    warnings: Collection[str],
) -> None:
    """Without `say` there is no report."""
    blocks = blocks_of(case)

    def parts(name: str) -> Iterator[pa.Table]:
        return checkpoints.tables(name, len(blocks))

    @cache
    def file(name: str) -> Path:
        return checkpoints.matrix_files.closed(name, periods_of(case), _ids_of(case, name))

    def matrix(name: str) -> Floats:
        return _read_matrix(file(name))

    if schedule and schedule.legs.is_followed:
        warn_of_breaches(case, matrix("generation"))
    groups = Groups(parts("groups"))
    tables = {
        "hours": pa.concat_tables(parts("hours")),
        "groups": groups.table(),
        "corridors": largest_rent_first(add_up(parts("corridors"))),
        "branches": add_up(parts("branches")),
        "months": add_up(parts("months"), "unrated").sort_by("month"),
        "areas": largest_rent_first(add_up(parts("areas"), "unrated")),
        "buses": add_up(parts("buses")),
        "score": score_table(parts("score")),
    }
    for name in _schedule_tables(case):
        # The blocks are in the order of the case's rows, which need not be that of time.
        tables[name] = pa.concat_tables(parts(name)).sort_by(periods_of(case).column)
    if case.storage.num_rows:
        tables["stores"] = store_totals(case, matrix)
    if options.allocate:
        tables |= _allocations(options.allocate, revenue, parts)
    if design := TariffDesign.of(case, options.tariff, options.tariff_by):
        metered, missing = pa.concat_tables(parts("readings")), tables["hours"]["cost"].null_count
        tables["tariffs"] = stack(
            study_tariffs(design, unstack(tables["charges"]), metered, missing)
        )

    def store() -> None:
        for name, table in tables.items():
            output.table(name, table)
        output.table("binding", groups.renumber(parts("binding")))
        output.table("true_binding", parts("true_binding"))
        for name in kept_matrices(case, options):
            output.adopt(name, file(name))

    if say is None:
        store()
        return
    shown = tables | trial() | (store_charts(case, matrix) if case.storage.num_rows else {})
    contents = _contents(case, options, shown, checkpoints.fingerprint, tuple(warnings))
    _, page = side_by_side(store, partial(render_report, contents, say))
    output.file(REPORT).write_bytes(page)


def _contents(
    case: Case,
    options: Options,
    tables: dict[str, pa.Table],
    fingerprint: str,
    warnings: tuple[str, ...],
) -> Contents:
    if options.allocate:
        tables = tables | {"comparison": compare(unstack(tables["charges"]), "charge")}
    settings = {name: value for name, value in asdict(options).items() if name != "dispatch"}
    settings |= asdict(options.dispatch) | {"fingerprint": fingerprint}
    if options.dispatch.window_hours is None:
        del settings["lookahead_hours"]
    summary = study_summary(case, tables, options.dispatch.model, options.dispatch.contingencies)
    return Contents(case, tables, settings, summary, warnings)


def _allocations(
    methods: tuple[str, ...], revenue: Revenue, parts: Callable[[str], Iterator[pa.Table]]
) -> dict[str, pa.Table]:
    by_agent, by_asset = {}, {}
    for name in methods:
        totals = {kind: add_up(parts(f"{name}_{kind}")) for kind in ("agents", "assets")}
        by_agent[name], by_asset[name] = study_charges(name, revenue, totals)
    rest = [numbers(table, "unallocated").sum() for table in by_asset.values()]
    return {
        "charges": stack(by_agent),
        "unallocated": pa.table(
            {
                "method": list(methods),
                "amount": np.round(rest, 6) + 0.0,
                "credited": np.full(len(methods), revenue.credited.sum()),
                "surplus": np.full(len(methods), revenue.surplus.sum()),
            }
        ),
        "by_asset": stack(by_asset),
        "choices": stack({name: add_up(parts(f"{name}_choices")) for name in methods}),
    }


def study_summary(
    case: Case, tables: Mapping[str, pa.Table], model: Model, contingencies: Contingencies
) -> Summary:
    return Summary.of_tables(
        case,
        periods_of(case),
        tables["hours"],
        tables["months"],
        with_losses=model != "dc",
        with_contingencies=bool(contingencies),
        is_simulated=True,
    )


def _read_matrix(path: Path) -> Floats:
    import pyarrow.parquet as pq

    with pq.ParquetFile(path) as file:
        values, first = np.empty((file.metadata.num_rows, file.metadata.num_columns - 1)), 0
        for part in map(file.read_row_group, range(file.num_row_groups)):
            for at, column in enumerate(part.columns[1:]):
                values[first : first + len(part), at] = column.to_numpy()
            first += len(part)
    return values
