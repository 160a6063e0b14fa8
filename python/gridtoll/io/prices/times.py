"""Which columns of a price file give its times, and how long they say that each period is."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError
from gridtoll.io.prices.clock_changes import Placed, Rows
from gridtoll.io.prices.columns import unknown_layout
from gridtoll.io.prices.context import Context
from gridtoll.io.prices.days import from_days
from gridtoll.io.prices.headers import is_end, zone_of
from gridtoll.io.prices.labels import Kind, has_offset, kind_of, read_labels
from gridtoll.io.prices.stamps import Times, Timing, from_stamps
from gridtoll.io.prices.titles import title_day
from gridtoll.support.arrays import Column, Flags, Integers
from gridtoll.tables.clock import Clock, could_be_clock_change
from gridtoll.tables.dates import DAY, HOUR
from gridtoll.tables.names import fold
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.schema import FLAGS
from gridtoll.tables.sheet import Sheet, as_text
from gridtoll.tables.time_reader import read_clock
from gridtoll.tables.timezones import from_the_wall

_FIVE_MINUTES = 300
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# From 1970.
_RECENT_DAYS = 130 * 365


def read_times(context: Context, series: Integers) -> Times:
    """`series` numbers the rows' nodes and components, each of which has a period once."""
    sheet, at = context.sheet, context.columns.at
    rows = Rows(series, read_flags(sheet, at["repeated"], False) if "repeated" in at else None)
    times = _read(context, rows)
    if "duration" not in at or context.stated.step:
        return times
    (hours,) = read_numbers(sheet, [at["duration"]], [])
    if (bad := ~((hours * HOUR >= 1) & (hours <= 366 * 24))).any():
        message = "should be a length in hours, above 0"
        raise InputError(
            sheet.origin.problem(message, int(bad.argmax()), sheet.header[at["duration"]])
        )
    return replace(times, lengths=np.round(hours * HOUR).astype(np.int64))


def read_flags(sheet: Sheet, at: int, default: bool) -> Flags:
    written = pc.dictionary_encode(pc.fill_null(as_text(sheet.columns[at]), ""))
    flags = [FLAGS.get(fold(word)) if word else default for word in written.dictionary.to_pylist()]
    which = written.indices.to_numpy()
    if None in flags:
        message = f"{written.dictionary[flags.index(None)].as_py()!r} is neither true nor false"
        row = int(np.argmax(which == flags.index(None)))
        raise InputError(sheet.origin.problem(message, row, sheet.header[at]))
    return np.asarray(np.array(flags, dtype=bool)[which])


def _iso_dates(column: Column) -> Clock | None:
    """A short cut for the usual column, which has nothing but recent dates such as 2024-03-31."""
    if not pa.types.is_string(column.type) or column.null_count:
        return None
    if not _ISO_DATE.fullmatch(column[0].as_py()):
        return None
    try:
        days = pc.cast(column, pa.date32()).view(pa.int32()).to_numpy().astype(np.int64)
    except pa.ArrowInvalid:
        return None
    return Clock.from_seconds(days * DAY) if days.min() >= 0 and days.max() < _RECENT_DAYS else None


def read_dates(context: Context, at: int) -> Clock:
    if (dates := _iso_dates(context.sheet.columns[at])) is not None:
        return dates
    try:
        return read_clock(context.sheet, at, context.date_order(at))
    except InputError as error:
        hint = ", or give date_order (--date-order)"
        raise InputError(
            replace(own, message=own.message + hint * ("is ambiguous" in own.message))
            for own in error.problems
        ) from None


def _candidates(context: Context) -> dict[int, Kind]:
    """The columns of time, the most telling first."""
    sheet, columns, named = context.sheet, context.columns, context.stated.columns
    given = {columns.at[role] for role in ("time", "date", "hour") if role in named}
    kinds = {at: kind_of(sheet.columns[at]) for at in columns.times}
    if given:
        # The user's date may need the file's hour, and the user's hour the file's date.
        has_day = any(kinds[at] == "stamp" for at in given)
        wants_hour = "time" not in named and "hour" not in named
        kinds = {
            at: kind
            for at, kind in kinds.items()
            if at in given
            or (not has_day if kind == "stamp" else wants_hour)
            or (is_end(sheet.header[at]) and kind == kinds[min(given)] != "number")
        }

    def rank(at: int) -> tuple[bool, bool, bool, bool, bool, int, bool]:
        header, role = sheet.header[at], columns.times[at]
        return (
            at not in given,
            role != "run_time",
            kinds[at] == "number",
            zone_of(header) != "UTC" or role == "date",
            role == "date",
            {False: 0, None: 1, True: 2}[is_end(header)],
            role != "hour",
        )

    return {at: kinds[at] for at in sorted(kinds, key=rank)}


def _read(context: Context, rows: Rows) -> Times:
    sheet, roles, kinds = context.sheet, context.columns.times, _candidates(context)
    stamps = [at for at, kind in kinds.items() if kind == "stamp"]
    within = [
        at for at, kind in kinds.items() if kind in ("clock", "number") and roles[at] != "date"
    ]
    dates = [at for at in stamps if roles[at] == "date"]
    if stamps and dates and within and not _is_telling(context, stamps[0]):
        stamps = dates
    if stamps:
        clock = read_dates(context, stamps[0])
        if not clock.is_dated:
            return _undated(context, clock)
        if not within or _is_telling(context, stamps[0]):
            return _stamped(context, clock, rows, stamps[0], kinds)
        wall = clock.local().ticks
        days = wall // DAY * DAY
        if (wall - days != (wall[0] - days[0] if dates else 0)).any():
            return _stamped(context, clock, rows, stamps[0], kinds)
        return _labelled(context, days, rows, [stamps[0], *within], kinds)
    if not kinds:
        raise unknown_layout(sheet, "no column of times is recognised")
    if within and not any(role == "date" for role in roles.values()):
        day = title_day(sheet, context.date_order(), required=context.market.names_day_in_title)
        if day is not None:
            return _labelled(context, np.full(len(sheet), day), rows, [within[0], *within], kinds)
    if len(kinds) > 1 and (unread := [at for at in kinds if roles[at] == "date"]):
        read_dates(context, unread[0])
        raise InputError(sheet.origin.problem("should hold dates", 0, sheet.header[unread[0]]))
    return _undated(context, read_dates(context, next(iter(kinds))))


def _is_telling(context: Context, at: int) -> bool:
    """Whether a column of stamps needs no column of hours, though the file has one."""
    header, role = context.sheet.header[at], context.columns.times[at]
    if role == "date":
        return False
    is_named = at == context.columns.at.get("time") and "time" in context.stated.columns
    is_said = is_end(header) is not None or zone_of(header) == "UTC"
    return is_named or is_said or role == "run_time"


def _undated(context: Context, clock: Clock) -> Times:
    if context.market.reports:
        raise unknown_layout(context.sheet, "no column of dates is recognised")
    return Times(Placed(clock.ticks), Timing(False, None, False, context.stated.step or HOUR))


def _stamped(context: Context, clock: Clock, rows: Rows, at: int, kinds: dict[int, Kind]) -> Times:
    sheet, roles = context.sheet, context.columns.times
    header, column = sheet.header[at], sheet.columns[at]
    ends, zone = is_end(header), zone_of(header)
    is_text = pa.types.is_string(column.type)
    if ends is None and is_text and pc.any(pc.match_substring(pc.unique(column), " 24:00")).as_py():
        ends = True
    wall = clock.local().ticks
    for own in (own for own, kind in kinds.items() if kind == "number"):
        if roles[own] == "hour" and ends is None and is_end(sheet.header[own]):
            ends = bool((read_labels(sheet, own).values % 24 * HOUR == wall % DAY).all()) or None
        elif roles[own] == "period" and len(context.market.reports) == 1:
            rows = replace(rows, marked=_second_pass(context, wall, own))
    lengths = None
    closing = [
        own
        for own, kind in kinds.items()
        if kind == "stamp" and own != at and is_end(sheet.header[own])
        if zone_of(sheet.header[own]) == zone and roles[own] != "date"
    ]
    if closing and not (ends or context.stated.ends or roles[at] == "run_time"):
        end = read_dates(context, closing[0])
        if end.is_dated and bool(end.timezone) == bool(clock.timezone):
            ends = ends is None and np.array_equal(end.ticks, clock.ticks)
            on_wall = None if clock.timezone or zone else clock.ticks
            lengths = (
                None if ends else _lengths(context, end.ticks - clock.ticks, on_wall, closing[0])
            )
    times = from_stamps(context, clock, rows, zone, ends, column[0].as_py() if is_text else "")
    if times.timing.step is None and roles[at] == "hour" and not (wall % HOUR).any():
        times = replace(times, timing=replace(times.timing, step=HOUR))
    return replace(times, lengths=lengths)


def _second_pass(context: Context, wall: Integers, at: int) -> Flags:
    """In a doubled hour, where more periods have passed since midnight than the clock shows."""
    passed = (read_labels(context.sheet, at).values - 1) * 60 * context.market.reports[0].minutes
    first, second = (
        from_the_wall(wall, again, context.zone or "UTC")[0] for again in (False, True)
    )
    return np.asarray((first != second) & (passed > wall % DAY))


def _labelled(
    context: Context, days: Integers, rows: Rows, used: list[int], kinds: dict[int, Kind]
) -> Times:
    """`used` is the column of the days, and then those of labels within a day."""
    sheet, at, shown = context.sheet, used[1], context.zone
    zone = zone_of(sheet.header[at]) or zone_of(sheet.header[used[0]])
    if zone:
        context = replace(context, stated=replace(context.stated, timezone=zone))
    labels = read_labels(sheet, at)
    if labels.is_clock and has_offset(sheet.columns[at]):
        context.doubts.append(
            f"the offsets in {sheet.header[at]!r} are not used; put date and time in one column"
        )
    times = from_days(context, days, labels, rows, at)
    closing = [own for own in used[2:] if kinds[own] == "clock" and is_end(sheet.header[own])]
    if closing and labels.is_clock and not (labels.ends or context.stated.ends):
        seconds = (read_labels(sheet, closing[0]).values - labels.values + HOUR) % DAY - HOUR
        if seconds.any():
            times = replace(
                times, lengths=_lengths(context, seconds, days + labels.values, closing[0])
            )
    return replace(times, timing=replace(times.timing, timezone=shown or zone))


def _lengths(context: Context, seconds: Integers, wall: Integers | None, at: int) -> Integers:
    """From the starts to the ends. `wall` is the starts, if both go by a clock that may change."""
    # An end may be written as the period's last second or minute.
    for last in (1, 60):
        if not ((seconds + last) % _FIVE_MINUTES).any():
            seconds = seconds + last
    if wall is not None:
        usual = int(np.median(seconds))
        changes = (np.abs(seconds - usual) == HOUR) & could_be_clock_change(wall)
        seconds = np.where(changes & (usual < DAY), usual, seconds)
    if (bad := (seconds <= 0) | (seconds > 366 * DAY)).any():
        sheet, row = context.sheet, int(bad.argmax())
        message = (
            "is not after the period's start" if seconds[row] <= 0 else "is years after the start"
        )
        raise InputError(sheet.origin.problem(message, row, sheet.header[at]))
    return seconds
