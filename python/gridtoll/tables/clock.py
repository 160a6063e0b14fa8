"""The labels of a run of hours: numbers, or times with or without a zone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gridtoll.errors import InputError, raise_if_any
from gridtoll.support.arrays import Column, Flags, Integers
from gridtoll.tables.dates import (
    DAY,
    HOUR,
    SERIAL_RANGE,
    DateError,
    DateOrder,
    first_of_month,
    from_serials,
    parse_stamps,
    time_of_day,
)
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.sheet import Sheet, as_text


@dataclass(frozen=True, eq=False)
class Clock:
    """Integers, or `datetime64[s]` starts of periods, which are in UTC when a zone is set."""

    labels: NDArray[Any]
    timezone: str | None = None

    @classmethod
    def counting(cls, hours: int) -> Clock:
        return cls(np.arange(hours, dtype=np.int64))

    @classmethod
    def from_seconds(cls, seconds: Integers, timezone: str | None = None) -> Clock:
        return cls(seconds.astype("datetime64[s]"), timezone)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Clock:
        return Clock(self.labels[rows], self.timezone)

    @property
    def is_dated(self) -> bool:
        return self.labels.dtype.kind == "M"

    @property
    def column(self) -> str:
        return "time" if self.is_dated else "hour"

    @property
    def ticks(self) -> Integers:
        return self.labels.astype(np.int64)

    def to_arrow(self) -> Column:
        return pa.array(self.ticks, pa.timestamp("s", self.timezone) if self.is_dated else None)

    def local(self) -> Clock:
        """The same hours as a clock on the wall shows them."""
        if self.timezone is None:
            return self
        return Clock(pc.local_timestamp(self.to_arrow()).to_numpy())

    def describe(self, row: int) -> str:
        label = str(self[row : row + 1 or None].local().labels[0])
        return label.replace("T", " ").removesuffix(":00") if self.is_dated else f"hour {label}"

    def usual_step_h(self) -> float:
        """The step that most rows keep, if it is a day or less; otherwise 1."""
        steps = np.diff(np.sort(self.ticks)) if self.is_dated else np.array([], dtype=np.int64)
        values, counts = np.unique(steps[steps > 0], return_counts=True)
        regular = len(values) and values[0] <= DAY and 2 * counts[0] >= len(steps)
        return float(values[0] / HOUR) if regular else 1.0

    def repeats(self) -> Integers:
        """Rows whose label an earlier row has, apart from the hour that a clock change doubles."""
        order = np.argsort(self.ticks, kind="stable")
        ticks = self.ticks[order]
        again = np.flatnonzero(np.diff(ticks) == 0) + 1
        if self.is_dated and self.timezone is None:
            third = np.isin(again - 1, again)
            again = again[third | ~could_be_clock_change(ticks[again])]
        return np.sort(order[again])


def could_be_clock_change(seconds: Integers) -> NDArray[np.bool_]:
    """Whether clocks somewhere go back over these wall times: a weekend night in autumn."""
    # Counted from an hour earlier, since Chile and Paraguay repeat Saturday's last hour.
    shifted = seconds + HOUR
    month = shifted.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    sunday = (shifted // DAY + 4) % 7 == 0
    return np.asarray(sunday & (shifted % DAY < 5 * HOUR) & np.isin(month, (2, 3, 4, 5, 9, 10, 11)))


def read_clock(sheet: Sheet, at: int, order: DateOrder | None = None) -> Clock:
    """One column of times, dates or hour numbers."""
    column = sheet.columns[at]
    if pa.types.is_string(column.type):
        column = as_text(column)
    empty = np.flatnonzero(pc.is_null(column, nan_is_null=True).to_numpy(zero_copy_only=False))
    raise_if_any(
        [sheet.origin.problem("is empty", row, sheet.header[at]) for row in empty.tolist()]
    )
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        micros = column.to_numpy(zero_copy_only=False).astype("datetime64[us]").astype(np.int64)
        return Clock.from_seconds((micros + 500_000) // 1_000_000, getattr(column.type, "tz", None))

    written = pc.dictionary_encode(as_text(column))
    cells, which = written.dictionary.to_pylist(), written.indices.to_numpy()
    if all(len(cell) != 8 or not cell.isdigit() for cell in cells[:1]):
        numeric = Sheet(sheet.origin, [sheet.header[at]], [written.dictionary], sheet.delimiter)
        (values,) = read_numbers(numeric, [0], [])
        if len(values) and ((values >= SERIAL_RANGE[0]) & (values <= SERIAL_RANGE[1])).all():
            whole_hours = np.array_equal(values, np.round(values)) and _is_hour_header(
                sheet.header[at]
            )
            if not whole_hours:
                sheet.notes.append("times are a spreadsheet's day numbers")
                return Clock.from_seconds(from_serials(values)[which])
        if np.array_equal(values, np.round(values)) and (np.abs(values) < 1e15).all():
            return Clock(values.astype(np.int64)[which])
    of_day = [time_of_day(cell) for cell in cells]
    if all(seconds is not None and seconds % HOUR == 0 for seconds in of_day):
        return Clock(np.array(of_day, dtype=np.int64)[which] // HOUR)
    try:
        stamps = parse_stamps(cells, order)
    except DateError as error:
        first_row = np.unique(which, return_index=True)[1]
        raise InputError(
            sheet.origin.problem(f"{cells[index]!r} {fault}", first_row[index], sheet.header[at])
            for index, fault in error.faults.items()
        ) from None
    if stamps.order:
        sheet.notes.append(
            "dates with the " + ("day" if stamps.order == "dmy" else "month") + " first"
        )
    if stamps.offsets is None:
        return Clock.from_seconds(stamps.seconds[which])
    return Clock.from_seconds((stamps.seconds - stamps.offsets)[which], _zone_of(stamps.offsets))


def read_times(sheet: Sheet, at: int) -> Column:
    """`read_clock` for a column that may have empty cells, which stay null."""
    column = sheet.columns[at]
    column = as_text(column) if pa.types.is_string(column.type) else column
    filled = ~pc.is_null(column, nan_is_null=True).to_numpy(zero_copy_only=False)
    if not filled.any():
        return pa.nulls(len(column), pa.int64())
    times = read_clock(sheet.select(filled), at).to_arrow()
    return times.take(pa.array(np.cumsum(filled) - 1, mask=~filled))


def read_months(sheet: Sheet, at: int) -> Column:
    """The first day of each row's month, from 2024-03, mar-24, 03/2024 or any date."""
    column = sheet.columns[at]
    if pa.types.is_string(column.type):
        column = pa.array(
            [cell and first_of_month(cell) for cell in column.to_pylist()], pa.string()
        )
    times = read_times(replace(sheet, header=[sheet.header[at]], columns=[column]), 0)
    if not pa.types.is_timestamp(times.type) and len(times):
        raise InputError(
            sheet.origin.problem("should hold months, such as 2024-03", 0, sheet.header[at])
        )
    return pc.floor_temporal(times, unit="month").cast(pa.date32()) if len(times) else times


def _is_hour_header(header: str) -> bool:
    return header.strip().lower() in ("hour", "hora")


def _zone_of(offsets: Integers) -> str:
    if offsets[0] == 0 or (offsets != offsets[0]).any():
        return "UTC"
    hours, minutes = divmod(abs(int(offsets[0])) // 60, 60)
    return f"{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}"


def read_date_and_hour(
    sheet: Sheet, date_at: int, hour_at: int, order: DateOrder | None = None
) -> tuple[Clock, Integers]:
    """Each row's date, and the seconds from its midnight to the start of the row's period.

    Hours that are numbers count from 1, unless one of them is 0.
    """
    dates = read_clock(sheet, date_at, order)
    if not dates.is_dated:
        raise InputError(sheet.origin.problem("should hold dates", 0, sheet.header[date_at]))
    return dates, read_hours_of_day(sheet, hour_at)


def read_hours_of_day(sheet: Sheet, hour_at: int) -> Integers:
    """Seconds from midnight to the start of each row's period."""
    written = pc.dictionary_encode(pc.fill_null(as_text(sheet.columns[hour_at]), ""))
    cells, which = written.dictionary.to_pylist(), written.indices.to_numpy()
    numbered = all(time_of_day(cell) is None for cell in cells)
    seconds = [
        (int(cell) * HOUR if cell.isdecimal() and int(cell) <= 25 else None)
        if numbered
        else time_of_day(cell)
        for cell in (cell.strip().removesuffix(".0") for cell in cells)
    ]
    raise_if_any(
        [
            sheet.origin.problem(
                f"{cell!r} is not an hour of the day",
                int(np.argmax(which == index)),
                sheet.header[hour_at],
            )
            for index, cell in enumerate(cells)
            if seconds[index] is None
        ]
    )
    offsets = np.array(seconds, dtype=np.int64)
    if offsets.min() > 0 and (numbered or offsets.max() == DAY):
        offsets -= HOUR if numbered else offsets.min()
        sheet.notes.append("hours count from 1")
    return np.asarray(offsets[which])


def on_the_wall(days: Integers, seconds: Integers) -> tuple[Integers, Flags]:
    """Times from midnights and the seconds since, and which rows repeat an hour.

    A day that runs past 24 hours is one on which the clocks went back, at two o'clock.
    """
    is_long = np.isin(days, days[seconds >= DAY])
    return days + seconds - HOUR * (is_long & (seconds >= 2 * HOUR)), is_long & (
        seconds // HOUR == 2
    )
