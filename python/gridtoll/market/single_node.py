"""Dispatch by merit order, without a network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.case.case import Case
from gridtoll.market.offers import SHEDDING, OfferKind, Offers
from gridtoll.market.problem import Problem
from gridtoll.market.shortage import Shortage, diagnose
from gridtoll.market.solve import Solution, Status, solve
from gridtoll.network.dc import DcNetwork
from gridtoll.network.ratings import unrated
from gridtoll.support.arrays import Entries, Floats, Integers, OnProgress, numbers

_NOTHING_MW = 1e-7


def copper_plate(case: Case) -> Problem:
    """Every bus hangs from the first by a branch without a limit."""
    others, count = np.arange(1, case.buses.num_rows), case.buses.num_rows - 1
    network = DcNetwork(case, others * 0, others, np.ones(count), np.zeros(count))
    return Problem.of(network, unrated(case, count))


def solve_single_node(
    problem: Problem, on_progress: OnProgress | None
) -> tuple[Problem, Solution, dict[int, Shortage]]:
    """The price is that of the next MW. Demand that not even rationing covers goes unserved, at
    the highest price offered."""
    ceiling = _highest_price(problem)
    rest = 1 - numbers(problem.network.case.rationing, "share").sum()
    last_resort = 2 * float(ceiling.max()) + 1
    buses = problem.demand.ever(+1) & (rest > 1e-12)
    offers = Offers.join(
        problem.offers, Offers.shedding(OfferKind.UNSERVED, buses, rest, last_resort)
    )
    problem = replace(problem, offers=offers)
    solution = solve(problem, on_progress)
    unserved = _taken(problem, solution.taken, np.flatnonzero(offers.are(OfferKind.UNSERVED)))
    solution.cost -= last_resort * unserved
    solved = solution.status == Status.OPTIMAL
    solution.lmp[solved] = np.minimum(_next_price(problem, solution), ceiling)[solved, np.newaxis]
    failed = np.flatnonzero(~solved)
    failures = {
        hour: found or Shortage("failed", "no optimum was found")
        for hour, found in zip(failed.tolist(), diagnose(problem, failed), strict=True)
    }
    short = {
        hour: Shortage(
            "short of generation",
            f"{unserved[hour]:,.6g} MW of load cannot be served",
            unserved[hour],
        )
        for hour in np.flatnonzero(unserved > _NOTHING_MW).tolist()
    }
    return problem, solution, failures | short


def _highest_price(problem: Problem) -> Floats:
    """By hour, the marginal cost of the dearest offer at its generator's capacity, or zero."""
    offers = problem.offers
    blocks = offers[offers.are(OfferKind.GENERATOR)]
    capacity = np.nan_to_num(problem.available.base, nan=0, posinf=0)[blocks.item]
    top = blocks.prices(problem.costs if problem.costs.size else problem.costs[:1])
    top += blocks.slope * np.maximum(np.minimum(blocks.end, capacity), 0)
    rationing = offers.price[offers.are(OfferKind.RATIONING)].max(initial=0)
    return np.broadcast_to(top.max(axis=1, initial=rationing), problem.hours)


def _next_price(problem: Problem, solution: Solution) -> Floats:
    offers, price = problem.offers, np.full(problem.hours, np.inf)
    capacity = problem.available.matrix(np.arange(solution.generation.shape[1]))
    for row in np.flatnonzero(offers.are(OfferKind.GENERATOR)).tolist():
        output, most = (matrix[:, offers.item[row]] for matrix in (solution.generation, capacity))
        has_room = (
            np.minimum(most, offers.end[row]) > np.maximum(output, offers.start[row]) + _NOTHING_MW
        )
        column = offers.cost_column[row]
        own = (offers.price[row] if column < 0 else problem.costs[:, column]) + offers.slope[
            row
        ] * output
        price = np.where(has_room, np.minimum(price, own), price)
    for step, room in _steps(problem):
        has_room = room.sum(axis=1) > _taken(problem, solution.taken, step) + _NOTHING_MW
        price = np.where(has_room, np.minimum(price, offers.price[step[0]]), price)
    return price


def _steps(problem: Problem) -> list[tuple[Integers, Floats]]:
    """The offers to shed at each price, with the MW that each could shed in each hour."""
    offers, demand = problem.offers, np.maximum(problem.demand.matrix(), 0)
    sheds = offers.are(*SHEDDING)
    steps = (
        np.flatnonzero(sheds & (offers.price == own)) for own in np.unique(offers.price[sheds])
    )
    return [
        (step, demand[:, offers.bus[step, 0]] * (offers.end - offers.start)[step]) for step in steps
    ]


def _taken(problem: Problem, taken: Entries, offers: Integers) -> Floats:
    """By hour, the MW taken of some offers."""
    own = taken.where(np.isin(taken.item, offers))
    return np.bincount(own.hour, own.value, problem.hours).astype(np.float64)
