"""Time and peak memory as the grid and the hours grow, each job in a process of its own."""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import gridtoll as gt
from harness import best, path_of, print_with_memory, report_by_process, use_test_helpers

GROWTH = (
    "case1354_pegase",
    "case2869_pegase",
    "case9241_pegase",
    "case13659_pegase",
    "case30000_goc",
    "case78484_epigrids",
)


def _study(case: gt.Case) -> str:
    with tempfile.TemporaryDirectory() as folder:
        seconds, study = best(lambda: gt.run_study(case, folder), 1)
        status = study.hours["status"].to_pylist()
        right = study.score["hours_right"][0].as_py()
        size = Path(folder, "report.html").stat().st_size / 1e6
    return (
        f"{seconds:.3g} s; {status.count('optimal'):,} hours optimal, {right:.1%} recovered "
        f"rightly; report {size:.1f} MB"
    )


def _year(name: str) -> gt.Case:
    return gt.synthetic_year(gt.read_case(path_of(name)), 1)


def _dispatch(name: str, hours: str) -> str:
    case = _year(name)
    case = case.replace(load_profile=case.load_profile.to_arrow().slice(0, int(hours)))
    start, reached = time.perf_counter(), {}
    market = gt.dispatch(
        case, on_progress=lambda done: reached.setdefault(done, time.perf_counter() - start)
    )
    seconds = time.perf_counter() - start
    solved = market.hours["status"].to_pylist().count("optimal")
    timing = f"{seconds:.3g} s"
    if solved < int(hours):
        dispatched = reached[int(hours)]
        timing = (
            f"{dispatched:.3g} s, and {seconds - dispatched:.3g} s to say what "
            f"{int(hours) - solved} infeasible hours lack"
        )
    return (
        f"{timing}; {market.binding.num_rows / solved:.0f} limits bind an hour; "
        f"{market.highs_hours} hours by HiGHS"
    )


def _years(name: str, count: str) -> str:
    case = _year(name)
    return _study(
        case.replace(
            load_profile=gt.Hourly(
                np.tile(case.load_profile, (int(count), 1)), case.load_profile.ids
            )
        )
    )


def _inexact_recovery(name: str) -> str:
    use_test_helpers()
    import markets

    case, market = markets.simulated(name.removeprefix("case"), "plain", 48)
    wrong, prices = markets.wrong_reactances(case), markets.cents(market)
    seconds, found = best(lambda: gt.recover_shadow_prices(wrong, prices), 1)
    return f"{seconds:.3g} s; F1 {gt.score_recovery(found, market, threshold=1).f1:.2f}"


def _auction() -> str:
    from auction import secure_auction

    return secure_auction()


def _terms(job: str) -> str:
    import rights

    return str(getattr(rights, job)())


JOBS = {
    "A year's study, case9241_pegase": ("_years", "case9241_pegase", "1"),
    "A year's study, case1354_pegase": ("_years", "case1354_pegase", "1"),
    "Ten years' study, case1354_pegase": ("_years", "case1354_pegase", "10"),
    "20,000 bids with every outage, case1354_pegase": ("_auction",),
    "20,000 bids for a year with every outage, case1354_pegase": ("_terms", "secure_year"),
    "Payouts of 100,000 rights over a year, case1354_pegase": ("_terms", "payouts"),
    "1,000 paths over a year, case1354_pegase": ("_terms", "path_values"),
    "20,000 bids for a year, case9241_pegase": ("_terms", "large_year"),
    **{f"480 hours of dispatch, {name}": ("_dispatch", name, "480") for name in GROWTH},
    **{
        f"48 hours of recovery with wrong reactances, {name}": ("_inexact_recovery", name)
        for name in GROWTH[:3]
    },
    "A year's study, case30000_goc": ("_years", "case30000_goc", "1"),
}


def report() -> None:
    report_by_process(__file__, JOBS)


if __name__ == "__main__":
    print_with_memory(globals()[sys.argv[1]](*sys.argv[2:]))
