"""Numbers as people write them, with one decimal mark for a whole table."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import Problem
from gridtoll.support.arrays import Column, Floats
from gridtoll.tables.sheet import Sheet, as_text

_EMPTY = {"", "na", "n/a", "nan", "null", "none", "nd", "n/d", "n.d."}
_CURRENCY = re.compile(r"(?:US|MX|R)?[$€£]")
# A space or an apostrophe between groups of three digits.
_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_PLAIN = r"[+-]?(?:\d+{mark}?\d*|{mark}\d+)(?:[eE][+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:{group}\d{{3}})+(?:{mark}\d*)?"
_FORMS = {
    mark: re.compile(
        f"{_PLAIN}|{_GROUPED}".format(mark=re.escape(mark), group=re.escape(group)), re.ASCII
    )
    for mark, group in (".,", ",.")
}
_MARK_NAMES = {".": "point", ",": "comma"}


def read_numbers(
    sheet: Sheet,
    columns: Sequence[int],
    problems: list[Problem],
    id_of: Callable[[int], str | None] = lambda row: None,
) -> list[Floats]:
    """The columns as floats, with NaN for an empty cell and for one that is reported."""
    # With semicolons, 1.400 may be a Spanish spreadsheet's 1400, so only whole numbers and
    # typed ones need no second look.
    quick = [_cast(sheet.columns[at], points=sheet.delimiter != ";") for at in columns]
    if all(values is not None for values in quick):
        return [values for values in quick if values is not None]

    written = {
        at: pc.dictionary_encode(pc.fill_null(as_text(sheet.columns[at]), ""))
        for at, values in zip(columns, quick, strict=True)
        if values is None or pa.types.is_string(sheet.columns[at].type)
    }
    cells = {
        at: [_tidy(cell) for cell in column.dictionary.to_pylist()]
        for at, column in written.items()
    }
    mark = _decimal_mark(sheet, cells)
    if mark == ",":
        sheet.notes.append("decimal commas")

    results = []
    for at, values in zip(columns, quick, strict=True):
        if at in written:
            parsed = [_parse(cell, mark) for cell in cells[at]]
            which = written[at].indices.to_numpy()
            values = np.array([np.nan if isinstance(item, str) else item for item in parsed])[which]
            for row in np.flatnonzero(
                np.array([isinstance(item, str) for item in parsed], bool)[which]
            ).tolist():
                message = f"{written[at][row].as_py()!r} {parsed[which[row]]}"
                problems.append(sheet.origin.problem(message, row, sheet.header[at], id_of(row)))
        results.append(np.asarray(values, dtype=np.float64))
    return results


def refuse_percentages(
    sheet: Sheet, columns: Sequence[int], id_of: Callable[[int], str | None] = lambda row: None
) -> list[Problem]:
    """A problem for each of these columns of amounts, such as MW, that has a percentage."""
    problems = []
    for at in columns:
        column = sheet.columns[at]
        if pa.types.is_string(column.type) and b"%" in bytes(column.buffers()[2] or b""):
            rows = pc.indices_nonzero(pc.match_substring(column, "%")).to_pylist()
            for row in rows[:1]:
                message = f"{column[row].as_py()!r} is a percentage; give the amount itself"
                message += f", here and in {len(rows) - 1:,} more rows" * (len(rows) > 1)
                problems.append(sheet.origin.problem(message, row, sheet.header[at], id_of(row)))
    return problems


def _cast(column: Column, *, points: bool) -> Floats | None:
    kind = column.type
    if pa.types.is_string(kind):
        if not points and pc.any(pc.match_substring(column, ".")).as_py():
            return None
    elif pa.types.is_temporal(kind) or pa.types.is_boolean(kind):
        return None
    try:
        floats = pc.cast(column, pa.float64(), safe=False)
    except pa.ArrowException:
        return None
    return np.asarray(floats.to_numpy(zero_copy_only=False), dtype=np.float64)


def _tidy(cell: str) -> str:
    cell = _GROUPING.sub("", _CURRENCY.sub("", cell).strip().lstrip("'"))
    cell = cell.replace("\u2212", "-").replace("\u2013", "-")
    if cell.startswith("(") and cell.endswith(")"):
        cell = "-" + cell[1:-1].strip()
    return re.sub(r"^([+-])\s+", r"\1", cell)


def _decimal_mark(sheet: Sheet, cells: dict[int, list[str]]) -> str | None:
    """The mark that most cells prove. `None` if none does and some cell could have either."""
    proofs = dict.fromkeys(_FORMS, 0)
    doubtful: set[str] = set()
    for cell in (cell.removesuffix("%").strip() for column in cells.values() for cell in column):
        fits = [mark for mark, form in _FORMS.items() if form.fullmatch(cell)]
        if len(fits) == 1:
            proofs[fits[0]] += 1
        elif fits:
            doubtful.update(mark for mark in _FORMS if mark in cell)
    if any(proofs.values()):
        return max(proofs, key=lambda mark: proofs[mark])
    usual = "," if sheet.delimiter == ";" and doubtful else "."
    return usual if doubtful <= {usual} else None


def _parse(cell: str, mark: str | None) -> float | str:
    """The number, or what is wrong with the cell."""
    if cell.lower() in _EMPTY:
        return np.nan
    if cell.lower().lstrip("+-") in ("inf", "infinity"):
        return float(cell)
    digits = cell.removesuffix("%").strip()
    fits = [candidate for candidate, form in _FORMS.items() if form.fullmatch(digits)]
    if not fits:
        return "is not a number"
    if mark is None and not digits.lstrip("+-").isdigit():
        return (
            "is ambiguous: its separator could mark decimals or thousands. Save the file "
            "without thousands separators, or write one number with four decimals"
        )
    if mark is not None and mark not in fits:
        return f"does not use the decimal {_MARK_NAMES[mark]} of the other numbers in this table"
    plain = digits.replace(".", "").replace(",", ".") if mark == "," else digits.replace(",", "")
    return float(plain) / (100 if cell.endswith("%") else 1)
