"""Charges to transactions by the flows that they cause."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from gridtoll.allocation.job import Bill, Job, ratio
from gridtoll.allocation.operation import IDLE_MW, State
from gridtoll.allocation.stamps import cost_per_mw
from gridtoll.errors import InputError, require_choice
from gridtoll.support.arrays import Floats

# From the base flow, hours by 1 by branches, and each transaction's change of it, to the share of
# each branch that it pays.
Rule = Callable[[Floats, Floats], Floats]


def _by_rule(
    job: Job, rule: Rule, changes: Callable[[State], Floats], rate: Floats
) -> Iterator[Bill]:
    for state in job.states(depth=len(job.transactions.mw)):
        base, change = state.sent[:, np.newaxis], changes(state)
        if len(job.period) == 1:
            branches = np.arange(len(rate))
            job.note("base_flow", base, branches)
            job.note("flow_change", change, branches, np.arange(job.payers)[:, np.newaxis])
        shares = np.broadcast_to(rule(base, change), (len(base), *change.shape[1:]))
        yield job.bill(
            state.period, np.einsum("h,htl->lt", state.weight, shares) * rate[:, np.newaxis]
        )


def mw_mile_flow(job: Job) -> Iterator[Bill]:
    """The whole cost, by each one's flows times the cost and the length of their branches."""
    deals = job.transactions
    weight = job.cost * job.branch_column("length_km", "this method needs a length")
    for state in job.states(depth=len(deals.mw)):
        change = np.abs(deals.changes(state))
        use = np.where(change.sum(axis=1, keepdims=True) < IDLE_MW, 0, change) @ weight
        shares = np.broadcast_to(
            ratio(use, use.sum(axis=1, keepdims=True)), (len(state.hours), job.payers)
        )
        yield job.flat_bill(state.period, state.weight @ shares)


def mw_mile_capacity(job: Job, *, use: str = "absolute") -> Iterator[Bill]:
    """At cost over rating for each MW. Counterflow pays, is free, or earns a credit."""
    require_choice("use", use, ("absolute", "dominant", "signed"))
    job.why_unpaid = "capacity that the transactions do not use"

    def rule(base: Floats, change: Floats) -> Floats:
        along = np.where(np.abs(base) < IDLE_MW, np.abs(change), change * np.sign(base))
        return (
            np.abs(along)
            if use == "absolute"
            else np.maximum(along, 0)
            if use == "dominant"
            else along
        )

    yield from _by_rule(job, rule, job.transactions.changes, cost_per_mw(job, job.cost > 0))


def flow_based(job: Job) -> Iterator[Bill]:
    """By each one's signed part of the flow, so that counterflow earns a credit."""
    in_base = job.transactions.in_base
    job.why_unpaid = "flow that is not the transactions', or none"

    def rule(base: Floats, change: Floats) -> Floats:
        return ratio(change, base if in_base else base + change.sum(axis=1, keepdims=True), IDLE_MW)

    yield from _by_rule(job, rule, job.transactions.changes, job.cost)


def modulus(job: Job, *, stacked: bool = False) -> Iterator[Bill]:
    """By the size of each one's flow, with the base flow as one more user."""
    yield from _by_rule(
        job,
        _by_size(job, alone=False),
        lambda state: job.transactions.changes(state, stacked=stacked),
        job.cost,
    )


def line_sensitivity(
    job: Job, *, step_mw: float | None = None, bilateral: bool = False
) -> Iterator[Bill]:
    """The modulus of flows estimated from sensitivities. If `bilateral`, each is charged alone."""
    if step_mw is not None and not 0 < step_mw < np.inf:
        raise InputError(f"step_mw must be positive; got {step_mw!r}")
    deals = job.transactions
    yield from _by_rule(
        job,
        _by_size(job, alone=bilateral),
        lambda state: deals.sensitivities(state, step_mw) * deals.mw[:, np.newaxis],
        job.cost,
    )


def _by_size(job: Job, *, alone: bool) -> Rule:
    job.why_unpaid = "the share of the base flow, or it is idle"

    def total(values: Floats) -> Floats:
        return values if alone else values.sum(axis=1, keepdims=True)

    def rule(base: Floats, change: Floats) -> Floats:
        others = base - total(change) if job.transactions.in_base else base
        return ratio(np.abs(change), np.abs(others) + total(np.abs(change)), IDLE_MW)

    return rule
