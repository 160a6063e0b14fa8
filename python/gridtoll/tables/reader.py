"""The one reader of tables: delimited text, Parquet and workbooks, as people save them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.support.arrays import Column, TableLike, allocate
from gridtoll.tables.delimited import read_delimited, refuse_unnamed_cells
from gridtoll.tables.files import File
from gridtoll.tables.format_version import FORMAT_KEY, require_known_format
from gridtoll.tables.headers import TITLE_ROWS, HeaderTest, find_header, tidy
from gridtoll.tables.names import as_id
from gridtoll.tables.schema import count_time_headers
from gridtoll.tables.sheet import Origin, Sheet, as_sheet
from gridtoll.tables.workbook import workbook_rows

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xls", ".ods")


def read_sheet(table: TableLike, name: str, is_header: HeaderTest = count_time_headers) -> Sheet:
    """A table in memory, or the one at a path. `name` stands for the former in messages."""
    if isinstance(table, str | os.PathLike):
        return refuse_unnamed_cells(read_table(File.read(Path(table).expanduser()), is_header))
    return as_sheet(table, name)


def read_table(file: File, is_header: HeaderTest) -> Sheet:
    """The file's table. Of a workbook's sheets, the first that has the header."""
    if file.is_parquet:
        return _read_parquet(file)
    if file.is_archive:
        members = file.members()
        if len(members) != 1 or members[0].is_archive:
            raise file.error(f"should hold one table, but holds {len(members)} files")
        return read_table(members[0], is_header)
    if not file.is_workbook:
        return read_delimited(file, is_header)
    sheets = workbook_rows(file)
    if not sheets:
        raise file.error("has no sheet with anything in it")
    name = next(
        (name for name, rows in sheets.items() if find_header(_texts(rows), is_header)[1]),
        next(iter(sheets)),
    )
    return read_cells(f"{file.name}, sheet {name}", sheets[name], is_header)


def _read_parquet(file: File) -> Sheet:
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(pa.BufferReader(file.data))
        # A small file can hold more cells than memory does.
        allocate(parquet.metadata.num_rows, parquet.metadata.num_columns, file.name, "split it")
        table = parquet.read()
    except MemoryError:
        raise file.error("cannot be read: out of memory; split it") from None
    except (pa.ArrowException, OSError) as error:
        raise file.error(f"is a damaged Parquet file: {error}") from None
    require_parquet_format(file, table.schema)
    return as_sheet(table, file.name)


def require_parquet_format(file: File, schema: pa.Schema) -> None:
    require_known_format(
        file, (schema.metadata or {}).get(FORMAT_KEY.encode(), b"1").decode(errors="replace")
    )


def read_cells(source: str, rows: Sequence[Sequence[Any]], is_header: HeaderTest) -> Sheet:
    """A table from a sheet's cells."""
    top = _texts(rows)
    at, _ = find_header(top, is_header)
    body = rows[at + 1 :]
    columns = [_cells_to_column([row[index] for row in body]) for index in range(len(top[at]))]
    origin = Origin(source, np.arange(at + 2, at + 2 + len(body)))
    return tidy(Sheet(origin, top[at], columns), top[:at])


def _texts(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [[_cell_text(cell) for cell in row] for row in rows[:TITLE_ROWS]]


def _cell_text(cell: Any) -> str:
    return cell.isoformat() if isinstance(cell, date | time) else as_id(cell)


def _cells_to_column(cells: list[Any]) -> Column:
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    return pa.array([_cell_text(cell) for cell in cells], pa.string())
