"""The labels of a run of hours: numbers, or times with or without a zone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gridtoll.errors import InputError, raise_if_any, warn
from gridtoll.support.arrays import Column, Flags, Floats, Integers
from gridtoll.tables.dates import (
    DAY,
    HOUR,
    SERIAL_RANGE,
    AmbiguousDates,
    DateError,
    DateOrder,
    Stamps,
    firsts_of_months,
    from_serials,
    is_date,
    may_be_swapped,
    orders_shown,
    parse_stamps,
    time_of_day,
)
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.sheet import Sheet, as_text
from gridtoll.tables.time_headers import stated_order, stated_zone, states_end
from gridtoll.tables.timezones import from_the_wall, zone_with

# A spreadsheet's times without a date fall in 1899.
_YEARS = (1899, 2200)
# The share of steps that have to be alike for a step of over an hour to be the usual one.
_MOST = 0.75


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

    def lengths_h(self) -> Floats:
        """How long each row lasts, where nothing states it: until the next, unless that is a gap.

        A step is a gap if it is twice the usual one or more, unless it is an hour or less and the
        step beside it is the same. Times without a usual step are hours picked from a year.
        """
        ticks, which = np.unique(self.ticks, return_inverse=True)
        steps = np.diff(ticks) if self.is_dated else ticks[:0]
        values, counts = np.unique(steps, return_counts=True)
        if len(values) < 2:
            return np.full(len(self), self.usual_step_h())
        usual = values[np.argmax(counts)]
        if usual > DAY or (usual > HOUR and counts.max() < _MOST * len(steps)):
            usual = round(self.usual_step_h() * HOUR)
        same = np.diff(steps) == 0
        in_a_run = (np.r_[same, False] | np.r_[False, same]) & (steps <= HOUR)
        is_own = (steps <= usual) | in_a_run
        # A step that is a little long is that of a late stamp, or of a day when clocks go back.
        is_own |= (steps < 2 * usual) & ((steps <= HOUR) | (steps == DAY + HOUR))
        # A row before a gap, and the last, are as long as the run that they end.
        otherwise = np.r_[usual, np.where(in_a_run, steps, usual)]
        seconds = np.where(np.r_[is_own, False], np.r_[steps, 0], otherwise)
        seconds[:-1] = np.minimum(seconds[:-1], steps)
        return np.asarray(seconds[which] / HOUR)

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
    """One column of times, dates or hour numbers. `order` holds where the sheet shows none."""
    return _plausible(_read_labels(sheet, at, order)[0], sheet, at)


def read_starts(sheet: Sheet, at: int) -> Clock:
    """`read_clock` for the labels of periods, which may be stated to end them, or be in a zone."""
    clock, has_24_00 = _read_labels(sheet, at, None)
    clock = in_stated_zone(_plausible(clock, sheet, at), sheet, at)
    ending = states_end(sheet.header[at])
    if not clock.is_dated or not (has_24_00 if ending is None else ending):
        return clock
    sheet.notes.append("times end their periods")
    mirrored = Clock.from_seconds(-clock.ticks)
    lengths = np.round(mirrored.lengths_h() * HOUR).astype(np.int64)
    return Clock.from_seconds(clock.ticks - lengths, clock.timezone)


def in_stated_zone(clock: Clock, sheet: Sheet, at: int) -> Clock:
    """Times in the zone that their header names, if it names one."""
    zone = stated_zone(sheet.header[at])
    if zone is None or not clock.is_dated:
        return clock
    if clock.timezone:
        return Clock(clock.labels, zone)
    again = np.ones(len(clock), dtype=bool)
    again[np.unique(clock.ticks, return_index=True)[1]] = False
    instants, absent = from_the_wall(clock.ticks, again, zone)
    raise_if_any(
        [
            sheet.origin.problem(
                f"clocks in {zone} skip {clock.describe(row)}", row, sheet.header[at]
            )
            for row in np.flatnonzero(absent).tolist()
        ]
    )
    return Clock.from_seconds(instants, zone)


def _plausible(clock: Clock, sheet: Sheet, at: int) -> Clock:
    if not clock.is_dated or not len(clock):
        return clock
    first, last = (np.datetime64(str(year), "s") for year in (_YEARS[0], _YEARS[1] + 1))
    if clock.labels.min() >= first and clock.labels.max() < last:
        return clock
    row = int(np.argmax((clock.labels < first) | (clock.labels >= last)))
    message = (
        f"{clock.labels[row].astype('datetime64[D]')} is not a plausible date: years are from "
        f"{_YEARS[0]} to {_YEARS[1]}"
    )
    raise InputError(sheet.origin.problem(message, row, sheet.header[at]))


def _read_labels(sheet: Sheet, at: int, order: DateOrder | None) -> tuple[Clock, bool]:
    """Also whether a date has the time 24:00."""
    column = sheet.columns[at]
    if pa.types.is_string(column.type):
        column = as_text(column)
    empty = np.flatnonzero(pc.is_null(column, nan_is_null=True).to_numpy(zero_copy_only=False))
    raise_if_any(
        [sheet.origin.problem("is empty", row, sheet.header[at]) for row in empty.tolist()]
    )
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        micros = column.to_numpy(zero_copy_only=False).astype("datetime64[us]").astype(np.int64)
        seconds = (micros + 500_000) // 1_000_000
        return Clock.from_seconds(seconds, getattr(column.type, "tz", None)), False
    if pa.types.is_integer(column.type) and _is_hour_header(sheet.header[at]):
        numbers = column.to_numpy()
        if np.abs(numbers).max(initial=0) < 10**7:  # Eight digits may be a date.
            return Clock(numbers.astype(np.int64)), False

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
                return Clock.from_seconds(from_serials(values)[which]), False
        if np.array_equal(values, np.round(values)) and (np.abs(values) < 1e15).all():
            return Clock(values.astype(np.int64)[which]), False
    of_day = [time_of_day(cell) for cell in cells]
    if all(seconds is not None and seconds % HOUR == 0 for seconds in of_day):
        return Clock(np.array(of_day, dtype=np.int64)[which] // HOUR), False
    try:
        stamps = _stamps(sheet, at, cells, order)
    except DateError as error:
        first_row = np.unique(which, return_index=True)[1]
        raise InputError(
            sheet.origin.problem(f"{cells[index]!r} {fault}", first_row[index], sheet.header[at])
            for index, fault in error.faults.items()
        ) from None
    if stamps.offsets is None:
        return Clock.from_seconds(stamps.seconds[which]), stamps.has_24_00
    instants = stamps.seconds - stamps.offsets
    zone = zone_with(instants, stamps.offsets, ())
    return Clock.from_seconds(instants[which], zone), stamps.has_24_00


def _stamps(sheet: Sheet, at: int, cells: list[str], order: DateOrder | None) -> Stamps:
    """The order of day and month is the whole sheet's."""
    try:
        stamps = parse_stamps(cells)
    except AmbiguousDates:
        shown = orders_shown(_other_dates(sheet, at))
        stated = map(stated_order, (sheet.header[at], *sheet.header[:100], *sheet.titles))
        order = shown.pop() if len(shown) == 1 else next(filter(None, stated), order)
        stamps = parse_stamps(cells, stated_order(sheet.header[at]) or order)
    if stamps.order:
        first = "day" if stamps.order == "dmy" else "month"
        sheet.notes.append(f"dates with the {first} first")
        if swapped := may_be_swapped([*cells, *_other_dates(sheet, at)]):
            warn(
                f"{sheet.origin.source}: dates past the 12th have the {first} first and the others "
                f"are written as {swapped}, so a spreadsheet may have swapped their day and month"
            )
    return stamps


def _other_dates(sheet: Sheet, at: int) -> Iterator[str]:
    for index, column in enumerate(sheet.columns):
        if index != at and pa.types.is_string(column.type):
            filled = column.drop_null() if column.null_count else column
            if len(filled) and is_date(filled[0].as_py()):
                yield from pc.unique(filled).to_pylist()


def read_times(sheet: Sheet, at: int) -> Column:
    """`read_clock` for a column that may have empty cells, which stay null, or a far end."""
    column = sheet.columns[at]
    column = as_text(column) if pa.types.is_string(column.type) else column
    filled = ~pc.is_null(column, nan_is_null=True).to_numpy(zero_copy_only=False)
    if not filled.any():
        return pa.nulls(len(column), pa.int64())
    # The other columns stay whole, since any row may show the order of day and month.
    part = replace(
        sheet,
        origin=sheet.origin.select(np.flatnonzero(filled)),
        columns=[*sheet.columns[:at], column.filter(filled), *sheet.columns[at + 1 :]],
    )
    times = _read_labels(part, at, None)[0].to_arrow()
    return times.take(pa.array(np.cumsum(filled) - 1, mask=~filled))


def read_months(sheet: Sheet, at: int) -> Column:
    """The first day of each row's month, from 2024-03, mar-24, 03/2024 or any date."""
    columns = list(sheet.columns)
    if pa.types.is_string(columns[at].type):
        columns[at] = pa.array(firsts_of_months(columns[at].to_pylist()), pa.string())
    times = read_times(replace(sheet, columns=columns), at)
    if not pa.types.is_timestamp(times.type) and len(times):
        raise InputError(
            sheet.origin.problem("should hold months, such as 2024-03", 0, sheet.header[at])
        )
    return pc.floor_temporal(times, unit="month").cast(pa.date32()) if len(times) else times


def _is_hour_header(header: str) -> bool:
    return header.strip().lower() in ("hour", "hora")


def read_date_and_hour(
    sheet: Sheet,
    date_at: int,
    hour_at: int,
    order: DateOrder | None = None,
    ending: bool | None = None,
) -> tuple[Clock, Integers]:
    """Each row's date, and the seconds from its midnight to the start of the row's period."""
    dates = read_clock(sheet, date_at, order)
    if not dates.is_dated:
        raise InputError(sheet.origin.problem("should hold dates", 0, sheet.header[date_at]))
    return dates, read_hours_of_day(sheet, hour_at, ending)


def read_hours_of_day(sheet: Sheet, hour_at: int, ending: bool | None = None) -> Integers:
    """Seconds from midnight to the start of each row's period.

    Whether the labels end their periods is stated by `ending` or the header, or else shown by an
    hour 0 or 24. Failing that, numbers count from 1 and clock times are starts.
    """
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
    ending = states_end(sheet.header[hour_at]) if ending is None else ending
    if ending is None:
        ending = _seem_to_end(sheet, hour_at, np.unique(offsets), numbered)
    if ending:
        offsets -= np.gcd.reduce(offsets, initial=HOUR)
        sheet.notes.append("hours count from 1")
    return np.asarray(offsets[which])


def _seem_to_end(sheet: Sheet, hour_at: int, offsets: Integers, numbered: bool) -> bool:
    if offsets[0] == 0 or offsets[-1] >= DAY:
        return bool(offsets[0])
    from_one = numbered and offsets[-1] == len(offsets) * HOUR
    if not from_one and (numbered or _is_hour_header(sheet.header[hour_at])):
        hour = int(offsets[0]) // HOUR
        reading = f"hour {hour} starts at {hour - 1:02}:00" if numbered else "times are starts"
        warn(
            f"{sheet.origin.source}: no hour is 0 or 24, so it is assumed that {reading}; rename "
            f"{sheet.header[hour_at]!r} to 'hour ending' or 'hour beginning'"
        )
    return numbered


def on_the_wall(days: Integers, seconds: Integers) -> tuple[Integers, Flags]:
    """Times from midnights and the seconds since, and which rows repeat an hour.

    A day that runs past 24 hours is one on which the clocks went back, at two o'clock.
    """
    is_long = np.isin(days, days[seconds >= DAY])
    return days + seconds - HOUR * (is_long & (seconds >= 2 * HOUR)), is_long & (
        seconds // HOUR == 2
    )
