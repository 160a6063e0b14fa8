"""The cells of a workbook."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

from gridtoll.errors import some_of
from gridtoll.support.omissions import Cost
from gridtoll.tables.accounting import tell
from gridtoll.tables.far_cells import bring_near, refuse_far_cells_of_ods, too_sparse
from gridtoll.tables.files import File
from gridtoll.tables.names import as_id
from gridtoll.tables.xlsx import percent_styles, show_what_is_hidden, with_sheets, xlsx_sheets

# The first and the last row and column, from 0.
Span = tuple[tuple[int, int], tuple[int, int]]


class Cells(list[list[Any]]):
    """A sheet's rows from row 1, all of one width, with `""` for an empty cell."""

    def __init__(
        self, rows: Iterable[list[Any]], merged: Iterable[Span] = (), *, is_hidden: bool = False
    ) -> None:
        super().__init__(rows)
        self.merged, self.is_hidden = list(merged), is_hidden


def workbook_rows(file: File) -> dict[str, Cells]:
    """The cells of each sheet that has any. One far from the rest is left out and named."""
    import python_calamine as calamine

    try:
        refuse_far_cells_of_ods(file)
        texts = xlsx_sheets(file)
        near = {name: bring_near(file, name, xml) for name, (_, xml) in texts.items()}
        moved = {texts[name][0]: found.xml for name, found in near.items() if found}
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(with_sheets(file, moved)))
        percent, sheets = percent_styles(file) if texts else set(), {}
        for about in book.sheets_metadata:
            name, sheet = about.name, book.get_sheet_by_name(about.name)
            if name not in texts and sheet.end:
                rows, columns = (last + 1 for last in sheet.end)
                # No format stores a cell in less than a few bits.
                if rows * columns > max(1 << 22, 16 * len(file.data)):
                    raise too_sparse(file, name, rows, columns)
            cells = sheet.to_python(skip_empty_area=False)
            if found := near.get(name):
                _tell_of_far_cells(f"{file.name}, sheet {name}", found.take_back(cells))
            if name in texts:
                show_what_is_hidden(cells, found.xml if found else texts[name][1], percent)
            is_hidden = about.visible != calamine.SheetVisibleEnum.Visible
            sheets[name] = Cells(cells, sheet.merged_cell_ranges or (), is_hidden=is_hidden)
    except (
        calamine.CalamineError,
        ElementTree.ParseError,
        KeyError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise file.error(f"cannot be read as a workbook: {error}") from None
    return {name: rows for name, rows in sheets.items() if rows}


def _tell_of_far_cells(source: str, cells: dict[str, Any]) -> None:
    named = [
        f"{place} ({as_id(cell)[:40]!r})" for place, cell in cells.items() if str(cell).strip()
    ]
    if named:
        tell(source, f"cells far from the table are not used: {some_of(named, 3)}", Cost.UNKNOWN)
