"""A synthetic year of shadow prices from prices in cents, factorisation included."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import gridtoll as gt
from harness import Comparison, Floats, agree, best, best_from_scratch, bus_rows, year

PRODUCT = "one NumPy product with a ready pseudo-inverse"


def compare() -> Iterator[Comparison]:
    name = "case2869_pegase"
    case, market, prices, factors, congestion = _prepare(name)
    ours, found = best_from_scratch(case, lambda case: gt.recover_shadow_prices(case, prices), 5)
    inverse = np.linalg.pinv(factors)
    seconds, least_norm = best(lambda: congestion @ inverse)
    # The two answer differently, but both must reproduce the prices.
    agree(np.asarray(found.shadow_price)[::50] @ factors, least_norm[::50] @ factors, atol=0.1)
    right = gt.score_recovery(found, market).hours_right
    yield Comparison(
        f"A year of `sparse`, {name} ({right:.1%} of hours right)", PRODUCT, ours, seconds
    )
    yield from _small()


def _prepare(name: str) -> tuple[gt.Case, gt.Dispatch, gt.Hourly, Floats, Floats]:
    case = year(name)
    market = gt.dispatch(case)
    solved = ~np.isnan(market.lmp).any(axis=1)
    assert solved.all(), f"{(~solved).sum()} hours have no prices"
    cents = np.round(market.lmp, 2)
    slack = case.buses["type"].to_pylist().index("slack")
    return case, market, gt.Hourly(cents, market.lmp.ids), gt.ptdf(case), cents[:, [slack]] - cents


def _hour_by_hour(factors: Floats, congestion: Floats, free: Floats) -> Floats:
    answer = np.zeros(free.shape)
    for row, chosen, target in zip(answer, free, congestion, strict=True):
        row[chosen] = np.linalg.lstsq(factors[chosen].T, target, rcond=1e-10)[0]
    return answer


def _small() -> Iterator[Comparison]:
    case, _, prices, factors, congestion = _prepare("mexico")
    start, end = (bus_rows(case, case.branches[name]) for name in ("from_bus", "to_bus"))
    inverse = np.linalg.pinv(factors)
    differ = congestion[:, start] != congestion[:, end]
    product = best(lambda: congestion @ inverse, 20)[0]
    for method, free in (("least_squares", np.ones_like(differ)), ("screened", differ)):
        ours, found = best_from_scratch(
            case, partial(gt.recover_shadow_prices, prices=prices, method=method), 20
        )
        seconds, theirs = best(partial(_hour_by_hour, factors, congestion, free), 2)
        agree(found.shadow_price, theirs, atol=1e-6)
        job = f"A year of `{method}`, Mexican example"
        yield Comparison(job, PRODUCT, ours, product)
        yield Comparison(job, "NumPy least squares, hour by hour", ours, seconds)
