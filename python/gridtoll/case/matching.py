"""Matching the rows of one hourly table to the periods of another, by their labels."""

from __future__ import annotations

import numpy as np

from gridtoll.case.hourly import Hourly, periods_in, rows_of_hourly
from gridtoll.case.periods import Periods
from gridtoll.errors import InputError, warn
from gridtoll.support.arrays import Integers
from gridtoll.tables.sheet import Origin


def in_order_of(
    periods: Periods, whose: str, hourly: Hourly, origin: Origin, *, may_lack_labels: bool = True
) -> tuple[Hourly, Origin]:
    """A table with a row for each of `whose` periods, in their order.

    With `may_lack_labels`, rows numbered 0, 1, 2... are taken for a table that had no labels.
    """
    own = periods_in(hourly)
    if own.is_dated != periods.is_dated and len(own) == len(periods):
        rows = _numbers_beside_times(periods, whose, own, origin)
    else:
        rows = own.find(periods) if own.is_dated == periods.is_dated else np.arange(0)
        if len(own) != len(periods) or rows.min(initial=0) < 0:
            if may_lack_labels and np.array_equal(own.ticks, np.arange(len(periods))):
                return hourly, origin
            raise _mismatch(periods, whose, own, origin)
    if np.array_equal(rows, np.arange(len(rows))):
        return hourly, origin
    return rows_of_hourly(hourly, rows), origin.select(rows)


def _numbers_beside_times(periods: Periods, whose: str, own: Periods, origin: Origin) -> Integers:
    """Numbers that run on from 0 or 1 count the times, from the earliest."""
    numbered, dated = (periods, own) if own.is_dated else (own, periods)
    rows = np.arange(len(own))
    counts = numbered.ticks.min() in (0, 1) and (np.diff(np.sort(numbered.ticks)) == 1).all()
    if counts and (np.diff(dated.ticks) >= 0).all():
        rows[np.argsort(periods.ticks, kind="stable")] = np.argsort(own.ticks, kind="stable")
    else:
        kinds = ("numbers", "times")
        warn(
            f"{origin.source} is labelled with {kinds[own.is_dated]} and {whose} with "
            f"{kinds[periods.is_dated]}, so their rows are paired in the order given"
        )
    return rows


def _mismatch(periods: Periods, whose: str, own: Periods, origin: Origin) -> InputError:
    sizes = f"has {len(own)} hours, but {whose} has {len(periods)}"
    if own.is_dated != periods.is_dated:
        return InputError(origin.problem(sizes))
    lacking, extra = np.flatnonzero(own.find(periods) < 0), np.flatnonzero(periods.find(own) < 0)
    if len(own) == len(periods):
        message = (
            f"is {own.describe(extra[0])}, but {whose} has {periods.describe(lacking[0])} instead"
        )
        return InputError(origin.problem(message, extra[0], own.column))
    if len(lacking):
        return InputError(origin.problem(f"{sizes}; it lacks {periods.describe(lacking[0])}"))
    return InputError(origin.problem(f"{sizes}, without {own.describe(extra[0])}", extra[0]))
