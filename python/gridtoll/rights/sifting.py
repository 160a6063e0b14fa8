"""The exact solve of the linear auction: HiGHS on some rows and columns, until no other is needed.

A column that is left out stays at a bound, and joins when its reduced cost says that it should
move. A row joins when it is broken. With neither left, the answer is optimal for the whole problem.
"""

from __future__ import annotations

import numpy as np

from gridtoll.rights.constraints import Constraints
from gridtoll.rights.estimate import Columns, estimate
from gridtoll.solvers.highs import LinearProgram
from gridtoll.support.arrays import Flags, Floats

# With fewer columns than this, all of them start in the program.
_FEW = 1000
# Otherwise those do whose estimated margin is within this share of the usual price.
_BAND = 0.05
# The rows of a segment that join at once.
_NEW_ROWS = 200
# HiGHS's own tolerance on a reduced cost.
_NO_GAIN = 1e-7
# Rows are widened by this share to pick, of all optimal prices, those with the least rent.
_WIDENING = 1e-6


class NoOptimumError(Exception):
    """With HiGHS's word for why."""


class Sifting:
    def __init__(self, rows: Constraints, columns: Columns) -> None:
        self._rows, self._columns = rows, columns
        least, most = columns.least, columns.most
        self._margin = np.zeros(len(least))
        if np.count_nonzero(most > least) >= _FEW and columns.value.any():
            guess, margin = estimate(rows, columns)
            self._margin = np.where((guess > least) & (guess < most), 0, margin)
        else:
            rows.add_broken(np.where(columns.value > 0, most, np.clip(0, least, most)), _NEW_ROWS)
        self._band = _BAND
        is_in = (np.abs(self._margin) < _BAND) | (columns.value == 0)
        is_in[np.argmin(np.abs(self._margin))] = True
        # The program's columns are moves from these values, so that a new one changes no row.
        self._origin = np.where(is_in, 0, np.where(self._margin > 0, most, least))
        self._is_in, self._order, self._count = np.zeros_like(is_in), np.arange(0), 0
        self._program = LinearProgram(*np.empty((3, 0)))
        self._add_columns(is_in)
        self._add_rows()

    def solve(self) -> tuple[Floats, Floats]:
        """The columns' values, and the rows' shadow prices."""
        self._program.set_options(solver="ipm" if self._count > 300 else "simplex")
        while True:
            values, duals = self._run()
            has_grown = self._add_columns(self._gainers(duals))
            if self._rows.add_broken(values, _NEW_ROWS):
                self._add_rows()
            elif not has_grown:
                break
        self._widen()
        while self._add_columns(self._gainers(duals := self._run()[1])):
            pass
        return values, duals

    def _run(self) -> tuple[Floats, Floats]:
        while (failure := self._solve_program()) is not None:
            if self._is_in.all():
                raise NoOptimumError(failure)
            # The columns that were left out may be what makes it infeasible.
            self._band *= 4
            while not self._add_columns(np.abs(self._margin) < self._band):
                self._band *= 4
        values = self._origin.copy()
        values[self._order] += self._program.values()
        return np.clip(values, self._columns.least, self._columns.most), -self._program.duals()[1]

    def _solve_program(self) -> str | None:
        failure = self._program.solve() if len(self._order) else None
        if failure is not None and "infeasible" not in failure:
            # A start from an ill-conditioned basis can fail where a fresh one does not.
            self._program.forget_basis()
            self._program.set_options(solver="ipm")
            failure = self._program.solve()
        self._program.set_options(solver="simplex")
        return failure

    def _gainers(self, duals: Floats) -> Flags:
        """The columns that would gain by leaving their bound."""
        gain = self._columns.value - self._rows.costs(duals)
        return np.asarray(gain * np.sign(self._margin) < -_NO_GAIN)

    def _add_columns(self, wanted: Flags) -> bool:
        new, columns = np.flatnonzero(wanted & ~self._is_in), self._columns
        if len(new):
            self._program.add_columns(
                -columns.value[new],
                (columns.least - self._origin)[new],
                (columns.most - self._origin)[new],
                self._rows.matrix(slice(self._count), new),
            )
            self._is_in[new], self._order = True, np.append(self._order, new)
        return len(new) > 0

    def _bounds(self) -> tuple[Floats, Floats]:
        room = self._rows.room - self._rows.times(self._origin)
        return np.where(np.arange(len(room)) < self._rows.equations, room, -np.inf), room

    def _add_rows(self) -> None:
        new, self._count = slice(self._count, None), len(self._rows)
        lower, upper = self._bounds()
        self._program.add_rows(self._rows.matrix(new, self._order), lower[new], upper[new])

    def _widen(self) -> None:
        lower, upper = self._bounds()
        more = _WIDENING * (1 + np.abs(self._rows.bound))
        for row in range(self._rows.equations, self._count):
            self._program.set_row_bounds(row, lower[row], upper[row] + more[row])
