"""Impedance correction tables: a factor on a winding's impedance, by its ratio or its angle."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.io.foreign.psse.records import as_number
from gridtoll.io.foreign.psse.text import RawText, cells
from gridtoll.support.arrays import Complexes, Floats


@dataclass(frozen=True)
class Correction:
    points: Floats
    factors: Complexes

    @property
    def is_by_angle(self) -> bool:
        """The format tells the two kinds apart by their range."""
        return bool(self.points[0] < 0.5 or self.points[-1] > 1.5)

    def at(self, ratio: Floats, degrees: Floats) -> Complexes:
        """Linear between the points, and constant beyond them."""
        return np.interp(degrees if self.is_by_angle else ratio, self.points, self.factors)


def read_corrections(raw: RawText, wanted: set[float]) -> dict[float, Correction]:
    """From revision 34 the factors are complex, and a table runs on to a point of three zeros."""
    tables: list[tuple[int, list[float]]] = []
    is_open = False
    for line in raw.lines("IMPEDANCE CORRECTION"):
        given = cells(raw.file, line)
        while given and not given[-1]:
            given.pop()
        values = [as_number(cell or "0") for cell in given] or [0.0]
        if not np.isfinite(values).all():
            raise raw.file.error("an impedance correction table must hold numbers", line.number)
        if is_open and len(values) % 3 == 0:
            tables[-1][1].extend(values)
        else:
            tables.append((line.number, values))
        is_open = raw.revision >= 34 and any(values[-3:])
    corrections = {}
    for row, (number, *values) in tables:
        if number in wanted:
            table = _table(values, 3) if raw.revision >= 34 else None
            # Some programs write real factors in every revision.
            if (table := table or _table(values, 2)) is None or number in corrections:
                raise raw.file.error(
                    f"impedance correction table {number:g} must be given once, with its points "
                    "in rising order and its factors above 0",
                    row,
                )
            corrections[number] = table
    return corrections


def _table(values: list[float], width: int) -> Correction | None:
    rows = np.pad(values, (0, -len(values) % width)).reshape(-1, width)
    rows = rows[: np.flatnonzero(rows.any(axis=1)).max(initial=-1) + 1]
    real, imaginary = rows[:, 1], rows[:, 2:].sum(axis=1)
    if len(rows) and (np.diff(rows[:, 0]) > 0).all() and (np.abs(imaginary) < real).all():
        return Correction(rows[:, 0], real + 1j * imaginary)
    return None
