"""Array types, and the passage between NumPy and Arrow."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from gridtoll.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
# NumPy's stubs lose the type where real and complex arrays meet.
Complexes: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
# Arrow's stubs type an array by its scalars, which here depend on the user's file.
Column: TypeAlias = Any
# A PyArrow table, a pandas or Polars frame, a dict of columns or a list of rows.
TableLike: TypeAlias = Any
# Takes the number of hours finished.
OnProgress: TypeAlias = Callable[[int], object]
_SMALL_BYTES = 16 << 20
_CELLS_PER_BLOCK, _LEAST_ROWS = 1 << 20, 8
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_bytes() -> float:
    """The machine's, or less in a container."""
    if not hasattr(os, "sysconf"):
        return np.inf
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def memory_in_use() -> int:
    """The bytes that this process holds and the system cannot take back, where it says."""
    with suppress(OSError, ValueError):
        _, resident, of_files, *_ = map(int, Path("/proc/self/statm").read_text().split())
        return (resident - of_files) * os.sysconf("SC_PAGE_SIZE")
    return 0


def require_memory(size: float, what: str, advice: str, shape: str = "") -> None:
    """The system would promise more bytes than it has, and end the process once they are used."""
    used = memory_in_use() if size > _SMALL_BYTES else 0
    if size + used > memory_bytes():
        beside = f", beside the {_gigabytes(used)} in use" * (size <= memory_bytes())
        raise InputError(f"{what} would take {_gigabytes(size)}{shape}{beside}; {advice}")


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{0 if size >= 1e10 else 2}f} GB"


def allocate(rows: int, columns: int, what: str, advice: str) -> Floats:
    """An uninitialised matrix for the core to fill. NumPy asks for huge pages; Rust does not."""
    size, shape = rows * columns * 8, f" ({rows:,} by {columns:,})"
    require_memory(size, what, advice, shape)
    try:
        return np.empty((rows, columns))
    except MemoryError:
        raise InputError(f"{what} would take {_gigabytes(size)}{shape}; {advice}") from None


def row_blocks(rows: int, columns: int) -> list[slice]:
    """One or more, so that the steps on the way to a large matrix are never held whole."""
    step = max(_LEAST_ROWS, _CELLS_PER_BLOCK // max(columns, 1))
    return [slice(first, first + step) for first in range(0, max(rows, 1), step)]


def nullable(values: ArrayLike) -> Column:
    """An Arrow column in which NaN is null."""
    numbers = np.asarray(values, dtype=np.float64)
    missing = np.isnan(numbers)
    return pa.array(numbers, mask=missing if missing.any() else None)


def numbers(table: pa.Table, column: str, default: float = np.nan) -> Floats:
    """A numeric column, with `default` where it is empty or absent."""
    if column not in table.column_names:
        return np.full(table.num_rows, default, dtype=np.float64)
    values = np.asarray(table[column].to_numpy(), dtype=np.float64)
    return np.where(np.isnan(values), default, values)


def texts(table: pa.Table, column: str, default: str = "") -> list[str]:
    """A text column, with `default` where it is empty or absent."""
    if column not in table.column_names:
        return [default] * table.num_rows
    return [default if value is None else value for value in table[column].to_pylist()]


def text_bytes(column: Column) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """A text column's UTF-8 bytes, and the bounds of its cells among them."""
    if len(column) == 0:
        return np.zeros(0, np.uint8), np.zeros(1, np.int32)
    _, offsets, data = column.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset)
    return np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]


def after(on_progress: OnProgress | None, finished: int) -> OnProgress | None:
    """Reports the progress of a part that follows this many finished hours."""
    return None if on_progress is None else lambda done: on_progress(finished + done)


def sum_by(values: NDArray[Any], group: Integers, count: int) -> NDArray[Any]:
    """Adds up the columns of a matrix by group."""
    if len(values) == 1 and values.dtype.kind == "f":
        return np.bincount(group, values[0], count).astype(np.float64)[np.newaxis]
    order = np.argsort(group, kind="stable")
    present, starts = np.unique(group[order], return_index=True)
    total = np.zeros((len(values), count), dtype=values.dtype)
    if len(present) == len(group):
        total[:, group] = values
    else:
        total[:, present] = np.add.reduceat(np.take(values, order, axis=1), starts, axis=1)
    return total


def summed(table: pa.Table, keys: list[str], amounts: list[str]) -> pa.Table:
    """A row for each value of the keys, in the order met, with the amounts added up."""
    sums = table.group_by(keys, use_threads=False).aggregate([(name, "sum") for name in amounts])
    return sums.rename_columns({f"{name}_sum": name for name in amounts})


@dataclass(frozen=True)
class Entries:
    """The entries of an hours by items matrix that are not zero, ordered by hour."""

    hour: Integers
    item: Integers
    value: Floats

    @classmethod
    def none(cls) -> Entries:
        return cls(np.arange(0), np.arange(0), np.empty(0))

    @classmethod
    def join(cls, parts: list[Entries]) -> Entries:
        hour = np.concatenate([part.hour for part in parts])
        order = np.argsort(hour, kind="stable")
        item, value = (
            np.concatenate([getattr(part, name) for part in parts])[order]
            for name in ("item", "value")
        )
        return cls(hour[order], item, value)

    @classmethod
    def of(cls, matrix: Floats, items: Integers | None = None) -> Entries:
        """`items` numbers the columns, if not from zero."""
        hour, column = np.nonzero(matrix)
        return cls(hour, column if items is None else items[column], matrix[hour, column])

    def where(self, kept: Flags) -> Entries:
        return Entries(self.hour[kept], self.item[kept], self.value[kept])

    def to_matrix(self, hours: int, columns: int, column: Integers) -> Floats:
        """Adds up the values by hour, and by the `column` of each entry."""
        total = np.bincount(self.hour * columns + column, self.value, hours * columns)
        return total.astype(np.float64, copy=False).reshape(hours, columns)

    def at(self, hour: int) -> tuple[Integers, Floats]:
        rows = slice(*np.searchsorted(self.hour, [hour, hour + 1]))
        return self.item[rows], self.value[rows]
