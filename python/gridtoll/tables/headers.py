"""Finding the table in a page of cells: its header, and the rows and columns that count."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.support.arrays import Column, Flags, text_bytes
from gridtoll.tables.names import column_letters
from gridtoll.tables.sheet import Sheet

# How many of a row's cells the caller knows as column names; 0 for a row that is no header.
HeaderTest = Callable[[list[str]], int]
# The header is looked for in this many rows.
TITLE_ROWS = 40
# The apostrophe that keeps a spreadsheet from taking a CSV's text for a formula.
_GUARD = r"^'('*[=+\-@\t\r])"
_NUMBER = re.compile(r"-?\d[\d.,]*")


def find_header(rows: Sequence[list[str]], is_header: HeaderTest) -> tuple[int, int]:
    """The first row with the best score, and that score; failing that, the first full row."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    # A title may name a column, but it is not as wide as the table.
    least = min(2, max(filled, default=0))
    scores = [
        is_header([cell.strip() for cell in row]) if count >= least else 0
        for row, count in zip(rows, filled, strict=True)
    ]
    if max(scores, default=0) > 0:
        return scores.index(max(scores)), max(scores)
    return next((at for at, count in enumerate(filled) if 2 * count > max(filled)), 0), 0


def tidy(sheet: Sheet, above: Sequence[list[str]]) -> Sheet:
    """Trims the cells, and drops empty rows, comment rows, repeated headers and empty columns.

    The sheet's header has to reach as far as a note beside the table may stand.
    """
    is_text_file = sheet.delimiter is not None
    header = _trim(pa.array(sheet.header, pa.string()), is_text_file).to_pylist()
    header += [None] * (len(sheet.columns) - len(header))
    columns = [
        _trim(column, is_text_file) if pa.types.is_string(column.type) else column
        for column in sheet.columns
    ]
    kept = [
        at for at, name in enumerate(header) if name or columns[at].null_count < len(columns[at])
    ]
    margins = {
        new: column_letters(at)
        for new, at in enumerate(kept)
        if at < len(sheet.header) and _is_margin(header[at], columns[at], kept, new)
    }
    header = [header[at] or "" for at in kept]
    columns = [columns[at] for at in kept]
    titles = [" ".join(cell.strip() for cell in row).strip() for row in above]
    sheet = replace(
        sheet,
        header=header,
        columns=columns,
        titles=[title for title in titles if title],
        margins=margins,
        rows_above=[at for at, row in enumerate(above, start=1) if _is_data(row, len(header))],
    )
    if sheet.titles:
        sheet.notes.append(f"header in row {len(above) + 1}")
    if not columns or not (dropped := _not_data(header, columns)).any():
        return sheet
    sheet.notes.append(f"{dropped.sum()} rows without data skipped")
    return sheet.select(~dropped)


def _is_margin(name: str | None, column: Column, kept: list[int], at: int) -> bool:
    """`kept` are the places of the columns that are not blank, and this is the one `at`."""
    if name:
        return at > 0 and kept[at] > kept[at - 1] + 1 and column.null_count == len(column) > 0
    # A first column without a header is an index, unless a gap parts it from the table.
    return at > 0 or kept[1:2] != [kept[0] + 1]


def _is_data(row: list[str], width: int) -> bool:
    """A title has few cells, or no number."""
    cells = [cell.strip() for cell in row if cell.strip()]
    return len(cells) >= max(2, min(width, 3)) and any(map(_NUMBER.fullmatch, cells))


def _trim(column: Column, is_guarded: bool) -> Column:
    if _is_plain(column):
        return column
    column = pc.utf8_trim(pc.utf8_trim_whitespace(column), "\ufeff\u200b")
    if is_guarded and pc.any(pc.starts_with(column, "'")).as_py():
        column = pc.replace_substring_regex(column, _GUARD, r"\1")
    if _has_loose_accents(column):
        cells = [cell and normalize("NFC", cell) for cell in column.to_pylist()]
        column = pa.array(cells, pa.string())
    if pc.min(pc.binary_length(column)).as_py() == 0:
        column = pc.if_else(pc.equal(column, pa.scalar("")), pa.scalar(None, pa.string()), column)
    return column


def _has_loose_accents(column: Column) -> bool:
    """macOS can write an accent as a character of its own, which starts with this byte."""
    return 0xCC in text_bytes(column)[0]


def _is_plain(column: Column) -> bool:
    """Whether every cell is null, or ASCII with a digit, sign or letter at each end."""
    letters, bounds = text_bytes(column)
    filled = bounds[1:] > bounds[:-1]
    if not len(letters) or letters.max() >= 0x80:
        return False
    if np.count_nonzero(filled) + column.null_count != len(column):
        return False
    if letters.min() > ord("'"):
        return True
    ends = letters[bounds[:-1][filled]], letters[bounds[1:][filled] - 1]
    return all(end.min() > ord("'") for end in ends)


def _not_data(header: list[str], columns: list[Column]) -> Flags:
    def flags(mask: Column) -> Flags:
        return np.asarray(pc.fill_null(mask, False).to_numpy(zero_copy_only=False), dtype=bool)

    blank = flags(columns[0].is_null())
    again = np.zeros(len(blank), dtype=bool)
    if pa.types.is_string(columns[0].type) and len(columns) > 1:
        # A column of dates or numbers has none of the bytes that are looked for.
        letters = text_bytes(columns[0])[0]
        if letters.min(initial=0xFF) <= ord("#"):
            blank = blank | flags(pc.starts_with(columns[0], "#"))
        if letters.max(initial=0) >= max(header[0].encode(), default=0):
            again = flags(pc.equal(columns[0], pa.scalar(header[0])))
    for name, column in zip(header[1:], columns[1:], strict=True):
        if blank.any():
            blank = blank & flags(column.is_null())
        if again.any():
            again = again & (
                pa.types.is_string(column.type) and flags(pc.equal(column, pa.scalar(name)))
            )
    return blank | again
