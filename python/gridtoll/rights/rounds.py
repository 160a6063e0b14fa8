"""One round of an auction: its periods one by one, or its terms together."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.case import periods_of
from gridtoll.case.periods import Periods
from gridtoll.errors import InputError, some_of, warn
from gridtoll.rights.awards import Awards
from gridtoll.rights.book import Book, Places
from gridtoll.rights.calendar import Calendar
from gridtoll.rights.clearing import Clearing, Tables
from gridtoll.rights.existing import adjustments, scaled_down
from gridtoll.rights.periods import cleared_periods, period_segments
from gridtoll.rights.segments import Segment, closed, segment_labels, term_segments, term_timeline
from gridtoll.rights.terms import Timeline, filled
from gridtoll.support.arrays import Column, Integers, OnProgress, require_memory
from gridtoll.support.progress import tracking
from gridtoll.tables.rows import Rows

_TERM = ("start", "end", "time_of_use")


def clear_round(
    clearing: Clearing,
    given: tuple[Rows, Rows],
    timezone: str | None,
    hourly: bool,
    on_progress: OnProgress | None,
) -> tuple[Tables, Book, Timeline]:
    """The tables for some bids and existing rights, what is left of the latter, and their scale."""
    case, (bid_rows, held_rows) = clearing.network.case, given
    is_timed = filled(bid_rows, "time").any()
    with_terms = not hourly and any(filled(bid_rows, name).any() for name in _TERM)
    if not (hourly or is_timed or with_terms):
        with_terms = any(filled(held_rows, name).any() for name in (*_TERM, "time"))
        if with_terms:
            warn(
                "the existing rights have terms and the bids have none, so these are for all hours"
            )
    clock = None
    if with_terms:
        timeline = term_timeline(case, list(given), timezone)
    else:
        clock = cleared_periods(case, bid_rows, hourly)
        is_own = clock is None or len(periods_of(case)) > 1
        timeline = Timeline.of(periods_of(case) if is_own else clock, given, case, timezone)
    places = Places.of(case)
    bids, held = (Book.of(rows, places, timeline) for rows in given)
    clearing.check(bids, held)
    if with_terms:
        with tracking("Auction", None, on_progress) as report:
            tables, kept = _together(clearing, bids, held, timeline)
            report(len(periods_of(case)))
    else:
        with tracking("Auction", None if clock is None else len(clock), on_progress) as report:
            tables, kept = _apart(clearing, (bids, held), timeline, clock, report)
    tables["adjustments"] = adjustments(tables.get("adjustments"), held, kept)
    return tables, kept, timeline


def _together(
    clearing: Clearing, bids: Book, held: Book, timeline: Timeline
) -> tuple[Tables, Book]:
    bids = closed(bids, timeline, held, clearing.network.case)
    calendar = Calendar.around(timeline, bids.terms, np.vstack([bids.terms, held.terms]))
    hours = calendar.hours(bids.terms)
    bids.refuse(hours == 0, "time_of_use", "has no hour in this term")
    case = clearing.network.case
    segments = term_segments(
        clearing.network,
        clearing.outages,
        calendar,
        (bids, held),
        can_adjust=bool(clearing.controls.kind or case.links.num_rows or not clearing.is_linear),
    )
    if clearing.model != "dc" and len(periods_of(case)) > 1:
        warn("each segment is cleared with the costs, units and power factors of its first hour")
    cut_off = _cut_off(bids, segments)
    segments = [replace(own, bids=np.setdiff1d(own.bids, cut_off)) for own in segments]
    kept = scaled_down(held, segments) if clearing.remedy == "scale" else held
    awards, parts = clearing.clear(bids, kept, segments)

    tables = _stack(dict(enumerate(parts)), "segment", pa.array(np.arange(len(parts))))
    for at, label in enumerate(segment_labels(segments, calendar, bids).items(), start=1):
        tables["hours"] = tables["hours"].add_column(at, label[0], label[1])
    unpriced = np.full(len(cut_off), np.nan)
    nothing = Awards(
        cut_off, 0 * cut_off, np.zeros(len(cut_off)), hours[cut_off], unpriced, unpriced
    )
    awards = Awards.join([awards, nothing])
    awards = Awards(*(values[np.argsort(awards.row)] for values in vars(awards).values()))
    return {"awards": awards.table(bids, bids.terms, timeline)[0]} | tables, kept


def _cut_off(bids: Book, segments: list[Segment]) -> Integers:
    """The bids whose ends an outage parts. One that is never whole is a mistake."""
    split, whole = np.zeros((2, len(bids)), dtype=bool)
    for own in segments:
        is_split = bids.select(own.bids).is_split(own.capacity.reference)
        split[own.bids[is_split]] = whole[own.bids[~is_split]] = True
    bids.refuse_split(split & (~whole | (bids.least > 0)))
    if split.any():
        names = some_of(dict.fromkeys(bids.select(split).ids))
        warn(f"an outage parts the source from the sink of these bids, which win nothing: {names}")
    return np.flatnonzero(split)


def _apart(
    clearing: Clearing,
    books: tuple[Book, Book],
    timeline: Timeline,
    clock: Periods | None,
    report: OnProgress,
) -> tuple[Tables, Book]:
    (bids, held), kept = books, books[1]
    arguments = clearing.network, clearing.outages, timeline, clock, books
    if clearing.remedy == "scale":
        distinct = {(own.capacity, own.held.tobytes()): own for own in period_segments(*arguments)}
        kept = scaled_down(held, list(distinct.values()))
    results: dict[int, Tables] = {}
    won, failures = {}, {}
    for own in period_segments(*arguments):
        period = int(own.slots[0])
        try:
            offered = bids.select(own.bids)
            offered.refuse_split(offered.is_split(own.capacity.reference))
            awards, (results[period],) = clearing.clear(bids, kept, [own])
            won[period] = replace(awards, period=awards.period + period)
        except InputError as error:
            failures[period] = error
            results[period] = {"hours": pa.table({"status": [f"failed: {error}"]})}
        if clock is not None and len(won) == 1 and period in won:
            _require_room(results[period], len(clock))
        report(len(results))
    if not won:
        raise failures[min(failures)]
    awards = Awards.join([won[period] for period in sorted(won)])
    if clock is None:
        return {"awards": awards.table(bids, None, timeline)[0]} | results[0], kept
    spans = timeline.spans_of(clock)[awards.period]
    table, own_period = awards.table(bids, np.column_stack([spans, 0 * awards.period]), timeline)
    labels = clock.to_arrow()
    tables = _stack(results, clock.column, labels)
    return {"awards": table.add_column(0, clock.column, labels.take(own_period))} | tables, kept


def _require_room(tables: Tables, periods: int) -> None:
    """Judged by one period's tables. Their numbers are held twice as they are stacked."""
    size = 1.5 * periods * sum(table.nbytes for table in tables.values())
    advice = "clear fewer at a time, or give the bids terms"
    require_memory(size, f"the tables of {periods:,} periods", advice)


def _stack(results: dict[int, Tables], heading: str, labels: Column) -> Tables:
    """Each table of all periods or segments as one, led by their labels."""
    parts: dict[str, dict[int, Any]] = {}
    for number, tables in sorted(results.items()):
        for name, table in tables.items():
            parts.setdefault(name, {})[number] = table
    return {
        name: pa.concat_tables(own.values(), promote_options="default")
        .combine_chunks()
        .add_column(0, heading, labels.take(np.repeat(list(own), list(map(len, own.values())))))
        for name, own in parts.items()
    }
