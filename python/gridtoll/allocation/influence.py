"""Methods that measure use by shift factors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridtoll import _core
from gridtoll.allocation.job import Bill, Job, fraction, ratio
from gridtoll.allocation.operation import IDLE_MW, State
from gridtoll.network.factors import slack_shares
from gridtoll.support.arrays import Floats, Integers


def _factors(state: State, branches: Integers, reference: Any = None) -> Floats:
    """Branches by agents."""
    case, grid = state.operation.case, state.dc.factorise()
    factors = np.empty((len(branches), case.buses.num_rows))
    grid.ptdf(
        branches, [] if reference is None else slack_shares(case, reference, grid.island()), factors
    )
    factors[np.abs(factors) < 1e-10] = 0
    return np.take(factors, state.operation.agents.bus, axis=1)


def _product(left: Floats, right: Floats) -> Floats:
    """On all threads, with the same rounding on any number of them."""
    out = np.empty((len(left), right.shape[1]))
    _core.product(np.ascontiguousarray(left), np.ascontiguousarray(right), out)
    return out


def areas_of_influence(job: Job, *, reference: Any = None) -> Iterator[Bill]:
    """Those whose next MW, balanced at the reference, would add to a flow pay by MW times that.

    `reference` is a bus, or weights by bus; by default each island's slack.
    """
    job.why_unpaid = "it is idle, or no one adds to its flow"
    for state in job.states():
        power = np.hstack([np.maximum(state.power, 0), np.maximum(-state.power, 0)])
        by_agent = np.ascontiguousarray(power.T)
        for branches in job.branch_blocks(max(job.operation.case.buses.num_rows, len(state.hours))):
            factors = _factors(state, branches, reference)
            charges = np.zeros((len(branches), 2 * job.payers))
            for sign in (1, -1):
                effect = np.maximum(np.hstack([sign * factors, -sign * factors]), 0)
                owed = np.outer(job.cost[branches], state.weight) * (
                    sign * state.sent[:, branches].T >= IDLE_MW
                )
                rate = ratio(owed, _product(effect, by_agent), IDLE_MW)
                charges += effect * _product(rate, power)
            yield job.bill(
                state.period, charges[:, : job.payers] + charges[:, job.payers :], branches
            )


def equivalent_bilateral_exchanges(job: Job, *, generator_share: float = 0.5) -> Iterator[Bill]:
    """Every generator supplies every load pro rata, and each exchange pays by its flow's size."""
    share = fraction("generator_share", generator_share)
    for state in job.states():
        island = state.dc.factorise().island()
        for branches in job.branch_blocks(job.operation.case.buses.num_rows):
            factors = _factors(state, branches)
            home = island[state.dc.from_bus[branches]]
            shares = np.zeros(factors.shape)
            for number in np.intersect1d(home, island[job.operation.agents.bus]).tolist():
                inside = island[job.operation.agents.bus] == number
                own = np.ascontiguousarray(factors[home == number][:, inside])
                _core.exchange_shares(
                    own, np.ascontiguousarray(state.power[:, inside]), state.weight, share
                )
                shares[np.ix_(home == number, inside)] = own
            yield job.bill(state.period, shares * job.cost[branches, np.newaxis], branches)
