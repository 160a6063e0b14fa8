"""Reading a column of times, dates, months or hour numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError, raise_if_any, warn
from gridtoll.support.arrays import Column
from gridtoll.tables.clock import Clock
from gridtoll.tables.dates import (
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
from gridtoll.tables.time_headers import is_bare_hour, stated_order, stated_zone, states_end
from gridtoll.tables.timezones import from_the_wall, zone_with

# A spreadsheet's times without a date fall in 1899.
_YEARS = (1899, 2200)
# 2024031317 or 202403131705. As seconds from 1970, the first would be in the 2030s.
_PACKED = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d)([0-5]\d)?")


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
    instants, absent = from_the_wall(clock.ticks, clock.seen_before(), zone)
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
    if pa.types.is_integer(column.type) and is_bare_hour(sheet.header[at]):
        numbers = column.to_numpy()
        if np.abs(numbers).max(initial=0) < 10**7:  # Eight digits may be a date.
            return Clock(numbers.astype(np.int64)), False

    written = pc.dictionary_encode(as_text(column))
    cells, which = written.dictionary.to_pylist(), written.indices.to_numpy()
    if all(len(cell) != 8 or not cell.isdigit() for cell in cells[:1]):
        numeric = Sheet(sheet.origin, [sheet.header[at]], [written.dictionary], sheet.delimiter)
        (values,) = read_numbers(numeric, [0], [])
        if len(values) and ((values >= SERIAL_RANGE[0]) & (values <= SERIAL_RANGE[1])).all():
            whole_hours = np.array_equal(values, np.round(values)) and is_bare_hour(
                sheet.header[at]
            )
            if not whole_hours:
                sheet.notes.append("times are a spreadsheet's day numbers")
                return Clock.from_seconds(from_serials(values)[which]), False
        if np.array_equal(values, np.round(values)) and (np.abs(values) < 1e15).all():
            numbers = values.astype(np.int64)
            if is_bare_hour(sheet.header[at]) or not len(numbers) or numbers.min() < 10**9:
                return Clock(numbers[which]), False
            if not all(map(_PACKED.fullmatch, map(str, numbers))):
                sheet.notes.append("times are counted from 1970, in UTC")
                seconds = numbers // 1000 if numbers.min() >= 10**12 else numbers
                return Clock.from_seconds(seconds[which], "UTC"), False
            cells = [_PACKED.sub(r"\1 \2:\3", str(number).ljust(12, "0")) for number in numbers]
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
    zone = zone_with(instants, stamps.offsets, sheet.zones)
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
        labels = pc.unique(columns[at])
        firsts = pa.array(firsts_of_months(labels.to_pylist()), pa.string())
        columns[at] = firsts.take(pc.index_in(columns[at], labels))
    times = read_times(replace(sheet, columns=columns), at)
    if not pa.types.is_timestamp(times.type) and len(times):
        raise InputError(
            sheet.origin.problem("should hold months, such as 2024-03", 0, sheet.header[at])
        )
    return pc.floor_temporal(times, unit="month").cast(pa.date32()) if len(times) else times
