"""The speed of recovery with limits after an outage, and on New Zealand's prices."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import gridtoll as gt
from harness import Comparison, agree, best, best_from_scratch, path_of, use_test_helpers
from new_zealand_fit import DenseFit

use_test_helpers()
from new_zealand import MAIN_CORRIDOR, RUNS, NewZealand  # noqa: E402


def compare() -> Iterator[Comparison]:
    yield from map(_with_outages, ("case300_ieee", "case1354_pegase"))
    if "GRIDTOLL_DATA" in os.environ:
        yield from _new_zealand(NewZealand(Path(os.environ["GRIDTOLL_DATA"]) / "nz_2019"))


def _with_outages(name: str) -> Comparison:
    year = gt.synthetic_year(gt.read_case(path_of(name)), 1)
    case = year.replace(rationing={"share": [1], "cost": [1000]})
    market = gt.dispatch(case, contingencies="all")
    recover = partial(
        gt.recover_shadow_prices, prices=gt.Hourly(np.round(market.lmp, 2), market.lmp.ids)
    )
    ours, found = best_from_scratch(case, recover)
    without, plain = best_from_scratch(case, partial(recover, contingencies=None))
    agree(found.congestion, plain.congestion, atol=0.5, rtol=0.001)
    f1 = gt.score_recovery(found, market, threshold=1).f1
    return Comparison(
        f"A year of N-1 prices, {name} (F1 {f1:.3f})", "without outages", ours, without
    )


def _new_zealand(market: NewZealand) -> Iterator[Comparison]:
    runs = [market.hourly(run) for run in RUNS]
    ours, found = best_from_scratch(
        market.case, lambda case: [gt.recover_shadow_prices(case, prices) for prices in runs]
    )
    main = np.array(list(market.element.values())) == market.element[MAIN_CORRIDOR]
    size = np.abs(np.vstack([own.shadow_price for own in found])[:, main]).sum(axis=1)
    peer = DenseFit(market)
    for shares_factors, name in (
        (False, "the same fit in NumPy"),
        (True, "NumPy with one factor for periods with the same nodes"),
    ):
        seconds, theirs = best(lambda: [peer.recover(own, shares_factors) for own in runs], 1)  # noqa: B023
        other = np.abs(np.vstack(theirs)[:, main]).sum(axis=1)
        agree(np.median(np.abs(other[size > 1] / size[size > 1] - 1)), 0, atol=0.03)
        yield Comparison(f"New Zealand, {len(size):,} half-hours", name, ours, seconds)
