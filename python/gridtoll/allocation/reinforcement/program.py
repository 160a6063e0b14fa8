"""The linear program that the master and its feasible hours build together."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridtoll.errors import GridtollError, InputError
from gridtoll.solvers.highs import LinearProgram
from gridtoll.support.arrays import Floats, Integers

_OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


class Program:
    """Gives each column and row that is added its number."""

    def __init__(self) -> None:
        self._highs = LinearProgram(*np.empty((3, 0)), **_OPTIONS)
        self._rows, self._columns = 0, 0

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats) -> Integers:
        """With no entry in the rows that there are."""
        self._highs.add_columns(cost, lower, upper, csr_array((self._rows, len(cost))))
        self._columns += len(cost)
        return np.arange(self._columns - len(cost), self._columns)

    def add_rows(
        self, row: Integers, column: Integers, value: Floats, lower: Floats, upper: Floats
    ) -> Integers:
        """From their entries, with the rows counted from zero."""
        matrix = csr_array((value, (row, column)), (len(lower), self._columns))
        matrix.eliminate_zeros()
        if not self._highs.add_rows(matrix, lower, upper):
            raise InputError("a load, a cost or a limit is too large to solve for")
        self._rows += len(lower)
        return np.arange(self._rows - len(lower), self._rows)

    def set_bounds(self, columns: Integers, lower: Floats, upper: Floats) -> None:
        self._highs.set_column_bounds(columns, lower, upper)

    def solve(self) -> tuple[Floats, Floats, Floats] | None:
        """The values, reduced costs and row duals; or `None` if it is infeasible."""
        failure = self._highs.solve()
        if failure == "infeasible":
            return None
        if failure:
            raise GridtollError(f"the plan of dispatch and reinforcement failed: {failure}")
        return self._highs.values(), *self._highs.duals()
