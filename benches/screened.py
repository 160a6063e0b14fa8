"""`screened` and `least_squares` on large grids, from synthetic prices in cents."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import LinearOperator, SuperLU, lsqr, splu

import gridtoll as gt
from harness import Comparison, Floats, agree, best, best_from_scratch, column, incidence, year

HOURS = slice(4000, 4960)
# The hours that the scripts take. Their time is scaled up.
SAMPLE = slice(0, None, 80)
TOLERANCES = (0, 0.015, 0.5)
ZONES = 100


def compare() -> Iterator[Comparison]:
    for name in ("case2869_pegase", "case9241_pegase"):
        case, exact = _market(name)
        script, rng = Script(case), np.random.default_rng(0)
        # Shuffled, and each scaled by its own factor, so that no two have the same free branches.
        unlike = np.round(rng.permutation(exact) * rng.uniform(0.5, 1.5, (len(exact), 1)), 2)
        assert len(np.unique(script.free(unlike, 0.015), axis=0)) == len(unlike)
        for label, prices in (("", np.round(exact, 2)), (", no two alike", unlike)):
            for tolerance in TOLERANCES:
                yield _beside(
                    f"`screened` at {tolerance}, {name}{label}",
                    "two SciPy factorisations an hour" if tolerance else "one an hour, in SciPy",
                    partial(script.screened, tolerance=tolerance),
                    case,
                    prices,
                    method="screened",
                    tolerance=tolerance,
                )
        yield _beside(
            f"`least_squares`, {name}",
            "one SciPy factorisation for all hours",
            script.least_squares,
            case,
            unlike,
            sample=slice(None),
            method="least_squares",
        )
        yield _zones(name, case, script, unlike)
        if name == "case2869_pegase":
            yield _beside(
                f"`screened` at 0.015, {name}, a tenth of the prices missing at random",
                "SciPy's LSQR",
                partial(script.iterated, tolerance=0.015),
                case,
                np.where((rng.random(unlike.shape) < 0.1) & script.others, np.nan, unlike),
                sample=slice(1),
                method="screened",
                tolerance=0.015,
            )


def _market(name: str) -> tuple[gt.Case, Floats]:
    case = year(name)
    hourly = {
        table: gt.Hourly(np.asarray(getattr(case, table))[HOURS], getattr(case, table).ids)
        for table in ("load_profile", "available_mw")
    }
    case = case.replace(**hourly)
    return case, np.asarray(gt.dispatch(case).lmp)


def _beside(
    job: str,
    peer: str,
    script: Callable[[Floats], Floats],
    case: gt.Case,
    prices: Floats,
    sample: slice = SAMPLE,
    ids: list[str] | None = None,
    **options: Any,
) -> Comparison:
    hourly = gt.Hourly(prices, ids or case.buses["bus"].to_pylist())
    ours, found = best_from_scratch(
        case, lambda case: gt.recover_shadow_prices(case, hourly, **options).shadow_price, 2
    )
    seconds, theirs = best(partial(script, prices[sample]), 2 if len(prices[sample]) > 1 else 1)
    agree(np.asarray(found)[sample], theirs, atol=1e-6 * np.abs(theirs).max())
    if len(theirs) < len(prices):
        peer += f", scaled from {len(theirs)} h"
    return Comparison(
        f"{len(prices)} hours of {job}", peer, ours, seconds * len(prices) / len(theirs)
    )


def _zones(name: str, case: gt.Case, script: Script, prices: Floats) -> Comparison:
    """Each zone is the buses that are fewest branches from one of some evenly spaced ones."""
    buses, ids = case.buses["bus"].to_pylist(), [f"zone {zone}" for zone in range(ZONES)]
    seeds = np.linspace(0, len(buses) - 1, ZONES).astype(int)
    distance = dijkstra(abs(script.laplacian), indices=seeds, unweighted=True)
    zone = distance.argmin(axis=0)
    weights = (zone == np.arange(ZONES)[:, None]) / np.bincount(zone)[:, None]
    return _beside(
        f"`least_squares`, {name}, prices of {ZONES} zones",
        "SciPy solves and a dense pseudo-inverse",
        partial(script.zonal, weights),
        case.replace(zones={"zone": [ids[at] for at in zone], "bus": buses}),
        np.round(prices @ weights.T, 2),
        slice(None),
        ids,
        method="least_squares",
    )


def _factorise(matrix: sparse.sparray) -> SuperLU:
    """SuperLU's fastest setting for a positive definite matrix of a grid."""
    options = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}, **options)


class Script:
    """The same fits in SciPy, for a grid of one island."""

    def __init__(self, case: gt.Case) -> None:
        tap = column(case.branches, "tap", 1)
        self.incidence = incidence(case)
        self.weighted = sparse.diags_array(1 / (column(case.branches, "x") * tap)) @ self.incidence
        self.laplacian = (self.incidence.T @ self.weighted).tocsr()
        self.slack = case.buses["type"].to_pylist().index("slack")
        self.others = np.arange(case.buses.num_rows) != self.slack
        self.reduced = self.laplacian[self.others]
        self.ends = self.incidence.indices.reshape(-1, 2).T

    def free(self, prices: Floats, tolerance: float) -> NDArray[np.bool_]:
        return ~(np.abs(prices[..., self.ends[0]] - prices[..., self.ends[1]]) <= tolerance + 1e-9)

    def screened(self, prices: Floats, tolerance: float) -> Floats:
        count, answer = prices.shape[1], np.zeros((len(prices), self.incidence.shape[0]))
        for price, row in zip(prices, answer, strict=True):
            free, relief = np.flatnonzero(self.free(price, tolerance)), price[self.slack] - price
            graph = sparse.csr_array((np.ones(len(free)), self.ends[:, free]), (count, count))
            parts, part = connected_components(graph, directed=False)
            # At a tolerance of zero the free branches can make the prices as they are.
            if tolerance:
                marks = sparse.csr_array((np.ones(count), part, np.arange(count + 1)))
                normals = self.reduced @ marks[:, np.arange(parts) != part[self.slack]]
                factors = _factorise(normals.T @ normals)
                for _ in range(3):
                    relief[self.others] -= normals @ factors.solve(normals.T @ relief[self.others])
            kept = np.ones(count, dtype=bool)
            kept[np.unique(part, return_index=True)[1]] = False
            row[free] = self._least_norm(self.weighted[free], kept, relief)
        return answer

    def least_squares(self, prices: Floats) -> Floats:
        weighted = self.weighted[:, self.others]
        factors, injections = _factorise(weighted.T @ weighted), -self.reduced
        # A few hours at a time stay in the cache.
        answer = np.empty((len(prices), weighted.shape[0]))
        for first in range(0, len(prices), 8):
            injection = injections @ prices[first : first + 8].T
            answer[first : first + 8] = self._refined(weighted, factors, injection).T
        return answer

    def _least_norm(
        self, weighted: sparse.sparray, kept: NDArray[np.bool_], relief: Floats
    ) -> Floats:
        weighted = weighted[:, kept]
        factors = _factorise(weighted.T @ weighted)
        return self._refined(weighted, factors, (self.laplacian @ relief)[kept])

    @staticmethod
    def _refined(weighted: sparse.sparray, factors: SuperLU, injection: Floats) -> Floats:
        first = weighted @ factors.solve(injection)
        return first + weighted @ factors.solve(injection - weighted.T @ first)

    def zonal(self, weights: Floats, prices: Floats) -> Floats:
        angles = splu(self.reduced[:, self.others].tocsc(), "MMD_AT_PLUS_A")
        centred = (weights - weights.mean(axis=0))[:, self.others]
        patterns = self.weighted[:, self.others] @ angles.solve(centred.T)
        return -prices @ np.linalg.pinv(patterns, 1e-10)

    def iterated(self, prices: Floats, tolerance: float) -> Floats:
        """One hour, in which the slack has a price."""
        angles = splu(self.reduced[:, self.others].tocsc(), "MMD_AT_PLUS_A")
        weighted = self.weighted[:, self.others]
        free, injections = self.free(prices[0], tolerance), weighted.T.tocsr()
        relief = (prices[0, self.slack] - prices[0])[self.others]
        priced = np.isfinite(relief)
        patterns = LinearOperator(
            injections.shape,
            lambda values: priced * angles.solve(injections @ (free * values)),
            lambda values: free * (weighted @ angles.solve(priced * values)),
        )
        limits = {"atol": 1e-13, "btol": 1e-13, "conlim": 0, "iter_lim": 100_000}
        return lsqr(patterns, np.nan_to_num(relief), **limits)[0][np.newaxis]
