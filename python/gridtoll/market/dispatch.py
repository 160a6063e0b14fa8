"""Least-cost dispatch and nodal prices for every hour of a case."""

from __future__ import annotations

from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from gridtoll.case.arrays import Floats, Integers, OnProgress, after, nullable, texts
from gridtoll.case.case import Case, periods_of
from gridtoll.case.hourly import Hourly
from gridtoll.errors import require_choice
from gridtoll.market.problem import Problem, fixed_cost
from gridtoll.market.shortage import Shortage, diagnose
from gridtoll.market.solve import Solution, Status, hand_over, solve
from gridtoll.network.binding import Binding
from gridtoll.network.dc import DcNetwork, Stage, Susceptance, by_stage, staged_flows
from gridtoll.network.flow import net_injection

_FAILURES = {
    Status.INFEASIBLE: Shortage("infeasible", "the limits are missed by less than 0.000001 MW"),
    Status.UNBOUNDED: Shortage(
        "unbounded", "generators without limits can trade without end; give them finite ones"
    ),
    Status.UNVERIFIED: Shortage("failed", "neither solver's answer passed the optimality check"),
}


def dispatch(
    case: Case,
    *,
    model: Literal["dc"] = "dc",
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> Dispatch:
    """Dispatches every hour at least cost. An hour that fails is reported in `hours`.

    `on_progress` is called now and then with the number of hours finished.
    """
    require_choice("model", model, ("dc",))
    whole = Problem.of(DcNetwork.of(case, susceptance))
    stages = whole.network.stages(periods_of(case)[0])
    parts: list[tuple[Integers, Solution]] = []
    failures: dict[int, Shortage] = {}
    for stage in stages:
        finished = sum(len(hours) for hours, _ in parts)
        solution, failed = _solve_and_diagnose(whole.during(stage), after(on_progress, finished))
        parts.append((stage.hours, solution))
        failures |= {int(stage.hours[hour]): shortage for hour, shortage in failed.items()}
    return Dispatch(whole, stages, Solution.join(parts), failures)


def _solve_and_diagnose(
    problem: Problem, on_progress: OnProgress | None
) -> tuple[Solution, dict[int, Shortage]]:
    solution = solve(problem, on_progress)
    infeasible = np.flatnonzero(solution.status == Status.INFEASIBLE)
    shortages = dict(zip(infeasible.tolist(), diagnose(problem, infeasible), strict=True))
    doubtful = [
        hour
        for hour, shortage in shortages.items()
        if shortage is None and not solution.by_highs[hour]
    ]
    hand_over(problem, solution, np.array(doubtful, dtype=np.int64))
    failures = {
        hour: shortages.get(hour) or _FAILURES[Status(solution.status[hour])]
        for hour in np.flatnonzero(solution.status != Status.OPTIMAL).tolist()
    }
    return solution, failures


class Dispatch:
    """The result of `dispatch`. In an hour that failed, every hourly value is NaN."""

    def __init__(
        self,
        problem: Problem,
        stages: list[Stage],
        solution: Solution,
        failures: dict[int, Shortage],
    ) -> None:
        self._network, self._demand = problem.network, problem.demand
        self._solution, self._failures = solution, failures
        self._case = problem.network.case
        self._clock, self._durations = periods_of(self._case)
        self._stages = stages
        self._shed_bus = problem.offers.bus[solution.shed.item]
        self._solved = solution.status == Status.OPTIMAL
        entries = solution.binding
        self._binding = Binding(
            self._network,
            self._clock,
            self._durations,
            self._solved,
            entries.hour,
            entries.item,
            entries.value,
        )

    def _by_bus(self, values: Floats) -> Hourly:
        return Hourly(values, texts(self._case.buses, "bus"), self._clock)

    @cached_property
    def lmp(self) -> Hourly:
        """The price at each bus, per MWh."""
        return self._by_bus(self._solution.lmp)

    @cached_property
    def energy(self) -> Hourly:
        """The energy part of each bus's price: the price at its island's slack."""
        return self._by_bus(by_stage(self._stages, self._slack_prices))

    def _slack_prices(self, stage: Stage) -> Floats:
        grid = stage.network.factorise()
        return np.take(stage.rows_of(self._solution.lmp), grid.slacks()[grid.island()], axis=1)

    @cached_property
    def congestion(self) -> Hourly:
        """The rest of each bus's price."""
        values = by_stage(self._stages, self._slack_prices)
        return self._by_bus(np.subtract(self._solution.lmp, values, out=values))

    @cached_property
    def generation(self) -> Hourly:
        """MW by generator."""
        return Hourly(
            self._solution.generation, texts(self._case.generators, "generator"), self._clock
        )

    @cached_property
    def shed(self) -> Hourly:
        """MW rationed at each bus."""
        values = self._add_shed(np.zeros(self._solution.lmp.shape))
        values[~self._solved] = np.nan
        return self._by_bus(values)

    @cached_property
    def flow(self) -> Hourly:
        """MW on each branch, from its from bus to its to bus."""
        injection = self._add_shed(
            net_injection(self._case, self._solution.generation, self._demand)
        )
        flow = staged_flows(self._stages, injection)
        flow[~self._solved] = np.nan
        return Hourly(flow, texts(self._case.branches, "branch"), self._clock)

    def _add_shed(self, by_bus: Floats) -> Floats:
        np.add.at(by_bus, (self._solution.shed.hour, self._shed_bus), self._solution.shed.value)
        return by_bus

    @cached_property
    def shadow_price(self) -> Hourly:
        """The value per MWh of each branch's limit, with the sign of its flow."""
        return self._binding.to_hourly()

    @cached_property
    def binding(self) -> pa.Table:
        """A row per hour and binding branch: shadow_price, rent."""
        return self._binding.to_table()

    @cached_property
    def corridors(self) -> pa.Table:
        """The congested corridors by rent: hours, forward_hours, mean_shadow_price, rent."""
        return self._binding.by_corridor()

    @cached_property
    def hours(self) -> pa.Table:
        """A row per hour: status, cost, congestion_rent, shed_mw, short_mw, duration_h, solver,
        detail."""
        solution, count = self._solution, len(self._clock)
        failures = [self._failures.get(hour) for hour in range(count)]
        shed = np.bincount(solution.shed.hour, solution.shed.value, count)
        return pa.table(
            {
                self._clock.column: self._clock.to_arrow(),
                "status": [failure.status if failure else "optimal" for failure in failures],
                "cost": nullable((solution.cost + fixed_cost(self._case)) * self._durations),
                "congestion_rent": nullable(solution.rent * self._durations),
                "shed_mw": nullable(np.where(self._solved, shed, np.nan)),
                "short_mw": nullable([failure.mw if failure else 0.0 for failure in failures]),
                "duration_h": self._durations,
                "solver": pa.array(np.where(solution.by_highs, "highs", "gridtoll")),
                "detail": pa.array(
                    [failure and failure.detail for failure in failures], pa.string()
                ),
            }
        )

    @property
    def highs_hours(self) -> int:
        """How many hours were passed to HiGHS."""
        return int(self._solution.by_highs.sum())

    def __repr__(self) -> str:
        return (
            f"<Dispatch of {self._case.name}: {self._solved.sum():,} of {len(self._clock):,} hours "
            f"optimal, {self.highs_hours:,} passed to HiGHS>"
        )
