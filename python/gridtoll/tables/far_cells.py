"""Stray cells far from a sheet's table.

calamine holds the whole rectangle up to a sheet's last cell, so one space in XFD1048576 would take
half a terabyte. Such cells are found in the XML, before it is parsed.
"""

from __future__ import annotations

import io
import re
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridtoll.errors import InputError, Problem
from gridtoll.support.arrays import Integers
from gridtoll.tables.files import File
from gridtoll.tables.names import column_letters
from gridtoll.tables.xlsx import column_number

# A rectangle is cheap if it has this many cells, or this many for each one that is filled.
_CHEAP_AREA, _CHEAP_RATIO = 100_000, 4
# Once the strays are gone, a sheet is refused beyond this many times that.
_TOLERATED = 20
# Strays are at most this many cells, past this many empty rows or columns.
_MOST_STRAYS, _ROW_GAP, _COLUMN_GAP = 100, 200, 50
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]{1,3})\d')
_ROW = re.compile(rb'<row [^>]*?\br="(\d{1,7})"')
_FILLED_CELL = re.compile(
    rb'<(\w+:|)c\s[^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*(?<!/)>.*?</\1c>', re.DOTALL
)
_ODS_REPEAT = re.compile(rb'number-(rows|columns)-repeated="(\d{4,9})"')


@dataclass(frozen=True)
class Gathered:
    """A sheet's XML with its strays moved to column A, just below its `height` rows."""

    xml: bytes
    height: int
    places: list[str]

    def take_back(self, rows: list[list[Any]]) -> dict[str, Any]:
        """Removes the strays from the sheet's rows, and gives them by where they stood."""
        strays = dict(zip(self.places, (row[0] for row in rows[self.height :]), strict=False))
        del rows[self.height :]
        return strays


def bring_near(file: File, sheet: str, xml: bytes) -> Gathered | None:
    """`None` for a sheet without strays."""
    if _is_cheap(_area_at_most(xml), xml.count(b"c>")):
        return None
    cells = list(_FILLED_CELL.finditer(xml))
    numbers = {letters: column_number(letters.decode()) + 1 for letters in {c[2] for c in cells}}
    row = np.array([int(cell[3]) for cell in cells], dtype=np.int64)
    column = np.array([numbers[cell[2]] for cell in cells], dtype=np.int64)
    if _is_cheap(int(row.max(initial=0) * column.max(initial=0)), len(cells)):
        return None
    is_far = (row > _before_gap(row, _ROW_GAP)) | (column > _before_gap(column, _COLUMN_GAP))
    height, width = (int(place[~is_far].max(initial=0)) for place in (row, column))
    if not _is_cheap(height * width // _TOLERATED, len(cells)):
        raise too_sparse(file, sheet, height, width)
    strays = [cells[at] for at in np.flatnonzero(is_far)]
    if not strays:
        return None
    pieces, moved, start, prefix = [], [], 0, strays[0][1]
    for number, cell in enumerate(strays, start=height + 1):
        pieces.append(xml[start : cell.start()])
        start = cell.end()
        text = cell[0].replace(b'r="%s%s"' % (cell[2], cell[3]), b'r="A%d"' % number, 1)
        moved.append(b'<%srow r="%d">%s</%srow>' % (prefix, number, text, prefix))
    end = b"</%ssheetData>" % prefix
    gathered = b"".join(pieces) + xml[start:].replace(end, b"".join(moved) + end, 1)
    return Gathered(
        re.sub(rb"<(?:\w+:)?dimension [^>]*/>", b"", gathered, count=1),
        height,
        [(cell[2] + cell[3]).decode() for cell in strays],
    )


def _area_at_most(xml: bytes) -> float:
    """From the sheet's stated size, which a program that edited it may have left as it was."""
    stated = _DIMENSION.search(xml, 0, 4096)
    last = _ROW.match(xml, max(xml.rfind(b"<row "), 0))
    if not (stated and last) or re.search(rb' r="[A-Z]{%d}' % (len(stated[1]) + 1), xml):
        return np.inf
    return int(last[1]) * (column_number(stated[1].decode()) + 1)


def _is_cheap(area: float, filled: int) -> bool:
    return area <= max(_CHEAP_AREA, _CHEAP_RATIO * filled)


def _before_gap(places: Integers, gap: int) -> int:
    """The last row or column before the first wide gap that has few cells beyond it."""
    last = np.append(0, np.sort(places))[-_MOST_STRAYS - 1 :]
    return int(last[np.append(np.flatnonzero(np.diff(last) > gap), -1)[0]])


def too_sparse(file: File, sheet: str, rows: int, columns: int) -> InputError:
    message = (
        f"reaches row {rows:,} and column {column_letters(columns - 1)}, but is nearly empty; "
        "delete the cells that are far from its table"
    )
    return InputError(Problem(message, f"{file.name}, sheet {sheet}"))


def refuse_far_cells_of_ods(file: File) -> None:
    """OpenDocument writes a gap as one row or cell that is repeated."""
    if not file.data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    if "content.xml" not in archive.namelist():
        return
    for table in archive.read("content.xml").split(b"<table:table ")[1:]:
        rows = table.partition(b"<table:table-row")[2]
        for gap in _ODS_REPEAT.finditer(rows, 0, max(rows.rfind(b"office:value-type"), 0)):
            end = len(rows) if gap[1] == b"rows" else rows.find(b"</table:table-row>", gap.end())
            if int(gap[2]) > 5000 and rows.find(b"office:value-type", gap.end(), end) >= 0:
                name = re.search(rb'table:name="([^"]*)"', table)
                source = f"{file.name}, sheet {name[1].decode(errors='replace') if name else ''}"
                message = f"has a cell {int(gap[2]):,} {gap[1].decode()} from its table; delete it"
                raise InputError(Problem(message, source))
