"""A linear or quadratic program that grows by rows and columns, solved by HiGHS."""

from __future__ import annotations

from concurrent.futures import Future, wait
from threading import Thread
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array, csr_array

from gridtoll.support.arrays import Floats, Integers

# By default HiGHS drops shift factors below 1e-9.
_SMALLEST_ENTRY = 1e-12
# How often a long solve looks for Ctrl-C, and how long HiGHS then has to stop.
_POLL_S, _GRACE_S = 0.05, 2.0


def _new_model() -> Any:
    return highspy.Highs()  # type: ignore[no-untyped-call]


class LinearProgram:
    """Minimises cost'x + x'diag(slope)x / 2, with bounds on x and on the rows that are added.

    Each solve starts from the one before. `options` are HiGHS's own.
    """

    def __init__(
        self,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        slope: Floats | None = None,
        **options: Any,
    ) -> None:
        self._model = _new_model()
        self.set_options(output_flag=False, small_matrix_value=_SMALLEST_ENTRY, **options)
        count = len(cost)
        self._model.addVars(count, lower, upper)
        self._model.changeColsCost(count, np.arange(count, dtype=np.int32), cost)
        if slope is not None and slope.any():
            sloped = np.flatnonzero(slope).astype(np.int32)
            starts = np.searchsorted(sloped, np.arange(count)).astype(np.int32)
            self._model.passHessian(
                count, len(sloped), highspy.HessianFormat.kTriangular, starts, sloped, slope[sloped]
            )

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._model.setOptionValue(name, value)

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> bool:
        """Takes a dense or sparse matrix. False if HiGHS refuses a number as too large."""
        rows = csr_array(matrix)
        status = self._model.addRows(
            len(lower),
            lower,
            upper,
            rows.nnz,
            rows.indptr[:-1].astype(np.int32),
            rows.indices.astype(np.int32),
            rows.data,
        )
        return bool(status != highspy.HighsStatus.kError)

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: Any) -> None:
        """`matrix` has their entries in the rows that there are."""
        columns = csc_array(matrix)
        starts, rows = columns.indptr[:-1].astype(np.int32), columns.indices.astype(np.int32)
        self._model.addCols(len(cost), cost, lower, upper, columns.nnz, starts, rows, columns.data)

    def set_column_bounds(self, columns: Integers, lower: Floats, upper: Floats) -> None:
        self._model.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)

    def forget_basis(self) -> None:
        self._model.clearSolver()

    def set_row_bounds(self, row: int, lower: float, upper: float) -> None:
        self._model.changeRowBounds(row, lower, upper)

    def solve(self) -> str | None:
        """HiGHS's word for why there is no optimum, or `None` if there is one."""
        self._model.run()
        status = self._model.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return None
        return str(self._model.modelStatusToString(status)).lower()

    def solve_interruptibly(self) -> str | None:
        """`solve` on a thread of its own, so that Ctrl-C is heard while a long one runs."""
        outcome: Future[str | None] = Future()

        def run() -> None:
            try:
                outcome.set_result(self.solve())
            except BaseException as error:
                outcome.set_exception(error)

        thread = Thread(target=run, daemon=True)
        thread.start()
        try:
            while not wait([outcome], _POLL_S).done:
                pass
        except BaseException:
            self.set_options(time_limit=0.0)
            thread.join(_GRACE_S)
            raise
        return outcome.result()

    def values(self) -> Floats:
        return np.array(self._model.getSolution().col_value)

    def duals(self) -> tuple[Floats, Floats]:
        """By column and by row, how much the objective rises with the bound that it is at."""
        solution = self._model.getSolution()
        return np.array(solution.col_dual), np.array(solution.row_dual)
