"""Tables as Parquet, CSV and workbooks, in which users' text stays text."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from gridtoll.errors import InputError
from gridtoll.support.arrays import Column
from gridtoll.tables.format_version import FORMAT_KEY, FORMAT_VERSION

_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
# What a spreadsheet takes for a formula, also after the apostrophes that would hide it.
_FORMULA = r"^('*[=+\-@\t\r])"
# Past this many columns a table is a matrix of floats, which no encoding shrinks cheaply.
_WIDE = 32


def write_parquet(path: Path, parts: Iterable[pa.Table]) -> None:
    import pyarrow.parquet as pq

    first, rest = peek(parts)
    narrow = first.num_columns <= _WIDE
    schema = first.schema.with_metadata({FORMAT_KEY: str(FORMAT_VERSION)})
    with pq.ParquetWriter(path, schema, use_dictionary=narrow, write_statistics=narrow) as writer:
        for part in rest:
            writer.write_table(part)


def write_csv(path: Path, parts: Iterable[pa.Table]) -> None:
    """UTF-8, with the byte-order mark that Excel needs to see that, unless it is plain ASCII."""
    first, rest = peek(parts)
    names = _guard(pa.array(first.column_names, pa.string())).to_pylist()
    is_ascii = all(name.isascii() for name in names)
    with path.open("wb") as file:
        for index, part in enumerate(rest):
            columns = [_csv_column(column) for column in part.columns]
            is_ascii &= all(
                pc.all(pc.string_is_ascii(column)).as_py() is not False
                for column in columns
                if pa.types.is_string(column.type)
            )
            arrow_csv.write_csv(
                pa.table(columns, names=names),
                file,
                arrow_csv.WriteOptions(include_header=index == 0),
            )
    if not is_ascii:
        _prepend(path, codecs.BOM_UTF8)


def write_workbook(path: Path, sheets: Mapping[str, Iterable[pa.Table]]) -> None:
    import xlsxwriter

    options = {
        "constant_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "default_date_format": "yyyy-mm-dd hh:mm",
        "tmpdir": str(path.parent),
    }
    with xlsxwriter.Workbook(str(path), options) as book:
        book.set_custom_property(FORMAT_KEY, FORMAT_VERSION)
        for name, parts in sheets.items():
            _fill_sheet(book.add_worksheet(name), name, parts)


def _fill_sheet(sheet: Any, name: str, parts: Iterable[pa.Table]) -> None:
    first, rest = peek(parts)
    # Even with formulas off, `write` takes {=...} for an array formula.
    sheet.add_write_handler(
        str, lambda sheet, row, column, text, *_: sheet.write_string(row, column, text)
    )
    sheet.add_write_handler(
        float,
        lambda sheet, row, column, number, *_: (
            sheet.write_string(row, column, str(number)) if number - number else None
        ),
    )
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, 0, 18)
    sheet.write_row(0, 0, first.column_names)
    row = 1
    for part in rest:
        if row + part.num_rows > _SHEET_ROWS or part.num_columns > _SHEET_COLUMNS:
            raise InputError(
                f"{name} does not fit a sheet of {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} "
                "columns; write it as Parquet or CSV"
            )
        for batch in part.to_batches(max(1, 100_000 // max(part.num_columns, 1))):
            for cells in zip(
                *(_sheet_column(column).to_pylist() for column in batch.columns), strict=True
            ):
                sheet.write_row(row, 0, cells)
                row += 1


def peek(parts: Iterable[pa.Table]) -> tuple[pa.Table, Iterator[pa.Table]]:
    rest = iter(parts)
    first = next(rest)
    return first, chain([first], rest)


def _guard(column: Column) -> Column:
    return pc.replace_substring_regex(column, _FORMULA, r"'\1")


def _time_text(column: Column) -> Column:
    seconds = column.cast(pa.timestamp("s", column.type.tz), safe=False)
    return pc.strftime(seconds, "%Y-%m-%d %H:%M:%S" + ("%Ez" if column.type.tz else ""))


def _csv_column(column: Column) -> Column:
    if pa.types.is_timestamp(column.type):
        return _time_text(column)
    return _guard(column) if pa.types.is_string(column.type) else column


def _sheet_column(column: Column) -> Column:
    """A spreadsheet's dates have no zone, so those with one are text."""
    return _time_text(column) if pa.types.is_timestamp(column.type) and column.type.tz else column


def _prepend(path: Path, mark: bytes) -> None:
    import shutil

    marked = path.with_name(f"{path.name}.marked")
    with path.open("rb") as source, marked.open("wb") as target:
        target.write(mark)
        shutil.copyfileobj(source, target)
    marked.replace(path)
