"""The labels of a run of hours: numbers, or times with or without a zone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gridtoll.support.arrays import Column, Flags, Floats, Integers
from gridtoll.tables.dates import (
    DAY,
    HOUR,
)

# The share of steps that have to be alike for a step of over an hour to be the usual one.
_MOST = 0.75


@dataclass(frozen=True, eq=False)
class Clock:
    """Integers, or `datetime64[s]` starts of periods, which are in UTC when a zone is set."""

    labels: NDArray[Any]
    timezone: str | None = None

    @classmethod
    def counting(cls, hours: int) -> Clock:
        return cls(np.arange(hours, dtype=np.int64))

    @classmethod
    def from_seconds(cls, seconds: Integers, timezone: str | None = None) -> Clock:
        return cls(seconds.astype("datetime64[s]"), timezone)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Clock:
        return Clock(self.labels[rows], self.timezone)

    @property
    def is_dated(self) -> bool:
        return self.labels.dtype.kind == "M"

    @property
    def column(self) -> str:
        return "time" if self.is_dated else "hour"

    @property
    def ticks(self) -> Integers:
        return self.labels.astype(np.int64)

    def to_arrow(self) -> Column:
        return pa.array(self.ticks, pa.timestamp("s", self.timezone) if self.is_dated else None)

    def local(self) -> Clock:
        """The same hours as a clock on the wall shows them."""
        if self.timezone is None:
            return self
        return Clock(pc.local_timestamp(self.to_arrow()).to_numpy())

    def describe(self, row: int) -> str:
        label = str(self[row : row + 1 or None].local().labels[0])
        return label.replace("T", " ").removesuffix(":00") if self.is_dated else f"hour {label}"

    def usual_step_h(self) -> float:
        """The step that most rows keep, if it is a day or less; otherwise 1."""
        steps = np.diff(np.sort(self.ticks)) if self.is_dated else np.array([], dtype=np.int64)
        values, counts = np.unique(steps[steps > 0], return_counts=True)
        regular = len(values) and values[0] <= DAY and 2 * counts[0] >= len(steps)
        return float(values[0] / HOUR) if regular else 1.0

    def lengths_h(self) -> Floats:
        """How long each row lasts, where nothing states it: until the next, unless that is a gap.

        A step is a gap if it is twice the usual one or more, unless it is an hour or less and the
        step beside it is the same. Times without a usual step are hours picked from a year.
        """
        ticks, which = np.unique(self.ticks, return_inverse=True)
        steps = np.diff(ticks) if self.is_dated else ticks[:0]
        values, counts = np.unique(steps, return_counts=True)
        if len(values) < 2:
            return np.full(len(self), self.usual_step_h())
        usual = int(values[np.argmax(counts)])
        if usual > DAY or (usual > HOUR and counts.max() < _MOST * len(steps)):
            usual = round(self.usual_step_h() * HOUR)
        same = np.diff(steps) == 0
        in_a_run = (np.r_[same, False] | np.r_[False, same]) & (steps <= HOUR)
        is_own = (steps <= usual) | in_a_run
        # A step that is a little long is that of a late stamp, or of a day when clocks go back.
        is_own |= (steps < 2 * usual) & ((steps <= HOUR) | (steps == DAY + HOUR))
        # A row before a gap, and the last, are as long as the run that they end.
        otherwise = np.r_[usual, np.where(in_a_run, steps, usual)]
        seconds = np.append(
            np.where(is_own, steps, np.minimum(otherwise[:-1], steps)), otherwise[-1]
        )
        return np.asarray(seconds[which] / HOUR)

    def seen_before(self) -> Flags:
        """Whether an earlier row has the label, as in the hour that clocks repeat."""
        again = np.ones(len(self), dtype=bool)
        again[np.unique(self.ticks, return_index=True)[1]] = False
        return again

    def repeats(self) -> Integers:
        """Rows whose label an earlier row has, apart from the hour that a clock change doubles."""
        order = np.argsort(self.ticks, kind="stable")
        ticks = self.ticks[order]
        again = np.flatnonzero(np.diff(ticks) == 0) + 1
        if self.is_dated and self.timezone is None:
            third = np.isin(again - 1, again)
            again = again[third | ~could_be_clock_change(ticks[again])]
        return np.sort(order[again])


def could_be_clock_change(seconds: Integers) -> NDArray[np.bool_]:
    """Whether clocks somewhere go back over these wall times: a weekend night in autumn."""
    # Counted from an hour earlier, since Chile and Paraguay repeat Saturday's last hour.
    shifted = seconds + HOUR
    month = shifted.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    sunday = (shifted // DAY + 4) % 7 == 0
    return np.asarray(sunday & (shifted % DAY < 5 * HOUR) & np.isin(month, (2, 3, 4, 5, 9, 10, 11)))


def on_the_wall(days: Integers, seconds: Integers) -> tuple[Integers, Flags]:
    """Times from midnights and the seconds since, and which rows repeat an hour.

    A day that runs past 24 hours is one on which the clocks went back, at two o'clock.
    """
    is_long = np.isin(days, days[seconds >= DAY])
    return days + seconds - HOUR * (is_long & (seconds >= 2 * HOUR)), is_long & (
        seconds // HOUR == 2
    )
