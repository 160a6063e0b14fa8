"""What each agent and link injects in some hours of one topology, and the flows that follow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gridtoll.case.case import rows_of
from gridtoll.case.demand import generator_buses, regulating_generators
from gridtoll.errors import InputError, raise_if_any
from gridtoll.network.ac import SLACK
from gridtoll.network.ac_flow import AcFlow, bus_shares
from gridtoll.network.dc import DcNetwork
from gridtoll.network.injections import InjectionKind, Injections
from gridtoll.network.slacks import Slacks
from gridtoll.support.arrays import Complexes, Floats, Integers, sum_by

if TYPE_CHECKING:
    from gridtoll.allocation.operating_hours import OperatingHours

# MW below which a branch is idle: sharing by use would then share out rounding error.
IDLE_MW = 1e-3


@dataclass(frozen=True)
class Snapshots:
    """Matrices have a row per hour. `flow` is set in the AC model."""

    operation: OperatingHours
    period: int
    hours: Integers
    out: Integers
    _dc: DcNetwork | None = None
    flow: AcFlow | None = None

    @cached_property
    def dc(self) -> DcNetwork:
        return self._dc or (
            self.operation.dc.without(self.out) if len(self.out) else self.operation.dc
        )

    @property
    def ac(self) -> AcFlow:
        if self.flow is None:
            raise InputError("this method needs the model 'ac'")
        return self.flow

    @property
    def durations(self) -> Floats:
        return self.operation.durations[self.hours]

    @property
    def weight(self) -> Floats:
        """Each hour's share of the whole study."""
        return np.asarray(self.durations / self.operation.durations.sum())

    @cached_property
    def injections(self) -> Injections:
        """As scheduled or dispatched, whether or not the totals balance."""
        return self.operation.injections.select(self.hours)

    @cached_property
    def scheduled_power(self) -> Floats:
        """MW that each agent is to inject; a load's are negative."""
        injections, loads = self.injections, self.operation.agents.load_buses
        demand = injections.demand.matrix(loads)
        shed = injections[InjectionKind.SHED]
        _, load, column = np.intersect1d(loads, shed.bus, assume_unique=True, return_indices=True)
        demand[:, load] -= shed.mw[:, column]
        taken = np.negative(demand, out=demand), 0.0 - injections.charging().mw
        return np.hstack([injections.output(), *taken])

    @cached_property
    def complex_power(self) -> Complexes:
        """MVA that each agent injects."""
        loads = self.operation.agents.load_buses
        load = np.take(self.ac.load, loads, axis=1)
        if len(self.operation.assets.links):
            # The power flow takes a link's ends as fixed loads.
            load += self.injections.by_bus(InjectionKind.LINK_END)[:, loads]
        charging = self.injections.charging()
        if charging.ids:
            load -= charging.add_to(np.zeros(self.ac.load.shape))[:, loads]
        return np.hstack([self.ac.generation, -load, 0.0 - charging.mw])

    @cached_property
    def power(self) -> Floats:
        """MW that each agent injects, with what the slack takes up."""
        if self.flow is not None:
            return np.ascontiguousarray(self.complex_power.real)
        if self.operation.is_dispatched:
            return self.scheduled_power
        case, balancing = self.operation.case, Slacks.of(self.dc)
        slacks, lack = balancing.buses, balancing.taken_up(self.injections.net())
        bus, live = generator_buses(case), regulating_generators(case)
        is_unbalanced = (np.abs(lack) > IDLE_MW).any(axis=0)
        for number in np.flatnonzero(is_unbalanced & ~np.isin(slacks, bus[live])).tolist():
            mw = lack[np.abs(lack[:, number]).argmax(), number]
            whose = " of generators and links" if case.links.num_rows else ""
            raise InputError(
                f"bus {case.buses['bus'][int(slacks[number])]} is a slack without a generator, "
                f"and load exceeds generation in its island by {mw:,.6g} MW; balance p_mw{whose}, "
                "or give a market"
            )
        self.operation.warn_of_balancing_slacks(slacks[is_unbalanced], self.dc.factorise().island())
        column = np.full(case.buses.num_rows, -1)
        column[slacks] = np.arange(len(slacks))
        power = self.scheduled_power.copy()
        share = bus_shares(np.abs(power[:, : len(bus)]) * live, bus, live) * (column[bus] >= 0)
        power[:, : len(bus)] += lack[:, column[bus]] * share
        return power

    @cached_property
    def scheduled_link_power(self) -> Floats:
        """MW that each link is to inject at its from end, and then at its to end."""
        self.operation.require_link_flows()
        return self.injections[InjectionKind.LINK_END].mw

    @cached_property
    def link_slack(self) -> Complexes:
        """MVA that each link end takes up, as the AC slack of an island that no unit supplies."""
        links, network = self.operation.assets.links, self.ac.network
        case = network.case
        bus, live = links.bus.ravel(), np.repeat(links.live, 2)
        island, generators = network.island, generator_buses(case)[network.suppliers]
        is_slack = (network.kind == SLACK) & np.isin(
            island, np.setdiff1d(island[bus[live]], island[generators])
        )
        if network.converters is not None:
            is_slack |= network.converters
        if not is_slack.any():
            return np.zeros((len(self.hours), len(bus)), dtype=np.complex128)
        rest = network.injections(self.ac.voltage) + self.ac.load
        rest = (rest - sum_by(self.ac.generation, generator_buses(case), len(island))) * is_slack
        unowned = (np.abs(rest) > IDLE_MW).any(axis=0)
        unowned[bus[live]] = False
        message = "is a slack with no generator or link; make a link's end this island's slack"
        raise_if_any(rows_of(case, "buses").problems(unowned, "type", message))
        return np.asarray(rest[:, bus] * bus_shares(np.abs(self.scheduled_link_power), bus, live))

    @cached_property
    def link_power(self) -> Floats:
        """MW that each link end injects."""
        if self.flow is None or not len(self.operation.assets.links):
            return self.scheduled_link_power
        return np.asarray(self.scheduled_link_power + self.link_slack.real)

    @property
    def link_losses(self) -> Floats:
        """MW by link."""
        return -self.scheduled_link_power[:, ::2] - self.scheduled_link_power[:, 1::2]

    @cached_property
    def branch_losses(self) -> Complexes:
        """MVA by branch."""
        network, voltage = self.ac.network, self.ac.voltage
        return network.end_powers(voltage) + network.end_powers(voltage, at_to=True)

    @property
    def total_losses(self) -> Complexes:
        """MVA by hour, in branches and links."""
        return np.asarray(self.branch_losses.sum(axis=1) + self.link_losses.sum(axis=1))

    @cached_property
    def participant_power(self) -> Floats:
        """MW by agent, and then by link end."""
        return _followed_by(self.power, self.link_power)

    @cached_property
    def participant_complex_power(self) -> Complexes:
        if not len(self.operation.assets.links):
            return self.complex_power
        return np.hstack([self.complex_power, self.scheduled_link_power + self.link_slack])

    @cached_property
    def sent(self) -> Floats:
        """MW into each asset at its from end."""
        if self.flow is not None:
            flow = np.ascontiguousarray(self.flow.network.end_powers(self.flow.voltage).real)
        elif self._is_lossy:
            flow = np.asarray(self.operation.market.flow)[self.hours]
        elif self.operation.is_dispatched:
            flow = self.dc.flows(self.injections.net())
        else:
            flow = Slacks.of(self.dc).flows(self.injections.net())
        return _followed_by(flow, -self.link_power[:, ::2])

    @cached_property
    def received(self) -> Floats:
        """MW out of each asset at its to end."""
        if self.flow is not None:
            entering = self.flow.network.end_powers(self.flow.voltage, at_to=True)
            flow = np.ascontiguousarray(-entering.real)
        else:
            flow = self.sent[:, : self.operation.assets.branch_count]
            if self._is_lossy:
                flow = flow - np.asarray(self.operation.market.loss_mw)[self.hours]
        return _followed_by(flow, self.link_power[:, 1::2])

    @property
    def _is_lossy(self) -> bool:
        return self.operation.dispatch_model in ("dc_losses", "ac")


def _followed_by(matrix: NDArray[Any], more: NDArray[Any]) -> NDArray[Any]:
    return np.hstack([matrix, more]) if more.size else matrix
