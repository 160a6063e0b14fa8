"""The lines that commands print about stores and budgets."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gridtoll.cli.terminal import show
from gridtoll.market.result import Dispatch
from gridtoll.report.stores import budget_totals, store_totals
from gridtoll.support.arrays import texts

_STORE_HEADERS = {
    "discharged_mwh": "discharged\nMWh",
    "charged_mwh": "charged\nMWh",
    "spilled_mwh": "spilled\nMWh",
    "final_mwh": "last level\nMWh",
}


def show_stores(totals: pa.Table) -> None:
    headers = {"storage": "store", **_STORE_HEADERS, "mean_water_value": "mean\nwater\nvalue"}
    formats = dict(zip(headers.values(), ["", *["z,.0f"] * 4, "z,.2f"], strict=True))
    show(totals.sort_by([("discharged_mwh", "descending")]).rename_columns(headers), formats)


def show_budgets(totals: pa.Table) -> None:
    totals = totals.rename_columns({"mean_shadow_price": "mean\nshadow\nprice"})
    given = [name for name in totals.column_names[1:] if totals[name].null_count < len(totals)]
    show(totals, {"budget": ""} | dict.fromkeys(given, "z,.2f"))


def show_stores_and_budgets(market: Dispatch) -> None:
    """Over the windows that have a solution."""
    if "windows" not in market.tables or "optimal" not in texts(market.windows, "status"):
        return
    if "level_mwh" in market.tables:
        show_stores(store_totals(market.case, lambda name: np.asarray(getattr(market, name))))
    if "budgets" in market.tables:
        show_budgets(budget_totals(market.case, market.budgets))
