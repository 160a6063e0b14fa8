"""Time and peak memory of coupled hours as the span and the grid grow."""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from collections.abc import Sequence

import gridtoll as gt
from coupled_cases import coupled
from harness import best, column, print_with_memory, report_by_process

GRID, WEEK, YEAR = "case1354_pegase", 168, 8760


def _timed(cases: Sequence[gt.Case], repeats: int = 1, **options: object) -> str:
    gt.dispatch(coupled(GRID, 2))  # The first call imports SciPy.
    seconds, hours, gap, ends = 0.0, 0, 0.0, Counter()
    for case in cases:
        own, market = best(lambda case=case: gt.dispatch(case, **options), repeats)
        seconds, hours = seconds + own, hours + len(market.lmp)
        gap = max(gap, column(market.windows, "gap", 0).max())
        ends.update(row["solver"] or row["status"] for row in market.windows.to_pylist())
    outcome = ", ".join(f"{count} {end}" for end, count in ends.items())
    return f"{seconds:.3g} s, or {1e3 * seconds / hours:.3g} ms an hour; gap {gap:.0e}; {outcome}"


def _with_rationing() -> gt.Case:
    return coupled(GRID, WEEK).replace(rationing=[{"step": "all", "share": 1, "cost": 3000}])


def _with_an_impossible_budget() -> gt.Case:
    case = coupled(GRID, WEEK)
    cap = {"budget": "all", "max": 0.5 * column(case.buses, "load_mw").sum() * WEEK}
    members = case.generators["generator"].to_pylist()
    return case.replace(budgets=[cap | {"generator": member} for member in members])


JOBS = {
    "The first week": lambda: _timed([coupled(GRID, WEEK)], 3),
    "Each of the 52 weeks on its own": lambda: _timed(
        [coupled(GRID, WEEK, first) for first in range(0, YEAR - WEEK, WEEK)]
    ),
    "The year as one problem": lambda: _timed([coupled(GRID, YEAR)]),
    "The year in rolling days": lambda: _timed([coupled(GRID, YEAR)], window_hours=24),
    "The first week, with rationing at every bus": lambda: _timed([_with_rationing()], 3),
    "The first week, with a budget that cannot be met": lambda: _timed(
        [_with_an_impossible_budget()]
    ),
    "The first day, with rationing and every N-1 outage": lambda: _timed(
        [coupled(GRID, 24).replace(rationing=_with_rationing().rationing)], contingencies="all"
    ),
    "A week of case2000_goc, with quadratic costs": lambda: _timed([coupled("case2000_goc", WEEK)]),
    "A week of case9241_pegase": lambda: _timed([coupled("case9241_pegase", WEEK)]),
}


def report() -> None:
    report_by_process(__file__, {job: [job] for job in JOBS})


if __name__ == "__main__":
    warnings.simplefilter("ignore", gt.GridtollWarning)
    print_with_memory(JOBS[sys.argv[1]]())
