"""A matrix of hours by ids, with its labels."""

from __future__ import annotations

import copy as copying
import mmap
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, DTypeLike, NDArray

from gridtoll.case.periods import Periods
from gridtoll.errors import InputError, Problem, raise_if_any, some_of
from gridtoll.support.arrays import Floats, TableLike, nullable
from gridtoll.tables.clock import Clock, could_be_clock_change
from gridtoll.tables.dates import HOUR
from gridtoll.tables.hours_of_day import read_date_and_hour
from gridtoll.tables.names import as_id, fold
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.reader import read_sheet
from gridtoll.tables.sheet import Origin, Sheet, as_sheet
from gridtoll.tables.sizes import require_few_hours, require_few_hours_in
from gridtoll.tables.time_headers import end_column, time_columns
from gridtoll.tables.time_reader import in_stated_zone, read_clock, read_starts
from gridtoll.tables.wide import count_time_headers

if TYPE_CHECKING:
    import pandas as pd

REMARK_HEADERS = frozenset(
    {"remarks", "notes", "comment", "comments", "observaciones", "notas", "comentarios"}
)


class _UnknownId(KeyError):
    def __init__(self, id: object, ids: Sequence[str] = ()) -> None:
        super().__init__(id)
        self._ids = ids

    def __str__(self) -> str:
        """The search is left until here, since a caller may catch many of these."""
        folded = {fold(key): key for key in self._ids}
        near = get_close_matches(fold(as_id(self.args[0])), folded, n=1)
        hint = f"did you mean {folded[near[0]]!r}?" if near else f"there are {some_of(self._ids)}"
        return f"no column has the id {self.args[0]!r}; {hint}"


class Hourly:
    """A read-only matrix of hours by ids, with its labels. NaN is a value that is missing.

    `hourly[id]` is one column, `numpy.asarray(hourly)` the matrix, and `len(hourly)` the hours.

    Args:
        values: Numbers, with a row per hour and a column per id. A flat list is one hour.
        ids: The id of each column. Numbers become text.
        time: The start of each row, as times or as hour numbers; by default 0, 1, 2...
        timezone: The IANA zone in which to show the times. Those that carry no zone of their own
            are then taken as UTC.

    Raises:
        InputError: The values, ids and times do not match, an id is repeated, or the zone is
            unknown.
    """

    def __init__(
        self,
        values: ArrayLike,
        ids: Iterable[object],
        time: Any = None,
        *,
        timezone: str | None = None,
    ) -> None:
        self._ids = [key if type(key) is str else as_id(key) for key in ids]
        try:
            matrix = np.ma.filled(values, np.nan) if np.ma.isMaskedArray(values) else values
            matrix = np.asarray(matrix, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"hourly values must be a matrix of numbers: {error}") from None
        if matrix.ndim == 1 and len(matrix) == len(self._ids):
            matrix = matrix[np.newaxis]
        if matrix.ndim != 2 or matrix.shape[1] != len(self._ids):
            raise InputError(
                f"hourly values of shape {matrix.shape} are not hours by {len(self._ids)} ids"
            )
        if len(set(self._ids)) < len(self._ids):
            repeated = (key for key, count in Counter(self._ids).items() if count > 1)
            raise InputError(f"hourly ids are repeated: {some_of(repeated)}")
        require_few_hours(len(matrix), "an hourly table")
        self._values = matrix.view()
        self._values.flags.writeable = False
        self._periods = Periods.of(_as_clock(time, len(matrix), timezone))

    @property
    def ids(self) -> list[str]:
        """The id of each column."""
        return list(self._ids)

    @property
    def time(self) -> NDArray[Any]:
        """The label of each row: integers, or `datetime64[s]`, in UTC if `timezone` is set."""
        return self._periods.labels.copy()

    @property
    def timezone(self) -> str | None:
        """The zone in which tables show the times."""
        return self._periods.timezone

    @property
    def shape(self) -> tuple[int, int]:
        """The number of hours and the number of ids."""
        return len(self._periods), len(self._ids)

    def __len__(self) -> int:
        return len(self._periods)

    def __getitem__(self, id: str | int) -> Floats:
        """The column of one id. A `KeyError` names the nearest."""
        try:
            return self._values[:, self._ids.index(as_id(id))]
        except ValueError:
            raise _UnknownId(id, self._ids) from None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._values, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Hourly: {len(self):,} hours x {len(self._ids):,} ids ({some_of(self._ids, 4)})>"

    def to_arrow(self) -> pa.Table:
        """Converts it to Arrow.

        Returns:
            A wide table: `time` or `hour`, then a column per id, with null for NaN.
        """
        columns = [self._periods.to_arrow()]
        # Transposing a strip at a time stays in the cache.
        for first in range(0, len(self._ids), 64):
            strip = self._values[:, first : first + 64].T.copy()
            columns += map(nullable if np.isnan(strip).any() else pa.array, strip)
        return pa.table(columns, names=[self._periods.column, *self._ids])

    def to_pandas(self) -> pd.DataFrame:
        """Converts it to pandas, which has to be installed.

        Returns:
            A frame with a column per id, indexed by `time` or `hour`.
        """
        import pandas as pd

        index = pd.Index(self._periods.to_arrow().to_pandas(), name=self._periods.column)
        return pd.DataFrame(self._values, index=index, columns=self.ids, copy=True)


def periods_in(hourly: Hourly) -> Periods:
    return hourly._periods


def rows_of_hourly(hourly: Hourly, rows: slice | NDArray[Any]) -> Hourly:
    part = copying.copy(hourly)
    part._values, part._periods = hourly._values[rows], hourly._periods[rows]
    source: Any = hourly._values
    while isinstance(source, np.ndarray):
        source = source.base
    # The pages of a table that is kept in a file would otherwise stay in memory once read.
    if (
        isinstance(getattr(source, "obj", None), mmap.mmap)
        and hasattr(mmap, "MADV_DONTNEED")
        and source.readonly
    ):
        part._values = part._values.copy()
        source.obj.madvise(mmap.MADV_DONTNEED)
    return part


def in_pieces(hourly: Hourly) -> Iterator[tuple[int, Floats]]:
    """A few rows at a time, each with the number of the first."""
    step = max(1, (1 << 20) // max(hourly.shape[1], 1))
    return (
        (first, rows_of_hourly(hourly, slice(first, first + step))._values)
        for first in range(0, len(hourly), step)
    )


def _as_clock(time: Any, hours: int, timezone: str | None) -> Clock:
    if time is None:
        clock = Clock.counting(hours)
    elif isinstance(time, Clock):
        clock = time
    elif isinstance(time, np.ndarray) and time.dtype.kind in "iu" and time.ndim == 1:
        clock = Clock(time.astype(np.int64))
    else:
        clock = read_clock(as_sheet({"time": time}, "time"), 0)
    if len(clock) != hours:
        raise InputError(f"there are {len(clock)} times for {hours} rows of hourly values")
    if timezone is not None and clock.is_dated:
        clock = replace(clock, timezone=timezone)
        try:
            clock[:1].local()
        except pa.ArrowInvalid:
            raise InputError(f"unknown time zone {timezone!r}") from None
    return clock


def as_hourly(table: TableLike, name: str) -> tuple[Hourly, Origin]:
    """Takes an `Hourly`, or a wide table of any kind."""
    if isinstance(table, Hourly):
        return table, Origin(name)
    if isinstance(table, str | os.PathLike):
        require_few_hours_in(Path(table).expanduser(), count_time_headers)
    sheet, problems = read_sheet(table, name), list[Problem]()
    require_few_hours(len(sheet), sheet.origin.source)
    times, ids, matrix = (sheet, *sheet.values) if sheet.values else read_values(sheet, problems)
    if len(matrix) == 0:
        raise InputError(sheet.origin.problem("has no hours"))
    try:
        clock = _wide_clock(times, len(matrix))
    except InputError as error:
        raise InputError([*error.problems, *problems]) from None
    raise_if_any(problems)
    return Hourly(matrix, ids, clock), sheet.origin


def period_lengths(given: Any, starts: Periods) -> Any:
    """`period_hours` as numbers. A table's rows are matched to the periods by their labels."""
    is_rows = isinstance(given, list) and all(isinstance(row, Mapping) for row in given)
    is_file = isinstance(given, str) and Path(given).suffix[1:].isalpha()
    is_frame = hasattr(given, "columns") or isinstance(given, Hourly | Mapping | os.PathLike)
    if not (is_rows or is_file or is_frame):
        return given
    hourly, origin = as_hourly(given, "period_hours")
    lengths, own = np.asarray(hourly), periods_in(hourly)
    if lengths.shape[1] != 1:
        raise InputError(origin.problem("should have one column beside the time"))
    if len(own) == len(starts) and (rows := own.find(starts)).min() >= 0:
        return lengths[rows, 0]
    if len(own) > 1 and not np.array_equal(own.ticks, np.arange(len(starts))):
        raise InputError(origin.problem("should have a row for each of the case's periods"))
    return lengths[:, 0]


def read_values(sheet: Sheet, problems: list[Problem]) -> tuple[Sheet, list[str], Floats]:
    """A wide table's columns of time, its ids and its matrix."""
    taken = time_columns(sheet.header)
    if not taken and sheet.header[:1] in ([""], ["__index_level_0__"]):
        taken = [0]
    if len(taken) == 1 and (end := end_column(sheet.header[:10], taken[0])) is not None:
        taken.append(end)
    remarks = [at for at, name in enumerate(sheet.header) if fold(name) in REMARK_HEADERS]
    if remarks:
        sheet.notes.append(f"not used: {', '.join(sheet.header[at] for at in remarks)}")
    columns = [at for at in range(len(sheet.header)) if at not in taken + remarks]
    ids = [sheet.header[at] for at in columns]
    problems += [
        sheet.origin.problem("there are two columns of this name", column=key)
        for key, count in Counter(ids).items()
        if count > 1
    ]
    values = read_numbers(sheet, columns, problems)
    times = replace(
        sheet,
        header=[sheet.header[at] for at in taken],
        columns=[sheet.columns[at] for at in taken],
    )
    return times, ids, np.stack(values, axis=1) if values else np.empty((len(sheet), 0))


def _wide_clock(times: Sheet, hours: int) -> Clock:
    if len(times.columns) < 2:
        return read_starts(times, 0) if times.columns else Clock.counting(hours)
    if len(time_columns(times.header)) == 2:
        return read_date_and_hour(times)
    starts, ends = (in_stated_zone(read_clock(times, at), times, at) for at in (0, 1))
    is_alike = starts.is_dated and ends.is_dated and bool(starts.timezone) == bool(ends.timezone)
    length_h = (ends.ticks - starts.ticks) / HOUR * is_alike
    if not starts.timezone:
        # On the wall, a period over a change of clocks ends an hour late or early.
        usual = np.median(length_h)
        is_moved = (np.abs(length_h - usual) == 1) & could_be_clock_change(starts.ticks)
        length_h[is_moved] = usual
    raise_if_any(
        [
            times.origin.problem("must be a time after the start", row, times.header[1])
            for row in np.flatnonzero(length_h <= 0).tolist()
        ]
    )
    return Periods.of(starts, length_h)
