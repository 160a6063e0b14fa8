"""Every method of allocating the losses of an AC power flow, behind one function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gridtoll.allocation.charges import by_months
from gridtoll.allocation.circuit import Circuit
from gridtoll.allocation.job import calendar, fraction, ratio
from gridtoll.allocation.operation import Operation, State
from gridtoll.allocation.tracing import Flows
from gridtoll.case.case import Case, require_case
from gridtoll.errors import InputError, require_choice
from gridtoll.market.result import Dispatch
from gridtoll.network.dc import BASE_MVA
from gridtoll.results import Result, records_inputs
from gridtoll.support.arrays import Complexes, Floats, nullable, sum_by
from gridtoll.support.blas import one_blas_thread

# MVAh by agent, for the whole and for each part of it. An imaginary part may be NaN.
Shares = dict[str, Complexes]
_NOTHING_MVA = 1e-6


@dataclass(frozen=True, repr=False)
class Losses(Result):
    """The result of `allocate_losses`: means over the hours solved, and the energy in all.

    With `by_month`, every table starts with a column `month`.
    """

    method: str
    by_agent: pa.Table
    """agent, side, loss_mw, loss_mvar, loss_mwh."""
    parts: pa.Table | None
    """The same with a column `part`, for `aumann_shapley` with `parts=True`."""
    totals: pa.Table
    """loss_mw, loss_mvar, loss_mwh, unallocated_mw, unallocated_mvar, hours."""
    failed_hours: int

    def _preview(self) -> pa.Table:
        return self.by_agent.sort_by([("loss_mwh", "descending")])

    def _summary(self) -> str:
        return f"Losses by {self.method}: {sum(self.totals['loss_mwh'].to_pylist()):,.4f} MWh"


def _branch_losses(state: State) -> Complexes:
    network, voltage = state.ac.network, state.ac.voltage
    return network.end_powers(voltage) + network.end_powers(voltage, at_to=True)


def _without_reactive(active: Floats) -> Shares:
    return {"total": active + complex(0, np.nan)}


def pro_rata(state: State, share: float) -> Shares:
    is_generator, power = state.operation.agents.is_generator, state.complex_power
    loss = _branch_losses(state).sum(axis=1) * state.durations
    total = np.zeros(power.shape[1], dtype=np.complex128)
    for side, part in ((is_generator, share), (~is_generator, 1 - share)):
        for unit, own, amount in (
            (1, power.real * side, loss.real),
            (1j, power.imag * side, loss.imag),
        ):
            total += (
                unit * part * (amount @ ratio(own, own.sum(axis=1, keepdims=True), _NOTHING_MVA))
            )
    return {"total": total}


def tracing(state: State, share: float) -> Shares:
    """Generation and load at a bus are netted first."""
    flows, loss = Flows.of(state), _branch_losses(state)
    net = sum_by(flows.power, flows.agent_bus, flows.buses)[:, flows.agent_bus]
    along = np.maximum(flows.power * np.sign(net), 0)
    flows = replace(
        flows,
        power=np.ascontiguousarray(
            net * ratio(along, sum_by(along, flows.agent_bus, flows.buses)[:, flows.agent_bus])
        ),
    )
    parts = [
        (upstream, part * unit, amount)
        for upstream, part in ((True, share), (False, 1 - share))
        for unit, amount in ((1, loss.real), (1j, loss.imag))
    ]
    return {
        "total": np.sum(
            [
                scale * flows.trace(amount, state.durations, upstream=upstream)["by_agent"]
                for upstream, scale, amount in parts
            ],
            axis=0,
        )
    }


def incremental(state: State, share: float) -> Shares:
    """By marginal losses against the slack, scaled to each island's total."""
    network, bus = state.ac.network, state.operation.agents.bus
    marginal = state.power * network.loss_sensitivities(state.ac.voltage)[:, bus]
    island = network.island
    loss, total = (
        sum_by(values, island[at], island.max() + 1)
        for values, at in ((_branch_losses(state).real, network.from_bus), (marginal, bus))
    )
    return _without_reactive(
        state.durations @ (marginal * ratio(loss, total, _NOTHING_MVA)[:, island[bus]])
    )


def zbus(state: State, share: float) -> Shares:
    """What the buses' own shunts consume is no loss: no agent answers for that current."""
    circuit = Circuit.of(state, np.ones(len(state.operation.agents.bus), bool))
    network = state.ac.network
    circuit = replace(circuit, extra=circuit.extra - network.shunt.real)
    current = circuit.by_bus(circuit.current) - network.shunt.real * state.ac.voltage
    circuit.require_regular(circuit.solve(current)[0])
    resistive = (state.ac.voltage + circuit.solve(current.conj(), transposed=True)[0].conj()) / 2
    return _without_reactive(
        BASE_MVA
        * state.durations
        @ (circuit.current.conj() * resistive[:, state.operation.agents.bus]).real
    )


def _loss_caused(circuit: Circuit, seen: Complexes) -> Callable[[Complexes], Complexes]:
    """From the agents' currents to the losses that each causes, against the voltages `seen`."""
    state = circuit.state
    matrix = state.ac.network.branch_admittances
    sides = np.asarray(matrix @ seen.T).T.conj(), np.asarray(seen.conj() @ matrix)
    solved = circuit.solve(*sides, transposed=True)
    first, second = np.take(solved, state.operation.agents.bus, axis=2)
    weight = BASE_MVA / 2 * state.durations
    return lambda current: weight @ (current * first + (current * second).conj())


def _parts(circuit: Circuit, caused: Callable[[Complexes], Complexes]) -> Shares:
    state, current = circuit.state, circuit.current
    at_agent = np.where(state.ac.voltage == 0, np.inf, state.ac.voltage)[
        :, state.operation.agents.bus
    ]
    active = circuit.sources * state.power / BASE_MVA / at_agent.conj()
    by_active = circuit.solve(circuit.by_bus(active))[0]
    pure_p = _loss_caused(circuit, by_active)(active)
    pure_q = _loss_caused(circuit, state.ac.voltage - by_active)(current - active)
    return {
        "p": caused(active),
        "q": caused(current - active),
        "i_real": caused(current.real + 0j),
        "i_imag": caused(1j * current.imag),
        "pure_p": pure_p,
        "pure_q": pure_q,
        "cross_pq": caused(current) - pure_p - pure_q,
    }


def aumann_shapley(state: State, share: float, *, parts: bool = False) -> Shares:
    """One side at a time is the source of current, and the other is fixed admittances."""
    agents, voltage = state.operation.agents, state.ac.voltage
    drawn = np.asarray(state.ac.network.branch_admittances @ voltage.T).T
    loss = BASE_MVA * state.durations @ (voltage * drawn.conj()).sum(axis=1)
    total: Shares = {}
    for side, part in ((agents.is_generator, share), (~agents.is_generator, 1 - share)):
        if not (part and side.any()):
            continue
        circuit = Circuit.of(state, side)
        caused = _loss_caused(circuit, voltage)
        shares = {"total": caused(circuit.current)}
        if not np.abs(shares["total"].sum() - loss) < 1e-4 * state.durations.sum():
            circuit.require_regular()
        if parts:
            shares |= _parts(circuit, caused)
        total = {name: total.get(name, 0) + part * values for name, values in shares.items()}
    return total or {"total": np.zeros(len(agents.ids), dtype=np.complex128)}


METHODS: dict[str, Callable[[State, float], Shares]] = {
    "pro_rata": pro_rata,
    "tracing": tracing,
    "incremental": incremental,
    "zbus": zbus,
    "aumann_shapley": aumann_shapley,
}


@one_blas_thread()
@records_inputs
def allocate_losses(
    case: Case,
    method: str,
    *,
    market: Dispatch | None = None,
    generator_share: float | None = None,
    parts: bool = False,
    by_month: bool = False,
) -> Losses:
    """Shares out the branch losses of each hour's AC power flow.

    Generation is chosen as in `allocate_costs`. Generators bear half, or `generator_share`, except
    in `incremental` and `zbus`, which find their own split and cover active losses only.
    """
    require_case(case)
    require_choice("method", method, METHODS)
    if generator_share is not None and method in ("incremental", "zbus"):
        raise InputError(f"{method} finds its own split, and takes no generator_share")
    if parts and method != "aumann_shapley":
        raise InputError("only aumann_shapley has parts")
    share = 0.5 if generator_share is None else fraction("generator_share", generator_share)
    operation = Operation(case, market, "ac", "reactance_tap")
    months, period = calendar(operation.clock, by_month)
    count, agents = period.max() + 1, operation.agents
    shares: Shares = {}
    loss, hours = np.zeros(count, dtype=np.complex128), np.zeros(count)
    for state in operation.states(period, depth=4):
        for name, values in (
            aumann_shapley(state, share, parts=True) if parts else METHODS[method](state, share)
        ).items():
            shares.setdefault(name, np.zeros((count, len(agents.ids)), dtype=np.complex128))[
                state.period
            ] += values
        loss[state.period] += state.durations @ _branch_losses(state).sum(axis=1)
        hours[state.period] += state.durations.sum()
    labels = {
        "agent": pa.array(agents.ids, pa.string()),
        "side": pa.array(agents.sides, pa.string()),
    }

    def means(energy: Complexes, at: int, prefix: str = "loss") -> dict[str, object]:
        return {
            f"{prefix}_mw": ratio(energy.real, hours[at]),
            f"{prefix}_mvar": nullable(ratio(energy.imag, hours[at])),
        }

    def table(name: str, at: int, **more: object) -> pa.Table:
        return pa.table(
            labels | more | means(shares[name][at], at) | {"loss_mwh": shares[name][at].real.copy()}
        )

    def totals(at: int) -> pa.Table:
        whole = loss[at : at + 1]
        return pa.table(
            means(whole, at)
            | {"loss_mwh": whole.real.copy()}
            | means(whole - shares["total"][at].sum(), at, "unallocated")
            | {"hours": [hours[at]]}
        )

    split = (
        [
            pa.concat_tables(table(name, at, part=[name] * len(agents.ids)) for name in shares)
            for at in range(count)
        ]
        if parts
        else None
    )
    return Losses(
        method,
        by_months(months, [table("total", at) for at in range(count)]),
        split and by_months(months, split),
        by_months(months, [totals(at) for at in range(count)]),
        sum(map(len, operation.failed.values())),
    )
