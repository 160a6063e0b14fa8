"""The hours of one topology, dispatched with some MW added to the branches' ratings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array

from gridtoll.market.linear import solve_linear
from gridtoll.market.problem import Problem
from gridtoll.market.solve import Solution, Status
from gridtoll.network.limits import Bounds, LimitKind, Limits
from gridtoll.support.arrays import Entries, Flags, Floats, Integers, OnProgress


@dataclass(frozen=True)
class Duals:
    """In money/MWh: lambda by hour and island, and mu by hour and limit."""

    energy: Floats
    shadow: Entries
    # By entry of `shadow`, whether reinforcement would move the bound that it is for.
    is_eased: Flags

    def times(self, weight: Floats) -> Duals:
        """By a weight for each hour."""
        kept = weight[self.shadow.hour] != 0
        shadow = self.shadow.where(kept)
        shadow = replace(shadow, value=shadow.value * weight[shadow.hour])
        return Duals(self.energy * weight[:, np.newaxis], shadow, self.is_eased[kept])


@dataclass(frozen=True)
class Trial:
    # Money per hour of time, or NaN for an hour that is infeasible.
    cost: Floats
    duals: Duals


@dataclass
class RaisedHours:
    hours: Integers
    # As built. It keeps the limits after outages that any dispatch has met, and their numbers.
    problem: Problem
    outages: Integers | None
    can_raise: Flags

    def select(self, kept: Flags) -> RaisedHours:
        rows = np.flatnonzero(kept)
        return replace(self, hours=self.hours[rows], problem=self.problem.select(rows))

    def is_raisable(self, limit: Integers) -> Flags:
        return np.isin(self.problem.limits.monitored[limit], np.flatnonzero(self.can_raise))

    def dispatch(
        self, added: Floats, on_progress: OnProgress | None = None
    ) -> tuple[Trial, Floats]:
        """Also gives the LMPs."""
        limits, solution = self._solve(raised_limits(self.problem, added), on_progress)
        shadow = solution.binding
        shadow = shadow.where(limits.kind[limits.monitored[shadow.item]] != LimitKind.LINK)
        side = (shadow.value > 0).astype(np.int64)
        angles = np.full((len(limits), 2), np.nan)
        angles[: limits.branches] = self.problem.network.angle_bounds
        is_angle = limits.bound(shadow.item, shadow.hour, shadow.value) == angles[shadow.item, side]
        energy = solution.lmp[:, self.problem.grid.slacks()]
        duals = Duals(energy, shadow, self.is_raisable(shadow.item) & ~is_angle)
        return Trial(solution.cost, duals), solution.lmp

    def feasible_without_ratings(self) -> Flags:
        limits = without_ratings(self.problem, self.can_raise)
        return np.asarray(self._solve(limits)[1].status == Status.OPTIMAL)

    def _solve(
        self, limits: Limits, on_progress: OnProgress | None = None
    ) -> tuple[Limits, Solution]:
        secured, solution, _ = solve_linear(
            replace(self.problem, limits=limits), self.outages, on_progress
        )
        if new := secured.limits.post_outage[len(limits.post_outage) :]:
            self.problem = self.problem.after_outages(new)
        return secured.limits, solution

    def factors(self, limits: Integers) -> Floats:
        return shift_factors(self.problem, limits)

    def prices(self, parts: list[Duals], is_reinforced: Flags) -> tuple[Floats, Floats]:
        """By hour and bus, from the sum of some duals: the whole price, and the part of it that
        the branches reinforced make."""
        hour, limit, value = (
            np.concatenate([getattr(part.shadow, name) for part in parts])
            for name in ("hour", "item", "value")
        )
        counts = np.concatenate([part.is_eased for part in parts])
        counts &= np.isin(self.problem.limits.monitored[limit], np.flatnonzero(is_reinforced))
        distinct, which = np.unique(limit, return_inverse=True)
        factors, shape = self.factors(distinct), (len(self.hours), len(distinct))
        whole, reinforced = (
            -np.asarray(coo_array((values, (hour, which)), shape).tocsr() @ factors)
            for values in (value, value * counts)
        )
        energy = np.sum([part.energy for part in parts], axis=0)
        return energy[:, self.problem.grid.island()] + whole, reinforced


def shift_factors(problem: Problem, limits: Integers) -> Floats:
    factors = np.empty((len(limits), len(problem.demand.area)))
    problem.grid.ptdf(limits, [], factors)
    return factors


def without_ratings(problem: Problem, can_raise: Flags) -> Limits:
    """With nothing but their angle limits on the branches that can be reinforced."""
    limits, branches = problem.limits, np.flatnonzero(can_raise)
    lifted = np.isin(limits.monitored, branches)
    bounds, emergency = limits.bounds.lift(lifted), limits.emergency
    bounds.fixed[branches] = problem.network.angle_bounds[branches]
    return replace(limits, bounds=bounds, emergency=emergency.lift(lifted[: len(limits.kind)]))


def raised_limits(problem: Problem, added: Floats) -> Limits:
    """With some MW added to the first limits' ratings, within the angle limits."""
    limits, own = problem.limits, len(problem.limits.kind)
    added = np.pad(added, (0, own - len(added)))
    column = limits.bounds.column[:own].max(axis=1)
    hourly = np.flatnonzero(column >= 0)
    rating = np.ascontiguousarray(limits.bounds.rating[:, column[hourly]] + added[hourly])

    def raised(bounds: Bounds, monitored: Integers) -> Bounds:
        new_column = np.searchsorted(hourly, monitored)[:, np.newaxis]
        fixed = bounds.fixed + np.outer(added[monitored], [-1, 1])
        return Bounds(fixed, np.where(bounds.column >= 0, new_column, -1), rating)

    bounds, angles = raised(limits.bounds, limits.monitored), problem.network.angle_bounds
    bounds.fixed[: len(angles)] = bounds.fixed[: len(angles)].clip(angles[:, :1], angles[:, 1:])
    return replace(limits, bounds=bounds, emergency=raised(limits.emergency, np.arange(own)))
