"""Costs by the part of each AC flow that an agent's current causes."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from gridtoll.allocation.billing import Bill, Billing, fraction, ratio
from gridtoll.allocation.circuit import Circuit
from gridtoll.allocation.link_users import LinkCharges
from gridtoll.allocation.methods.declaration import GENERATOR_SHARE, cost_method
from gridtoll.allocation.methods.sources import CASTILLO, CONEJO_ZBUS
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Complexes, Floats, Integers

_UNUSED_MW = 1e-6
_CELLS_PER_BLOCK = 1 << 19

# From the voltage and the current at a branch's end, and one agent's parts of both, to its power.
EndPower = Callable[[Complexes, Complexes, Complexes, Complexes], Complexes]


@cost_method(
    needs="an AC power flow, with line charging or shunts in each island",
    source=f"The split of currents is that of {CONEJO_ZBUS}",
    adds_up=True,
    slow_above=2e8,
)
def zbus(billing: Billing) -> Iterator[Bill]:
    """Z-bus: agent i pays for branch l in proportion to |Re(V conj(I_li))|, as the mean of both
    ends. I_li is the part of the branch's current that i's own causes through Z = inverse(Ybus),
    without netting at a bus. Link ends are currents too, and their charges go to the link's users,
    who bear its own cost half upstream and half downstream."""
    for snapshots in billing.snapshots(model="ac"):
        links = LinkCharges(billing, snapshots)
        yield from _by_use(
            billing, links, Circuit.of(snapshots), 1.0, lambda v, i, own_v, own_i: v * own_i.conj()
        )
        yield from links.bills(0.5)


@cost_method(
    needs="an AC power flow", source=CASTILLO, options=GENERATOR_SHARE, adds_up=True, slow_above=2e8
)
def aumann_shapley(billing: Billing, *, generator_share: float = 0.5) -> Iterator[Bill]:
    """Aumann-Shapley: agent i pays for branch l in proportion to
    |Re(V_i conj(I) + V conj(I_i))|, as the mean of both ends. V_i and I_i are what its current
    causes there, with its side as current sources and the other as admittances. A link's ends are
    a generator and a load, whose charges go to the link's users with its own cost."""
    share = fraction("generator_share", generator_share)
    billing.why_unpaid = "one side does not use it"
    for snapshots in billing.snapshots(model="ac"):
        links = LinkCharges(billing, snapshots)
        for circuit, part in Circuit.by_side(snapshots, share):
            yield from _by_use(
                billing,
                links,
                circuit,
                part,
                lambda v, i, own_v, own_i: (own_v * i.conj() + v * own_i.conj()) / 4,
            )
        yield from links.bills(share)


def _by_use(
    billing: Billing, links: LinkCharges, circuit: Circuit, part: float, end_power: EndPower
) -> Iterator[Bill]:
    circuit.require_regular()
    snapshots, network = circuit.snapshots, circuit.snapshots.ac.network
    branches = np.arange(billing.assets.branch_count)
    if len(branches) == 0:
        return
    agents, cost = billing.payers, billing.cost[branches]
    payers, step = np.flatnonzero(circuit.sources[0, :agents]), _CELLS_PER_BLOCK // len(branches)
    blocks = [payers[first : first + max(step, 1)] for first in range(0, len(payers), max(step, 1))]
    link_ends = np.arange(agents, len(circuit.bus))

    def use(hour: int, participants: Integers) -> Floats:
        voltage, own = snapshots.ac.voltage[hour], circuit.own_voltages(hour, participants)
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

    for hour, weight in enumerate(snapshots.weight.tolist()):
        # The uses are worked out twice where they are too many to keep.
        kept = [use(hour, block) for block in blocks] if len(blocks) <= 32 else None
        total = sum(used.sum(axis=0) for used in kept or (use(hour, block) for block in blocks))
        by_links = use(hour, link_ends) if len(link_ends) else np.zeros((0, len(branches)))
        rate = ratio(cost * part * weight, total + by_links.sum(axis=0), _UNUSED_MW)
        if len(link_ends):
            links.add(slice(hour, hour + 1), branches, by_links * rate)
        for index, block in enumerate(blocks):
            used = kept[index] if kept else use(hour, block)
            if len(billing.period) == 1:
                billing.note("use_mw", used.sum(axis=1), payer=block)
            charges = used * rate
            payer, branch = np.nonzero(charges if billing.with_detail else charges[:0])
            yield Bill(
                snapshots.period,
                np.bincount(block, charges.sum(axis=1), agents).astype(np.float64),
                np.append(charges.sum(axis=0), np.zeros(len(billing.assets.links))),
                billing.sparse(branch, block[payer], charges[payer, branch]),
            )
