"""What an infeasible hour lacks.

The hour is dispatched again with all but free generation, and a cost of 1 for each MW of load that
goes unserved or of minimum output that finds no load. The optimum is the least that has to give.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtoll.case.demand import generator_buses, live_generators
from gridtoll.errors import some_of
from gridtoll.market.offers import LINK_DIRECTIONS, OfferKind, Offers
from gridtoll.market.problem import Problem
from gridtoll.market.secure import solve_securely
from gridtoll.market.solve import Solution, Status
from gridtoll.market.transfers import price_links
from gridtoll.network.security import Security
from gridtoll.support.arrays import Floats, Integers, numbers, texts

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


UNBOUNDED = Shortage(
    "unbounded", "generators without limits can trade without end; give them finite ones"
)


def diagnose(
    problem: Problem, hours: Integers, security: Security | None = None
) -> list[Shortage | None]:
    """For each hour, what it lacks, or `None` if it turns out to lack nothing."""
    if len(hours) == 0:
        return []
    return explain(*solve_securely(relax(problem.select(hours)), security, None))


def explain(relaxed: Problem, solution: Solution) -> list[Shortage | None]:
    """`diagnose`, given the solution of what `relax` made."""
    priced = price_links(relaxed, solution, with_costs=False)
    buses = texts(relaxed.network.case.buses, "bus")
    return [_explain(relaxed, priced, hour, buses) for hour in range(relaxed.hours)]


def relax(problem: Problem) -> Problem:
    case, demand, offers = problem.network.case, problem.demand, problem.offers
    live, bus = np.flatnonzero(live_generators(case)), generator_buses(case)
    blocks = offers[offers.are(OfferKind.GENERATOR)]
    floor, reach, price = (np.full(len(bus), far) for far in (np.inf, -np.inf, np.inf))
    np.minimum.at(floor, blocks.item, blocks.start)
    np.maximum.at(reach, blocks.item, blocks.end)
    np.minimum.at(price, blocks.item, blocks.prices(problem.costs[:1])[0])
    merit = _MERIT_PRICE * np.searchsorted(np.sort(price), price) / max(len(price), 1)
    must_run = np.union1d(np.flatnonzero(problem.min_output.base > 0), problem.min_output.varying)
    rationed = min(float(numbers(case.rationing, "share").sum()), 1.0)
    links = offers[offers.are(*LINK_DIRECTIONS)]
    relaxed = Offers.join(
        Offers.at_buses(
            OfferKind.GENERATOR, live, bus[live], (floor[live], reach[live]), merit[live]
        ),
        Offers.at_buses(OfferKind.SPILL, must_run, bus[must_run], (0, 0), -1),
        Offers.shedding(OfferKind.RATIONING, demand.ever(+1) & (rationed > 0), rationed, 0),
        Offers.shedding(OfferKind.UNSERVED, demand.ever(+1) & (rationed < 1), 1 - rationed, 1),
        Offers.shedding(OfferKind.UNSERVED, demand.ever(-1), -1, -1),
        replace(links, price=np.zeros(len(links)), cost_column=np.full(len(links), -1)),
    )
    return replace(problem, offers=relaxed, shares_ties=False)


def _explain(relaxed: Problem, solution: Solution, hour: int, buses: list[str]) -> Shortage | None:
    if solution.status[hour] != Status.OPTIMAL:
        return Shortage(
            "infeasible: short of transmission",
            "no dispatch keeps every flow within its limits, even with all load shed; check the "
            "phase shifts, the angle limits, and any flow that a link or an interface must carry",
        )
    island = relaxed.grid.island()
    taken, mw = solution.taken.at(hour)
    offers = relaxed.offers[taken]
    gives_way = offers.are(OfferKind.UNSERVED, OfferKind.SPILL)
    unserved, stranded = (
        offers.by_bus(np.maximum(sign * mw, 0) * gives_way, len(buses)) for sign in (1, -1)
    )
    total = float(unserved.sum() + stranded.sum())
    if total <= _NOTHING_MW:
        return None

    binding, shadow_price = solution.binding.at(hour)
    limits = binding[np.abs(shadow_price) > _IRRELEVANT_PRICE].tolist()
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
            f"{detail}, limited by {some_of(map(relaxed.limits.describe, limits), 5)}",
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
