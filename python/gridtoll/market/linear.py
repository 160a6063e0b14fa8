"""Lossless dispatch of one topology, with what its failed hours lack."""

from __future__ import annotations

import numpy as np

from gridtoll.market.problem import Problem
from gridtoll.market.secure import solve_securely
from gridtoll.market.shortage import UNBOUNDED, Shortage, diagnose
from gridtoll.market.solve import Solution, Status, hand_over
from gridtoll.network.security import Security
from gridtoll.support.arrays import Integers, OnProgress

_FAILURES = {
    Status.INFEASIBLE: Shortage("infeasible", "the limits are missed by less than 0.000001 MW"),
    Status.UNBOUNDED: UNBOUNDED,
    Status.UNVERIFIED: Shortage("failed", "neither solver's answer passed the optimality check"),
}


def solve_linear(
    problem: Problem, outages: Integers | None, on_progress: OnProgress | None
) -> tuple[Problem, Solution, dict[int, Shortage]]:
    """Also gives the problem with the limits after outages that it took."""
    security = None if outages is None else Security.of(problem.network, outages)
    problem, solution = solve_securely(problem, security, on_progress)
    infeasible = np.flatnonzero(solution.status == Status.INFEASIBLE)
    shortages = dict(zip(infeasible.tolist(), diagnose(problem, infeasible, security), strict=True))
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
