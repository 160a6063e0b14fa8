"""What people put in and around a table that is not its data: units, totals, footers and notes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError, some_of
from gridtoll.support.arrays import Column, Flags
from gridtoll.support.omissions import Cost
from gridtoll.tables.accounting import tell
from gridtoll.tables.headers import HeaderTest
from gridtoll.tables.names import as_id
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.sheet import Sheet
from gridtoll.tables.vocabulary import meaning_of, unit_in

# These two patterns are also run by Arrow.
_TOTAL = (
    r"(?i)^((sub-?\s?|grand?\s|system\s)?total(es|s)?|sum(a|as)?|promedio|average|mean|"
    r"m[aá]x(imo|imum)?|m[ií]n(imo|imum)?)([\s:.(].*)?$"
)
_NOTE = (
    r"(?i)^(\*+\s|\(\*+\)|\(?\d[/)]\s|©|(elabora\S+|prepared|generated|generado)\s|"
    r"(fuentes?|sources?|not[ae]s?|obs\w*|actualizado|updated)\s?\d?\s*(:|\.\s))"
)
_UNIT_LABEL = re.compile(r"(?i)[(\[]?([-\u2013\u2014]*|units?|unidad(es)?|id|texto?)[)\]]?")
# A total may be one of rounded figures.
_ROUNDING = 0.01
# Footers are looked for in this many last rows, and other tables after this many gaps.
_ROWS_LOOKED_AT = 30


def is_total(label: str) -> bool:
    return re.match(_TOTAL, label) is not None


def are_totals(labels: Column) -> Flags:
    return np.asarray(pc.match_substring_regex(labels, _TOTAL).to_numpy(zero_copy_only=False))


def skip_units(sheet: Sheet) -> dict[int, str]:
    """Takes a row of units under the header out of the sheet, and gives them by column."""
    if len(sheet) == 0:
        return {}
    firsts = (column[0].as_py() for column in sheet.columns[:50])
    if any(re.match(r"-?[\d.]", str(cell)) for cell in firsts):
        return {}
    cells = sheet.row_text(0)
    units = {at: cell.strip("()[] ") for at, cell in enumerate(cells) if cell and unit_in(cell)}
    others = [cell for at, cell in enumerate(cells) if at not in units]
    are_labels = all(_UNIT_LABEL.fullmatch(cell) for cell in others)
    over_numbers = [at for at in units if _has_number(sheet.columns[at][1:20])]
    if not units:
        is_units = are_labels and any(cells[1:])
    else:
        # A row of data may have a bus named KV or A, but not over another column's numbers.
        is_plain = are_labels or any(len(cells[at]) > 1 for at in over_numbers)
        is_units = is_plain and over_numbers not in ([], [0])
    if not is_units or any(re.search(r"\d", cell) for cell in others):
        return {}
    _skip(sheet, [0], "units")
    return {at: units[at] for at in over_numbers}


def _has_number(column: Column) -> bool:
    return any(re.fullmatch(r"[-+$\s]*[\d.,]+\S*", str(cell)) for cell in column.to_pylist())


def skip_asides(sheet: Sheet, required: Sequence[int], *, are_times: bool = False) -> None:
    """Takes totals and footers out of the sheet. A row of data fills the `required` columns."""
    if len(sheet) < 2 or not sheet.columns:
        return
    labelled = [at for at in {0, 1, *required[:1]} if at < len(sheet.columns)]
    rows = set(range(max(len(sheet) - _ROWS_LOOKED_AT, 0), len(sheet)))
    rows = {row for row in rows if not all(sheet.columns[at][row].is_valid for at in required)}
    for at in labelled:
        if pa.types.is_string(sheet.columns[at].type):
            found = pc.match_substring_regex(sheet.columns[at], f"{_TOTAL}|{_NOTE}")
            rows.update(pc.indices_nonzero(found)[:1000].to_pylist())
    if are_times and required and pa.types.is_string(sheet.columns[required[0]].type):
        last = sheet.columns[required[0]][-_ROWS_LOOKED_AT:].to_pylist()
        first = len(sheet) - len(last)
        rows.update(first + at for at, cell in enumerate(last) if cell and cell[0].isalpha())
    # A generator named Total has a bus, which is no sum.
    adds_up = all if len(required) > 1 else any
    totals: list[int] = []
    notes: list[int] = []
    for row in sorted(rows):
        cells = sheet.row_text(row)
        filled = [cell for cell in cells if cell]
        lacks = not all(cells[at] for at in required)
        if not filled:
            continue
        label = next((cells[at] for at in required if are_times and is_total(cells[at])), filled[0])
        if is_total(label) and (lacks or are_times or adds_up(_sums(sheet, row, totals))):
            totals.append(row)
        elif (re.match(_NOTE, filled[0]) and (lacks or are_times or len(filled) == 1)) or (
            len(filled) == 1 and (lacks or are_times) and _is_prose(filled[0])
        ):
            notes.append(row)
        elif row == len(sheet) - 1 > 1 and not any(cells[at] for at in required):
            totals += [row] * any(_sums(sheet, row, totals))
    _skip(sheet, sorted(totals + notes), "totals" if not notes else "notes or totals")


def _is_prose(cell: str) -> bool:
    return len(re.findall(r"[^\W\d]{2,}", cell)) > 1 and " " in cell


def _sums(sheet: Sheet, row: int, totals: list[int]) -> list[bool]:
    """By number of the row, whether it is the sum of the others or of those since the last total.
    A row with words beside its label has no sums."""
    cells = sheet.row_text(row)
    columns = [at for at, cell in enumerate(cells) if re.search(r"\d", cell) and not is_total(cell)]
    if not columns or len(columns) + 1 < sum(map(bool, cells)):
        return [False]
    found = []
    for values in read_numbers(replace(sheet, notes=[]), columns, []):
        others = np.nan_to_num(values, posinf=0, neginf=0)
        others[[*totals, row]] = 0
        sums = others.sum(), others[:row].sum(), others[max(totals, default=0) : row].sum()
        found.append(bool(values[row] and np.isclose(sums, values[row], _ROUNDING, 0).any()))
    return found


def _skip(sheet: Sheet, rows: list[int], what: str) -> None:
    if not rows:
        return
    named = [
        f"row {sheet.origin.row(row)} ({next(filter(None, sheet.row_text(row)))[:40]!r})"
        for row in rows
    ]
    told = f"skipped as {what}: {some_of(named, 5)}"
    tell(sheet.origin.source, told, Cost.UNKNOWN)
    sheet.notes.append(told)
    sheet.keep(~np.isin(np.arange(len(sheet)), rows))


def without_footnotes(sheet: Sheet) -> Sheet:
    """Leaves out last rows that say that they are notes, though commas split them into cells."""
    if not (sheet.columns and pa.types.is_string(sheet.columns[0].type)):
        return sheet
    last = sheet.columns[0][-_ROWS_LOOKED_AT:].to_pylist()
    first = len(sheet) - len(last)
    rows = [first + at for at, cell in enumerate(last) if re.match(_NOTE, cell or "")]
    rows = [row for row in rows if not _is_data(sheet, row)]
    if not rows or rows[0] == 0:
        return sheet
    sheet = replace(sheet)
    _skip(sheet, rows, "notes")
    unnamed = [at for at, name in enumerate(sheet.header) if not name]
    return sheet.without([at for at in unnamed if not _filled(sheet.columns[at]).any()])


def _is_data(sheet: Sheet, row: int) -> bool:
    """A note's pieces do not fill the columns that the rows above do, and only those."""
    filled = 0
    for name, column, cell in zip(sheet.header, sheet.columns, sheet.row_text(row), strict=True):
        if bool(cell) != bool(name) and (cell or column[:row].null_count == 0):
            return False
        filled += bool(cell)
    return filled > 2 and any(_has_number(column[row : row + 1]) for column in sheet.columns)


def without_side_notes(sheet: Sheet) -> Sheet:
    """Leaves out the cells under no header. In a text file, a number there may be the decimals of
    the one before it, and stays to be refused."""
    notes, named = [], []
    for at, letters in sheet.margins.items():
        rows = np.flatnonzero(_filled(sheet.columns[at]))[:100].tolist()
        cells = [as_id(sheet.columns[at][row].as_py()) for row in rows]
        if sheet.delimiter is None or not any(cell[:1].isdigit() for cell in cells):
            notes.append(at)
            named += [f"column {letters} ({sheet.header[at][:40]!r})"] * bool(sheet.header[at])
            named += [
                f"{letters}{sheet.origin.row(row)} ({cell[:40]!r})"
                for row, cell in zip(rows, cells, strict=True)
            ]
    if not notes or len(notes) == len(sheet.columns):
        return sheet
    if named:
        what = f"cells beside the table are not used: {some_of(named, 3)}"
        tell(sheet.origin.source, what, Cost.UNKNOWN)
    sheet = sheet.without(notes)
    return sheet.select(np.logical_or.reduce([_filled(column) for column in sheet.columns]))


def _filled(column: Column) -> Flags:
    return np.asarray(column.is_valid().to_numpy(zero_copy_only=False), dtype=bool)


def tell_of_surroundings(sheet: Sheet) -> None:
    """Names a table above the header, a title in another unit, and a row that someone meant to
    comment out."""
    for title in sheet.titles:
        units = set((meaning_of(title).unit or "").split("_"))
        if units & {"kw", "kwh", "gw", "gwh"} and units.isdisjoint(("mw", "mwh")):
            tell(
                sheet.origin.source, f"nothing is converted to MW, despite the title {title[:60]!r}"
            )
    if sheet.rows_above:
        rows = some_of(sheet.rows_above, 3)
        tell(sheet.origin.source, f"rows above the header are not used: {rows}")
    if sheet.delimiter and sheet.columns and pa.types.is_string(sheet.columns[0].type):
        marked = sheet.columns[0].filter(pc.starts_with(sheet.columns[0], "#"))
        if 0 < len(marked) < len(sheet):
            rows = some_of(map(repr, marked.to_pylist()), 3)
            tell(sheet.origin.source, f"rows that start with # are read as data: {rows}")


def refuse_other_table(sheet: Sheet, is_header: HeaderTest) -> None:
    """A header further down, after an empty row and perhaps a title."""
    if sheet.origin.rows is None or sheet.origin.parts is not None:
        return
    gaps = np.flatnonzero(np.diff(sheet.origin.rows) > 1)[:_ROWS_LOOKED_AT] + 1
    for row in sorted({row for gap in gaps.tolist() for row in (gap, gap + 1)}):
        cells = [cell for cell in sheet.row_text(row) if cell] if row + 1 < len(sheet) else []
        has_number = any(cell[0].isdigit() for cell in cells)
        if len(cells) > 1 and is_header(cells[:1] if has_number else cells):
            message = (
                f"starts another table ({some_of(cells, 4)}); give each table a sheet or a file of "
                "its own"
            )
            raise InputError(sheet.origin.problem(message, row))
