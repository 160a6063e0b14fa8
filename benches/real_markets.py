"""The speed of recovery with limits after an outage, and on New Zealand's prices."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import gridtoll as gt
from harness import (
    Comparison,
    agree,
    best,
    best_from_scratch,
    column,
    use_test_helpers,
    with_normal_ratings,
)
from new_zealand_fit import DenseFit

use_test_helpers()
from new_zealand import MAIN_CORRIDOR, RUNS, NewZealand  # noqa: E402

# The peers take some periods of each run, from this one.
_FIRST = 160


def compare() -> Iterator[Comparison]:
    for name in ("case300_ieee", "case1354_pegase"):
        yield from _with_outages(name)
    if "GRIDTOLL_DATA" in os.environ:
        yield from _new_zealand(NewZealand(Path(os.environ["GRIDTOLL_DATA"]) / "nz_2019"))


def _with_outages(name: str) -> Iterator[Comparison]:
    year = gt.synthetic_year(with_normal_ratings(name), 1)
    case = year.replace(rationing={"share": [1], "cost": [1000]})
    market = gt.dispatch(case, contingencies="all")
    lmp, rent = market.lmp, column(market.hours, "congestion_rent")
    by_hour = np.random.default_rng(0).uniform(0.9, 1.1, len(lmp))
    for label, scale in (("", np.ones(len(lmp))), (", no two hours alike", by_hour)):
        prices = gt.Hourly(np.round(scale[:, np.newaxis] * np.asarray(lmp), 2), lmp.ids)
        recover = partial(gt.recover_shadow_prices, prices=prices)
        ours, found = best_from_scratch(case, recover)
        without, plain = best_from_scratch(case, partial(recover, contingencies=None))
        agree(found.congestion, plain.congestion, atol=0.5, rtol=0.001)
        agree(np.nansum(column(found.binding, "rent")), np.nansum(scale * rent), atol=0, rtol=0.005)
        yield Comparison(f"A year of N-1 prices, {name}{label}", "without outages", ours, without)


def _new_zealand(market: NewZealand) -> Iterator[Comparison]:
    runs = [market.hourly(run) for run in RUNS]
    ours, found = best_from_scratch(
        market.case, lambda case: [gt.recover_shadow_prices(case, prices) for prices in runs]
    )
    main = np.array(list(market.element.values())) == market.element[MAIN_CORRIDOR]
    size = np.abs(np.vstack([own.shadow_price for own in found])[:, main]).sum(axis=1)
    peer, starts = DenseFit(market), np.cumsum([0, *map(len, runs)])
    for shares_factors, periods, name in (
        (False, 12, "the same fit in NumPy"),
        (True, 48, "NumPy, with one factor for periods that have the same nodes"),
    ):
        parts = [gt.Hourly(np.asarray(own)[_FIRST : _FIRST + periods], own.ids) for own in runs]
        job = partial(map, partial(peer.recover, shares_factors=shares_factors), parts)
        with threadpool_limits(1):
            seconds, theirs = best(lambda job=job: np.vstack(list(job())), 1)
        own = size[(starts[:-1, np.newaxis] + _FIRST + np.arange(periods)).ravel()]
        ratios = np.abs(theirs[:, main]).sum(axis=1)[own > 1] / own[own > 1]
        agree(np.median(ratios), 1, atol=0.03)
        # Periods are independent, so the peer could give half of them to each core.
        scaled = seconds * len(size) / len(own) / (os.cpu_count() or 1)
        yield Comparison(f"New Zealand, {len(size):,} half-hours", name, ours, scaled)
