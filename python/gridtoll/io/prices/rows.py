"""Which rows of a price file hold prices."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError
from gridtoll.io.prices.columns import Columns, count_known
from gridtoll.io.prices.headers import COMPONENTS
from gridtoll.io.prices.labels import PROBLEMS_PER_FILE, kind_of
from gridtoll.io.prices.records import Market
from gridtoll.io.prices.runs import run_in
from gridtoll.io.prices.stated import Stated
from gridtoll.io.prices.times import read_flags
from gridtoll.tables.accounting import on_trial
from gridtoll.tables.asides import refuse_other_table, skip_asides, skip_units
from gridtoll.tables.delimited import refuse_unnamed_cells
from gridtoll.tables.sheet import Sheet, as_text


def rows_of_prices(sheet: Sheet, columns: Columns, market: Market) -> Sheet:
    """Without a report's comments and trailer, and the rows that have since been corrected."""
    if columns.is_long and "row_mark" in columns.at:
        marks = pc.is_in(as_text(sheet.columns[columns.at["row_mark"]]), pa.array(["C", "H", "T"]))
        sheet = sheet.select(~marks.to_numpy(zero_copy_only=False))
    if columns.is_long and "is_current" in columns.at:
        sheet = sheet.select(read_flags(sheet, columns.at["is_current"], True))
    if len(sheet) == 0:
        raise InputError(sheet.origin.problem("has no prices"))
    # Cells without a header are harmless only where a market adds them to every row.
    unnamed = [column for name, column in zip(sheet.header, sheet.columns, strict=True) if not name]
    if not (market.has_unnamed_cells and all(column.null_count == 0 for column in unnamed)):
        refuse_unnamed_cells(sheet)
    return _with_whole_dates(sheet, columns)


def _with_whole_dates(sheet: Sheet, columns: Columns) -> Sheet:
    """Joins columns of year, month and day, unless another has the dates."""
    days = [at for at, role in columns.times.items() if role == "date"]
    if not (days and {"year", "month"} <= columns.at.keys()):
        return sheet
    if any(kind_of(sheet.columns[at]) == "stamp" for at in columns.times):
        return sheet
    parts = (sheet.columns[at] for at in (columns.at["year"], columns.at["month"], days[0]))
    joined = list(sheet.columns)
    joined[days[0]] = pc.binary_join_element_wise(*map(as_text, parts), "-")
    return replace(sheet, columns=joined)


def without_asides(sheet: Sheet, columns: Columns, stated: Stated) -> tuple[Sheet, list[str]]:
    """The table without its rows of units, totals and notes, and what to say of those."""
    refuse_other_table(sheet, partial(count_known, stated=stated))
    rest = replace(sheet, notes=[])
    labels = [*list(columns.times)[:1], *([columns.at["node"]] if columns.is_long else [])]
    priced = {columns.at.get(role) for role in (*COMPONENTS, "amount")}
    with on_trial():
        units = skip_units(rest)
        if not units and len(rest) > 1 and _is_bare_units(rest.row_text(0)):
            rest.notes.append(f"skipped as units: row {rest.origin.row(0)}")
            rest.keep(np.arange(len(rest)) > 0)
        if labels:
            skip_asides(rest, labels, are_times=bool(columns.times))
    header = [
        f"{name} ({units[at]})" if at in units and at in priced else name
        for at, name in enumerate(sheet.header)
    ]
    titles = sheet.titles + [unit for at, unit in units.items() if at not in priced]
    return replace(rest, header=header, titles=titles, notes=sheet.notes), rest.notes


def _is_bare_units(cells: list[str]) -> bool:
    """Whether a row has only signs, such as $ and -."""
    return not any(sign.isalnum() for cell in cells for sign in cell)


def run_in_rows(sheet: Sheet, columns: Columns) -> str | None:
    """The market run that a column names, which has to be one."""
    found = None
    others = [at for at in columns.unused if columns.is_long]
    for at in (*columns.labels, *others):
        if not pa.types.is_string(sheet.columns[at].type):
            continue
        words = pc.unique(sheet.columns[at].drop_null())
        if len(words) > PROBLEMS_PER_FILE:
            continue
        runs = {word: run_in(word) for word in words.to_pylist()}
        # Any column names the run if that is all that its cells do.
        if at != columns.at.get("run") and None in runs.values():
            continue
        for word, run in runs.items():
            if run and found and run != found:
                message = f"is {run}, but other rows are {found}; read the markets separately"
                row = pc.index(sheet.columns[at], word).as_py()
                raise InputError(sheet.origin.problem(message, row, sheet.header[at]))
            found = found or run
    return found
