"""A table as the user gave it, which knows where each of its cells came from."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gridtoll.errors import InputError, Problem
from gridtoll.support.arrays import Column, Flags, Floats, Integers, TableLike, text_bytes
from gridtoll.tables.names import as_id

# The key, in an Arrow field's metadata, of the name of an unused column that was warned of.
TOLD = b"gridtoll_unused"


@dataclass(frozen=True)
class Origin:
    """A table's file or argument, and the user's number for each of its rows."""

    source: str
    rows: Integers | None = None
    # By row, the file or sheet of a table that was joined from several.
    parts: NDArray[np.object_] | None = None

    def row(self, index: int) -> int:
        return int(index + 1 if self.rows is None else self.rows[index])

    def select(self, indices: Integers) -> Origin:
        rows = indices + 1 if self.rows is None else self.rows[indices]
        return Origin(self.source, rows, None if self.parts is None else self.parts[indices])

    def problem(
        self,
        message: str,
        index: int | None = None,
        column: str | None = None,
        id: str | None = None,
    ) -> Problem:
        if index is None:
            return Problem(message, self.source, None, column, id)
        source = self.source if self.parts is None else self.parts[index]
        return Problem(message, source, self.row(index), column, id)


@dataclass
class Sheet:
    """Named columns of any type, not yet interpreted."""

    origin: Origin
    header: list[str]
    columns: list[Column]
    delimiter: str | None = None
    titles: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # The ids and values of a large hourly table, whose `columns` are then only its times.
    values: tuple[list[str], Floats] | None = None
    # The spreadsheet's letters of the columns that have no header, and may hold notes.
    margins: dict[int, str] = field(default_factory=dict)
    # The rows above the header that look like those of another table.
    rows_above: list[int] = field(default_factory=list)
    # The columns that a warning named when this table was first read.
    told: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def select(self, rows: Flags) -> Sheet:
        columns = [column.filter(rows) for column in self.columns]
        return replace(self, origin=self.origin.select(np.flatnonzero(rows)), columns=columns)

    def keep(self, rows: Flags) -> None:
        """`select` in place, so that whoever holds the sheet has the right row numbers."""
        kept = self.select(rows)
        self.origin, self.columns = kept.origin, kept.columns

    def without(self, columns: Collection[int]) -> Sheet:
        kept = [at for at in range(len(self.header)) if at not in columns]
        return replace(
            self,
            header=[self.header[at] for at in kept],
            columns=[self.columns[at] for at in kept],
            margins={new: self.margins[at] for new, at in enumerate(kept) if at in self.margins},
        )

    def row_text(self, row: int) -> list[str]:
        cells = (column[row].as_py() for column in self.columns)
        return ["" if cell is None or cell != cell else as_id(cell) for cell in cells]


def as_sheet(table: TableLike, name: str) -> Sheet:
    """Takes any kind of table in memory. `name` stands for it in messages."""
    if isinstance(table, Sheet):
        return table
    try:
        columns = _columns(table)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(Problem(f"is not a table: {error}", name)) from None
    if len({len(column) for _, column in columns}) > 1:
        lengths = ", ".join(f"{key} has {len(column)}" for key, column in columns[:12])
        raise InputError(Problem(f"the columns differ in length: {lengths}", name))
    fields = table.schema if isinstance(table, pa.Table) else ()
    return Sheet(
        Origin(name),
        [key for key, _ in columns],
        [column for _, column in columns],
        told=frozenset(
            field.name
            for field in fields
            if (field.metadata or {}).get(TOLD) == field.name.encode()
        ),
    )


def _columns(table: TableLike) -> list[tuple[str, Column]]:
    if hasattr(table, "reset_index") and hasattr(table, "iloc"):
        return _frame_columns(table)
    if isinstance(table, Sequence) and all(isinstance(row, Mapping) for row in table):
        keys = dict.fromkeys(key for row in table for key in row)
        table = {key: [row.get(key) for row in table] for key in keys}
    if isinstance(table, Mapping):
        return [(as_id(key), as_column(values)) for key, values in table.items()]
    if not hasattr(table, "__arrow_c_stream__"):
        raise TypeError(f"expected a frame, an Arrow table or a dict, got {type(table).__name__}")
    arrow = pa.table(table)
    return [
        (key, as_column(column))
        for key, column in zip(arrow.column_names, arrow.columns, strict=True)
    ]


def _frame_columns(frame: Any) -> list[tuple[str, Column]]:
    """A pandas frame's columns, and its index where that is named or holds times."""
    columns = [(as_id(key), as_column(values)) for key, values in frame.items()]
    taken = {key for key, _ in columns}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        key = "time" if values.dtype.kind == "M" else name
        if key is not None and as_id(key) not in taken:
            columns.insert(level, (as_id(key), as_column(values)))
    return columns


def as_column(values: Any) -> Column:
    """One plain Arrow array. Values of mixed types become text."""
    if isinstance(values, str | bytes) or not hasattr(values, "__len__"):
        raise TypeError(f"a column must be a list of values, got {values!r}")
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        if isinstance(values, np.ndarray) and values.dtype.kind == "M":
            values = values.astype("datetime64[us]")
        try:
            values = _with_whole_times(values, pa.array(values, from_pandas=True))
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
            values = pa.array(
                [None if item is None or item != item else as_id(item) for item in values]
            )
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_dictionary(values.type):
        if pa.types.is_string_view(values.type.value_type):
            return pa.array(values.to_pylist(), pa.string())
        values = values.dictionary_decode()
    if pa.types.is_large_string(values.type) or pa.types.is_string_view(values.type):
        return pc.cast(values, pa.string())
    return values


def _with_whole_times(values: Any, column: Column) -> Column:
    """Arrow gives all of Python's times the kind of the first, and drops their offsets once pandera
    has been imported, as pandapower does."""
    if not pa.types.is_temporal(column.type) or getattr(values, "dtype", object) != np.dtype(
        object
    ):
        return column
    times = [item if isinstance(item, datetime) and item == item else None for item in values]
    is_zoned = sum(time is not None and time.utcoffset() is not None for time in times)
    if is_zoned == len(column) - column.null_count and getattr(column.type, "tz", None):
        return pa.array(
            [time and round(time.timestamp() * 1e6) for time in times],
            pa.timestamp("us", column.type.tz),
        )
    if is_zoned or (pa.types.is_date(column.type) and any(times)):
        raise pa.ArrowInvalid("times of several kinds")
    return column


def as_text(column: Column) -> Column:
    """A column of ids or names, with null for an empty cell."""
    if pa.types.is_integer(column.type):
        return pc.cast(column, pa.string())
    if not pa.types.is_string(column.type):
        values = column.to_pylist()
        return pa.array(
            [None if item is None or item != item else as_id(item) for item in values], pa.string()
        )
    if np.count_nonzero(np.diff(text_bytes(column)[1])) == len(column):
        return column
    return pc.if_else(pc.equal(column, pa.scalar("")), pa.scalar(None, pa.string()), column)
