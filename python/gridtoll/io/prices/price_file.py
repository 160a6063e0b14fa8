"""One file's prices, as a matrix for each component."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError, raise_if_any
from gridtoll.io.prices.columns import Columns
from gridtoll.io.prices.layouts import PROBLEMS_PER_FILE, Cells, distinct_words, read_cells
from gridtoll.io.prices.markets import MARKETS, Market, market_of
from gridtoll.io.prices.titles import published, says
from gridtoll.support.arrays import Flags, Floats, Integers
from gridtoll.tables.delimited import refuse_unnamed_cells
from gridtoll.tables.names import fold
from gridtoll.tables.schema import FLAGS
from gridtoll.tables.sheet import Sheet


@dataclass(frozen=True)
class PriceFile:
    """`keys` orders the hours: twice a label's tick, plus one the second time round."""

    source: str
    keys: Integers
    is_dated: bool
    timezone: str | None
    nodes: list[str]
    parts: dict[str, Floats]
    published: int
    # Day-ahead or real-time, if the file says.
    run: str | None
    note: str
    currency: str | None


def read_price_file(sheet: Sheet, timezone: str | None) -> PriceFile:
    columns = Columns.of(sheet.header)
    market = market_of(columns.names, sheet.titles)
    if columns.is_long:
        sheet = _current_rows(sheet, columns)
    if len(sheet) == 0:
        raise InputError(sheet.origin.problem("has no prices"))
    _check_width(sheet, columns, market)
    cells = read_cells(sheet, columns, timezone)
    clock = cells.times.clock
    hours = pc.dictionary_encode(pa.array(2 * clock.ticks + cells.times.again))
    keys, rank = np.unique(hours.dictionary.to_numpy(), return_inverse=True)
    slot = rank[hours.indices.to_numpy()] * len(cells.nodes) + cells.node
    parts = _place(sheet, cells, slot, len(keys))
    if market.subtracts_congestion and "congestion" in parts:
        parts["congestion"] = 0.0 - parts["congestion"]
        sheet.notes.append(f"{market.name}'s sign of congestion reversed")
    parts = {name: values for name, values in parts.items() if not np.isnan(values).all()}
    if "lmp" not in parts and "congestion" not in parts:
        raise InputError(sheet.origin.problem("has no prices"))
    size = f"{len(cells.nodes):,} nodes, {len(keys):,} hours" + (
        f" in {clock.timezone}" if clock.timezone else ""
    )
    note = "; ".join(
        [f"{sheet.origin.source}: {', '.join(parts)}", size, *dict.fromkeys(sheet.notes)]
    )
    return PriceFile(
        sheet.origin.source,
        keys,
        clock.is_dated,
        clock.timezone,
        cells.nodes,
        parts,
        published(sheet),
        says(sheet, market.run_by_title),
        note,
        market.currency,
    )


def _current_rows(sheet: Sheet, columns: Columns) -> Sheet:
    """The rows of one market run, without those that have since been corrected."""
    for market in MARKETS:
        if market.run_columns and set(market.run_columns) <= set(columns.names):
            message = "has both day-ahead and real-time prices; keep the columns of one"
            raise InputError(sheet.origin.problem(message))
        if market.is_current and market.is_current in columns.names:
            words, which = distinct_words(sheet, columns.names.index(market.is_current))
            is_current = np.array([FLAGS.get(fold(word), True) for word in words], dtype=bool)
            sheet = sheet.select(is_current[which])
    return sheet


def _check_width(sheet: Sheet, columns: Columns, market: Market) -> None:
    """Cells without a header are harmless only where a market adds them to every row."""
    unnamed = [column for name, column in zip(sheet.header, sheet.columns, strict=True) if not name]
    is_usual = columns.is_long and market.has_unnamed_cells
    if not (is_usual and all(column.null_count == 0 for column in unnamed)):
        refuse_unnamed_cells(sheet)


def _place(sheet: Sheet, cells: Cells, slot: Integers, hours: int) -> dict[str, Floats]:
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
    sheet: Sheet, cells: Cells, slot: Integers, given: Flags, differs: Flags
) -> None:
    """A price may be given twice only if it is the same."""
    problems = []
    for cell in np.flatnonzero(differs & given)[:PROBLEMS_PER_FILE].tolist():
        other = np.flatnonzero((slot == slot[cell]) & given)[-1]
        message = (
            f"has another price for {cells.times.clock.describe(cell)} in row "
            f"{sheet.origin.row(other % len(sheet))}"
        )
        problems.append(
            sheet.origin.problem(message, cell % len(sheet), id=cells.nodes[cells.node[cell]])
        )
    raise_if_any(problems)
