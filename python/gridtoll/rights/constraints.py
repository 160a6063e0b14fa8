"""The rows of the linear auction that have been needed so far.

The columns are the bids, and then each segment's levers: its links in either direction, and its
phase shifts. The rows are G = F S + E. S turns obligations into each segment's injections, F has
the shift factors of a row, and E what options and levers add. G itself would be far denser.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridtoll.network.controls import Controls
from gridtoll.rights.book import Book
from gridtoll.rights.usage import Side, Usage, injection_of
from gridtoll.support.arrays import Flags, Floats, Integers

# A shift factor below this is rounding error.
_NO_FACTOR = 1e-12


@dataclass(frozen=True)
class Feasibility:
    """One segment's test: its limits, its hours, and the rows of the bids that cover it."""

    usage: Usage
    hours: float
    members: Integers
    bids: Book
    controls: Controls

    @cached_property
    def shift_flows(self) -> Floats:
        return self.usage.capacity.shift_flows(self.controls.row)

    def levers(self, values: Floats) -> tuple[Floats, Floats]:
        """The flows of the links, and the phase shifts."""
        links = len(self.usage.capacity.links)
        return values[:links] - values[links : 2 * links], values[2 * links :]

    def flow(self, awards: Floats, levers: Floats) -> Floats:
        """By limit, of all obligations."""
        link_flow, shifts = self.levers(levers)
        injection = self.usage.held_injection + injection_of(self.bids, awards[self.members])
        return np.asarray(self.usage.flow(injection, link_flow) + self.shift_flows @ shifts)


class Constraints:
    """G x <= room. The first rows balance the islands that links join, and are equations."""

    def __init__(self, segments: list[Feasibility], bids: int) -> None:
        self.segments, self._bids = segments, bids
        first = segments[0]
        self._levers = 2 * len(first.usage.capacity.links) + len(first.controls.row)
        self._width = bids + self._levers * len(segments)
        injections = [
            self._spread(
                (own.bids.paths * (own.bids.sign * ~own.bids.is_option)[:, np.newaxis]).T,
                own.members,
            )
            for own in segments
        ]
        self._injections = sparse.vstack(injections, format="csr")
        self._injections.eliminate_zeros()
        self._is_used = np.diff(self._injections.indptr).reshape(len(segments), -1) > 0
        self._factors = sparse.csr_array((0, self._injections.shape[0]))
        self._explicit = sparse.csr_array((0, self._width))
        # By row. A balance has no side.
        self.segment, self.sides = np.arange(0), list[Side | None]()
        self.room, self.bound = np.empty((2, 0))
        self._append([self._balances(number) for number in range(len(segments))])
        self.equations = len(self)

    def __len__(self) -> int:
        return len(self.room)

    def levers_of(self, number: int) -> Integers:
        return self._bids + self._levers * number + np.arange(self._levers)

    def times(self, values: Floats) -> Floats:
        return np.asarray(self._factors @ (self._injections @ values) + self._explicit @ values)

    def costs(self, duals: Floats) -> Floats:
        """G'y: what each column pays for the rows that it takes up."""
        return np.asarray(self._injections.T @ (self._factors.T @ duals) + self._explicit.T @ duals)

    def squares(self, weights: Floats) -> Floats:
        """Roughly the diagonal of G diag(weights) G'."""
        firm = self._factors.power(2) @ (self._injections.power(2) @ weights)
        return np.asarray(firm + self._explicit.power(2) @ weights)

    def matrix(self, rows: slice, columns: Integers) -> Any:
        block = (
            self._factors[rows] @ self._injections[:, columns] + self._explicit[rows][:, columns]
        )
        block.data[np.abs(block.data) < _NO_FACTOR] = 0
        block.eliminate_zeros()
        return block

    def keep(self, kept: Flags) -> None:
        self._factors, self._explicit = self._factors[kept], self._explicit[kept]
        self.room, self.bound, self.segment = self.room[kept], self.bound[kept], self.segment[kept]
        self.sides = [side for side, stays in zip(self.sides, kept.tolist(), strict=True) if stays]

    def add_broken(self, values: Floats, most: int) -> int:
        """Adds the `most` sides of each segment that the columns' values break worst, and says how
        many were new."""
        known, blocks = set(zip(self.segment.tolist(), self.sides, strict=True)), []
        for number, own in enumerate(self.segments):
            flow = own.flow(values, values[self.levers_of(number)])
            broken = own.usage.broken(flow, own.bids, values[own.members])
            if new := [side for side in broken if (number, side) not in known]:
                excess = np.array([broken[side] for side in new])
                worst = np.argsort(-excess / (1 + np.abs(own.usage.ratings(new))), kind="stable")
                blocks.append(self._limits(number, [new[at] for at in np.sort(worst[:most])]))
        return self._append(blocks)

    def _balances(self, number: int) -> _Block:
        own = self.segments[number]
        by_bus = own.usage.capacity.linked_islands
        ends = own.usage.capacity.links.bus
        by_link = by_bus[:, ends[:, 1]] - by_bus[:, ends[:, 0]]
        levers = np.hstack([by_link, -by_link, np.zeros((len(by_bus), len(own.controls.row)))])
        return _Block(
            number,
            [None] * len(by_bus),
            self._in_segment(by_bus, number),
            self._spread(levers, self.levers_of(number)),
            -by_bus @ own.usage.held_injection,
            np.zeros(len(by_bus)),
        )

    def _limits(self, number: int, sides: list[Side]) -> _Block:
        own = self.segments[number]
        usage, is_option = own.usage, own.bids.is_option
        rows = usage.sensitivities(sides)
        options = usage.use(rows, own.bids.select(is_option)) * own.bids.sign[is_option]
        explicit = np.hstack([options, rows.by_link, -rows.by_link, rows.weights @ own.shift_flows])
        held = usage.held_use(rows)
        bound = usage.offered(sides, held)
        # A path is blind to a constant, and without the usual one a spur's row is nearly empty.
        centred = rows.by_bus - np.median(rows.by_bus, axis=1, keepdims=True)
        return _Block(
            number,
            list(sides),
            self._in_segment(centred, number),
            self._spread(explicit, np.append(own.members[is_option], self.levers_of(number))),
            bound - held + rows.by_link @ usage.held_link_flow,
            bound,
        )

    def _in_segment(self, by_bus: Floats, number: int) -> Any:
        used = np.flatnonzero(self._is_used[number])
        return self._spread(by_bus[:, used], number * by_bus.shape[1] + used, self._is_used.size)

    def _spread(self, block: Any, columns: Integers, width: int | None = None) -> Any:
        """A sparse matrix with a block's columns at those places."""
        if isinstance(block, np.ndarray):
            block = np.where(np.abs(block) < _NO_FACTOR, 0.0, block)
        own = sparse.csr_array(block)
        shape = own.shape[0], width or self._width
        return sparse.csr_array(
            (own.data, columns[own.indices].astype(np.int32), own.indptr), shape
        )

    def _append(self, blocks: list[_Block]) -> int:
        if blocks := [block for block in blocks if block.sides]:
            self._factors = sparse.vstack([self._factors, *(own.factors for own in blocks)], "csr")
            self._explicit = sparse.vstack(
                [self._explicit, *(own.explicit for own in blocks)], "csr"
            )
            self.room = np.concatenate([self.room, *(own.room for own in blocks)])
            self.bound = np.concatenate([self.bound, *(own.bound for own in blocks)])
            self.segment = np.concatenate(
                [self.segment, *([own.segment] * len(own.sides) for own in blocks)]
            )
            self.sides += [side for own in blocks for side in own.sides]
        return sum(len(own.sides) for own in blocks)


@dataclass(frozen=True)
class _Block:
    segment: int
    sides: list[Side | None]
    factors: Any
    explicit: Any
    room: Floats
    bound: Floats
