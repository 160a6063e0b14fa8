"""The least cost of dispatch and reinforcement over all hours, as one linear program.

    min   sum_h w_h cost(p_h) + sum_l k_l y_l,   y >= 0
    with  1'(p_h - d_h) = 0 in each island                   [w_h lambda_h]
          lower_lh - y_l <= H_l (p_h - d_h) <= upper_lh + y_l   [w_h mu_lh]
    price = lambda_h - H'mu_h

w_h is an hour's length, y_l the MW added to a branch's ratings, normal and after an outage, and
k_l their cost. Reactances and angle limits stay as they are.

An hour in which no branch that can be reinforced binds has the same optimum for any y, so it keeps
its dispatch. The others enter the program, and a limit gets a row in the hours in which it is
broken. A quadratic cost is the maximum of its tangents, which join in the same way.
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
)
from gridtoll.case.case import Case, periods_of
from gridtoll.market.dispatch import Settings
from gridtoll.market.linear import solve_linear
from gridtoll.market.problem import Problem
from gridtoll.market.solve import Status
from gridtoll.network.dc import DcNetwork
from gridtoll.network.security import outage_rows
from gridtoll.support.arrays import Flags, Floats, Integers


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
        self._per_mw, self._parts = per_mw, []
        # The hours that can be dispatched with enough reinforcement.
        self.feasible = np.zeros(len(self._length), dtype=bool)
        for topology in whole.network.topologies(periods_of(case)):
            problem = whole.during(topology)
            secured, solution, _ = solve_linear(problem, self._outages, None)
            self._parts.append(Dispatched(topology.hours, secured, solution))
            solved = solution.status == Status.OPTIMAL
            if len(failed := np.flatnonzero(~solved)):
                unrated = _without_ratings(problem.select(failed), self._raisable)
                solved[failed] = (
                    solve_linear(unrated, self._outages, None)[1].status == Status.OPTIMAL
                )
            self.feasible[topology.hours] = solved

    def plan(self, wanted: Flags) -> Plan:
        """Over some of the feasible hours."""
        cost = np.full(len(wanted), np.nan)
        price = np.full((len(wanted), self._buses), np.nan)
        blocks, first = [], len(self._raisable)
        for part in self._parts:
            own, binding = wanted[part.hours], part.solution.binding
            cost[part.hours[own]] = part.solution.cost[own]
            price[part.hours[own]] = part.solution.lmp[own]
            is_open = part.solution.status != Status.OPTIMAL
            eased = np.isin(part.problem.limits.monitored[binding.item], self._raisable)
            is_open[binding.hour[eased]] = True
            if len(rows := np.flatnonzero(is_open & own)):
                blocks.append(HourBlock(part, rows, first, self._length, self._raisable))
                first += len(blocks[-1].cost)
        added, reinforcement_price = np.zeros(len(self._per_mw)), price * 0
        if blocks:
            values, duals = self._solve(blocks)
            raised = values[: len(self._raisable)]
            added[self._raisable] = np.where(raised > OVERLOAD_MW, raised, 0)
            for block in blocks:
                cost[block.hours] = block.dispatch_cost(values)
                price[block.hours], reinforcement_price[block.hours] = block.prices(duals, added)
        return Plan(added, cost * self._length, price, reinforcement_price)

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
                block.add_tangents(program, values)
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
