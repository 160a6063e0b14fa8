"""What a transaction adds to the cost of dispatch and of reinforcing the branches."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.billing import Bill, Billing, Part
from gridtoll.allocation.methods.declaration import Payers, cost_method
from gridtoll.allocation.methods.short_run import PRICES, hourly_bills, toggled_case
from gridtoll.allocation.methods.sources import GERVACIO
from gridtoll.case.case import Case, rows_of
from gridtoll.case.demand import is_coupled
from gridtoll.errors import InputError, require_choice, some_of, warn
from gridtoll.market.settings import Settings
from gridtoll.support.arrays import Flags, Floats, numbers
from gridtoll.support.progress import tracking

if TYPE_CHECKING:
    from gridtoll.allocation.reinforcement.coupled import CoupledPlanner
    from gridtoll.allocation.reinforcement.planner import Plan, Planner

# By less than this, two plans differ only in their rounding.
_NOISE_MW = 1e-9
_DECLARED = {
    "bills": Payers.TRANSACTIONS,
    "needs": "offers, and the branches' cost and rating or their reinforcement_cost",
    "source": GERVACIO,
    "prices_dispatch": True,
    "slow_above": 2e8,
}


@cost_method(**_DECLARED)
def long_run_incremental(billing: Billing) -> Iterator[Bill]:
    """Long-run incremental cost: t pays the least cost of dispatch and reinforcement with it, less
    that without it. A branch's rating may be raised at its `reinforcement_cost` per MW, or else at
    its stated cost over its rating. Links and interfaces keep their bounds."""
    deals, (settings, per_mw) = billing.transactions, _terms(billing)
    base, sign = _planner(billing.operation.case, settings, per_mw), -1 if deals.in_base else 1
    plans: dict[bytes, Plan] = {}
    operation, reinforcement = [], []
    with tracking("A plan with each transaction", len(deals.mw), unit="transactions") as report:
        for row in range(len(deals.mw)):
            other = _planner(toggled_case(billing, np.array([row])), settings, per_mw)
            # Reinforcement ties the hours together, so both plans have to be for the same ones.
            hours = base.feasible & other.feasible
            if hours.tobytes() not in plans:
                plans[hours.tobytes()] = base.plan(hours)
            before = plans[hours.tobytes()]
            after = other.plan(hours, near=before)
            added = sign * (after.added_mw - before.added_mw)
            changed = np.flatnonzero(np.abs(added) > _NOISE_MW)
            billing.note("reinforcement_mw", added[changed], changed, row)
            operation.append(sign * (after.cost - before.cost))
            reinforcement.append(per_mw[changed] @ added[changed])
            report(row + 1)
    yield from hourly_bills(billing, np.column_stack(operation))
    yield billing.unplaced_bill(None, np.array(reinforcement), Part.REINFORCEMENT)


@cost_method(**_DECLARED, options=PRICES)
def long_run_marginal(billing: Billing, *, prices: str = "after") -> Iterator[Bill]:
    """Long-run marginal cost: t pays P_t (price at its sink - price at its source), at the prices
    of the least cost of dispatch and reinforcement. Those are as for the long-run incremental
    cost, in which links and interfaces keep their bounds."""
    require_choice("prices", prices, ("before", "after"))
    deals, (settings, per_mw) = billing.transactions, _terms(billing)
    case = billing.operation.case
    if deals.in_base != (prices == "after"):
        case = toggled_case(billing, np.arange(len(deals.mw)))
    planner = _planner(case, settings, per_mw)
    plan = planner.plan(planner.feasible)
    raised = np.flatnonzero(plan.added_mw)
    billing.note("reinforcement_mw", plan.added_mw[raised], raised)
    energy = np.outer(billing.operation.durations, deals.mw)
    whole, reinforcement = (
        (price[:, deals.sink] - price[:, deals.source]) * energy
        for price in (plan.price, plan.reinforcement_price)
    )
    yield from hourly_bills(billing, whole - reinforcement)
    yield from hourly_bills(billing, reinforcement, Part.REINFORCEMENT)


def _planner(case: Case, settings: Settings, per_mw: Floats) -> Planner | CoupledPlanner:
    from gridtoll.allocation.reinforcement.coupled import CoupledPlanner
    from gridtoll.allocation.reinforcement.planner import Planner

    return (CoupledPlanner if is_coupled(case) else Planner)(case, settings, per_mw)


def _terms(billing: Billing) -> tuple[Settings, Floats]:
    """How the case is dispatched, and what a MW more of each branch costs."""
    settings = billing.operation.settings
    if settings.model != "dc":
        raise InputError(
            f"long-run charges need a market of the model 'dc', not {settings.model!r}"
        )
    billing.unplaced_name = "long-run charges"
    has_limit = np.isfinite(billing.operation.dc.limits.bounds.widest()).sum(axis=1) > 0
    return settings, _cost_per_mw(billing.assets, has_limit[: billing.assets.branch_count])


def _cost_per_mw(assets: Assets, has_limit: Flags) -> Floats:
    """By branch, and infinite for one that cannot be reinforced."""
    branches, count = rows_of(assets.case, "branches"), assets.branch_count
    if count and {"cost", "reinforcement_cost"}.isdisjoint(branches.table.column_names):
        message = "long-run charges need each branch's cost, or its reinforcement_cost"
        raise InputError(branches.origin.problem(message, column="cost"))
    cost, rating = assets.cost[:count], assets.highest_rating[:count]
    is_priced = (cost > 0) & (rating > 0) & (rating < np.inf)
    usual = np.divide(cost, rating, out=np.full(count, np.nan), where=is_priced)
    stated = numbers(branches.table, "reinforcement_cost")
    per_mw = np.where(np.isnan(stated), usual, stated)
    if (unpriced := np.flatnonzero(np.isnan(per_mw) & has_limit)).size:
        warn(
            "these branches are never reinforced, as they have neither a reinforcement_cost nor a "
            f"cost and a rating_mw: {some_of(assets.ids[row] for row in unpriced)}"
        )
    return np.where(np.isnan(per_mw), np.inf, per_mw)
