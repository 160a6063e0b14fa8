"""The labels of periods within a day: clock times, or numbers such as 7, HE07, 02X and TP21."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import raise_if_any
from gridtoll.io.prices.headers import is_end
from gridtoll.support.arrays import Column, Flags, Integers
from gridtoll.tables.dates import SERIAL_RANGE, time_of_day
from gridtoll.tables.sheet import Sheet, as_text

PROBLEMS_PER_FILE = 20
_NUMBER = re.compile(r"(he|hb|h|tp|hora|hour)?[ _]*(\d{1,5})(?:\.0)? *([x*])?", re.I | re.ASCII)
_RANGE = re.compile(r"(\d\d?:\d\d) *(?:-|\u2013|a|to) *\d\d?:\d\d")
_OFFSET = re.compile(r"(Z|UTC|GMT|[+-]\d\d:?\d\d)$")
Kind = Literal["stamp", "clock", "number", "text"]


@dataclass(frozen=True)
class Labels:
    """By row, a number, or the seconds of a clock time."""

    values: Integers
    is_clock: bool
    # What the header or the cells say: whether the labels end their periods, and which rows are
    # the second of a doubled hour.
    ends: bool | None
    marked: Flags | None = None


def kind_of(column: Column) -> Kind:
    """What a column of time holds, by its first cell."""
    filled = column.drop_null() if column.null_count else column
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type) or not len(filled):
        return "stamp"
    cell = (as_text(filled[:1])[0].as_py() or "0000-").strip()
    if (number := _NUMBER.fullmatch(cell)) and int(number[2]) < SERIAL_RANGE[0]:
        return "number"
    if _clock_time(cell) is not None:
        return "clock"
    return "stamp" if re.search(r"\d", cell) else "text"


def _clock_time(cell: str) -> int | None:
    if span := _RANGE.fullmatch(cell):
        return time_of_day(span[1])
    # A spreadsheet's 24:00 is a length of time.
    return time_of_day("24:00" if cell == "1 day, 0:00:00" else cell)


def _are_hhmm(cells: list[str]) -> bool:
    """Whether they are clock times without a colon, as 0015, or 100 to 2400."""
    if not all(cell.isascii() and cell.isdecimal() and len(cell) < 5 for cell in cells):
        return False
    are_hundreds = len(cells) > 1 and all(int(cell) % 100 == 0 for cell in cells)
    return are_hundreds or all(len(cell) == 4 for cell in cells)


def has_offset(column: Column) -> bool:
    """Whether the first clock time states an offset from UTC."""
    cell = str(column[0].as_py())
    return bool(_OFFSET.search(cell)) and not _RANGE.fullmatch(cell)


def read_labels(sheet: Sheet, at: int) -> Labels:
    column = sheet.columns[at]
    is_clock = kind_of(column) == "clock"
    written = pc.dictionary_encode(column, null_encoding="encode")
    cells = [(cell or "").strip() for cell in as_text(written.dictionary).to_pylist()]
    which = written.indices.to_numpy()
    if _are_hhmm(cells):
        is_clock, cells = True, [f"{int(cell) // 100}:{int(cell) % 100:02}" for cell in cells]
    numbers = [_NUMBER.fullmatch(cell) for cell in cells]
    marks = [cell.endswith(("X", "x", "*")) for cell in cells]
    values = [
        _clock_time(cell.rstrip("Xx* ")) if is_clock else number and int(number[2])
        for cell, number in zip(cells, numbers, strict=True)
    ]
    raise_if_any(
        [
            sheet.origin.problem(
                f"{cells[index]!r} is not an hour of the day" if cells[index] else "is empty",
                int(np.argmax(which == index)),
                sheet.header[at],
            )
            for index in [index for index, value in enumerate(values) if value is None][
                :PROBLEMS_PER_FILE
            ]
        ]
    )
    ends = is_end(numbers[0][1]) if numbers[0] and numbers[0][1] else None
    if _RANGE.fullmatch(cells[0]):
        ends = False
    return Labels(
        np.array(values, dtype=np.int64)[which],
        is_clock,
        is_end(sheet.header[at]) if ends is None else ends,
        np.array(marks)[which] if any(marks) else None,
    )
