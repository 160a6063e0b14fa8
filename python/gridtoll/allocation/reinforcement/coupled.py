"""The least cost of dispatch and reinforcement, where stores, budgets or ramps couple the hours.

The problem is that of `planner`, with the couplings. Its hours cannot be priced one by one, so it
is solved whole. Each y_l is one more column of every period, which keeps the program banded, and
each bound that it eases is one more coupling, which joins when it is needed:

    y_lt = y_l(t-1),    H_l (p_t - d_t) - y_lt <= upper_lt,    H_l (p_t - d_t) + y_lt >= lower_lt
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from gridtoll.allocation.reinforcement.hours import raised_limits, shift_factors, without_ratings
from gridtoll.allocation.reinforcement.planner import NO_OPTIMUM, Plan
from gridtoll.case.case import Case
from gridtoll.errors import GridtollError, InputError
from gridtoll.market.coupled.program import Answer, Columns, Couplings, Program
from gridtoll.market.coupled.roll import Rolling
from gridtoll.market.coupled.solve import solve_program
from gridtoll.market.problem import Problem
from gridtoll.market.secure import new_limits
from gridtoll.market.settings import Settings
from gridtoll.market.solve import Status
from gridtoll.network.limits import LimitKind
from gridtoll.support.arrays import Flags, Floats, Integers

_NEAR_RATING = 0.9
_NOTHING_MW = 1e-6
# Columns need finite bounds, and no grid carries this much.
_MOST_ADDED_MW = 1e6


class CoupledPlanner:
    """A `Planner` whose hours are feasible all together, or not at all."""

    def __init__(self, case: Case, settings: Settings, per_mw: Floats) -> None:
        rolling = Rolling(case, settings)
        if len(rolling.windows) > 1:
            raise InputError(
                "long-run charges plan all of the coupled hours as one problem, so they need a "
                "market without window_hours"
            )
        span = next(rolling.spans(rolling.windows[0], rolling.start))
        _, self._networks, self._built = rolling.program(span)
        self._per_mw, self._places = per_mw, np.argsort(span.rows)
        columns, buses = self._built.columns, case.buses.num_rows
        ends = np.repeat(np.arange(len(columns.slope)), 2), columns.bus.ravel()
        self._gain = csr_array((columns.gain.ravel(), ends), (len(columns.slope), buses))
        # A row for each bound that may be eased: period, limit, side (1 for upper) and branch.
        self._eased = np.empty((0, 4), dtype=np.int64)
        self._plan = self._solve()
        self.feasible = ~np.isnan(self._plan.cost)

    def plan(self, wanted: Flags, near: Plan | None = None) -> Plan:
        return self._plan

    def _solve(self) -> Plan:
        added, values = np.zeros(len(self._per_mw)), self._built.guess
        while True:
            branches, width = np.unique(self._eased[:, 3]), values.shape[1]
            found = solve_program(self._program(branches, values))
            if not isinstance(found, Answer):
                if found != Status.INFEASIBLE:
                    raise GridtollError(NO_OPTIMUM)
                unknown = np.full(self._built.demand.shape, np.nan)
                return Plan(0 * added, unknown[:, 0], unknown, unknown)
            values, added[branches] = found.values[:, :width], found.values[0, width:]
            if not self._tighten(values, added):
                return self._read(found, values, added * (added > _NOTHING_MW))

    def _topologies(self) -> Iterator[tuple[Problem, Integers]]:
        for number, problem in enumerate(self._networks.problems):
            yield problem, np.flatnonzero(self._networks.topology == number)

    def _tighten(self, values: Floats, added: Floats) -> bool:
        """Whether some values break a limit not yet in. If so, all that they come near join."""
        injection, is_broken = np.nan_to_num(values @ self._gain - self._built.demand), False
        near = [self._eased]
        for number, (problem, periods) in enumerate(self._topologies()):
            if security := self._networks.security[number]:
                raised = replace(problem, limits=raised_limits(problem, added))
                if new := new_limits(raised, security, periods, injection.__getitem__):
                    self._networks.problems[number] = problem = problem.after_outages(new)
                    is_broken = True
            limits = problem.limits
            own = np.flatnonzero(np.isin(limits.monitored, np.flatnonzero(self._per_mw < np.inf)))
            flow, branch = np.empty((len(periods), len(limits))), limits.monitored[own]
            problem.grid.flows(np.ascontiguousarray(injection[periods]), flow)
            reach = flow[:, own, np.newaxis] * [-1, 1]
            room = limits.bounds.at(own, periods[:, np.newaxis]) * [-1, 1] + added[branch, None]
            period, limit, side, _ = self._eased[np.isin(self._eased[:, 0], periods)].T
            room[np.searchsorted(periods, period), np.searchsorted(own, limit), side] = np.inf
            is_broken |= bool((reach > room + _NOTHING_MW).any())
            period, limit, side = np.nonzero(reach > np.minimum(room, _NEAR_RATING * room))
            near.append(np.column_stack([periods[period], own[limit], side, branch[limit]]))
        if is_broken:
            self._eased = np.vstack(near)
        return is_broken

    def _program(self, branches: Integers, guess: Floats) -> Program:
        """With a column for the y of each of the `branches`."""
        problems = self._networks.problems
        fixed = (without_ratings(problem, self._per_mw < np.inf) for problem in problems)
        return replace(
            self._built,
            grids=[problem.grid for problem in problems],
            bounds=[one.bounds.lift(one.kind[one.monitored] == LimitKind.LINK) for one in fixed],
            columns=_with_reinforcements(self._built, self._per_mw[branches]),
            couplings=self._couplings(branches),
            guess=np.pad(guess, ((0, 0), (0, len(branches)))),
        )

    def _couplings(self, branches: Integers) -> Couplings:
        """The eased bounds, then the equations that keep each y the same, then the case's own."""
        own, width = self._built.couplings, len(self._built.columns.slope)
        periods = self._built.periods
        place = np.arange(periods * (width + len(branches))).reshape(periods, -1)
        # Its rows stand for single columns of the program.
        unit: Any = eye_array(place.size, format="csr")
        (period, _, side, branch), (terms, bounds) = self._eased.T, self._eased_rows()
        at, column = np.nonzero(terms)
        shape = len(period), place.size
        flows = csr_array((terms[at, column], (at, place[period[at], column])), shape)
        added = unit[place[period, width + np.searchsorted(branches, branch)]]
        eased = flows + added.multiply((1.0 - 2 * side)[:, np.newaxis])
        same = unit[place[1:, width:].ravel()] - unit[place[:-1, width:].ravel()]
        zeros, widened = np.zeros(same.shape[0]), own.matrix @ unit[place[:, :width].ravel()]
        return Couplings(
            vstack([eased, same, widened], "csr").sorted_indices(),
            np.r_[np.where(side == 0, bounds, -np.inf), zeros, own.lower],
            np.r_[np.where(side == 1, bounds, np.inf), zeros, own.upper],
            levels=0,
        )

    def _eased_rows(self) -> tuple[Floats, Floats]:
        """By eased bound: the flow per unit of each of its period's columns, and its own bound."""
        terms, bounds = (
            np.empty((len(self._eased), self._gain.shape[0])),
            np.empty(len(self._eased)),
        )
        for problem, periods in self._topologies():
            rows = np.flatnonzero(np.isin(self._eased[:, 0], periods))
            period, limit, side, _ = self._eased[rows].T
            distinct, which = np.unique(limit, return_inverse=True)
            factors = shift_factors(problem, distinct)
            terms[rows] = np.asarray(self._gain @ factors.T).T[which]
            fixed = (
                problem.grid.idle_flow()[limit] - (self._built.demand @ factors.T)[period, which]
            )
            bounds[rows] = problem.bounds.at(limit, period)[np.arange(len(rows)), side] - fixed
        return terms, bounds

    def _read(self, found: Answer, values: Floats, added: Floats) -> Plan:
        built, (period, limit, _, branch) = self._built, self._eased.T
        shadow = -found.duals[: len(period)] / built.length_h[period]
        prices = np.array([found.lmp, np.zeros(found.lmp.shape)])
        for problem, periods in self._topologies():
            own = np.isin(period, periods)
            distinct, which = np.unique(limit[own], return_inverse=True)
            factors, shape = shift_factors(problem, distinct), (built.periods, len(distinct))
            for price, part in zip(prices, (shadow, shadow * (added[branch] > 0)), strict=True):
                price[periods] -= (
                    csr_array((part[own], (period[own], which)), shape)[periods] @ factors
                )
        cost = (values * (built.columns.price + built.columns.slope * values / 2)).sum(axis=1)
        return Plan(added, (cost * built.length_h)[self._places], *prices[:, self._places])


def _with_reinforcements(program: Program, per_mw: Floats) -> Columns:
    """The columns, and after them those of y, which inject nothing."""
    count, width = len(per_mw), len(program.columns.slope)
    by_period = ("lower", "upper", "price")
    columns = replace(
        program.columns,
        **{
            name: np.insert(own, [width] * count, 0, axis=int(name in by_period))
            for name, own in vars(program.columns).items()
        },
    )
    columns.upper[:, width:] = _MOST_ADDED_MW
    columns.price[:, width:] = per_mw / program.length_h.sum()
    return columns
