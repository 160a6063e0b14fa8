"""Hours that cannot be dispatched without reinforcement, as constraints of the master program.

Each brings its offers, at no cost, and its balances. A limit gets a row once it is broken.
"""

from __future__ import annotations

import numpy as np

from gridtoll import _core
from gridtoll.allocation.reinforcement.hours import Duals, RaisedHours
from gridtoll.allocation.reinforcement.program import Program
from gridtoll.network.limits import LimitKind
from gridtoll.support.arrays import Entries, Floats, Integers, sum_by

_OVERLOAD_MW = 1e-9
_LIMITS_PER_ROUND = 10


class FeasibleHour:
    """The program's first columns are y, one for each branch."""

    def __init__(self, program: Program, part: RaisedHours, hour: int) -> None:
        self._program, self._part, self._hour = program, part, hour
        self._demand, lower, upper, _ = _core.read_hour(part.problem, hour)
        self._mw = program.add_columns(np.zeros(len(lower)), lower, upper)
        island = part.problem.grid.island()
        inside = island == np.arange(island.max() + 1)[:, np.newaxis]
        weights, load = part.problem.offers.weigh(inside.astype(np.float64)), inside @ self._demand
        row, offer = np.nonzero(weights)
        self._balances = program.add_rows(row, self._mw[offer], weights[row, offer], load, load)
        # By limit, side (1 is the upper) and whether it is the angle's, the row and if y eases it.
        self._rows: dict[tuple[int, int, bool], tuple[int, bool]] = {}

    def add_broken_limits(self, values: Floats) -> bool:
        """Whether there were any."""
        problem, known = self._part.problem, len(self._rows)
        limits, every = problem.limits, np.arange(len(problem.limits))
        net = -self._demand
        for bus, gain in zip(problem.offers.bus.T, problem.offers.gain.T, strict=True):
            net = net + sum_by((values[self._mw] * gain)[np.newaxis], bus, len(net))[0]
        flow = self._flows(net)
        # A link's bounds are those of its offers.
        rated = limits.bounds.lift(limits.kind[limits.monitored] == LimitKind.LINK)
        is_raisable = self._part.is_raisable(every)
        added = np.where(is_raisable, values[np.where(is_raisable, limits.monitored, 0)], 0)
        for is_angle, bounds, more in (
            (False, rated.at(every, self._hour), added),
            (True, problem.network.angle_bounds, 0),
        ):
            own = flow[: len(bounds)]
            excess = np.maximum(own - bounds[:, 1], bounds[:, 0] - own) - more
            for limit in np.argsort(-excess, kind="stable")[:_LIMITS_PER_ROUND].tolist():
                key = limit, int(own[limit] > bounds[limit, 1]), is_angle
                if excess[limit] > _OVERLOAD_MW and key not in self._rows:
                    is_eased = bool(is_raisable[limit]) and not is_angle
                    row = self._add_limit(limit, key[1], bounds[limit, key[1]], is_eased=is_eased)
                    self._rows[key] = row, is_eased
        return len(self._rows) > known

    def _add_limit(self, limit: int, side: int, bound: float, *, is_eased: bool) -> int:
        problem = self._part.problem
        weights = problem.offers.weigh(self._part.factors(np.array([limit])))[0]
        column, room = self._mw, np.array([[-np.inf], [np.inf]])
        if is_eased:
            column = np.append(column, problem.limits.monitored[limit])
            weights = np.append(weights, -1 if side else 1)
        room[side] = bound - self._flows(-self._demand)[limit]
        return int(self._program.add_rows(np.zeros_like(column), column, weights, *room)[0])

    def _flows(self, injection: Floats) -> Floats:
        flow = np.empty((1, len(self._part.problem.limits)))
        self._part.problem.grid.flows(np.ascontiguousarray(injection[np.newaxis]), flow)
        return np.asarray(flow[0])

    def duals(self, row_duals: Floats, length: float) -> Duals:
        """What keeping the hour feasible adds to its prices."""
        energy = np.zeros((len(self._part.hours), len(self._balances)))
        energy[self._hour] = row_duals[self._balances] / length
        limit: Integers = np.array([key[0] for key in self._rows], dtype=np.int64)
        row, is_eased = np.array(list(self._rows.values()), dtype=np.int64).reshape(-1, 2).T
        shadow = Entries(np.full(len(limit), self._hour), limit, -row_duals[row] / length)
        return Duals(energy, shadow, is_eased.astype(bool))
