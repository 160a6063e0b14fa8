"""What a case tells recovery about its market, besides the shift factors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtoll.case.case import Case, rows_of
from gridtoll.case.demand import (
    Demand,
    cost_columns,
    generator_buses,
    hourly_costs,
    live_generators,
    live_stores,
    rows_in_case,
    storage_buses,
)
from gridtoll.case.periods import Periods
from gridtoll.case.transfers import link_bounds
from gridtoll.network.dc import BASE_MVA, DcNetwork, Topology
from gridtoll.network.limits import LimitKind, Limits
from gridtoll.network.links import Links
from gridtoll.support.arrays import Flags, Floats, Integers, numbers

# The least rating that stands for "no limit" whatever its digits, in MW.
_NO_LIMIT_MW = 1e5
_NO_LIMIT_CODES = (9900, 9990, 9999, 99000, 99900, 99990, 99999)


@dataclass(frozen=True)
class Market:
    # By limit, its bounds after an outage.
    emergency: Floats
    # By branch: whether it is a contingency; MW lost per square MW; and the susceptance that it
    # would have, if the case has it out of service.
    can_trip: Flags
    resistance: Floats
    standby: Floats
    # By bus: the MW of its generators and reservoirs, and of its links and the stores that charge;
    # and its lowest offer, which is infinite without a generator or store and NaN if it is unknown.
    capacity: Floats
    exchange: Floats
    lowest_offer: Floats
    demand: Demand
    # By period of the prices, its hour of `demand`; None if the case has no load.
    demand_hour: Integers | None
    # None leaves it to the prices.
    has_losses: bool | None
    is_secure: bool | None

    @classmethod
    def of(
        cls,
        network: DcNetwork,
        limits: Limits,
        periods: Periods,
        can_trip: Flags,
        has_losses: bool | None,
        is_secure: bool | None,
    ) -> Market:
        case, buses = network.case, network.case.buses.num_rows
        demand, links = Demand.of(case), Links.of(case)
        has_load = demand.load.base.any() or len(demand.load.varying) > 0
        link_mw = np.abs(link_bounds(case.links)).max(axis=1, initial=0) * links.live
        charge, discharge = (
            numbers(case.storage, name, 0) * live_stores(case)
            for name in ("charge_mw", "discharge_mw")
        )
        reservoirs, two_way = (
            _by_bus(storage_buses(case), mw, buses)
            for mw in (discharge * (charge == 0), (charge + discharge) / 2 * (charge > 0))
        )
        return cls(
            limits.emergency.widest(),
            can_trip,
            numbers(case.branches, "r", 0) / BASE_MVA,
            network.standby_susceptance(),
            _by_bus(generator_buses(case), _capacities(case), buses) + reservoirs,
            _by_bus(links.bus.ravel(), link_mw.repeat(2), buses) + two_way,
            _lowest_offers(case),
            demand,
            # Any hour's loads tell where power goes, and the fit measures how far to trust them.
            np.maximum(rows_in_case(case, periods), 0) if has_load else None,
            has_losses,
            is_secure,
        )

    def for_congestion_part(self) -> Market:
        """Zero is an ordinary value of that part, and without resistances there is nothing to
        learn of the losses that were taken out of it."""
        has_losses = self.has_losses if self.resistance.any() else bool(self.has_losses)
        return replace(self, lowest_offer=np.zeros_like(self.lowest_offer), has_losses=has_losses)

    def during(self, topology: Topology) -> Market:
        hours = None if self.demand_hour is None else self.demand_hour[topology.hours]
        return replace(self, demand_hour=hours)


def _by_bus(bus: Integers, mw: Floats, buses: int) -> Floats:
    return np.bincount(bus, np.minimum(mw, _NO_LIMIT_MW), buses).astype(np.float64)


def _offering(case: Case) -> Integers:
    return rows_of(case, "offers").lookup("generator", rows_of(case, "generators"))


def _capacities(case: Case) -> Floats:
    stated = numbers(case.generators, "p_max_mw")
    offered = np.bincount(_offering(case), numbers(case.offers, "mw"), len(stated))
    return np.asarray(np.abs(np.where(np.isnan(stated), offered, stated)) * live_generators(case))


def _lowest_offers(case: Case) -> Floats:
    table = case.generators
    if table.num_rows == 0 and case.storage.num_rows == 0:
        return np.full(case.buses.num_rows, np.nan)
    price = numbers(table, "marginal_cost")
    fuel = numbers(table, "heat_rate") * numbers(table, "fuel_price")
    price = np.where(np.isnan(price), fuel, price)
    np.fmin.at(price, _offering(case), numbers(case.offers, "price"))
    column = cost_columns(case)[: table.num_rows]
    price[column >= 0] = hourly_costs(case).min(axis=0)[column[column >= 0]]
    lowest, bus = np.full(case.buses.num_rows, np.inf), generator_buses(case)
    np.fmin.at(lowest, bus, price)
    # What a store holds may be worth nothing, and it then offers at its cost, or bids zero.
    cost, can_charge = (numbers(case.storage, name, 0) for name in ("marginal_cost", "charge_mw"))
    np.fmin.at(lowest, storage_buses(case), np.where(can_charge > 0, np.minimum(cost, 0), cost))
    # A link can bring any price, and so can a generator without one.
    unknown = np.concatenate([bus[np.isnan(price)], Links.of(case).bus.ravel()])
    lowest[unknown[lowest[unknown] > 0]] = np.nan
    return lowest


def without_placeholders(limits: Limits) -> Limits:
    """The same limits with no bound where a branch's rating stands for "no limit"."""
    is_branch = (limits.kind == LimitKind.BRANCH)[:, np.newaxis]

    def lifted(fixed: Floats) -> Floats:
        size = np.abs(fixed)
        is_code = is_branch & ((size >= _NO_LIMIT_MW) | np.isin(size, _NO_LIMIT_CODES))
        return np.where(is_code, np.copysign(np.inf, fixed), fixed)

    bounds, emergency = (
        replace(own, fixed=lifted(own.fixed)) for own in (limits.bounds, limits.emergency)
    )
    return replace(limits, bounds=bounds, emergency=emergency)
