"""The shapes of a table of prices: a row per node and hour, per node and day, or per hour."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from gridtoll.case.hourly import REMARK_HEADERS
from gridtoll.errors import InputError, Problem, raise_if_any, some_of
from gridtoll.io.prices.columns import COMPONENTS, Columns, component_named
from gridtoll.io.prices.markets import MARKETS, market_of
from gridtoll.io.prices.times import Times, from_midnights, read_times
from gridtoll.io.prices.titles import market_zone, title_day
from gridtoll.support.arrays import Floats, Integers
from gridtoll.tables.clock import Clock, read_clock
from gridtoll.tables.dates import HOUR
from gridtoll.tables.names import fold
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.sheet import Sheet, as_text

_TIME_ROLES = ("utc_start", "utc_end", "time", "date", "hour")
PROBLEMS_PER_FILE = 20


@dataclass(frozen=True)
class Cells:
    """Values by component, each with the hour and the node of its row."""

    times: Times
    node: Integers
    nodes: list[str]
    values: dict[str, Floats]


def read_cells(sheet: Sheet, columns: Columns, timezone: str | None) -> Cells:
    if not columns.is_long:
        return _wide(sheet, columns, timezone)
    return (_hours_across if len(columns.hours) > 1 else _long)(sheet, columns, timezone)


def distinct_words(sheet: Sheet, at: int) -> tuple[list[str], Integers]:
    column = as_text(sheet.columns[at])
    if column.null_count:
        empty = np.flatnonzero(column.is_null().to_numpy(zero_copy_only=False))[:PROBLEMS_PER_FILE]
        raise InputError(
            sheet.origin.problem("is empty", row, sheet.header[at]) for row in empty.tolist()
        )
    encoded = pc.dictionary_encode(column)
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


def _nodes(sheet: Sheet, columns: Columns) -> tuple[list[str], Integers]:
    names, node = distinct_words(sheet, columns.at["node"])
    for market in MARKETS:
        if market.node_id and market.node_id in columns.names:
            ids, by_id = distinct_words(sheet, columns.names.index(market.node_id))
            return (ids, by_id) if len(ids) > len(names) else (names, node)
    return names, node


def _numbers(
    sheet: Sheet, at: list[int], nodes: tuple[list[str], Integers] | None = None
) -> list[Floats]:
    problems: list[Problem] = []
    values = read_numbers(
        sheet, at, problems, lambda row: nodes[0][nodes[1][row]] if nodes else None
    )
    for column, numbers in zip(at, values, strict=True):
        problems += [
            sheet.origin.problem("must be finite", row, sheet.header[column])
            for row in np.flatnonzero(np.isinf(numbers)).tolist()
        ]
    raise_if_any(problems)
    return values


def _components(sheet: Sheet, columns: Columns) -> Integers:
    """By row, the component's place in `COMPONENTS`."""
    if "component" not in columns.at:
        return np.zeros(len(sheet), dtype=np.int64)
    at = columns.at["component"]
    words, which = distinct_words(sheet, at)
    names = [component_named(word) for word in words]
    raise_if_any(
        [
            sheet.origin.problem(
                f"{word!r} is not a part of a price, such as LMP or MCC",
                int(np.argmax(which == index)),
                sheet.header[at],
            )
            for index, word in enumerate(words[:PROBLEMS_PER_FILE])
            if names[index] is None
        ]
    )
    return np.array([COMPONENTS.index(name) if name else 0 for name in names])[which]


def _split(amount: Floats, component: Integers) -> dict[str, Floats]:
    return {
        COMPONENTS[index]: np.where(component == index, amount, np.nan)
        for index in np.unique(component).tolist()
    }


def _long(sheet: Sheet, columns: Columns, timezone: str | None) -> Cells:
    nodes, node = _nodes(sheet, columns)
    given = [name for name in COMPONENTS if name in columns.at]
    if given and not (given == ["lmp"] and "component" in columns.at):
        series = node
        values = dict(
            zip(
                given,
                _numbers(sheet, [columns.at[name] for name in given], (nodes, node)),
                strict=True,
            )
        )
    else:
        component = _components(sheet, columns)
        series = node * len(COMPONENTS) + component
        values = _split(
            _numbers(sheet, [columns.at["lmp" if given else "amount"]], (nodes, node))[0], component
        )
    return Cells(read_times(sheet, columns, series, timezone), node, nodes, values)


def _hours_across(sheet: Sheet, columns: Columns, timezone: str | None) -> Cells:
    """A row per node and day."""
    nodes, node = _nodes(sheet, columns)
    zone = timezone or market_zone(sheet, market_of(columns.names, sheet.titles))
    order = next(
        (
            market.date_order
            for market in MARKETS
            if market.hour_prefix
            and any(name.startswith(market.hour_prefix) for name in columns.names)
        ),
        None,
    )
    if "date" in columns.at:
        days = read_clock(sheet, columns.at["date"], order).ticks
    else:
        days = np.full(len(sheet), title_day(sheet, order, required=True))
    count, hours = len(columns.hours), np.array(list(columns.hours))
    seconds = np.repeat((hours - min(hours.min(), 1)) * HOUR, len(sheet))
    amount = np.concatenate(_numbers(sheet, list(columns.hours.values()), (nodes, node)))
    # An empty 25th hour is one that the day does not have.
    filled = ~np.isnan(amount) | (seconds == seconds[0])
    times = from_midnights(sheet, np.tile(days, count)[filled], seconds[filled], zone)
    return Cells(
        times,
        np.tile(node, count)[filled],
        nodes,
        _split(amount[filled], np.tile(_components(sheet, columns), count)[filled]),
    )


def _wide(sheet: Sheet, columns: Columns, timezone: str | None) -> Cells:
    roles = {role: columns.at[role] for role in _TIME_ROLES if role in columns.at}
    if not roles and sheet.header[0] in ("", "__index_level_0__"):
        roles = {"time": 0}
    at = [
        at
        for at, name in enumerate(sheet.header)
        if name and at not in roles.values() and fold(name) not in REMARK_HEADERS
    ]
    if not roles or not at:
        raise InputError(
            sheet.origin.problem(
                "is not a table of prices: expected columns of time, node and price, or of time "
                f"and one for each node; it has {some_of(sheet.header, 12)}"
            )
        )
    nodes = [sheet.header[column] for column in at]
    raise_if_any(
        [
            sheet.origin.problem("there are two columns of this name", column=name)
            for name in _repeated(nodes)
        ]
    )
    times = read_times(
        sheet, Columns([], roles, {}), np.zeros(len(sheet), dtype=np.int64), timezone
    )
    clock = Clock(np.tile(times.clock.labels, len(at)), times.clock.timezone)
    again = np.tile(np.broadcast_to(times.again, len(sheet)), len(at))
    return Cells(
        Times(clock, again),
        np.repeat(np.arange(len(at)), len(sheet)),
        nodes,
        {"lmp": np.concatenate(_numbers(sheet, at))},
    )


def _repeated(names: list[str]) -> list[str]:
    unique, counts = np.unique(names, return_counts=True)
    return list(map(str, unique[counts > 1]))
