"""Which links carry the rights that run from one island to another."""

from __future__ import annotations

import numpy as np

from gridtoll.network.links import Links
from gridtoll.support.arrays import Floats, Integers

_NOTHING_MW = 1e-9
# Stands in for the capacity of a link without a limit.
_AMPLE_MW = 1e6
# What a MW on a link counts against a MW delivered, so that no route is longer than it has to be.
_DETOUR = 1e-4


class Routing:
    """Islands as the nodes of a transport network, whose arcs are the links without losses."""

    def __init__(self, links: Links, island: Integers, bounds: Floats) -> None:
        self._links, self._island = links, island
        # Islands by links, forward and then in reverse: what leaves.
        leaves = np.zeros((island.max() + 1, len(links)))
        for end, sign in enumerate((1, -1)):
            np.add.at(leaves, (island[links.bus[:, end]], np.arange(len(links))), sign * links.live)
        self._leaves = np.hstack([leaves, -leaves])
        self._capacity = np.minimum(np.concatenate([bounds[:, 1], -bounds[:, 0]]), _AMPLE_MW)
        self._shares: dict[bytes, Floats | None] = {}

    def with_links(self, injection: Floats, flow: Floats) -> Floats:
        """Rows of injections by bus, with the ends of links that carry rows of `flow`."""
        total = injection.copy()
        for end, sign in enumerate((-1, 1)):
            np.add.at(total.T, self._links.bus[:, end], sign * flow.T)
        return total

    def least_flow(self, injection: Floats) -> Floats:
        """The least that the links must carry, within their bounds if that can be done."""
        surplus, flow = self._surplus(injection), None
        if surplus.any():
            for capacity in (self._capacity, np.full(len(self._capacity), np.inf)):
                if (
                    flow := self._solve(np.ones(len(capacity)), capacity, self._leaves, surplus)
                ) is not None:
                    break
        return np.zeros(len(self._links)) if flow is None else self._net(flow)

    def route(self, injection: Floats) -> Floats:
        """Without capacity, the bounds of the links on any route keep a right at zero."""
        shares = self._widest(injection)
        return self.least_flow(injection) if shares is None else shares

    def _widest(self, injection: Floats) -> Floats | None:
        """Per MW of a right, the flows that would let the most of it through; `None` if none can.

        An option may lapse at any time, so it keeps to one such route.
        """
        surplus = self._surplus(injection)
        if not surplus.any():
            return np.zeros(len(self._links))
        if (key := surplus.tobytes()) not in self._shares:
            flow = self._solve(
                np.append(np.full(len(self._capacity), _DETOUR), -1),
                np.append(self._capacity, np.inf),
                np.column_stack([self._leaves, -surplus]),
                0 * surplus,
            )
            self._shares[key] = (
                None if flow is None or flow[-1] <= _NOTHING_MW else self._net(flow[:-1]) / flow[-1]
            )
        return self._shares[key]

    def _surplus(self, injection: Floats) -> Floats:
        surplus = np.bincount(self._island, injection)
        return np.where(np.abs(surplus) > _NOTHING_MW * (1 + np.abs(injection).sum()), surplus, 0.0)

    def _net(self, sent: Floats) -> Floats:
        return sent[: len(self._links)] - sent[len(self._links) :]

    @staticmethod
    def _solve(cost: Floats, most: Floats, matrix: Floats, target: Floats) -> Floats | None:
        from gridtoll.solvers.highs import LinearProgram

        program = LinearProgram(cost, 0 * cost, most)
        program.add_rows(matrix, target, target)
        return None if program.solve() else program.values()
