"""MATPOWER's matrices, with their columns by name and the line that each row came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.errors import Problem, raise_if_any
from gridtoll.io.matpower.expression import Variable
from gridtoll.support.arrays import Column, Flags, Floats
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.files import File
from gridtoll.tables.names import as_id
from gridtoll.tables.sheet import Origin, Sheet, as_column

Fields = dict[str, Variable]
# Other programs leave these as NaN.
_UNUSED = ("MBASE", "ZONE")


@dataclass(frozen=True)
class Matrix:
    values: Floats
    origin: Origin
    columns: list[str]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> Floats:
        """Zeros for a column that this file or this version does not have."""
        if name in self.columns[: self.values.shape[1]]:
            return self.values[:, self.columns.index(name)]
        return np.zeros(len(self))

    def row_numbers(self) -> Column:
        return pa.array(np.arange(1, len(self) + 1))

    def id_of(self, row: int) -> str | None:
        """Buses and interfaces have numbers of their own. The rest go by their row."""
        if not {"BUS_I", "IFNUM"}.intersection(self.columns):
            return str(row + 1)
        return None if np.isnan(self.values[row, 0]) else as_id(self.values[row, 0])

    def problems(self, bad: Flags, column: str, message: str) -> list[Problem]:
        return [
            self.origin.problem(message, row, column, self.id_of(row))
            for row in np.flatnonzero(bad).tolist()
        ]

    def sheet(self, **columns: Any) -> Sheet:
        given = {name: values for name, values in columns.items() if values is not None}
        return Sheet(self.origin, list(given), [as_column(values) for values in given.values()])


def has(fields: Fields, name: str) -> bool:
    return name in fields and np.size(fields[name].value) > 0


def labels(fields: Fields, name: str, table: Matrix, omissions: Omissions) -> list[str] | None:
    if not has(fields, name):
        return None
    value = fields[name].value
    given = [value] if isinstance(value, str) else value
    if isinstance(given, list) and len(given) == len(table):
        return [label.strip() for label in given]
    omissions.add(Cost.UNKNOWN, "labels that are not one text for each row are left out", [name])
    return None


def ids(numbers: Floats) -> Column:
    return pa.array([as_id(number) for number in numbers.tolist()], pa.string())


def ragged_matrix(file: File, fields: Fields, name: str, columns: str = "") -> Matrix:
    variable = fields.get(name)
    if variable is None or not isinstance(variable.value, np.ndarray) or variable.value.ndim != 2:
        raise file.error(f"is not a MATPOWER case: it has no {name} table")
    if variable.line is None:
        return Matrix(variable.value, Origin(f"{file.name}, {name}"), columns.split())
    lines = variable.row_lines or [variable.line] * len(variable.value)
    return Matrix(variable.value, Origin(file.name, np.array(lines, np.int64)), columns.split())


def full_matrix(file: File, fields: Fields, name: str, columns: str, needed: int) -> Matrix:
    """One whose rows are all as long, with numbers in the first `needed` columns."""
    matrix = ragged_matrix(file, fields, name, columns)
    lengths = fields[name].row_lengths or [matrix.values.shape[1]] * len(matrix)
    usual = max(max(set(lengths), key=lengths.count, default=0), needed)
    raise_if_any(
        [
            matrix.origin.problem(
                f"this row of {name} has {length} numbers, and should have {usual}", row
            )
            for row, length in enumerate(lengths)
            if length != usual
        ]
    )
    raise_if_any(
        [
            matrix.origin.problem(
                f"this cell of {name} is NaN", row, matrix.columns[at], matrix.id_of(row)
            )
            for row, at in np.argwhere(np.isnan(matrix.values[:, :needed])).tolist()
            if matrix.columns[at] not in _UNUSED
        ]
    )
    return matrix
