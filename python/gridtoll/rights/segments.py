"""Segments: the sets of hours that have the same rights in force and the same network."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, origin_of, periods_of
from gridtoll.case.periods import Periods
from gridtoll.errors import warn
from gridtoll.network.dc import DcNetwork
from gridtoll.network.security import Security
from gridtoll.rights.book import Book, number_rows
from gridtoll.rights.calendar import Calendar, span_of
from gridtoll.rights.capacity import Capacity
from gridtoll.rights.terms import CLASS, END, OPEN, START, Timeline, stamps_in
from gridtoll.support.arrays import Column, Flags, Integers, numbers, texts
from gridtoll.tables.clock import Clock
from gridtoll.tables.dates import DAY
from gridtoll.tables.rows import Rows

_LONGEST = 50 * 366 * DAY
# Beyond this many, hours whose ratings differ share a segment even where links could use them.
_MOST_SEGMENTS = 1000


@dataclass(frozen=True)
class Segment:
    capacity: Capacity
    # The first of the case's hours among its own.
    hour: int
    hours: float
    # The rows of the bids and of the existing rights that are in force.
    bids: Integers
    held: Integers
    # Those of the calendar, or its one row among the periods that are cleared apart.
    slots: Integers
    # For a message, as in " from 2025-03-01 00:00".
    when: str = ""


def term_timeline(case: Case, tables: list[Rows], timezone: str | None) -> Timeline:
    """The case's hours are the calendar as far as they reach, if they can be."""
    own, stamps = periods_of(case), stamps_in(tables)
    is_dated = any(pa.types.is_timestamp(column.type) for column in stamps)
    if own.is_dated:
        # Times on the wall do not say where the zone's clocks change.
        is_usable = own.timezone is not None or timezone is None
    else:
        is_usable = not is_dated and (len(own) > 1 or not stamps or own.length_h[0] != 1)
    if own.is_dated and not is_usable:
        return replace(Timeline.of(own, tables, case, timezone), zone=timezone, periods=None)
    return Timeline.of(own if is_usable else None, tables, case, timezone)


def closed(book: Book, timeline: Timeline, held: Book, case: Case) -> Book:
    """A term that lacks a start or an end takes the case's, or else the furthest of any row."""
    first, last = span_of(timeline)
    if timeline.periods is None and periods_of(case).is_dated:
        on_wall = np.array(span_of(replace(timeline, zone=None, periods=periods_of(case))))
        first, last = timeline.seconds(Clock.from_seconds(on_wall))
    elif timeline.periods is None:
        start, end = np.vstack([book.terms, held.terms]).T[:CLASS]
        first, last = start[start > -OPEN].min(initial=OPEN), end[end < OPEN].max(initial=-OPEN)
    terms = book.terms.copy()
    for column, name, default in ((START, "start", first), (END, "end", last)):
        terms[np.abs(terms[:, column]) == OPEN, column] = default
        message = "is empty, and the case has no hours of that kind to take it from"
        book.refuse(np.abs(terms[:, column]) == OPEN, name, message)
    message = "leaves its term no hour of the case; give both its start and its end"
    book.refuse(terms[:, END] <= terms[:, START], "end", message)
    is_far = terms[:, END] - terms[:, START].min(initial=OPEN) > _LONGEST
    book.refuse(is_far, "end", "is more than 50 years after the first start")
    return replace(book, terms=terms)


def networks_of(
    whole: DcNetwork, clock: Periods, outages: Integers | None
) -> list[tuple[Integers, DcNetwork, Security | None]]:
    """Each topology's hours, its network, and the outages that it must survive."""
    networks = ((topology.hours, topology.network) for topology in whole.topologies(clock))
    return [
        (hours, network, None if outages is None else Security.of(network, outages))
        for hours, network in networks
    ]


def term_segments(
    whole: DcNetwork,
    outages: Integers | None,
    calendar: Calendar,
    books: tuple[Book, Book],
    *,
    can_adjust: bool,
) -> list[Segment]:
    """In order of time, for the hours that some bid covers.

    Rights that are feasible at the lowest ratings of some hours are so in all. That loses nothing,
    unless links or controls `can_adjust` to each hour.
    """
    bids, held = books
    terms = np.vstack([bids.terms, held.terms])
    wanted = np.flatnonzero(_is_covered(calendar, bids.terms))
    stretch = np.searchsorted(np.unique(terms[:, :CLASS]), calendar.start[wanted], "right")
    kinds = calendar.lengths[wanted][:, np.unique(terms[:, CLASS])] > 0
    first, state = number_rows(stretch, kinds)
    distinct, term = number_rows(terms)
    in_force = np.array([calendar.in_force(terms[distinct], slot) for slot in wanted[first]])
    rights = number_rows(np.packbits(in_force, axis=1))[1][state]

    clock = _period_starts(calendar, wanted)
    networks, topology = networks_of(whole, clock, outages), np.zeros(len(wanted), np.int64)
    for number, (hours, _, _) in enumerate(networks):
        topology[hours] = number
    case_hour = _case_hours(whole.case, calendar, wanted, clock, bids)
    rating = whole.limits.bounds.rating
    group = number_rows(rights, topology)[1]
    if can_adjust and rating.size:
        finer = number_rows(group, number_rows(rating)[1][case_hour])[1]
        if finer.max() < _MOST_SEGMENTS:
            group = finer
        else:
            warn("the ratings change too often to follow, so each segment sells its lowest ones")

    segments = []
    for own in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
        _, network, security = networks[topology[own[0]]]
        lowest = rating[np.unique(case_hour[own])].min(axis=0)
        flags = in_force[state[own[0]]][term]
        segments.append(
            Segment(
                Capacity(network, security, int(case_hour[own[0]]), lowest),
                int(case_hour[own[0]]),
                float(calendar.length_h[wanted[own]].sum()),
                np.flatnonzero(flags[: len(bids)]),
                np.flatnonzero(flags[len(bids) :]),
                wanted[own],
                f" from {calendar.timeline.describe(calendar.start[wanted[own[0]]])}",
            )
        )
    return segments


def segment_labels(segments: list[Segment], calendar: Calendar, bids: Book) -> dict[str, Column]:
    timeline, branches = (
        calendar.timeline,
        np.array(texts(segments[0].capacity.network.case.branches, "branch")),
    )
    is_live = numbers(segments[0].capacity.network.case.branches, "in_service", 1) != 0
    names = [
        (
            [
                timeline.classes.names[kind]
                for kind in np.unique(bids.terms[own.bids, CLASS])
                if kind
            ],
            branches[is_live & (own.capacity.network.susceptance == 0)].tolist(),
        )
        for own in segments
    ]
    classes, outages = (
        pa.array([", ".join(own) or None for own in column], pa.string())
        for column in zip(*names, strict=True)
    )
    return {
        "start": timeline.column(np.array([calendar.start[own.slots].min() for own in segments])),
        "end": timeline.column(np.array([calendar.end[own.slots].max() for own in segments])),
        "time_of_use": classes,
        "outages": outages,
        "duration_h": pa.array([own.hours for own in segments]),
    }


def _is_covered(calendar: Calendar, terms: Integers) -> Flags:
    count, slots = np.zeros((len(calendar) + 1, calendar.lengths.shape[1])), calendar.slots(terms)
    for column, step in ((START, 1), (END, -1)):
        np.add.at(count, (slots[:, column], terms[:, CLASS]), step)
    return np.asarray((np.cumsum(count, axis=0)[:-1] * calendar.lengths).any(axis=1))


def _period_starts(calendar: Calendar, slots: Integers) -> Periods:
    """As in dispatch, a period has the outages of its start."""
    period, start = calendar.period[slots], calendar.start[slots]
    start[period >= 0] = calendar.timeline.own_spans[period[period >= 0], 0]
    return Periods.of(calendar.timeline.clock(start), 1.0)


def _case_hours(
    case: Case, calendar: Calendar, slots: Integers, clock: Periods, bids: Book
) -> Integers:
    """By slot, the case's hour whose ratings hold."""
    own, hour = periods_of(case), calendar.period[slots]
    if calendar.timeline.periods is None and own.is_dated == clock.is_dated:
        hour = own.find(clock)
    if case.rating_mw is not None and len(own) > 1 and (hour < 0).any():
        slot = int(slots[np.argmax(hour < 0)])
        bids.refuse(
            calendar.in_force(bids.terms, slot),
            "end",
            f"{origin_of(case, 'rating_mw').source} has no ratings for "
            f"{calendar.timeline.describe(calendar.start[slot])}, which is in this term",
        )
    return np.maximum(hour, 0)
