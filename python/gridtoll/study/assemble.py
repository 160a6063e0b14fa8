"""From a study's finished blocks to its tables and its report."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import asdict

import numpy as np
import pyarrow as pa

from gridtoll.allocation.blocks import study_charges, study_tariffs
from gridtoll.allocation.comparison import compare, stack, unstack
from gridtoll.allocation.revenue import Revenue
from gridtoll.allocation.tariffs import TariffDesign
from gridtoll.case.case import Case, periods_of, select_hours
from gridtoll.case.hourly import Hourly
from gridtoll.congestion.breakdowns import by_area, by_month, largest_rent_first
from gridtoll.congestion.certainty import split_rent
from gridtoll.congestion.recover import METHODS
from gridtoll.congestion.score import by_corridor, score_recovery
from gridtoll.congestion.summary import Summary
from gridtoll.errors import holding_warnings
from gridtoll.io.output import Output, in_parts
from gridtoll.market.coupled.model import ramp_limited
from gridtoll.market.coupled.tables import STORE_TABLES, coupled_tables
from gridtoll.market.following.cautions import warn_of_breaches
from gridtoll.market.settings import Model
from gridtoll.network.security import Contingencies
from gridtoll.report.contents import Contents
from gridtoll.report.document import REPORT, write_report
from gridtoll.report.stores import store_charts, store_totals
from gridtoll.report.translations import Words
from gridtoll.study.block import dispatch_part, recover_from
from gridtoll.study.checkpoints import Checkpoints
from gridtoll.study.plan import SCHEDULE_TABLES, Options, blocks_of, fingerprint, kept_matrices
from gridtoll.study.schedule import Schedule
from gridtoll.study.totals import Groups, add_up, score_table
from gridtoll.support.arrays import Floats, numbers, texts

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
# The report compares the methods of recovery on as many hours as make this many shadow prices.
_TRIAL_CELLS = 4000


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
    warnings: Collection[str],
) -> None:
    """Without `say` there is no report."""
    blocks = blocks_of(case)

    def parts(name: str) -> Iterator[pa.Table]:
        return checkpoints.tables(name, len(blocks))

    def matrix_parts(name: str) -> Iterator[pa.Table]:
        ids = _ids_of(case, name)
        for index, hours in enumerate(blocks):
            yield from in_parts(
                Hourly(checkpoints.matrix(name, index), ids, periods_of(case)[hours])
            )

    def matrix(name: str) -> Floats:
        return np.vstack([checkpoints.matrix(name, index) for index in range(len(blocks))])

    if schedule and schedule.legs.is_followed:
        warn_of_breaches(case, matrix("generation"))
    groups = Groups(parts("groups"))
    tables = {
        "hours": pa.concat_tables(parts("hours")),
        "groups": groups.table(),
        "corridors": largest_rent_first(add_up(parts("corridors"))),
        "branches": add_up(parts("branches")),
        **_breakdowns(case, options, checkpoints),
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
    for name, table in tables.items():
        output.table(name, table)
    output.table("binding", groups.renumber(parts("binding")))
    output.table("true_binding", parts("true_binding"))
    for name in kept_matrices(case, options):
        output.table(name, matrix_parts(name))
    if say:
        # Its warnings are those of the blocks again, or are of methods that were not asked for.
        with holding_warnings():
            tables |= _trial(case, options, schedule)
        if case.storage.num_rows:
            tables |= store_charts(case, matrix)
        if options.allocate:
            tables["comparison"] = compare(unstack(tables["charges"]), "charge")
        settings = {
            name: value for name, value in asdict(options).items() if name != "dispatch"
        } | asdict(options.dispatch)
        if options.dispatch.window_hours is None:
            del settings["lookahead_hours"]
        settings["fingerprint"] = fingerprint(case, options)
        summary = study_summary(
            case, tables, options.dispatch.model, options.dispatch.contingencies
        )
        write_report(output, Contents(case, tables, settings, summary, tuple(warnings)), say)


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


def _breakdowns(case: Case, options: Options, checkpoints: Checkpoints) -> dict[str, pa.Table]:
    """A block at a time, since all of `binding` may not fit in memory."""
    blocks, months, areas = blocks_of(case), [], []
    stored = (checkpoints.tables(name, len(blocks)) for name in ("hours", "binding", "groups"))
    for block, hours, binding, groups in zip(blocks, *stored, strict=True):
        periods, rents = (
            periods_of(case)[block],
            split_rent(case, options.method, hours, binding, groups),
        )
        months.append(by_month(periods, hours, rents))
        areas.append(by_area(case, periods, hours, binding, rents))
    return {
        "months": add_up(months, "unrated").sort_by("month"),
        "areas": largest_rent_first(add_up(areas, "unrated")),
    }


def _trial(case: Case, options: Options, schedule: Schedule | None) -> dict[str, pa.Table]:
    hours = len(periods_of(case))
    count = int(np.clip(_TRIAL_CELLS // max(case.branches.num_rows, 1), 2, 48))
    rows = np.unique(np.linspace(0, hours - 1, count).astype(np.int64))
    sample = select_hours(case, rows)
    market = dispatch_part(sample, options, schedule.cut(rows) if schedule else None)
    points: dict[str, pa.Table] = {}
    scores = []
    for method in METHODS:
        found = recover_from(sample, market, options, method)
        _, reported, real = by_corridor(found, market)[:3]
        largest = np.argsort(-np.maximum(np.abs(reported), np.abs(real)), kind="stable")[:800]
        points[method] = pa.table({"true": real[largest], "recovered": reported[largest]})
        scores.append({"method": method} | asdict(score_recovery(found, market)))
    return {"trial_points": stack(points), "trial_scores": pa.Table.from_pylist(scores)}
