"""The tables of many blocks as those of the whole study."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import asdict

import numpy as np
import pyarrow as pa

from gridtoll.congestion.score import Tally
from gridtoll.support.arrays import Column, Integers, nullable, numbers

_MEMBER = ("branch", "limit", "kind")


def add_up(parts: Iterable[pa.Table], *counts: str) -> pa.Table:
    """Sums the numbers of rows with the same text. A `mean_` column is weighted by `hours`.

    Columns of integers tell rows apart as text does, unless they are among the `counts`.
    """
    listed = list(parts)
    table = pa.concat_tables(listed)
    keys = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    keys = [name for name in keys if name not in counts]
    # Most tables have the same rows in every block.
    if all(part.select(keys).equals(listed[0].select(keys)) for part in listed):
        row = np.tile(_row_numbers(listed[0].select(keys)), len(listed))
    else:
        row = _row_numbers(table.select(keys))
    first = np.unique(row, return_index=True)[1]

    def total(name: str) -> Column:
        if name in keys:
            return table[name].take(first)
        if name in counts:
            return np.bincount(row, numbers(table, name)).astype(np.int64)
        if not name.startswith("mean_"):
            return nullable(np.bincount(row, numbers(table, name)))
        hours = np.bincount(row, numbers(table, "hours"))
        return nullable(
            np.bincount(row, numbers(table, name) * numbers(table, "hours"))
            / np.where(hours, hours, 1)
        )

    return pa.table({name: total(name) for name in table.column_names})


def _row_numbers(table: pa.Table) -> Integers:
    """Rows that are alike share a number, and the numbers rise in the order met."""
    row = np.zeros(table.num_rows, dtype=np.int64)
    for column in table.columns:
        row = _numbered(pa.array(row * table.num_rows + _numbered(column.combine_chunks())))
    return row


def _numbered(column: Column) -> Integers:
    if pa.types.is_null(column.type):
        return np.zeros(len(column), dtype=np.int64)
    return np.asarray(column.dictionary_encode("encode").indices, dtype=np.int64)


def score_table(parts: Iterable[pa.Table]) -> pa.Table:
    tallies = [Tally(**part.to_pylist()[0]) for part in parts]
    return pa.Table.from_pylist([asdict(sum(tallies[1:], tallies[0]).score())])


class Groups:
    """Numbers each set of look-alike limits once, whichever blocks it turns up in."""

    def __init__(self, parts: Iterable[pa.Table]) -> None:
        self._numbers: dict[tuple[tuple[str | None, ...], ...], int] = {}
        self._by_block = []
        for part in parts:
            members: dict[int, list[tuple[str | None, ...]]] = {}
            for row in part.to_pylist():
                members.setdefault(row["group"], []).append(tuple(row[name] for name in _MEMBER))
            self._by_block.append(
                [
                    self._numbers.setdefault(tuple(group), len(self._numbers))
                    for group in members.values()
                ]
            )

    def table(self) -> pa.Table:
        return pa.table(
            {
                "group": pa.array(
                    [number for group, number in self._numbers.items() for _ in group], pa.int64()
                ),
                **{
                    name: pa.array(
                        [member[at] for group in self._numbers for member in group], pa.string()
                    )
                    for at, name in enumerate(_MEMBER)
                },
            }
        )

    def renumber(self, bindings: Iterable[pa.Table]) -> Iterator[pa.Table]:
        for binding, renumbered in zip(bindings, self._by_block, strict=True):
            group = pa.array(renumbered, pa.int64()).take(binding["group"])
            yield binding.set_column(binding.column_names.index("group"), "group", group)
