"""MW-mile methods that share the whole cost among the transactions."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gridtoll.allocation.billing import Bill, Billing, ratio
from gridtoll.allocation.methods.declaration import Payers, cost_method
from gridtoll.allocation.methods.sources import BEJAR, GERVACIO
from gridtoll.allocation.snapshots import IDLE_MW
from gridtoll.case.case import Case, rows_of
from gridtoll.errors import raise_if_any
from gridtoll.network.distance import Distances
from gridtoll.support.arrays import Floats, Integers, numbers

_EARTH_RADIUS_KM = 6371.0


@cost_method(
    bills=Payers.TRANSACTIONS,
    needs="distance_km, or the buses' lat and lon",
    source=GERVACIO,
    needs_only_total=True,
)
def mw_mile_distance(billing: Billing) -> Iterator[Bill]:
    """MW-mile by distance: the whole cost in proportion to P_t D_t. D_t is `distance_km`, or else
    the great-circle distance between the buses. Links are part of the cost."""
    deals = billing.transactions
    given = numbers(deals.rows.table, "distance_km")
    direct = _great_circle_km(billing.operation.case, np.array([deals.source, deals.sink]))
    km = np.where(np.isnan(given), direct, given)
    need = "this method needs a distance, or lat and lon for the buses"
    raise_if_any(deals.rows.lacking("distance_km", np.isnan(km), need))
    yield _by_distance(billing, km)


@cost_method(bills=Payers.TRANSACTIONS, needs="impedances", source=BEJAR, needs_only_total=True)
def mw_mile_electrical(billing: Billing) -> Iterator[Bill]:
    """MW-mile by electrical distance: the whole cost in proportion to P_t |z_t|. Between source i
    and sink j, z_t = Z_ii + Z_jj - 2 Z_ij. Links are part of the cost but have no impedance, so a
    transaction between islands is refused."""
    deals, network = billing.transactions, billing.operation.ac
    deals.refuse_across_islands(
        network.island[deals.source] != network.island[deals.sink],
        ", and a link has no electrical distance" * bool(len(billing.assets.links)),
    )
    yield _by_distance(billing, np.abs(Distances(network).between(deals.source, deals.sink)))


@cost_method(bills=Payers.TRANSACTIONS, needs="flows, and length_km", source=GERVACIO)
def mw_mile_flow(billing: Billing) -> Iterator[Bill]:
    """MW-mile by flow: the whole cost in proportion to the sum over l of C_l L_l |d_lt|. L_l is
    `length_km`; for a link without one, the great-circle distance between its ends."""
    deals, assets, case = billing.transactions, billing.assets, billing.operation.case
    branches, count = rows_of(case, "branches"), assets.branch_count
    raise_if_any(
        branches.lacking("length_km", billing.cost[:count] > 0, "this method needs a length")
    )
    length = np.append(numbers(case.branches, "length_km", 0), _link_lengths(billing))
    unknown = np.isnan(length) & (billing.cost > 0)
    weight = billing.cost * np.nan_to_num(length)
    for snapshots in billing.snapshots(depth=len(deals.mw) * (billing.operation.model == "ac")):
        change = np.abs(deals.changes(snapshots))
        raise_if_any(
            rows_of(case, "links").problems(
                unknown[count:] & (change[..., count:] >= IDLE_MW).any(axis=(0, 1)),
                "length_km",
                "this method needs the link's length, or lat and lon for its buses",
            )
        )
        use = np.where(change.sum(axis=1, keepdims=True) < IDLE_MW, 0, change) @ weight
        shares = np.broadcast_to(
            ratio(use, use.sum(axis=1, keepdims=True)), (len(snapshots.hours), billing.payers)
        )
        yield billing.flat_bill(snapshots.period, snapshots.weight @ shares)


def _link_lengths(billing: Billing) -> Floats:
    """NaN where there is none that can be used."""
    case = billing.operation.case
    given = numbers(case.links, "length_km")
    return np.where(np.isnan(given), _great_circle_km(case, billing.assets.links.bus.T), given)


def _great_circle_km(case: Case, ends: Integers) -> Floats:
    lat, lon = (np.radians(numbers(case.buses, name))[ends] for name in ("lat", "lon"))
    haversine = (
        np.sin((lat[1] - lat[0]) / 2) ** 2
        + np.cos(lat).prod(axis=0) * np.sin((lon[1] - lon[0]) / 2) ** 2
    )
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine)))


def _by_distance(billing: Billing, distance: Floats) -> Bill:
    billing.note("distance", distance, payer=np.arange(billing.payers))
    billing.why_unpaid = "no transaction covers any distance"
    weight = billing.transactions.mw * distance
    return billing.flat_bill(None, ratio(weight, weight.sum()))
