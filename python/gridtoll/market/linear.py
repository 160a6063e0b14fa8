"""DC dispatch of one topology, with the limits that outages would break added as they turn up."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.case.arrays import Integers, OnProgress
from gridtoll.market.problem import Problem
from gridtoll.market.shortage import Shortage, diagnose
from gridtoll.market.solve import Solution, Status, hand_over, solve
from gridtoll.network.flow import net_injection
from gridtoll.network.security import Monitor, Security

_FAILURES = {
    Status.INFEASIBLE: Shortage("infeasible", "the limits are missed by less than 0.000001 MW"),
    Status.UNBOUNDED: Shortage(
        "unbounded", "generators without limits can trade without end; give them finite ones"
    ),
    Status.UNVERIFIED: Shortage("failed", "neither solver's answer passed the optimality check"),
}
_HOURS_PER_SCREEN = 240


def solve_linear(
    problem: Problem, outages: Integers | None, on_progress: OnProgress | None
) -> tuple[Solution, dict[int, Shortage]]:
    """A binding entry's item is its branch, plus the number of branches times one more than its
    outage."""
    solution, whole = solve(problem, on_progress), problem
    if outages is not None:
        security = Security.of(problem.network, outages)
        monitors = dict[tuple[int, int], Monitor]()
        while new := {
            key: monitor
            for key, monitor in _overloads(whole, solution, security).items()
            if key not in monitors
        }:
            monitors |= new
            problem = whole.watching(list(monitors.values()))
            solution = solve(problem, on_progress)
    infeasible = np.flatnonzero(solution.status == Status.INFEASIBLE)
    shortages = dict(zip(infeasible.tolist(), diagnose(problem, infeasible), strict=True))
    doubtful = [
        hour
        for hour, shortage in shortages.items()
        if shortage is None and not solution.by_highs[hour]
    ]
    hand_over(problem, solution, np.array(doubtful, dtype=np.int64))
    count = len(whole.network.from_bus)
    items = np.array(
        [*range(count), *(branch + count * (outage + 1) for branch, outage, _ in problem.monitors)],
        dtype=np.int64,
    )
    solution.binding = replace(solution.binding, item=items[solution.binding.item])
    failed = np.flatnonzero(solution.status != Status.OPTIMAL).tolist()
    return solution, {
        hour: shortages.get(hour) or _FAILURES[Status(solution.status[hour])] for hour in failed
    }


def _overloads(
    problem: Problem, solution: Solution, security: Security
) -> dict[tuple[int, int], Monitor]:
    found: dict[tuple[int, int], Monitor] = {}
    shed = solution.shed
    for first in range(0, problem.hours, _HOURS_PER_SCREEN):
        hours = slice(first, first + _HOURS_PER_SCREEN)
        injection = net_injection(
            problem.network.case, solution.generation[hours], problem.demand.select(hours)
        )
        own = slice(*np.searchsorted(shed.hour, [hours.start, hours.stop]))
        np.add.at(
            injection, (shed.hour[own] - first, problem.offers.bus[shed.item[own]]), shed.value[own]
        )
        flows = problem.network.flows(injection[solution.status[hours] == Status.OPTIMAL])
        if len(flows):
            found |= {
                (branch, outage): (branch, outage, factor)
                for branch, outage, factor, _ in security.overloads(flows.T)
            }
    return found
