"""One file's prices, as a matrix for each component."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError, raise_if_any, some_of
from gridtoll.io.prices.clock_changes import Rows
from gridtoll.io.prices.columns import Columns, UnknownLayout, unknown_layout
from gridtoll.io.prices.context import Context
from gridtoll.io.prices.labels import PROBLEMS_PER_FILE
from gridtoll.io.prices.layouts import Cells, read_cells
from gridtoll.io.prices.markets import GENERIC, market_of
from gridtoll.io.prices.rows import rows_of_prices, run_in_rows, without_asides
from gridtoll.io.prices.runs import run_named
from gridtoll.io.prices.stamps import Timing
from gridtoll.io.prices.stated import Stated
from gridtoll.io.prices.titles import published
from gridtoll.io.prices.units import stated_currency
from gridtoll.support.arrays import Flags, Floats, Integers
from gridtoll.tables.asides import without_side_notes
from gridtoll.tables.sheet import Sheet

_TOTALS = frozenset({"total", "totals", "totales", "subtotal", "promedio", "average"})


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
    node_types: list[str] | None
    parts: dict[str, Floats]
    # Where a later row gave another price, in a market whose files have such rows.
    repriced: Flags | None
    is_wide: bool
    # False if it has one series of prices, and does not say whose.
    names_nodes: bool
    published: int
    # Day-ahead or real-time, if the file says.
    run: str | None
    currency: str | None
    notes: list[str]
    doubts: list[str]
    unused: list[str]


def read_price_file(sheet: Sheet, stated: Stated) -> PriceFile:
    sheet = without_side_notes(sheet)
    columns = Columns.of(sheet, stated)
    try:
        return _without_totals(_read_with_asides(sheet, columns, stated))
    except UnknownLayout:
        raise
    except InputError as error:
        if not (columns.is_long and columns.unused):
            raise
        # A column that is not recognised may be the cause.
        first, *rest = error.problems
        names = some_of(repr(sheet.header[at]) for at in columns.unused)
        message = f"{first.message}; these columns are not recognised: {names}"
        raise InputError([replace(first, message=message), *rest]) from None


def _read_with_asides(sheet: Sheet, columns: Columns, stated: Stated) -> PriceFile:
    try:
        file = _read(sheet, columns, stated)
    except InputError:
        # Looking for totals and footers takes time, and a file with any cannot be read as it is.
        rest, skipped = without_asides(sheet, columns, stated)
        if not skipped:
            raise
        file = _read(rest, columns, stated)
        file.doubts.extend(skipped)
    return file


def _without_totals(file: PriceFile) -> PriceFile:
    kept = [at for at, name in enumerate(file.nodes) if name.lower() not in _TOTALS]
    if len(kept) in (0, len(file.nodes)):
        return file
    totals = some_of(repr(name) for name in file.nodes if name.lower() in _TOTALS)
    return replace(
        file,
        nodes=[file.nodes[at] for at in kept],
        node_ids=file.node_ids and [file.node_ids[at] for at in kept],
        node_types=file.node_types and [file.node_types[at] for at in kept],
        parts={name: values[:, kept] for name, values in file.parts.items()},
        repriced=None if file.repriced is None else file.repriced[:, kept],
        doubts=[*file.doubts, f"skipped as no node: {totals}"],
    )


def _read(sheet: Sheet, columns: Columns, stated: Stated) -> PriceFile:
    market = market_of(set(columns.names), sheet.titles)
    sheet = rows_of_prices(sheet, columns, market)
    run = run_in_rows(sheet, columns)
    context = Context(sheet, columns, market, stated)
    if sheet.rows_above:
        context.doubts.append(f"rows above the header are not used: {some_of(sheet.rows_above, 3)}")
    cells = _without_skipped_hour(context, read_cells(context))
    placed, timing = cells.times.placed, cells.times.timing
    periods = pc.dictionary_encode(pa.array(2 * placed.ticks + placed.again))
    keys, rank = np.unique(periods.dictionary.to_numpy(), return_inverse=True)
    period = rank[periods.indices.to_numpy()]
    lengths = _lengths(sheet, cells, period, len(keys))
    parts, repriced = _place(
        context, cells, period * len(cells.nodes.names) + cells.node, len(keys)
    )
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
        cells.nodes.types,
        parts,
        repriced,
        is_wide,
        "node" in columns.at or (is_wide and len(cells.priced) < len(cells.nodes.names)),
        published(sheet),
        run or run_named(sheet, [sheet.header[at] for at in cells.priced]) or timing.run,
        currency or market.currency,
        list(dict.fromkeys(sheet.notes)),
        context.doubts,
        [] if is_wide else [sheet.header[at] for at in columns.unused],
    )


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


def _place(
    context: Context, cells: Cells, slot: Integers, periods: int
) -> tuple[dict[str, Floats], Flags | None]:
    """Each component's matrix of periods by nodes, and where a later row replaced a price."""
    has_repeats = np.bincount(slot).max() > 1
    may_repeat = has_repeats and context.market.repeats_periods
    parts, repriced = {}, np.zeros(periods * len(cells.nodes.names), dtype=bool)
    for name, values in cells.values.items():
        matrix = np.full(periods * len(cells.nodes.names), np.nan)
        if has_repeats:
            given = ~np.isnan(values)
            matrix[slot[given]] = values[given]
            differs = matrix[slot] != values
            repriced[slot[given & differs]] = True
            if not may_repeat:
                _refuse_other_prices(context, cells, slot, given, differs)
        else:
            matrix[slot] = values
        parts[name] = matrix.reshape(periods, -1)
    return parts, repriced.reshape(periods, -1) if may_repeat else None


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
    for cell in wrong[: 1 if columns.is_long and columns.unused else PROBLEMS_PER_FILE].tolist():
        other = int(np.flatnonzero((slot == slot[cell]) & given)[-1])
        message = (
            f"has another price for {cells.times.describe(cell)} in row "
            f"{sheet.origin.row(cells.rows.in_sheet(other))}"
        )
        node = cells.nodes.names[cells.node[cell]]
        problems.append(sheet.origin.problem(message, cells.rows.in_sheet(cell), id=node))
    raise_if_any(problems)
