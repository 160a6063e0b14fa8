"""Times from a day and a label within it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.errors import InputError
from gridtoll.io.prices.clock_changes import Rows, place_in_days
from gridtoll.io.prices.context import Context
from gridtoll.io.prices.headers import plain
from gridtoll.io.prices.labels import Labels, kind_of, read_labels
from gridtoll.io.prices.markets import has_headers
from gridtoll.io.prices.stamps import Times, Timing, from_stamps
from gridtoll.io.prices.stated import HOW_TO_STATE_LENGTH, HOW_TO_STATE_SIDE
from gridtoll.support.arrays import Flags, Integers
from gridtoll.tables.clock import Clock
from gridtoll.tables.dates import DAY, HOUR


def from_days(
    context: Context, days: Integers, labels: Labels, rows: Rows, at: int | None
) -> Times:
    """`at` is the column of the labels, unless they are headers."""
    if labels.marked is not None:
        rows = replace(rows, marked=labels.marked)
    if context.stated.ends is not None:
        labels = replace(labels, ends=context.stated.ends)
    return (_clock_times if labels.is_clock else _numbered)(context, days, labels, rows, at)


def _clock_times(
    context: Context, days: Integers, labels: Labels, rows: Rows, at: int | None
) -> Times:
    seconds, ends = labels.values, labels.ends
    if ends is None and seconds.max() == DAY and seconds.min() > 0:
        ends = True
    are_hours = at is not None and context.columns.times[at] == "hour"
    are_hours &= not (seconds % HOUR).any() and context.stated.step in (None, HOUR)
    if ends and seconds.min() == 0:
        seconds = _with_midnight_last(days, seconds, rows)
    if ends and are_hours:
        return _hours_ending(context, days + seconds - HOUR, rows)
    if ends is None and are_hours and seconds.min() > 0 and not context.market.reports:
        context.doubts.append(
            f"no hour is 0 or 24, so times are taken to start their hours; give {HOW_TO_STATE_SIDE}"
        )
    return from_stamps(context, Clock.from_seconds(days + seconds), rows, None, ends)


def _hours_ending(context: Context, wall: Integers, rows: Rows) -> Times:
    days = wall // DAY * DAY
    placed = place_in_days(context, days, wall - days, rows, "clock", sure=True)
    return Times(placed, Timing(True, context.zone, False, HOUR, run=_run(context)))


def _with_midnight_last(days: Integers, seconds: Integers, rows: Rows) -> Integers:
    """An end of 00:00 that follows the other times of its date is 24:00."""
    order = np.argsort(rows.series, kind="stable")
    series, day, second = rows.series[order], days[order], seconds[order]
    if np.sign(np.diff(day + second)[np.diff(series) == 0]).sum() < 0:
        return seconds
    follows = (np.diff(series) == 0) & (np.diff(day) == 0) & (second[:-1] > 0) & (second[1:] == 0)
    return np.where(seconds == 0, DAY, seconds) if follows.any() else seconds


def _run(context: Context) -> str | None:
    names, reports = context.columns.names, context.market.reports
    return next((own.run for own in reports if has_headers(names, own.known_by)), None)


def _numbered(
    context: Context, days: Integers, labels: Labels, rows: Rows, at: int | None
) -> Times:
    market, numbers = context.market, labels.values
    within, step = _within_the_hour(context, at)
    unit = HOUR if within is not None else _unit(context, numbers, at)
    ends = _count_from_one(context, labels, unit)
    _refuse(context, numbers < ends, rows, at, "is 0, but these labels end their periods")
    _refuse(context, numbers * unit > DAY + HOUR * ends, rows, at, "is not an hour of the day")
    if ends:
        context.sheet.notes.append("hours count from 1")
    seconds = (numbers - ends) * unit
    # An hour that is said to start or end at a time goes by the clock, and so does an hour 0.
    is_said = labels.ends is not None and context.stated.ends is None and unit == HOUR
    by_clock = is_said or rows.marked is not None or (unit == HOUR and not ends)
    placed = place_in_days(
        context,
        days,
        seconds if within is None else seconds + within,
        rows,
        market.numbering or ("clock" if by_clock else "count"),
        sure=is_said or rows.marked is not None or market.numbering is not None,
    )
    step = unit if within is None else step
    return Times(placed, Timing(True, context.zone, False, step, run=_run(context)))


def _refuse(context: Context, bad: Flags, rows: Rows, at: int | None, message: str) -> None:
    if bad.any():
        sheet, row = context.sheet, rows.in_sheet(int(bad.argmax()))
        if at is None:
            raise InputError(sheet.origin.problem(f"an hour in the header {message}"))
        cell = str(sheet.columns[at][row].as_py())
        raise InputError(sheet.origin.problem(f"{cell!r} {message}", row, sheet.header[at]))


def _within_the_hour(context: Context, at: int | None) -> tuple[Integers | None, int | None]:
    """By row, the seconds into its hour at which a period starts; and the length, if known."""
    sheet, columns, step = context.sheet, context.columns, context.stated.step
    if at is None or columns.times[at] != "hour":
        return None, None
    if "minute" in columns.at:
        minutes = read_labels(sheet, columns.at["minute"]).values
        _refuse(context, minutes > 59, Rows(minutes), columns.at["minute"], "is not from 0 to 59")
        return 60 * minutes, step
    for own, role in columns.times.items():
        if role == "interval" and kind_of(sheet.columns[own]) == "number":
            numbers = read_labels(sheet, own).values
            if not numbers.any():
                continue
            named = (
                60 * report.minutes
                for report in context.market.reports
                if has_headers([columns.names[own]], report.known_by)
            )
            if (step := step or next(named, None)) is None:
                message = f"numbers the intervals of an hour; give {HOW_TO_STATE_LENGTH}"
                raise InputError(sheet.origin.problem(message, column=sheet.header[own]))
            message = f"is not an interval of the hour, from 1 to {HOUR // step}"
            _refuse(context, (numbers < 1) | (numbers * step > HOUR), Rows(numbers), own, message)
            return (numbers - 1) * step, step
    return None, None


def _unit(context: Context, numbers: Integers, at: int | None) -> int:
    """The seconds from one number to the next."""
    sheet, step, reports = context.sheet, context.stated.step, context.market.reports
    if at is None:
        return HOUR
    header = sheet.header[at]
    if context.columns.times[at] == "hour" and numbers.max() <= 25:
        if step not in (None, HOUR) and "hour" not in context.stated.columns:
            message = f"numbers hours, but the periods are said to be {step / 60:g} minutes long"
            raise InputError(sheet.origin.problem(message, column=header))
        return step or HOUR
    if step or len(reports) == 1:
        return step or 60 * reports[0].minutes
    if numbers.max() > 25 or plain(header) not in ("period", "periodo", "time", "tiempo"):
        row = int(numbers.argmax())
        message = (
            f"{numbers[row]} is not an hour of the day; if it numbers shorter periods, give "
            if numbers[row] > 25
            else "numbers the day's periods; give "
        )
        raise InputError(sheet.origin.problem(message + HOW_TO_STATE_LENGTH, row, header))
    return HOUR


def _count_from_one(context: Context, labels: Labels, unit: int) -> bool:
    if labels.ends is not None:
        return labels.ends
    least, most = int(labels.values.min()), int(labels.values.max())
    if "minute" in context.columns.at and most < 24:
        # Hours beside minutes are those of a clock.
        return False
    if least > 1 and most * unit < DAY and not context.market.reports:
        context.doubts.append(
            f"no hour is 0, 1 or 24, so they are taken to count from 1; give {HOW_TO_STATE_SIDE}"
        )
    return least > 0
