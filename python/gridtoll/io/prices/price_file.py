"""One file's prices, as a matrix for each component."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError, raise_if_any, some_of
from gridtoll.io.prices.clock_changes import Rows
from gridtoll.io.prices.columns import Columns, unknown_layout
from gridtoll.io.prices.context import Context
from gridtoll.io.prices.labels import PROBLEMS_PER_FILE
from gridtoll.io.prices.layouts import Cells, read_cells
from gridtoll.io.prices.markets import GENERIC, market_of
from gridtoll.io.prices.node_names import distinct_words
from gridtoll.io.prices.records import Market
from gridtoll.io.prices.runs import run_in, run_named
from gridtoll.io.prices.stamps import Timing
from gridtoll.io.prices.stated import Stated
from gridtoll.io.prices.times import read_flags
from gridtoll.io.prices.titles import published
from gridtoll.io.prices.units import stated_currency
from gridtoll.support.arrays import Flags, Floats, Integers
from gridtoll.tables.delimited import refuse_unnamed_cells
from gridtoll.tables.sheet import Sheet, as_text


@dataclass(frozen=True)
class PriceFile:
    """`keys` orders the periods: twice a stamp's tick, plus one the second time round."""

    source: str
    market: str
    keys: Integers
    timing: Timing
    # By key, in seconds. Those that the file does not state are settled among all the files.
    lengths: Integers | None
    nodes: list[str]
    node_ids: list[str] | None
    parts: dict[str, Floats]
    is_wide: bool
    published: int
    # Day-ahead or real-time, if the file says.
    run: str | None
    currency: str | None
    notes: list[str]
    doubts: list[str]
    unused: list[str]


def read_price_file(sheet: Sheet, stated: Stated) -> PriceFile:
    columns = Columns.of(sheet, stated)
    market = market_of(set(columns.names), sheet.titles)
    if columns.is_long:
        sheet = _rows_of_prices(sheet, columns)
    if len(sheet) == 0:
        raise InputError(sheet.origin.problem("has no prices"))
    _check_width(sheet, columns, market)
    run = _run_in_rows(sheet, columns)
    context = Context(sheet, columns, market, stated)
    cells = _without_skipped_hour(context, read_cells(context))
    placed, timing = cells.times.placed, cells.times.timing
    periods = pc.dictionary_encode(pa.array(2 * placed.ticks + placed.again))
    keys, rank = np.unique(periods.dictionary.to_numpy(), return_inverse=True)
    period = rank[periods.indices.to_numpy()]
    lengths = _lengths(sheet, cells, period, len(keys))
    parts = _place(context, cells, period * len(cells.nodes.names) + cells.node, len(keys))
    if market.subtracts_congestion and "congestion" in parts:
        parts["congestion"] = 0.0 - parts["congestion"]
        sheet.notes.append(f"{market.name}'s sign of congestion reversed")
    parts = {name: values for name, values in parts.items() if not np.isnan(values).all()}
    if not parts:
        raise InputError(sheet.origin.problem("has no prices"))
    is_wide = not (columns.is_long or columns.hours or "lmp" in stated.columns)
    currency = stated_currency(sheet, cells.priced) if market is not GENERIC else None
    return PriceFile(
        sheet.origin.source,
        market.name,
        keys,
        timing,
        lengths,
        cells.nodes.names,
        cells.nodes.ids,
        parts,
        is_wide,
        published(sheet),
        run or run_named(sheet, [sheet.header[at] for at in cells.priced]) or timing.run,
        currency or market.currency,
        list(dict.fromkeys(sheet.notes)),
        context.doubts,
        [] if is_wide else [sheet.header[at] for at in columns.unused],
    )


def _rows_of_prices(sheet: Sheet, columns: Columns) -> Sheet:
    """Without a report's comments and trailer, and the rows that have since been corrected."""
    if columns.at.get("row_mark") == 0:
        marks = pc.is_in(as_text(sheet.columns[0]), pa.array(["C", "H", "T"]))
        sheet = sheet.select(~marks.to_numpy(zero_copy_only=False))
    if "is_current" in columns.at:
        sheet = sheet.select(read_flags(sheet, columns.at["is_current"], True))
    return sheet


def _run_in_rows(sheet: Sheet, columns: Columns) -> str | None:
    """The market run that a column names, which has to be one."""
    found: dict[str, None] = {}
    for at in (columns.at[role] for role in ("run", "component") if role in columns.at):
        if not pa.types.is_string(sheet.columns[at].type) or sheet.columns[at].null_count:
            continue
        words, which = distinct_words(sheet, at)
        for index, word in enumerate(words[:PROBLEMS_PER_FILE]):
            if (run := run_in(word)) and found and run not in found:
                message = (
                    f"is {run}, but earlier rows are {next(iter(found))}; read the markets "
                    "separately"
                )
                row = int(np.argmax(which == index))
                raise InputError(sheet.origin.problem(message, row, sheet.header[at]))
            found |= {run: None} if run else {}
    return next(iter(found), None)


def _check_width(sheet: Sheet, columns: Columns, market: Market) -> None:
    """Cells without a header are harmless only where a market adds them to every row."""
    unnamed = [column for name, column in zip(sheet.header, sheet.columns, strict=True) if not name]
    is_usual = columns.is_long and market.has_unnamed_cells
    if not (is_usual and all(column.null_count == 0 for column in unnamed)):
        refuse_unnamed_cells(sheet)


def _without_skipped_hour(context: Context, cells: Cells) -> Cells:
    """The hour that clocks skip can have no price."""
    skipped, sheet = np.asarray(cells.times.placed.skipped), context.sheet
    if not skipped.any():
        return cells
    given = skipped & np.any([~np.isnan(own) for own in cells.values.values()], axis=0)
    if given.any() and not context.market.pads_skipped_hour:
        message = (
            f"is in the hour that clocks in {cells.times.timing.timezone} skip, before "
            f"{cells.times.describe(int(given.argmax()))}; is the time zone another?"
        )
        raise InputError(sheet.origin.problem(message, cells.rows.in_sheet(int(given.argmax()))))
    row = sheet.origin.row(cells.rows.in_sheet(int(skipped.argmax())))
    is_priced = any(np.nan_to_num(own[skipped]).any() for own in cells.values.values())
    left_out = f"the hour that clocks skip is left out, from row {row}"
    (context.doubts if is_priced else sheet.notes).append(left_out)
    kept = np.flatnonzero(~skipped)
    if not len(kept):
        raise InputError(sheet.origin.problem(f"has no prices, as {left_out}"))
    return replace(
        cells,
        times=cells.times.take(kept),
        node=cells.node[kept],
        values={name: own[kept] for name, own in cells.values.items()},
        rows=Rows(kept, origin=kept if cells.rows.origin is None else cells.rows.origin[kept]),
    )


def _lengths(sheet: Sheet, cells: Cells, period: Integers, periods: int) -> Integers | None:
    """By period, the length that its rows state."""
    if (by_row := cells.times.lengths) is None:
        return None
    lengths = np.zeros(periods, dtype=np.int64)
    lengths[period] = by_row
    if (differs := lengths[period] != by_row).any():
        cell = int(differs.argmax())
        message = (
            f"has a period of {by_row[cell] / 60:g} minutes at {cells.times.describe(cell)}, and "
            f"another row one of {lengths[period[cell]] / 60:g}; read them separately"
        )
        raise InputError(sheet.origin.problem(message, cells.rows.in_sheet(cell)))
    return lengths


def _place(context: Context, cells: Cells, slot: Integers, periods: int) -> dict[str, Floats]:
    """Each component's matrix of periods by nodes."""
    has_repeats = np.bincount(slot).max() > 1
    parts = {}
    for name, values in cells.values.items():
        matrix = np.full(periods * len(cells.nodes.names), np.nan)
        if has_repeats:
            given = ~np.isnan(values)
            matrix[slot[given]] = values[given]
            _refuse_other_prices(context, cells, slot, given, matrix[slot] != values)
        else:
            matrix[slot] = values
        parts[name] = matrix.reshape(periods, -1)
    return parts


def _refuse_other_prices(
    context: Context, cells: Cells, slot: Integers, given: Flags, differs: Flags
) -> None:
    """A price may be given twice only if it is the same."""
    sheet, columns, problems = context.sheet, context.columns, []
    wrong = np.flatnonzero(differs & given)
    if not len(wrong):
        return
    # Most likely a column that tells the rows apart was not recognised.
    if not columns.is_long and 4 * len(wrong) > len(slot) > 2:
        raise unknown_layout(sheet, "its times repeat, and no column of nodes is recognised")
    unused = some_of(repr(sheet.header[at]) for at in columns.unused if columns.is_long)
    for cell in wrong[: 1 if unused else PROBLEMS_PER_FILE].tolist():
        other = int(np.flatnonzero((slot == slot[cell]) & given)[-1])
        message = (
            f"has another price for {cells.times.describe(cell)} in row "
            f"{sheet.origin.row(cells.rows.in_sheet(other))}"
        ) + (f"; these columns are not recognised: {unused}" if unused else "")
        node = cells.nodes.names[cells.node[cell]]
        problems.append(sheet.origin.problem(message, cells.rows.in_sheet(cell), id=node))
    raise_if_any(problems)
