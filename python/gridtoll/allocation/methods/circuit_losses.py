"""Losses by the part of them that each agent's current causes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gridtoll.allocation.circuit import Circuit
from gridtoll.allocation.link_users import LinkUsers
from gridtoll.allocation.methods.declaration import GENERATOR_SHARE, LossShares, loss_method
from gridtoll.allocation.methods.sources import CASTILLO, CONEJO_ZBUS
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Complexes

# From the participants' currents to the MVA of losses that each causes, by hour.
Caused = Callable[[Complexes], Complexes]
_PARTS = ("total", "p", "q", "i_real", "i_imag", "pure_p", "pure_q", "cross_pq")
# A link's own loss is active power lost by a real current.
_PARTS_OF_LINKS = ("total", "p", "i_real", "pure_p")


@loss_method(
    needs="an AC power flow, with line charging or shunts in each island", source=CONEJO_ZBUS
)
def zbus(snapshots: Snapshots) -> LossShares:
    """Z-bus: agent i bears Re(conj(I_i) (R I)_i) of the active losses, where R is the resistive
    part of inverse(Ybus). What the buses' own shunts consume is no loss. Link ends are currents
    too, and their shares go to the link's users, who bear its own loss half upstream and half
    downstream."""
    circuit, voltage = Circuit.of(snapshots), snapshots.ac.voltage
    consuming = snapshots.ac.network.shunt.real
    circuit = replace(circuit, extra=circuit.extra - consuming)
    current = circuit.by_bus(circuit.current) - consuming * voltage
    circuit.require_regular(circuit.solve(current)[0])
    resistive = (voltage + circuit.solve(current.conj(), transposed=True)[0].conj()) / 2
    users = LinkUsers(snapshots)
    active = BASE_MVA * users.energy((circuit.current.conj() * resistive[:, circuit.bus]).real)
    return {"total": active + users.own_losses(0.5) + complex(0, np.nan)}


@loss_method(
    needs="an AC power flow",
    source=CASTILLO,
    options=GENERATOR_SHARE
    | {"parts": "Also split each total as p + q, pure_p + pure_q + cross_pq, and i_real + i_imag."},
)
def aumann_shapley(
    snapshots: Snapshots, *, generator_share: float = 0.5, parts: bool = False
) -> LossShares:
    """Aumann-Shapley: agent i bears (V_i' conj(Y V) + V' conj(Y V_i)) / 2 of the complex losses,
    times its side's share. Y is the branches' admittance matrix, and V_i the voltages that i
    causes, with its side as current sources and the other as admittances. A link's ends are a
    generator and a load, whose shares go to the link's users with its own loss."""
    users, voltage, durations = LinkUsers(snapshots), snapshots.ac.voltage, snapshots.durations
    loss = durations @ snapshots.branch_losses.sum(axis=1)
    of_links = users.own_losses(generator_share) + 0j
    total = {name: of_links * (name in _PARTS_OF_LINKS) for name in _PARTS[: None if parts else 1]}
    for circuit, part in Circuit.by_side(snapshots, generator_share):
        caused = _loss_caused(circuit, voltage)
        shares = {"total": caused(circuit.current)}
        if not np.abs(durations @ shares["total"].sum(axis=1) - loss) < 1e-4 * durations.sum():
            circuit.require_regular()
        if parts:
            shares |= _parts(circuit, caused)
        for name, values in shares.items():
            total[name] += part * users.energy(values)
    return total


def _loss_caused(circuit: Circuit, seen: Complexes) -> Caused:
    """Against the voltages `seen`."""
    matrix = circuit.snapshots.ac.network.branch_admittances
    sides = np.asarray(matrix @ seen.T).T.conj(), np.asarray(seen.conj() @ matrix)
    first, second = np.take(circuit.solve(*sides, transposed=True), circuit.bus, axis=2)
    return lambda current: BASE_MVA / 2 * (current * first + (current * second).conj())


def _parts(circuit: Circuit, caused: Caused) -> LossShares:
    snapshots, current = circuit.snapshots, circuit.current
    voltage = snapshots.ac.voltage
    at_source = np.where(voltage == 0, np.inf, voltage)[:, circuit.bus]
    active = circuit.sources * snapshots.participant_power / BASE_MVA / at_source.conj()
    by_active = circuit.solve(circuit.by_bus(active))[0]
    pure_p = _loss_caused(circuit, by_active)(active)
    pure_q = _loss_caused(circuit, voltage - by_active)(current - active)
    return {
        "p": caused(active),
        "q": caused(current - active),
        "i_real": caused(current.real + 0j),
        "i_imag": caused(1j * current.imag),
        "pure_p": pure_p,
        "pure_q": pure_q,
        "cross_pq": caused(current) - pure_p - pure_q,
    }
