"""The records of one kind, by field. A field that is not read is named, unless irrelevant."""

from __future__ import annotations

from itertools import zip_longest
from math import isnan, nan

import numpy as np
from numpy.typing import ArrayLike

from gridtoll.errors import raise_if_any
from gridtoll.io.foreign.psse.fields import IRRELEVANT, REVISIONS, layout
from gridtoll.io.foreign.psse.text import Line, RawText, cells, unquoted
from gridtoll.support.arrays import Flags, Floats, Integers
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.sheet import Origin

_LIMITS = ("QT", "QB", "PT", "PB", "RATE")
# Within these, no conversion of units can overflow.
_SMALLEST, _LARGEST = 1e-30, 1e15


def as_number(cell: str) -> float:
    """NaN if it is none. Fortran may write an exponent with D."""
    try:
        return float(cell)
    except ValueError:
        try:
            return float(unquoted(cell).upper().replace("D", "E"))
        except ValueError:
            return nan


class Records:
    def __init__(self, raw: RawText, kind: str, lines: list[Line] | None = None) -> None:
        lines = raw.lines(kind) if lines is None else lines
        self.kind, self._revision = kind, raw.revision
        self.rows = np.array([line.number for line in lines], dtype=np.int64)
        self._origin = Origin(raw.file.name, self.rows)
        # A field of another revision has its default.
        own = layout(kind, raw.revision)
        self._defaults = layout(kind, REVISIONS[0]) | layout(kind, REVISIONS[-1]) | own
        columns = list(zip_longest(*(cells(raw.file, line) for line in lines), fillvalue=""))
        self._cells, self._extra = dict(zip(own, columns, strict=False)), columns[len(own) :]
        self._read: dict[str, Floats] = {}
        self._unread = set(self._cells) - set(IRRELEVANT[kind].split())

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, field: str) -> Floats:
        values = self.or_else(field, self._defaults[field])
        self.refuse(np.isnan(values), field, "is empty, and has no default")
        return values

    def or_else(self, field: str, default: ArrayLike) -> Floats:
        if field not in self._read:
            self._read[field] = self._numbers(field)
        return np.where(np.isnan(self._read[field]), default, self._read[field])

    def whole(self, field: str) -> Integers:
        values = self[field]
        self.refuse(values != np.round(values), field, "must be a whole number")
        return values.astype(np.int64)

    def texts(self, field: str) -> list[str]:
        self._unread.discard(field)
        return [unquoted(cell) for cell in self._cells.get(field, [""] * len(self))]

    def refuse(self, bad: Flags, field: str, message: str) -> None:
        raise_if_any(
            [self._origin.problem(message, row, field) for row in np.flatnonzero(bad).tolist()]
        )

    def name_the_rest(self, omissions: Omissions) -> None:
        kind = self.kind.lower()
        for field in (field for field in self._cells if field in self._unread):
            if rows := self._off_default(self._cells[field], self._defaults[field]):
                omissions.add(Cost.UNKNOWN, f"{field} of {kind} records is not read, in row", rows)
        for column in self._extra:
            if rows := self._off_default(column, 0):
                what = f"{kind} records have more fields than revision {self._revision}, in row"
                omissions.add(Cost.UNKNOWN, what, rows)

    def _off_default(self, column: tuple[str, ...], default: float) -> list[int]:
        stated = {cell for cell in set(column) if unquoted(cell) and as_number(cell) != default}
        return self.rows[[cell in stated for cell in column]].tolist() if stated else []

    def _numbers(self, field: str) -> Floats:
        """NaN where the cell is empty."""
        self._unread.discard(field)
        column = self._cells.get(field, ("",) * len(self))
        value = {cell: as_number(cell) for cell in set(column)}
        faults = {
            cell: "is not a number" if isnan(number) else "is out of range"
            for cell, number in value.items()
            if cell
            and (isnan(number) or (abs(number) > _LARGEST and not field.startswith(_LIMITS)))
        }
        if faults:
            raise_if_any(
                [
                    self._origin.problem(f"{unquoted(cell)!r} {faults[cell]}", row, field)
                    for row, cell in enumerate(column)
                    if cell in faults
                ]
            )
        numbers = np.array([value[cell] for cell in column], dtype=np.float64)
        return np.where(np.abs(numbers) < _SMALLEST, 0.0, numbers)
