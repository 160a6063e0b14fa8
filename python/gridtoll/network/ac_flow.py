"""The AC power flow of some hours, and each generator's part in it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridtoll.case.demand import generator_buses, live_generators
from gridtoll.errors import some_of, warn
from gridtoll.network.ac import LOAD, SLACK, AcNetwork
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Complexes, Flags, Floats, OnProgress, numbers, sum_by, texts


@dataclass(frozen=True)
class AcFlow:
    """Hours by generators or buses, in MW and MVA. The voltages of a failed hour are NaN."""

    network: AcNetwork
    scheduled: Floats
    load: Complexes
    voltage: Complexes
    convergence: dict[str, Any]

    @classmethod
    def solve(
        cls,
        network: AcNetwork,
        scheduled: Floats,
        load: Complexes,
        *,
        reactive_limits: bool = False,
        on_progress: OnProgress | None = None,
    ) -> AcFlow:
        case, count = network.case, len(network.shunt)
        if network.dead.any():
            if (unserved := network.dead & load.any(axis=0)).any():
                warn(
                    "no generator supplies these buses, so their load is left out: "
                    f"{some_of(np.array(texts(case.buses, 'bus'))[unserved])}"
                )
            load = load * ~network.dead
        bus, live = generator_buses(case), live_generators(case)
        power = np.negative(load, order="C")
        sites, site = np.unique(bus, return_inverse=True)
        power[:, sites] += sum_by(scheduled, site, len(sites)) + 1j * np.bincount(
            site, _fixed_mvar(network)
        )
        power *= 1 / BASE_MVA
        limits = None
        if reactive_limits:
            bounds = (
                np.where(live, numbers(case.generators, name, default), 0)
                for name, default in (("q_min_mvar", -np.inf), ("q_max_mvar", np.inf))
            )
            limits = (
                np.column_stack([np.bincount(bus, bound, count) for bound in bounds]) / BASE_MVA
            )
        voltage = np.empty_like(power)
        convergence = network.grid.power_flow(power, network.start(), limits, voltage, on_progress)
        return cls(network, scheduled, load, voltage, convergence)

    def select(self, hours: Flags) -> AcFlow:
        if hours.all():
            return self
        convergence = {name: column[hours] for name, column in self.convergence.items()}
        return AcFlow(
            self.network, self.scheduled[hours], self.load[hours], self.voltage[hours], convergence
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
        network, case = self.network, self.network.case
        bus, live = generator_buses(case), live_generators(case)
        known = self.scheduled + 1j * _fixed_mvar(network)
        rest = (
            network.injections(self.voltage) + self.load - sum_by(known, bus, len(network.shunt))
        )[:, bus]
        by_output = bus_shares(np.abs(self.scheduled), bus, live)
        least = numbers(case.generators, "q_min_mvar")
        most = numbers(case.generators, "q_max_mvar")
        span = np.where(live, most - least, 0)
        spans = np.bincount(bus, span)[bus]
        has_range = np.isfinite(spans) & (spans > 0)
        floor = np.where(has_range & live, least, 0)
        by_range = floor + (rest.imag - np.bincount(bus, floor)[bus]) * np.divide(
            span, spans, out=np.zeros(len(bus)), where=has_range
        )
        reactive = np.where(has_range, by_range, rest.imag * by_output) * (
            network.kind[bus] != LOAD
        )
        return np.asarray(
            known + rest.real * by_output * (network.kind[bus] == SLACK) + 1j * reactive
        )


def bus_shares(size: Floats, bus: Any, live: Flags) -> Floats:
    """Each generator's share of its bus, by size, or equal where all there are zero."""
    count = int(bus.max(initial=-1)) + 1
    size = np.where(sum_by(size, bus, count)[:, bus] > 0, size, live)
    total = sum_by(size, bus, count)[:, bus]
    return np.asarray(size / np.where(total > 0, total, 1))


def _fixed_mvar(network: AcNetwork) -> Floats:
    case = network.case
    is_fixed = live_generators(case) & (network.kind[generator_buses(case)] == LOAD)
    return np.where(is_fixed, numbers(case.generators, "q_mvar", 0), 0.0)
