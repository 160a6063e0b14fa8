"""Budgets of energy, fuel or emissions: their bounds and spans, and the checks on their rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.case.periods import Periods
from gridtoll.case.spans import ticks_of
from gridtoll.errors import Problem
from gridtoll.support.arrays import Flags, Floats, Integers, numbers, texts
from gridtoll.tables.clock import Clock
from gridtoll.tables.rows import Rows

_SHARED = ("min", "max", "start", "end")


@dataclass(frozen=True)
class Budgets:
    """The budgets in the order in which they first appear. `of_row` is each member's."""

    rows: Rows
    ids: list[str]
    of_row: Integers

    @classmethod
    def of(cls, rows: Rows) -> Budgets:
        number: dict[str, int] = {}
        of_row = [number.setdefault(key, len(number)) for key in texts(rows.table, "budget")]
        return cls(rows, list(number), np.array(of_row, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.ids)

    def cells(self, column: str) -> Floats:
        """By row, with times as seconds, and NaN if empty."""
        table = self.rows.table
        if column in table.column_names and pa.types.is_timestamp(table[column].type):
            table = pa.table({column: table[column].cast(pa.int64())})
        return numbers(table, column)

    def stating(self, column: str) -> Integers:
        """By budget, its first row that has a value in a column, or -1."""
        given, row = np.flatnonzero(~np.isnan(self.cells(column))), np.full(len(self), -1)
        owners, first = np.unique(self.of_row[given], return_index=True)
        row[owners] = given[first]
        return row

    def stated(self, column: str, default: float = np.nan) -> Floats:
        return np.append(self.cells(column), default)[self.stating(column)]

    def covers(self, clock: Clock) -> Flags:
        """Periods by budgets: whether the period starts within the span."""
        inside = np.ones((len(clock), len(self)), dtype=bool)
        for column, keeps in (("start", np.greater_equal), ("end", np.less)):
            if (own := np.flatnonzero((row := self.stating(column)) >= 0)).size:
                edge, now = ticks_of(self.rows, column, clock)
                inside[:, own] &= keeps(now[:, np.newaxis], edge[row[own]])
        return inside

    def overhang(self, periods: Periods) -> Flags:
        """By budget, whether its start or its end lies beyond the periods."""
        ends = np.array([periods.ticks.argmin(), periods.ticks.argmax()])
        step = 3600 * periods.length_h[ends] if periods.is_dated else np.ones(2)
        beyond = periods.ticks[ends] + np.round(step * [-1, 1]).astype(np.int64)
        outside = Clock(beyond.astype(periods.labels.dtype), periods.timezone)
        is_stated = np.array([self.stating(edge) >= 0 for edge in ("start", "end")])
        return np.asarray((self.covers(outside) & is_stated).any(axis=0))


def check_budgets(rows: Rows, generators: Rows | None) -> list[Problem]:
    if rows.table.num_rows == 0:
        return []
    budgets, problems = (
        Budgets.of(rows),
        rows.unknown("generator", generators) if generators else [],
    )
    differing = [problem for column in _SHARED for problem in _differing(budgets, column)]
    problems += differing or rows.repeated("budget", "generator")
    least, most, start, end = (budgets.stated(column)[budgets.of_row] for column in _SHARED)
    is_first = np.zeros(len(least), dtype=bool)
    is_first[np.unique(budgets.of_row, return_index=True)[1]] = True
    problems += rows.problems(
        is_first & np.isnan(least) & np.isnan(most),
        "max",
        "the budget has neither min nor max; give one, or inf for no limit",
    )
    problems += rows.problems(
        is_first & ((least > most) | (least == np.inf) | (most == -np.inf)),
        "min",
        lambda row: f"is {least[row]:g}, above max ({most[row]:g})",
    )
    if np.isnan(start).all() or np.isnan(end).all():
        return problems
    if len({pa.types.is_timestamp(rows.table[name].type) for name in ("start", "end")}) > 1:
        message = "start and end must both be times, or both numbers"
        return [*problems, rows.origin.problem(message, column="end")]
    return problems + rows.problems(
        is_first & (end <= start), "end", "must be after start: it is the first period outside"
    )


def _differing(budgets: Budgets, column: str) -> list[Problem]:
    rows, own, first = budgets.rows, budgets.cells(column), budgets.stating(column)[budgets.of_row]
    return rows.problems(
        ~np.isnan(own) & (own != own[first]),
        column,
        lambda row: (
            f"differs from row {rows.origin.row(first[row])} of this budget; give it on one row "
            "or alike on all, and give each span or bound a budget id of its own"
        ),
    )
