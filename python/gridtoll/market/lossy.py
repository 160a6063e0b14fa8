"""Dispatch with quadratic losses: by the core first, and by Ipopt where that is not enough."""

from __future__ import annotations

from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from gridtoll import _core
from gridtoll.market.nonlinear import solve_nonlinear
from gridtoll.market.problem import Problem
from gridtoll.market.secure import broken_limits, solve_securely
from gridtoll.market.shortage import UNBOUNDED, Shortage, explain, relax
from gridtoll.market.solve import Solution, Status, solve
from gridtoll.network.limits import Bounds
from gridtoll.network.losses import end_losses, without_ties
from gridtoll.network.ratings import end_ratings
from gridtoll.network.security import Security
from gridtoll.solvers.ipopt import has_casadi
from gridtoll.support.arrays import Flags, Floats, Integers, OnProgress, allocate

_NO_FALLBACK = Shortage(
    "failed", "no answer passed the optimality check; with the extra 'ac', Ipopt would try too"
)
# A study's blocks run side by side, and casadi is not safe to call from several threads.
_IPOPT = Lock()


class LossModel(NamedTuple):
    # By branch, the MW lost at each end per MW squared of its mean flow.
    losses: Floats
    # By limit, the bounds on what enters its branches.
    ratings: Bounds
    # By branch, the mean flows at which it reaches its angle limits.
    angle_bounds: Floats
    # For each limit after an outage, the limit that it monitors.
    monitored: Integers

    @classmethod
    def of(cls, problem: Problem) -> LossModel:
        network, limits = problem.network, problem.limits
        fixed = limits.bounds.fixed.copy()
        fixed[: limits.branches] = end_ratings(network.case)[::-1].T * [-1, 1]
        return cls(
            end_losses(network),
            replace(limits.bounds, fixed=fixed),
            np.ascontiguousarray(network.angle_bounds),
            limits.monitored[len(limits.kind) :],
        )


def solve_lossy(
    problem: Problem, hours: Integers, security: Security | None, on_progress: OnProgress | None
) -> tuple[Problem, Solution, dict[int, Shortage]]:
    """`hours` are the problem's own among the case's. Also gives the problem with the limits after
    outages that it took."""
    network = without_ties(problem.network)
    stiff = problem
    if network is not problem.network:
        stiff = replace(problem, network=network, grid=network.monitoring(problem.limits))
    stiff, solution = solve_securely(stiff, security, on_progress, _by_core)
    failed = np.flatnonzero(solution.status != Status.OPTIMAL)
    failures, is_settled = _diagnose(stiff, failed, security)
    if len(doubtful := failed[~is_settled]) and has_casadi():
        with _IPOPT:
            stiff, by_ipopt = _hand_over(stiff, solution, doubtful, hours, security)
        failures = by_ipopt | failures
    failed = np.flatnonzero(solution.status != Status.OPTIMAL)
    problem = problem.after_outages(stiff.limits.post_outage[len(problem.limits.post_outage) :])
    return problem, solution, {hour: failures.get(hour, _NO_FALLBACK) for hour in failed.tolist()}


def _by_core(problem: Problem, on_progress: OnProgress | None) -> Solution:
    buses, branches = len(problem.demand.area), problem.limits.branches
    widths = {"lmp": buses, "loss": buses, "generation": len(problem.available.base)}
    out = {
        name: allocate(problem.hours, width, "the results", "study fewer hours at a time")
        for name, width in (widths | {"flow": branches, "loss_mw": branches}).items()
    }
    columns = _core.solve_with_losses(
        problem, LossModel.of(problem), list(out.values()), on_progress
    )
    solution = Solution.of(columns, out.pop("lmp"), out.pop("generation"))
    marks = {"is_global": columns["is_global"], "by_ipopt": np.zeros(problem.hours, bool)}
    return replace(solution, extra=out | marks)


def _diagnose(
    problem: Problem, hours: Integers, security: Security | None
) -> tuple[dict[int, Shortage], Flags]:
    """What some failed hours lack, and for which of them Ipopt could do no better."""
    if len(hours) == 0:
        return {}, np.zeros(0, bool)
    problem = problem.select(hours)
    lossless = solve(replace(problem, shares_ties=False)).status
    relaxed, solution = solve_securely(relax(problem), security, None, _by_core)
    failures, is_settled = {}, lossless == Status.UNBOUNDED
    for at, shortage in enumerate(explain(relaxed, solution)):
        is_proven, is_hopeless = solution.extra["is_global"][at], lossless[at] == Status.INFEASIBLE
        if is_settled[at]:
            failures[int(hours[at])] = UNBOUNDED
        elif shortage and (solution.status[at] == Status.OPTIMAL or is_hopeless):
            is_settled[at] = solution.status[at] == Status.OPTIMAL and (is_proven or is_hopeless)
            status = shortage.status if is_proven else "locally infeasible"
            failures[int(hours[at])] = replace(shortage, status=status)
    return failures, is_settled


def _hand_over(
    problem: Problem,
    solution: Solution,
    hours: Integers,
    case_hours: Integers,
    security: Security | None,
) -> tuple[Problem, dict[int, Shortage]]:
    """Solves some hours by Ipopt. Returns the problem with the limits that they took, and the
    failures."""
    failures: dict[int, Shortage] = {}
    while True:
        found, failed = solve_nonlinear(problem.select(hours), case_hours[hours], "dc_losses", None)
        found.extra["by_ipopt"] = np.ones(len(hours), bool)
        solution.put(hours, found)
        failures |= {int(hours[at]): failure for at, failure in failed.items()}
        if security is None:
            return problem, failures
        new, hours = broken_limits(problem, solution, security, hours)
        if not new:
            return problem, failures
        problem = problem.after_outages(new)
