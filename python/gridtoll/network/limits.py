"""Limits: lower <= w'f <= upper, for sparse weights w on the branch flows f.

A branch's rating, an interface, and either of them after an outage are all this. A link's bounds
are listed with them, without weights, so that every shadow price has a limit to be keyed by.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from gridtoll.support.arrays import Column, Flags, Floats, Integers


class LimitKind(IntEnum):
    BRANCH = 0
    INTERFACE = 1
    LINK = 2


class PostOutage(NamedTuple):
    """A limit with a branch out: its own flow, plus the outage factor times that branch's."""

    monitored: int
    outage: int
    factor: float


@dataclass(frozen=True)
class Bounds:
    """By limit, a lower and an upper bound in MW, of which either may follow an hourly rating."""

    # What holds in every hour; it may be infinite.
    fixed: Floats
    # The column of `rating` that also bounds that side's size, or -1.
    column: Integers
    # Hours by columns.
    rating: Floats

    @classmethod
    def none(cls, limits: int, hours: int) -> Bounds:
        fixed = np.tile([-np.inf, np.inf], (limits, 1))
        return cls(fixed, np.full((limits, 2), -1), np.empty((hours, 0)))

    def at(self, limit: ArrayLike, hour: ArrayLike) -> Floats:
        """For limits and hours that broadcast together, with a last axis of the two bounds."""
        limits, hours = np.broadcast_arrays(limit, hour)
        bounds, column = self.fixed.take(limits, axis=0), self.column.take(limits, axis=0)
        if (is_rated := column >= 0).any():
            rating = self.rating[hours[..., np.newaxis], np.maximum(column, 0)]
            bounds = _capped(bounds, np.where(is_rated, rating, np.inf))
        return bounds

    def widest(self) -> Floats:
        """By limit, the bounds in the hour of its highest rating."""
        if self.rating.shape[1] == 0:
            return self.fixed.copy()
        highest = np.fmax.reduce(self.rating, axis=0, initial=0)
        return _capped(self.fixed, np.append(highest, np.inf)[self.column])

    def select(self, hours: Integers | slice | Flags) -> Bounds:
        return replace(self, rating=np.ascontiguousarray(self.rating[hours]))

    def take(self, limits: Integers) -> Bounds:
        return replace(self, fixed=self.fixed[limits], column=self.column[limits])

    def lift(self, limits: Flags) -> Bounds:
        """The same without any bound on some limits."""
        if not limits.any():
            return self
        lifted = limits[:, np.newaxis]
        fixed = np.where(lifted, [-np.inf, np.inf], self.fixed)
        return Bounds(fixed, np.where(lifted, -1, self.column), self.rating)

    def followed_by(self, more: Bounds) -> Bounds:
        return Bounds(
            np.vstack([self.fixed, more.fixed]), np.vstack([self.column, more.column]), self.rating
        )


def _capped(bounds: Floats, rating: Floats) -> Floats:
    lower = np.maximum(bounds[..., 0], -rating[..., 0])
    return np.stack([lower, np.minimum(bounds[..., 1], rating[..., 1])], axis=-1)


@dataclass(frozen=True)
class Limits:
    """The case's branches, interfaces and links, in that order, and then those after outages."""

    # The first three are by the case's own limit.
    ids: Column
    kind: Integers
    # What holds after an outage.
    emergency: Bounds
    bounds: Bounds
    # The (branch, weight) terms of each interface.
    members: tuple[list[tuple[int, float]], ...] = ()
    post_outage: tuple[PostOutage, ...] = ()

    def __len__(self) -> int:
        return len(self.kind) + len(self.post_outage)

    def of_kind(self, kind: LimitKind) -> Integers:
        """The case's own limits of one kind, in the order of their table."""
        return np.flatnonzero(self.kind == kind)

    @cached_property
    def branches(self) -> int:
        return int(np.count_nonzero(self.kind == LimitKind.BRANCH))

    @cached_property
    def monitored(self) -> Integers:
        """By limit, the case's own limit that it is, or that it is after an outage."""
        later = np.array([limit.monitored for limit in self.post_outage], dtype=np.int64)
        return np.concatenate([np.arange(len(self.kind)), later])

    @cached_property
    def outage(self) -> Integers:
        """By limit, the branch that is out, or -1."""
        later = np.array([limit.outage for limit in self.post_outage], dtype=np.int64)
        return np.concatenate([np.full(len(self.kind), -1), later])

    def terms(self, limit: int) -> list[tuple[int, float]]:
        """A limit's weights, as (branch, weight). A branch may be there twice."""
        if limit >= len(self.kind):
            monitored, outage, factor = self.post_outage[limit - len(self.kind)]
            return [*self.terms(monitored), (outage, factor)]
        if self.kind[limit] == LimitKind.INTERFACE:
            return self.members[limit - self.branches]
        return [(limit, 1.0)] if self.kind[limit] == LimitKind.BRANCH else []

    def own_terms(self, limit: int) -> tuple[list[int], list[float]]:
        """A limit's flow as a weighted sum of those of the case's own limits."""
        if limit < len(self.kind):
            return [limit], [1.0]
        monitored, outage, factor = self.post_outage[limit - len(self.kind)]
        return [monitored, outage], [1.0, factor]

    def own_weights(self, limits: Integers, scale: Floats | None = None) -> Any:
        """`own_terms` of some limits, as a sparse matrix of them by the case's own limits."""
        from scipy.sparse import csr_array

        terms = [
            (row, own, weight * (1.0 if scale is None else scale[row]))
            for row, limit in enumerate(limits.tolist())
            for own, weight in zip(*self.own_terms(limit), strict=True)
        ]
        row, column, weight = np.array(terms).reshape(-1, 3).T
        return csr_array(
            (weight, (row.astype(int), column.astype(int))), (len(limits), len(self.kind))
        )

    def weights(self, limits: Integers) -> tuple[Integers, Integers, Floats]:
        """The position in `limits`, the branch and the weight of each of their terms."""
        own = np.flatnonzero(limits < self.branches)
        parts = [(own, limits[own], np.ones(len(own)))]
        sums = np.flatnonzero(limits >= self.branches)
        sums = sums[np.argsort(limits[sums], kind="stable")]
        distinct, starts = np.unique(limits[sums], return_index=True)
        for limit, at in zip(distinct.tolist(), np.split(sums, starts[1:]), strict=False):
            parts += [
                (at, np.full(len(at), branch), np.full(len(at), weight))
                for branch, weight in self.terms(limit)
            ]
        position, branch, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
        return position, branch, weight

    def after_outages(self, more: Iterable[PostOutage]) -> Limits:
        """These limits, followed by some after outages."""
        added = tuple(more)
        monitored = np.array([limit.monitored for limit in added], dtype=np.int64)
        return replace(
            self,
            bounds=self.bounds.followed_by(self.emergency.take(monitored)),
            post_outage=self.post_outage + added,
        )

    def select(self, hours: Integers | slice | Flags) -> Limits:
        return self.with_ratings(np.ascontiguousarray(self.bounds.rating[hours]))

    def with_ratings(self, rating: Floats) -> Limits:
        bounds, emergency = (replace(own, rating=rating) for own in (self.bounds, self.emergency))
        return replace(self, bounds=bounds, emergency=emergency)

    def bound(self, limit: Integers, hour: ArrayLike, direction: Floats) -> Floats:
        """The flow at which each limit binds in a direction, or NaN if it never does."""
        lower, upper = self.bounds.at(limit, hour).T
        bound = np.where(direction > 0, upper, lower)
        return np.where(np.isfinite(bound), bound, np.nan)

    def labels(self, limits: Integers) -> dict[str, Column]:
        """The columns that name limits in a table. `branch` is null for other kinds."""
        monitored, outage = self.monitored[limits], self.outage[limits]
        kinds = pa.array([kind.name.lower() for kind in LimitKind])
        return {
            "branch": self.ids.take(pa.array(monitored, mask=monitored >= self.branches)),
            "outage": self.ids.take(pa.array(outage, mask=outage < 0)),
            "limit": self.ids.take(monitored),
            "kind": kinds.take(self.kind[monitored]),
        }

    def describe(self, limit: int) -> str:
        """For a message, as in `interface north with AB out`."""
        monitored, outage = int(self.monitored[limit]), int(self.outage[limit])
        name = f"{LimitKind(self.kind[monitored]).name.lower()} {self.ids[monitored].as_py()}"
        return name if outage < 0 else f"{name} with {self.ids[outage].as_py()} out"
