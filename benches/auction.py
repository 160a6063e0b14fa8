"""Auctions of synthetic bids."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import gridtoll as gt
from harness import (
    Comparison,
    agree,
    best,
    best_from_scratch,
    bus_rows,
    column,
    incidence,
    with_normal_ratings,
)


def market(name: str, count: int) -> tuple[gt.Case, dict[str, Any]]:
    """Bids from generators' buses to loads' buses, on a grid without shifts or angle limits."""
    case, rng = with_normal_ratings(name), np.random.default_rng(0)
    case = case.replace(
        branches=case.branches.drop_columns(["shift_deg", "angle_min_deg", "angle_max_deg"])
    )
    sources = case.generators["bus"].to_pylist()
    sinks = sorted(
        set(case.buses.filter(column(case.buses, "load_mw") > 0)["bus"].to_pylist()) - set(sources)
    )
    ends = {"source_bus": rng.choice(sources, count), "sink_bus": rng.choice(sinks, count)}
    return case, {
        "bid": np.arange(count),
        "max_mw": rng.uniform(5, 100, count),
        "price": rng.uniform(0, 20, count),
    } | ends


def paths(case: gt.Case, bids: dict[str, Any]) -> sparse.csr_array:
    import pyarrow as pa

    unit = sparse.eye_array(case.buses.num_rows, format="csr")
    return (
        unit[bus_rows(case, pa.array(bids["source_bus"]))]
        - unit[bus_rows(case, pa.array(bids["sink_bus"]))]
    )


def compare() -> Iterator[Comparison]:
    case, bids = market("case2869_pegase", 5000)
    ours, cleared = best_from_scratch(case, lambda case: gt.auction(case, bids))
    seconds, objective = min(
        best(partial(_by_highs, case, bids, method), 3) for method in ("highs-ds", "highs-ipm")
    )
    agree(cleared.objective, objective, atol=0, rtol=1e-8)
    yield Comparison(
        "An auction of 5,000 bids, case2869_pegase",
        "one full HiGHS model, simplex or barrier",
        ours,
        seconds,
    )


def _by_highs(case: gt.Case, bids: dict[str, Any], method: str) -> float:
    links = incidence(case)
    count = len(bids["bid"])
    rating = column(case.branches, "rating_mw", 1e9)
    flows = (links / (column(case.branches, "x") * column(case.branches, "tap"))[:, None]).tocsr()[
        :, 1:
    ]
    limits = sparse.hstack(
        [sparse.csr_array((2 * len(rating), count)), sparse.vstack([flows, -flows])]
    )
    balance = sparse.hstack([paths(case, bids).T, -links.T @ flows])
    bounds = [(0, mw) for mw in bids["max_mw"]] + [(None, None)] * flows.shape[1]
    return -linprog(
        np.pad(-bids["price"], (0, flows.shape[1])),
        limits,
        np.tile(rating, 2),
        balance,
        np.zeros(case.buses.num_rows),
        bounds,
        method,
    ).fun


def secure_auction() -> str:
    """Every outage is then checked on a network solved again without that branch."""
    from scipy.sparse.csgraph import connected_components
    from scipy.sparse.linalg import spsolve

    case, bids = market("case1354_pegase", 20_000)
    seconds, cleared = best(lambda: gt.auction(case, bids, contingencies="all"), 1)
    injection = column(cleared.awards, "mw") @ paths(case, bids)
    links = incidence(case)
    b = 1 / (column(case.branches, "x") * column(case.branches, "tap"))
    worst = -np.inf
    for out in range(-1, len(b)):
        flows = (links * (b * (np.arange(len(b)) != out))[:, None]).tocsr()
        matrix = links.T @ flows
        if connected_components(matrix != 0)[0] == 1:
            excess = np.abs(flows[:, 1:] @ spsolve(matrix[1:, 1:].tocsc(), injection[1:])) - column(
                case.branches, "rating_mw", np.inf
            )
            worst = max(worst, excess.max())
    agree(worst, 0, atol=1e-5)
    return f"{seconds:.3g} s"
