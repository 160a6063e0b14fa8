"""One hour by HiGHS, for the hours that the core cannot verify."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np

from gridtoll import _core
from gridtoll.case.arrays import Floats, Integers
from gridtoll.market.problem import Problem

# Output by offer, energy price by island, and (branch, shadow price) pairs.
Candidate = tuple[list[float], list[float], list[tuple[int, float]]]

_LIMITS_PER_ROUND = 200
_OVERLOAD_MW = 1e-7
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    # By default HiGHS drops shift factors below 1e-9, and adds a little to a quadratic cost.
    "small_matrix_value": 1e-12,
    "qp_regularization_value": 0.0,
    "qp_iteration_limit": 200_000,
}


def solve_hour(problem: Problem, hour: int, likely: Integers) -> Candidate | str:
    """The solution, or HiGHS's word for why there is none.

    The limits of the `likely` branches are there from the start; others join when violated.
    """
    demand, lower, upper = _core.read_hour(problem, hour)
    offers = problem.offers
    grid = problem.grid
    min_flow, max_flow = problem.limits()
    island = grid.island()
    model = _model(problem, lower, upper)
    for number, load in enumerate(np.bincount(island, demand)):
        _add_row(model, (island[offers.bus] == number).astype(np.float64), load, load)

    load_flow, flow = _flows(grid, -demand), None
    monitored: list[int] = []
    new = likely
    while flow is None or len(new):
        factors = np.empty((len(new), len(demand)))
        grid.ptdf(new, [], factors)
        for branch, row in zip(new.tolist(), factors, strict=True):
            limits = np.array([min_flow[branch], max_flow[branch]]) - load_flow[branch]
            _add_row(model, row[offers.bus], *limits)
            monitored.append(branch)
        if model.getNumRow() != len(grid.slacks()) + len(monitored):
            return "a load or a limit is too large to solve for"
        model.run()
        status = model.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            return str(model.modelStatusToString(status)).lower()
        solution = model.getSolution()
        flow = _flows(grid, np.bincount(offers.bus, solution.col_value, len(demand)) - demand)
        excess = np.maximum(flow - max_flow, min_flow - flow)
        excess[monitored] = 0
        worst = np.argsort(-excess)[:_LIMITS_PER_ROUND]
        new = worst[excess[worst] > _OVERLOAD_MW]

    islands, duals = len(grid.slacks()), list(solution.row_dual)
    shadow_prices = [
        (branch, -dual)
        for branch, dual in zip(monitored, duals[islands:], strict=True)
        if abs(dual) > 1e-10
    ]
    return np.clip(solution.col_value, lower, upper).tolist(), duals[:islands], shadow_prices


def _model(problem: Problem, lower: Floats, upper: Floats) -> Any:
    model: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        model.setOptionValue(name, value)
    count, slope = len(lower), problem.offers.slope
    model.addVars(count, lower, upper)
    model.changeColsCost(count, np.arange(count, dtype=np.int32), problem.offers.price)
    if slope.any():
        sloped = np.flatnonzero(slope).astype(np.int32)
        starts = np.searchsorted(sloped, np.arange(count)).astype(np.int32)
        model.passHessian(
            count, len(sloped), highspy.HessianFormat.kTriangular, starts, sloped, slope[sloped]
        )
    return model


def _add_row(model: Any, entries: Floats, least: float, most: float) -> None:
    columns = np.flatnonzero(np.abs(entries) > 1e-12).astype(np.int32)
    model.addRow(least, most, len(columns), columns, entries[columns])


def _flows(grid: _core.Grid, injection: Floats) -> Floats:
    flow = np.empty((1, len(grid.idle_flow())))
    grid.flows(injection[np.newaxis], flow)
    return np.asarray(flow[0])
