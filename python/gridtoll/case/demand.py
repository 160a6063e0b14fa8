"""A case's hourly load and availability, without spelling out every hour."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtoll.case.arrays import Flags, Floats, Integers, numbers, texts
from gridtoll.case.case import Case, periods_of, rows_of
from gridtoll.case.hourly import Hourly
from gridtoll.case.names import positions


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

    def select(self, hours: Integers) -> Series:
        return replace(self, hourly=self.hourly[hours])


@dataclass(frozen=True)
class Demand:
    """Each bus's load, times its area's profile unless it has hours of its own, plus its shunt."""

    load: Series
    area: Integers
    profile: Floats
    shunt: Floats

    @classmethod
    def of(cls, case: Case) -> Demand:
        hours, live = len(periods_of(case)[0]), live_buses(case)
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

    def select(self, hours: Integers) -> Demand:
        return replace(self, load=self.load.select(hours), profile=self.profile[hours])

    def matrix(self) -> Floats:
        """MW, hours by buses."""
        demand = np.take(self.profile, self.area, axis=1)
        demand *= self.load.base
        demand[:, self.load.varying] = self.load.hourly
        demand += self.shunt
        return demand

    def ever(self, sign: int) -> Flags:
        """The buses whose demand may have this sign in some hour."""
        possible = (sign * self.load.base > 0) | (sign * self.shunt > 0)
        possible[self.load.varying] |= (sign * self.load.hourly > 0).any(axis=0)
        return possible


def live_buses(case: Case) -> Flags:
    return np.array([kind != "isolated" for kind in texts(case.buses, "type")], dtype=bool)


def generator_buses(case: Case) -> Integers:
    return rows_of(case, "generators").lookup("bus", rows_of(case, "buses"))


def live_generators(case: Case) -> Flags:
    return rows_of(case, "generators").in_service() & live_buses(case)[generator_buses(case)]
