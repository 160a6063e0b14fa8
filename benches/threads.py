"""Two threads against one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import gridtoll as gt
from allocation import ac_hours
from harness import Comparison, best_from_scratch, in_turns, path_of, year


def compare() -> Iterator[Comparison]:
    large = year("case2869_pegase")
    small = year("mexico")
    hours, generation, _ = ac_hours()
    cents = [
        gt.Hourly(np.round(lmp, 2), lmp.ids)
        for lmp in (gt.dispatch(case).lmp for case in (large, small))
    ]
    jobs = {
        "Full PTDF, case9241_pegase": (gt.read_case(path_of("case9241_pegase")), gt.ptdf),
        **{
            f"A year's dispatch, {name}": (year(name), gt.dispatch)
            for name in ("case1354_pegase", "case2869_pegase", "case2000_goc")
        },
        "A year of `sparse`, case2869_pegase": (
            large,
            lambda case: gt.recover_shadow_prices(case, cents[0]),
        ),
        "A year of `least_squares`, Mexican example": (
            small,
            lambda case: gt.recover_shadow_prices(case, cents[1], method="least_squares"),
        ),
        "A year of `screened`, Mexican example": (
            small,
            lambda case: gt.recover_shadow_prices(case, cents[1], method="screened"),
        ),
        "AC flows, case2869pegase": (
            hours,
            lambda case: gt.power_flow(case, generation=generation).flow,
        ),
    }
    for job, (case, work) in jobs.items():
        seconds = in_turns(*(partial(_seconds, case, work, threads) for threads in (2, 1)))
        yield Comparison(f"{job}, two threads", "one thread", *seconds)
    gt.set_threads(None)


def _seconds(case: gt.Case, work: Callable[[gt.Case], object], threads: int) -> float:
    gt.set_threads(threads)
    return best_from_scratch(case, work, 2)[0]
