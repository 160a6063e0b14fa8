"""The flows of FTR options, each of which counts on a limit only in the direction that it loads."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridtoll.rights.book import Book
from gridtoll.rights.capacity import Capacity
from gridtoll.support.arrays import Floats, Integers, allocate, row_blocks


@dataclass(frozen=True)
class OptionFlows:
    """A row of `paths` for each path, with its net MW, which is negative if they are sold."""

    capacity: Capacity
    paths: Book
    mw: Floats

    @classmethod
    def of(cls, capacity: Capacity, book: Book, mw: Floats) -> OptionFlows:
        """Of the options among some rights, with the signed MW of each right."""
        options = book.select(book.is_option)
        _, first, path = np.unique(options.path, return_index=True, return_inverse=True)
        net = np.asarray(np.bincount(path, mw[book.is_option], len(first)), dtype=np.float64)
        return cls(capacity, options.select(first[net != 0]), net[net != 0])

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Some of the paths, and their flows per MW as paths by limits. All of a large grid's
        at once would take gigabytes."""
        for own in row_blocks(len(self.mw), len(self.capacity.limits)) if len(self.mw) else ():
            yield own, self.capacity.path_flows(self.paths.select(own))

    @cached_property
    def added(self) -> Floats:
        """By limit, the MW that they take up forwards, and in a second row backwards."""
        forwards, net = np.zeros((2, len(self.capacity.limits)))
        for own, flows in self._blocks():
            net += self.mw[own] @ flows
            forwards += self.mw[own] @ np.maximum(flows, 0, out=flows)
        return np.array([forwards, forwards - net])

    def on(self, limits: Integers, out: Floats | None = None) -> Floats:
        """Some limits by paths: the flow of each path's MW, as if they were bought."""
        flows = np.empty((len(limits), len(self.mw))) if out is None else out
        for own, per_mw in self._blocks() if len(limits) else ():
            flows[:, own] = per_mw[:, limits].T * np.abs(self.mw[own])
        return flows


@dataclass(frozen=True)
class Loading:
    """The flows of obligations by limit, and some sets of options."""

    firm: Floats
    options: tuple[OptionFlows, ...]

    def taken_up(self) -> Floats:
        """By limit, the MW forwards, and in a second row backwards."""
        return sum((own.added for own in self.options), np.array([self.firm, -self.firm]))

    @cached_property
    def by_option(self) -> tuple[Floats, Floats]:
        """Limits by options, and their signs. An outage may turn any option's flow around."""
        signs = np.sign(np.concatenate([own.mw for own in self.options]))
        flows = allocate(
            len(self.firm),
            len(signs),
            "the options' flows after outages",
            "give options on fewer paths, or no contingencies",
        )
        first = 0
        for own in self.options:
            own.on(np.arange(len(flows)), flows[:, first : first + len(own.mw)])
            first += len(own.mw)
        return flows, signs
