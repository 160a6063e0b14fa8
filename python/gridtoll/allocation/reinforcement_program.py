"""The columns and rows of the linear program that `reinforcement.py` states."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from gridtoll import _core
from gridtoll.errors import GridtollError, InputError
from gridtoll.market.problem import Problem
from gridtoll.market.solve import Solution
from gridtoll.network.dc import DcNetwork
from gridtoll.network.limits import Bounds, LimitKind, Limits
from gridtoll.network.security import Security
from gridtoll.solvers.highs import LinearProgram
from gridtoll.support.arrays import Flags, Floats, Integers, numbers, sum_by

OVERLOAD_MW = 1e-6
# Money per hour by which tangents may fall short of an offer's quadratic cost.
_TANGENT_GAP = 1e-7
_OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
}
_LIMITS_PER_ROUND = 10
# HiGHS needs some 100 bytes for an entry, and as much for a row or a column as for this many.
_ENTRIES_PER_ROW, _ENTRIES_PER_COLUMN = 15, 5
_MOST_ENTRIES = 40_000_000


@dataclass(frozen=True)
class Dispatched:
    """The hours of one topology, with the branches reinforced as far as some floor."""

    hours: Integers
    problem: Problem
    solution: Solution


class Program:
    """Numbers the rows, and keeps the program within memory."""

    def __init__(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        self._columns, self._entries, self.rows = len(cost), 0, 0
        self.reserve(_ENTRIES_PER_COLUMN * len(cost))
        self._highs = LinearProgram(cost, lower, upper, **_OPTIONS)

    def reserve(self, entries: int) -> None:
        self._entries += entries
        if self._entries > _MOST_ENTRIES:
            raise InputError(
                "long-run charges take all congested hours as one problem, and these are too many "
                "for this grid; give fewer, weighted by period_hours"
            )

    def add(self, column: Integers, value: Floats, lower: Floats, upper: Floats) -> Integers:
        """Rows with their columns and values side by side. Returns their numbers."""
        row, at = np.nonzero(value)
        matrix = coo_array((value[row, at], (row, column[row, at])), (len(lower), self._columns))
        if not self._highs.add_rows(matrix, lower, upper):
            raise InputError("a load or a limit is too large to solve for")
        self.rows += len(lower)
        return np.arange(self.rows - len(lower), self.rows)

    def solve(self) -> Floats:
        if failure := self._highs.solve():
            raise GridtollError(f"the plan of dispatch and reinforcement failed: {failure}")
        return self._highs.values()

    def duals(self) -> Floats:
        return self._highs.duals()[1]


@dataclass
class _LimitRows:
    """For each row of a limit: its number, hour and limit, and whether y eases it."""

    known: set[tuple[int, int, bool, bool]] = field(default_factory=set)
    parts: list[tuple[Integers, Integers, Integers, Flags]] = field(default_factory=list)


class HourBlock:
    """The columns and rows of some hours of one topology: MW by hour and offer, and then the
    quadratic part of the cost of those offers that have one."""

    def __init__(
        self, part: Dispatched, rows: Integers, first: int, length: Floats, raisable: Integers
    ) -> None:
        self.hours, self._problem = part.hours[rows], part.problem.select(rows)
        self._length, self._raisable = length[self.hours, np.newaxis], raisable
        self._offers, self._island = part.problem.offers, part.problem.grid.island()
        self._demand, lower, upper, self._price = map(
            np.array,
            zip(*(_core.read_hour(self._problem, hour) for hour in range(len(rows))), strict=True),
        )
        self._curved = np.flatnonzero(self._offers.slope)
        zero = np.zeros((len(rows), len(self._curved)))
        self.cost = (np.hstack([self._price, zero + 1]) * self._length).ravel()
        self.lower = np.hstack([lower, zero]).ravel()
        self.upper = np.hstack([upper, zero + np.inf]).ravel()
        columns = first + np.arange(len(self.cost)).reshape(len(rows), -1)
        self._mw, self._curve = np.hsplit(columns, [len(self._offers)])
        binding = part.solution.binding.where(np.isin(part.solution.binding.hour, rows))
        self._bound_before = replace(binding, hour=np.searchsorted(rows, binding.hour))
        self._output_before = part.solution.generation[rows][:, self._offers.item[self._curved]]
        self._limit_rows, self._balance_rows = _LimitRows(), list[Integers]()

    def start(self, program: Program) -> None:
        """Each island's balance, and the limits and tangents that held the dispatch."""
        for number in range(self._island.max() + 1):
            inside = self._island == number
            load, weights = self._demand[:, inside].sum(axis=1), self._offers.weigh(inside)
            weights = np.broadcast_to(weights, self._mw.shape)
            self._balance_rows.append(program.add(self._mw, weights, load, load))
        before = self._bound_before
        self._add_limits(program, before.hour, before.item, before.value > 0, is_angle=False)
        # Two tangents that meet under the dispatch keep an hour there unless y moves it.
        reach = np.sqrt(_TANGENT_GAP / self._offers.slope[self._curved])
        for side in (-reach, reach):
            self._add_tangents(program, self._output_before + side, ~np.isnan(self._output_before))

    def add_broken_limits(self, program: Program, values: Floats, outages: Integers | None) -> None:
        net, mw = -self._demand, values[self._mw]
        for bus, gain in zip(self._offers.bus.T, self._offers.gain.T, strict=True):
            net += sum_by(mw * gain, bus, net.shape[1])
        added = np.zeros(len(self._problem.limits.kind))
        added[self._raisable] = values[: len(self._raisable)]
        if outages is not None:
            self._screen(net, added, outages)
        limits, flow = self._problem.limits, self._flows(net)
        for is_angle in (False, True):
            every = np.arange(limits.branches if is_angle else len(limits))
            bounds = self._bounds(np.arange(len(net))[:, np.newaxis], every, is_angle=is_angle)
            own = flow[:, every]
            excess = np.maximum(own - bounds[..., 1], bounds[..., 0] - own)
            excess -= 0 if is_angle else added[limits.monitored]
            worst = np.argsort(-excess, axis=1, kind="stable")[:, :_LIMITS_PER_ROUND]
            hour, at = np.nonzero(np.take_along_axis(excess, worst, axis=1) > OVERLOAD_MW)
            limit = worst[hour, at]
            is_upper = own[hour, limit] > bounds[hour, limit, 1]
            self._add_limits(program, hour, limit, is_upper, is_angle=is_angle)

    def _screen(self, net: Floats, added: Floats, outages: Integers) -> None:
        """Gives the problem the limits after outages that these injections break."""
        network, limits = self._problem.network, self._problem.limits
        broken = Security.of(network, outages).overloads(
            network.limit_flows(net).T, raised_limits(self._problem, added).emergency
        )
        known = {limit[:2] for limit in limits.post_outage}
        if new := {limit[:2]: limit for limit, _ in broken if limit[:2] not in known}:
            self._problem = self._problem.after_outages(new.values())

    def _flows(self, injection: Floats) -> Floats:
        flow = np.empty((len(injection), len(self._problem.limits)))
        self._problem.grid.flows(np.ascontiguousarray(injection), flow)
        return flow

    def _factors(self, limits: Integers) -> Floats:
        factors = np.empty((len(limits), len(self._island)))
        self._problem.grid.ptdf(limits, [], factors)
        return factors

    def _bounds(self, hour: Integers, limit: Integers, *, is_angle: bool) -> Floats:
        limits = self._problem.limits
        if is_angle:
            bounds = angle_bounds(self._problem.network)[limit]
            return np.broadcast_to(bounds, (*np.broadcast_shapes(hour.shape, limit.shape), 2))
        # A link's bounds are those of its offers.
        return limits.bounds.lift(limits.kind[limits.monitored] == LimitKind.LINK).at(limit, hour)

    def _add_limits(
        self, program: Program, hour: Integers, limit: Integers, is_upper: Flags, *, is_angle: bool
    ) -> None:
        rows = zip(hour.tolist(), limit.tolist(), is_upper.tolist(), strict=True)
        keys = [(*row, is_angle) for row in rows]
        is_new = np.array([key not in self._limit_rows.known for key in keys], dtype=bool)
        if not is_new.any():
            return
        self._limit_rows.known.update(keys)
        hour, limit, is_upper = hour[is_new], limit[is_new], is_upper[is_new]
        program.reserve(len(hour) * (len(self._offers) + _ENTRIES_PER_ROW))
        distinct, which = np.unique(limit, return_inverse=True)
        weights = self._offers.weigh(self._factors(distinct))[which]
        room = self._bounds(hour, limit, is_angle=is_angle)
        room = room - self._flows(-self._demand)[hour, limit, np.newaxis]
        branch = self._problem.limits.monitored[limit]
        eased = np.isin(branch, self._raisable) & (not is_angle)
        numbers = program.add(
            np.column_stack([self._mw[hour], np.searchsorted(self._raisable, branch)]),
            np.column_stack([weights, np.where(is_upper, -1.0, 1.0) * eased]),
            np.where(is_upper, -np.inf, room[:, 0]),
            np.where(is_upper, room[:, 1], np.inf),
        )
        self._limit_rows.parts.append((numbers, hour, limit, eased))

    def add_missing_tangents(self, program: Program, values: Floats) -> None:
        mw = values[self._mw[:, self._curved]]
        cost = self._offers.slope[self._curved] * mw**2 / 2
        self._add_tangents(program, mw, cost - values[self._curve] > _TANGENT_GAP + 1e-11 * cost)

    def _add_tangents(self, program: Program, mw: Floats, where: Flags) -> None:
        """At p0, the part slope p^2 / 2 of a cost is at least slope (p0 p - p0^2 / 2)."""
        if count := int(where.sum()):
            rate = (self._offers.slope[self._curved] * mw)[where]
            program.reserve(_ENTRIES_PER_ROW * count)
            program.add(
                np.column_stack([self._curve[where], self._mw[:, self._curved][where]]),
                np.column_stack([np.ones(count), -rate]),
                -rate * mw[where] / 2,
                np.full(count, np.inf),
            )

    def dispatch_cost(self, values: Floats) -> Floats:
        mw = values[self._mw]
        return np.asarray((mw * (self._price + self._offers.slope * mw / 2)).sum(axis=1))

    def prices(self, duals: Floats, added: Floats) -> tuple[Floats, Floats]:
        """By hour and bus: the whole price, and the part that the branches reinforced make."""
        price = duals[np.array(self._balance_rows)].T[:, self._island]
        of_reinforced = np.zeros(price.shape)
        for row, hour, limit, eased in self._limit_rows.parts:
            is_raised = np.isin(self._problem.limits.monitored[limit], np.flatnonzero(added))
            distinct, which = np.unique(limit, return_inverse=True)
            factors = self._factors(distinct)
            for total, dual in (
                (price, duals[row]),
                (of_reinforced, duals[row] * eased * is_raised),
            ):
                by_limit = coo_array((dual, (hour, which)), (len(price), len(distinct)))
                total += np.asarray(by_limit @ factors)
        return price / self._length, of_reinforced / self._length


def angle_bounds(network: DcNetwork) -> Floats:
    """By branch, the flows at which its angle limits are reached."""
    table, angled = network.case.branches, np.isfinite(network.susceptance)
    angled &= network.susceptance != 0
    degrees = [numbers(table, "angle_min_deg", -np.inf), numbers(table, "angle_max_deg", np.inf)]
    across = (np.radians(degrees) - network.shift).T
    flow = np.sort(across * np.where(angled, network.susceptance, 1)[:, np.newaxis], axis=1)
    return np.where(angled[:, np.newaxis], flow, [-np.inf, np.inf])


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

    bounds, angles = raised(limits.bounds, limits.monitored), angle_bounds(problem.network)
    bounds.fixed[: len(angles)] = bounds.fixed[: len(angles)].clip(angles[:, :1], angles[:, 1:])
    return replace(limits, bounds=bounds, emergency=raised(limits.emergency, np.arange(own)))
