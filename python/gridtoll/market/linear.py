"""DC dispatch of one topology, with the limits that outages would break added as they turn up."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridtoll.market.problem import Problem
from gridtoll.market.shortage import UNBOUNDED, Shortage, diagnose
from gridtoll.market.solve import Solution, Status, hand_over, solve
from gridtoll.network.limits import PostOutage
from gridtoll.network.security import Security
from gridtoll.support.arrays import Floats, Integers, OnProgress

_FAILURES = {
    Status.INFEASIBLE: Shortage("infeasible", "the limits are missed by less than 0.000001 MW"),
    Status.UNBOUNDED: UNBOUNDED,
    Status.UNVERIFIED: Shortage("failed", "neither solver's answer passed the optimality check"),
}
_HOURS_PER_SCREEN = 240


def solve_linear(
    problem: Problem, outages: Integers | None, on_progress: OnProgress | None
) -> tuple[Problem, Solution, dict[int, Shortage]]:
    """Also gives the problem with the limits after outages that it took."""
    security = None if outages is None else Security.of(problem.network, outages)
    problem, solution = solve_securely(problem, security, on_progress)
    infeasible = np.flatnonzero(solution.status == Status.INFEASIBLE)
    shortages = dict(zip(infeasible.tolist(), diagnose(problem, infeasible), strict=True))
    doubtful = [
        hour
        for hour, shortage in shortages.items()
        if shortage is None and not solution.by_highs[hour]
    ]
    hand_over(problem, solution, np.array(doubtful, dtype=np.int64))
    failed = np.flatnonzero(solution.status != Status.OPTIMAL).tolist()
    return (
        problem,
        solution,
        {hour: shortages.get(hour) or _FAILURES[Status(solution.status[hour])] for hour in failed},
    )


def solve_securely(
    problem: Problem, security: Security | None, on_progress: OnProgress | None
) -> tuple[Problem, Solution]:
    """Solves it again until no outage breaks a limit."""
    solution = solve(problem, on_progress)
    while security and (new := _overloads(problem, solution, security)):
        problem = problem.after_outages(new)
        solution = solve(problem, on_progress)
    return problem, solution


def _overloads(problem: Problem, solution: Solution, security: Security) -> list[PostOutage]:
    injections = problem.injections(solution.generation, solution.taken)
    solved = np.flatnonzero(solution.status == Status.OPTIMAL)
    return new_limits(problem, security, solved, lambda hours: injections.select(hours).net())


def new_limits(
    problem: Problem, security: Security, hours: Integers, net: Callable[[Integers], Floats]
) -> list[PostOutage]:
    """The worst of the limits after outages that the `net` injections of some hours break, and
    that the problem lacks."""
    found: dict[tuple[int, int], PostOutage] = {}
    for first in range(0, len(hours), _HOURS_PER_SCREEN):
        some = hours[first : first + _HOURS_PER_SCREEN]
        flows = problem.network.limit_flows(net(some))
        overloads = security.overloads(flows.T, problem.limits.emergency.select(some))
        found |= {(limit.monitored, limit.outage): limit for limit, _ in overloads}
    known = {(limit.monitored, limit.outage) for limit in problem.limits.post_outage}
    return [limit for key, limit in found.items() if key not in known]
