"""The hours of a case as they were operated, handed out a few at a time with their flows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gridtoll.allocation.agents import Agents
from gridtoll.allocation.assets import Assets
from gridtoll.allocation.snapshots import IDLE_MW, Snapshots
from gridtoll.case.case import Case, periods_of
from gridtoll.case.demand import (
    Demand,
    cost_columns,
    generator_buses,
    live_generators,
    live_stores,
    storage_buses,
)
from gridtoll.case.outages import outage_sets
from gridtoll.errors import InputError, some_of, warn
from gridtoll.market.dispatch import dispatch, settings_of
from gridtoll.market.result import Dispatch, injections_of
from gridtoll.market.settings import Settings
from gridtoll.network.ac import SLACK, AcNetwork
from gridtoll.network.ac_flow import AcFlow, fixed_load, warn_of_weak_support
from gridtoll.network.balancing import Roles, as_dispatched, voltages_of
from gridtoll.network.dc import DcNetwork, Susceptance
from gridtoll.network.injections import InjectionKind, Injections
from gridtoll.network.links import Links
from gridtoll.network.schedule import NO_LINK_FLOWS, Schedule
from gridtoll.network.stores import stores_as_units
from gridtoll.results import warn_of_other_susceptance
from gridtoll.support.arrays import Floats, Integers, OnProgress, texts

_CELLS_PER_CHUNK = 2 << 20
_HOURS_OF_DEMAND = 240
_LONG_HOURS = 512
_SAMPLE_HOURS = 100
_TRY_DC = "; the model 'dc' needs no convergence"
_NO_AC = (
    "; this method needs an AC power flow, so check that r, x and b are per unit on 100 MVA, and "
    "that running units or condensers hold the voltage near that bus"
)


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
        # Takes the hours that each pass has been through.
        self.on_progress: OnProgress = lambda done: None
        self._guessed_slacks: set[int] = set()
        if market is not None and not self._is_own(market):
            raise InputError(
                "market must be a dispatch of this case, with the same buses, generators and hours"
                + ", and the same links" * bool(case.links.num_rows)
                + ", and the same stores" * _has_stores(case, market)
            )
        if market is not None:
            warn_of_other_susceptance(market, susceptance)
        if not self.is_dispatched and live_stores(case).any():
            idle = some_of(np.array(texts(case.storage, "storage"))[live_stores(case)])
            warn(f"this case runs at its p_mw, so these stores are idle; give a market: {idle}")

    def _is_own(self, market: object) -> bool:
        if not isinstance(market, Dispatch):
            return False
        case, ours, theirs = self.case, self.assets.links, Links.of(market.case)
        hours = periods_of(market.case)
        return (
            market.lmp.ids == texts(case.buses, "bus")
            and market.generation.ids == texts(case.generators, "generator")
            and texts(market.case.storage, "storage") == texts(case.storage, "storage")
            and len(hours) == len(self.clock)
            and (
                not (hours.is_dated and self.clock.is_dated)
                or np.array_equal(hours.find(self.clock), np.arange(len(hours)))
            )
            and (ours.ids, ours.bus.tolist()) == (theirs.ids, theirs.bus.tolist())
        )

    @cached_property
    def market(self) -> Dispatch:
        return self._given or dispatch(self.case, susceptance=self.susceptance)

    @property
    def settings(self) -> Settings:
        """Those of the market, without dispatching it."""
        return settings_of(self._given) if self._given else Settings("dc", None, self.susceptance)

    @property
    def dispatch_model(self) -> str | None:
        return self.settings.model if self.is_dispatched else None

    @cached_property
    def dc(self) -> DcNetwork:
        return DcNetwork.of(self.case, self.susceptance)

    @cached_property
    def ac(self) -> AcNetwork:
        units = stores_as_units(self.case, self._given, are_idle=not self.is_dispatched)
        return AcNetwork.of(units)

    @cached_property
    def participant_bus(self) -> Integers:
        """Participants are all that inject: the agents, and then each link's two ends."""
        return np.concatenate([self.agents.bus, self.assets.links.bus.ravel()])

    @cached_property
    def injections(self) -> Injections:
        if not self.is_dispatched:
            return Schedule.of(self.case).injections
        # The market gives the MW; the loads and the units' buses are this case's.
        parts = dict(injections_of(self.market).others)
        shed = parts[InjectionKind.SHED]
        for kind, buses in (
            (InjectionKind.GENERATOR, generator_buses),
            (InjectionKind.STORAGE, storage_buses),
        ):
            parts[kind] = replace(parts[kind], bus=buses(self.case))
        # Only rationing steps lower what a load is billed for.
        if not self.case.rationing.num_rows:
            parts[shed.kind] = replace(shed, ids=[], bus=shed.bus[:0], mw=shed.mw[:, :0])
        return Injections(self.case, self.demand, parts)

    def demands(self) -> Iterator[tuple[Floats, Floats]]:
        """Some hours at a time: their lengths, and by bus the MW of demand and of charging."""
        for first in range(0, len(self.clock), _HOURS_OF_DEMAND):
            hours = slice(first, first + _HOURS_OF_DEMAND)
            demand = self.demand.select(hours).matrix()
            if self.case.storage.num_rows:
                charging = self.injections.select(hours).charging()
                replace(charging, mw=np.nan_to_num(charging.mw)).add_to(demand)
            yield self.durations[hours], demand

    def why_no_dispatch(self) -> str:
        """A clause for an error. Coupled hours fail together, for a reason that a few may give."""
        if not self.is_dispatched or "windows" not in self.market.tables:
            return ""
        return next((f"; {why}" for why in texts(self.market.windows, "detail") if why), "")

    def require_link_flows(self) -> None:
        if self.assets.links.live.any() and self.dispatch_model == "single_node":
            raise InputError(NO_LINK_FLOWS)

    def warn_of_unmarked_slacks(self, slacks: Integers, island: Integers, effect: str) -> None:
        """For a result that moves with the slack, since the ids then decide it."""
        is_guess = np.array(texts(self.case.buses, "type"))[slacks] != "slack"
        guessed = slacks[is_guess & (np.bincount(island)[island[slacks]] > 1)]
        if new := sorted(set(guessed.tolist()) - self._guessed_slacks):
            self._guessed_slacks.update(new)
            warn(
                f"bus {some_of(self.case.buses['bus'].take(new).to_pylist())} is taken as its "
                f"island's slack only because of its id, and {effect}; give the bus of your "
                "choice the type 'slack'"
            )

    def warn_of_balancing_slacks(self, slacks: Integers, island: Integers) -> None:
        """Without a market the slack balances its island. That is a choice if other buses could."""
        able = np.unique(generator_buses(self.case)[live_generators(self.case)])
        has_rival = np.bincount(island[able], minlength=len(island))[island[slacks]] > 1
        effect = "its generators are billed for what p_mw leaves unbalanced"
        self.warn_of_unmarked_slacks(slacks[has_rival], island, effect)

    def snapshots(
        self, period: Integers, *, model: str | None = None, depth: int = 1, is_long: bool = False
    ) -> Iterator[Snapshots]:
        """Hours of one period and one topology, few enough for matrices to be `depth` deep.

        `is_long` gives more of them on a large grid, for work that starts with all shift factors.
        """
        width = max(len(self.assets), len(self.participant_bus), self.case.buses.num_rows)
        step = max(1, _CELLS_PER_CHUNK // (width * max(depth, 1)))
        step = max(step, min(4 * step, _LONG_HOURS) * is_long)
        is_ac = (model or self.model) == "ac"
        solved = np.asarray(~np.isnan(self.injections.output()).any(axis=1))
        self.failed = {} if solved.all() else {"no dispatch": np.flatnonzero(~solved).tolist()}
        unfed, out_of_range = np.zeros(2 * len(self.assets.links)), 0
        done = int((~solved).sum())
        for hours, out in outage_sets(self.case, self.clock):
            network = self.ac.without(out) if is_ac else self.dc.without(out) if len(out) else None
            for number in np.unique(period[hours]).tolist():
                own = hours[(period[hours] == number) & solved[hours]]
                for first in range(0, len(own), step):
                    for some in self._solve(number, own[first : first + step], out, network):
                        if is_ac and len(unfed):
                            unfed = np.maximum(unfed, np.abs(some.link_slack.real).max(axis=0))
                        out_of_range += int(some.ac.is_out_of_range.sum()) if is_ac else 0
                        yield some
                    done += len(own[first : first + step])
                    self.on_progress(done)
        self._warn_of_unfed_islands(unfed)
        if sum(map(len, self.failed.values())) == len(self.clock):
            advice = _NO_AC if model else _TRY_DC
            advice = self.why_no_dispatch() if "no dispatch" in self.failed else advice
            raise InputError(f"no hour has flows: {next(iter(self.failed))}{advice}")
        if is_ac and self.is_dispatched:
            failed = sum(map(len, self.failed.values())) - int((~solved).sum())
            warn_of_weak_support(failed, out_of_range)

    @cached_property
    def why_ac_is_hopeless(self) -> str:
        """Empty unless the study is long and no hour of a sample has an AC power flow."""
        solved = np.flatnonzero(~np.isnan(self.injections.output()).any(axis=1))
        if len(solved) <= 2 * _SAMPLE_HOURS:
            return ""
        # Steps of the golden ratio fall in with no daily or weekly cycle.
        spread = np.arange(_SAMPLE_HOURS) * (5**0.5 - 1) / 2 % 1
        sample, self.failed = solved[(spread * len(solved)).astype(np.int64)], {}
        for hours, out in outage_sets(self.case, self.clock):
            own = np.intersect1d(hours, sample)
            if len(own) and any(self._solve(0, own, out, self.ac.without(out))):
                return ""
        return (
            f"none of {_SAMPLE_HOURS} hours spread over the study has flows: "
            f"{next(iter(self.failed))}{_NO_AC}; ask for it by name to try every hour"
        )

    def _warn_of_unfed_islands(self, mw_by_end: Floats) -> None:
        for end in np.flatnonzero(mw_by_end > IDLE_MW).tolist():
            warn(
                f"link {self.assets.links.ids[end // 2]!r} ends in an island without a generator"
                f"{' that runs' * self.is_dispatched}, and misses its load and losses by up to "
                f"{mw_by_end[end]:,.6g} MW; that is counted as the link's, but not as flow or "
                "loss elsewhere"
            )

    def _solve(
        self, period: int, hours: Integers, out: Integers, network: AcNetwork | DcNetwork | None
    ) -> Iterator[Snapshots]:
        if not isinstance(network, AcNetwork):
            yield Snapshots(self, period, hours, out, network)
            return
        self.require_link_flows()
        injections = self.injections.select(hours)
        output, load = injections.output(), fixed_load(injections, hours)
        groups: Iterable[tuple[Integers | slice, AcNetwork, Roles | None]]
        if self.is_dispatched:
            groups = as_dispatched(network, injections, voltages_of(self.market, hours))
        else:
            self.warn_of_balancing_slacks(np.flatnonzero(network.kind == SLACK), network.island)
            groups = [(slice(None), network, None)]
        for rows, own, roles in groups:
            flow = AcFlow.solve(own, output[rows], load[rows], roles)
            for row in np.flatnonzero(~flow.converged).tolist():
                reason = next(
                    (known for known in self.failed if known != "no dispatch"), flow.failure(row)
                )
                self.failed.setdefault(reason, []).append(int(hours[rows][row]))
            if (kept := flow.converged).any():
                yield Snapshots(self, period, hours[rows][kept], out, None, flow.select(kept))


def _has_stores(case: Case, market: object) -> bool:
    cases = (case, market.case) if isinstance(market, Dispatch) else (case,)
    return any(own.storage.num_rows for own in cases)


def _has_offers(case: Case) -> bool:
    return bool(
        case.offers.num_rows
        or (case.storage.num_rows and not case.generators.num_rows)
        or {"marginal_cost", "heat_rate"} & set(case.generators.column_names)
        or (cost_columns(case)[: case.generators.num_rows] >= 0).any()
    )
