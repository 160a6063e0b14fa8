"""The least cost of dispatch and reinforcement over all hours, as one linear program.

    min   sum_h w_h cost(p_h) + sum_l k_l y_l,   y >= 0
    with  1'(p_h - d_h) = 0 in each island                   [w_h lambda_h]
          lower_lh - y_l <= H_l (p_h - d_h) <= upper_lh + y_l   [w_h mu_lh]
    price = lambda_h - H'mu_h

w_h is an hour's length, y_l the MW added to a branch's ratings, normal and after an outage, and
k_l their cost. Reactances and angle limits stay as they are.

An hour in which no branch that can be reinforced binds has the same optimum for any larger y, so it
keeps its dispatch. The others enter the program, and a limit gets a row in the hours in which it is
broken. A quadratic cost is the maximum of its tangents, which join in the same way.

Where those hours are many, a sample of them suggests a floor for y, above which far fewer bind. The
problem is convex, so an optimum that rests on no floor is the optimum; a floor that it rests on is
lowered.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtoll.allocation.reinforcement_program import (
    OVERLOAD_MW,
    Dispatched,
    HourBlock,
    Program,
    angle_bounds,
    raised_limits,
)
from gridtoll.case.case import Case, periods_of
from gridtoll.market.dispatch import Settings
from gridtoll.market.linear import solve_linear
from gridtoll.market.problem import Problem
from gridtoll.market.solve import Status
from gridtoll.network.dc import DcNetwork
from gridtoll.network.security import outage_rows
from gridtoll.support.arrays import Flags, Floats, Integers

_SAMPLED_HOURS = 150
# The floors to try, as shares of what the sample reinforces.
_FLOORS = np.array([0.85, 0.5, 0.0])


@dataclass(frozen=True)
class Plan:
    """An hour that is left out holds NaN."""

    added_mw: Floats
    # Money by hour, of dispatch alone and without the generators' fixed costs.
    cost: Floats
    # Hours by buses: money/MWh, and the part of it that is due to the branches reinforced.
    price: Floats
    reinforcement_price: Floats


class Planner:
    def __init__(self, case: Case, settings: Settings, per_mw: Floats) -> None:
        """`per_mw` is k by branch, and infinite for one that cannot be reinforced."""
        whole = Problem.of(DcNetwork.of(case, settings.susceptance))
        self._outages = outage_rows(case, settings.contingencies)
        self._length, self._buses = periods_of(case).length_h, case.buses.num_rows
        self._raisable = np.flatnonzero(np.isfinite(per_mw))
        self._per_mw = per_mw
        self._topologies = [
            (topology.hours, whole.during(topology))
            for topology in whole.network.topologies(periods_of(case))
        ]
        self._as_built = self._dispatch(np.zeros(len(per_mw)))
        # The hours that can be dispatched with enough reinforcement.
        self.feasible = np.zeros(len(self._length), dtype=bool)
        for (hours, problem), part in zip(self._topologies, self._as_built, strict=True):
            solved = part.solution.status == Status.OPTIMAL
            if len(failed := np.flatnonzero(~solved)):
                unrated = _without_ratings(problem.select(failed), self._raisable)
                solution = solve_linear(unrated, self._outages, None)[1]
                solved[failed] = solution.status == Status.OPTIMAL
            self.feasible[hours] = solved

    def plan(self, wanted: Flags) -> Plan:
        """Over some of the feasible hours."""
        hours = np.sort(
            np.concatenate([part.hours[self._open(part, wanted)] for part in self._as_built])
        )
        guess, tries = np.zeros(len(self._per_mw)), np.zeros(len(self._per_mw), dtype=np.int64)
        if len(hours) >= 2 * _SAMPLED_HOURS:
            # By the golden ratio, so as not to fall in step with the day.
            picked = np.arange(_SAMPLED_HOURS) * (5**0.5 - 1) / 2 % 1 * len(hours)
            sample = np.isin(np.arange(len(wanted)), hours[picked.astype(np.int64)])
            scale = self._length[hours].sum() / self._length[sample].sum()
            guess = self._above(self._as_built, sample, self._length * scale).added_mw
        while True:
            floor = guess * _FLOORS[tries]
            parts = self._dispatch(floor) if floor.any() else self._as_built
            plan = self._above(parts, wanted, self._length, floor)
            rests = (floor > 0) & (plan.added_mw == floor)
            if not rests.any():
                return plan
            tries += rests

    def _dispatch(self, added: Floats) -> list[Dispatched]:
        parts = []
        for hours, problem in self._topologies:
            limits = raised_limits(problem, added) if added.any() else problem.limits
            secured, solution, _ = solve_linear(
                replace(problem, limits=limits), self._outages, None
            )
            parts.append(Dispatched(hours, secured, solution))
        return parts

    def _open(self, part: Dispatched, wanted: Flags) -> Integers:
        """Of a topology's hours, those that reinforcement could change."""
        binding, is_open = part.solution.binding, part.solution.status != Status.OPTIMAL
        eased = np.isin(part.problem.limits.monitored[binding.item], self._raisable)
        is_open[binding.hour[eased]] = True
        return np.flatnonzero(is_open & wanted[part.hours])

    def _above(
        self, parts: list[Dispatched], wanted: Flags, length: Floats, floor: Floats | float = 0
    ) -> Plan:
        """The optimum with y at or above the floor at which the parts were dispatched."""
        cost = np.full(len(wanted), np.nan)
        price = np.full((len(wanted), self._buses), np.nan)
        blocks, first = [], len(self._raisable)
        for part in parts:
            own = wanted[part.hours]
            cost[part.hours[own]] = part.solution.cost[own]
            price[part.hours[own]] = part.solution.lmp[own]
            if len(rows := self._open(part, wanted)):
                blocks.append(HourBlock(part, rows, first, length, self._raisable))
                first += len(blocks[-1].cost)
        added, reinforcement_price = np.zeros(len(self._per_mw)) + floor, price * 0
        if blocks:
            values, duals = self._solve(blocks)
            more = values[: len(self._raisable)]
            added[self._raisable] += np.where(more > OVERLOAD_MW, more, 0)
            for block in blocks:
                cost[block.hours] = block.dispatch_cost(values)
                price[block.hours], reinforcement_price[block.hours] = block.prices(duals, added)
        return Plan(added, cost * length, price, reinforcement_price)

    def _solve(self, blocks: list[HourBlock]) -> tuple[Floats, Floats]:
        count = len(self._raisable)
        program = Program(
            np.concatenate([self._per_mw[self._raisable], *(block.cost for block in blocks)]),
            np.concatenate([np.zeros(count), *(block.lower for block in blocks)]),
            np.concatenate([np.full(count, np.inf), *(block.upper for block in blocks)]),
        )
        for block in blocks:
            block.start(program)
        while True:
            values, rows = program.solve(), program.rows
            for block in blocks:
                block.add_broken_limits(program, values, self._outages)
                block.add_missing_tangents(program, values)
            if program.rows == rows:
                return values, program.duals()


def _without_ratings(problem: Problem, branches: Integers) -> Problem:
    """With nothing but their angle limits on some branches."""
    limits = problem.limits
    lifted = np.isin(np.arange(len(limits)), branches)
    bounds = limits.bounds.lift(lifted)
    bounds.fixed[branches] = angle_bounds(problem.network)[branches]
    return replace(
        problem, limits=replace(limits, bounds=bounds, emergency=limits.emergency.lift(lifted))
    )
