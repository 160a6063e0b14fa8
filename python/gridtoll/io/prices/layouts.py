"""The shapes of a table of prices: a row per node and period, per node and day, or per period."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.errors import InputError, Problem, raise_if_any
from gridtoll.io.prices.clock_changes import Rows
from gridtoll.io.prices.columns import unknown_layout
from gridtoll.io.prices.context import Context
from gridtoll.io.prices.days import from_days
from gridtoll.io.prices.headers import (
    COMPONENTS,
    component_named,
    is_end,
    is_index,
    is_irrelevant,
    roles_of,
)
from gridtoll.io.prices.labels import PROBLEMS_PER_FILE, Labels
from gridtoll.io.prices.node_names import NodeNames, distinct_words, read_nodes
from gridtoll.io.prices.stamps import Times
from gridtoll.io.prices.times import read_dates, read_times
from gridtoll.io.prices.titles import title_day
from gridtoll.io.prices.units import scales_to_mwh
from gridtoll.support.arrays import Floats, Integers
from gridtoll.tables.dates import DAY, HOUR
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.sheet import Sheet

# The name of the one node of a table that names none.
_ONLY_NODE = "price"
# A column holds text if none of this many cells is a number.
_SAMPLE = 50
_BESIDE_TIMES = ("year", "month", "minute", "duration", "repeated")


@dataclass(frozen=True)
class Cells:
    """Values by component, each with the period, the node and the row of its cell."""

    times: Times
    node: Integers
    nodes: NodeNames
    values: dict[str, Floats]
    rows: Rows
    # The columns whose headers say what kind of price they are.
    priced: list[int]


def read_cells(context: Context) -> Cells:
    columns = context.columns
    if columns.hours:
        return _hours_across(context)
    if not columns.times:
        raise unknown_layout(context.sheet, "no column of times is recognised")
    if "node" in columns.at and not columns.has_price:
        raise unknown_layout(context.sheet, "no column of prices is recognised")
    is_one_node = "lmp" in context.stated.columns
    return _long(context) if columns.is_long or is_one_node else _wide(context)


def _holds_text(sheet: Sheet, at: int) -> bool:
    if not pa.types.is_string(sheet.columns[at].type):
        return False
    cells, problems = sheet.columns[at].drop_null()[:_SAMPLE], list[Problem]()
    read_numbers(Sheet(sheet.origin, [""], [cells], sheet.delimiter), [0], problems)
    return len(problems) == len(cells) > 0 and all(
        "not a number" in own.message for own in problems
    )


def _numbers(
    sheet: Sheet, at: list[int], nodes: tuple[NodeNames, Integers] | None = None
) -> list[Floats]:
    problems: list[Problem] = []
    values = read_numbers(
        sheet, at, problems, lambda row: nodes[0].names[nodes[1][row]] if nodes else None
    )
    for column, numbers in zip(at, values, strict=True):
        problems += [
            sheet.origin.problem("must be finite", row, sheet.header[column])
            for row in np.flatnonzero(np.isinf(numbers)).tolist()
        ]
    raise_if_any(problems)
    scales = scales_to_mwh(sheet, at, are_parts=nodes is not None)
    if set(scales) == {1}:
        return values
    sheet.notes.append("prices converted to those per MWh")
    return [np.round(own * scale, 10) for own, scale in zip(values, scales, strict=True)]


def _nodes(context: Context) -> tuple[NodeNames, Integers]:
    if "node" in context.columns.at:
        return read_nodes(context.sheet, context.columns)
    return NodeNames([_ONLY_NODE]), np.zeros(len(context.sheet), dtype=np.int64)


def _components(context: Context) -> Integers:
    """By row, the component's place in `COMPONENTS`."""
    sheet = context.sheet
    if "component" not in context.columns.at:
        return np.zeros(len(sheet), dtype=np.int64)
    at = context.columns.at["component"]
    words, which = distinct_words(sheet, at)
    names = [component_named(word) for word in words]
    raise_if_any(
        [
            sheet.origin.problem(
                f"{word!r} is not a part of a price, such as LMP or MCC",
                int(np.argmax(which == index)),
                sheet.header[at],
            )
            for index, word in enumerate(words)
            if names[index] is None
        ][:PROBLEMS_PER_FILE]
    )
    return np.array([COMPONENTS.index(name) if name else 0 for name in names])[which]


def _split(amount: Floats, component: Integers) -> dict[str, Floats]:
    return {
        COMPONENTS[index]: np.where(component == index, amount, np.nan)
        for index in np.unique(component).tolist()
    }


def _long(context: Context) -> Cells:
    sheet, at = context.sheet, context.columns.at
    nodes, node = _nodes(context)
    given = [name for name in COMPONENTS if name in at]
    is_by_row = not given or (given == ["lmp"] and "component" in at)
    priced = [at[name] for name in given] or [at["amount"]]
    if len(sheet) > _SAMPLE and _holds_text(sheet, priced[0]):
        raise unknown_layout(sheet, f"{sheet.header[priced[0]]!r} holds no numbers")
    numbers = _numbers(sheet, priced, (nodes, node))
    if is_by_row:
        component = _components(context)
        series, values = node * len(COMPONENTS) + component, _split(numbers[0], component)
    else:
        series, values = node, dict(zip(given, numbers, strict=True))
    return Cells(read_times(context, series), node, nodes, values, Rows(series), priced)


def _hours_across(context: Context) -> Cells:
    """A row per node and day."""
    sheet, columns = context.sheet, context.columns
    nodes, node = _nodes(context)
    dates = [at for at, role in columns.times.items() if role in ("date", "time")]
    if dates:
        at = columns.at.get("date", dates[0])
        clock = read_dates(context, at)
        if not clock.is_dated:
            raise InputError(sheet.origin.problem("should hold dates", 0, sheet.header[at]))
        days = clock.local().ticks // DAY * DAY
    else:
        days = np.full(len(sheet), title_day(sheet, context.date_order(), required=True))
    first = sheet.header[next(iter(columns.hours))]
    may_be_nodes = first.isdecimal() or (first[1:].isdecimal() and len(columns.hours) < 23)
    if may_be_nodes and "node" not in columns.at and "date" not in context.stated.columns:
        context.doubts.append(
            "the numbered columns are taken for the hours of one node; name the first column with "
            "columns (--column) as date if they are, or as time if they are nodes"
        )
    seconds, is_clock = np.array(list(columns.hours.values())).T
    amount = np.concatenate(_numbers(sheet, list(columns.hours), (nodes, node)))
    # An empty 25th hour is one that the day does not have.
    cell = np.flatnonzero(~np.isnan(amount))
    if not len(cell):
        raise InputError(sheet.origin.problem("has no prices"))
    hour, row = np.divmod(cell, len(sheet))
    ends = is_end(first.rstrip("0123456789"))
    labels = Labels(
        (seconds if is_clock[0] else seconds // HOUR)[hour],
        bool(is_clock[0]),
        False if ends is None and seconds.min() == 0 else ends,
        (seconds % 60 == 1)[hour] if (seconds % 60 == 1).any() else None,
    )
    component = _components(context)[row]
    rows = Rows(node[row] * len(COMPONENTS) + component, origin=row)
    times = from_days(context, days[row], labels, rows, None)
    return Cells(times, node[row], nodes, _split(amount[cell], component), rows, [])


def _wide(context: Context) -> Cells:
    sheet, columns = context.sheet, context.columns
    taken = {*columns.times, *(columns.at.get(role) for role in _BESIDE_TIMES)}
    at = [at for at, name in enumerate(sheet.header) if at not in taken and not is_index(name)]
    texts = [column for column in at if _holds_text(sheet, column)]
    known = [own for own in texts if is_irrelevant(sheet.header[own]) or own in columns.at.values()]
    # A node may be named Fuente, but then it has prices.
    known += [
        own
        for own in at
        if sheet.columns[own].null_count == len(sheet) and is_irrelevant(sheet.header[own])
    ]
    at = [column for column in at if column not in known]
    parts = [own for own in at if not roles_of(sheet.header[own]).keys().isdisjoint(COMPONENTS)]
    if unknown := [repr(sheet.header[own]) for own in texts if own not in known]:
        lack = "no column of nodes is recognised" if parts else f"{unknown[0]} holds no numbers"
        raise unknown_layout(sheet, lack)
    if not at:
        raise unknown_layout(sheet, "no column of prices is recognised")
    if 2 * len(parts) >= len(at) and (len(at) > 1 or context.market.reports):
        raise unknown_layout(sheet, "no column of nodes is recognised")
    nodes = [sheet.header[column] for column in at]
    unique, counts = np.unique(nodes, return_counts=True)
    raise_if_any(
        [
            sheet.origin.problem("there are two columns of this name", column=str(name))
            for name in unique[counts > 1]
        ]
    )
    times = read_times(context, np.zeros(len(sheet), dtype=np.int64))
    node, row = np.divmod(np.arange(len(at) * len(sheet)), len(sheet))
    values = {"lmp": np.concatenate(_numbers(sheet, at))}
    return Cells(times.take(row), node, NodeNames(nodes), values, Rows(node, origin=row), parts)
