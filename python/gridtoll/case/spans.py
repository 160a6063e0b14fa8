"""The periods that each row of `outages` covers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridtoll.errors import InputError, some_of, warn
from gridtoll.support.arrays import Flags, Integers, texts
from gridtoll.tables.clock import Clock
from gridtoll.tables.rows import Rows


def is_dated(outages: Rows) -> bool:
    return bool(pa.types.is_timestamp(outages.table["start"].type))


def periods_out(outages: Rows, clock: Clock) -> Iterator[Flags]:
    """For each outage, the periods that start within it."""
    start, now = ticks_of(outages, "start", clock)
    has_end = "end" in outages.table.column_names
    end, later = ticks_of(outages, "end", clock) if has_end else (start + 1, now)
    return ((now >= first) & (later < back) for first, back in zip(start, end, strict=True))


def warn_of_idle_outages(outages: Rows, clock: Clock) -> None:
    if outages.table.num_rows == 0 or is_dated(outages) != clock.is_dated:
        return
    branches = texts(outages.table, "branch")
    idle = [
        f"{branches[row]} (row {outages.origin.row(row)})"
        for row, out in enumerate(periods_out(outages, clock))
        if not out.any()
    ]
    if idle:
        first, last = (
            clock.describe(int(at)) for at in (clock.ticks.argmin(), clock.ticks.argmax())
        )
        warn(
            f"{outages.origin.source}: no period from {first} to {last} starts within these "
            f"outages, so they change none: {some_of(idle, 3)}"
        )


def ticks_of(rows: Rows, name: str, clock: Clock) -> tuple[Integers, Integers]:
    """A column of times, in which an empty cell is never, and the clock's on the same scale."""
    column = rows.table[name]
    never = column.is_null().to_numpy()
    ticks = np.asarray(column.cast(pa.int64()).fill_null(0).to_numpy(), dtype=np.int64)
    times = (
        Clock.from_seconds(ticks, column.type.tz)
        if pa.types.is_timestamp(column.type)
        else Clock(ticks)
    )
    if times.is_dated != clock.is_dated and not never.all():
        ours, theirs = ("times", "numbers") if times.is_dated else ("numbers", "times")
        raise InputError(
            rows.origin.problem(
                f"holds {ours}, but the hours are labelled with {theirs}", column=name
            )
        )
    if (times.timezone is None) != (clock.timezone is None):
        times, clock = times.local(), clock.local()
    return np.where(never, np.iinfo(np.int64).max, times.ticks), clock.ticks
