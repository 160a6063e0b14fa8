"""The simultaneous feasibility test: how much of each limit some rights take up, N-1 included.

Obligations count by their net flow, and an option only where it adds to a flow:
direction * flow + sum of max(0, direction * the option's flow) <= direction * bound.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridtoll.network.limits import Bounds, LimitKind, PostOutage
from gridtoll.rights.book import Book
from gridtoll.rights.capacity import Capacity
from gridtoll.rights.option_flows import Loading, OptionFlows
from gridtoll.support.arrays import Floats, Integers

TOLERANCE_MW = 1e-6


class Side(NamedTuple):
    """A limit's upper bound, if `direction` is 1, or its lower one, if it is -1."""

    limit: int
    direction: float


@dataclass(frozen=True)
class Offering:
    """How much of each limit a round sells."""

    # The most that its awards may take up, as a fraction; at 1, whatever is left.
    share: float = 1.0
    # Whether a limit that the existing rights break is widened to what they take up.
    honours: bool = False


@dataclass(frozen=True)
class Sensitivities:
    """Rows of flows in the direction of some sides: per MW at each bus and on each link."""

    # A sparse matrix of sides by the case's own limits.
    weights: Any
    by_bus: Floats
    by_link: Floats


class Usage:
    """`limits` gains those after outages as they are found to be broken."""

    def __init__(
        self,
        capacity: Capacity,
        held: Book,
        offering: Offering | None = None,
        held_link_flow: Floats | None = None,
    ) -> None:
        """By default, the links carry the least that the obligations which are held need."""
        self.capacity, self.held, self.limits = capacity, held, capacity.limits
        self.offering = offering or Offering()
        self._numbers: dict[tuple[int, int], int] = {}
        self.held_injection = injection_of(held, held.most)
        if held_link_flow is None:
            held_link_flow = capacity.routing.least_flow(self.held_injection)
        self.held_link_flow = held_link_flow
        self.held_flow = self.flow(self.held_injection, held_link_flow)
        self._held_options = options = _net_options(held)
        self._held_flows = OptionFlows.of(capacity, options, options.most)

    def flow(self, injection: Floats, link_flow: Floats) -> Floats:
        return np.asarray(self.capacity.flows(injection[np.newaxis], link_flow[np.newaxis])[0])

    def sensitivities(self, sides: list[Side]) -> Sensitivities:
        limit, direction = np.array(sides).reshape(-1, 2).T
        weights = self.limits.own_weights(limit.astype(np.int64), direction)
        return Sensitivities(weights, *self.capacity.factors(weights))

    def use(self, sides: Sensitivities, book: Book) -> Floats:
        """Sides by rights, per MW that is held, each on its own route."""
        use = (book.paths @ sides.by_bus.T).T
        if sides.by_link.size:
            use += sides.by_link @ self.capacity.routes(book).T
        return np.asarray(np.maximum(use, 0, out=use, where=book.is_option))

    def held_use(self, sides: Sensitivities) -> Floats:
        options = self._held_options
        return np.asarray(sides.weights @ self.held_flow + self.use(sides, options) @ options.most)

    def ratings(self, sides: list[Side]) -> Floats:
        """The most that may flow in each side's direction."""
        limit, direction = np.array(sides).reshape(-1, 2).T
        return np.asarray(direction * self.limits.bound(limit.astype(np.int64), 0, direction))

    def offered(self, sides: list[Side], held_use: Floats) -> Floats:
        """The most that the awards and the existing rights may take up together."""
        rating, share = self.ratings(sides), self.offering.share
        # Rights that pass as feasible may be over by a rounding error, which no bid has to undo.
        is_allowed = self.offering.honours | (held_use <= rating + 2 * TOLERANCE_MW)
        bound = np.where(is_allowed, np.maximum(rating, held_use), rating)
        return bound if share == 1 else np.minimum(bound, held_use + share * rating)

    def broken(self, flow: Floats, bids: Book, awards: Floats) -> dict[Side, float]:
        """The sides that awards break, with the MW by which they do, given the flow of all
        obligations. Of those after outages, each limit has its worst. Others count when full."""
        options = OptionFlows.of(self.capacity, bids, bids.sign * np.maximum(awards, 0))
        new = Loading(flow - self.held_flow, (options,))
        whole = Loading(flow, (options, self._held_flows))
        found = self._overloads(whole, 1.0, self.widened if self.offering.honours else {})
        if self.offering.share < 1:
            for side, excess in self._overloads(new, self.offering.share, {}).items():
                found[side] = max(excess, found.get(side, excess))
        return found

    def broken_by_held(self) -> dict[Side, float]:
        found = self._overloads(self._held_loading(), 1.0, {})
        return {side: excess for side, excess in found.items() if excess > TOLERANCE_MW}

    @cached_property
    def widened(self) -> dict[Side, float]:
        """`broken_by_held`, after every outage and not only the worst."""
        found = self.broken_by_held()
        return found | self._after_outages(
            self._held_loading(), self.limits.emergency.lift(~self._is_among(found)), every=True
        )

    def _is_among(self, sides: dict[Side, float]) -> Any:
        """By the case's own limit, whether one of the sides is that limit after an outage."""
        limits = np.array([side.limit for side in sides], dtype=np.int64)
        later = limits[limits >= len(self.limits.kind)]
        return np.isin(np.arange(len(self.limits.kind)), self.limits.monitored[later])

    def _held_loading(self) -> Loading:
        return Loading(self.held_flow, (self._held_flows,))

    def _overloads(
        self, loading: Loading, share: float, allowed: dict[Side, float]
    ) -> dict[Side, float]:
        found: dict[Side, float] = {}
        sides = zip((1.0, -1.0), loading.taken_up(), self.capacity.bounds.T[::-1], strict=True)
        for direction, taken_up, bound in sides:
            excess = taken_up - direction * share * bound
            full = np.flatnonzero(excess > -TOLERANCE_MW).tolist()
            found |= {Side(limit, direction): float(excess[limit]) for limit in full}
        emergency = self.limits.emergency
        emergency = replace(
            emergency, fixed=share * emergency.fixed, rating=share * emergency.rating
        )
        is_widened = self._is_among(allowed)
        found |= self._after_outages(loading, emergency.lift(is_widened))
        if is_widened.any():
            # Here the worst outage may be one that is allowed for, and hide one that is not.
            every = self._after_outages(loading, emergency.lift(~is_widened), every=True)
            worst: dict[tuple[int, float], tuple[float, Side]] = {}
            for side, over in every.items():
                key = int(self.limits.monitored[side.limit]), side.direction
                worst[key] = max((over - allowed.get(side, 0), side), worst.get(key, (0.0, side)))
            found |= {side: every[side] for over, side in worst.values() if over > TOLERANCE_MW}
        return {side: excess - allowed.get(side, 0) for side, excess in found.items()}

    def _after_outages(
        self, loading: Loading, bounds: Bounds, *, every: bool = False
    ) -> dict[Side, float]:
        if (security := self.capacity.security) is None:
            return {}
        most = len(security.outages) if every else 1
        found = security.overloads(
            loading.firm[:, np.newaxis], bounds, loading.by_option, most=most
        )
        numbers = self._number([limit for limit, _ in found])
        return {
            Side(at, 1.0 if over > 0 else -1.0): abs(over)
            for at, (_, over) in zip(numbers, found, strict=True)
        }

    def _number(self, found: list[PostOutage]) -> list[int]:
        if new := {limit[:2]: limit for limit in found if limit[:2] not in self._numbers}:
            self._numbers |= {key: at for at, key in enumerate(new, start=len(self.limits))}
            self.limits = self.limits.after_outages(new.values())
        return [self._numbers[limit[:2]] for limit in found]

    def by_member(self, side: Side) -> tuple[list[int], list[int], Floats]:
        """The branches, or the link, that a limit is on; some of the case's limits; and members by
        those, the weights that make each member's part of a flow in the side's direction."""
        monitored, outage = self.limits.monitored[side.limit], self.limits.outage[side.limit]
        if self.limits.kind[monitored] != LimitKind.INTERFACE:
            own, weights = self.limits.own_terms(side.limit)
            return [monitored], list(own), side.direction * np.array([weights])
        branch, weight = (
            list(column) for column in zip(*self.limits.terms(monitored), strict=True)
        )
        read, carried = branch, np.eye(len(branch))
        if outage >= 0 and self.capacity.security:
            moved = self.capacity.security.factors(np.array([outage]))[0, branch]
            read, carried = [*branch, outage], np.column_stack([carried, moved])
        return branch, read, side.direction * np.array(weight)[:, np.newaxis] * carried

    def labels(self, sides: list[Side]) -> dict[str, Any]:
        limits: Integers = np.array([side.limit for side in sides], dtype=np.int64)
        return self.limits.labels(limits)


def injection_of(book: Book, mw: Floats) -> Floats:
    """By bus, of the obligations among some rights."""
    return np.asarray(book.paths.T @ (book.sign * mw * ~book.is_option), dtype=np.float64)


def _net_options(held: Book) -> Book:
    """A row for each path. An option that is sold without being held frees nothing."""
    options = held.select(held.is_option)
    _, first, path = np.unique(options.path, return_index=True, return_inverse=True)
    net = np.maximum(np.bincount(path, options.mw, len(first)), 0.0)
    return replace(options.select(first), most=net, sign=np.ones(len(first)))
