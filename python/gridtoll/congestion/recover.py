"""Which branches were congested, and at what shadow price, from nodal prices alone."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from gridtoll import _core
from gridtoll.case.arrays import Floats, Integers, OnProgress, TableLike, allocate, nullable, texts
from gridtoll.case.case import Case, durations_for
from gridtoll.case.clock import Clock
from gridtoll.case.hourly import Hourly, as_hourly, clock_of
from gridtoll.congestion.evidence import Evidence
from gridtoll.errors import InputError, require_choice
from gridtoll.network.binding import Binding, Corridors
from gridtoll.network.dc import DcNetwork, Susceptance
from gridtoll.network.factors import find

Method = Literal["sparse", "least_squares", "screened"]
METHODS = ("sparse", "least_squares", "screened")
# An hour with less of its spread explained is reported as unexplained.
_WELL_EXPLAINED = 0.9
# Least squares gives every branch a value; below this share of the hour's largest it is zero.
_ROUNDING_ERROR = 1e-9


def recover_shadow_prices(
    case: Case,
    prices: TableLike,
    *,
    method: Method = "sparse",
    tolerance: float | None = None,
    screen: Literal["hour", "period"] = "hour",
    exclude: Iterable[str | int] = (),
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> Recovery:
    """Finds shadow prices that explain the differences between nodal prices, hour by hour.

    `prices` is an hourly table with a column per bus; NaN is a missing price. `sparse` takes the
    fewest branches that explain the prices, and `least_squares` the solution of least norm.
    `screened` is `least_squares` without the branches whose end prices differ by no more than
    `tolerance` (0 by default), in that hour or, with `screen="period"`, in every hour. Branches
    in `exclude` never bind.
    """
    require_choice("method", method, METHODS)
    require_choice("screen", screen, ("hour", "period"))
    if method != "screened" and (tolerance is not None or screen != "hour"):
        raise InputError("tolerance and screen belong to the method 'screened'")
    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"tolerance must be zero or more; got {tolerance!r}")
    network = DcNetwork.of(case, susceptance)
    if case.branches.num_rows == 0:
        raise InputError("the case has no branches, so none can be congested")
    hourly, origin = as_hourly(prices, "prices")
    excluded = np.zeros(case.branches.num_rows, dtype=bool)
    excluded[find(case, "branch", exclude)] = True
    evidence = Evidence.of(network, hourly, origin, excluded)

    if method == "sparse":
        columns = _core.sparse(evidence, on_progress)
        explained, noise = columns.pop("explained"), columns.pop("noise")
        return Recovery(network, clock_of(hourly), method, explained, noise, _Entries(**columns))
    values = allocate(len(hourly), len(excluded), "the shadow prices", "use the method 'sparse'")
    tolerance = (tolerance or 0.0) if method == "screened" else None
    explained = _core.least_squares(evidence, tolerance, screen == "period", values, on_progress)
    return Recovery(
        network, clock_of(hourly), method, explained, np.full(len(hourly), np.nan), values
    )


@dataclass(frozen=True)
class _Entries:
    """By hour and binding branch. `group` indexes `groups`, or is -1."""

    hour: Integers
    branch: Integers
    shadow_price: Floats
    standard_error: Floats
    group: Integers
    groups: list[list[int]]

    @classmethod
    def of_matrix(cls, values: Floats, network: DcNetwork) -> _Entries:
        """Least squares shares a value among all look-alikes; parallel ones are named."""
        size = np.abs(values)
        hour, branch = np.nonzero(
            size > _ROUNDING_ERROR * np.maximum(size.max(axis=1, keepdims=True), 1)
        )
        corridor = Corridors.of(network).of_branch
        members: dict[int, list[int]] = {}
        for index in np.flatnonzero(network.susceptance).tolist():
            members.setdefault(corridor[index], []).append(index)
        groups = [group for group in members.values() if len(group) > 1]
        number = np.full(len(corridor), -1)
        for index, group in enumerate(groups):
            number[group] = index
        return cls(
            hour, branch, values[hour, branch], np.full(len(hour), np.nan), number[branch], groups
        )


class Recovery:
    """The result of `recover_shadow_prices`."""

    def __init__(
        self,
        network: DcNetwork,
        clock: Clock,
        method: str,
        explained: Floats,
        noise: Floats,
        found: _Entries | Floats,
    ) -> None:
        self._network, self._clock, self._method = network, clock, method
        self._explained, self._noise, self._found = explained, noise, found

    @cached_property
    def _entries(self) -> _Entries:
        return (
            self._found
            if isinstance(self._found, _Entries)
            else _Entries.of_matrix(self._found, self._network)
        )

    @cached_property
    def _binding(self) -> Binding:
        entries, durations = self._entries, durations_for(self._network.case, self._clock)
        solved = ~np.isnan(self._explained)
        return Binding(
            self._network,
            self._clock,
            durations,
            solved,
            entries.hour,
            entries.branch,
            entries.shadow_price,
        )

    @cached_property
    def shadow_price(self) -> Hourly:
        """Per MWh, with a column per branch; positive from the from bus to the to bus."""
        if isinstance(self._found, _Entries):
            return self._binding.to_hourly()
        return Hourly(self._found, texts(self._network.case.branches, "branch"), self._clock)

    @cached_property
    def binding(self) -> pa.Table:
        """A row per hour and binding branch: shadow_price, rent, standard_error, group."""
        entries = self._entries
        return self._binding.to_table(
            standard_error=nullable(entries.standard_error),
            group=pa.array(entries.group, mask=entries.group < 0),
        )

    @cached_property
    def groups(self) -> pa.Table:
        """A row per group and branch: the branches that the prices cannot tell apart."""
        groups = self._entries.groups
        members = np.array([branch for group in groups for branch in group], dtype=np.int64)
        return pa.table(
            {
                "group": np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
                "branch": self._network.case.branches["branch"].take(members),
            }
        )

    @cached_property
    def hours(self) -> pa.Table:
        """A row per hour: status, explained, binding (how many branches), noise."""
        status = np.where(self._explained >= _WELL_EXPLAINED, "ok", "unexplained")
        return pa.table(
            {
                self._clock.column: self._clock.to_arrow(),
                "status": pa.array(np.where(np.isnan(self._explained), "no_prices", status)),
                "explained": nullable(self._explained),
                "binding": np.bincount(self._entries.hour, minlength=len(self._clock)),
                "noise": nullable(self._noise),
            }
        )

    @cached_property
    def branches(self) -> pa.Table:
        """A row per branch: hours, forward_hours, mean_shadow_price, rent."""
        return self._binding.by_branch()

    @cached_property
    def corridors(self) -> pa.Table:
        """The same for the congested corridors, the largest rent first."""
        return self._binding.by_corridor()

    def __repr__(self) -> str:
        return (
            f"<Recovery by {self._method} on {self._network.case.name}: {len(self._clock):,} hours>"
        )
