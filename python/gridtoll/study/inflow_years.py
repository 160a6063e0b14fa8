"""A folder of years of inflows, each laid on the case's hours by its month, day and time."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridtoll.case.case import Case, periods_of
from gridtoll.case.hourly import as_hourly, periods_in
from gridtoll.errors import InputError, Problem, some_of, warn
from gridtoll.io.case_sources import folder_sources
from gridtoll.support.arrays import Integers
from gridtoll.tables.clock import Clock, could_be_clock_change
from gridtoll.tables.dates import DAY, HOUR
from gridtoll.tables.reader import read_sheet
from gridtoll.tables.sheet import Origin, Sheet
from gridtoll.tables.vocabulary import is_for_people


def inflow_years(case: Case, folder: Path) -> dict[str, Sheet]:
    """By the name of each file, its table `inflow_mw` for the case."""
    if not folder.is_dir():
        raise InputError(Problem("is not a folder, with a table of inflows a year", str(folder)))
    if case.storage.num_rows == 0:
        raise InputError(Problem("holds inflows, and the case has no storage", str(folder)))
    sources = [source for source in folder_sources(folder) if not is_for_people(source.stem)]
    years: dict[str, Sheet] = {}
    for source in (source for source in sources if source.read):
        if source.stem in years:
            raise InputError(Problem(f"has two files named {source.stem}; keep one", str(folder)))
        years[source.stem] = _in_hours_of(periods_of(case), read_sheet(source.path, "inflow_mw"))
    if not years:
        raise InputError(Problem("has no CSV, Parquet or workbook file", str(folder)))
    if others := [source.name for source in sources if not source.read]:
        warn(f"{folder}: only its own tables are years of inflows, and not {some_of(others)}")
    return years


def _in_hours_of(clock: Clock, sheet: Sheet) -> Sheet:
    """Without dates on both sides, the rows are matched as those of any hourly table."""
    hourly, origin = as_hourly(sheet, "inflow_mw")
    own = periods_in(hourly)
    if not (own.is_dated and clock.is_dated):
        return sheet
    for row in own.repeats()[:1].tolist():
        raise InputError(origin.problem(f"{own.describe(row)} occurs twice", row, own.column))
    if own.timezone and clock.timezone:
        own = replace(own, timezone=clock.timezone)
    rows = _same_moments(clock.local().ticks, own.local().ticks, origin)
    values = hourly.ids, np.asarray(hourly)[rows]
    return Sheet(origin.select(rows), [clock.column], [clock.to_arrow()], values=values)


def _same_moments(wanted: Integers, given: Integers, origin: Origin) -> Integers:
    """For each of the case's times on the wall, the row that has it in the table's own year."""
    order = np.argsort(given, kind="stable")
    given = given[order]
    steps = [np.diff(np.unique(ticks)) for ticks in (given, wanted)]
    # Months differ by less than this.
    if all(map(len, steps)) and not 0.85 < np.median(steps[0]) / np.median(steps[1]) < 1.15:
        own_h, case_h = (np.median(own) / HOUR for own in steps)
        message = f"has a row every {own_h:g} h, and needs one every {case_h:g} h, as the case has"
        raise InputError(origin.problem(message))
    first, last = (_year(ticks) - _year(wanted.min()) for ticks in given[[0, -1]])
    found, lacking = [], []
    for years in range(first, last + 1):
        moved = _years_later(wanted, years)
        place = np.maximum(np.searchsorted(given, moved, side="right") - 1, 0)
        late = moved - given[place]
        # The hour that clocks skipped in that year takes the row before it.
        has_row = (late == 0) | ((late > 0) & (late <= HOUR) & could_be_clock_change(moved))
        if has_row.all():
            found.append(order[place])
        lacking.append(np.sort(moved[~has_row]))
    if len(found) > 1:
        message = f"holds {len(found)} years of the case's hours; give each a file of its own"
        raise InputError(origin.problem(message))
    if not found:
        fewest = min(lacking, key=len)
        raise InputError(
            origin.problem(
                f"has no row for {len(fewest):,} of the case's periods, moved to its year; the "
                f"first is {Clock.from_seconds(fewest).describe(0)}"
            )
        )
    return found[0]


def _year(second: np.int64) -> int:
    return int(second.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64))


def _years_later(seconds: Integers, years: int) -> Integers:
    """29 February becomes the 28th in a year that has none."""
    month = seconds.astype("datetime64[s]").astype("datetime64[M]")
    start, moved, end = (
        (month + np.timedelta64(months, "M")).astype("datetime64[s]").astype(np.int64)
        for months in (0, 12 * years, 12 * years + 1)
    )
    moved += seconds - start
    return np.asarray(np.where(moved < end, moved, moved - DAY))
