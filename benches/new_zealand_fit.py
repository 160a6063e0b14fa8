"""Recovery from New Zealand's prices in NumPy: generalised least squares with dense factors."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

import gridtoll as gt
from harness import Floats, column

# The shares that gridtoll finds on these prices, which the peer is spared from finding.
_LOSS, _TRANSIT, _LEVEL = 0.14, 0.16, 2e-4
_STANDARD_ERRORS = 8
_MOST_LIMITS = 20


class DenseFit:
    """The same noise as gridtoll's, and the same stepwise choice, without its roles or priors."""

    def __init__(self, market: Any) -> None:
        case, self.nodes = market.case, market.weights.index
        self.weights, self.ends = market.weights.to_numpy(), market.ends
        self.factors = gt.ptdf(case)
        self.patterns = self.weights @ self.factors.T
        island = market.island[self.weights.argmax(axis=1)]
        self.levels = (island[:, np.newaxis] == np.unique(island)).astype(float)
        live, rating = np.array(case.branches["in_service"]), column(case.branches, "rating_mw")
        self.resistance = column(case.branches, "r") / 100 * live
        self.size = np.minimum(rating, np.quantile(np.unique(rating), 0.9))
        self.reach = np.zeros(case.buses.num_rows)
        np.maximum.at(self.reach, self.ends[:, live].ravel(), np.tile(self.size[live], 2))
        graph = coo_array((np.ones(live.sum()), tuple(self.ends[:, live])), (len(self.reach),) * 2)
        hops = dijkstra(graph, False, self.weights.argmax(axis=1), unweighted=True)
        self.by_distance = np.argsort(hops.T, axis=1)[:, :40]

    def recover(self, prices: gt.Hourly, shares_factors: bool) -> Floats:
        """Periods by branches. With `shares_factors`, the noise is taken at one price throughout,
        so that periods with the same nodes share a factor."""
        place = {key: at for at, key in enumerate(prices.ids)}
        padded = np.column_stack([prices, np.zeros(len(prices))])
        table = padded[:, [place.get(key, -1) for key in self.nodes]]
        found, known = np.zeros((len(table), len(self.size))), {}
        for row, price in zip(found, table, strict=True):
            live = np.isfinite(price) & (price != 0) & (np.abs(price) < 1e5)
            level = np.median(np.abs(price[live])) if shares_factors else 1.0
            key = live.tobytes()
            if not shares_factors or key not in known:
                known = {key: self._whiten(live, live * 1.0 if shares_factors else price * live)}
            factor, levels, patterns, norms = known[key]
            target = solve_triangular(factor, -price[live] / level, lower=True, check_finite=False)
            chosen, values = _stepwise(patterns, norms, target - levels @ (levels.T @ target))
            row[chosen] = level * values
        return found

    def _whiten(self, live: Any, price: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        price = np.nan_to_num(price)
        nearest = live[self.by_distance].argmax(axis=1)
        at_bus = price[self.by_distance[np.arange(len(nearest)), nearest]]
        sloped = self.patterns[live] * (self.resistance * np.abs(at_bus[self.ends]).sum(axis=0))
        noise = np.hstack(
            [sloped * (_LOSS * self.size), sloped @ self.factors * (_TRANSIT * self.reach)]
        )
        covariance = noise @ noise.T + np.diag(1e-6 / 12 + (_LEVEL * price[live]) ** 2)
        factor = cholesky(covariance, lower=True, check_finite=False)
        both = np.hstack([self.levels[live], self.patterns[live]])
        both = solve_triangular(factor, both, lower=True, check_finite=False)
        levels = np.linalg.qr(both[:, : self.levels.shape[1]])[0]
        patterns = both[:, self.levels.shape[1] :]
        patterns = patterns - levels @ (levels.T @ patterns)
        return factor, levels, patterns, np.einsum("ij,ij->j", patterns, patterns)


def _stepwise(patterns: Floats, norms: Floats, target: Floats) -> tuple[list[int], Floats]:
    pull, novelty, chosen, rows = patterns.T @ target, norms.copy(), [], []
    while len(chosen) < _MOST_LIMITS:
        gain = np.where(novelty > 1e-6 * norms + 1e-9, pull**2 / np.maximum(novelty, 1e-300), 0)
        if gain[best := int(gain.argmax())] < _STANDARD_ERRORS**2:
            break
        row = patterns.T @ patterns[:, best] - sum(earlier[best] * earlier for earlier in rows)
        row /= np.sqrt(novelty[best])
        pull -= row * pull[best] / np.sqrt(novelty[best])
        novelty -= row**2
        chosen.append(best)
        rows.append(row)
    return chosen, np.linalg.lstsq(patterns[:, chosen], target)[0]
