"""Which branches are out of service in which hours."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, periods_of, rows_of
from gridtoll.errors import InputError
from gridtoll.support.arrays import Integers
from gridtoll.tables.clock import Clock


def outage_sets(case: Case, clock: Clock) -> list[tuple[Integers, Integers]]:
    """The hours that share a topology, with the branches that are out in them."""
    outages = rows_of(case, "outages")
    if outages.table.num_rows == 0:
        return [(np.arange(len(clock)), np.arange(0))]
    own = periods_of(case)
    is_dated = pa.types.is_timestamp(outages.table["start"].type)
    if clock.is_dated != is_dated and len(own) == len(clock):
        clock = own
    branches, column = np.unique(
        outages.lookup("branch", rows_of(case, "branches")), return_inverse=True
    )
    start, now = _ticks(case, "start", clock)
    end, later = (
        _ticks(case, "end", clock) if "end" in outages.table.column_names else (start + 1, now)
    )
    out = np.zeros((len(clock), len(branches)), dtype=bool)
    for row, at in enumerate(column.tolist()):
        out[:, at] |= (now >= start[row]) & (later < end[row])
    sets, which = np.unique(out, axis=0, return_inverse=True)
    return [
        (np.flatnonzero(which.ravel() == index), branches[flags])
        for index, flags in enumerate(sets)
    ]


def _ticks(case: Case, name: str, clock: Clock) -> tuple[Integers, Integers]:
    """A column of times, in which an empty cell is never, and the clock's on the same scale."""
    column = case.outages[name]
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
            rows_of(case, "outages").origin.problem(
                f"holds {ours}, but the hours are labelled with {theirs}", column=name
            )
        )
    if (times.timezone is None) != (clock.timezone is None):
        times, clock = times.local(), clock.local()
    return np.where(never, np.iinfo(np.int64).max, times.ticks), clock.ticks
