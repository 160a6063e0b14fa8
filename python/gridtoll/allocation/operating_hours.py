"""The hours of a case as they were operated, handed out a few at a time with their flows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridtoll.allocation.agents import Agents
from gridtoll.allocation.assets import Assets
from gridtoll.allocation.snapshots import IDLE_MW, Snapshots
from gridtoll.case.case import Case, periods_of
from gridtoll.case.demand import Demand, complex_load, cost_columns, generator_buses
from gridtoll.case.outages import outage_sets
from gridtoll.errors import InputError, warn
from gridtoll.market.dispatch import dispatch, settings_of
from gridtoll.market.result import Dispatch, injections_of
from gridtoll.network.ac import AcNetwork
from gridtoll.network.ac_flow import AcFlow
from gridtoll.network.dc import DcNetwork, Susceptance
from gridtoll.network.injections import InjectionKind, Injections
from gridtoll.network.links import Links
from gridtoll.network.schedule import Schedule
from gridtoll.support.arrays import Floats, Integers, texts

_CELLS_PER_CHUNK = 2 << 20


class OperatingHours:
    """As a market dispatched them, or as the generators and links are scheduled."""

    def __init__(
        self, case: Case, market: Dispatch | None, model: str | None, susceptance: Susceptance
    ) -> None:
        self.case, self.susceptance, self._given = case, susceptance, market
        self.clock = periods_of(case)
        self.durations = self.clock.length_h
        columns = case.generators.column_names
        self.is_dispatched = market is not None or (
            _has_offers(case) and ("p_mw" not in columns or len(self.clock) > 1)
        )
        self.demand: Demand = Demand.of(case) if self.is_dispatched else self.injections.demand
        self.agents, self.assets = Agents.of(case, self.demand), Assets(case)
        self.model = model or ("ac" if "v_set" in columns and not self.is_dispatched else "dc")
        # The hours left out of the last pass, by reason.
        self.failed: dict[str, list[int]] = {}
        if market is not None and not self._is_own(market):
            raise InputError(
                "market must be a dispatch of this case, with the same buses, generators and hours"
                + ", and the same links" * bool(case.links.num_rows)
            )

    def _is_own(self, market: object) -> bool:
        if not isinstance(market, Dispatch):
            return False
        case, ours, theirs = self.case, self.assets.links, Links.of(market.case)
        return (
            market.lmp.ids == texts(case.buses, "bus")
            and market.generation.ids == texts(case.generators, "generator")
            and len(market.lmp) == len(self.clock)
            and (ours.ids, ours.bus.tolist()) == (theirs.ids, theirs.bus.tolist())
        )

    @cached_property
    def market(self) -> Dispatch:
        return self._given or dispatch(self.case, susceptance=self.susceptance)

    @property
    def dispatch_model(self) -> str | None:
        return settings_of(self.market).model if self.is_dispatched else None

    @cached_property
    def dc(self) -> DcNetwork:
        return DcNetwork.of(self.case, self.susceptance)

    @cached_property
    def ac(self) -> AcNetwork:
        return AcNetwork.of(self.case)

    @cached_property
    def participant_bus(self) -> Integers:
        """Participants are all that inject: the agents, and then each link's two ends."""
        return np.concatenate([self.agents.bus, self.assets.links.bus.ravel()])

    @cached_property
    def injections(self) -> Injections:
        if not self.is_dispatched:
            return Schedule.of(self.case).injections
        # The market gives the MW; the loads and the generators' buses are this case's.
        parts = dict(injections_of(self.market).others)
        generators, shed = parts[InjectionKind.GENERATOR], parts[InjectionKind.SHED]
        parts[generators.kind] = replace(generators, bus=generator_buses(self.case))
        # Only rationing steps lower what a load is billed for.
        if not self.case.rationing.num_rows:
            parts[shed.kind] = replace(shed, ids=[], bus=shed.bus[:0], mw=shed.mw[:, :0])
        return Injections(self.case, self.demand, parts)

    def require_link_flows(self) -> None:
        if self.assets.links.live.any() and self.dispatch_model == "single_node":
            raise InputError(
                "a dispatch by the model 'single_node' does not say what the links carry; "
                "give a market of another model"
            )

    def snapshots(
        self, period: Integers, *, model: str | None = None, depth: int = 1
    ) -> Iterator[Snapshots]:
        """Hours of one period and one topology, few enough for matrices to be `depth` deep."""
        width = max(len(self.assets), len(self.participant_bus), self.case.buses.num_rows)
        step = max(1, _CELLS_PER_CHUNK // (width * max(depth, 1)))
        is_ac = (model or self.model) == "ac"
        solved = np.asarray(~np.isnan(self.injections[InjectionKind.GENERATOR].mw).any(axis=1))
        self.failed = {} if solved.all() else {"no dispatch": np.flatnonzero(~solved).tolist()}
        unfed = np.zeros(2 * len(self.assets.links))
        for hours, out in outage_sets(self.case, self.clock):
            network = self.ac.without(out) if is_ac else self.dc.without(out) if len(out) else None
            for number in np.unique(period[hours]).tolist():
                own = hours[(period[hours] == number) & solved[hours]]
                for first in range(0, len(own), step):
                    some = self._solve(number, own[first : first + step], out, network)
                    if len(some.hours):
                        if is_ac and len(unfed):
                            unfed = np.maximum(unfed, np.abs(some.link_slack.real).max(axis=0))
                        yield some
        self._warn_of_unfed_islands(unfed)
        if sum(map(len, self.failed.values())) == len(self.clock):
            could_be_dc = model is None and "no dispatch" not in self.failed
            advice = "; the model 'dc' needs no convergence" if could_be_dc else ""
            raise InputError(f"no hour has flows: {next(iter(self.failed))}{advice}")

    def _warn_of_unfed_islands(self, mw_by_end: Floats) -> None:
        for end in np.flatnonzero(mw_by_end > IDLE_MW).tolist():
            warn(
                f"link {self.assets.links.ids[end // 2]!r} ends in an island without a generator, "
                f"and misses its load and losses by up to {mw_by_end[end]:,.6g} MW; that is "
                "counted as the link's, but not as flow or loss elsewhere"
            )

    def _solve(
        self, period: int, hours: Integers, out: Integers, network: AcNetwork | DcNetwork | None
    ) -> Snapshots:
        if not isinstance(network, AcNetwork):
            return Snapshots(self, period, hours, out, network)
        injections = self.injections.select(hours)
        load = complex_load(self.case, injections.demand, hours)
        if len(injections[InjectionKind.SHED].bus):
            whole = injections.demand.matrix()
            load *= 1 - injections.by_bus(InjectionKind.SHED) / np.where(whole > 0, whole, np.inf)
        if len(self.assets.links):
            self.require_link_flows()
            load -= injections.by_bus(InjectionKind.LINK_END)
        flow = AcFlow.solve(network, injections[InjectionKind.GENERATOR].mw, load)
        for row in np.flatnonzero(~flow.converged).tolist():
            reason = next(
                (known for known in self.failed if known != "no dispatch"), flow.failure(row)
            )
            self.failed.setdefault(reason, []).append(int(hours[row]))
        kept = flow.converged
        return Snapshots(self, period, hours[kept], out, None, flow.select(kept))


def _has_offers(case: Case) -> bool:
    return bool(
        case.offers.num_rows
        or {"marginal_cost", "heat_rate"} & set(case.generators.column_names)
        or (cost_columns(case)[: case.generators.num_rows] >= 0).any()
    )
