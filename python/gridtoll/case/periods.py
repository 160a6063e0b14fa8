"""Periods: the start and the length of each row of the hourly tables."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridtoll.errors import InputError
from gridtoll.support.arrays import Floats, Integers
from gridtoll.tables.clock import Clock


def hours_text(hours: float) -> str:
    """A length of time, with decimals only if it has any: periods may be parts of an hour."""
    return f"{hours:,.2f}".rstrip("0").removesuffix(".")


@dataclass(frozen=True, eq=False)
class Periods(Clock):
    """Lengths are settled by `of`, where the data comes in. Every selection keeps them."""

    length_h: Floats = field(kw_only=True)

    @classmethod
    def of(cls, starts: Clock, period_hours: Any = None) -> Periods:
        """Without `period_hours`, periods keep their lengths and bare stamps go by their steps."""
        if period_hours is None and isinstance(starts, Periods):
            return starts
        given = starts.lengths_h() if period_hours is None else period_hours
        try:
            length_h = np.broadcast_to(np.asarray(given, dtype=np.float64), len(starts)).copy()
        except (TypeError, ValueError):
            raise InputError(f"period_hours must be one number, or {len(starts)} of them") from None
        if not (np.isfinite(length_h) & (length_h > 0)).all():
            raise InputError("period_hours must be positive")
        return cls(starts.labels, starts.timezone, length_h=length_h)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Periods:
        return Periods(self.labels[rows], self.timezone, length_h=self.length_h[rows])

    def describe_length(self) -> str:
        """As in `24 hours`, or `24 hours in 48 periods`."""
        hours = hours_text(self.length_h.sum())
        length = f"{hours} hour" if hours == "1" else f"{hours} hours"
        count = f"{len(self):,} period" + "s" * (len(self) != 1)
        return length if (self.length_h == 1).all() else f"{length} in {count}"

    def states_lengths(self) -> bool:
        """Whether the starts alone would give others."""
        return bool((self.length_h != self.lengths_h()).any())

    def lend_lengths(self, other: Periods) -> Periods:
        """Another table's periods, with these lengths if it has just these starts."""
        is_like = len(self) == len(other) and self.is_dated == other.is_dated
        if not is_like or (rows := self.find(other)).min(initial=0) < 0:
            return other
        return Periods.of(other, self.length_h[rows])

    def find(self, starts: Clock) -> Integers:
        """The period that has each of some starts, or -1. A zone on one side only is ignored."""
        ours: Clock = self
        if bool(self.timezone) != bool(starts.timezone):
            ours, starts = self.local(), starts.local()
        if np.array_equal(ours.ticks, starts.ticks):
            return np.arange(len(self))
        row = {key: index for index, key in enumerate(_keys(ours))}
        return np.array([row.get(key, -1) for key in _keys(starts)], dtype=np.int64)


def _keys(clock: Clock) -> list[int]:
    """The hour that clocks repeat is told from the first by its place."""
    keys: list[int] = (2 * clock.ticks + clock.seen_before()).tolist()
    return keys
