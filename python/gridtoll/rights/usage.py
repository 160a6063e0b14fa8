"""The simultaneous feasibility test: how much of each limit some rights take up, N-1 included.

Obligations count by their net flow, and an option only where it adds to a flow:
direction * flow + sum of max(0, direction * the option's flow) <= direction * bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gridtoll.errors import InputError, Problem, some_of
from gridtoll.network.limits import LimitKind, PostOutage
from gridtoll.rights.book import Book
from gridtoll.rights.capacity import Capacity
from gridtoll.support.arrays import Floats

_TOLERANCE_MW = 1e-6
_PATHS_AT_ONCE = 512


class Side(NamedTuple):
    """A limit's upper bound, if `direction` is 1, or its lower one, if it is -1."""

    limit: int
    direction: float


class Usage:
    """`limits` gains those after outages as they are found to be broken."""

    def __init__(
        self, capacity: Capacity, bids: Book, held: Book, held_link_flow: Floats | None = None
    ) -> None:
        """By default, the links carry the least that the obligations which are held need."""
        self.capacity, self.bids, self.held, self.limits = capacity, bids, held, capacity.limits
        self._numbers: dict[tuple[int, int], int] = {}
        self.held_injection = np.asarray(
            (held.most * ~held.is_option) @ held.paths, dtype=np.float64
        )
        if held_link_flow is None:
            held_link_flow = capacity.routing.least_flow(self.held_injection)
        self.held_link_flow = held_link_flow
        self.held_flow = capacity.flows(
            self.held_injection[np.newaxis], held_link_flow[np.newaxis]
        )[0]
        # Limits by options: per MW for those that are bid, and in MW for those that are held.
        self.bid_options = self._per_mw(bids.select(bids.is_option))
        self._held_options = self._per_mw(held.select(held.is_option)) * held.most[held.is_option]

    def _per_mw(self, book: Book) -> Floats:
        capacity, paths = self.capacity, book.paths
        flows = np.empty((len(capacity.limits), len(book)))
        idle = capacity.network.monitoring().idle_flow()
        for first in range(0, len(book), _PATHS_AT_ONCE):
            rows = slice(first, first + _PATHS_AT_ONCE)
            injection = paths[rows].toarray()
            routes = self._routes(book.select(rows), injection)
            flows[:, rows] = (capacity.flows(injection, routes) - idle).T
        return flows

    def _routes(self, book: Book, injection: Floats) -> Floats:
        routing, routes = self.capacity.routing, np.zeros((len(book), len(self.capacity.links)))
        for row in range(len(book) if routes.size else 0):
            shares = routing.shares(injection[row])
            # Without capacity, the bounds of the links on any route keep the option at zero.
            routes[row] = routing.least_flow(injection[row]) if shares is None else shares
        return routes

    def bound(self, side: Side) -> float:
        """The most that may flow in the side's direction."""
        return side.direction * float(self.limits.bounds.at(side.limit, 0)[int(side.direction > 0)])

    def along(self, side: Side, flows: Floats) -> Floats:
        """The flow in a side's direction, from those of the case's own limits on the first axis."""
        own, weight = self.limits.own_terms(side.limit)
        return np.asarray(side.direction * np.array(weight) @ flows[own])

    def of_options(self, side: Side) -> Floats:
        return np.maximum(self.along(side, self.bid_options), 0)

    def room(self, side: Side) -> float:
        """What the options that are held leave of a bound."""
        return self.bound(side) - float(np.maximum(self.along(side, self._held_options), 0).sum())

    def broken(self, flow: Floats, awards: Floats, known: list[Side]) -> list[Side]:
        """The worst sides, besides the `known`, that obligations' flows and options break."""
        mw = awards[self.bids.is_option]
        optional = np.hstack([self.bid_options[:, mw > 0] * mw[mw > 0], self._held_options])
        signs = np.concatenate(
            [self.bids.sign[self.bids.is_option][mw > 0], np.ones(self._held_options.shape[1])]
        )
        sides = []
        for direction, bound in zip((1.0, -1.0), self.capacity.bounds.T[::-1], strict=True):
            excess = direction * (flow - bound) + np.maximum(direction * optional, 0) @ signs
            sides += [Side(at, direction) for at in np.flatnonzero(excess > _TOLERANCE_MW).tolist()]
        if security := self.capacity.security:
            found = security.overloads(
                flow[:, np.newaxis], self.limits.emergency, (optional, signs)
            )
            numbers = self._number([limit for limit, _ in found])
            sides += [Side(at, np.sign(over)) for at, (_, over) in zip(numbers, found, strict=True)]
        seen = set(known)
        return [side for side in sides if side not in seen]

    def _number(self, found: list[PostOutage]) -> list[int]:
        new = {limit[:2]: limit for limit in found if limit[:2] not in self._numbers}
        self._numbers |= {key: at for at, key in enumerate(new, start=len(self.limits))}
        self.limits = self.limits.after_outages(new.values())
        return [self._numbers[limit[:2]] for limit in found]

    def by_member(self, side: Side, flows: Floats) -> tuple[list[int], Floats]:
        """The branches, or the link, that a limit is on, and each one's part of `along` some
        columns of flows."""
        monitored, outage = self.limits.monitored[side.limit], self.limits.outage[side.limit]
        if self.limits.kind[monitored] != LimitKind.INTERFACE:
            return [monitored], np.array([self.along(side, flows)])
        branch, weight = (
            list(column) for column in zip(*self.limits.terms(monitored), strict=True)
        )
        carried = flows[branch]
        if outage >= 0 and self.capacity.security:
            moved = self.capacity.security.factors(np.array([outage]))[0, branch]
            carried = carried + np.outer(moved, flows[outage])
        return branch, side.direction * np.array(weight)[:, np.newaxis] * carried

    def broken_by_held(self) -> list[Side]:
        return self.broken(self.held_flow, np.zeros(len(self.bids)), [])

    def require_feasible(self) -> None:
        sides, held, problems = self.broken_by_held(), self.held, []
        if not sides:
            return
        flows = self._per_mw(held) * held.most
        for side in sides:
            use, bound = self.along(side, flows), self.bound(side)
            mw = self.along(side, self.held_flow) + bound - self.room(side)
            names = [
                held.ids[row]
                for row in np.argsort(-use, kind="stable")[:5].tolist()
                if use[row] > _TOLERANCE_MW
            ]
            (label,) = pa.table(self.limits.labels(np.array([side.limit]))).to_pylist()
            when = "" if label["outage"] is None else f" with branch {label['outage']!r} out"
            message = (
                f"{label['kind']} {label['limit']!r} already carries {mw:,.6g} MW{when}, above its "
                f"limit of {bound + 0:,.6g}; the rights that load it most: "
                f"{some_of(names) or 'none'}"
            )
            problems.append(Problem(message, held.rows.origin.source))
        raise InputError(problems)
