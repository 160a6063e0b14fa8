"""General interior-point solvers on coupled hours, given the rows that turn out to matter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest import mock

import clarabel
import numpy as np
import piqp
from scipy import sparse

import gridtoll as gt
from coupled_cases import coupled
from gridtoll.market.coupled import roll, solve
from gridtoll.solvers import highs
from harness import Comparison, Floats, agree, best, best_from_scratch, column


@dataclass(frozen=True)
class Screened:
    """min cost'x with equations x = target, least <= ranges x <= most and lower <= x <= upper."""

    cost: Floats
    equations: Any
    target: Floats
    ranges: Any
    least: Floats
    most: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, model: Any) -> Screened:
        lp = model.getLp()
        own = lp.a_matrix_
        layout = sparse.csc_array if "Colwise" in str(own.format_) else sparse.csr_array
        rows = layout((own.value_, own.index_, own.start_), (lp.num_row_, lp.num_col_)).tocsr()
        least, most = np.array(lp.row_lower_), np.array(lp.row_upper_)
        is_equal = least == most
        return cls(
            np.array(lp.col_cost_),
            sparse.csc_matrix(rows[is_equal]),
            least[is_equal],
            sparse.csc_matrix(rows[~is_equal]),
            least[~is_equal],
            most[~is_equal],
            np.array(lp.col_lower_),
            np.array(lp.col_upper_),
        )


def compare() -> Iterator[Comparison]:
    for hours, span in ((24, "A day"), (168, "A week")):
        case = coupled("case1354_pegase", hours)
        ours, market = best_from_scratch(case, gt.dispatch, 5)
        model = highs._new_model()
        with (
            mock.patch.object(highs, "_new_model", return_value=model),
            mock.patch.object(roll, "solve_program", lambda program, _: solve.hand_over(program)),
        ):
            gt.dispatch(case)
        problem = Screened.of(model)
        for peer, job in (
            ("PIQP", partial(_by_piqp, problem)),
            ("Clarabel", partial(_by_clarabel, problem)),
            ("HiGHS's barrier", partial(_by_barrier, model)),
        ):
            seconds, cost = best(job, 2)
            agree(column(market.hours, "cost").sum(), cost, atol=0, rtol=1e-6)
            yield Comparison(f"{span} of coupled hours", peer, ours, seconds)


def _by_piqp(problem: Screened) -> float:
    solver, count = piqp.SparseSolver(), len(problem.cost)
    solver.setup(sparse.csc_matrix((count, count)), *vars(problem).values())
    solver.solve()
    return solver.result.info.primal_obj


def _by_clarabel(problem: Screened) -> float:
    """A variable for each range, so that no dense row is there twice."""
    ranges = len(problem.least)
    rows = sparse.bmat([[problem.equations, None], [problem.ranges, -sparse.eye(ranges)]])
    unit, bounds = sparse.eye(rows.shape[1]), np.r_[problem.upper, problem.most]
    bounds = np.r_[bounds, -problem.lower, -problem.least]
    is_finite, settings = np.isfinite(bounds), clarabel.DefaultSettings()
    settings.verbose = False
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix(unit.shape),
        np.r_[problem.cost, np.zeros(ranges)],
        sparse.vstack([rows, sparse.vstack([unit, -unit], "csr")[is_finite]], "csc"),
        np.r_[problem.target, np.zeros(ranges), bounds[is_finite]],
        [clarabel.ZeroConeT(rows.shape[0]), clarabel.NonnegativeConeT(int(is_finite.sum()))],
        settings,
    )
    return solver.solve().obj_val


def _by_barrier(model: Any) -> float:
    model.clearSolver()
    model.setOptionValue("solver", "ipm")
    model.setOptionValue("run_crossover", "off")
    model.run()
    return model.getObjectiveValue()
