"""Periods that are each an auction of their own."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, periods_of
from gridtoll.case.periods import Periods, hours_text
from gridtoll.errors import raise_if_any, warn
from gridtoll.network.dc import DcNetwork
from gridtoll.rights.book import Book
from gridtoll.rights.calendar import Calendar, span_of
from gridtoll.rights.capacity import Capacity
from gridtoll.rights.segments import Segment, networks_of
from gridtoll.rights.terms import Timeline, filled, has_term
from gridtoll.support.arrays import Integers
from gridtoll.tables.clock import Clock
from gridtoll.tables.dates import HOUR
from gridtoll.tables.rows import Rows


def cleared_periods(case: Case, bids: Rows, hourly: bool) -> Periods | None:
    """Those that the bids name, or all of the case's; `None` for one hour without a label."""
    own, is_timed = periods_of(case), filled(bids, "time")
    if not is_timed.any():
        return own if hourly else None
    raise_if_any(bids.problems(~is_timed, "time", "is empty, although other bids have an hour"))
    clock, period = _bid_times(bids)
    if len(own) > 1:
        hours = own.find(clock)
        raise_if_any(bids.problems((hours < 0)[period], "time", "is not one of the case's hours"))
        return Periods.of(clock, own.length_h[hours])
    length = float(own.length_h[0])
    if clock.is_dated and (step := np.diff(clock.ticks).min(initial=2**62) / HOUR) < length:
        warn(
            f"bids are {hours_text(step)} h apart, so every period is taken to last that long; "
            "give the case's period_hours"
        )
        length = step
    return Periods.of(clock, length)


def _bid_times(bids: Rows) -> tuple[Clock, Integers]:
    column = bids.table["time"]
    ticks, period = np.unique(column.cast(pa.int64()).to_numpy(), return_inverse=True)
    is_dated = pa.types.is_timestamp(column.type)
    return Clock.from_seconds(ticks, column.type.tz) if is_dated else Clock(ticks), period


def period_segments(
    whole: DcNetwork,
    outages: Integers | None,
    timeline: Timeline,
    clock: Periods | None,
    books: tuple[Book, Book],
) -> Iterator[Segment]:
    """One for each period that has bids, topology by topology. Like hours share a capacity."""
    own = periods_of(whole.case)
    periods = Periods.of(own[:1], 1.0) if clock is None else clock
    hour = own.find(periods) if len(own) > 1 else np.zeros(len(periods), np.int64)
    row = np.arange(len(periods)) if len(own) == 1 else hour
    bids, held = (_InForce(book, timeline) for book in books)
    rating = whole.limits.bounds.rating
    for numbers, network, security in networks_of(whole, periods, outages):
        capacity = None
        for number in numbers.tolist():
            at = int(hour[number])
            if capacity is None or rating[at].tobytes() != rating[capacity.hour].tobytes():
                capacity = Capacity(network, security, at)
            if len(offered := bids.rows(row[number])):
                length, label = float(periods.length_h[number]), np.array([number])
                yield Segment(capacity, at, length, offered, held.rows(row[number]), label)


class _InForce:
    """The rows of a book in each of the timeline's periods."""

    def __init__(self, book: Book, timeline: Timeline) -> None:
        self._book, self._calendar = book, None
        if has_term(book.terms).any():
            self._calendar = calendar = Calendar.of(timeline, span_of(timeline), book.terms)
            self._order = np.argsort(calendar.period, kind="stable")
            self._periods = calendar.period[self._order]

    def rows(self, period: int) -> Integers:
        if (calendar := self._calendar) is None:
            return np.arange(len(self._book))
        slots = self._order[slice(*np.searchsorted(self._periods, [period, period + 1]))]
        flags = np.array([calendar.in_force(self._book.terms, slot) for slot in slots])
        if (is_partial := flags.any(axis=0) & ~flags.all(axis=0)).any():
            when = calendar.timeline.describe(calendar.start[slots[0]])
            message = f"covers only part of the period at {when}, which is cleared as one"
            self._book.refuse(np.asarray(is_partial), "start", message)
        return np.flatnonzero(flags[0])
