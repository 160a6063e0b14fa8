"""The one reader of tables: delimited text, Parquet and workbooks, as people save them."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.errors import InputError, some_of
from gridtoll.support.arrays import Column, TableLike, allocate
from gridtoll.tables.accounting import NAMES_SHOWN, accounting, on_trial, tell
from gridtoll.tables.asides import refuse_other_table, without_footnotes, without_side_notes
from gridtoll.tables.delimited import read_delimited, refuse_unnamed_cells
from gridtoll.tables.files import File
from gridtoll.tables.format_version import FORMAT_KEY, require_known_format
from gridtoll.tables.headers import TITLE_ROWS, HeaderTest, find_header, tidy
from gridtoll.tables.names import as_id, column_letters
from gridtoll.tables.sheet import Origin, Sheet, as_sheet
from gridtoll.tables.vocabulary import is_for_people, meaning_of
from gridtoll.tables.wide import WideHeader, continues, joined, wide_data
from gridtoll.tables.workbook import Cells, workbook_rows

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xlsm", ".xls", ".ods")


def read_sheet(table: TableLike, name: str, is_header: HeaderTest | None = None) -> Sheet:
    """A table in memory, or the one at a path. `name` stands for the former in messages.

    Without `is_header` it is an hourly table.
    """
    is_header = is_header or WideHeader(name)
    if isinstance(table, Sheet):
        return table
    if isinstance(table, str | os.PathLike):
        file = File.read(Path(table).expanduser())
        with accounting(file.name):
            return only_the_table(read_table(file, is_header, name), is_header)
    with accounting(name):
        return _data_of(as_sheet(table, name), is_header)


def only_the_table(sheet: Sheet, is_header: HeaderTest) -> Sheet:
    """Names the notes beside a table. Refuses other cells under no header, and a second table."""
    refuse_other_table(sheet, is_header)
    return refuse_unnamed_cells(without_side_notes(without_footnotes(sheet)))


def read_table(file: File, is_header: HeaderTest, name: str = "") -> Sheet:
    """The file's table. Of a workbook's sheets, the one with the best header or with this `name`,
    and those that continue an hourly one. A warning names the others."""
    if file.is_parquet:
        return _data_of(_read_parquet(file), is_header)
    if file.is_archive:
        members = file.members()
        tables = [
            member for member in members if not is_for_people(Path(member.name).stem)
        ] or members
        if len(tables) != 1 or tables[0].is_archive:
            raise file.error(f"should hold one table, but holds {len(tables)} files")
        return read_table(tables[0], is_header, name)
    if not file.is_workbook:
        return _data_of(read_delimited(file, is_header), is_header)
    sheets = workbook_rows(file)
    if not sheets:
        raise file.error("has no sheet with anything in it")
    return _table_of_workbook(file, sheets, is_header, name)


def _data_of(sheet: Sheet, is_header: HeaderTest) -> Sheet:
    return wide_data(sheet, is_header) if isinstance(is_header, WideHeader) else sheet


def _table_of_workbook(
    file: File, sheets: dict[str, Cells], is_header: HeaderTest, name: str
) -> Sheet:
    def read(title: str) -> Sheet:
        return read_cells(f"{file.name}, sheet {title}", sheets[title], is_header)

    def merit(title: str) -> tuple[bool, bool, bool, bool, int]:
        score = find_header(_texts(sheets[title]), is_header)[1]
        is_named = bool(name) and meaning_of(title).words == meaning_of(name).words
        return score > 0, not sheets[title].is_hidden, is_named, not is_for_people(title), score

    merits = {title: merit(title) for title in sheets}
    used = [max(merits, key=lambda title: merits[title])]
    peers = [title for title in sheets if merits[title] == merits[used[0]]]
    if len(peers) > 1 and isinstance(is_header, WideHeader):
        with on_trial():
            used = peers if _are_parts(read, peers) else used
    others = [repr(title) for title in sheets if title not in used and not is_for_people(title)]
    # The other sheets of a case's own workbook are accounted for when the case is read.
    if others and not (merits[used[0]][2] and "buses" in sheets):
        told = f"only sheet {some_of(map(repr, used), 3)} is used, not "
        tell(file.name, told + some_of(others, NAMES_SHOWN))
    return read(used[0]) if len(used) == 1 else joined([*map(read, used)], file.name)


def _are_parts(read: Callable[[str], Sheet], titles: list[str]) -> bool:
    try:
        return continues([*map(read, titles)])
    except InputError:
        return False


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
    return replace(as_sheet(table, file.name), told=frozenset())


def require_parquet_format(file: File, schema: pa.Schema) -> None:
    require_known_format(
        file, (schema.metadata or {}).get(FORMAT_KEY.encode(), b"1").decode(errors="replace")
    )


def read_cells(source: str, rows: Sequence[Sequence[Any]], is_header: HeaderTest) -> Sheet:
    """A table from a sheet's cells."""
    top = _texts(rows)
    at, _ = find_header(top, is_header)
    body = rows[at + 1 :]
    if isinstance(rows, Cells) and rows.merged:
        body = _unmerged(source, rows, at + 1)
    columns = [_cells_to_column([row[index] for row in body]) for index in range(len(top[at]))]
    origin = Origin(source, np.arange(at + 2, at + 2 + len(body)))
    return _data_of(tidy(Sheet(origin, top[at], columns), top[:at]), is_header)


def _unmerged(source: str, rows: Cells, first: int) -> list[list[Any]]:
    """The rows from `first`, with a merged cell's value in each of its rows. A number may be meant
    for them all together, so it is named."""
    filled, down, across = [list(row) for row in rows], [], []
    for (top, left), (bottom, right) in rows.merged:
        if not first <= top < len(rows) or left >= len(rows[top]):
            continue
        value = rows[top][left]
        for row in filled[top + 1 : bottom + 1]:
            row[left] = value
        if type(value) in (int, float) or re.fullmatch(r"-?[\d.,]+%?", str(value)):
            place = f"{column_letters(left)}{top + 1}:{column_letters(right)}{bottom + 1}"
            down += [place] * (bottom > top)
            across += [place] * (right > left)
    if down:
        tell(source, f"a merged number counts in full in each of its rows: {some_of(down, 3)}")
    if across:
        tell(source, f"a merged number counts only in its first column: {some_of(across, 3)}")
    return filled[first:]


def _texts(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [[_cell_text(cell) for cell in row] for row in rows[:TITLE_ROWS]]


def _cell_text(cell: Any) -> str:
    return cell.isoformat() if isinstance(cell, date | time) else as_id(cell)


def _cells_to_column(cells: list[Any]) -> Column:
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    return pa.array([_cell_text(cell) for cell in cells], pa.string())
