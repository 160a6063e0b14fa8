"""One hour by HiGHS, for the hours that the core cannot verify."""

from __future__ import annotations

import numpy as np

from gridtoll import _core
from gridtoll.market.problem import Problem
from gridtoll.network.limits import LimitKind
from gridtoll.solvers.highs import LinearProgram
from gridtoll.support.arrays import Floats, Integers

# MW by offer, energy price by island, and (limit, shadow price) pairs.
Candidate = tuple[list[float], list[float], list[tuple[int, float]]]

_LIMITS_PER_ROUND = 200
_OVERLOAD_MW = 1e-7
_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    # By default HiGHS adds a little to a quadratic cost.
    "qp_regularization_value": 0.0,
    "qp_iteration_limit": 200_000,
}
_TOO_LARGE = "a load or a limit is too large to solve for"


def solve_hour(problem: Problem, hour: int, likely: Integers) -> Candidate | str:
    """The solution, or HiGHS's word for why there is none.

    The `likely` limits are there from the start; others join when violated.
    """
    demand, lower, upper, price = _core.read_hour(problem, hour)
    offers, grid, limits = problem.offers, problem.grid, problem.limits
    is_link = limits.kind[limits.monitored] == LimitKind.LINK
    min_flow, max_flow = limits.bounds.lift(is_link).at(np.arange(len(limits)), hour).T
    program = LinearProgram(price, lower, upper, offers.slope, **_OPTIONS)
    island = grid.island()
    loads = np.bincount(island, demand).astype(np.float64)
    for number, load in enumerate(loads[:, np.newaxis]):
        if not program.add_rows(offers.weigh(island[np.newaxis] == number), load, load):
            return _TOO_LARGE

    load_flow, output = _flows(grid, -demand), None
    monitored, new = likely[:0], likely
    while output is None or len(new):
        factors = np.empty((len(new), len(demand)))
        grid.ptdf(new, [], factors)
        room = (bound[new] - load_flow[new] for bound in (min_flow, max_flow))
        if not program.add_rows(offers.weigh(factors), *room):
            return _TOO_LARGE
        monitored = np.append(monitored, new)
        if failure := program.solve():
            return failure
        output = program.values()
        flow = _flows(grid, offers.by_bus(output, len(demand)) - demand)
        excess = np.maximum(flow - max_flow, min_flow - flow)
        excess[monitored] = 0
        worst = np.argsort(-excess)[:_LIMITS_PER_ROUND]
        new = worst[excess[worst] > _OVERLOAD_MW]

    duals = program.duals()[1].tolist()
    shadow_prices = [
        (limit, -dual)
        for limit, dual in zip(monitored.tolist(), duals[len(loads) :], strict=True)
        if abs(dual) > 1e-10
    ]
    return np.clip(output, lower, upper).tolist(), duals[: len(loads)], shadow_prices


def _flows(grid: _core.Grid, injection: Floats) -> Floats:
    flow = np.empty((1, len(grid.idle_flow())))
    grid.flows(injection[np.newaxis], flow)
    return np.asarray(flow[0])
