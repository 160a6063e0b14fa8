"""A case as the AC network that power flow and allocation share. All is in per unit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gridtoll import _core
from gridtoll.case.case import Case, branch_ends, require_case, rows_of
from gridtoll.case.demand import generator_buses, live_branches, live_buses, live_generators
from gridtoll.errors import raise_if_any, some_of, warn
from gridtoll.network.dc import BASE_MVA, slack_preference
from gridtoll.network.links import Links
from gridtoll.support.arrays import Complexes, Flags, Floats, Integers, numbers, texts

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LOAD, REGULATED, SLACK = range(3)
# A branch without impedance gets this reactance, since its buses cannot be merged here.
_LEAST_IMPEDANCE = 1e-7


@dataclass(frozen=True)
class AcNetwork:
    case: Case
    from_bus: Integers
    to_bus: Integers
    # Zero for a branch that is out of service, as is `charging`.
    series: Complexes
    charging: Complexes
    ratio: Complexes
    shunt: Complexes
    # Only under a market's dispatch, by bus: whether no unit in its island produces, and whether
    # it is one of the link ends that stand in for them.
    stopped: Flags | None = None
    converters: Flags | None = None

    @classmethod
    def of(cls, case: Case) -> AcNetwork:
        require_case(case)
        branches = rows_of(case, "branches")
        table = case.branches
        from_bus, to_bus = branch_ends(case)
        energised, live = live_buses(case), live_branches(case)
        raise_if_any(branches.lacking("x", live, "an AC model needs a reactance"))
        impedance = numbers(table, "r", 0) + 1j * numbers(table, "x", 1)
        impedance[np.abs(impedance) < _LEAST_IMPEDANCE] = 1j * _LEAST_IMPEDANCE
        tap = numbers(table, "tap", 1)
        ratio = np.where(tap == 0, 1, tap) * np.exp(1j * np.radians(numbers(table, "shift_deg", 0)))
        charging = (numbers(table, "g", 0) + 1j * numbers(table, "b", 0)) * live
        shunt = (
            numbers(case.buses, "shunt_mw", 0) + 1j * numbers(case.buses, "shunt_mvar", 0)
        ) * energised
        return cls(case, from_bus, to_bus, live / impedance, charging, ratio, shunt / BASE_MVA)

    def without(self, branches: Integers) -> AcNetwork:
        live = ~np.isin(np.arange(len(self.series)), branches)
        return (
            replace(self, series=self.series * live, charging=self.charging * live)
            if len(branches)
            else self
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "grid"}

    @cached_property
    def two_ports(self) -> Complexes:
        """By branch, the current into each end per volt at each: ff, ft, tf, tt."""
        own, ratio = self.series + self.charging / 2, self.ratio
        return np.column_stack(
            [own / np.abs(ratio) ** 2, -self.series / ratio.conj(), -self.series / ratio, own]
        )

    @cached_property
    def island(self) -> Integers:
        live = self.series != 0
        return components(len(self.shunt), self.from_bus[live], self.to_bus[live])

    @cached_property
    def suppliers(self) -> Flags:
        """The generators that can supply their island."""
        live = live_generators(self.case)
        return live if self.stopped is None else live & ~self.stopped[generator_buses(self.case)]

    @cached_property
    def kind(self) -> Integers:
        """An island whose marked slack has no generator takes its first bus that has one, or
        else the end of a link."""
        case, count = self.case, len(self.shunt)
        marked = np.array(texts(case.buses, "type"))
        generates = np.bincount(generator_buses(case), self.suppliers, count) > 0
        kind = np.where(generates & (marked != "pq"), REGULATED, LOAD)
        if self.stopped is None:
            kind[generates & (marked == "slack")] = SLACK
        else:
            # Under a dispatch it is only the reference: one to an island, with a unit or without.
            fed = self.island[generates if self.converters is None else generates | self.converters]
            order = slack_preference(case)
            order = order[((marked == "slack") & np.isin(self.island, fed))[order]]
            kind[order[np.unique(self.island[order], return_index=True)[1]]] = SLACK
        lacking = ~np.isin(self.island, self.island[kind == SLACK])
        if lacking.any():
            order = slack_preference(case)
            order = order[np.argsort(-(kind + generates)[order], kind="stable")]
            links = Links.of(case)
            converts = np.isin(np.arange(count), links.bus[links.live])
            able = generates | converts | (marked == "slack")
            if self.stopped is not None and self.converters is not None:
                able = able & ~self.stopped | self.converters
            order = order[(lacking & able)[order]]
            kind[order[np.unique(self.island[order], return_index=True)[1]]] = SLACK
        return kind.astype(np.int64)

    @cached_property
    def dead(self) -> Flags:
        """The buses of islands that nothing supplies."""
        return ~np.isin(self.island, self.island[self.kind == SLACK])

    @cached_property
    def grid(self) -> _core.AcGrid:
        kind = np.where(self.dead, SLACK, self.kind)
        return _core.AcGrid(
            (self.from_bus, self.to_bus), self.two_ports, np.angle(self.ratio), self.shunt, kind
        )

    @property
    def bus_voltage(self) -> Floats:
        """What a bus holds if its generators have no `v_set`."""
        size = numbers(self.case.buses, "v_pu", 1)
        return np.where(size == 0, 1, size)

    def start(self) -> tuple[Complexes, bool]:
        """The voltages that buses hold, or start from, and whether they have angles."""
        case, size = self.case, self.bus_voltage
        setting = numbers(case.generators, "v_set")
        bus = generator_buses(case)
        holds = self.suppliers & (setting > 0) & (self.kind[bus] != LOAD)
        size[bus[holds]] = setting[holds]
        if self.stopped is None and (differs := holds & (np.abs(size[bus] - setting) > 1e-6)).any():
            warn(
                "the generators at each of these buses differ in v_set, and the last row's is "
                f"held: {some_of(case.buses['bus'].take(np.unique(bus[differs])).to_pylist())}"
            )
        angle = np.radians(numbers(case.buses, "angle_deg", 0))
        return np.where(self.dead, 0, size * np.exp(1j * angle)), bool(
            angle[self.kind != SLACK].any()
        )

    def end_powers(self, voltage: Complexes, *, at_to: bool = False) -> Complexes:
        """MVA into each branch at one end, by hour."""
        power = np.empty((len(voltage), len(self.series)), dtype=np.complex128)
        self.grid.end_powers(np.ascontiguousarray(voltage), at_to, power)
        power *= BASE_MVA
        return power

    def end_currents(self, voltage: Complexes, *, at_to: bool = False) -> Complexes:
        """Into each branch at one end, for voltages whose last axis is the buses."""
        by_from, by_to = self.two_ports.T[2:] if at_to else self.two_ports.T[:2]
        return np.asarray(
            by_from * np.take(voltage, self.from_bus, axis=-1)
            + by_to * np.take(voltage, self.to_bus, axis=-1)
        )

    @cached_property
    def branch_admittances(self) -> csr_array[np.complex128]:
        """The bus admittance matrix without the buses' own shunts."""
        from scipy.sparse import csr_array

        ends = np.array([self.from_bus, self.to_bus])
        places = ends[[0, 0, 1, 1]].ravel(), ends[[0, 1, 0, 1]].ravel()
        return csr_array((self.two_ports.T.ravel(), places), shape=(len(self.shunt),) * 2)

    def injections(self, voltage: Complexes) -> Complexes:
        """MVA of generation less load, hours by buses."""
        current = (self.branch_admittances @ voltage.T).T + self.shunt * voltage
        return np.asarray(BASE_MVA * voltage * current.conj())

    def solve_admittance(
        self, extra: Complexes, sides: Complexes, *, transposed: bool = False
    ) -> Complexes:
        """`sides` is hours by right-hand sides by buses; `extra` joins each hour's diagonal."""
        values = np.array(sides.conj() if transposed else sides, dtype=np.complex128, order="C")
        diagonal = np.ascontiguousarray(extra + self.dead, dtype=np.complex128)
        self.grid.solve(False, transposed, diagonal, None, values)
        return values.conj() if transposed else values


def components(count: int, first: Integers, second: Integers) -> Integers:
    """Numbers the connected parts of a graph."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)
