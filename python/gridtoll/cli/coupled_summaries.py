"""The lines that commands print about stores and budgets."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gridtoll.case.case import periods_of
from gridtoll.cli.terminal import show
from gridtoll.market.coupled.model import Coupling
from gridtoll.market.result import Dispatch
from gridtoll.report.section import Format
from gridtoll.support.arrays import nullable, numbers, texts
from gridtoll.tables.names import positions


def show_stores_and_budgets(market: Dispatch) -> None:
    """Over the windows that have a solution."""
    if "windows" not in market.tables or "optimal" not in texts(market.windows, "status"):
        return
    coupling = Coupling.of(market.case)
    if len(coupling.stores):
        _show_stores(market, coupling)
    if len(coupling.budgets):
        _show_budgets(market.budgets, coupling)


def _show_stores(market: Dispatch, coupling: Coupling) -> None:
    level = np.asarray(market.level_mwh)
    solved = coupling.order[~np.isnan(level[coupling.order, 0])]
    length_h = periods_of(market.case).length_h[solved]
    given, taken, spilled, value = (
        length_h @ np.asarray(table)[solved]
        for table in (market.discharge_mw, market.charge_mw, market.spill_mw, market.water_value)
    )
    energies = {
        "discharged\nMWh": given,
        "charged\nMWh": taken,
        "spilled\nMWh": spilled,
        "last level\nMWh": level[solved[-1]],
    }
    prices = {"mean\nwater\nvalue": value / length_h.sum()}
    table = pa.table({"store": coupling.stores.ids} | energies | prices)
    formats: dict[str, Format] = {"store": ""}
    formats |= dict.fromkeys(energies, "z,.0f") | dict.fromkeys(prices, "z,.2f")
    show(table.take(np.argsort(-given, kind="stable")), formats)


def _show_budgets(by_window: pa.Table, coupling: Coupling) -> None:
    ids, solved = coupling.budgets.ids, by_window.filter(by_window["used"].is_valid())
    budget, length_h = positions(texts(solved, "budget"), ids), numbers(solved, "duration_h")
    hours, used, value = (
        np.bincount(budget, own, len(ids))
        for own in (length_h, numbers(solved, "used"), numbers(solved, "shadow_price") * length_h)
    )
    price = value / np.where(hours, hours, np.nan)
    least, most = np.where(np.isinf(coupling.budget_bounds), np.nan, coupling.budget_bounds).T
    figures = {"used": used, "min": least, "max": most, "mean\nshadow\nprice": price}
    given = {name: nullable(own) for name, own in figures.items() if not np.isnan(own).all()}
    formats: dict[str, Format] = {"budget": ""}
    formats |= dict.fromkeys(given, "z,.2f")
    show(pa.table({"budget": ids} | given).take(np.argsort(-np.abs(price), kind="stable")), formats)
