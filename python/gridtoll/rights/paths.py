"""What a MW on a path was worth, and which limits made it so."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.manual import lists_columns
from gridtoll.case.rights_schemas import PATHS
from gridtoll.errors import InputError
from gridtoll.network.binding import Corridors
from gridtoll.results import Result, records_inputs
from gridtoll.rights.book import number_rows
from gridtoll.rights.drivers import REMAINDER, Drivers
from gridtoll.rights.spreads import PriceSource, Spreads, Stretch
from gridtoll.support.arrays import Column, Floats, Integers, TableLike, nullable, numbers
from gridtoll.support.blas import one_blas_thread
from gridtoll.support.progress import tracking
from gridtoll.tables.rows import read_rows

_PATHS_AT_ONCE = 1000
# The rows of an array of values.
_OBLIGATION, _OPTION, _HOURS, _MISSING = range(4)
_ENDS = ("from_bus", "to_bus", "branches")
_PARTS = ("obligation", "option", "confident_obligation")
# A limit's part below this share of a path's gross value is rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class PathValues(Result):
    """The result of `value_paths`.

    The values are `obligation` and `option` (money per MW), `obligation_price` and `option_price`
    (the same per MWh, as in an auction), `hours` (h with a price at both ends) and `missing_hours`
    (h without). A limit's parts are `obligation`, `option` (its part in the hours in which the
    option is exercised) and `confident_obligation` (what of the first a recovery is confident of).
    They add up to the path's values, with what no limit explains under the kind remainder.

    Attributes:
        by_path: A row per path: `path`, `source_bus`, `sink_bus`, `time_of_use`, and the values.
        by_month: A row per `path` and `month` of local time (as 2024-03; none if the periods have
            no dates), with the values.
        by_class: A row per `path`, `month` and `time_of_use`, with the values. Classes may overlap.
        limits: A row per `path`, `month` and `limit`, with its `kind` (branch, interface or link),
            its `outage` and its parts. Empty for prices without shadow prices.
        corridors: The same over all months, as a row per `path` and `corridor` (an interface, a
            link or a set of parallel branches), the largest part first. Also `kind`, `from_bus`,
            `to_bus` and `branches`.
    """

    by_path: pa.Table
    by_month: pa.Table
    by_class: pa.Table
    limits: pa.Table
    corridors: pa.Table

    def _summary(self) -> str:
        first, count = self.by_path.slice(0, 1), self.by_path.num_rows
        obligation, option = (numbers(first, name)[0] for name in _PARTS[:2])
        more = f", and {count - 1:,} more" * (count > 1)
        return (
            f"PathValues: {first['path'][0]} is worth {obligation:,.2f} per MW as an obligation "
            f"and {option:,.2f} as an option{more}"
        )


@one_blas_thread()
@records_inputs
@lists_columns(PATHS)
def value_paths(
    paths: TableLike,
    prices: PriceSource,
    *,
    zones: TableLike = None,
    time_of_use: TableLike = None,
    holidays: TableLike = None,
    timezone: str | None = None,
    start: str | int | date | None = None,
    end: str | int | date | None = None,
) -> PathValues:
    """Values one MW on each path, as an FTR obligation and as an option, and splits that by limit.

    An obligation is worth the sum over hours of the congestion price at the sink less that at the
    source, and an option the same over the hours in which that is positive. A limit's part is its
    shadow price x (its shift factor at the source - at the sink). In a lossless dispatch the parts
    are exact. Losses, and what a recovery leaves unexplained, are a remainder.

    Args:
        paths: A table with a row per path. With a term or a class, only those hours count.
        prices: A dispatch, or a recovery, whose published prices give the values and whose shadow
            prices give the parts. For the values alone, also the result of `read_prices` or an
            hourly table of money/MWh by node.
        zones: A table of zone, bus and weight, for paths at zones or hubs; by default the case's.
        time_of_use: A table of the classes; by default the case's.
        holidays: A list or a table of dates; by default the case's.
        timezone: That of the classes, the months and times without a zone, such as
            "America/Santiago"; by default that of the prices.
        start: The first moment that counts, as a time or an hour's number.
        end: The first moment after those that count.

    Returns:
        `PathValues`, by path, month, class, limit and corridor.

    Raises:
        InputError: A row is bad, a source or a sink is not among the prices, or a term reaches
            beyond them.
    """
    rows = read_rows(paths, PATHS)
    if rows.table.num_rows == 0:
        raise InputError(rows.origin.problem("there are no paths"))
    tables = {"zones": zones, "time_of_use": time_of_use, "holidays": holidays}
    spreads = Spreads.of(rows, prices, None, tables, timezone=timezone, window=(start, end))
    book, calendar = spreads.book, spreads.calendar
    months = []
    with tracking("Path values", len(calendar.months), unit="months") as report:
        for span in calendar.months:
            months.append(_month(spreads, span))
            report(len(months))
    # Values by paths, months and classes.
    values = np.stack([own for own, _ in months], axis=2)
    spreads.warn_of_missing(values[_MISSING, :, :, 0].sum(axis=1))

    names = pa.array(book.names, pa.string())
    classes = pa.array([name or None for name in calendar.timeline.classes.names], pa.string())
    path, month, kind = np.nonzero(values[_HOURS] + values[_MISSING])
    by_class = pa.table(
        {"path": names.take(path), "month": calendar.month_names.take(month)}
        | {"time_of_use": classes.take(kind)}
        | _columns(values[:, path, month, kind])
    )
    ends = {name: book.cells(name) for name in ("source_bus", "sink_bus", "time_of_use")}
    return PathValues(
        pa.table({"path": names} | ends | _columns(values[..., 0].sum(axis=2))),
        by_class.filter(kind == 0).drop_columns("time_of_use"),
        by_class.filter(kind > 0),
        *_by_limit(spreads, names, [own for _, own in months]),
    )


def _columns(values: Floats) -> dict[str, Any]:
    hours = np.where(values[_HOURS], values[_HOURS], np.nan)
    return {
        "obligation": values[_OBLIGATION],
        "option": values[_OPTION],
        "obligation_price": nullable(values[_OBLIGATION] / hours),
        "option_price": nullable(values[_OPTION] / hours),
        "hours": values[_HOURS],
        "missing_hours": values[_MISSING],
    }


def _month(spreads: Spreads, month: slice) -> tuple[Floats, Floats]:
    """The values by path and class, and rows of a path, a limit and its parts."""
    calendar, count = spreads.calendar, len(spreads.book)
    values = np.zeros((4, count, calendar.lengths.shape[1]))
    parts, gross = [np.empty((0, 2 + len(_PARTS)))], np.zeros(count)
    for stretch in spreads.stretches(month):
        is_in_class = (calendar.lengths[stretch.slots] > 0).astype(np.float64)
        priced = np.flatnonzero(calendar.period[stretch.slots] >= 0)
        periods, drivers = calendar.period[stretch.slots[priced]], spreads.drivers
        congestion = list(drivers.congestion(periods, spreads.weights)) if drivers else []
        for paths in np.array_split(np.arange(count), -(-count // _PATHS_AT_ONCE)):
            spread, hours, missing = _spreads_of(spreads, stretch, paths)
            exercised = hours * (spread > 0)
            values[:, paths] += [hours * spread, exercised * spread, hours, missing] @ is_in_class
            gross[paths] += (hours * np.abs(spread)).sum(axis=1)
            # A parted path has no hours, so any column will do for it.
            source, sink = np.minimum(stretch.ends[paths], stretch.prices.shape[1] - 2).T
            for own in congestion:
                slots, factor = priced[own.among], (own.factors[:, source] - own.factors[:, sink]).T
                weighted = (
                    (hours, own.shadow_price),
                    (exercised, own.shadow_price),
                    (hours, own.confident),
                )
                sums = np.array([weight[:, slots] @ price * factor for weight, price in weighted])
                at, limit = np.nonzero(np.abs(sums).max(axis=0))
                parts.append(np.column_stack([paths[at], own.limit[limit], sums[:, at, limit].T]))
    rows = np.vstack(parts)
    path = rows[:, 0].astype(np.int64)
    left = [
        values[at, :, 0] - np.bincount(path, rows[:, 2 + at], count)
        for at in (_OBLIGATION, _OPTION)
    ]
    rows = np.vstack(
        [rows, np.column_stack([np.arange(count), np.full(count, -1), *left, np.zeros(count)])]
    )
    floor = _ROUNDING * (1 + gross[rows[:, 0].astype(np.int64)])
    return values, rows[np.abs(rows[:, 2:]).max(axis=1) > floor]


def _spreads_of(
    spreads: Spreads, stretch: Stretch, paths: Integers
) -> tuple[Floats, Floats, Floats]:
    """Paths by slots: the price difference, the hours that count, and those that lack a price."""
    source, sink = stretch.ends[paths].T
    spread = (stretch.prices[:, sink] - stretch.prices[:, source]).T
    slot, (first, end) = np.arange(len(stretch.slots)), stretch.term[paths].T[..., np.newaxis]
    hours = spreads.lengths[stretch.slots].T[spreads.classes[paths]] * (
        (first <= slot) & (slot < end)
    )
    is_missing = np.isnan(spread)
    return np.where(is_missing, 0, spread), hours * ~is_missing, hours * is_missing


def _by_limit(spreads: Spreads, names: Column, months: list[Floats]) -> tuple[pa.Table, pa.Table]:
    if (drivers := spreads.drivers) is None:
        return _empty("month", "limit", "kind", "outage"), _empty("corridor", "kind", *_ENDS)
    rows = np.vstack(months)
    month = np.repeat(np.arange(len(months)), [len(own) for own in months])
    path, limit = rows[:, :2].T.astype(np.int64)
    limit = np.append(drivers.canonical(), -1)[limit]
    (own, when, which), parts = _add_up([path, month, limit], rows[:, 2:])
    labels = {"path": names.take(own), "month": spreads.calendar.month_names.take(when)}
    limits = pa.table(labels | drivers.labels(which) | parts)

    corridors = Corridors.of(drivers.binding.case, drivers.binding.limits)
    corridor = np.append(corridors.of_limit[drivers.binding.limits.monitored], -1)[limit]
    (own, which), parts = _add_up([path, corridor], rows[:, 2:])
    return limits, pa.table(
        {"path": names.take(own)} | _corridors(drivers, corridors, which) | parts
    )


def _empty(*labels: str) -> pa.Table:
    fields = [(name, pa.string()) for name in ("path", *labels)]
    return pa.schema(fields + [(name, pa.float64()) for name in _PARTS]).empty_table()


def _add_up(keys: list[Integers], parts: Floats) -> tuple[Integers, dict[str, Floats]]:
    """By the keys in turn, except the last: there the largest obligation goes first."""
    first, own = number_rows(*keys)
    sums = np.array([np.bincount(own, part, len(first)) for part in parts.T], dtype=np.float64)
    distinct = np.array(keys)[:, first]
    order = np.lexsort([distinct[-1], -np.abs(sums[0]), *distinct[-2::-1]])
    return distinct[:, order], dict(zip(_PARTS, sums[:, order], strict=True))


def _corridors(drivers: Drivers, corridors: Corridors, which: Integers) -> dict[str, Column]:
    wanted = np.unique(which[which >= 0])
    place = pa.array(np.searchsorted(wanted, which), mask=which < 0)
    labels = {
        name: own.take(place) for name, own in drivers.binding.describe(corridors, wanted).items()
    }
    kind = drivers.labels(np.append(corridors.first_limit, -1)[which])["kind"]
    return {"corridor": labels.pop("corridor").fill_null(REMAINDER), "kind": kind} | labels
