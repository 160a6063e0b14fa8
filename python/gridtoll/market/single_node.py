"""Dispatch by merit order, without a network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.case.arrays import Floats, OnProgress, numbers
from gridtoll.case.case import Case, branch_ends
from gridtoll.market.problem import Offers, Problem
from gridtoll.market.shortage import Shortage, diagnose
from gridtoll.market.solve import Entries, Solution, Status, solve
from gridtoll.network.dc import DcNetwork

_NOTHING_MW = 1e-7


def copper_plate(case: Case) -> DcNetwork:
    """Every bus hangs from the first by a branch without a limit."""
    others, count = np.arange(1, case.buses.num_rows), case.buses.num_rows - 1
    return DcNetwork(
        case,
        others * 0,
        others,
        np.ones(count),
        np.zeros(count),
        np.full(count, -np.inf),
        np.full(count, np.inf),
    )


def unlimited(case: Case) -> DcNetwork:
    """The case's own branches, for tables that list them."""
    ones = np.ones(case.branches.num_rows)
    return DcNetwork(case, *branch_ends(case), ones, 0 * ones, -np.inf * ones, np.inf * ones)


def solve_single_node(
    problem: Problem, on_progress: OnProgress | None
) -> tuple[Problem, Solution, dict[int, Shortage]]:
    """The price is that of the next MW. Demand that not even rationing covers goes unserved, at
    the highest price offered."""
    offers = problem.offers
    reach = np.minimum(
        offers.end,
        np.nan_to_num(problem.available.base, nan=0, posinf=0)[np.maximum(offers.generator, 0)]
        if len(problem.min_output)
        else 0,
    )
    ceiling = float((offers.price + offers.slope * np.maximum(reach, 0)).max(initial=0))
    rest = 1 - numbers(problem.network.case.rationing, "share").sum()
    last_resort = ceiling + 1 + abs(ceiling)
    problem = replace(
        problem,
        offers=Offers.join(
            offers, Offers.shedding(problem.demand.ever(+1) & (rest > 1e-12), rest, last_resort)
        ),
    )
    solution = solve(problem, on_progress)
    shed = solution.shed
    unserved = np.bincount(shed.hour, shed.value * (shed.item >= len(offers.bus)), problem.hours)
    solution.cost -= last_resort * unserved
    solved = solution.status == Status.OPTIMAL
    solution.lmp[solved] = np.minimum(_next_price(problem, solution), ceiling)[solved, np.newaxis]
    solution.shed = _pro_rata(problem, shed)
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


def _next_price(problem: Problem, solution: Solution) -> Floats:
    offers, price = problem.offers, np.full(problem.hours, np.inf)
    capacity = np.tile(problem.available.base, (problem.hours, 1))
    capacity[:, problem.available.varying] = problem.available.hourly
    for row in np.flatnonzero(offers.generator >= 0).tolist():
        output, most = (
            matrix[:, offers.generator[row]] for matrix in (solution.generation, capacity)
        )
        has_room = (
            np.minimum(most, offers.end[row]) > np.maximum(output, offers.start[row]) + _NOTHING_MW
        )
        price = np.where(
            has_room, np.minimum(price, offers.price[row] + offers.slope[row] * output), price
        )
    for step, room in _steps(problem).items():
        taken = np.bincount(
            solution.shed.hour,
            solution.shed.value * (offers.price[solution.shed.item] == step),
            problem.hours,
        )
        price = np.where(room.sum(axis=1) > taken + _NOTHING_MW, np.minimum(price, step), price)
    return price


def _steps(problem: Problem) -> dict[float, Floats]:
    """By price, the MW that each of its rationing offers could shed in each hour."""
    offers, demand = problem.offers, np.maximum(problem.demand.matrix(), 0)
    masks = {
        step: (offers.generator < 0) & (offers.price == step)
        for step in np.unique(offers.price[offers.generator < 0]).tolist()
    }
    return {step: demand[:, offers.bus[own]] * offers.share[own] for step, own in masks.items()}


def _pro_rata(problem: Problem, shed: Entries) -> Entries:
    """Nothing tells the buses apart, so each sheds the same share."""
    offers, parts = problem.offers, [Entries.of(np.empty((0, 0)))]
    for step, room in _steps(problem).items() if len(shed.hour) else ():
        taken = np.bincount(
            shed.hour, shed.value * (offers.price[shed.item] == step), problem.hours
        )
        whole = room.sum(axis=1)
        part = Entries.of(room * (taken / np.where(whole, whole, 1))[:, np.newaxis])
        parts.append(
            replace(
                part,
                item=np.flatnonzero((offers.generator < 0) & (offers.price == step))[part.item],
            )
        )
    return Entries.join(parts)
