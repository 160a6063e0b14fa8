"""Costs by the part of each AC flow that an agent's current causes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gridtoll import _core
from gridtoll.allocation.billing import Bill, Billing, fraction
from gridtoll.allocation.branch_costs import BranchCosts
from gridtoll.allocation.circuit import Circuit
from gridtoll.allocation.link_users import LinkCharges
from gridtoll.allocation.methods.declaration import GENERATOR_SHARE, cost_method
from gridtoll.allocation.methods.sources import CASTILLO, CONEJO_ZBUS
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.network.dc import BASE_MVA

# Over a year of 3,000 buses.
_SLOW_ABOVE = 2e11


@cost_method(
    needs="an AC power flow, with line charging or shunts in each island",
    source=f"The split of currents is that of {CONEJO_ZBUS}",
    adds_up=True,
    needs_ac=True,
    slow_above=_SLOW_ABOVE,
)
def zbus(billing: Billing) -> Iterator[Bill]:
    """Z-bus: agent i pays for branch l in proportion to |Re(V conj(I_li))|, as the mean of both
    ends. I_li is the part of the branch's current that i's own causes through Z = inverse(Ybus),
    without netting at a bus. Link ends are currents too, and their charges go to the link's users,
    who bear its own cost half upstream and half downstream."""
    for snapshots in _ac_hours(billing):
        links = LinkCharges(billing, snapshots)
        yield _by_use(billing, links, Circuit.of(snapshots), 1.0, by_voltage=False)
        yield from links.bills(0.5)


@cost_method(
    needs="an AC power flow",
    source=CASTILLO,
    options=GENERATOR_SHARE,
    adds_up=True,
    needs_ac=True,
    slow_above=_SLOW_ABOVE,
)
def aumann_shapley(billing: Billing, *, generator_share: float = 0.5) -> Iterator[Bill]:
    """Aumann-Shapley: agent i pays for branch l in proportion to
    |Re(V_i conj(I) + V conj(I_i))|, as the mean of both ends. V_i and I_i are what its current
    causes there, with its side as current sources and the other as admittances. A link's ends are
    a generator and a load, whose charges go to the link's users with its own cost."""
    share = fraction("generator_share", generator_share)
    billing.why_unpaid = "one side does not use it"
    for snapshots in _ac_hours(billing):
        links = LinkCharges(billing, snapshots)
        for circuit, part in Circuit.by_side(snapshots, share):
            yield _by_use(billing, links, circuit, part, by_voltage=True)
        yield from links.bills(share)


def _ac_hours(billing: Billing) -> Iterator[Snapshots]:
    """Few enough at a time to keep each link end's charges by hour and branch."""
    return billing.snapshots(model="ac", depth=len(billing.assets.links) // 2)


def _by_use(
    billing: Billing, links: LinkCharges, circuit: Circuit, part: float, *, by_voltage: bool
) -> Bill:
    circuit.require_regular()
    flow, count = circuit.snapshots.ac, billing.assets.branch_count
    shows_use = billing.with_detail and len(billing.period) == 1 and count > 0
    branches = np.arange(count) if shows_use else np.flatnonzero(billing.cost[:count])
    costs = BranchCosts.of(billing, circuit.snapshots, branches, part)
    voltage, extra, current = map(
        np.ascontiguousarray, (flow.voltage, circuit.extra + flow.network.dead, circuit.current)
    )
    charged = _core.current_charges(flow.network.grid, costs, (voltage, extra, current), by_voltage)
    if shows_use:
        payers = np.flatnonzero(circuit.sources[0, : billing.payers])
        billing.note("use_mw", charged["used"][payers] * BASE_MVA, payer=payers)
    return costs.bill(charged, links)
