"""Least-cost dispatch and nodal prices for every hour of a case."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from gridtoll.blas import one_blas_thread
from gridtoll.case.arrays import Floats, Integers, OnProgress, after, nullable, numbers, texts
from gridtoll.case.case import Case, periods_of, require_case
from gridtoll.case.hourly import Hourly
from gridtoll.case.notebook import summary_html
from gridtoll.errors import InputError, require_choice
from gridtoll.market.linear import solve_linear
from gridtoll.market.nonlinear import solve_nonlinear
from gridtoll.market.problem import Problem, fixed_cost
from gridtoll.market.shortage import Shortage
from gridtoll.market.single_node import copper_plate, solve_single_node, unlimited
from gridtoll.market.solve import Solution, Status
from gridtoll.network.binding import Binding
from gridtoll.network.dc import DcNetwork, Stage, Susceptance, by_stage, staged_flows
from gridtoll.network.flow import net_injection
from gridtoll.network.security import Contingencies, outage_rows

Model = Literal["dc", "single_node", "dc_losses", "ac"]
MODELS = ("dc", "single_node", "dc_losses", "ac")


@dataclass(frozen=True)
class Settings:
    """The arguments of `dispatch` that shape its result."""

    model: Model
    contingencies: Literal["all"] | tuple[str | int, ...] | None
    susceptance: Susceptance

    @classmethod
    def of(cls, model: Model, contingencies: Contingencies, susceptance: Susceptance) -> Settings:
        require_choice("model", model, MODELS)
        if contingencies is None or (isinstance(contingencies, str) and contingencies == "all"):
            return cls(model, None if contingencies is None else "all", susceptance)
        return cls(
            model,
            (contingencies,) if isinstance(contingencies, str | int) else tuple(contingencies),
            susceptance,
        )


def settings_of(market: Dispatch) -> Settings:
    return market._settings


def redispatch(market: Dispatch, case: Case) -> Dispatch:
    """Another case, dispatched in the same way."""
    return dispatch(case, **vars(market._settings))


@one_blas_thread()
def dispatch(
    case: Case,
    *,
    model: Model = "dc",
    contingencies: Contingencies = None,
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> Dispatch:
    """Dispatches every hour at least cost. An hour that fails is reported in `hours`.

    `contingencies`, "all" or some branches, keeps the DC flows within their limits after any one
    of them trips. `on_progress` is called now and then with the number of hours finished.
    """
    require_case(case)
    settings = Settings.of(model, contingencies, susceptance)
    outages = outage_rows(case, settings.contingencies)
    if outages is not None and model != "dc":
        raise InputError("contingencies need the model 'dc'")
    if model == "single_node":
        problem, solution, failures = solve_single_node(Problem.of(copper_plate(case)), on_progress)
        return Dispatch(
            problem,
            [Stage(problem.network, np.arange(problem.hours), np.arange(0))],
            solution,
            failures,
            settings,
        )
    whole = Problem.of(DcNetwork.of(case, susceptance))
    stages = whole.network.stages(periods_of(case)[0])
    parts: list[tuple[Integers, Solution]] = []
    failures = {}
    for stage in stages:
        problem = whole.during(stage)
        report = after(on_progress, sum(len(hours) for hours, _ in parts))
        solution, failed = (
            solve_linear(problem, outages, report)
            if model == "dc"
            else solve_nonlinear(problem, stage.hours, model, report)
        )
        parts.append((stage.hours, solution))
        failures |= {int(stage.hours[hour]): shortage for hour, shortage in failed.items()}
    return Dispatch(whole, stages, Solution.join(parts), failures, settings)


class Dispatch:
    """The result of `dispatch`. In an hour that failed, every hourly value is NaN."""

    def __init__(
        self,
        problem: Problem,
        stages: list[Stage],
        solution: Solution,
        failures: dict[int, Shortage],
        settings: Settings,
    ) -> None:
        self._case, self._demand, self._stages = problem.network.case, problem.demand, stages
        self._solution, self._failures, self._settings = solution, failures, settings
        self._clock, self._durations = periods_of(self._case)
        self._shed_bus = problem.offers.bus[solution.shed.item]
        self._shed_price = problem.offers.price[solution.shed.item]
        self._solved = solution.status == Status.OPTIMAL
        entries = solution.binding
        outage, branch = np.divmod(entries.item, max(self._case.branches.num_rows, 1))
        network = unlimited(self._case) if settings.model == "single_node" else problem.network
        self._binding = Binding(
            network,
            self._clock,
            self._durations,
            self._solved,
            entries.hour,
            branch,
            entries.value,
            None if settings.contingencies is None else outage - 1,
        )

    def _extra(self, name: str, table: pa.Table, key: str) -> Hourly:
        """A matrix of the lossy or AC models. Without losses, those about them are zero."""
        values = self._solution.extra.get(name)
        if values is None and not name.startswith("loss"):
            raise InputError(f"the model {self._settings.model!r} has no {name}")
        zeros = np.broadcast_to(
            np.where(self._solved, 0.0, np.nan)[:, np.newaxis], (len(self._clock), table.num_rows)
        )
        return Hourly(zeros if values is None else values, texts(table, key), self._clock)

    @cached_property
    def loss(self) -> Hourly:
        """The part of each bus's price that marginal losses account for."""
        return self._extra("loss", self._case.buses, "bus")

    @cached_property
    def loss_mw(self) -> Hourly:
        """MW lost in each branch."""
        return self._extra("loss_mw", self._case.branches, "branch")

    @cached_property
    def reactive_price(self) -> Hourly:
        """Per MVArh at each bus, in the AC model."""
        return self._extra("reactive_price", self._case.buses, "bus")

    @cached_property
    def voltage(self) -> Hourly:
        """Per unit at each bus, in the AC model."""
        return self._extra("voltage", self._case.buses, "bus")

    @cached_property
    def generation_mvar(self) -> Hourly:
        """By generator, in the AC model."""
        return self._extra("generation_mvar", self._case.generators, "generator")

    def _rationing_cost(self) -> Floats:
        """Hours by buses."""
        cost, shed = np.zeros(self._solution.lmp.shape), self._solution.shed
        steps = numbers(self._case.rationing, "cost")
        np.add.at(
            cost,
            (shed.hour, self._shed_bus),
            shed.value
            * self._shed_price
            * np.isin(self._shed_price, steps)
            * self._durations[shed.hour],
        )
        return cost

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
        """The rest of each bus's price, after energy and losses."""
        values = by_stage(self._stages, self._slack_prices)
        if self._solution.extra:
            values += self.loss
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
        """MW into each branch at its from end."""
        if self._settings.model != "dc":
            return self._extra("flow", self._case.branches, "branch")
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
                "status": [
                    failure.status
                    if failure
                    else "locally optimal"
                    if solution.extra
                    else "optimal"
                    for failure in failures
                ],
                "cost": nullable((solution.cost + fixed_cost(self._case)) * self._durations),
                "congestion_rent": nullable(solution.rent * self._durations),
                "shed_mw": nullable(np.where(self._solved, shed, np.nan)),
                "short_mw": nullable([failure.mw if failure else 0.0 for failure in failures]),
                "duration_h": self._durations,
                "solver": pa.array(
                    np.where(solution.by_highs, "highs", "ipopt" if solution.extra else "gridtoll")
                ),
                "detail": pa.array(
                    [failure and failure.detail for failure in failures], pa.string()
                ),
            }
        )

    @property
    def highs_hours(self) -> int:
        """How many hours were passed to HiGHS."""
        return int(self._solution.by_highs.sum())

    def _repr_html_(self) -> str:
        return summary_html(self, self.corridors)

    def __repr__(self) -> str:
        return (
            f"<Dispatch of {self._case.name}: {self._solved.sum():,} of {len(self._clock):,} hours "
            f"optimal, {self.highs_hours:,} passed to HiGHS>"
        )
