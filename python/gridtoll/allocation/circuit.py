"""Methods that split the voltages into what each agent's current causes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gridtoll.allocation.job import Bill, Job, fraction, ratio
from gridtoll.allocation.operation import State
from gridtoll.errors import InputError
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Complexes, Flags, Floats, sum_by

_UNUSED_MW = 1e-6
_CELLS_PER_BLOCK = 1 << 19


@dataclass(frozen=True)
class Circuit:
    """Some agents as current sources, and the others as fixed admittances. Per unit, by hour."""

    state: State
    sources: Flags
    extra: Complexes
    # Where an agent is no source, zero.
    current: Complexes

    @classmethod
    def of(cls, state: State, sources: Flags) -> Circuit:
        bus, voltage = state.operation.agents.bus, state.ac.voltage
        power = state.complex_power.conj() / BASE_MVA
        at_agent = np.take(np.where(state.ac.network.dead, np.inf, voltage), bus, axis=1)
        current = np.where(sources, power / at_agent.conj(), 0)
        others = sum_by(np.where(sources, 0, power / np.abs(at_agent) ** 2), bus, voltage.shape[1])
        return cls(state, sources, -others, current)

    def by_bus(self, values: Complexes) -> Complexes:
        return sum_by(values, self.state.operation.agents.bus, self.extra.shape[1])

    def solve(self, *sides: Complexes, transposed: bool = False) -> Complexes:
        """One result for each right-hand side."""
        solved = self.state.ac.network.solve_admittance(
            self.extra, np.stack(sides, axis=1), transposed=transposed
        )
        return solved.swapaxes(0, 1)

    def require_regular(self, voltage: Complexes | None = None) -> None:
        """The sources' currents must give the voltages back."""
        voltage = self.solve(self.by_bus(self.current))[0] if voltage is None else voltage
        if not (np.abs(voltage - self.state.ac.voltage) < 1e-4).all():
            raise InputError(
                "the admittance matrix is singular: this method needs line charging or shunts "
                "to give each island a path to ground"
            )

    def own_voltages(self, hour: int, agents: slice) -> Complexes:
        """Agents by buses."""
        current = self.current[hour, self.sources][agents]
        bus = self.state.operation.agents.bus[self.sources][agents]
        sides = np.zeros((1, len(bus), self.extra.shape[1]), dtype=np.complex128)
        sides[0, np.arange(len(bus)), bus] = current
        return np.asarray(
            self.state.ac.network.solve_admittance(self.extra[hour : hour + 1], sides)[0]
        )


# From the voltage and the current at a branch's end, and one agent's parts of both, to its power.
EndPower = Callable[[Complexes, Complexes, Complexes, Complexes], Complexes]


def aumann_shapley(job: Job, *, generator_share: float = 0.5) -> Iterator[Bill]:
    """By the size of each agent's Aumann-Shapley part of the active flow, one side at a time."""
    share = fraction("generator_share", generator_share)
    is_generator = job.operation.agents.is_generator
    job.why_unpaid = "one side does not use it"
    for state in job.states(model="ac"):
        for side, part in ((is_generator, share), (~is_generator, 1 - share)):
            if part and side.any():
                circuit = Circuit.of(state, side)
                yield from _by_use(
                    job,
                    circuit,
                    part,
                    lambda v, i, own_v, own_i: (own_v * i.conj() + v * own_i.conj()) / 4,
                )


def zbus(job: Job) -> Iterator[Bill]:
    """By the size of the active flow that each agent's current causes, as the mean of both ends."""
    for state in job.states(model="ac"):
        yield from _by_use(
            job,
            Circuit.of(state, np.ones(job.payers, bool)),
            1.0,
            lambda v, i, own_v, own_i: v * own_i.conj(),
        )


def _by_use(job: Job, circuit: Circuit, part: float, end_power: EndPower) -> Iterator[Bill]:
    circuit.require_regular()
    state, network = circuit.state, circuit.state.ac.network
    payers = np.flatnonzero(circuit.sources)
    step = max(1, _CELLS_PER_BLOCK // len(job.cost))
    blocks = [slice(first, first + step) for first in range(0, len(payers), step)]

    def use(hour: int, agents: slice) -> Floats:
        voltage, own = state.ac.voltage[hour], circuit.own_voltages(hour, agents)
        ends = (
            end_power(
                voltage[bus],
                network.end_currents(voltage, at_to=at_to),
                np.take(own, bus, axis=1),
                network.end_currents(own, at_to=at_to),
            )
            for at_to, bus in ((False, network.from_bus), (True, network.to_bus))
        )
        return np.asarray(sum(np.abs(power.real) for power in ends) * BASE_MVA / 2)

    for hour, weight in enumerate(state.weight.tolist()):
        # The uses are worked out twice where they are too many to keep.
        kept = [use(hour, agents) for agents in blocks] if len(blocks) <= 32 else None
        total = sum(block.sum(axis=0) for block in kept or (use(hour, agents) for agents in blocks))
        rate = ratio(job.cost * part * weight, total, _UNUSED_MW)
        for index, agents in enumerate(blocks):
            used = kept[index] if kept else use(hour, agents)
            if len(job.period) == 1:
                job.note("use_mw", used.sum(axis=1), payer=payers[agents])
            charges = used * rate
            payer, branch = np.nonzero(charges if job.with_detail else charges[:0])
            by_payer = np.bincount(payers[agents], charges.sum(axis=1), job.payers).astype(
                np.float64
            )
            yield Bill(
                state.period,
                by_payer,
                charges.sum(axis=0),
                job.sparse(branch, payers[agents][payer], charges[payer, branch]),
            )
