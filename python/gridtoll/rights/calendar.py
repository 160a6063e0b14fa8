"""Time cut into slots, so that each right is in force in all of a slot or in none of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from gridtoll.rights.terms import CLASS, END, OPEN, START, Timeline
from gridtoll.support.arrays import Column, Flags, Floats, Integers
from gridtoll.tables.clock import could_be_clock_change
from gridtoll.tables.dates import HOUR


@dataclass(frozen=True)
class Calendar:
    """Arrays by slot, in order of time. A slot is one of the timeline's periods, a part of one, or
    an hour that they lack."""

    timeline: Timeline
    start: Integers
    end: Integers
    length_h: Floats
    # Its row among the timeline's periods, or -1.
    period: Integers
    # By slot and class, its hours in that class.
    lengths: Floats

    @classmethod
    def of(
        cls, timeline: Timeline, span: tuple[int, int], terms: Integers, *, by_class: bool = False
    ) -> Calendar:
        """The slots of a span of seconds. Classes count if a term has one, or with `by_class`."""
        by_class = timeline.is_dated and (by_class or bool(terms[:, CLASS].any()))
        own = timeline.own_spans
        first, last = span
        # The wall's hours, which in some zones begin at half past in UTC.
        offset = int(timeline.wall(np.array([first]))[0]) % HOUR
        hours = np.arange(first - offset, last, HOUR)
        gaps = _gaps(timeline, span)
        cuts = np.append(terms[:, :CLASS], span)
        (period, start, end), (_, gap_start, gap_end) = (
            _cut(own, np.append(cuts, hours) if by_class else cuts),
            _cut(gaps, np.append(cuts, hours)),
        )
        weight = np.ones(0) if timeline.periods is None else timeline.periods.length_h
        length = np.append(
            weight[period] * ((end - start) / np.diff(own)[period, 0]), (gap_end - gap_start) / HOUR
        )
        period = np.append(period, np.full(len(gap_start), -1))
        start, end = np.append(start, gap_start), np.append(end, gap_end)
        kept = np.flatnonzero((start >= first) & (start < last))
        kept = kept[np.argsort(start[kept], kind="stable")]
        start, length = start[kept], length[kept]
        covers = timeline.classes.covers(timeline.wall(start)) if by_class else np.ones((1, 1))
        lengths = np.ascontiguousarray(covers * length[:, np.newaxis])
        return cls(timeline, start, end[kept], length, period[kept], lengths)

    @classmethod
    def around(cls, timeline: Timeline, closed: Integers, terms: Integers) -> Calendar:
        """From the first start of some closed terms to their last end."""
        return cls.of(timeline, (int(closed[:, START].min()), int(closed[:, END].max())), terms)

    def __len__(self) -> int:
        return len(self.start)

    def slots(self, terms: Integers) -> Integers:
        """By term, its first slot and the one after its last."""
        return np.searchsorted(self.start, terms[:, [START, END]])

    def in_force(self, terms: Integers, slot: int) -> Flags:
        is_inside = (terms[:, START] <= self.start[slot]) & (self.start[slot] < terms[:, END])
        return np.asarray(is_inside & (self.lengths[slot, terms[:, CLASS]] > 0))

    def hours(self, terms: Integers, among: slice = slice(None)) -> Floats:
        """By term, the hours that it covers among some consecutive slots."""
        lengths = self.lengths[among]
        slots = np.clip(self.slots(terms) - (among.start or 0), 0, len(lengths))
        total = np.vstack([np.zeros(lengths.shape[1]), np.cumsum(lengths, axis=0)])
        return np.asarray(np.diff(total[slots, terms[:, [CLASS]]])[:, 0])

    @cached_property
    def months(self) -> list[slice]:
        """The slots of each month of local time. Numbered hours are one month."""
        starts = np.unique(self._month, return_index=True)[1].tolist()
        return [slice(*ends) for ends in zip(starts, [*starts[1:], len(self)], strict=True)]

    @cached_property
    def month_names(self) -> Column:
        names = np.unique(self._month).astype("datetime64[M]").astype(str).tolist()
        return pa.array(names if self.timeline.is_dated else [None], pa.string())

    @cached_property
    def _month(self) -> Integers:
        wall = self.timeline.wall(self.start * self.timeline.is_dated)
        # A clock that goes back at midnight does not return to the month before.
        return np.maximum.accumulate(
            wall.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)
        )


def span_of(timeline: Timeline) -> tuple[int, int]:
    """From the first of its periods to the end of the last; open without any."""
    own = timeline.own_spans
    return (int(own.min()), int(own.max())) if len(own) else (-OPEN, OPEN)


def _gaps(timeline: Timeline, span: tuple[int, int]) -> Integers:
    """The parts of a span that no period covers."""
    own = timeline.own_spans[np.argsort(timeline.own_spans[:, 0])]
    reached = np.maximum.accumulate(np.append(span[0], own[:, 1]))
    gaps = np.column_stack([reached, np.minimum(np.append(own[:, 0], span[1]), span[1])])
    length = np.diff(gaps)[:, 0]
    if timeline.is_dated and timeline.zone is None:
        # The hour that clocks skip is missing from the wall's times.
        length[1:-1] *= (length[1:-1] != HOUR) | ~could_be_clock_change(gaps[1:-1, 0])
    return np.asarray(gaps[length > 0])


def _cut(spans: Integers, cuts: Integers) -> tuple[Integers, Integers, Integers]:
    """The span, the start and the end of each piece."""
    cuts = np.unique(cuts)
    first, last = np.searchsorted(cuts, spans[:, 0], "right"), np.searchsorted(cuts, spans[:, 1])
    count = last - first + 1
    span = np.repeat(np.arange(len(spans)), count)
    after = first[span] + np.arange(len(span)) - (np.cumsum(count) - count)[span]
    padded = np.concatenate([[-OPEN], cuts, [OPEN]])
    return (
        span,
        np.maximum(padded[after], spans[span, 0]),
        np.minimum(padded[after + 1], spans[span, 1]),
    )
