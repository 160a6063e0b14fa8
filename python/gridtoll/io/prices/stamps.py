"""The stamps of a price file, with what is known of the periods that they label."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.io.prices.clock_changes import Placed, Rows, place_stamps
from gridtoll.io.prices.context import Context
from gridtoll.io.prices.reports import report_of
from gridtoll.support.arrays import Integers
from gridtoll.tables.clock import Clock


@dataclass(frozen=True)
class Timing:
    """How stamps label periods."""

    is_dated: bool
    timezone: str | None
    ends: bool = False
    # The usual length in seconds, if the user, the labels or the market's record gives it.
    step: int | None = None
    # False where a lone stamp fits several of its market's reports.
    is_sure: bool = True
    run: str | None = None


@dataclass(frozen=True)
class Times:
    """By row."""

    placed: Placed
    timing: Timing
    # In seconds, where the file states them.
    lengths: Integers | None = None

    def describe(self, row: int) -> str:
        ticks, timing = self.placed.ticks[row : row + 1], self.timing
        clock = Clock.from_seconds(ticks, timing.timezone) if timing.is_dated else Clock(ticks)
        return clock.describe(0)

    def take(self, rows: Integers) -> Times:
        placed = self.placed
        again, skipped = (
            own[rows] if isinstance(own, np.ndarray) else own
            for own in (placed.again, placed.skipped)
        )
        lengths = None if self.lengths is None else self.lengths[rows]
        return Times(Placed(placed.ticks[rows], again, skipped), self.timing, lengths)


def from_stamps(
    context: Context,
    clock: Clock,
    rows: Rows,
    zone: str | None,
    ends: bool | None,
    written: str = "",
) -> Times:
    """`zone` and `ends` are what the file says of these stamps. The user's word holds over `ends`,
    and the market's record where there is neither."""
    stated = context.stated
    report, is_sure = report_of(context, clock.local().ticks, written)
    if stated.ends is not None:
        ends = stated.ends
    elif ends is None:
        ends = report is not None and report.stamps == "end"
    if clock.timezone:
        placed = Placed(clock.ticks)
    else:
        placed = place_stamps(clock.ticks, rows, zone or context.zone, ends=ends)
    timing = Timing(
        True,
        context.zone or zone or clock.timezone,
        ends,
        stated.step or (60 * report.minutes if report else None),
        is_sure or stated.step is not None,
        report.run if report else None,
    )
    return Times(placed, timing)
