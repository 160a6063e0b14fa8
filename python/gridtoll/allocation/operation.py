"""What the agents do in each hour, and the flows that follow, a few hours at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridtoll.case.case import Case, periods_of
from gridtoll.case.demand import Demand, complex_load, generator_buses, live_generators
from gridtoll.case.outages import outage_sets
from gridtoll.errors import InputError
from gridtoll.market.dispatch import dispatch, settings_of
from gridtoll.market.result import Dispatch
from gridtoll.network.ac import AcNetwork
from gridtoll.network.ac_flow import AcFlow, bus_shares
from gridtoll.network.dc import DcNetwork, Susceptance
from gridtoll.network.injections import InjectionKind
from gridtoll.network.schedule import Schedule
from gridtoll.support.arrays import Complexes, Flags, Floats, Integers, numbers, sum_by, texts

# MW below which a branch is idle: sharing by use would then share out rounding error.
IDLE_MW = 1e-3
_CELLS_PER_CHUNK = 2 << 20


@dataclass(frozen=True)
class Agents:
    """The generators, and then the buses that have load."""

    ids: list[str]
    bus: Integers
    is_generator: Flags

    @classmethod
    def of(cls, case: Case, demand: Demand) -> Agents:
        loads = np.flatnonzero(
            demand.ever(+1) | demand.ever(-1) | (numbers(case.buses, "load_mvar", 0) != 0)
        )
        ids = texts(case.generators, "generator") + case.buses["bus"].take(loads).to_pylist()
        return cls(
            ids,
            np.concatenate([generator_buses(case), loads]),
            np.arange(len(ids)) < case.generators.num_rows,
        )

    @property
    def sides(self) -> list[str]:
        return ["generator" if flag else "load" for flag in self.is_generator.tolist()]

    @property
    def load_buses(self) -> Integers:
        return self.bus[~self.is_generator]


class Operation:
    """The hours of a case as a market dispatched them, or as its generators are scheduled."""

    def __init__(
        self, case: Case, market: Dispatch | None, model: str | None, susceptance: Susceptance
    ) -> None:
        self.case, self.susceptance, self._given = case, susceptance, market
        self.clock = periods_of(case)
        self.durations = self.clock.length_h
        self.demand = Demand.of(case)
        self.agents = Agents.of(case, self.demand)
        columns = set(case.generators.column_names)
        can_dispatch = case.offers.num_rows or columns & {"marginal_cost", "heat_rate"}
        self.is_dispatched = market is not None or bool(
            can_dispatch and ("p_mw" not in columns or len(self.clock) > 1)
        )
        self.model = model or ("ac" if "v_set" in columns and not self.is_dispatched else "dc")
        # The hours left out of the last pass, by reason.
        self.failed: dict[str, list[int]] = {}
        if market is not None and not (
            isinstance(market, Dispatch)
            and (market.lmp.ids, market.generation.ids)
            == (texts(case.buses, "bus"), texts(case.generators, "generator"))
            and len(market.lmp) == len(self.clock)
        ):
            raise InputError(
                "market must be a dispatch of this case, with the same buses, generators and hours"
            )

    @cached_property
    def market(self) -> Dispatch:
        return self._given or dispatch(self.case, susceptance=self.susceptance)

    @cached_property
    def dc(self) -> DcNetwork:
        return DcNetwork.of(self.case, self.susceptance)

    @cached_property
    def ac(self) -> AcNetwork:
        return AcNetwork.of(self.case)

    @cached_property
    def output(self) -> Floats:
        return (
            np.asarray(self.market.generation)
            if self.is_dispatched
            else Schedule.of(self.case).injections[InjectionKind.GENERATOR].mw
        )

    def states(
        self, period: Integers, *, model: str | None = None, depth: int = 1
    ) -> Iterator[State]:
        """Hours of one period and one topology. A state is small enough to be `depth` deep."""
        width = max(self.case.branches.num_rows, len(self.agents.ids), self.case.buses.num_rows)
        step = max(1, _CELLS_PER_CHUNK // (width * max(depth, 1)))
        is_ac = (model or self.model) == "ac"
        solved = np.asarray(~np.isnan(self.output).any(axis=1))
        self.failed = {} if solved.all() else {"no dispatch": np.flatnonzero(~solved).tolist()}
        for hours, out in outage_sets(self.case, self.clock):
            network = self.ac.without(out) if is_ac else self.dc.without(out) if len(out) else None
            for number in np.unique(period[hours]).tolist():
                own = hours[(period[hours] == number) & solved[hours]]
                for first in range(0, len(own), step):
                    state = self._state(number, own[first : first + step], out, network)
                    if len(state.hours):
                        yield state
        if sum(map(len, self.failed.values())) == len(self.clock):
            could_be_dc = model is None and "no dispatch" not in self.failed
            advice = "; the model 'dc' needs no convergence" if could_be_dc else ""
            raise InputError(f"no hour has flows: {next(iter(self.failed))}{advice}")

    def _state(
        self, period: int, hours: Integers, out: Integers, network: AcNetwork | DcNetwork | None
    ) -> State:
        if not isinstance(network, AcNetwork):
            return State(self, period, hours, out, network)
        demand = self.demand.select(hours)
        load = complex_load(self.case, demand, hours)
        if self.is_dispatched and self.case.rationing.num_rows:
            whole = demand.matrix()
            load *= 1 - np.asarray(self.market.shed)[hours] / np.where(whole > 0, whole, np.inf)
        flow = AcFlow.solve(network, self.output[hours], load)
        for row in np.flatnonzero(~flow.converged).tolist():
            reason = next(
                (known for known in self.failed if known != "no dispatch"), flow.failure(row)
            )
            self.failed.setdefault(reason, []).append(int(hours[row]))
        return State(self, period, hours[flow.converged], out, None, flow.select(flow.converged))


@dataclass(frozen=True)
class State:
    """Matrices have a row per hour. `flow` is set in the AC model."""

    operation: Operation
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
    def durations(self) -> Floats:
        return self.operation.durations[self.hours]

    @property
    def weight(self) -> Floats:
        """Each hour's share of the whole study."""
        return np.asarray(self.durations / self.operation.durations.sum())

    @property
    def ac(self) -> AcFlow:
        if self.flow is None:
            raise InputError("this method needs the model 'ac'")
        return self.flow

    @cached_property
    def complex_power(self) -> Complexes:
        """MVA that each agent injects; a load's are negative."""
        return np.hstack(
            [self.ac.generation, -np.take(self.ac.load, self.operation.agents.load_buses, axis=1)]
        )

    @cached_property
    def scheduled_power(self) -> Floats:
        """MW that each agent is to inject, whether or not the totals balance."""
        operation = self.operation
        demand = operation.demand.select(self.hours).matrix(operation.agents.load_buses)
        if operation.is_dispatched and operation.case.rationing.num_rows:
            demand -= np.asarray(operation.market.shed)[
                np.ix_(self.hours, operation.agents.load_buses)
            ]
        return np.hstack([operation.output[self.hours], np.negative(demand, out=demand)])

    @cached_property
    def power(self) -> Floats:
        """MW that each agent injects, with what the slack takes up."""
        if self.flow is not None:
            return np.ascontiguousarray(self.complex_power.real)
        if self.operation.is_dispatched:
            return self.scheduled_power
        case = self.operation.case
        agents = self.operation.agents
        grid = self.dc.factorise()
        power = self.scheduled_power.copy()
        island = grid.island()
        slacks = grid.slacks()
        lack = -sum_by(power, island[agents.bus], len(slacks))
        bus = generator_buses(case)
        live = live_generators(case)
        takes_up = live & (slacks[island[bus]] == bus)
        for number in np.setdiff1d(
            np.flatnonzero((np.abs(lack) > IDLE_MW).any(axis=0)), island[bus[takes_up]]
        ).tolist():
            mw = lack[np.abs(lack[:, number]).argmax(), number]
            raise InputError(
                f"bus {case.buses['bus'][int(slacks[number])]} is a slack without a generator, "
                "and load "
                f"exceeds generation in its island by {mw:,.6g} MW; balance p_mw, or give a market"
            )
        power[:, : len(bus)] += (
            lack[:, island[bus]] * bus_shares(np.abs(power[:, : len(bus)]), bus, live) * takes_up
        )
        return power

    @cached_property
    def sent(self) -> Floats:
        """MW into each branch at its from end."""
        if self.flow is not None:
            return np.ascontiguousarray(self.flow.network.end_powers(self.flow.voltage).real)
        if self._is_lossy:
            return np.asarray(self.operation.market.flow)[self.hours]
        return self.dc.flows(
            sum_by(
                self.scheduled_power, self.operation.agents.bus, self.operation.case.buses.num_rows
            )
        )

    @cached_property
    def received(self) -> Floats:
        """MW out of each branch at its to end."""
        if self.flow is not None:
            entering = self.flow.network.end_powers(self.flow.voltage, at_to=True)
            return np.ascontiguousarray(-entering.real)
        return (
            self.sent - np.asarray(self.operation.market.loss_mw)[self.hours]
            if self._is_lossy
            else self.sent
        )

    @property
    def _is_lossy(self) -> bool:
        return self.operation.is_dispatched and settings_of(self.operation.market).model in (
            "dc_losses",
            "ac",
        )
