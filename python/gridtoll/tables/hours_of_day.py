"""Reading the periods of a table that has a column of dates and one of hours."""

from __future__ import annotations

import numpy as np
import pyarrow.compute as pc

from gridtoll.errors import InputError, raise_if_any, warn
from gridtoll.support.arrays import Integers
from gridtoll.tables.clock import Clock, on_the_wall
from gridtoll.tables.dates import DAY, HOUR, time_of_day
from gridtoll.tables.sheet import Sheet, as_text
from gridtoll.tables.time_headers import is_bare_hour, stated_zone, states_end
from gridtoll.tables.time_reader import in_stated_zone, read_clock


def read_date_and_hour(sheet: Sheet) -> Clock:
    """The start of each row's period, from the sheet's first two columns."""
    dates = read_clock(sheet, 0)
    if not dates.is_dated:
        raise InputError(sheet.origin.problem("should hold dates", 0, sheet.header[0]))
    wall = Clock.from_seconds(on_the_wall(dates.local().ticks, _since_midnight(sheet, 1))[0])
    return in_stated_zone(wall, sheet, 0 if stated_zone(sheet.header[0]) else 1)


def _since_midnight(sheet: Sheet, hour_at: int) -> Integers:
    """Seconds from midnight to the start of each row's period.

    Whether the labels end their periods is stated by the header, or else shown by an hour 0 or 24.
    Failing that, numbers count from 1 and clock times are starts.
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
    ending = states_end(sheet.header[hour_at])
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
    if not from_one and (numbered or is_bare_hour(sheet.header[hour_at])):
        hour = int(offsets[0]) // HOUR
        reading = f"hour {hour} starts at {hour - 1:02}:00" if numbered else "times are starts"
        warn(
            f"{sheet.origin.source}: no hour is 0 or 24, so it is assumed that {reading}; rename "
            f"{sheet.header[hour_at]!r} to 'hour ending' or 'hour beginning'"
        )
    return numbered
