"""CSV and its kin."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from gridtoll.errors import raise_if_any
from gridtoll.support.arrays import Column, Integers, require_memory
from gridtoll.tables.files import File
from gridtoll.tables.headers import TITLE_ROWS, HeaderTest, find_header, tidy
from gridtoll.tables.sheet import Origin, Sheet

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
# The first rows are looked at in this much text, or in a few rows if those are longer.
_TOP_BYTES = 1 << 14
# Measured, on the way from a long table of prices to its matrix.
_BYTES_PER_BYTE = 5


def read_delimited(file: File, is_header: HeaderTest) -> Sheet:
    """Every cell is text, or null if it is empty."""
    require_memory(_BYTES_PER_BYTE * len(file.data), f"reading {file.name}", "split it")
    data, encoding = file.utf8()
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data[-1:] in (b"\x1a", b"\0"):
        data = data.rstrip(b"\x1a\0")
    if not data or data.isspace():
        raise file.error("is empty")
    top = _top(data)
    layouts = []
    for delimiter in _DELIMITERS:
        if delimiter == "," or delimiter in top:
            rows = list(islice(_rows(file, top, delimiter, strict=False), TITLE_ROWS))
            at, score = find_header([cells for _, cells in rows], is_header)
            layouts.append(((score, len(rows[at][1])), delimiter, rows, at))
    _, delimiter, rows, at = max(layouts, key=lambda layout: layout[0])

    header_line, header = rows[at]
    body = data[_after_line(data, header_line) :]
    width = len(rows[at + 1][1]) if at + 1 < len(rows) else 0
    columns, lines = _quick(body, delimiter, width) or _careful(file, body, delimiter, header_line)
    columns += [pa.nulls(len(lines), pa.string())] * (len(header) - len(columns))
    notes = [
        note for note in (encoding, None if delimiter == "," else _DELIMITERS[delimiter]) if note
    ]
    sheet = Sheet(Origin(file.name, lines + header_line), header, columns, delimiter, notes=notes)
    return tidy(sheet, [cells for _, cells in rows[:at]])


def _top(data: bytes) -> str:
    end = max(_after_line(data, 12), min(_after_line(data, TITLE_ROWS), _TOP_BYTES))
    return data[:end].decode(errors="ignore")


def _after_line(data: bytes, lines: int) -> int:
    position = 0
    for _ in range(lines):
        position = data.find(b"\n", position) + 1
        if position == 0:
            return len(data)
    return position


def _rows(
    file: File, text: str, delimiter: str, *, strict: bool, above: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of the line that it ends on."""
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 0
    try:
        for cells in reader:
            line = reader.line_num
            yield line, cells
    except csv.Error as error:
        if not strict:
            yield line + 1, []
        else:
            raise file.error(
                f"a quotation mark here is not closed properly ({error})", above + line + 1
            ) from None


def _quick(body: bytes, delimiter: str, width: int) -> tuple[list[Column], Integers] | None:
    """By Arrow, if every line is a row of one width."""
    has_quotes = b'"' in body
    if width == 0 or (has_quotes and (b' "' in body or body.count(b'"') % 2)):
        return None
    names = [str(at) for at in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body),
            arrow_csv.ReadOptions(
                column_names=names, use_threads=False, block_size=min(len(body) + 1, (1 << 31) - 1)
            ),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes and table.num_rows != body.count(b"\n") + (not body.endswith(b"\n")):
        return None
    # Combining copies even a single chunk.
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for column in table.columns
    ]
    return columns, np.arange(1, table.num_rows + 1)


def _careful(file: File, body: bytes, delimiter: str, above: int) -> tuple[list[Column], Integers]:
    """Row by row. Short rows are filled with empty cells."""
    text = re.sub(f'"[ ]+(?=[{re.escape(delimiter)}\n]|$)', '"', body.decode())
    rows = list(_rows(file, text, delimiter, strict=True, above=above))
    width = max((len(cells) for _, cells in rows), default=0)
    columns = [
        pa.array([cells[at] if at < len(cells) else None for _, cells in rows], pa.string())
        for at in range(width)
    ]
    return columns, np.array([line for line, _ in rows], dtype=np.int64)


def refuse_unnamed_cells(sheet: Sheet) -> Sheet:
    """A cell under no header is what a stray delimiter, such as a decimal comma, leaves."""
    cause = "; is there a decimal comma or another delimiter inside a cell?"
    cells = {
        row: sheet.columns[at][row].as_py()
        for at, name in enumerate(sheet.header)
        if at and not name
        for row in np.flatnonzero(
            sheet.columns[at].is_valid().to_numpy(zero_copy_only=False)
        ).tolist()
    }
    raise_if_any(
        [
            sheet.origin.problem(
                f"has more cells than the header, such as {cell!r}" + cause * bool(sheet.delimiter),
                row,
            )
            for row, cell in sorted(cells.items())
        ]
    )
    return sheet
