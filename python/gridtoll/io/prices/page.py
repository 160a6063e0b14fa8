"""One file's prices, as a matrix for each component."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.case.hourly import REMARK_HEADERS
from gridtoll.errors import InputError, Problem, raise_if_any, some_of
from gridtoll.io.prices import cenace
from gridtoll.io.prices.columns import COMPONENTS, Columns, component_named
from gridtoll.io.prices.times import Times, from_midnights, market_zone, read_times, title_day
from gridtoll.support.arrays import Flags, Floats, Integers
from gridtoll.tables.clock import Clock, read_clock
from gridtoll.tables.dates import HOUR, DateOrder
from gridtoll.tables.delimited import refuse_unnamed_cells
from gridtoll.tables.names import fold
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.schema import FLAGS
from gridtoll.tables.sheet import Sheet, as_text

_TIME_ROLES = ("utc_start", "utc_end", "time", "date", "hour")
_PROBLEMS_PER_FILE = 20


@dataclass(frozen=True)
class Page:
    """`keys` orders the hours: twice a label's tick, plus one the second time round."""

    source: str
    keys: Integers
    is_dated: bool
    timezone: str | None
    nodes: list[str]
    parts: dict[str, Floats]
    published: int
    market: str | None
    note: str


@dataclass(frozen=True)
class _Cells:
    """Values by component, each with the hour and the node of its row."""

    times: Times
    node: Integers
    nodes: list[str]
    values: dict[str, Floats]


def read_page(sheet: Sheet, timezone: str | None) -> Page:
    columns = Columns.of(sheet.header)
    if columns.is_long:
        sheet = _current_rows(sheet, columns)
    if len(sheet) == 0:
        raise InputError(sheet.origin.problem("has no prices"))
    if columns.is_long:
        _check_width(sheet, columns)
        cells = (_hours_across if len(columns.hours) > 1 else _long)(sheet, columns, timezone)
    else:
        cells = _wide(refuse_unnamed_cells(sheet), columns, timezone)
    clock = cells.times.clock
    hours = pc.dictionary_encode(pa.array(2 * clock.ticks + cells.times.again))
    keys, rank = np.unique(hours.dictionary.to_numpy(), return_inverse=True)
    slot = rank[hours.indices.to_numpy()] * len(cells.nodes) + cells.node
    parts = _place(sheet, cells, slot, len(keys))
    if columns.is_nyiso and "congestion" in parts:
        parts["congestion"] = 0.0 - parts["congestion"]
        sheet.notes.append("NYISO's sign of congestion reversed")
    parts = {name: values for name, values in parts.items() if not np.isnan(values).all()}
    if "lmp" not in parts and "congestion" not in parts:
        raise InputError(sheet.origin.problem("has no prices"))
    market = cenace.market(sheet) if columns.is_cenace else None
    size = f"{len(cells.nodes):,} nodes, {len(keys):,} hours" + (
        f" in {clock.timezone}" if clock.timezone else ""
    )
    note = "; ".join(
        [f"{sheet.origin.source}: {', '.join(parts)}", size, *dict.fromkeys(sheet.notes)]
    )
    return Page(
        sheet.origin.source,
        keys,
        clock.is_dated,
        clock.timezone,
        cells.nodes,
        parts,
        cenace.published(sheet),
        market,
        note,
    )


def _current_rows(sheet: Sheet, columns: Columns) -> Sheet:
    """PJM keeps the rows that it has since corrected."""
    if {"total_lmp_da", "total_lmp_rt"} <= set(columns.names):
        raise InputError(
            sheet.origin.problem("has both day-ahead and real-time prices; keep the columns of one")
        )
    if "row_is_current" not in columns.names:
        return sheet
    words, which = _words(sheet, columns.names.index("row_is_current"))
    is_current = np.array([FLAGS.get(fold(word), True) for word in words], dtype=bool)
    return sheet.select(is_current[which])


def _check_width(sheet: Sheet, columns: Columns) -> None:
    """CENACE's recent files end every row with two unnamed digits."""
    unnamed = [column for name, column in zip(sheet.header, sheet.columns, strict=True) if not name]
    if not (columns.is_cenace and all(column.null_count == 0 for column in unnamed)):
        refuse_unnamed_cells(sheet)


def _words(sheet: Sheet, at: int) -> tuple[list[str], Integers]:
    column = as_text(sheet.columns[at])
    if column.null_count:
        empty = np.flatnonzero(column.is_null().to_numpy(zero_copy_only=False))[:_PROBLEMS_PER_FILE]
        raise InputError(
            sheet.origin.problem("is empty", row, sheet.header[at]) for row in empty.tolist()
        )
    encoded = pc.dictionary_encode(column)
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


def _nodes(sheet: Sheet, columns: Columns) -> tuple[list[str], Integers]:
    names, node = _words(sheet, columns.at["node"])
    if "pnode_id" in columns.names:
        # PJM gives one name to all the nodes of a substation.
        ids, by_id = _words(sheet, columns.names.index("pnode_id"))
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
    words, which = _words(sheet, at)
    names = [component_named(word) for word in words]
    raise_if_any(
        [
            sheet.origin.problem(
                f"{word!r} is not a part of a price, such as LMP or MCC",
                int(np.argmax(which == index)),
                sheet.header[at],
            )
            for index, word in enumerate(words[:_PROBLEMS_PER_FILE])
            if names[index] is None
        ]
    )
    return np.array([COMPONENTS.index(name) if name else 0 for name in names])[which]


def _split(amount: Floats, component: Integers) -> dict[str, Floats]:
    return {
        COMPONENTS[index]: np.where(component == index, amount, np.nan)
        for index in np.unique(component).tolist()
    }


def _long(sheet: Sheet, columns: Columns, timezone: str | None) -> _Cells:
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
    return _Cells(read_times(sheet, columns, series, timezone), node, nodes, values)


def _hours_across(sheet: Sheet, columns: Columns, timezone: str | None) -> _Cells:
    """A row per node and day, as MISO has it."""
    nodes, node = _nodes(sheet, columns)
    zone = timezone or market_zone(sheet, columns)
    order: DateOrder | None = (
        "mdy" if any(name.startswith("he_") for name in columns.names) else None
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
    return _Cells(
        times,
        np.tile(node, count)[filled],
        nodes,
        _split(amount[filled], np.tile(_components(sheet, columns), count)[filled]),
    )


def _wide(sheet: Sheet, columns: Columns, timezone: str | None) -> _Cells:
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
    return _Cells(
        Times(clock, again),
        np.repeat(np.arange(len(at)), len(sheet)),
        nodes,
        {"lmp": np.concatenate(_numbers(sheet, at))},
    )


def _repeated(names: list[str]) -> list[str]:
    unique, counts = np.unique(names, return_counts=True)
    return list(map(str, unique[counts > 1]))


def _place(sheet: Sheet, cells: _Cells, slot: Integers, hours: int) -> dict[str, Floats]:
    """Each component's matrix of hours by nodes."""
    has_repeats = np.bincount(slot).max() > 1
    parts = {}
    for name, values in cells.values.items():
        matrix = np.full(hours * len(cells.nodes), np.nan)
        if has_repeats:
            given = ~np.isnan(values)
            matrix[slot[given]] = values[given]
            _refuse_other_prices(sheet, cells, slot, given, matrix[slot] != values)
        else:
            matrix[slot] = values
        parts[name] = matrix.reshape(hours, -1)
    return parts


def _refuse_other_prices(
    sheet: Sheet, cells: _Cells, slot: Integers, given: Flags, differs: Flags
) -> None:
    """A price may be given twice only if it is the same."""
    problems = []
    for cell in np.flatnonzero(differs & given)[:_PROBLEMS_PER_FILE].tolist():
        other = np.flatnonzero((slot == slot[cell]) & given)[-1]
        message = (
            f"has another price for {cells.times.clock.describe(cell)} in row "
            f"{sheet.origin.row(other % len(sheet))}"
        )
        problems.append(
            sheet.origin.problem(message, cell % len(sheet), id=cells.nodes[cells.node[cell]])
        )
    raise_if_any(problems)
