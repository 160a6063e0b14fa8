"""Methods that measure use by shift factors (PTDF)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridtoll import _core
from gridtoll.allocation.billing import Bill, Billing, fraction
from gridtoll.allocation.branch_costs import BranchCosts
from gridtoll.allocation.link_users import LinkCharges
from gridtoll.allocation.methods.declaration import GENERATOR_SHARE, cost_method
from gridtoll.allocation.methods.sources import BEJAR, GALIANA
from gridtoll.network.factors import slack_shares


@cost_method(
    needs="shift factors",
    source=BEJAR,
    options={"reference": "A bus, or weights by bus. By default each island's slack."},
    adds_up=True,
    is_study_default=True,
)
def areas_of_influence(billing: Billing, *, reference: Any = None) -> Iterator[Bill]:
    """Marginal participation: agent i pays for branch l in proportion to
    max(0, sign(f_l) PTDF[l,i] P_i). Link ends are injections too, and their charges go to the
    link's users, who bear its own cost half upstream and half downstream."""
    billing.why_unpaid = "it is idle, or no one adds to its flow"
    case = billing.operation.case
    if reference is None:
        slacks = billing.operation.dc.factorise().slacks()
        billing.choices["reference"] = case.buses["bus"].take(slacks).to_pylist()
    for snapshots in billing.snapshots(is_long=True):
        grid, links = snapshots.dc.factorise(), LinkCharges(billing, snapshots)
        if reference is None:
            why = "these charges move with that reference"
            billing.operation.warn_of_unmarked_slacks(grid.slacks(), grid.island(), why)
        slack = [] if reference is None else slack_shares(case, reference, grid.island())
        power, flow = map(np.ascontiguousarray, (snapshots.participant_power, snapshots.sent))
        for costs in BranchCosts.in_blocks(billing, snapshots):
            yield costs.bill(_core.influence_charges(grid, slack, costs, power, flow), links)
        yield from links.bills(0.5)


@cost_method(needs="shift factors", source=GALIANA, options=GENERATOR_SHARE, adds_up=True)
def equivalent_bilateral_exchanges(
    billing: Billing, *, generator_share: float = 0.5
) -> Iterator[Bill]:
    """Equivalent bilateral exchanges: in each island, generator g supplies load d pro rata, and
    the pair pays for branch l in proportion to |PTDF[l,g] - PTDF[l,d]| P_g P_d. A link's ends are
    a generator and a load, whose charges go to the link's users with its own cost."""
    share = fraction("generator_share", generator_share)
    for snapshots in billing.snapshots(is_long=True):
        grid, links = snapshots.dc.factorise(), LinkCharges(billing, snapshots)
        power = np.ascontiguousarray(snapshots.participant_power)
        for costs in BranchCosts.in_blocks(billing, snapshots):
            yield costs.bill(_core.exchange_charges(grid, costs, power, share), links)
        yield from links.bills(share)
