"""A case as the factorised DC network that every DC calculation shares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridtoll import _core
from gridtoll.case.arrays import Flags, Floats, Integers, allocate, numbers, texts
from gridtoll.case.case import Case, Memo, branch_ends, memo_of, require_case, rows_of
from gridtoll.case.clock import Clock
from gridtoll.case.demand import live_buses
from gridtoll.case.outages import outage_sets
from gridtoll.errors import InputError, raise_if_any, require_choice

Susceptance = Literal["reactance_tap", "reactance", "series"]
BASE_MVA = 100.0
RATINGS = ("rating_mw", "rating_from_mw", "rating_to_mw", "emergency_rating_mw")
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
    min_flow: Floats
    max_flow: Floats
    memo: Memo = field(default_factory=Memo)
    model: Susceptance = "reactance_tap"

    @classmethod
    def of(cls, case: Case, susceptance: Susceptance) -> DcNetwork:
        require_case(case)
        require_choice("susceptance", susceptance, ("reactance_tap", "reactance", "series"))
        branches, (from_bus, to_bus) = rows_of(case, "branches"), branch_ends(case)
        energised = live_buses(case)
        live = branches.in_service() & energised[from_bus] & energised[to_bus]
        per_radian = _susceptance(case, susceptance, live)
        shift = np.radians(numbers(case.branches, "shift_deg", 0))
        return cls(
            case,
            from_bus,
            to_bus,
            per_radian,
            shift,
            *_flow_limits(case, per_radian, shift),
            memo_of(case).setdefault(susceptance, Memo()),
            susceptance,
        )

    def without(self, branches: Integers) -> DcNetwork:
        live = ~np.isin(np.arange(len(self.from_bus)), branches)
        return replace(
            self,
            susceptance=np.where(live, self.susceptance, 0.0),
            min_flow=np.where(live, self.min_flow, -np.inf),
            max_flow=np.where(live, self.max_flow, np.inf),
            memo=Memo(),
        )

    def stages(self, clock: Clock) -> list[Stage]:
        """The network in each of the states that the case's outages put it in."""
        return [Stage(self, hours, out) for hours, out in outage_sets(self.case, clock)]

    def factorise(self) -> _core.Grid:
        if "grid" not in self.memo:
            self.memo["grid"] = self._factorise()
        grid: _core.Grid = self.memo["grid"]
        return grid

    def _factorise(self) -> _core.Grid:
        parameters = np.column_stack([self.susceptance, self.shift, self.min_flow, self.max_flow])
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
        flow = allocate(len(injection), len(self.from_bus), "the flows", "study fewer hours")
        self.factorise().flows(np.ascontiguousarray(injection), flow)
        return flow

    def emergency_limits(self) -> Floats:
        """By branch, the lowest and the highest flow after an outage."""
        emergency = numbers(self.case.branches, "emergency_rating_mw")
        most, back = np.where(
            self.susceptance != 0,
            np.where(np.isnan(emergency), end_ratings(self.case), emergency),
            np.inf,
        )
        return np.column_stack([-back, most])

    def limit(self, branch: Integers, direction: Floats) -> Floats:
        """The flow at which each branch binds in a direction, or NaN if it never does."""
        limit = np.where(direction > 0, self.max_flow[branch], self.min_flow[branch])
        return np.where(np.isfinite(limit), limit, np.nan)


@dataclass(frozen=True)
class Stage:
    """The hours in which the same branches are out."""

    whole: DcNetwork
    hours: Integers
    out: Integers

    @property
    def network(self) -> DcNetwork:
        return self.whole.without(self.out) if len(self.out) else self.whole

    def rows_of(self, matrix: Floats) -> Floats:
        return matrix if len(self.hours) == len(matrix) else matrix[self.hours]


def by_stage(stages: list[Stage], compute: Callable[[Stage], Floats]) -> Floats:
    """Puts together the rows that each stage computes."""
    first = compute(stages[0])
    if len(stages) == 1:
        return first
    whole = np.empty((sum(len(stage.hours) for stage in stages), *first.shape[1:]))
    whole[stages[0].hours] = first
    for stage in stages[1:]:
        whole[stage.hours] = compute(stage)
    return whole


def staged_flows(stages: list[Stage], injection: Floats) -> Floats:
    return by_stage(stages, lambda stage: stage.network.flows(stage.rows_of(injection)))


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


def end_ratings(case: Case) -> Floats:
    """The most that may enter each branch at its from end, and at its to end."""
    both = numbers(case.branches, "rating_mw", np.inf)
    ends = np.array([numbers(case.branches, f"rating_{end}_mw") for end in ("from", "to")])
    return np.where(np.isnan(ends), both, ends)


def _flow_limits(case: Case, susceptance: Floats, shift: Floats) -> tuple[Floats, Floats]:
    """Ratings, tightened by the flows at which the angle limits are reached."""
    most, back = np.where(susceptance != 0, end_ratings(case), np.inf)
    least = -back
    angled = np.isfinite(susceptance) & (susceptance != 0)
    at_limits = [
        susceptance[angled] * (np.radians(numbers(case.branches, column, default)) - shift)[angled]
        for column, default in (("angle_min_deg", -np.inf), ("angle_max_deg", np.inf))
    ]
    least[angled] = np.maximum(least[angled], np.minimum(*at_limits))
    most[angled] = np.minimum(most[angled], np.maximum(*at_limits))
    message = "no flow within the rating keeps the angle within its limits"
    raise_if_any(rows_of(case, "branches").problems(least > most, "angle_min_deg", message))
    return least, most


def slack_preference(case: Case) -> Integers:
    """Buses marked as slack, then the lowest id, so that the order of rows plays no part."""
    ids = np.array(texts(case.buses, "bus"))
    digits = np.where(np.strings.isdigit(ids), np.strings.str_len(ids), np.iinfo(np.int64).max)
    unmarked = np.array(texts(case.buses, "type")) != "slack"
    return np.lexsort((ids, digits, unmarked)).astype(np.int64)
