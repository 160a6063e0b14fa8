"""How many branches apart buses are, by breadth-first search.

SciPy's searches take one source at a time, and loading them takes longer than drawing a map.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gridtoll.support.arrays import Floats, Integers

# A row of 64-bit words for each bus, with a bit for each search.
Bits = NDArray[np.uint64]


class Graph:
    def __init__(self, count: int, ends: Integers) -> None:
        """`ends` has a row of buses for each end of the edges."""
        start, end = np.hstack([ends, ends[::-1]])
        self._count, self._neighbours = count, end[np.argsort(start, kind="stable")]
        self._degree = np.bincount(start, minlength=count)
        self._first = np.cumsum(self._degree) - self._degree

    def nearest(self, sources: Integers, most: int) -> Integers:
        """So many buses that are nearest to any source, in order. Ties go to the first."""
        hops, sources, found = np.full(self._count, np.inf), np.unique(sources), 0
        for step, (buses, _) in enumerate(self._search(sources, np.ones((len(sources), 1), "u8"))):
            hops[buses], found = step, found + len(buses)
            if found >= most:
                break
        return np.sort(np.argsort(hops, kind="stable")[:most])

    def hops_between(self, buses: Integers) -> Floats:
        """Infinite between islands."""
        count = len(buses)
        row = np.full(self._count, -1)
        row[buses] = np.arange(count)
        own = np.packbits(np.eye(count, -(-count // 64) * 64, dtype=bool), axis=1).view(np.uint64)
        hops, unknown = np.full((count, count), np.inf), count * count
        for step, (reached, bits) in enumerate(self._search(buses, own)):
            is_wanted = row[reached] >= 0
            flags = np.unpackbits(bits[is_wanted].view(np.uint8), axis=1).view(bool)
            at, source = np.divmod(np.flatnonzero(flags), flags.shape[1])
            hops[row[reached[is_wanted]][at], source] = step
            if not (unknown := unknown - len(at)):
                break
        return hops

    def _search(self, buses: Integers, bits: Bits) -> Iterator[tuple[Integers, Bits]]:
        """Hop by hop, the buses that some searches reach for the first time, and by which."""
        unseen = ~np.zeros((self._count, bits.shape[1]), np.uint64)
        latest = np.zeros_like(unseen)
        while len(buses):
            yield buses, bits
            unseen[buses] &= ~bits
            latest[buses] = bits
            is_next = np.zeros(self._count, dtype=bool)
            is_next[self._around(buses)[0]] = True
            following = np.flatnonzero(is_next)
            around, starts = self._around(following)
            bits = np.bitwise_or.reduceat(latest.take(around, axis=0), starts) & unseen[following]
            latest[buses] = 0
            is_new = bits.any(axis=1)
            buses, bits = following[is_new], bits[is_new]

    def _around(self, buses: Integers) -> tuple[Integers, Integers]:
        """The neighbours of each bus in turn, and where those of each start."""
        degree = self._degree[buses]
        starts = np.cumsum(degree) - degree
        places = np.repeat(self._first[buses] - starts, degree) + np.arange(degree.sum())
        return self._neighbours[places], starts
