"""Areas that hang on one corridor and live on imports."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll import _core
from gridtoll.allocation.operating_hours import OperatingHours
from gridtoll.case.demand import live_generators, live_stores
from gridtoll.support.arrays import Flags, Floats, Integers, numbers

# A shortfall of less than this share is the rounding of the sums.
_ROUNDING = 1e-9


def in_importing_area(operation: OperatingHours, assets: Integers, energy: Floats) -> Flags:
    """Assets by generators: whether it is in an area that the asset's corridor alone connects, and
    that has less capacity than peak demand and less `energy` than consumption."""
    case, forest = operation.case, _Forest.of(operation)
    row, areas = forest.sides(*operation.assets.ends[:, assets])
    place = forest.place[operation.agents.bus[: operation.agents.units]]
    inside = np.logical_xor.reduce(place >= areas[..., np.newaxis], axis=0)
    has_units = inside.any(axis=1)
    row, areas, inside = row[has_units], areas[:, has_units], inside[has_units]
    peak, consumed = np.zeros((2, len(row)))
    for durations, by_bus in operation.demands() if len(row) else ():
        before = np.zeros((len(by_bus), by_bus.shape[1] + 1))
        np.cumsum(by_bus.take(forest.order, axis=1), axis=1, out=before[:, 1:])
        first, gap, resumed, end = (before.take(bound, axis=1) for bound in areas)
        demand = (gap - first) + (end - resumed)
        peak, consumed = np.maximum(peak, demand.max(axis=0)), consumed + durations @ demand
    capacity = np.append(
        np.where(live_generators(case), numbers(case.generators, "p_max_mw", np.inf), 0),
        numbers(case.storage, "discharge_mw") * live_stores(case),
    )
    imports = np.ones(len(row), dtype=bool)
    for own, needed in ((capacity, peak), (energy, consumed)):
        imports &= np.where(inside, own, 0).sum(axis=1) < needed * (1 - _ROUNDING)
    importing = np.zeros((len(assets), len(place)), dtype=bool)
    np.logical_or.at(importing, row[imports], inside[imports])
    return importing


@dataclass(frozen=True)
class _Forest:
    """The buses in depth-first order, in which an island, or all beyond a bridge, is one range."""

    order: Integers
    # By bus: its place in that order, the end of its descendants' range, and its island's range.
    place: Integers
    end: Integers
    island: Integers
    # By bus, its parent if only their corridor joins the two, or else -1.
    hangs_on: Integers

    @classmethod
    def of(cls, operation: OperatingHours) -> _Forest:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import depth_first_order

        count, assets = operation.case.buses.num_rows, operation.assets
        live = np.append(operation.dc.susceptance != 0, assets.links.live)
        live &= assets.ends[0] != assets.ends[1]
        low, high = np.unique(np.sort(assets.ends[:, live], axis=0), axis=1).copy()
        corridors = _core.Grid(low, high, np.tile([1.0, 0.0], (len(low), 1)), np.arange(count))
        # One more node joins the islands, so that one search goes through them all.
        roots = corridors.slacks()
        edges = np.append(low, np.full(len(roots), count)), np.append(high, roots)
        graph = csr_array((np.ones(len(edges[0])), edges), shape=(count + 1, count + 1))
        visited, parent = depth_first_order(graph, count, directed=False)
        order, size = visited[1:].astype(np.int64), np.ones(count + 1, dtype=np.int64)
        for bus in order[::-1].tolist():
            size[parent[bus]] += size[bus]
        place = np.argsort(order)
        end, root = place + size[:count], roots[corridors.island()]
        hangs_on, is_bridge = np.full(count, -1), corridors.bridges()
        child = np.where(place[low] > place[high], low, high)[is_bridge]
        hangs_on[child] = parent[child]
        return cls(order, place, end, np.array([place[root], end[root]]), hangs_on)

    def sides(self, start: Integers, finish: Integers) -> tuple[Integers, Integers]:
        """For pairs of buses that nothing but their own corridor joins, the area on each side: its
        pair, and four places that bound its two ranges."""
        rows, areas = [], []
        for near, far in ((start, finish), (finish, start)):
            (first, last), beyond = self.island[:, near], [self.place[far], self.end[far]]
            for applies, area in (
                (self.hangs_on[far] == near, [first, *beyond, last]),
                (self.hangs_on[far] == near, [*beyond, last, last]),
                (first != self.island[0, far], [first, last, last, last]),
            ):
                rows.append(np.flatnonzero(applies))
                areas.append(np.array(area)[:, applies])
        return np.concatenate(rows), np.hstack(areas)
