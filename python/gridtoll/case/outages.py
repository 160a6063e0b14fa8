"""Which branches are out of service in which hours."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case, periods_of, rows_of
from gridtoll.case.spans import is_dated, periods_out
from gridtoll.support.arrays import Integers
from gridtoll.tables.clock import Clock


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
