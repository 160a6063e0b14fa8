"""The hour of each row of a price file, with the hours of a clock change kept apart."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np

from gridtoll.errors import InputError, raise_if_any
from gridtoll.io.prices.columns import Columns
from gridtoll.io.prices.markets import market_of
from gridtoll.io.prices.titles import market_zone, report_month, title_day
from gridtoll.support.arrays import Flags, Integers
from gridtoll.tables.clock import (
    Clock,
    could_be_clock_change,
    on_the_wall,
    read_clock,
    read_date_and_hour,
    read_hours_of_day,
)
from gridtoll.tables.dates import DAY, HOUR, DateOrder
from gridtoll.tables.sheet import Sheet


@dataclass(frozen=True)
class Times:
    """By row. Without a time zone, `again` marks the second of two hours with one label."""

    clock: Clock
    again: Flags | bool = False


def read_times(sheet: Sheet, columns: Columns, series: Integers, timezone: str | None) -> Times:
    """`series` numbers the rows' nodes and components, each of which has an hour once."""
    at, market = columns.at, market_of(columns.names, sheet.titles)
    zone, order = timezone or market_zone(sheet, market), market.date_order
    for role in ("utc_start", "utc_end"):
        if role in at:
            ticks = _dated(sheet, at[role], order).ticks
            if role == "utc_end":
                ticks = ticks - int(Clock.from_seconds(np.unique(ticks)).usual_step_h() * HOUR)
            return Times(Clock.from_seconds(ticks, zone or "UTC"))
    hour = at.get("hour", at.get("time") if "date" in at else None)
    if "date" in at and hour is not None:
        dates, seconds = read_date_and_hour(
            sheet, at["date"], hour, order or _monthly_order(sheet, at["date"])
        )
        return from_midnights(sheet, dates.ticks, seconds, zone)
    if (
        hour is not None
        and "time" not in at
        and (day := title_day(sheet, order, required=market.names_day_in_title)) is not None
    ):
        return from_midnights(sheet, np.full(len(sheet), day), read_hours_of_day(sheet, hour), zone)
    column = at.get("time", at.get("date", hour))
    if column is None:
        raise InputError(
            sheet.origin.problem("has no column of times, such as time, or date and hour")
        )
    clock = read_clock(sheet, column, order)
    if not clock.is_dated or clock.timezone:
        return Times(Clock(clock.labels, zone or clock.timezone) if clock.is_dated else clock)
    again = _seen_before(clock.ticks, series)
    if zone is None:
        return Times(clock, again & could_be_clock_change(clock.ticks))
    return Times(Clock.from_seconds(_to_utc(clock.ticks, again, zone), zone))


def _dated(sheet: Sheet, at: int, order: DateOrder | None) -> Clock:
    clock = read_clock(sheet, at, order)
    if not clock.is_dated:
        raise InputError(sheet.origin.problem("should hold dates and times", 0, sheet.header[at]))
    return clock


def _monthly_order(sheet: Sheet, at: int) -> DateOrder | None:
    """The reading of dates that puts the first in the month that the report is for."""
    month = report_month(sheet)
    first = re.match(r"(\d\d?)\D(\d\d?)\D", str(sheet.columns[at][0].as_py()))
    if month is None or first is None:
        return None
    return "dmy" if int(first[2]) == month else "mdy" if int(first[1]) == month else None


def from_midnights(sheet: Sheet, days: Integers, seconds: Integers, zone: str | None) -> Times:
    if zone is None:
        ticks, again = on_the_wall(days, seconds)
        return Times(Clock.from_seconds(ticks), again)
    first = days.min()
    day = (days - first) // DAY
    midnights = _to_utc(first + DAY * np.arange(day.max() + 2), False, zone)
    ticks = midnights[day] + seconds
    late = np.flatnonzero(ticks >= midnights[day + 1])[:1].tolist()
    raise_if_any(
        [
            sheet.origin.problem(
                f"this day has no hour {seconds[row] // HOUR + 1} in {zone}; is the time zone "
                "another?",
                row % len(sheet),
            )
            for row in late
        ]
    )
    return Times(Clock.from_seconds(ticks, zone))


def _seen_before(ticks: Integers, series: Integers) -> Flags:
    hours = np.unique(ticks, return_inverse=True)[1]
    again = np.ones(len(ticks), dtype=bool)
    again[np.unique(hours * (series.max() + 1) + series, return_index=True)[1]] = False
    return again


def _to_utc(wall: Integers, again: Flags | bool, zone: str) -> Integers:
    keys, which = np.unique(2 * wall + again, return_inverse=True)
    info = ZoneInfo(zone)
    local = (
        datetime.fromtimestamp(key // 2, UTC).replace(tzinfo=info, fold=key % 2)
        for key in keys.tolist()
    )
    return np.array([time.timestamp() for time in local], dtype=np.int64)[which]
