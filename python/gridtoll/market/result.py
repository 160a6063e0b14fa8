"""The result of a dispatch."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, periods_of
from gridtoll.case.hourly import Hourly
from gridtoll.market.coupled.model import ramp_limited
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.market.coupled.tables import (
    BUDGET_COLUMNS,
    WINDOW_COLUMNS,
    by_start,
    coupled_tables,
    cycling_hours,
)
from gridtoll.market.generators import fixed_cost
from gridtoll.market.offers import OfferKind
from gridtoll.market.problem import Problem
from gridtoll.market.shortage import Shortage
from gridtoll.market.solve import Solution, Status
from gridtoll.market.ties import open_tie_hours
from gridtoll.market.transfers import two_way_hours
from gridtoll.network.binding import Binding
from gridtoll.network.dc import Topology, by_topology, topology_flows
from gridtoll.network.injections import InjectionKind, Injections
from gridtoll.network.interfaces import interface_table, transfer_tables
from gridtoll.network.links import Links
from gridtoll.results import NotInModel, Result
from gridtoll.support.arrays import Floats, nullable, texts

_ALWAYS = ("hours", "lmp", "generation", "shed")
_NETWORK = (*_ALWAYS, "energy", "congestion", "flow", "shadow_price", "binding", "corridors")
_LOSSY = (*_NETWORK, "loss", "loss_mw")
_TABLES = {
    "single_node": _ALWAYS,
    "dc": _NETWORK,
    "dc_losses": _LOSSY,
    "ac": (*_LOSSY, "reactive_price", "voltage", "generation_mvar"),
}


def dispatch_tables(case: Case, model: str) -> list[str]:
    """The tables that a dispatch will have."""
    transfers = [*transfer_tables(case), *["link_loss_mw"] * bool(case.links.num_rows)]
    return [*_TABLES[model], *(() if model == "single_node" else transfers), *coupled_tables(case)]


class Dispatch(Result):
    """The result of `dispatch`, with lmp = energy + loss + congestion.

    Every table but `hours`, `binding`, `corridors`, `budgets` and `windows` is an `Hourly`, which
    is NaN in an hour that failed. The model "single_node" has only the first four tables, and those
    of coupled hours, which in every model are from the DC schedule.

    A shadow price is positive at a limit's upper bound: for a branch, when it binds from its from
    bus. A link's is, in size, efficiency x far price - near price - cost.

    Attributes:
        hours: A row per period: `time` or `hour` (its start), `status` (optimal, locally optimal,
            or how it failed), `cost` (money), `congestion_rent` (money, of branches, interfaces and
            links), `shed_mw` (MW of load shed), `short_mw` (the least MW of load or of minimum
            output that would have to give), `duration_h` (h), `solver` (gridtoll, highs or ipopt),
            `detail` (why and where it failed, or a remark).
        lmp: The locational marginal price, in money/MWh by bus.
        generation: MW by generator.
        shed: MW of load shed, by bus.
        energy: Money/MWh by bus: the LMP at its island's slack. Islands that links join share the
            first one's.
        congestion: Money/MWh by bus: the rest of the LMP, after energy and losses.
        flow: MW into each branch at its from end.
        shadow_price: Money/MWh by branch. An interface's is spread on its members, times their
            factors. Those of links are in `binding` only.
        binding: A row per period and binding limit: `time` or `hour` (its start), `limit` (its id),
            `kind` (branch, interface or link), `branch` (the id again; empty for the other kinds),
            `shadow_price` (money/MWh), `rent` (money: shadow price x bound x the period's length),
            and with contingencies `outage` (the branch that trips; empty for none).
        corridors: A row per congested interface, link or set of parallel branches, the largest rent
            first: `corridor` (its name), `kind` (branch, interface or link), `from_bus` and
            `to_bus` (empty for an interface), `branches` (their ids), `hours` (h congested),
            `forward_hours` (h with a positive shadow price), `mean_shadow_price` (its mean size in
            those `hours`, money/MWh), `rent` (money).
        interface_flow: If the case has interfaces, MW through each, metered where it enters the
            members.
        link_flow: If the case has links, MW sent into each; negative from its to bus.
        link_loss_mw: If the case has links, MW lost in each.
        storage_mw: If the case has stores, the MW that each gives the grid; negative if it takes.
        charge_mw: If the case has stores, the MW that each takes from the grid.
        discharge_mw: If the case has stores, the MW that each gives the grid.
        level_mwh: If the case has stores, what each holds at the end of the period.
        spill_mw: If the case has stores, the MW that each releases without generating.
        water_value: If the case has stores, the money that one more MWh in each would save.
        ramp_price: By generator with a ramp limit, the money that one more MW of change from the
            period before would save; positive for a rise, negative for a fall.
        budgets: If the case has budgets, a row per budget and window: `time` or `hour` (its first
            period there), `budget` (its id), `duration_h` (h), `used` (in the budget's unit), `min`
            and `max` (what that window had, lookahead included), `shadow_price` (money per unit;
            positive at the max).
        windows: If hours are coupled, a row per window: `time` or `hour` (its start), `duration_h`
            (h settled), `lookahead_h` (h seen beyond them), `status` (optimal, or how it failed),
            `solver` (gridtoll or highs), `gap` (the cost less its dual bound, as a share of the
            money paid), `detail` (which hours and which store, budget or ramp are at fault).
        loss: In "dc_losses" and "ac", the marginal loss part of the LMP, in money/MWh by bus.
        loss_mw: In "dc_losses" and "ac", MW lost in each branch.
        reactive_price: In "ac", money/MVArh by bus.
        voltage: In "ac", per unit by bus.
        generation_mvar: In "ac", MVAr by generator.
        highs_hours: How many hours were passed to HiGHS.
    """

    def __init__(
        self,
        problem: Problem,
        topologies: list[Topology],
        solution: Solution,
        failures: dict[int, Shortage],
        model: str,
        with_outages: bool,
        schedule: CoupledSchedule | None = None,
        remarks: dict[int, str] | None = None,
    ) -> None:
        self._case, self._offers, self._topologies = (
            problem.network.case,
            problem.offers,
            topologies,
        )
        self._solution, self._failures, self._model = solution, failures, model
        self._periods, self._solved = periods_of(self._case), solution.status == Status.OPTIMAL
        self._schedule = schedule
        storage = None if schedule is None else schedule.discharge - schedule.charge
        self._injections = problem.injections(solution.generation, solution.taken, storage)
        self._sent = problem.sent(solution.taken)
        self._details = (
            (remarks or {}) | open_tie_hours(solution) | two_way_hours(problem, solution)
        )
        self._details |= cycling_hours(self._case, schedule) if schedule else {}
        self._details |= {hour: failure.detail for hour, failure in failures.items()}
        entries = solution.binding
        self._binding = Binding(
            self._case,
            problem.limits,
            self._periods,
            self._solved,
            entries.hour,
            entries.item,
            entries.value,
            with_outages,
        )

    @property
    def case(self) -> Case:
        """The case that was dispatched."""
        return self._case

    @property
    def tables(self) -> list[str]:
        return dispatch_tables(self._case, self._model)

    def _extra(self, name: str, table: pa.Table, key: str) -> Hourly:
        """A matrix of the lossy or AC models. Without losses, those about them are zero."""
        values = self._solution.extra.get(name)
        if values is None and not name.startswith("loss"):
            raise NotInModel(f"the model {self._model!r} has no {name}")
        zeros = np.broadcast_to(
            np.where(self._solved, 0.0, np.nan)[:, np.newaxis], (len(self._periods), table.num_rows)
        )
        return Hourly(zeros if values is None else values, texts(table, key), self._periods)

    @cached_property
    def loss(self) -> Hourly:
        return self._extra("loss", self._case.buses, "bus")

    @cached_property
    def loss_mw(self) -> Hourly:
        return self._extra("loss_mw", self._case.branches, "branch")

    @cached_property
    def reactive_price(self) -> Hourly:
        return self._extra("reactive_price", self._case.buses, "bus")

    @cached_property
    def voltage(self) -> Hourly:
        return self._extra("voltage", self._case.buses, "bus")

    @cached_property
    def generation_mvar(self) -> Hourly:
        return self._extra("generation_mvar", self._case.generators, "generator")

    def _by_bus(self, values: Floats) -> Hourly:
        return Hourly(values, texts(self._case.buses, "bus"), self._periods)

    @cached_property
    def lmp(self) -> Hourly:
        return self._by_bus(self._solution.lmp)

    @cached_property
    def energy(self) -> Hourly:
        return self._by_bus(by_topology(self._topologies, self._slack_prices))

    def _slack_prices(self, topology: Topology) -> Floats:
        grid = topology.network.factorise()
        reference = grid.slacks()[Links.of(self._case).references(grid.island())]
        return np.take(topology.rows_of(self._solution.lmp), reference[grid.island()], axis=1)

    @cached_property
    def congestion(self) -> Hourly:
        values = by_topology(self._topologies, self._slack_prices)
        if self._solution.extra:
            values += self.loss
        return self._by_bus(np.subtract(self._solution.lmp, values, out=values))

    @cached_property
    def generation(self) -> Hourly:
        return Hourly(
            self._solution.generation, texts(self._case.generators, "generator"), self._periods
        )

    @cached_property
    def shed(self) -> Hourly:
        return self._by_bus(self._if_solved(self._injections.by_bus(InjectionKind.SHED)))

    @cached_property
    def flow(self) -> Hourly:
        if self._model != "dc":
            return self._extra("flow", self._case.branches, "branch")
        flow = topology_flows(self._topologies, self._injections.net())
        return Hourly(self._if_solved(flow), texts(self._case.branches, "branch"), self._periods)

    @cached_property
    def interface_flow(self) -> Hourly:
        sent = np.asarray(self.flow)
        received = None if self._model == "dc" else sent - np.asarray(self.loss_mw)
        return interface_table(self._case, self._periods, sent, received)

    @cached_property
    def link_flow(self) -> Hourly:
        return self._by_link(self._sent[0] - self._sent[1])

    @cached_property
    def link_loss_mw(self) -> Hourly:
        ends = self._injections[InjectionKind.LINK_END].mw
        return self._by_link(0.0 - ends[:, ::2] - ends[:, 1::2])

    def _by_link(self, values: Floats) -> Hourly:
        if self._model == "single_node":
            raise NotInModel("the model 'single_node' has no flows")
        return Hourly(self._if_solved(values), texts(self._case.links, "link"), self._periods)

    def _coupled(self, name: str) -> CoupledSchedule:
        if self._schedule is None or name not in self.tables:
            raise NotInModel(f"this case has no store, budget or ramp limit to give {name}")
        return self._schedule

    def _by_store(self, values: Floats) -> Hourly:
        return Hourly(values, texts(self._case.storage, "storage"), self._periods)

    @cached_property
    def storage_mw(self) -> Hourly:
        schedule = self._coupled("storage_mw")
        return self._by_store(schedule.discharge - schedule.charge)

    @cached_property
    def charge_mw(self) -> Hourly:
        return self._by_store(self._coupled("charge_mw").charge)

    @cached_property
    def discharge_mw(self) -> Hourly:
        return self._by_store(self._coupled("discharge_mw").discharge)

    @cached_property
    def level_mwh(self) -> Hourly:
        return self._by_store(self._coupled("level_mwh").level)

    @cached_property
    def spill_mw(self) -> Hourly:
        return self._by_store(self._coupled("spill_mw").spill)

    @cached_property
    def water_value(self) -> Hourly:
        return self._by_store(self._coupled("water_value").water_value)

    @cached_property
    def ramp_price(self) -> Hourly:
        prices = self._coupled("ramp_price").ramp_price
        ids = self._case.generators["generator"].take(ramp_limited(self._case)[0]).to_pylist()
        return Hourly(prices, ids, self._periods)

    @cached_property
    def budgets(self) -> pa.Table:
        return by_start(self._coupled("budgets").budgets, self._periods, BUDGET_COLUMNS)

    @cached_property
    def windows(self) -> pa.Table:
        return by_start(self._coupled("windows").windows, self._periods, WINDOW_COLUMNS)

    def _if_solved(self, values: Floats) -> Floats:
        values[~self._solved] = np.nan
        return values

    @cached_property
    def shadow_price(self) -> Hourly:
        return self._binding.to_hourly()

    @cached_property
    def binding(self) -> pa.Table:
        return self._binding.to_table()

    @cached_property
    def corridors(self) -> pa.Table:
        return self._binding.by_corridor()

    @cached_property
    def hours(self) -> pa.Table:
        solution, count = self._solution, len(self._periods)
        failures = [self._failures.get(hour) for hour in range(count)]
        shed = self._injections[InjectionKind.SHED].mw.sum(axis=1)
        by_ipopt = solution.extra.get("by_ipopt", self._model == "ac")
        own_solver = np.where(by_ipopt, "ipopt", "gridtoll")
        return pa.table(
            {
                self._periods.column: self._periods.to_arrow(),
                "status": [
                    failure.status
                    if failure
                    else "locally optimal"
                    if solution.extra
                    else "optimal"
                    for failure in failures
                ],
                "cost": nullable((solution.cost + fixed_cost(self._case)) * self._periods.length_h),
                "congestion_rent": nullable(solution.rent * self._periods.length_h),
                "shed_mw": nullable(np.where(self._solved, shed, np.nan)),
                "short_mw": nullable([failure.mw if failure else 0.0 for failure in failures]),
                "duration_h": self._periods.length_h,
                "solver": pa.array(np.where(solution.by_highs, "highs", own_solver)),
                "detail": pa.array([self._details.get(hour) for hour in range(count)], pa.string()),
            }
        )

    @property
    def highs_hours(self) -> int:
        return int(self._solution.by_highs.sum())

    def _preview(self) -> pa.Table:
        return self.corridors

    def _summary(self) -> str:
        return (
            f"Dispatch of {self._case.name}: {self._solved.sum():,} of {len(self._periods):,} "
            f"hours optimal, {self.highs_hours:,} passed to HiGHS"
        )


def binding_of(market: Dispatch) -> Binding:
    return market._binding


def injections_of(market: Dispatch) -> Injections:
    """In an hour that failed, the generators' are NaN."""
    return market._injections


def rationing_cost(market: Dispatch) -> Floats:
    """Money, hours by buses, for the load that the case's rationing steps shed."""
    offers, taken = market._offers, market._solution.taken
    own = taken.where(offers.kind[taken.item] == OfferKind.RATIONING)
    cost = own.value * offers.price[own.item] * market._periods.length_h[own.hour]
    return replace(own, value=cost).to_matrix(*market.lmp.shape, offers.bus[own.item, 0])
