"""The cells of a workbook."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from gridtoll.tables.files import File

Cells = list[list[Any]]
_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
# An error value, or a formula with no value after it.
_SUSPECT = re.compile(rb"""\bt=["']e["']|(?:</f>|<f\b[^>]*/>)\s*(?:<v\s*/>|<v></v>|</c>)""")


def workbook_rows(file: File) -> dict[str, Cells]:
    """The cells of each sheet that has any, from row 1."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(file.data))
        sheets: dict[str, Cells] = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
        for name, xml in _xlsx_sheets(file):
            if name in sheets and _SUSPECT.search(xml):
                _show_faults(sheets[name], xml)
    except (
        calamine.CalamineError,
        ElementTree.ParseError,
        KeyError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise file.error(f"cannot be read as a workbook: {error}") from None
    return {name: rows for name, rows in sheets.items() if rows}


def _xlsx_sheets(file: File) -> Iterator[tuple[str, bytes]]:
    if not file.data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    if "xl/workbook.xml" not in archive.namelist():
        return
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if target := targets.get(sheet.get(_RELATION)):
            path = target[1:] if target.startswith("/") else f"xl/{target}"
            yield sheet.get("name", ""), archive.read(path)


def _show_faults(rows: Cells, xml: bytes) -> None:
    """calamine leaves these cells empty, and an empty rating, say, would mean no limit."""
    width = len(rows[0]) if rows else 0
    for cell in ElementTree.fromstring(xml).iterfind(".//{*}c"):
        place = re.fullmatch(r"([A-Z]{1,3})([1-9]\d{0,6})", cell.get("r", ""))
        if not (place and (fault := _fault(cell))):
            continue
        row, column = int(place[2]) - 1, _column_number(place[1])
        if row < len(rows) and column < width:
            rows[row][column] = fault


def _fault(cell: ElementTree.Element) -> str | None:
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return value or "#ERROR"
    if not value and cell.get("t") != "str" and (formula := cell.findtext("{*}f")) is not None:
        return f"={formula} (never calculated: open the workbook and save it)"
    return None


def _column_number(letters: str) -> int:
    """From 0, for A."""
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1
