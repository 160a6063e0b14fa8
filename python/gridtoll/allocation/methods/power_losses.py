"""Losses by each agent's power: pro rata, by tracing, and by marginal losses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.allocation.agents import sides
from gridtoll.allocation.billing import ratio
from gridtoll.allocation.flow_tracing import Flows
from gridtoll.allocation.link_users import LinkUsers
from gridtoll.allocation.methods.declaration import GENERATOR_SHARE, LossShares, loss_method
from gridtoll.allocation.methods.sources import CASTILLO, CONEJO_COMPARISON
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.network.ac import SLACK
from gridtoll.support.arrays import sum_by

_NOTHING_MVA = 1e-6


@loss_method(needs="an AC power flow", source=CASTILLO, options=GENERATOR_SHARE)
def pro_rata(snapshots: Snapshots, *, generator_share: float = 0.5) -> LossShares:
    """Pro rata: within each side, active losses in proportion to P and reactive ones to Q. Links'
    losses are part of the total."""
    agents, power = snapshots.operation.agents, snapshots.complex_power
    loss = snapshots.total_losses * snapshots.durations
    total = np.zeros(len(agents), dtype=np.complex128)
    for kind, part in sides(generator_share):
        for unit, own, amount in (
            (1, power.real * agents.are(kind), loss.real),
            (1j, power.imag * agents.are(kind), loss.imag),
        ):
            total += (
                unit * part * (amount @ ratio(own, own.sum(axis=1, keepdims=True), _NOTHING_MVA))
            )
    return {"total": total}


@loss_method(needs="an AC power flow", source=CASTILLO, options=GENERATOR_SHARE)
def tracing(snapshots: Snapshots, *, generator_share: float = 0.5) -> LossShares:
    """Proportional sharing: each branch's active and reactive loss follows the mix of generators
    at its sending bus, and of loads at its receiving bus. Generation and load at a bus are netted
    first. A link is one more lossy branch."""
    flows, loss = Flows.of(snapshots), np.hstack([snapshots.branch_losses, snapshots.link_losses])
    net = sum_by(flows.power, flows.agent_bus, flows.buses)[:, flows.agent_bus]
    along = np.maximum(flows.power * np.sign(net), 0)
    part_of_bus = ratio(along, sum_by(along, flows.agent_bus, flows.buses)[:, flows.agent_bus])
    flows = replace(flows, power=np.ascontiguousarray(net * part_of_bus))
    parts = [
        part * unit * flows.trace(amount, snapshots.durations, upstream=upstream)["by_agent"]
        for upstream, part in ((True, generator_share), (False, 1 - generator_share))
        for unit, amount in ((1, loss.real), (1j, loss.imag))
    ]
    return {"total": np.sum(parts, axis=0)}


@loss_method(needs="an AC power flow", source=CONEJO_COMPARISON)
def incremental(snapshots: Snapshots) -> LossShares:
    """Incremental transmission losses (ITL): each island's active losses in proportion to
    P_i dL/dP_i, against its slack. Link ends are injections too, and their shares go to the link's
    users, who bear its own loss half upstream and half downstream."""
    network, bus = snapshots.ac.network, snapshots.operation.participant_bus
    snapshots.operation.warn_of_unmarked_slacks(
        np.flatnonzero(network.kind == SLACK),
        network.island,
        "marginal losses are measured from it",
    )
    factors = snapshots.ac.loss_sensitivities()[:, bus]
    marginal, island = snapshots.participant_power * factors, network.island
    loss, total = (
        sum_by(values, island[at], island.max() + 1)
        for values, at in ((snapshots.branch_losses.real, network.from_bus), (marginal, bus))
    )
    users = LinkUsers(snapshots)
    active = users.energy(marginal * ratio(loss, total, _NOTHING_MVA)[:, island[bus]])
    return {"total": active + users.own_losses(0.5) + complex(0, np.nan)}
