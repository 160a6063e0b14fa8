"""A case's hourly load, availability and costs, without spelling out every hour."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtoll.case.case import (
    Case,
    branch_ends,
    hourly_columns,
    hourly_of,
    once_per_case,
    origin_of,
    periods_of,
    rows_of,
)
from gridtoll.case.hourly import Hourly
from gridtoll.case.periods import Periods
from gridtoll.case.schemas import MARGINAL_COST
from gridtoll.errors import InputError, warn
from gridtoll.support.arrays import Complexes, Flags, Floats, Integers, numbers, texts
from gridtoll.tables.names import positions


@dataclass(frozen=True)
class Series:
    """A value per item. Those in `varying` take theirs from `hourly`, hours by varying items."""

    base: Floats
    varying: Integers
    hourly: Floats

    @classmethod
    def of(
        cls, base: Floats, table: Hourly | None, ids: list[str], live: Flags, hours: int
    ) -> Series:
        """Items that are not `live` are zero."""
        varying = positions([] if table is None else table.ids, ids)
        values = np.empty((hours, 0)) if table is None else np.asarray(table)
        if not live[varying].all():
            varying, values = varying[live[varying]], values[:, live[varying]]
        return cls(np.where(live, base, 0.0), varying, np.ascontiguousarray(values))

    def select(self, hours: Integers | slice) -> Series:
        return replace(self, hourly=self.hourly[hours])

    def matrix(self, items: Integers) -> Floats:
        """Hours by some items."""
        column = np.full(len(self.base), -1)
        column[self.varying] = np.arange(len(self.varying))
        values, varies = np.tile(self.base[items], (len(self.hourly), 1)), column[items] >= 0
        values[:, varies] = self.hourly[:, column[items[varies]]]
        return values


@dataclass(frozen=True)
class Demand:
    """Each bus's load, times its area's profile unless it has hours of its own, plus its shunt."""

    load: Series
    area: Integers
    profile: Floats
    shunt: Floats

    @classmethod
    def of(cls, case: Case) -> Demand:
        hours, live = len(periods_of(case)), live_buses(case)
        load = Series.of(
            numbers(case.buses, "load_mw", 0), case.load_mw, texts(case.buses, "bus"), live, hours
        )
        # The first column serves the buses that follow no profile.
        profile, area = np.ones((hours, 1)), np.zeros(len(live), dtype=np.int64)
        if case.load_profile is not None:
            profile = np.hstack([profile, np.asarray(case.load_profile)])
            column = {name: at for at, name in enumerate(case.load_profile.ids, start=1)}
            areas = texts(case.buses, "area")
            area[:] = [column.get(name, 0) for name in areas] if any(areas) else min(len(column), 1)
        return cls(
            load, area, np.ascontiguousarray(profile), numbers(case.buses, "shunt_mw", 0) * live
        )

    def select(self, hours: Integers | slice) -> Demand:
        return replace(self, load=self.load.select(hours), profile=self.profile[hours])

    def matrix(self, buses: Integers | None = None) -> Floats:
        """MW, hours by all buses or by some, in order."""
        buses = np.arange(len(self.area)) if buses is None else buses
        demand = np.take(self.profile, self.area[buses], axis=1)
        demand *= self.load.base[buses]
        wanted = np.isin(self.load.varying, buses)
        demand[:, np.searchsorted(buses, self.load.varying[wanted])] = self.load.hourly[:, wanted]
        if self.shunt.any():
            demand += self.shunt[buses]
        return demand

    def ever(self, sign: int) -> Flags:
        """The buses whose demand may have this sign in some hour."""
        possible = (sign * self.load.base > 0) | (sign * self.shunt > 0)
        possible[self.load.varying] |= (sign * self.load.hourly > 0).any(axis=0)
        return possible


def complex_load(case: Case, demand: Demand, hours: Integers | slice) -> Complexes:
    """MVA without shunts, hours by buses, for a `demand` that has just these hours.

    A bus keeps its ratio of MVAr to MW unless it has a power factor, which leads if negative.
    """
    active = replace(demand, shunt=np.zeros_like(demand.shunt)).matrix()
    load = np.empty(active.shape, dtype=np.complex128)
    load.real = active
    mw = demand.load.base
    mvar = numbers(case.buses, "load_mvar", 0) * live_buses(case)
    np.multiply(active, mvar / np.where(mw, mw, np.inf), out=load.imag)
    alone = np.flatnonzero((mw == 0) & (mvar != 0))
    load.imag[:, alone] = demand.profile[:, demand.area[alone]] * mvar[alone]
    if case.power_factor is not None:
        buses = positions(case.power_factor.ids, texts(case.buses, "bus"))
        load.imag[:, buses] = active[:, buses] * reactive_ratio(
            np.asarray(case.power_factor)[hours]
        )
    return load


def reactive_ratio(power_factor: Floats) -> Floats:
    if not power_factor.all():
        raise InputError("a power factor is zero, which gives no ratio of MVAr to MW")
    return np.asarray(np.sqrt(1 - power_factor**2) / power_factor)


@once_per_case
def live_buses(case: Case) -> Flags:
    return np.array([kind != "isolated" for kind in texts(case.buses, "type")], dtype=bool)


@once_per_case
def live_branches(case: Case) -> Flags:
    """In service, and between two different buses that are energised."""
    (from_bus, to_bus), energised = branch_ends(case), live_buses(case)
    joins = energised[from_bus] & energised[to_bus] & (from_bus != to_bus)
    return np.asarray(rows_of(case, "branches").in_service() & joins)


@once_per_case
def generator_buses(case: Case) -> Integers:
    return rows_of(case, "generators").lookup("bus", rows_of(case, "buses"))


@once_per_case
def live_generators(case: Case) -> Flags:
    return rows_of(case, "generators").in_service() & live_buses(case)[generator_buses(case)]


@once_per_case
def storage_buses(case: Case) -> Integers:
    if case.storage.num_rows == 0:
        return np.arange(0)
    return rows_of(case, "storage").lookup("bus", rows_of(case, "buses"))


@once_per_case
def live_stores(case: Case) -> Flags:
    return rows_of(case, "storage").in_service() & live_buses(case)[storage_buses(case)]


def is_coupled(case: Case) -> bool:
    """Whether a store, a budget or a ramp limit ties the case's hours together."""
    ramps = np.fmin(*(numbers(case.generators, f"ramp_{way}_mw") for way in ("up", "down")))
    has_ramps = np.isfinite(ramps[live_generators(case)]).any()
    return bool(has_ramps or case.budgets.num_rows or case.storage.num_rows)


@once_per_case
def regulating_generators(case: Case) -> Flags:
    """Those that share what a power flow asks of their bus beyond its schedule."""
    live, bus = live_generators(case), generator_buses(case)
    is_free = live & (numbers(case.generators, "on_schedule", 0) == 0)
    return np.asarray(is_free | (live & ~np.isin(bus, bus[is_free])))


@once_per_case
def condensers(case: Case) -> Flags:
    """The generators in service that hold their voltage when a dispatch leaves them idle."""
    table = case.generators
    lacks_capacity = (numbers(table, "p_max_mw") == 0) & (numbers(table, "p_min_mw", 0) == 0)
    if case.available_mw is not None:
        lacks_capacity[positions(case.available_mw.ids, texts(table, "generator"))] = False
    marked = numbers(table, "condenser")
    is_condenser = np.where(np.isnan(marked), lacks_capacity, marked != 0)
    return np.asarray(is_condenser & live_generators(case))


def running(case: Case, hours: Integers | slice) -> Flags:
    """Hours by generators: in service, and within their on/off hours of the day."""
    clock, table = periods_of(case)[hours].local(), case.on_off_hours
    hour = (clock.ticks // (3600 if clock.is_dated else 1) % 24)[:, np.newaxis]
    generator = rows_of(case, "on_off_hours").lookup("generator", rows_of(case, "generators"))
    first = numbers(table, "first_hour")
    last = numbers(table, "last_hour")
    live = live_generators(case)
    is_on = np.tile(~np.isin(np.arange(len(live)), generator), (len(clock), 1))
    np.logical_or.at(is_on.T, generator, ((hour - first) % 24 <= (last - first) % 24).T)
    return np.asarray(is_on & live)


def hourly_costs(case: Case) -> Floats:
    """The case's hourly `marginal_cost`, with no columns if it has none."""
    table = case.marginal_cost
    return np.ascontiguousarray(np.empty((len(periods_of(case)), 0)) if table is None else table)


def cost_columns(case: Case) -> Integers:
    """By generator and then by link, its column of `hourly_costs`, or -1."""
    if case.marginal_cost is None:
        return np.full(case.generators.num_rows + case.links.num_rows, -1)
    return hourly_columns(case, MARGINAL_COST)


def rows_in_case(case: Case, periods: Periods) -> Integers:
    """By period of another table, the case's own that it is, or -1."""
    own = periods_of(case)
    if own.is_dated == periods.is_dated:
        return own.find(periods)
    return np.arange(len(periods)) if len(own) == len(periods) else np.full(len(periods), -1)


def in_periods(case: Case, table: str, periods: Periods) -> Floats:
    """One of the case's hourly tables in another table's periods; NaN in those that it lacks."""
    hourly, own = hourly_of(case, table), periods_of(case)
    if hourly is None:
        return np.empty((len(periods), 0))
    rows = rows_in_case(case, periods)
    if np.array_equal(rows, np.arange(len(own))):
        return np.ascontiguousarray(hourly)
    if lacking := np.count_nonzero(rows < 0):
        warn(
            f"{origin_of(case, table).source} has no row for {lacking:,} of these hours, so what "
            "depends on it is unknown in them"
        )
    return np.where(rows[:, np.newaxis] < 0, np.nan, np.asarray(hourly)[rows])
