"""The wrappers of HiGHS and Ipopt, on programs small enough to solve by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gridtoll.solvers.highs import LinearProgram
from gridtoll.solvers.ipopt import Program

ONE = np.ones(1)


def two_plants(slope=None):
    program = LinearProgram(np.array([10.0, 30]), np.zeros(2), np.array([60.0, 100]), slope)
    assert program.add_rows(np.ones((1, 2)), 100 * ONE, 100 * ONE)
    return program


def test_values_and_duals_follow_the_rows_and_bounds():
    program = two_plants()
    assert program.solve() is None
    assert_allclose(program.values(), [60, 40])
    assert_allclose(np.concatenate(program.duals()), [-20, 0, 30])
    program.set_column_bounds(np.array([0]), 0 * ONE, 200 * ONE)
    assert program.solve() is None
    assert_allclose(program.values(), [100, 0])
    program.set_row_bounds(0, 500, 500)
    assert program.solve() == "infeasible"


def test_slopes_equalise_marginal_costs():
    program = two_plants(np.array([0.5, 0]))
    assert program.solve() is None
    assert_allclose(program.values(), [40, 60], atol=1e-4)


def test_a_row_that_is_too_large_is_refused():
    assert not two_plants().add_rows(np.ones((1, 2)), 1e30 * ONE, 1e30 * ONE)


@pytest.mark.parametrize("most", [1, 2])
def test_a_nonlinear_program_takes_new_bounds(most):
    program = Program()
    x = program.variable("x", [-9], [9])
    program.constrain("square", x**2, -np.inf, np.inf)
    program.minimise(-x)
    point = program.solve({}, {"square": (-np.inf * ONE, most**2 * ONE)})
    assert point.failure is None
    assert_allclose([point.values["x"], point.duals["square"]], [[most], [0.5 / most]], atol=1e-6)
