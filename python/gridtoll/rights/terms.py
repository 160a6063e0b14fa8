"""When rights are in force: from a start up to an end, in the hours of a time-of-use class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.case.case import Case
from gridtoll.case.periods import Periods
from gridtoll.case.rights_schemas import TERM
from gridtoll.case.time_of_use import TimeOfUse
from gridtoll.errors import InputError, Problem, raise_if_any, some_of, warn
from gridtoll.support.arrays import Column, Flags, Integers, texts
from gridtoll.tables.clock import Clock
from gridtoll.tables.dates import DAY, HOUR
from gridtoll.tables.names import positions
from gridtoll.tables.rows import Rows, read_rows
from gridtoll.tables.schema import Schema

# The columns of an array of terms. A term without a start or an end has -OPEN or OPEN.
START, END, CLASS = range(3)
OPEN = 2**52
WINDOW = Schema("the hours asked for", "window", TERM[:2], unique=False, about="A span of time.")
_TIMES = ("start", "end", "time")


def filled(rows: Rows, name: str) -> Flags:
    if name not in rows.table.column_names:
        return np.zeros(rows.table.num_rows, dtype=bool)
    return np.asarray(rows.table[name].is_valid().to_numpy(), dtype=bool)


def has_term(terms: Integers) -> Flags:
    return np.asarray((terms != [-OPEN, OPEN, 0]).any(axis=1))


def stamps_in(tables: Sequence[Rows]) -> list[Column]:
    """The columns of times that are not empty."""
    return [rows.table[name] for rows in tables for name in _TIMES if filled(rows, name).any()]


@dataclass(frozen=True)
class Timeline:
    """One scale of seconds for periods and terms: UTC if there is a `zone`, and otherwise the time
    on the wall. Numbered hours are an hour apart."""

    is_dated: bool
    zone: str | None
    # Those of the case or of the prices, unless they are on another scale.
    periods: Periods | None
    classes: TimeOfUse
    # The zone of the wall's time, where the periods state none and the user does.
    wall_zone: str | None = None

    @classmethod
    def of(
        cls,
        periods: Periods | None,
        tables: Sequence[Rows],
        case: Case,
        timezone: str | None,
        *,
        by_class: bool = False,
    ) -> Timeline:
        """Without periods, the scale is that of the tables' own times."""
        classes, stamps = TimeOfUse.of(case.time_of_use, case.holidays), stamps_in(tables)
        zones = [column.type.tz for column in stamps if pa.types.is_timestamp(column.type)]
        if timezone is not None:
            try:
                Clock.from_seconds(np.zeros(1, np.int64), timezone).local()
            except (pa.ArrowInvalid, TypeError):
                raise InputError(f"unknown time zone {timezone!r}") from None
        is_dated = bool(zones) if periods is None else periods.is_dated
        if not is_dated or (periods is not None and periods.timezone is None):
            return cls(is_dated, None, periods, classes, timezone)
        # A file keeps an offset from UTC at best, so a zone with a name goes first.
        stated = [zone for zone in (None if periods is None else periods.timezone, *zones) if zone]
        zone = timezone or max(stated, key=lambda zone: "/" in zone, default=None)
        is_named = by_class or any(filled(rows, "time_of_use").any() for rows in tables)
        if zone == "UTC" and timezone is None and is_named and len(classes.names) > 1:
            warn("the times are in UTC, and so are the time-of-use classes; give their timezone")
        return cls(True, zone, periods, classes)

    def seconds(self, clock: Clock) -> Integers:
        if not clock.is_dated:
            return clock.ticks * HOUR
        if self.zone is None:
            return (
                Clock(clock.labels, clock.timezone and (self.wall_zone or clock.timezone))
                .local()
                .ticks
            )
        if clock.timezone is None:
            zoned = pc.assume_timezone(
                clock.to_arrow(), self.zone, ambiguous="earliest", nonexistent="latest"
            )
            return np.asarray(zoned.cast(pa.int64()).to_numpy())
        return clock.ticks

    def clock(self, seconds: Integers) -> Clock:
        return Clock.from_seconds(seconds, self.zone) if self.is_dated else Clock(seconds // HOUR)

    def wall(self, seconds: Integers) -> Integers:
        return Clock.from_seconds(seconds, self.zone).local().ticks

    def describe(self, second: int) -> str:
        return self.clock(np.array([second])).describe(0)

    def column(self, seconds: Integers) -> Column:
        """For a table, with an open end empty."""
        is_open = np.abs(seconds) == OPEN
        labels = self.clock(np.where(is_open, 0, seconds)).to_arrow()
        return labels.take(pa.array(np.arange(len(seconds)), mask=is_open))

    def columns(self, terms: Integers) -> dict[str, Column]:
        names = pa.array([name or None for name in self.classes.names], pa.string())
        return {
            "start": self.column(terms[:, START]),
            "end": self.column(terms[:, END]),
            "time_of_use": names.take(terms[:, CLASS]),
        }

    def _spans(self, periods: Periods) -> Integers:
        """By period, its start and its end. One that stands for more hours than there are before
        the next ends there."""
        start = self.seconds(periods)
        length = (
            np.ceil(periods.length_h * HOUR - 1e-6)
            if self.is_dated
            else np.ceil(periods.length_h) * HOUR
        )
        distinct, row = np.unique(start, return_inverse=True)
        step = np.diff(distinct)
        is_weighted = len(step) > 0 and (length[row == len(step) - 1] > step[-1]).any()
        room = np.append(step, step[-1] if is_weighted else OPEN)[row]
        return np.column_stack(
            [start, start + np.minimum(np.maximum(length, 1), room).astype(np.int64)]
        )

    def spans_of(self, periods: Periods) -> Integers:
        """Those of some of its own periods."""
        start = self.seconds(periods)
        return np.column_stack([start, self._period_ends(start)])

    @cached_property
    def own_spans(self) -> Integers:
        return np.zeros((0, 2), np.int64) if self.periods is None else self._spans(self.periods)

    def terms(self, rows: Rows) -> Integers:
        """By row, its start, its end and its class."""
        problems: list[Problem] = []
        start, end, time = (
            self._read(rows, name, default, problems)
            for name, default in zip(_TIMES, (-OPEN, OPEN, OPEN), strict=True)
        )
        is_timed = (time != OPEN) & (start == -OPEN) & (end == OPEN)
        message = "is not the row's start; give a time or a term"
        problems += rows.problems((time != OPEN) & ~is_timed & (time != start), "time", message)
        start[is_timed], end[is_timed] = time[is_timed], self._period_ends(time[is_timed])
        problems += rows.problems(
            end <= start,
            "end",
            lambda row: (
                f"is {self.describe(end[row])}, which is not after the start, "
                f"{self.describe(start[row])}; it is the first moment outside the term"
            ),
        )
        kinds = self._classes(rows, problems)
        raise_if_any(sorted(problems, key=lambda problem: problem.row or 0))
        self._warn_of_last_days(rows, start, end)
        return np.column_stack([start, end, kinds])

    def window(self, start: object, end: object) -> Integers:
        """Two arguments as the ends of a term."""
        if start is None and end is None:
            return np.array([-OPEN, OPEN])
        given = {"start": [start], "end": [end]}
        return self.terms(read_rows(given, WINDOW))[0, :CLASS]

    def _read(self, rows: Rows, name: str, default: int, problems: list[Problem]) -> Integers:
        is_given, seconds = filled(rows, name), np.full(rows.table.num_rows, default)
        if not is_given.any():
            return seconds
        column = rows.table[name].drop_null()
        ticks = np.asarray(column.cast(pa.int64()).to_numpy())
        if pa.types.is_timestamp(column.type) != self.is_dated:
            ours, theirs = ("a number", "times") if self.is_dated else ("a time", "numbers")
            problems += rows.problems(is_given, name, f"is {ours}, but the hours have {theirs}")
        elif self.is_dated:
            seconds[is_given] = self.seconds(Clock.from_seconds(ticks, column.type.tz))
        else:
            seconds[is_given] = np.clip(ticks, -OPEN // (2 * HOUR), OPEN // (2 * HOUR)) * HOUR
        return seconds

    def _period_ends(self, starts: Integers) -> Integers:
        ends = dict(self.own_spans.tolist()) if len(starts) else {}
        return np.array([ends.get(start, start + HOUR) for start in starts.tolist()], np.int64)

    def _classes(self, rows: Rows, problems: list[Problem]) -> Integers:
        written, names = texts(rows.table, "time_of_use"), self.classes.names
        kinds = positions(written, names)
        known = f"there are {some_of(names[1:])}" if names[1:] else "give a table time_of_use"
        problems += rows.problems(
            kinds < 0, "time_of_use", lambda row: f"no class is named {written[row]!r}; {known}"
        )
        if not self.is_dated:
            message = "a class needs dates and times, and these hours are only numbered"
            problems += rows.problems(kinds > 0, "time_of_use", message)
        return kinds

    def _warn_of_last_days(self, rows: Rows, start: Integers, end: Integers) -> None:
        """People write a month as from its first day to its last."""
        closed = np.flatnonzero((start > -OPEN) & (end < OPEN) & self.is_dated)
        first, after = self.wall(start[closed]), self.wall(end[closed]) + DAY
        is_month = [
            seconds
            == seconds.astype("datetime64[s]")
            .astype("datetime64[M]")
            .astype("datetime64[s]")
            .astype(np.int64)
            for seconds in (first, after)
        ]
        if len(short := closed[is_month[0] & is_month[1]]):
            ids = texts(rows.table, rows.schema.key)
            names = (ids[row] or f"row {rows.origin.row(row)}" for row in short.tolist())
            warn(
                f"{rows.origin.source}: `end` is the first moment outside a term, so these leave "
                f"out the last day of their month: {some_of(names)}"
            )
