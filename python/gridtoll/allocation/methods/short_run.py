"""What a transaction adds to the cost of dispatch."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import Bill, Billing, Part
from gridtoll.allocation.methods.declaration import Payers, cost_method
from gridtoll.allocation.methods.sources import GERVACIO
from gridtoll.case.case import Case
from gridtoll.case.demand import is_coupled
from gridtoll.errors import InputError, raise_if_any, require_choice, warn
from gridtoll.market.dispatch import redispatch
from gridtoll.market.result import Dispatch
from gridtoll.support.arrays import Flags, Floats, Integers, numbers
from gridtoll.support.progress import tracking

PRICES = {"prices": "Those 'before' or 'after' all the transactions are added."}


@cost_method(bills=Payers.TRANSACTIONS, needs="offers", source=GERVACIO, prices_dispatch=True)
def incremental(billing: Billing) -> Iterator[Bill]:
    """Short-run incremental cost: t pays the least cost of dispatch with it, less that without
    it. The dispatch chooses the links' flows, so their losses and marginal costs count. Coupled
    hours are scheduled anew, in the market's windows."""
    deals, base = billing.transactions, numbers(billing.operation.market.hours, "cost")
    others = np.empty((len(base), len(deals.mw)))
    with tracking("Dispatch with each transaction", len(deals.mw), unit="transactions") as report:
        for row in range(len(deals.mw)):
            others[:, row] = numbers(_toggled(billing, np.array([row])).hours, "cost")
            report(row + 1)
    if is_coupled(billing.operation.case):
        _require_same_hours(billing, np.isnan(others) != np.isnan(base[:, np.newaxis]))
    yield from hourly_bills(billing, (others - base[:, np.newaxis]) * (-1 if deals.in_base else 1))


@cost_method(
    bills=Payers.TRANSACTIONS,
    needs="offers",
    source=GERVACIO,
    prices_dispatch=True,
    options=PRICES,
)
def marginal(billing: Billing, *, prices: str = "after") -> Iterator[Bill]:
    """Short-run marginal cost: t pays P_t (LMP at its sink - LMP at its source). This holds
    between islands that links join, too."""
    require_choice("prices", prices, ("before", "after"))
    deals = billing.transactions
    market = (
        billing.operation.market
        if deals.in_base == (prices == "after")
        else _toggled(billing, np.arange(len(deals.mw)))
    )
    lmp = np.asarray(market.lmp)
    yield from hourly_bills(
        billing,
        (lmp[:, deals.sink] - lmp[:, deals.source])
        * deals.mw
        * billing.operation.durations[:, np.newaxis],
    )


def _require_same_hours(billing: Billing, differs: Flags) -> None:
    """A window that fails on one side alone leaves other levels and budgets to those after it."""
    raise_if_any(
        billing.transactions.rows.problems(
            np.asarray(differs.any(axis=0)),
            "mw",
            lambda row: (
                f"{differs[:, row].sum():,} coupled hours can be dispatched only with it or only "
                "without it, so the two costs cannot be compared; give the case rationing steps"
            ),
        )
    )


def _toggled(billing: Billing, rows: Integers) -> Dispatch:
    return redispatch(billing.operation.market, toggled_case(billing, rows))


def toggled_case(billing: Billing, rows: Integers) -> Case:
    """The case with some transactions added, or taken out if they are in the base."""
    deals, case = billing.transactions, billing.operation.case
    mw = np.concatenate([deals.mw[rows], -deals.mw[rows]]) * (-1 if deals.in_base else 1)
    fixed = pa.table(
        {
            "generator": [f"\0{index}" for index in range(len(mw))],
            "bus": case.buses["bus"].take(np.concatenate([deals.source[rows], deals.sink[rows]])),
            "p_min_mw": mw,
            "p_max_mw": mw,
            "marginal_cost": np.zeros(len(mw)),
        }
    )
    return case.replace(
        generators=pa.concat_tables([case.generators, fixed], promote_options="default")
    )


def hourly_bills(billing: Billing, charges: Floats, part: Part = Part.OPERATION) -> Iterator[Bill]:
    """From charges by hour and transaction, which are NaN where there is no dispatch."""
    deals, island = billing.transactions, billing.operation.dc.factorise().island()
    joined = billing.assets.links.references(island)[island]
    deals.refuse_across_islands(
        joined[deals.source] != joined[deals.sink],
        ", and no links join the two" * bool(len(billing.assets.links)),
    )
    failed = np.isnan(charges)
    for name, hours in zip(deals.ids, failed.T, strict=True):
        if hours.all():
            raise InputError(
                f"no hour can be dispatched both with and without transaction {name!r}"
            )
        if hours.any():
            warn(
                f"transaction {name!r} is not charged for {hours.sum():,} hours that cannot be "
                "dispatched"
            )
    if failed.any():
        known = billing.operation.failed.get("no dispatch", [])
        hours = {*known, *np.flatnonzero(failed.any(axis=1)).tolist()}
        billing.operation.failed["no dispatch"] = sorted(hours)
    billing.choices["market"] = billing.operation.settings.model
    for period in np.unique(billing.period).tolist():
        own = np.nansum(charges[billing.period == period], axis=0)
        yield billing.unplaced_bill(period, own, part)
