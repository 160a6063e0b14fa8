"""Local times in UTC, through the hour that clocks skip and the hour that they repeat."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.errors import InputError
from gridtoll.io.prices.context import Context
from gridtoll.support.arrays import Flags, Integers
from gridtoll.tables.clock import could_be_clock_change, on_the_wall
from gridtoll.tables.dates import DAY, HOUR
from gridtoll.tables.timezones import from_the_wall


@dataclass(frozen=True)
class Rows:
    """What tells apart rows with one label."""

    # Numbers the nodes and components, each of which has a period once.
    series: Integers
    # True in the second of a doubled hour, if the file marks it.
    marked: Flags | None = None
    # Each one's row of the sheet, where that is not its own number.
    origin: Integers | None = None

    def select(self, rows: Integers) -> Rows:
        return Rows(self.series[rows], None if self.marked is None else self.marked[rows])

    def in_sheet(self, row: int) -> int:
        return row if self.origin is None else int(self.origin[row])


@dataclass(frozen=True)
class Placed:
    """By row: seconds in UTC, or on the wall if there is no zone."""

    ticks: Integers
    # Without a zone, the second of two hours with one label.
    again: Flags | bool = False
    # Rows in the hour that clocks skip.
    skipped: Flags | bool = False


def place_stamps(wall: Integers, rows: Rows, zone: str | None, *, ends: bool = False) -> Placed:
    distinct, which = np.unique(wall, return_inverse=True)
    if zone is None:
        return Placed(wall, _second_time(wall, rows, could_be_clock_change(distinct)[which]))
    first, skipped = from_the_wall(distinct, False, zone)
    second = from_the_wall(distinct, True, zone)[0]
    if ends:
        # The moment of a change may be written by the clock before it, or by the clock after it.
        before, was_skipped = from_the_wall(distinct - 1, False, zone)
        skipped &= was_skipped
        closes = (first == second) & (before + 1 != first) & ~was_skipped
        twice = _repeats(wall, rows, closes[which])
        if twice or (rows.marked is not None and rows.marked[closes[which]].any()):
            second = np.where(np.isin(distinct + HOUR, distinct[closes]), first, second)
            first = np.where(closes, before + 1, first)
    again = _second_time(wall, rows, (first != second)[which])
    return Placed(np.where(again, second[which], first[which]), skipped=skipped[which])


def _repeats(wall: Integers, rows: Rows, among: Flags) -> bool:
    pairs = np.column_stack([rows.series[among], wall[among]])
    return len(np.unique(pairs, axis=0)) < len(pairs)


def _second_time(wall: Integers, rows: Rows, doubled: Flags) -> Flags:
    """By the file's marks, or else by the order of its rows."""
    again = np.zeros(len(wall), dtype=bool)
    if not doubled.any():
        return again
    # A mark outside the doubled hour means something else, such as summer time.
    if rows.marked is not None and rows.marked.any() and not rows.marked[~doubled].any():
        return rows.marked
    at = np.flatnonzero(doubled)
    own = wall[rows.series == rows.series[at[0]]]
    if np.sign(np.diff(own)).sum() < 0:
        at = at[::-1]
    # Each series on each night is taken alone, in the order of its rows.
    night = rows.series[at] * (1 << 20) + (wall[at] + DAY // 2) // DAY
    order = np.argsort(night, kind="stable")
    at, group = at[order], np.unique(night, return_inverse=True)[1][order]
    key = group * DAY + (wall[at] + DAY // 2) % DAY
    _, first, label, count = np.unique(
        key, return_index=True, return_inverse=True, return_counts=True
    )
    is_repeat = np.arange(len(at)) != first[label]
    # A label that comes once is in the second pass if a repeated one has come before it.
    has_turned = np.maximum.accumulate(2 * group + is_repeat) % 2 == 1
    has_turned &= key < np.maximum.accumulate(key)
    again[at] = is_repeat | (has_turned & (count[label] == 1))
    return again


def place_in_days(
    context: Context, days: Integers, seconds: Integers, rows: Rows, numbering: str, *, sure: bool
) -> Placed:
    """Numbered periods, which start `seconds` after midnight by the `clock` or by the `count`.

    Unless the market's record says which, a day's own labels hold over `numbering`.
    """
    zone = context.zone
    if zone is None:
        wall, again = on_the_wall(days, seconds)
        return Placed(wall, again | np.asarray(place_stamps(wall, rows, None).again))
    first = days.min()
    midnights = from_the_wall(np.arange(first, days.max() + 2 * DAY, DAY), False, zone)[0]
    if (np.diff(midnights) == DAY).all() and seconds.max() < DAY:
        return Placed(days + seconds + (midnights[0] - first))
    day = (days - first) // DAY
    ticks, skipped = midnights[day] + seconds, np.zeros(len(days), dtype=bool)
    may_go_by_clock = context.market.numbering != "count"
    for change in np.flatnonzero((np.diff(midnights) != DAY) & may_go_by_clock):
        own = np.flatnonzero(day == change)
        if not len(own) or seconds[own].max() >= DAY:
            continue
        wall = days[own] + seconds[own]
        clock = place_stamps(wall, rows.select(own), zone)
        absent = np.asarray(clock.skipped)
        if absent.any() and not context.market.pads_skipped_hour:
            if not np.isin(wall[absent] - HOUR, wall).any() and numbering == "clock":
                # The hour before the change, named for its end by the clock after it.
                clock = place_stamps(wall - HOUR * absent, rows.select(own), zone)
            elif (ticks[own] < midnights[change + 1]).all():
                continue
        is_proved = (ticks[own] >= midnights[change + 1]).any()
        is_proved |= len(np.unique(clock.ticks)) > len(np.unique(wall))
        if not (is_proved or sure) and (clock.ticks != ticks[own]).any():
            how = "go by the clock" if numbering == "clock" else "be counted from midnight"
            date = np.datetime64(int(days[own[0]]), "s").astype("datetime64[D]")
            context.doubts.append(f"clocks change on {date}, and its hours are taken to {how}")
        if is_proved or numbering == "clock":
            ticks[own], skipped[own] = clock.ticks, clock.skipped
    late = (ticks >= midnights[day + 1]) & ~skipped
    if late.any():
        row = int(late.argmax())
        message = (
            f"this day has no hour {seconds[row] // HOUR + 1} in {zone}; is the time zone another?"
        )
        raise InputError(context.sheet.origin.problem(message, rows.in_sheet(row)))
    return Placed(ticks, skipped=skipped)
