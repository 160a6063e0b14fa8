"""Which branches are out of service in which hours."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case, hourly_of, periods_of, rows_of
from gridtoll.case.schemas import HOURLY_TABLES
from gridtoll.case.spans import is_dated, periods_out, warn_of_idle_outages
from gridtoll.support.arrays import Integers
from gridtoll.tables.clock import Clock


def warn_of_outages_elsewhen(case: Case, clock: Clock) -> None:
    """For a case without hours of its own, which cannot have known the hours that it is used in.

    It may list the outages of a longer time, so that only the lack of any match is told.
    """
    outages = rows_of(case, "outages")
    if outages.table.num_rows == 0 or is_dated(outages) != clock.is_dated:
        return
    has_hours = any(hourly_of(case, schema.name) is not None for schema in HOURLY_TABLES)
    if not has_hours and not any(out.any() for out in periods_out(outages, clock)):
        warn_of_idle_outages(outages, clock)


def outage_sets(case: Case, clock: Clock) -> list[tuple[Integers, Integers]]:
    """The hours that share a topology, with the branches that are out in them."""
    outages = rows_of(case, "outages")
    if outages.table.num_rows == 0:
        return [(np.arange(len(clock)), np.arange(0))]
    own = periods_of(case)
    if clock.is_dated != is_dated(outages) and len(own) == len(clock):
        clock = own
    branches, column = np.unique(
        outages.lookup("branch", rows_of(case, "branches")), return_inverse=True
    )
    out = np.zeros((len(clock), len(branches)), dtype=bool)
    for at, periods in zip(column.tolist(), periods_out(outages, clock), strict=True):
        out[:, at] |= periods
    sets, which = np.unique(out, axis=0, return_inverse=True)
    return [
        (np.flatnonzero(which.ravel() == index), branches[flags])
        for index, flags in enumerate(sets)
    ]
