"""The work on one block of hours, which may run on another machine."""

from __future__ import annotations

from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa

from gridtoll.case.arrays import Floats, OnProgress, nullable
from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly, clock_of
from gridtoll.congestion.recover import Recovery, recover_shadow_prices
from gridtoll.congestion.score import tally
from gridtoll.market.dispatch import Dispatch, dispatch
from gridtoll.study.plan import Options


@dataclass(frozen=True)
class Block:
    tables: dict[str, pa.Table]
    matrices: dict[str, Floats]


def run_block(case: Case, options: Options, on_progress: OnProgress | None = None) -> Block:
    """`case` has the block's hours only."""
    report = on_progress or (lambda done: None)
    market = dispatch(
        case, susceptance=options.susceptance, on_progress=lambda done: report(done // 2)
    )
    prices, hours = market.lmp, len(market.lmp)
    if options.decimals is not None:
        prices = Hourly(np.round(prices, options.decimals), prices.ids, clock_of(prices))
    found = recover_shadow_prices(
        case.replace(zones=None) if case.zones.num_rows else case,
        prices,
        method=options.method,
        tolerance=options.tolerance,
        susceptance=options.susceptance,
        on_progress=lambda done: report((hours + done) // 2),
    )
    del prices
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
    return Block(tables, {name: np.asarray(getattr(market, name)) for name in options.keep})


def _hours(market: Dispatch, found: Recovery) -> pa.Table:
    lmp, table = np.asarray(market.lmp), market.hours
    for name, values in (
        ("min_lmp", lmp.min(axis=1)),
        ("mean_lmp", lmp.mean(axis=1)),
        ("max_lmp", lmp.max(axis=1)),
    ):
        table = table.append_column(name, nullable(values))
    for name in found.hours.column_names[1:]:
        table = table.append_column(
            "recovery_status" if name == "status" else name, found.hours[name]
        )
    return table


def _buses(market: Dispatch) -> pa.Table:
    lmp = np.asarray(market.lmp)
    solved = ~np.isnan(lmp[:, 0])
    weight = market.hours["duration_h"].to_numpy()[solved]
    # Not a matrix product, whose rounding depends on the number of threads.
    total = np.einsum("h,hb->b", weight, lmp if solved.all() else lmp[solved])
    return pa.table(
        {
            "bus": market.lmp.ids,
            "hours": np.full(len(total), weight.sum()),
            "mean_lmp": total / (weight.sum() or 1),
        }
    )
