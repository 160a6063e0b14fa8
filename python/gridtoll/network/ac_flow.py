"""The AC power flow of some hours, and each generator's part in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridtoll.case.demand import (
    complex_load,
    generator_buses,
    live_generators,
    regulating_generators,
)
from gridtoll.errors import some_of, warn
from gridtoll.network.ac import LOAD, SLACK, AcNetwork
from gridtoll.network.balancing import Roles
from gridtoll.network.dc import BASE_MVA
from gridtoll.network.injections import InjectionKind, Injections
from gridtoll.support.arrays import (
    Complexes,
    Flags,
    Floats,
    Integers,
    OnProgress,
    numbers,
    row_blocks,
    sum_by,
    texts,
)

_WIDEST_VOLTAGE = 0.2


@dataclass(frozen=True)
class AcFlow:
    """Hours by generators or buses, in MW and MVA. The voltages of a failed hour are NaN."""

    network: AcNetwork
    scheduled: Floats
    load: Complexes
    voltage: Complexes
    convergence: dict[str, Any]
    # Set for a market's dispatch.
    roles: Roles | None

    @classmethod
    def solve(
        cls,
        network: AcNetwork,
        scheduled: Floats,
        load: Complexes,
        roles: Roles | None = None,
        *,
        reactive_limits: bool = False,
        on_progress: OnProgress | None = None,
    ) -> AcFlow:
        case = network.case
        if network.dead.any():
            if (unserved := network.dead & load.any(axis=0)).any():
                warn(
                    "no generator supplies these buses, so their load is left out: "
                    f"{some_of(np.array(texts(case.buses, 'bus'))[unserved])}"
                )
            load = load * ~network.dead
        power = np.negative(load, order="C")
        sites, site = np.unique(generator_buses(case), return_inverse=True)
        power[:, sites] += sum_by(scheduled, site, len(sites)) + 1j * sum_by(
            _fixed_mvar(network, roles, scheduled), site, len(sites)
        )
        power *= 1 / BASE_MVA
        limits = None
        if reactive_limits:
            limits = _reactive_limits(network, roles)
        voltage = np.empty_like(power)
        convergence = network.grid.power_flow(
            power, network.start(), (limits, roles), voltage, on_progress
        )
        return cls(network, scheduled, load, voltage, convergence, roles)

    @property
    def is_out_of_range(self) -> Flags:
        """By hour, whether a voltage is further from 1 per unit than any grid is operated at."""
        sizes = (np.abs(self.voltage[own][:, ~self.network.dead]) for own in self.blocks)
        return np.concatenate([(np.abs(size - 1) > _WIDEST_VOLTAGE).any(axis=1) for size in sizes])

    @property
    def blocks(self) -> list[slice]:
        return row_blocks(*self.voltage.shape)

    def select(self, hours: Flags) -> AcFlow:
        if hours.all():
            return self
        convergence = {name: column[hours] for name, column in self.convergence.items()}
        scheduled, roles = self.scheduled[hours], self.roles and self.roles.select(hours)
        return AcFlow(
            self.network, scheduled, self.load[hours], self.voltage[hours], convergence, roles
        )

    @property
    def converged(self) -> Flags:
        return np.asarray(self.convergence["converged"], dtype=bool)

    def failure(self, hour: int) -> str:
        mismatch = self.convergence["mismatch"][hour] * BASE_MVA
        if np.isnan(self.scheduled[hour]).any():
            return "no generation is given"
        bus = self.network.case.buses["bus"][int(self.convergence["worst_bus"][hour])].as_py()
        return f"no convergence: the largest mismatch, {mismatch:,.4g} MVA, is at bus {bus}"

    @cached_property
    def generation(self) -> Complexes:
        """MVA by generator. Those at one bus share its slack, and its reactive power."""
        network, case, roles = self.network, self.network.case, self.roles
        bus = generator_buses(case)
        known = self.scheduled + 1j * _fixed_mvar(network, roles, self.scheduled)
        given = (network.injections(self.voltage[own]) + self.load[own] for own in self.blocks)
        rest = np.concatenate([by_bus[:, bus] for by_bus in given]) - _at_own_bus(known, bus)
        holds = _holders(network, roles)
        by_output = bus_shares(np.abs(self.scheduled) * holds, bus, holds)
        active = (
            by_output * (network.kind[bus] == SLACK)
            if roles is None
            else bus_shares(roles.covers, bus, roles.covers > 0)
        )
        least = numbers(case.generators, "q_min_mvar")
        span = np.where(holds, numbers(case.generators, "q_max_mvar") - least, 0)
        spans = _at_own_bus(span, bus)
        has_range = np.isfinite(spans) & (spans > 0)
        floor = np.where(has_range & holds, least, 0)
        by_range = floor + (rest.imag - _at_own_bus(floor, bus)) * np.divide(
            span, spans, out=np.zeros(span.shape), where=has_range
        )
        reactive = np.where(has_range, by_range, rest.imag * by_output)
        return np.asarray(known + rest.real * active + 1j * reactive)

    def flow_sensitivities(self, injections: Floats) -> Floats:
        """MW at each from end per unit of each row of `injections`: hours, rows, branches."""
        network, voltage = self.network, self.voltage
        change = np.array(
            np.broadcast_to(injections, (len(voltage), *injections.shape)),
            dtype=np.complex128,
            order="C",
        )
        network.grid.solve(True, False, np.ascontiguousarray(voltage), self.roles, change)
        now = voltage[:, np.newaxis]
        moved = now * (change.imag + 1j * change.real)
        by_voltage = moved[..., network.from_bus] * network.end_currents(now).conj()
        return np.asarray(
            (by_voltage + now[..., network.from_bus] * network.end_currents(moved).conj()).real
        )

    def loss_sensitivities(self) -> Floats:
        """MW of branch losses per MW injected at each bus and withdrawn at the slack."""
        network, voltage = self.network, self.voltage
        matrix = network.branch_admittances
        pull = voltage * ((matrix + matrix.conj().T) @ voltage.T).T.conj()
        gradient = np.ascontiguousarray(-pull.imag + 1j * pull.real)
        network.grid.solve(True, True, np.ascontiguousarray(voltage), self.roles, gradient)
        return np.asarray(gradient.real)


def warn_of_weak_support(failed: int, out_of_range: int) -> None:
    """A market without voltages may stop the very units that would have held them."""
    counts = (
        (failed, "have no AC power flow"),
        (out_of_range, f"have a voltage more than {_WIDEST_VOLTAGE:g} per unit from 1"),
    )
    if failed or out_of_range:
        warn(
            "with only the running units holding voltages, "
            + " and ".join(f"{count:,} hours {what}" for count, what in counts if count)
            + "; mark units that support the voltage while idle as `condenser`, or add shunts"
        )


def fixed_load(injections: Injections, case_hours: Integers | slice) -> Complexes:
    """MVA, hours by buses: the load that is served and the stores' charging, less what the ends
    of links inject."""
    load = complex_load(injections.case, injections.demand, case_hours)
    if len(injections[InjectionKind.SHED].bus):
        whole = injections.demand.matrix()
        load *= 1 - injections.by_bus(InjectionKind.SHED) / np.where(whole > 0, whole, np.inf)
    if injections.case.links.num_rows:
        load -= injections.by_bus(InjectionKind.LINK_END)
    injections.charging().add_to(load.real)
    return load


def bus_shares(size: Floats, bus: Any, live: Flags) -> Floats:
    """Each generator's share of its bus, by size, or equal where all there are zero."""
    size = np.where(_at_own_bus(size, bus) > 0, size, live)
    total = _at_own_bus(size, bus)
    return np.asarray(size / np.where(total > 0, total, 1))


def _at_own_bus(values: NDArray[Any], bus: Integers) -> NDArray[Any]:
    """For each column, the sum of all those at its bus."""
    return sum_by(values, bus, int(bus.max(initial=-1)) + 1)[:, bus]


def _holders(network: AcNetwork, roles: Roles | None) -> Flags:
    """The generators that hold their bus's voltage, by hour or in one row for all."""
    if roles is not None:
        return roles.holds
    regulated = network.kind[generator_buses(network.case)] != LOAD
    return np.asarray(regulating_generators(network.case) & regulated)[np.newaxis]


def _reactive_limits(network: AcNetwork, roles: Roles | None) -> Floats:
    """Per unit, the least and the most of each bus's holders: for each hour, or once for all."""
    case, holds = network.case, _holders(network, roles)
    bounds = (
        np.where(holds, numbers(case.generators, name, default), 0)
        for name, default in (("q_min_mvar", -np.inf), ("q_max_mvar", np.inf))
    )
    by_bus = [sum_by(bound, generator_buses(case), len(network.shunt)).ravel() for bound in bounds]
    return np.asarray(np.column_stack(by_bus) / BASE_MVA)


def _fixed_mvar(network: AcNetwork, roles: Roles | None, output: Floats) -> Floats:
    is_on = live_generators(network.case) if roles is None else roles.is_on
    fixed = numbers(network.case.generators, "q_mvar", 0)
    ratio = numbers(network.case.generators, "mvar_per_mw")
    if roles is not None and not np.isnan(ratio).all():
        fixed = np.where(np.isnan(ratio), fixed, ratio * output)
    return np.where(is_on & ~_holders(network, roles), fixed, 0.0)
