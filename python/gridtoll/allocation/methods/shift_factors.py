"""Methods that measure use by shift factors (PTDF)."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridtoll import _core
from gridtoll.allocation.billing import Bill, Billing, fraction, ratio
from gridtoll.allocation.link_users import LinkCharges
from gridtoll.allocation.methods.declaration import GENERATOR_SHARE, cost_method
from gridtoll.allocation.methods.sources import BEJAR, GALIANA
from gridtoll.allocation.snapshots import IDLE_MW, Snapshots
from gridtoll.network.factors import slack_shares
from gridtoll.support.arrays import Floats, Integers

# A link's users change by the hour, so its ends' charges are kept apart for this many at a time.
_HOURS_APART = 16


def _factors(snapshots: Snapshots, branches: Integers, reference: Any = None) -> Floats:
    """Branches by participants."""
    case, grid = snapshots.operation.case, snapshots.dc.factorise()
    factors = np.empty((len(branches), case.buses.num_rows))
    grid.ptdf(
        branches, [] if reference is None else slack_shares(case, reference, grid.island()), factors
    )
    factors[np.abs(factors) < 1e-10] = 0
    return np.take(factors, snapshots.operation.participant_bus, axis=1)


def _product(left: Floats, right: Floats) -> Floats:
    """On all threads, with the same rounding on any number of them."""
    out = np.empty((len(left), right.shape[1]))
    _core.product(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
    return out


def _few_hours(snapshots: Snapshots) -> list[slice]:
    starts = range(0, len(snapshots.hours), _HOURS_APART)
    return [slice(first, first + _HOURS_APART) for first in starts]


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
    agents, buses = billing.payers, billing.operation.case.buses.num_rows
    if reference is None:
        slacks = billing.operation.dc.factorise().slacks()
        billing.choices["reference"] = billing.operation.case.buses["bus"].take(slacks).to_pylist()
    for snapshots in billing.snapshots():
        if reference is None:
            grid, why = snapshots.dc.factorise(), "these charges move with that reference"
            billing.operation.warn_of_unmarked_slacks(grid.slacks(), grid.island(), why)
        links, signed = LinkCharges(billing, snapshots), snapshots.participant_power
        power = np.hstack([np.maximum(signed, 0), np.maximum(-signed, 0)])
        by_participant, count = np.ascontiguousarray(power.T), signed.shape[1]
        for branches in billing.branch_blocks(max(buses, len(snapshots.hours))):
            factors = _factors(snapshots, branches, reference)
            charges, rates = np.zeros((len(branches), 2 * count)), []
            for sign in (1, -1):
                effect = np.maximum(np.hstack([sign * factors, -sign * factors]), 0)
                owed = np.outer(billing.cost[branches], snapshots.weight) * (
                    sign * snapshots.sent[:, branches].T >= IDLE_MW
                )
                rate = ratio(owed, _product(effect, by_participant), IDLE_MW)
                charges += effect * _product(rate, power)
                rates += [sign * rate] if count > agents else []
            if rates:
                # In any hour a branch has a rate for one direction at most.
                signed_rate = np.ascontiguousarray(np.add(*rates).T)[:, np.newaxis]
                of_ends = np.ascontiguousarray(factors[:, agents:].T)
                for hours in _few_hours(snapshots):
                    owed = signed_rate[hours] * of_ends * signed[hours, agents:, np.newaxis]
                    links.add(hours, branches, np.maximum(owed, 0, out=owed))
            own = charges[:, :agents] + charges[:, count : count + agents]
            yield billing.bill(snapshots.period, own, branches)
        yield from links.bills(0.5)


@cost_method(needs="shift factors", source=GALIANA, options=GENERATOR_SHARE, adds_up=True)
def equivalent_bilateral_exchanges(
    billing: Billing, *, generator_share: float = 0.5
) -> Iterator[Bill]:
    """Equivalent bilateral exchanges: in each island, generator g supplies load d pro rata, and
    the pair pays for branch l in proportion to |PTDF[l,g] - PTDF[l,d]| P_g P_d. A link's ends are
    a generator and a load, whose charges go to the link's users with its own cost."""
    share, agents = fraction("generator_share", generator_share), billing.payers
    for snapshots in billing.snapshots():
        links, island = LinkCharges(billing, snapshots), snapshots.dc.factorise().island()
        site, ends = island[billing.operation.participant_bus], snapshots.link_power.shape[1]
        depth = max(billing.operation.case.buses.num_rows, ends * _HOURS_APART)
        for branches in billing.branch_blocks(depth):
            factors, cost = _factors(snapshots, branches), billing.cost[branches]
            home, shares = island[snapshots.dc.from_bus[branches]], np.zeros((len(cost), agents))
            for hours in _few_hours(snapshots) if ends else [slice(None)]:
                power, column = _ends_by_hour(snapshots.participant_power[hours], agents)
                found = np.zeros((len(branches), len(column)))
                for number in np.intersect1d(home, site).tolist():
                    rows, inside = home == number, site[column] == number
                    own = np.ascontiguousarray(factors[rows][:, column[inside]])
                    _core.exchange_shares(
                        own, np.ascontiguousarray(power[:, inside]), snapshots.weight[hours], share
                    )
                    found[np.ix_(rows, inside)] = own
                shares += found[:, :agents]
                if ends:
                    links.add(hours, branches, found[:, agents:].T * cost)
            yield billing.bill(snapshots.period, shares * cost[:, np.newaxis], branches)
        yield from links.bills(share)


def _ends_by_hour(power: Floats, agents: int) -> tuple[Floats, Integers]:
    """Gives each link end a column for each hour, so that a sum over hours keeps them apart.

    Also returns the participant of each column.
    """
    hours, count = power.shape
    column = np.append(np.arange(agents), np.tile(np.arange(agents, count), hours))
    if count == agents:
        return power, column
    apart = np.eye(hours)[..., np.newaxis] * power[:, agents:]
    return np.hstack([power[:, :agents], apart.reshape(hours, -1)]), column
