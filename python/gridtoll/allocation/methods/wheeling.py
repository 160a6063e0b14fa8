"""Charges to transactions by the flows that they cause."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from gridtoll.allocation.billing import Bill, Billing, ratio
from gridtoll.allocation.methods.declaration import Payers, cost_method
from gridtoll.allocation.methods.sources import BEJAR, GERVACIO
from gridtoll.allocation.snapshots import IDLE_MW, Snapshots
from gridtoll.errors import InputError, require_choice
from gridtoll.support.arrays import Floats

# From the base flow, hours by 1 by assets, and each transaction's change of it, to the share of
# each asset that it pays, as a sum of products. The second factor of each depends on the change
# alone, which in the DC model is the same in all hours: the first is then added up over them.
Rule = Callable[[Floats, Floats], list[tuple[Floats, Floats]]]


def _by_rule(
    billing: Billing,
    rule: Rule,
    changes: Callable[[Snapshots], Floats],
    rate: Floats,
    *,
    alone: bool = False,
) -> Iterator[Bill]:
    """With `alone`, the first factors differ by transaction too."""
    is_deep = alone or billing.operation.model == "ac"
    for snapshots in billing.snapshots(depth=billing.payers if is_deep else 1):
        base, change = snapshots.sent[:, np.newaxis], changes(snapshots)
        if len(billing.period) == 1:
            assets = np.arange(len(rate))
            billing.note("base_flow", base, assets)
            billing.note("flow_change", change, assets, np.arange(billing.payers)[:, np.newaxis])
        shares = np.zeros(change.shape[1:])
        for by_hour, use in rule(base, change):
            if len(use) == 1:
                shares += np.tensordot(snapshots.weight, by_hour, 1) * use[0]
            else:
                shares += np.tensordot(snapshots.weight, by_hour * use, 1)
        yield billing.bill(snapshots.period, (shares * rate).T)


@cost_method(
    bills=Payers.TRANSACTIONS,
    needs="flows and ratings",
    source=GERVACIO,
    options={
        "use": "With g = d_lt sign(f_l), u is |g| for 'absolute', max(g, 0) for 'dominant', "
        "and g for 'signed', which credits counterflow."
    },
)
def mw_mile_capacity(billing: Billing, *, use: str = "absolute") -> Iterator[Bill]:
    """MW-mile by capacity: t pays the sum over l of C_l u_lt / K_l, where u_lt is its use of l.
    A link is used by the MW routed over it."""
    require_choice("use", use, ("absolute", "dominant", "signed"))
    billing.why_unpaid = "capacity that the transactions do not use"

    def rule(base: Floats, change: Floats) -> list[tuple[Floats, Floats]]:
        if use == "absolute":
            return [(np.ones(base.shape), np.abs(change))]
        least = 0 if use == "dominant" else -np.inf
        return [
            ((np.abs(base) < IDLE_MW).astype(np.float64), np.abs(change)),
            ((base >= IDLE_MW).astype(np.float64), np.maximum(change, least)),
            ((base <= -IDLE_MW).astype(np.float64), np.maximum(-change, least)),
        ]

    yield from _by_rule(
        billing, rule, billing.transactions.changes, billing.cost_per_mw(billing.cost > 0)
    )


@cost_method(bills=Payers.TRANSACTIONS, needs="flows", source=BEJAR)
def flow_based(billing: Billing) -> Iterator[Bill]:
    """Flow-based: t pays the sum over l of C_l d_lt / f_l, so that counterflow earns a credit.
    Here f_l includes all the transactions. On a link, d_lt is the MW routed over it."""
    in_base = billing.transactions.in_base
    billing.why_unpaid = "flow that is not the transactions', or none"

    def rule(base: Floats, change: Floats) -> list[tuple[Floats, Floats]]:
        whole = base if in_base else base + change.sum(axis=1, keepdims=True)
        return [(ratio(1, whole, IDLE_MW), change)]

    yield from _by_rule(billing, rule, billing.transactions.changes, billing.cost)


@cost_method(
    bills=Payers.TRANSACTIONS,
    needs="flows",
    source=GERVACIO,
    options={"stacked": "Each transaction comes on top of those in earlier rows."},
)
def modulus(billing: Billing, *, stacked: bool = False) -> Iterator[Bill]:
    """Modulus: t pays the sum over l of C_l |d_lt| / (|f_l| + sum over s of |d_ls|). The base flow
    f_l is one more user, whose share is unallocated. On a link, d_lt is the MW routed over it."""
    yield from _by_rule(
        billing,
        _by_size(billing, alone=False),
        lambda snapshots: billing.transactions.changes(snapshots, stacked=stacked),
        billing.cost,
    )


@cost_method(
    bills=Payers.TRANSACTIONS,
    needs="flows",
    source=GERVACIO,
    options={
        "step_mw": "In the AC model, a finite step in place of the Jacobian's derivative.",
        "bilateral": "Each transaction is charged as if it were the only one.",
    },
)
def line_sensitivity(
    billing: Billing, *, step_mw: float | None = None, bilateral: bool = False
) -> Iterator[Bill]:
    """Line sensitivity index: the modulus rule with d_lt = s_lt P_t, where s_lt is the change of
    flow for one MW of t. On a link, s_lt is the part of t that is routed over it."""
    if step_mw is not None and not 0 < step_mw < np.inf:
        raise InputError(f"step_mw must be positive; got {step_mw!r}")
    deals = billing.transactions
    yield from _by_rule(
        billing,
        _by_size(billing, alone=bilateral),
        lambda snapshots: deals.sensitivities(snapshots, step_mw) * deals.mw[:, np.newaxis],
        billing.cost,
        alone=bilateral,
    )


def _by_size(billing: Billing, *, alone: bool) -> Rule:
    billing.why_unpaid = "the share of the base flow, or it is idle"

    def total(values: Floats) -> Floats:
        return values if alone else values.sum(axis=1, keepdims=True)

    def rule(base: Floats, change: Floats) -> list[tuple[Floats, Floats]]:
        others = base - total(change) if billing.transactions.in_base else base
        size = np.abs(change)
        return [(ratio(1, np.abs(others) + total(size), IDLE_MW), size)]

    return rule
