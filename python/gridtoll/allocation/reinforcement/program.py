"""A linear program that grows by columns as well as by rows."""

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
    """New columns start HiGHS afresh; new rows and bounds start from the last solution."""

    def __init__(self) -> None:
        self._cost, self.lower, self.upper = np.zeros((3, 0))
        self._rows: list[tuple[Any, Floats, Floats]] = []
        self._highs: LinearProgram | None = None
        self._count, self._given = 0, 0

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats) -> Integers:
        """Returns their numbers."""
        self._cost = np.append(self._cost, cost)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        self._highs = None
        return np.arange(len(self._cost) - len(cost), len(self._cost))

    def add_rows(
        self, row: Integers, column: Integers, value: Floats, lower: Floats, upper: Floats
    ) -> Integers:
        """From their entries, with the rows counted from zero. Returns their numbers."""
        matrix = csr_array((value, (row, column)), (len(lower), len(self._cost)))
        matrix.eliminate_zeros()
        self._rows.append((matrix, lower, upper))
        self._count += len(lower)
        return np.arange(self._count - len(lower), self._count)

    def solve(self) -> tuple[Floats, Floats, Floats] | None:
        """The values, reduced costs and row duals; or `None` if it is infeasible."""
        if self._highs is None:
            self._highs, self._given = (
                LinearProgram(self._cost, self.lower, self.upper, **_OPTIONS),
                0,
            )
        self._highs.set_column_bounds(np.arange(len(self._cost)), self.lower, self.upper)
        if not all(self._highs.add_rows(*rows) for rows in self._rows[self._given :]):
            raise InputError("a load, a cost or a limit is too large to solve for")
        self._given = len(self._rows)
        failure = self._highs.solve()
        if failure == "infeasible":
            return None
        if failure:
            raise GridtollError(f"the plan of dispatch and reinforcement failed: {failure}")
        return self._highs.values(), *self._highs.duals()
