"""A charge by MW or MWh alone."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gridtoll.allocation.agents import sides
from gridtoll.allocation.billing import Bill, Billing, fraction, ratio
from gridtoll.allocation.methods.declaration import GENERATOR_SHARE, Payers, Pooled, cost_method
from gridtoll.allocation.methods.sources import BEJAR, GERVACIO
from gridtoll.case.case import rows_of
from gridtoll.errors import InputError, raise_if_any, require_choice
from gridtoll.network.injections import InjectionKind
from gridtoll.support.arrays import Flags, Floats, numbers

_HALF = 0.5


def _use(billing: Billing, basis: str = "sum") -> Floats:
    """By agent, MWh over the study, or MW in the hour of the highest demand."""
    is_load = billing.operation.agents.are(InjectionKind.LOAD)
    energy, at_peak, peak = np.zeros(billing.payers), np.zeros(billing.payers), -np.inf
    for snapshots, use in billing.metered(billing.period):
        energy += (snapshots.durations[:, np.newaxis] * use).sum(axis=0)
        demand = use[:, is_load].sum(axis=1)
        if demand.max() > peak:
            at_peak, peak = use[demand.argmax()], demand.max()
    return energy if basis == "sum" else at_peak


def _shares(use: Floats, kind: NDArray[np.str_], generator_share: float = _HALF) -> Floats:
    shares = np.zeros(len(use))
    for side, part in sides(fraction("generator_share", generator_share)):
        own = kind == side.value
        shares += part * ratio(use * own, use[own].sum())
    return shares


@cost_method(
    bills=Payers.AGENTS | Payers.TRANSACTIONS,
    needs="energy or MW",
    source=f"{GERVACIO}; the basis 'sum' is from {BEJAR}",
    options={
        "basis": "'sum' of MWh (of MW, for transactions), or 'peak': agents by their MW in the "
        "hour of peak demand, and transactions by P_t over that demand. By default 'peak' for "
        "added transactions, and otherwise 'sum'.",
        "peak_mw": "For transactions, the peak demand, if not the case's.",
        "by_voltage": "Users pay only for their own voltage level and those above. A transformer "
        "or link is at its lower one.",
    }
    | GENERATOR_SHARE,
    adds_up=True,
    pooled=Pooled(_use, _shares),
    is_study_default=True,
    needs_only_total=True,
)
def postage_stamp(
    billing: Billing,
    *,
    basis: str | None = None,
    peak_mw: float | None = None,
    by_voltage: bool = False,
    generator_share: float = _HALF,
) -> Iterator[Bill]:
    """Postage stamp: the whole cost in proportion to each payer's energy or MW, wherever it is.
    Links are spread like any other cost."""
    deals = billing.given
    is_added = deals is not None and not deals.in_base
    basis = basis or ("peak" if is_added or peak_mw is not None else "sum")
    require_choice("basis", basis, ("peak", "sum"))
    if peak_mw is not None and (not peak_mw > 0 or basis != "peak" or by_voltage or not deals):
        raise InputError(
            "peak_mw must be positive, and is for transactions on the basis 'peak' without "
            "by_voltage"
        )
    if by_voltage:
        billing.revenue.require_by_asset("by_voltage")
    billing.choices["basis"] = basis
    if deals:
        billing.choices.pop("generator_share", None)
    agents, case = billing.operation.agents, billing.operation.case
    level = _voltage_levels(billing) if by_voltage else np.zeros(case.buses.num_rows)
    asset_level = level[billing.assets.ends].min(axis=0)
    use = deals.mw if deals else _use(billing, basis)
    billing.why_unpaid = (
        "the transactions are not the whole peak"
        if deals and basis == "peak"
        else "no one is there to pay"
    )
    for kv in np.unique(asset_level).tolist() or [0.0]:
        if deals:
            own = use * (np.minimum(level[deals.source], level[deals.sink]) <= kv)
            total = own.sum() if basis == "sum" else peak_mw or _peak_demand(billing, level <= kv)
            shares = ratio(own, total)
        else:
            shares = _shares(use * (level[agents.bus] <= kv), agents.kind, generator_share)
        yield billing.flat_bill(None, shares, billing.cost * (asset_level == kv))


def _voltage_levels(billing: Billing) -> Floats:
    buses = rows_of(billing.operation.case, "buses")
    raise_if_any(
        buses.lacking(
            "base_kv", np.ones(buses.table.num_rows, bool), "by_voltage needs each bus's voltage"
        )
    )
    return numbers(buses.table, "base_kv")


def _peak_demand(billing: Billing, among: Flags) -> float:
    if billing.operation.case.storage.num_rows:
        billing.choices |= billing.market_choice
    parts = (np.compress(among, demand, axis=1) for _, demand in billing.operation.demands())
    peak = max(float(part.sum(axis=1).max()) for part in parts)
    if peak <= 0 and among.all():
        raise InputError("the case has no demand, so give peak_mw, or the basis 'sum'")
    return max(peak, 0.0)
