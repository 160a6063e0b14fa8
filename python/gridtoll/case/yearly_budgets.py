"""A case's budgets, for a year that takes the place of its own hours."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gridtoll.case.budgets import Budgets
from gridtoll.case.case import Case, hourly_of, periods_of, rows_of
from gridtoll.case.periods import Periods, hours_text
from gridtoll.case.schemas import HOURLY_TABLES
from gridtoll.case.spans import ticks_of
from gridtoll.errors import some_of, warn
from gridtoll.support.arrays import Flags, nullable


def budgets_for(case: Case, year: Periods) -> pa.Table | None:
    """Those dated within the year stay. Those of all the case's hours hold for all of the year,
    pro rata. The rest are dropped."""
    budgets, table = Budgets.of(rows_of(case, "budgets")), case.budgets
    if len(budgets) == 0:
        return None
    ids, stays = np.array(budgets.ids), _dated_within(budgets, year)
    is_open = (budgets.stating("start") < 0) & (budgets.stating("end") < 0)
    is_whole, hours = is_open, year.length_h.sum()
    # A case without hours of its own leaves them to be given, so its bounds are meant for those.
    if any(hourly_of(case, schema.name) is not None for schema in HOURLY_TABLES):
        periods = periods_of(case)
        is_whole = ~stays & budgets.covers(periods).all(axis=0) & ~budgets.overhang(periods)
        hours = periods.length_h.sum()
    scale = year.length_h.sum() / hours
    if is_whole.any() and not np.isclose(scale, 1):
        warn(
            f"these budgets were for {hours_text(hours)} hours, so in the synthetic year their "
            f"bounds are {scale:,.6g} times as large: {some_of(ids[is_whole])}"
        )
    if (dropped := ~stays & ~is_whole).any():
        warn(f"the synthetic year drops these budgets of other spans: {some_of(ids[dropped])}")
    whole = is_whole[budgets.of_row]
    for at, name in enumerate(table.column_names):
        if name in ("min", "max"):
            scaled = budgets.cells(name) * np.where(whole, scale, 1)
            table = table.set_column(at, name, nullable(scaled))
        elif name in ("start", "end"):
            rows = pa.array(np.arange(len(whole)), mask=whole)
            table = table.set_column(at, name, table[name].take(rows))
    return None if dropped.all() else table.filter(~dropped[budgets.of_row])


def _dated_within(budgets: Budgets, year: Periods) -> Flags:
    within = np.ones(len(budgets), dtype=bool)
    for edge in ("start", "end"):
        row = budgets.stating(edge)
        if (row < 0).all() or not pa.types.is_timestamp(budgets.rows.table[edge].type):
            return np.zeros(len(budgets), dtype=bool)
        ticks, now = ticks_of(budgets.rows, edge, year)
        within &= (row >= 0) & (ticks[row] >= now[0]) & (ticks[row] <= now[-1] + 3600)
    return within
