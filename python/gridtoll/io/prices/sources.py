"""The tables in files, folders, archives and workbooks that may hold prices."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError, Problem
from gridtoll.io.prices.columns import TIME_ROLES, count_known
from gridtoll.io.prices.headers import roles_of
from gridtoll.io.prices.labels import kind_of
from gridtoll.io.prices.stated import Stated
from gridtoll.io.prices.web_service import read_json
from gridtoll.support.arrays import TableLike
from gridtoll.tables.dates import orders_shown
from gridtoll.tables.files import File, is_litter
from gridtoll.tables.format_version import MANIFEST
from gridtoll.tables.noted_zones import noted_zones
from gridtoll.tables.reader import TABLE_SUFFIXES, read_cells, read_table
from gridtoll.tables.sheet import Sheet, as_sheet
from gridtoll.tables.vocabulary import is_remark
from gridtoll.tables.workbook import workbook_rows

_SUFFIXES = (*TABLE_SUFFIXES, ".json", ".zip")
_NO_DATA = (".md", ".pdf", ".doc", ".docx", ".png", ".jpg", ".py", ".ipynb", ".log", ".ini", ".db")
_ABOUT = re.compile(r"read_?me|l[eé]e?a?me|licen[sc]e|disclaimer|about", re.IGNORECASE)
_ZIPS_IN_ZIPS = 2


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    # Whether the user named just this one, so that it has to hold prices.
    is_named: bool
    stated: Stated

    @property
    def is_for_people(self) -> bool:
        """Whether it is named as notes are, so that nobody expects prices in it."""
        name = name_of(self.sheet.origin.source)
        return is_remark(name) or bool(_ABOUT.fullmatch(name))


def name_of(source: str) -> str:
    """A sheet's name, or a file's without its suffixes."""
    book, _, sheet = source.rpartition(", sheet ")
    return sheet if book else Path(source).name.partition(".")[0]


def workbook_of(source: str) -> str:
    """Empty for a table that is no sheet."""
    return source.rpartition(", sheet ")[0]


@dataclass
class Source:
    """A file or a table in memory."""

    item: TableLike
    is_named: bool
    # Files that may hold data, in a format that is not read.
    unread: list[str] = field(default_factory=list)
    hidden: list[str] = field(default_factory=list)

    def tables(self, stated: Stated) -> Iterator[Table]:
        if not isinstance(self.item, Path):
            yield Table(_in_memory(self.item), True, stated)
        elif self.is_named or self._is_read(str(self.item)):
            yield from self._in_file(File.read(self.item), _ZIPS_IN_ZIPS, self.is_named, stated)

    def _is_read(self, path: str) -> bool:
        name = Path(path).name.lower().removesuffix(".gz")
        if name == MANIFEST or name.endswith(_NO_DATA) or _ABOUT.fullmatch(Path(name).stem):
            return False
        if not name.endswith(_SUFFIXES):
            self.unread.append(path)
        return name.endswith(_SUFFIXES)

    def _in_file(self, file: File, depth: int, is_named: bool, stated: Stated) -> Iterator[Table]:
        is_header = partial(count_known, stated=stated)
        if file.is_archive and depth:
            members = [member for member in file.members() if self._is_read(member.name)]
            for member in members:
                yield from self._in_file(member, depth - 1, is_named and len(members) == 1, stated)
        elif _is_json(file):
            yield Table(read_json(file), is_named, stated)
        elif file.is_workbook and len(cells := workbook_rows(file)) > 0:
            names = [name for name in cells if not cells[name].is_hidden] or list(cells)
            self.hidden += [f"{file.name}, sheet {name}" for name in cells if name not in names]
            sheets = [
                read_cells(f"{file.name}, sheet {name}", cells[name], is_header) for name in names
            ]
            zones = noted_zones(file)
            sheets = [replace(sheet, zones=zones) for sheet in sheets]
            stated = _with_date_order(sheets, stated) if len(sheets) > 1 else stated
            yield from (Table(sheet, is_named and len(sheets) == 1, stated) for sheet in sheets)
        else:
            yield Table(read_table(file, is_header), is_named, stated)


def _in_memory(table: TableLike) -> Sheet:
    """An index of times keeps a name such as `Interval End`, which says how to read them."""
    sheet = as_sheet(table, "prices")
    for level, name in enumerate(getattr(getattr(table, "index", None), "names", ())):
        is_renamed = sheet.header[level : level + 1] == ["time"] and name not in sheet.header
        if is_renamed and roles_of(str(name)).keys() & TIME_ROLES and "time" not in table.columns:
            sheet.header[level] = name
    return sheet


def _is_json(file: File) -> bool:
    start = file.data[:64].translate(None, b" \t\r\n\0\xef\xbb\xbf\xff\xfe")[:1]
    return start == b"{" or file.name.lower().removesuffix(".gz").endswith(".json")


def _with_date_order(sheets: list[Sheet], stated: Stated) -> Stated:
    """A day past the 12th in any sheet settles the order of day and month for the workbook."""
    shown = orders_shown(
        cell
        for sheet in sheets
        for name, column in zip(sheet.header, sheet.columns, strict=True)
        if roles_of(name).keys() & {"date", "time"} or name in stated.columns.values()
        if pa.types.is_string(column.type) and kind_of(column) == "stamp"
        for cell in pc.unique(column.drop_null()).to_pylist()
    )
    return (
        replace(stated, date_order=stated.date_order or shown.pop()) if len(shown) == 1 else stated
    )


def sources_in(item: TableLike) -> list[Source]:
    if not isinstance(item, str | os.PathLike):
        return [Source(item, True)]
    path = Path(item).expanduser()
    if path.is_dir():
        inside = [entry for entry in sorted(path.rglob("*")) if entry.is_file()]
        return [Source(own, False) for own in inside if not is_litter(str(own.relative_to(path)))]
    if path.exists() or not any(sign in str(path) for sign in "*?["):
        return [Source(path, True)]
    matches = sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
    if not matches:
        raise InputError(Problem("no file matches this pattern", str(path)))
    files = dict.fromkeys(source.item for match in matches for source in sources_in(match))
    return [Source(file, False) for file in files if not is_litter(file.name)]
