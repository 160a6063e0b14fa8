"""A case as the factorised DC network that every DC calculation shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from gridtoll import _core
from gridtoll.case.case import (
    Case,
    Memo,
    branch_ends,
    memo_of,
    once_per_case,
    require_case,
    rows_of,
)
from gridtoll.case.demand import live_branches, live_buses
from gridtoll.case.outages import outage_sets
from gridtoll.errors import InputError, raise_if_any, require_choice
from gridtoll.network.limits import Limits
from gridtoll.network.ratings import case_limits, flows_at_angle_limits
from gridtoll.support.arrays import Flags, Floats, Integers, allocate, numbers, texts
from gridtoll.tables.clock import Clock

Susceptance = Literal["reactance_tap", "reactance", "series"]
BASE_MVA = 100.0
# A reactance below this, in per unit, is zero: a solve would lose more than it would gain.
_ZERO_REACTANCE = 1e-9


@dataclass(frozen=True)
class DcNetwork:
    """Arrays by branch, in the case's order. It pickles; the factorisation is made on demand."""

    case: Case
    from_bus: Integers
    to_bus: Integers
    susceptance: Floats
    shift: Floats
    memo: Memo = field(default_factory=Memo)
    model: Susceptance = "reactance_tap"

    @classmethod
    def of(cls, case: Case, susceptance: Susceptance) -> DcNetwork:
        require_case(case)
        require_choice("susceptance", susceptance, ("reactance_tap", "reactance", "series"))
        from_bus, to_bus = branch_ends(case)
        per_radian = _susceptance(case, susceptance, live_branches(case))
        shift = np.radians(numbers(case.branches, "shift_deg", 0))
        return cls(
            case,
            from_bus,
            to_bus,
            per_radian,
            shift,
            memo_of(case).setdefault(susceptance, Memo()),
            susceptance,
        )

    def without(self, branches: Integers) -> DcNetwork:
        live = ~np.isin(np.arange(len(self.from_bus)), branches)
        return replace(
            self,
            susceptance=np.where(live, self.susceptance, 0.0),
            memo=Memo(),
        )

    def standby_susceptance(self) -> Floats:
        """By branch, the susceptance that it would have if the case has it out of service."""
        energised = live_buses(self.case)
        can_close = (self.from_bus != self.to_bus) & ~np.isnan(numbers(self.case.branches, "x"))
        can_close &= energised[self.from_bus] & energised[self.to_bus]
        return _susceptance(self.case, self.model, can_close & ~live_branches(self.case))

    def switching(self, branches: Integers) -> DcNetwork:
        """With some branches out of service that were in, or in service that were out."""
        if len(branches) == 0:
            return self
        susceptance = self.susceptance.copy()
        susceptance[branches] = self.standby_susceptance()[branches]
        return replace(self, susceptance=susceptance, memo=Memo())

    def topologies(self, clock: Clock) -> list[Topology]:
        """The network in each of the states that the case's outages put it in."""
        return [Topology(self, hours, out) for hours, out in outage_sets(self.case, clock)]

    def factorise(self) -> _core.Grid:
        if "grid" not in self.memo:
            self.memo["grid"] = self._factorise()
        grid: _core.Grid = self.memo["grid"]
        return grid

    def _factorise(self) -> _core.Grid:
        parameters = np.column_stack([self.susceptance, self.shift])
        try:
            return _core.Grid(self.from_bus, self.to_bus, parameters, slack_preference(self.case))
        except _core.NetworkError as error:
            kind, index = error.args
        table, column, message = {
            "singular": (
                "buses",
                "bus",
                "positive and negative reactances cancel here, so the flows have no solution",
            ),
            "shifted_loop": (
                "branches",
                "shift_deg",
                "closes a loop of zero reactance whose phase shifts do not cancel",
            ),
        }[kind]
        rows = rows_of(self.case, table)
        raise InputError(rows.problems(np.arange(rows.table.num_rows) == index, column, message))

    def flows(self, injection: Floats) -> Floats:
        """MW at the from ends, hours by branches, with each slack taking up the imbalance."""
        return _flows(self.factorise(), injection, len(self.from_bus))

    @cached_property
    def limits(self) -> Limits:
        """The case's own limits, in the case's hours."""
        return case_limits(self.case, self.susceptance, self.shift)

    @cached_property
    def angle_bounds(self) -> Floats:
        return flows_at_angle_limits(self.case, self.susceptance, self.shift)

    def monitoring(self, limits: Limits | None = None) -> _core.Grid:
        """The grid whose flows and shift factors have a row for each limit."""
        limits = self.limits if limits is None else limits
        if len(limits) == len(self.from_bus):
            return self.factorise()
        sums = [limits.terms(limit) for limit in range(len(self.from_bus), len(limits))]
        if limits.post_outage:
            return self.factorise().with_limits(sums)
        if "monitoring" not in self.memo:
            self.memo["monitoring"] = self.factorise().with_limits(sums)
        grid: _core.Grid = self.memo["monitoring"]
        return grid

    def limit_flows(self, injection: Floats) -> Floats:
        """`flows`, with a column for each of the case's limits. Those of links are zero."""
        return _flows(self.monitoring(), injection, len(self.limits))


def _flows(grid: _core.Grid, injection: Floats, columns: int) -> Floats:
    flow = allocate(len(injection), columns, "the flows", "study fewer hours")
    grid.flows(np.ascontiguousarray(injection), flow)
    return flow


@dataclass(frozen=True)
class Topology:
    """The hours, not always consecutive, in which the same branches are out."""

    whole: DcNetwork
    hours: Integers
    out: Integers

    @property
    def network(self) -> DcNetwork:
        return self.whole.without(self.out) if len(self.out) else self.whole

    def rows_of(self, matrix: Floats) -> Floats:
        return matrix if len(self.hours) == len(matrix) else matrix[self.hours]


def by_topology(topologies: list[Topology], compute: Callable[[Topology], Floats]) -> Floats:
    """Puts together the rows that each topology computes."""
    first = compute(topologies[0])
    if len(topologies) == 1:
        return first
    whole = np.empty((sum(len(topology.hours) for topology in topologies), *first.shape[1:]))
    whole[topologies[0].hours] = first
    for topology in topologies[1:]:
        whole[topology.hours] = compute(topology)
    return whole


def topology_flows(topologies: list[Topology], injection: Floats) -> Floats:
    return by_topology(
        topologies, lambda topology: topology.network.flows(topology.rows_of(injection))
    )


def _susceptance(case: Case, model: Susceptance, live: Flags) -> Floats:
    """MW per radian: zero out of service, and infinite without reactance."""
    branches = rows_of(case, "branches")
    raise_if_any(branches.lacking("x", live, "a DC model needs a reactance"))
    x = numbers(case.branches, "x")
    tied = np.abs(x) < _ZERO_REACTANCE
    x = np.where(tied, 1.0, x)
    if model == "reactance_tap":
        tap = numbers(case.branches, "tap", 1)
        x = x * np.where(tap == 0, 1.0, tap)
    elif model == "series":
        x = x + numbers(case.branches, "r", 0) ** 2 / x
    return np.where(live, np.where(tied, np.inf, BASE_MVA / x), 0.0)


@once_per_case
def slack_preference(case: Case) -> Integers:
    """Buses marked as slack, then the lowest id, so that the order of rows plays no part."""
    ids = np.array(texts(case.buses, "bus"))
    digits = np.where(np.strings.isdigit(ids), np.strings.str_len(ids), np.iinfo(np.int64).max)
    unmarked = np.array(texts(case.buses, "type")) != "slack"
    return np.lexsort((ids, digits, unmarked)).astype(np.int64)
