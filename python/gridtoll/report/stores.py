"""The totals of stores and budgets, and the few points of their hours that a chart needs."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from gridtoll.case.budgets import Budgets
from gridtoll.case.case import Case, periods_of, rows_of
from gridtoll.case.demand import live_stores
from gridtoll.case.periods import Periods
from gridtoll.support.arrays import Floats, Integers, nullable, numbers, texts
from gridtoll.tables.names import positions

# Gives a dispatch's table of periods by stores, such as "level_mwh", one at a time.
Matrices: TypeAlias = Callable[[str], Floats]
_MOST_DRAWN, _MOST_POINTS = 6, 400
# Steps that divide a day, so that a daily cycle does not beat against them.
_STEPS_H = (1, 2, 3, 4, 6, 8, 12, 24)


def store_totals(case: Case, matrix: Matrices) -> pa.Table:
    """A row per store, over the periods that were solved."""
    periods, level = periods_of(case), matrix("level_mwh")
    solved = ~np.isnan(level[:, 0])
    length_h = periods.length_h[solved]
    hours = length_h.sum() or np.nan

    def total(name: str) -> Floats:
        return np.asarray(length_h @ matrix(name)[solved])

    figures = {
        "charged_mwh": total("charge_mw"),
        "discharged_mwh": total("discharge_mw"),
        "spilled_mwh": total("spill_mw"),
        "final_mwh": level[_by_time(periods)[-1]],
        "mean_level_mwh": length_h @ level[solved] / hours,
        "mean_water_value": total("water_value") / hours,
    }
    columns = {name: nullable(values) for name, values in figures.items()}
    return pa.table({"storage": case.storage["storage"]} | columns)


def budget_totals(case: Case, by_window: pa.Table) -> pa.Table:
    """A row per budget, with its own bounds, over the windows that were solved. The dearest is
    first."""
    budgets = Budgets.of(rows_of(case, "budgets"))
    solved = by_window.filter(by_window["used"].is_valid())
    row, length_h = positions(texts(solved, "budget"), budgets.ids), numbers(solved, "duration_h")
    hours, used, worth = (
        np.bincount(row, values, len(budgets))
        for values in (
            length_h,
            numbers(solved, "used"),
            numbers(solved, "shadow_price") * length_h,
        )
    )
    price = worth / np.where(hours, hours, np.nan)
    figures = {
        "used": np.where(hours, used, np.nan),
        "min": budgets.stated("min"),
        "max": budgets.stated("max"),
        "mean_shadow_price": price,
    }
    columns = {
        name: nullable(np.where(np.isinf(values), np.nan, values))
        for name, values in figures.items()
    }
    table = pa.table({"budget": budgets.ids} | columns)
    return table.take(np.argsort(-np.abs(price), kind="stable"))


def largest_stores(case: Case) -> Integers:
    """The rows of those in service, the largest first."""
    order = np.argsort(-numbers(case.storage, "energy_mwh"), kind="stable")
    return order[live_stores(case)[order]]


def store_charts(case: Case, matrix: Matrices) -> dict[str, pa.Table]:
    """Means over the steps of `store_steps`, which also has the level and the spill of all stores.

    `store_levels` and `store_values` have a column for each of the largest. Levels are in percent.
    """
    periods, largest = periods_of(case), largest_stores(case)
    capacity = numbers(case.storage, "energy_mwh")
    drawn = largest[capacity[largest] > 0][:_MOST_DRAWN]
    if len(drawn) == 0:
        return {}
    order = _by_time(periods)
    length_h = periods.length_h[order, np.newaxis]
    first = _first_of_steps(periods.length_h[order])

    def means(values: Floats) -> Floats:
        weight = length_h * ~np.isnan(values[order])
        hours = np.add.reduceat(weight, first)
        total = np.add.reduceat(np.nan_to_num(values[order]) * weight, first)
        return np.asarray(total / np.where(hours, hours, np.nan)).T

    level, ids = matrix("level_mwh"), texts(case.storage.take(drawn), "storage")
    together = 100 * level[:, largest].sum(axis=1) / capacity[largest].sum()
    full, spill = means(np.column_stack([together, matrix("spill_mw").sum(axis=1)]))
    return {
        "store_steps": pa.table(
            {
                "start": periods[order[first]].local().to_arrow(),
                "duration_h": np.add.reduceat(length_h[:, 0], first),
                "level": full,
                "spill_mw": spill,
            }
        ),
        "store_levels": pa.table(list(means(100 * level[:, drawn] / capacity[drawn])), names=ids),
        "store_values": pa.table(list(means(matrix("water_value")[:, drawn])), names=ids),
    }


def _by_time(periods: Periods) -> Integers:
    return np.argsort(periods.ticks, kind="stable")


def _first_of_steps(length_h: Floats) -> Integers:
    if len(length_h) <= _MOST_POINTS:
        return np.arange(len(length_h))
    least = length_h.sum() / _MOST_POINTS
    step_h = next((step for step in _STEPS_H if step >= least), 24 * np.ceil(least / 24))
    # Lengths such as a third of an hour do not add up exactly.
    elapsed = np.round(np.cumsum(length_h) - length_h, 6)
    return np.unique(elapsed // step_h, return_index=True)[1]
