"""A typed table that names the file, row, column and id of whatever is wrong in it."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError, Problem, raise_if_any
from gridtoll.support.arrays import Flags, Integers, TableLike, numbers, texts
from gridtoll.tables.accounting import accounting
from gridtoll.tables.names import without_point
from gridtoll.tables.reader import read_sheet
from gridtoll.tables.schema import Schema
from gridtoll.tables.sheet import Origin
from gridtoll.tables.typed import read_typed


@dataclass(frozen=True)
class Rows:
    """A typed table that can say where its rows came from."""

    table: pa.Table
    schema: Schema
    origin: Origin

    def problems(
        self, bad: Flags, column: str, message: str | Callable[[int], str]
    ) -> list[Problem]:
        rows = np.flatnonzero(bad).tolist()
        ids = [str(key) for key in texts(self.table, self.schema.key)] if rows else []
        return [
            self.origin.problem(
                message if isinstance(message, str) else message(row), row, column, ids[row] or None
            )
            for row in rows
        ]

    def lookup(self, column: str, target: Rows) -> Integers:
        """The row of `target` that each cell names, or -1."""
        found = pc.index_in(
            self.table[column], value_set=target.table[target.schema.key].combine_chunks()
        )
        rows = (pc.fill_null(found, -1) if found.null_count else found).to_numpy()
        rows = np.array(rows, dtype=np.int64)
        if found.null_count > self.table[column].null_count:
            ids = texts(target.table, target.schema.key)
            whole = {without_point(key): row for row, key in enumerate(ids) if key}
            cells = texts(self.table, column)
            for row in np.flatnonzero(rows < 0).tolist():
                rows[row] = whole.get(without_point(cells[row]), -1)
        return rows

    def respelled(self, column: str, target: Rows) -> Rows:
        """With each id that the column names written as `target` writes it."""
        ids, cells = target.table[target.schema.key], self.table[column]
        if not any(pc.any(pc.ends_with(labels, ".0")).as_py() for labels in (ids, cells)):
            return self
        rows = self.lookup(column, target)
        cells = pc.coalesce(ids.take(pa.array(rows, mask=rows < 0)), cells)
        at = self.table.column_names.index(column)
        return replace(self, table=self.table.set_column(at, column, cells))

    def unknown(self, column: str, target: Rows) -> list[Problem]:
        bad = (self.lookup(column, target) < 0) & self.table[column].is_valid().to_numpy()
        cells = self.table[column]
        return self.problems(
            bad,
            column,
            lambda row: (
                f"{target.schema.key} {cells[row].as_py()!r} is not in {target.schema.name}"
            ),
        )

    def crossed(self, low: str, high: str, among: Flags | None = None) -> list[Problem]:
        lows, highs = numbers(self.table, low), numbers(self.table, high)
        bad = (lows > highs) | (lows == np.inf) | (highs == -np.inf)
        return self.problems(
            bad if among is None else bad & among,
            low,
            lambda row: f"is {lows[row]:g}, above {high} ({highs[row]:g})",
        )

    def lacking(self, column: str, among: Flags, need: str) -> list[Problem]:
        """One problem for a column that is absent, or one for each empty cell."""
        if column not in self.table.column_names:
            return (
                [self.origin.problem(f"{need}, and there is no such column", column=column)]
                if among.any()
                else []
            )
        if self.table[column].null_count == 0:
            return []
        return self.problems(
            among & self.table[column].is_null().to_numpy(), column, f"is empty, and {need}"
        )

    def repeated(self, *columns: str) -> list[Problem]:
        """Rows that agree with an earlier one in those of the columns that there are."""
        present = [name for name in columns if name in self.table.column_names]
        first: dict[tuple[object, ...], int] = {}
        keys = zip(*(self.table[name].to_pylist() for name in present), strict=True)
        earlier = np.array(
            [first.setdefault(key, row) for row, key in enumerate(keys)], dtype=np.int64
        )
        return self.problems(
            earlier != np.arange(len(earlier)),
            present[-1],
            lambda row: f"repeats row {self.origin.row(earlier[row])}",
        )

    def in_service(self) -> Flags:
        return numbers(self.table, "in_service", 1).astype(bool)


def read_rows(
    table: TableLike, schema: Schema, check: Callable[[Rows], list[Problem]] = lambda rows: []
) -> Rows:
    """Any table as typed rows. Raises with all of its problems, and those that `check` finds."""
    with accounting(str(table) if isinstance(table, str | os.PathLike) else schema.name):
        sheet, problems = read_sheet(table, schema.name, schema.count_known), list[Problem]()
        typed = read_typed(sheet, schema, problems)
    if typed is None:
        raise InputError(problems)
    rows = Rows(typed, schema, sheet.origin)
    raise_if_any(sorted(problems + check(rows), key=lambda problem: problem.row or 0))
    return rows
