"""What an infeasible hour lacks.

The hour is dispatched again with all but free generation, and a cost of 1 for each MW of load that
goes unserved or of minimum output that finds no load. The optimum is the least that has to give.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtoll import _core
from gridtoll.case.arrays import Floats, Integers, numbers, texts
from gridtoll.case.demand import generator_buses, live_generators
from gridtoll.errors import some_of
from gridtoll.market.problem import Offers, Problem
from gridtoll.market.solve import Solution, Status, solve

_NOTHING_MW = 1e-6
# The dearest generator's price. Were all quite free, each of the countless equal dispatches would
# overload other branches, and a large grid would take minutes an hour.
_MERIT_PRICE = 1e-7
# A limit with a shadow price below this only keeps generators out of their merit order.
_IRRELEVANT_PRICE = 100 * _MERIT_PRICE


@dataclass(frozen=True)
class Shortage:
    status: str
    detail: str
    mw: float = np.nan


def diagnose(problem: Problem, hours: Integers) -> list[Shortage | None]:
    """For each hour, what it lacks, or `None` if it turns out to lack nothing."""
    if len(hours) == 0:
        return []
    problem = problem.select(hours)
    relaxed = _relax(problem)
    solution = solve(relaxed)
    case = problem.network.case
    names = texts(case.buses, "bus"), problem.limit_names()
    return [_explain(relaxed, solution, hour, *names) for hour in range(len(hours))]


def _relax(problem: Problem) -> Problem:
    case, demand = problem.network.case, problem.demand
    live, bus = np.flatnonzero(live_generators(case)), generator_buses(case)
    must_run = live[problem.min_output[live] > 0]
    floor = np.where(problem.min_output > 0, problem.min_output, -np.inf)
    reach = np.full(len(floor), -np.inf)
    own = problem.offers.generator >= 0
    np.maximum.at(reach, problem.offers.generator[own], problem.offers.end[own])
    rationed = min(float(numbers(case.rationing, "share").sum()), 1.0)
    price = np.full(len(floor), np.inf)
    np.minimum.at(price, problem.offers.generator[own], problem.offers.price[own])
    merit = _MERIT_PRICE * np.searchsorted(np.sort(price), price) / max(len(price), 1)
    offers = Offers.join(
        Offers.blocks(bus[live], live, floor[live], np.maximum(reach, floor)[live], merit[live]),
        Offers.blocks(bus[must_run], must_run, 0, floor[must_run], -1),
        Offers.shedding(demand.ever(+1) & (rationed > 0), rationed, 0),
        Offers.shedding(demand.ever(+1) & (rationed < 1), 1 - rationed, 1),
        Offers.shedding(demand.ever(-1), -1, -1),
    )
    return replace(problem, offers=offers, min_output=np.minimum(problem.min_output, 0))


def _explain(
    relaxed: Problem, solution: Solution, hour: int, buses: list[str], branches: list[str]
) -> Shortage | None:
    if solution.status[hour] != Status.OPTIMAL:
        return Shortage(
            "infeasible: short of transmission",
            "no dispatch keeps every branch within its limits, even with all load shed; "
            "check the phase shifts and angle limits",
        )
    offers, island = relaxed.offers, relaxed.grid.island()
    _, _, upper = _core.read_hour(relaxed.select(np.array([hour])), 0)
    taken = np.zeros(len(upper))
    shed, mw = solution.shed.at(hour)
    taken[shed] = mw
    must_run = (offers.price < 0) & (offers.generator >= 0)
    taken[must_run] = np.minimum(
        solution.generation[hour, offers.generator[must_run]] - upper[must_run], 0
    )
    unserved, stranded = (
        np.bincount(offers.bus, np.abs(taken) * (offers.price == sign), len(buses)).astype(
            np.float64
        )
        for sign in (1, -1)
    )
    total = float(unserved.sum() + stranded.sum())
    if total <= _NOTHING_MW:
        return None

    binding, shadow_price = solution.binding.at(hour)
    limits = [branches[branch] for branch in binding[np.abs(shadow_price) > _IRRELEVANT_PRICE]]
    parts = []
    for amounts, what in (
        (unserved, "of load cannot be served"),
        (stranded, "of minimum output has no load"),
    ):
        if amounts.sum() > _NOTHING_MW:
            where = _where(amounts, buses, island, relaxed.grid.slacks(), by_bus=bool(limits))
            parts.append(f"{amounts.sum():,.6g} MW {what}{where}")
    detail = " and ".join(parts)
    if limits:
        return Shortage(
            "infeasible: short of transmission",
            f"{detail}, limited by branch {some_of(limits, 5)}",
            total,
        )
    lacking = "generation" if unserved.sum() > _NOTHING_MW else "load"
    return Shortage(f"infeasible: short of {lacking}", detail, total)


def _where(
    amounts: Floats, buses: list[str], island: Integers, slacks: Integers, *, by_bus: bool
) -> str:
    places = np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts > _NOTHING_MW)]
    if by_bus:
        return f" at bus {some_of((buses[bus] for bus in places), 5)}"
    if len(slacks) > 1:
        return (
            " in the island of bus "
            f"{some_of((buses[bus] for bus in slacks[np.unique(island[places])]), 5)}"
        )
    return ""
