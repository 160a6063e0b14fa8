"""What the XML of an xlsx workbook says that calamine does not pass on."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any
from xml.etree import ElementTree

from gridtoll.tables.files import File

_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
# An error value, or a formula with no value after it.
_SUSPECT = re.compile(rb"""\bt=["']e["']|(?:</f>|<f\b[^>]*/>)\s*(?:<v\s*/>|<v></v>|</c>)""")
_BUILT_IN_PERCENT = ("9", "10")


def xlsx_sheets(file: File) -> dict[str, tuple[str, bytes]]:
    """Each sheet's path in the archive, and its XML. None for another kind of workbook."""
    if not file.data.startswith(b"PK"):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    sheets = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if target := targets.get(sheet.get(_RELATION)):
            path = target[1:] if target.startswith("/") else f"xl/{target}"
            sheets[sheet.get("name", "")] = path, archive.read(path)
    return sheets


def with_sheets(file: File, sheets: Mapping[str, bytes]) -> bytes:
    """The workbook with other XML at these paths."""
    if not sheets:
        return file.data
    archive, changed = zipfile.ZipFile(io.BytesIO(file.data)), io.BytesIO()
    with zipfile.ZipFile(changed, "w") as copy:
        for path in dict.fromkeys(archive.namelist()):
            copy.writestr(path, sheets.get(path) or archive.read(path))
    return changed.getvalue()


def percent_styles(file: File) -> set[str]:
    """The numbers of the cell styles that show 0.85 as 85%."""
    archive = zipfile.ZipFile(io.BytesIO(file.data))
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {
        form.get("numFmtId")
        for form in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|\\.', "", form.get("formatCode", ""))
    }
    return {
        str(number)
        for number, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if style.get("numFmtId") in (*formats, *_BUILT_IN_PERCENT)
    }


def show_what_is_hidden(rows: list[list[Any]], xml: bytes, percent: Collection[str]) -> None:
    """Writes errors and percentages as a person sees them. calamine leaves the former empty, and an
    empty rating would mean no limit; it gives 85% as 0.85, which would pass for MW."""
    if not (any(f' s="{style}"'.encode() in xml for style in percent) or _SUSPECT.search(xml)):
        return
    width = len(rows[0]) if rows else 0
    for cell in ElementTree.fromstring(xml).iterfind(".//{*}c"):
        fault = _fault(cell)
        if not (fault or cell.get("s") in percent):
            continue
        place = re.fullmatch(r"([A-Z]{1,3})([1-9]\d{0,6})", cell.get("r", ""))
        if place and (row := int(place[2]) - 1) < len(rows):
            column = column_number(place[1])
            if column < width and (fault or type(rows[row][column]) in (int, float)):
                rows[row][column] = fault or _as_percentage(rows[row][column])


def _as_percentage(number: float) -> str:
    return f"{Decimal(repr(number)).scaleb(2):f}%"


def _fault(cell: ElementTree.Element) -> str | None:
    value = cell.findtext("{*}v")
    if cell.get("t") == "e":
        return value or "#ERROR"
    if not value and cell.get("t") != "str" and (formula := cell.findtext("{*}f")) is not None:
        return f"={formula} (never calculated: open the workbook and save it)"
    return None


def column_number(letters: str) -> int:
    """From 0, for A."""
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1
