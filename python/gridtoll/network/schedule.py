"""What generators, links and stores are set to in a power flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtoll.case.case import Case, periods_of
from gridtoll.case.demand import Demand, live_generators, live_stores
from gridtoll.case.hourly import Hourly, as_hourly, periods_in
from gridtoll.case.matching import in_order_of
from gridtoll.case.periods import Periods
from gridtoll.case.transfers import link_bounds
from gridtoll.errors import InputError, raise_if_any, some_of, warn
from gridtoll.network.injections import InjectionKind, Injections
from gridtoll.network.links import by_direction, live_links
from gridtoll.results import Result
from gridtoll.support.arrays import Flags, Floats, Integers, TableLike, numbers, texts
from gridtoll.tables.names import positions

NO_LINK_FLOWS = (
    "a dispatch by the model 'single_node' does not say what the links carry; "
    "give a market of another model"
)


@dataclass(frozen=True)
class Schedule:
    periods: Periods
    # The case's hour for each period. A case of one hour serves any number.
    case_hours: Integers | slice
    # MW sent, hours by links.
    link_flow: Floats
    injections: Injections

    @classmethod
    def of(
        cls,
        case: Case,
        generation: TableLike = None,
        link_flow: TableLike = None,
        storage_mw: TableLike = None,
    ) -> Schedule:
        """Whatever has no column in its hourly table keeps its `p_mw`, or as a store is idle."""
        own, live = periods_of(case), live_links(case)
        output = np.tile(numbers(case.generators, "p_mw", 0), (len(own), 1))
        generators, links = texts(case.generators, "generator"), texts(case.links, "link")
        if case.available_mw is not None:
            capped = positions(case.available_mw.ids, generators)
            output[:, capped] = np.minimum(output[:, capped], case.available_mw)
        # A link without a setting carries as little as it may.
        setting = numbers(case.links, "p_mw")
        setting = np.where(np.isnan(setting), np.clip(0, *link_bounds(case.links).T), setting)
        if generation is not None and link_flow is None and live.any():
            warn(
                "generation is given but link_flow is not, so these links keep their p_mw, or "
                f"carry the least that they may: {some_of(np.array(links)[live])}"
            )
        stores, in_service = texts(case.storage, "storage"), live_stores(case)
        if generation is not None and storage_mw is None and in_service.any():
            warn(
                "generation is given but storage_mw is not, so these stores are idle: "
                f"{some_of(np.array(stores)[in_service])}"
            )
        output, periods = _overlay(
            output, own, generation, ("generation", "generator"), generators, live_generators(case)
        )
        flow, periods = _overlay(setting, periods, link_flow, ("link_flow", "link"), links, live)
        stored, periods = _overlay(
            np.zeros(len(stores)), periods, storage_mw, ("storage_mw", "store"), stores, in_service
        )
        output, flow = (
            mw if len(mw) == len(periods) else np.repeat(mw, len(periods), axis=0)
            for mw in (output, flow)
        )
        hours = slice(None) if len(periods) == len(own) else np.zeros(len(periods), dtype=np.int64)
        demand = Demand.of(case).select(hours)
        injections = Injections.of(case, demand, output, by_direction(flow), storage=stored)
        return cls(periods, hours, flow, injections)

    @classmethod
    def of_market(cls, case: Case, market: Result) -> Schedule:
        """A dispatch's generation, link flows, stores' MW and shed load."""
        tables = market.tables if isinstance(market, Result) else []
        if not {"generation", "shed"} <= set(tables):
            raise InputError("market must be the result of dispatch")
        generation, shed = (_hourly_of(market, name) for name in ("generation", "shed"))
        if (shed.ids, generation.ids) != (
            texts(case.buses, "bus"),
            texts(case.generators, "generator"),
        ):
            raise InputError(
                "market must be a dispatch of this case, with its buses and generators"
            )
        if live_links(case).any() and market.settings.get("model") == "single_node":
            raise InputError(NO_LINK_FLOWS)
        link_flow, stored = (
            _hourly_of(market, name) if name in tables else None
            for name in ("link_flow", "storage_mw")
        )
        if ([] if stored is None else stored.ids) != texts(case.storage, "storage"):
            raise InputError("market must be a dispatch of this case, with its stores")
        own = cls.of(case, generation, link_flow, stored)
        buses = np.flatnonzero((np.greater(shed, 0) | np.less(shed, 0)).any(axis=0))
        sent, unserved = by_direction(own.link_flow), (buses, np.asarray(shed)[:, buses])
        output, storage = (
            own.injections[kind].mw for kind in (InjectionKind.GENERATOR, InjectionKind.STORAGE)
        )
        demand = own.injections.demand
        return replace(own, injections=Injections.of(case, demand, output, sent, unserved, storage))


def _hourly_of(market: Result, name: str) -> Hourly:
    """A dispatch has its matrices as they are, and a stored result only as tables."""
    own = getattr(market, name, None)
    return own if isinstance(own, Hourly) else as_hourly(market[name], name)[0]


def _overlay(
    settings: Floats,
    periods: Periods,
    table: TableLike,
    names: tuple[str, str],
    ids: list[str],
    live: Flags,
) -> tuple[Floats, Periods]:
    """Hours by ids: the `settings`, with the columns of a table put over them."""
    if table is None:
        return np.where(live, np.broadcast_to(settings, (len(periods), len(ids))), 0.0), periods
    given, origin = as_hourly(table, names[0])
    rows = positions(given.ids, ids)
    raise_if_any(
        [
            origin.problem(f"no {names[1]} has this id", column=key)
            for key, row in zip(given.ids, rows, strict=True)
            if row < 0
        ]
    )
    if len(periods) > 1:
        given = in_order_of(periods, "the case", given, origin)[0]
    values = np.broadcast_to(settings, (len(given), len(ids))).copy()
    values[:, rows] = np.asarray(given)
    values[:, ~live] = 0
    return values, periods if len(periods) > 1 else periods_in(given)
