"""Tables as Parquet, CSV and workbooks, in which users' text stays text."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from io import IOBase
from itertools import chain
from pathlib import Path
from traceback import walk_tb
from typing import Any
from zipfile import ZipFile

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from gridtoll.errors import InputError
from gridtoll.support.arrays import Column
from gridtoll.tables.format_version import FORMAT_KEY, FORMAT_VERSION
from gridtoll.tables.noted_zones import ZONES_KEY

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767
# What a spreadsheet takes for a formula, also after the apostrophes that would hide it.
_FORMULA = r"^('*[=+\-@\t\r])"
# Past this many columns a table is a matrix of floats, which no encoding shrinks cheaply.
_WIDE = 32


def with_format_version(schema: pa.Schema) -> pa.Schema:
    return schema.with_metadata({FORMAT_KEY: str(FORMAT_VERSION)})


def write_parquet(path: Path, parts: Iterable[pa.Table]) -> None:
    import pyarrow.parquet as pq

    first, rest = peek(parts)
    narrow = first.num_columns <= _WIDE
    schema = with_format_version(first.schema)
    with pq.ParquetWriter(path, schema, use_dictionary=narrow, write_statistics=narrow) as writer:
        for part in rest:
            writer.write_table(part)


def write_csv(path: Path, parts: Iterable[pa.Table]) -> None:
    """UTF-8, with the byte-order mark that Excel needs to see that, unless it is plain ASCII."""
    first, rest = peek(parts)
    names = _guard(pa.array(first.column_names, pa.string())).to_pylist()
    is_marked, is_ascii = not all(name.isascii() for name in names), True
    with path.open("wb") as file:
        # Adding it afterwards takes a copy of the file.
        file.write(codecs.BOM_UTF8 * is_marked)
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
    if not (is_ascii or is_marked):
        _prepend(path, codecs.BOM_UTF8)


def write_workbook(path: Path, sheets: Mapping[str, Iterable[pa.Table]]) -> None:
    """A file that cannot be written raises `OSError`, as in the other formats."""
    import xlsxwriter
    from xlsxwriter.exceptions import FileCreateError

    options = {
        "use_zip64": True,
        "constant_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "default_date_format": "yyyy-mm-dd hh:mm",
        "tmpdir": str(path.parent),
    }
    book = xlsxwriter.Workbook(str(path), options)
    book.set_custom_property(FORMAT_KEY, FORMAT_VERSION)
    zones = ""
    try:
        for name, parts in sheets.items():
            first, rest = peek(parts)
            zones = with_zones_of(first, zones)
            _fill_sheet(book.add_worksheet(name), name, rest)
        if zones:
            book.set_custom_property(ZONES_KEY, zones)
        book.close()
    except FileCreateError as error:
        _close_archives(error.args[0])
        raise error.args[0] from None
    finally:
        for sheet in book.worksheets():
            with suppress(OSError):
                sheet.row_data_fh.close()


def _close_archives(error: OSError) -> None:
    """XlsxWriter leaves its files open when it fails, and they would complain when collected."""
    for frame, _ in walk_tb(error.__traceback__):
        for value in frame.f_locals.values():
            for file in (value, getattr(value, "fh", None)):
                if isinstance(file, ZipFile | IOBase):
                    with suppress(OSError, ValueError):
                        file.close()


class _Exact(float):
    """XlsxWriter prints 16 digits, and a float can need 17."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).upper()


def _write_number(sheet: Any, row: int, column: int, number: float, *_: Any) -> Any:
    if number - number:
        return sheet.write_string(row, column, str(number))
    return sheet.write_number(row, column, _Exact(number))


def _write_text(sheet: Any, row: int, column: int, text: str, *_: Any) -> Any:
    """Even with formulas off, `write` takes {=...} for an array formula."""
    if len(text) > _CELL_CHARACTERS:
        raise InputError(
            f"{sheet.name}, row {row + 1}: a text does not fit a cell of {_CELL_CHARACTERS:,} "
            "characters; write it as Parquet or CSV"
        )
    return sheet.write_string(row, column, text)


def _fill_sheet(sheet: Any, name: str, parts: Iterable[pa.Table]) -> None:
    first, rest = peek(parts)
    sheet.add_write_handler(str, _write_text)
    sheet.add_write_handler(float, _write_number)
    sheet.freeze_panes(1, 0)
    sheet.set_column(0, 0, 18)
    sheet.write_row(0, 0, first.column_names)
    row = 1
    for part in rest:
        require_sheet_fit(name, row - 1 + part.num_rows, part.num_columns)
        for batch in part.to_batches(max(1, 100_000 // max(part.num_columns, 1))):
            for cells in zip(
                *(_sheet_column(column).to_pylist() for column in batch.columns), strict=True
            ):
                sheet.write_row(row, 0, cells)
                row += 1


def require_sheet_fit(name: str, rows: int, columns: int) -> None:
    """`rows` leaves out the header."""
    if rows >= _SHEET_ROWS or columns > _SHEET_COLUMNS:
        raise InputError(
            f"{name} does not fit a sheet of {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} "
            "columns; write it as Parquet or CSV"
        )


def with_zones_of(table: pa.Table, zones: str) -> str:
    """Time zones separated by spaces, with the table's added."""
    own = (getattr(field.type, "tz", None) for field in table.schema)
    return " ".join(dict.fromkeys([*zones.split(), *filter(None, own)]))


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
