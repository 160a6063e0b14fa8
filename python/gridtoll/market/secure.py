"""N-1 dispatch: the limits that outages would break are added as they turn up.

An hour whose dispatch survives every outage is optimal whatever limits are found later, so only
those that break one are solved again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from gridtoll import _core
from gridtoll.market.problem import Problem
from gridtoll.market.solve import Solution, Status, solve
from gridtoll.network.limits import PostOutage
from gridtoll.network.losses import end_losses
from gridtoll.network.security import Security
from gridtoll.support.arrays import Floats, Integers, OnProgress

Solver: TypeAlias = Callable[[Problem, OnProgress | None], Solution]

# One hour in this many finds most of the limits first. It is prime, to meet every hour of a week.
_PILOT_STRIDE = 97
_LEAST_PILOT_HOURS = 4
_HOURS_PER_SCREEN = 240


class Dispatched(NamedTuple):
    generation: Floats
    # The hour, the offer and the MW of what was taken from other offers.
    taken: tuple[Integers, Integers, Floats]
    # Each branch's loss at one end per MW squared, and the MW lost by hour and branch.
    lost: tuple[Floats, Floats] | None


def solve_securely(
    problem: Problem,
    security: Security | None,
    on_progress: OnProgress | None,
    solver: Solver = solve,
) -> tuple[Problem, Solution]:
    """Also gives the problem with the limits after outages that it took."""
    if security is None or len(security.outages) == 0:
        return problem, solver(problem, on_progress)
    pilot = np.arange(0, problem.hours, _PILOT_STRIDE)
    if len(pilot) >= _LEAST_PILOT_HOURS:
        sample = replace(problem.select(pilot), shares_ties=False)
        found, _ = solve_securely(sample, security, None, solver)
        problem = problem.after_outages(_unknown(problem, found.limits.post_outage))
    solution = solver(problem, on_progress)
    hours = np.arange(problem.hours)
    while True:
        new, hours = broken_limits(problem, solution, security, hours)
        if not new:
            return problem, solution
        problem = problem.after_outages(new)
        solution.put(hours, solver(problem.select(hours), None))


def broken_limits(
    problem: Problem, solution: Solution, security: Security, hours: Integers
) -> tuple[list[PostOutage], Integers]:
    """The worst new limits that some hours break after an outage, and the hours that break any."""
    network, taken, lost = problem.network, solution.taken, solution.extra.get("loss_mw")
    overloads, broken = _core.screen_dispatch(
        problem,
        Dispatched(
            solution.generation,
            (taken.hour, taken.item, taken.value),
            None if lost is None else (end_losses(network), lost),
        ),
        (network.monitoring(), problem.limits.emergency),
        hours[solution.status[hours] == Status.OPTIMAL],
        security.outages,
    )
    return _unknown(problem, (PostOutage(*limit) for limit in overloads)), broken


def new_limits(
    problem: Problem, security: Security, hours: Integers, net: Callable[[Integers], Floats]
) -> list[PostOutage]:
    """The worst of the limits after outages that the `net` injections of some hours break, and
    that the problem lacks."""
    found: list[PostOutage] = []
    for first in range(0, len(hours), _HOURS_PER_SCREEN):
        some = hours[first : first + _HOURS_PER_SCREEN]
        flows = problem.network.limit_flows(net(some))
        overloads = security.overloads(flows.T, problem.limits.emergency.select(some))
        found += [limit for limit, _ in overloads]
    return _unknown(problem, found)


def _unknown(problem: Problem, limits: Iterable[PostOutage]) -> list[PostOutage]:
    found = {(limit.monitored, limit.outage): limit for limit in limits}
    known = {(limit.monitored, limit.outage) for limit in problem.limits.post_outage}
    return [limit for key, limit in found.items() if key not in known]
