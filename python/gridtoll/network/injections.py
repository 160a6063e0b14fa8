"""Injections: MW into the network at a bus, by whatever puts it there.

A dispatch or a schedule makes them, and flows, rents and bills are all worked out from them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from gridtoll.case.case import Case
from gridtoll.case.demand import Demand, generator_buses, storage_buses
from gridtoll.network.links import Links
from gridtoll.support.arrays import Floats, Integers, sum_by, texts


class InjectionKind(StrEnum):
    GENERATOR = "generator"
    # The whole demand of a bus, which is negative as an injection, and the part of it not served.
    LOAD = "load"
    SHED = "shed"
    # Each link's from end, and then its to end, both under the link's id.
    LINK_END = "link"
    # What a store discharges, less what it charges.
    STORAGE = "storage"


@dataclass(frozen=True)
class Injection:
    """The injections of one kind. `mw` is hours by ids."""

    kind: InjectionKind
    ids: list[str]
    bus: Integers
    mw: Floats

    def add_to(self, by_bus: Floats) -> Floats:
        if len(self.bus):
            sites, site = np.unique(self.bus, return_inverse=True)
            by_bus[:, sites] += sum_by(self.mw, site, len(sites))
        return by_bus


@dataclass(frozen=True)
class Injections:
    """Every injection of some hours. Loads are spelled out only when they are asked for."""

    case: Case
    demand: Demand
    others: dict[InjectionKind, Injection]

    @classmethod
    def of(
        cls,
        case: Case,
        demand: Demand,
        generation: Floats,
        sent: Floats,
        shed: tuple[Integers, Floats] | None = None,
        storage: Floats | None = None,
    ) -> Injections:
        """`sent` is MW by direction, hour and link; `shed` some buses, with their MW by hour.
        Without their MW by hour, stores are idle."""
        links, hours = Links.of(case), len(generation)
        shed_bus, shed_mw = shed or (np.arange(0), np.zeros((hours, 0)))
        parts = (
            Injection(
                InjectionKind.GENERATOR,
                texts(case.generators, "generator"),
                generator_buses(case),
                generation,
            ),
            Injection(InjectionKind.SHED, _bus_ids(case, shed_bus), shed_bus, shed_mw),
            Injection(
                InjectionKind.LINK_END,
                [key for key in links.ids for _ in range(2)],
                links.bus.ravel(),
                links.end_injections(sent).reshape(hours, 2 * len(links)),
            ),
            Injection(
                InjectionKind.STORAGE,
                texts(case.storage, "storage"),
                storage_buses(case),
                np.zeros((hours, case.storage.num_rows)) if storage is None else storage,
            ),
        )
        return cls(case, demand, {part.kind: part for part in parts})

    def __getitem__(self, kind: InjectionKind) -> Injection:
        if kind != InjectionKind.LOAD:
            return self.others[kind]
        bus = np.flatnonzero(self.demand.ever(+1) | self.demand.ever(-1))
        return Injection(kind, _bus_ids(self.case, bus), bus, -self.demand.matrix(bus))

    def select(self, hours: Integers | slice) -> Injections:
        others = {kind: replace(part, mw=part.mw[hours]) for kind, part in self.others.items()}
        return Injections(self.case, self.demand.select(hours), others)

    def by_bus(self, kind: InjectionKind) -> Floats:
        """The MW of one kind, hours by buses."""
        return self[kind].add_to(np.zeros((len(self.demand.profile), self.case.buses.num_rows)))

    def output(self) -> Floats:
        """MW, hours by units: the generators, and then the stores while they discharge."""
        generation, stores = self[InjectionKind.GENERATOR].mw, self[InjectionKind.STORAGE].mw
        return np.hstack([generation, np.maximum(stores, 0)]) if stores.shape[1] else generation

    def charging(self) -> Injection:
        """The MW that each store takes, as an amount of zero or more."""
        stores = self[InjectionKind.STORAGE]
        return replace(stores, mw=np.maximum(0.0 - stores.mw, 0))

    def net(self) -> Floats:
        """The MW of all kinds, hours by buses."""
        total = self.demand.matrix()
        np.negative(total, out=total)
        for part in self.others.values():
            part.add_to(total)
        return total


def _bus_ids(case: Case, buses: Integers) -> list[str]:
    return list(case.buses["bus"].take(buses).to_pylist())
