"""Every method of allocating the cost of branches and links, behind one function."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from gridtoll.allocation.billing import Billing, calendar, flag, fraction
from gridtoll.allocation.charges import Charges, add_up
from gridtoll.allocation.methods import COST_METHODS
from gridtoll.allocation.methods.declaration import Payers
from gridtoll.allocation.methods.manual import lists_methods
from gridtoll.allocation.operating_hours import OperatingHours
from gridtoll.allocation.revenue import Revenue, marginal_income
from gridtoll.allocation.tariffs import TariffDesign, Unit
from gridtoll.allocation.transactions import Transactions
from gridtoll.case.case import Case, require_case
from gridtoll.case.manual import lists_columns
from gridtoll.case.market_schemas import FLOWS, PLANTS, TRANSACTIONS
from gridtoll.errors import InputError, require_choice, warn
from gridtoll.market.result import Dispatch
from gridtoll.network.dc import Susceptance
from gridtoll.results import inherits, records_inputs
from gridtoll.support.arrays import Integers, TableLike
from gridtoll.support.blas import one_blas_thread
from gridtoll.support.progress import tracking


@one_blas_thread()
@inherits("market", "susceptance")
@records_inputs
@lists_methods(COST_METHODS.values())
@lists_columns(TRANSACTIONS, FLOWS, PLANTS)
def allocate_costs(
    case: Case,
    method: str,
    *,
    market: Dispatch | None = None,
    transactions: TableLike = None,
    model: Literal["ac", "dc"] | None = None,
    in_base: bool = False,
    seller_share: float = 0.5,
    by_branch: bool = False,
    by_month: bool = False,
    credit_rent: bool = False,
    required_revenue: float | None = None,
    tariff: Unit | None = None,
    tariff_by: str | Iterable[str] = "side",
    susceptance: Susceptance = "reactance_tap",
    **options: Any,
) -> Charges:
    """Shares out the `cost` of branches and DC links, which is for all the case's hours together.

    Methods that use flows bill each hour's part of the cost by that hour's flows. In the formulas,
    C_l is the cost of asset l (a branch or a link), f_l its flow and K_l its rating; P is the MW
    of an agent or of a transaction t, and d_lt the flow with t less the flow without it.

    A store is a generator while it discharges and a load while it charges, and has a row on each
    side. If its id is also a generator's or a bus's, it is written as in "storage 7".

    A link's users are the generators upstream of it and the loads downstream, by tracing. A
    transaction between islands is routed over the fewest links, by their capacity in its
    direction; one within an island uses none. K_l is the highest of the stated and hourly ratings.

    Args:
        case: The grid, with a column `cost` in its branches or links.
        method: One of the methods below.
        market: A dispatch of the case, which gives generation, shed load, link flows and the
            stores' MW. Without one they are `p_mw`, with idle stores, unless the case has offers or
            costs and either several hours or no `p_mw`: then it is dispatched, in one window.
        transactions: A table of transaction, source_bus, sink_bus and mw, and optionally seller,
            buyer, distance_km, path and opportunity_cost; or "example:ieee30" for that example's.
            With it they pay; without, generators and loads do.
        model: The power flow, "ac" or "dc". By default "ac" for `p_mw` with `v_set`, else "dc".
        in_base: Whether the transactions are part of the case's generation and load, and not
            added to it.
        seller_share: The part of a transaction's charge that its seller pays, from 0 to 1.
        by_branch: Whether to give the tables `by_branch` and `workings` too.
        by_month: Whether to give charges for each calendar month.
        credit_rent: Whether to allocate only what nodal prices have not paid: each asset's cost
            less its marginal income, the sum over all hours of LMP x MW leaving it - LMP x MW
            entering it. A negative income adds to the cost, and one above it is a `surplus`.
        required_revenue: The money to recover, to which all costs are scaled before any credit. It
            can stand in for them where a method needs only their sum.
        tariff: Gives the table `tariffs` too, per "mwh", "kwh" or "kw_month". The last is a kW of
            each payer's own peak in each calendar month.
        tariff_by: "voltage", "area" or both, for a tariff at each `base_kv` or `area` of the
            payers' buses. Each "side" always has its own.
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for
            1/x, or "series" for x/(r^2 + x^2). With a `market` it is the market's by default.
        **options: The method's own, as listed below.

    Returns:
        The charges, what is credited, and the cost that found no payer, with the reason.

    Raises:
        InputError: The method or an option is unknown, or the case lacks what the method needs.
    """
    require_case(case)
    require_choice("method", method, COST_METHODS)
    require_choice("model", model or "dc", ("ac", "dc"))
    chosen = COST_METHODS[method]
    if Payers.of(transactions is not None) not in chosen.bills:
        raise InputError(
            f"{method} needs transactions"
            if transactions is None
            else f"{method} charges generators and loads, and takes no transactions"
        )
    if transactions is not None and "generator_share" in options:
        raise InputError("transactions are split by seller_share, not generator_share")
    share = fraction("seller_share", seller_share)
    operation = OperatingHours(case, market, model, susceptance)
    months, period = calendar(operation.clock, by_month)
    design = TariffDesign.of(case, tariff, tariff_by)
    deals = None if transactions is None else Transactions.of(case, transactions, in_base)
    if design:
        design.require_groups(
            np.append(deals.source, deals.sink) if deals else operation.agents.bus
        )
    revenue = Revenue.of(operation.assets, required_revenue)
    chosen.require_costs(revenue)
    with tracking(f"Charges by {method}", len(period)) as operation.on_progress:
        if flag("credit_rent", credit_rent):
            revenue = _less_rent(revenue, operation, period)
        billing = Billing(operation, deals, by_branch, period, revenue)
        return add_up(billing, chosen.run(billing, options), method, months, share, design)


def _less_rent(revenue: Revenue, operation: OperatingHours, period: Integers) -> Revenue:
    if not operation.is_dispatched:
        raise InputError(
            "credit_rent needs prices, and this case runs at its p_mw; give it offers, and a market"
        )
    income = marginal_income(operation.assets, operation.market, period)
    if failed := np.isnan(operation.market.lmp).all(axis=1).sum():
        warn(f"{failed:,} hours have no dispatch, so no rent is credited for them")
    return revenue.crediting(income)
