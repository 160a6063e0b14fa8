"""The links that carry a transaction from one island to another.

It crosses as few links as it can. From each island it leaves over the links that lead one step
nearer to its sink, in proportion to their capacity in that direction. Within an island it uses
none, since a link holds its flow whatever is injected beside it.
"""

from __future__ import annotations

import numpy as np

from gridtoll.allocation.assets import Assets
from gridtoll.support.arrays import Floats, Integers


def link_routes(assets: Assets, island: Integers, source: Integers, sink: Integers) -> Floats:
    """Transactions by links: MW from the from bus per MW. All zero if there is no route."""
    links = assets.links
    routes = np.zeros((len(source), len(links)))
    direction, link = np.nonzero((assets.link_capacity > 0) & links.live)
    capacity = assets.link_capacity[direction, link]
    start, end = island[links.bus[link, direction]], island[links.bus[link, 1 - direction]]
    for row in np.flatnonzero(island[source] != island[sink]).tolist():
        steps = _steps_to(int(island[sink[row]]), start, end, int(island.max()) + 1)
        arrived = np.zeros(len(steps))
        arrived[island[source[row]]] = 1
        for left in range(steps[island[source[row]]], 0, -1):
            for here in np.flatnonzero((steps == left) & (arrived > 0)).tolist():
                onward = np.flatnonzero((start == here) & (steps[end] == left - 1))
                size = capacity[onward]
                size = np.isinf(size) * 1.0 if np.isinf(size).any() else size
                carried = arrived[here] * size / size.sum()
                routes[row, link[onward]] = carried * (1 - 2 * direction[onward])
                np.add.at(arrived, end[onward], carried)
    return routes


def _steps_to(target: int, start: Integers, end: Integers, islands: int) -> Integers:
    """By island, the fewest links to the target, or -1."""
    steps = np.full(islands, -1)
    reached, count = np.array([target]), 0
    while len(reached):
        steps[reached] = count
        reached, count = start[(steps[end] == count) & (steps[start] < 0)], count + 1
    return steps
