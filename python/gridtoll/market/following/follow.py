"""Dispatches each hour of a DC schedule again, in another model.

Losses may leave the generators that are free unable to balance an hour. If it then has no solution
or no price, or sheds load where the DC schedule shed none, the held ones get more leeway, a step
at a time.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gridtoll.case.case import Case, periods_of
from gridtoll.errors import holding_warnings
from gridtoll.market.following.held_problem import HeldProblem, hourly_problem
from gridtoll.market.following.leeway import HeldSchedule
from gridtoll.market.lossy import solve_lossy
from gridtoll.market.nonlinear import solve_nonlinear
from gridtoll.market.offers import SHEDDING, Offers
from gridtoll.market.problem import Problem
from gridtoll.market.settings import Settings
from gridtoll.market.shortage import Shortage
from gridtoll.market.single_node import solve_single_node
from gridtoll.market.solve import Solution, Status
from gridtoll.network.dc import DcNetwork, Topology
from gridtoll.network.limits import PostOutage
from gridtoll.network.security import Security, outage_rows
from gridtoll.support.arrays import Entries, Floats, Integers, OnProgress, after, numbers

# The shares of their capacity by which held generators may pass their leeway, in turn.
_LOOSENINGS = (0.02, 0.1, np.inf)
_NOTHING_MW = 1e-3
# Where nothing can move, any price is optimal, and an interior point's pass every offer by
# this factor.
_RUNAWAY = 1e3
_NO_PRICE = Shortage("failed", "nothing has room to move, so there is no price")


@dataclass(frozen=True)
class Followed:
    problem: Problem
    topologies: list[Topology]
    solution: Solution
    failures: dict[int, Shortage]
    # The hours in which generators went beyond their leeway.
    loosened: Integers
    # By hour, the MW shed beyond those of the DC schedule.
    more_shed: Floats


def follow(
    case: Case, settings: Settings, schedule: HeldSchedule, on_progress: OnProgress | None
) -> Followed:
    own, held = hourly_problem(case, settings), HeldProblem.of(case, settings, schedule)
    scheduled = np.flatnonzero(schedule.status == Status.OPTIMAL)
    dc_offers = Problem.of(DcNetwork.of(case, settings.susceptance)).offers
    dc_shed = _shed(dc_offers, schedule.taken, own.hours)
    outages = outage_rows(case, settings.contingencies)
    hours = _Hours(settings.model, outages, held.free.offers, _unsolved(held.free, settings.model))
    hours.improve(held.loosened(0), scheduled, on_progress)
    is_held = np.isfinite(np.minimum(schedule.may_fall, schedule.may_rise)).any(axis=1)
    loosened = np.arange(0)
    for share in _LOOSENINGS:
        is_unhappy = np.isinf(hours.shed) | ((hours.shed > _NOTHING_MW) & (dc_shed <= _NOTHING_MW))
        if len(again := scheduled[(is_unhappy & is_held)[scheduled]]):
            loosened = np.union1d(loosened, hours.improve(held.loosened(share), again, None))

    solution = hours.solution
    solution.generation = solution.generation[:, : case.generators.num_rows].copy()
    solution.cost += schedule.discharge @ numbers(case.storage, "marginal_cost", 0)
    if "generation_mvar" in solution.extra:
        mvar = solution.extra["generation_mvar"]
        solution.extra["generation_mvar"] = mvar[:, : case.generators.num_rows].copy()
    failures = {
        hour: replace(failure, detail=f"{failure.detail}, with the stores at their DC MW")
        if case.storage.num_rows
        else failure
        for hour, failure in hours.failures.items()
    }
    return Followed(
        replace(own, offers=hours.offers, limits=own.limits.after_outages(hours.post_outage)),
        _topologies(own, settings.model),
        solution,
        failures | schedule.failures,
        loosened,
        np.where(np.isinf(hours.shed), 0, np.maximum(hours.shed - dc_shed, 0)),
    )


@dataclass
class _Hours:
    """The best that each hour has had so far."""

    model: str
    outages: Integers | None
    offers: Offers
    solution: Solution
    failures: dict[int, Shortage] = field(default_factory=dict)
    # Those of every solve so far, one after the other.
    post_outage: tuple[PostOutage, ...] = ()

    @property
    def shed(self) -> Floats:
        """MW by hour; inf without a solution."""
        return _shed_or_inf(self.offers, self.solution)

    def improve(
        self, problem: Problem, hours: Integers, on_progress: OnProgress | None
    ) -> Integers:
        """Solves some hours, and returns those that are the better for it."""
        improved, done = [np.arange(0)], 0
        for topology in _topologies(problem, self.model):
            if len(own := np.intersect1d(topology.hours, hours)) == 0:
                continue
            before, report = self.shed[own], after(on_progress, done)
            if self.model == "single_node":
                # All of the hours, so that its offers for unserved load are always the same.
                solved, found, failures = solve_single_node(problem, report)
                self.offers, found = solved.offers, found.select(own)
            else:
                part = problem.during(replace(topology, hours=own))
                found, failed = self._solve(part, own, report)
                runaway = _runaway_hours(part, found)
                found.status[runaway] = Status.UNVERIFIED
                failed |= dict.fromkeys(runaway.tolist(), _NO_PRICE)
                failures = {int(own[at]): failure for at, failure in failed.items()}
            is_better = _shed_or_inf(self.offers, found) < before - _NOTHING_MW
            self.solution.put(own[is_better], found.select(np.flatnonzero(is_better)))
            for hour in own[is_better | np.isinf(before)].tolist():
                self.failures.pop(hour, None)
                self.failures |= {hour: failures[hour]} if hour in failures else {}
            improved.append(own[is_better])
            done += len(own)
        return np.concatenate(improved)

    def _solve(
        self, problem: Problem, hours: Integers, on_progress: OnProgress | None
    ) -> tuple[Solution, dict[int, Shortage]]:
        """`problem` has just these hours, which share a topology."""
        if self.model == "ac":
            return solve_nonlinear(problem, hours, self.model, on_progress)
        # The schedule has warned of the outages that are left out.
        with holding_warnings():
            security = None if self.outages is None else Security.of(problem.network, self.outages)
        secured, found, failures = solve_lossy(problem, hours, security, on_progress)
        limit = found.binding.item
        limit[limit >= len(problem.limits)] += len(self.post_outage)
        self.post_outage += secured.limits.post_outage
        return found, failures


def _runaway_hours(problem: Problem, solution: Solution) -> Integers:
    offers, output = problem.offers, np.abs(np.nan_to_num(solution.generation)).max(initial=0)
    prices = np.append(np.abs(offers.price) + offers.slope * output, np.abs(problem.costs))
    return np.flatnonzero((np.abs(solution.lmp) > _RUNAWAY * prices.max(initial=1)).any(axis=1))


def _unsolved(problem: Problem, model: str) -> Solution:
    case, hours = problem.network.case, problem.hours
    buses, branches, units = (own.num_rows for own in (case.buses, case.branches, case.generators))
    extra = {} if model == "single_node" else {"flow": branches, "loss_mw": branches, "loss": buses}
    if model == "ac":
        extra |= {"voltage": buses, "reactive_price": buses, "generation_mvar": units}
    marks = ("is_global", "by_ipopt") if model == "dc_losses" else ()
    return Solution(
        status=np.full(hours, Status.UNVERIFIED),
        by_highs=np.zeros(hours, dtype=bool),
        open_ties=np.zeros(hours, dtype=bool),
        cost=np.full(hours, np.nan),
        rent=np.full(hours, np.nan),
        lmp=np.full((hours, buses), np.nan),
        generation=np.full((hours, units), np.nan),
        binding=Entries.none(),
        taken=Entries.none(),
        extra={name: np.full((hours, width), np.nan) for name, width in extra.items()}
        | {name: np.zeros(hours, dtype=bool) for name in marks},
    )


def _topologies(problem: Problem, model: str) -> list[Topology]:
    if model == "single_node":
        return [Topology(problem.network, np.arange(problem.hours), np.arange(0))]
    return problem.network.topologies(periods_of(problem.network.case))


def _shed(offers: Offers, taken: Entries, hours: int) -> Floats:
    own = taken.where(offers.are(*SHEDDING)[taken.item])
    return np.bincount(own.hour, own.value, hours).astype(np.float64)


def _shed_or_inf(offers: Offers, solution: Solution) -> Floats:
    shed = _shed(offers, solution.taken, len(solution.status))
    return np.where(solution.status == Status.OPTIMAL, shed, np.inf)
