"""Methods that need no flows: the postage stamp, the contract path and MW-mile by distance."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from gridtoll.allocation.job import Bill, Job, fraction, ratio
from gridtoll.allocation.operation import IDLE_MW
from gridtoll.case.case import branch_ends, rows_of
from gridtoll.errors import InputError, raise_if_any, require_choice
from gridtoll.network.distance import Distances
from gridtoll.support.arrays import Flags, Floats, numbers, texts
from gridtoll.tables.names import positions

_EARTH_RADIUS_KM = 6371.0


def postage_stamp(
    job: Job,
    *,
    basis: str | None = None,
    peak_mw: float | None = None,
    by_voltage: bool = False,
    generator_share: float = 0.5,
) -> Iterator[Bill]:
    """By MW over the peak demand, or by each one's part of the sum."""
    is_added = job.given is not None and not job.given.in_base
    basis = basis or ("peak" if is_added or peak_mw is not None else "sum")
    require_choice("basis", basis, ("peak", "sum"))
    if peak_mw is not None and (not peak_mw > 0 or basis != "peak" or by_voltage or not job.given):
        raise InputError(
            "peak_mw must be positive, and is for transactions on the basis 'peak' without "
            "by_voltage"
        )
    agents, case = job.operation.agents, job.operation.case
    level = _voltage_levels(job) if by_voltage else np.zeros(case.buses.num_rows)
    branch_level = np.minimum(*level[list(branch_ends(case))])
    use = job.given.mw if job.given else agents_use(job, basis)
    job.why_unpaid = (
        "the transactions are not the whole peak"
        if job.given and basis == "peak"
        else "no one is there to pay"
    )
    for kv in np.unique(branch_level).tolist():
        if job.given:
            own = use * (np.minimum(level[job.given.source], level[job.given.sink]) <= kv)
            total = own.sum() if basis == "sum" else peak_mw or _peak_demand(job, level <= kv)
            shares = ratio(own, total)
        else:
            shares = share_by_side(
                use * (level[agents.bus] <= kv), agents.is_generator, generator_share
            )
        yield job.flat_bill(None, shares, job.cost * (branch_level == kv))


def share_by_side(use: Floats, is_generator: Flags, generator_share: float) -> Floats:
    share = fraction("generator_share", generator_share)
    by_generators, by_loads = (
        ratio(use * side, use[side].sum()) for side in (is_generator, ~is_generator)
    )
    return share * by_generators + (1 - share) * by_loads


def _voltage_levels(job: Job) -> Floats:
    buses = rows_of(job.operation.case, "buses")
    raise_if_any(
        buses.lacking(
            "base_kv", np.ones(buses.table.num_rows, bool), "by_voltage needs each bus's voltage"
        )
    )
    return numbers(buses.table, "base_kv")


def _peak_demand(job: Job, among: Flags) -> float:
    demand = job.operation.demand
    parts = (
        demand.select(slice(first, first + 240)).matrix(np.flatnonzero(among))
        for first in range(0, len(job.period), 240)
    )
    peak = max(float(part.sum(axis=1).max()) for part in parts)
    if peak <= 0 and among.all():
        raise InputError("the case has no demand, so give peak_mw, or the basis 'sum'")
    return max(peak, 0.0)


def agents_use(job: Job, basis: str) -> Floats:
    """MWh over the study, or MW in the hour of the highest demand."""
    is_generator = job.operation.agents.is_generator
    energy, at_peak, peak = np.zeros(job.payers), np.zeros(job.payers), -np.inf
    for state in job.states(model="dc"):
        can_balance = "x" in job.operation.case.branches.column_names
        use = np.maximum(
            (state.power if can_balance else state.scheduled_power) * np.where(is_generator, 1, -1),
            0,
        )
        energy += (state.durations[:, np.newaxis] * use).sum(axis=0)
        demand = use[:, ~is_generator].sum(axis=1)
        if demand.max() > peak:
            at_peak, peak = use[demand.argmax()], demand.max()
    return energy if basis == "sum" else at_peak


def contract_path(job: Job, *, rule: str = "capacity") -> Iterator[Bill]:
    """At cost over rating along the path, or shared by those who cross with the flow."""
    require_choice("rule", rule, ("capacity", "flow"))
    crossing = _crossings(job) * job.transactions.mw
    if rule == "capacity":
        job.why_unpaid = "capacity that no contract takes"
        rate = cost_per_mw(job, np.asarray(crossing.any(axis=1)))
        yield job.bill(None, np.abs(crossing) * rate[:, np.newaxis])
        return
    job.why_unpaid = "no path crosses it with its flow"
    for state in job.states():
        charges = np.zeros(crossing.shape)
        for sign in (1, -1):
            use = np.maximum(sign * crossing, 0)
            charges += (
                ratio(use, use.sum(axis=1, keepdims=True))
                * (job.cost * (state.weight @ (sign * state.sent >= IDLE_MW)))[:, np.newaxis]
            )
        yield job.bill(state.period, charges)


def cost_per_mw(job: Job, among: Flags) -> Floats:
    branches = rows_of(job.operation.case, "branches")
    needed = among & (job.cost > 0)
    rating = numbers(branches.table, "rating_mw")
    problems = branches.lacking("rating_mw", needed, "this method divides the cost by a rating")
    raise_if_any(
        problems
        + branches.problems(
            needed & np.isin(rating, (0, np.inf)),
            "rating_mw",
            "must be positive and finite for this method",
        )
    )
    return ratio(job.cost, np.nan_to_num(rating) * needed)


def _crossings(job: Job) -> Floats:
    """Branches by transactions: +1 where the path runs with the branch, and -1 against it."""
    deals, case = job.transactions, job.operation.case
    raise_if_any(
        deals.rows.lacking(
            "path", deals.source != deals.sink, "a contract path lists its branches, as L1;L2"
        )
    )
    ids, (start, end) = texts(case.branches, "branch"), branch_ends(case)
    crossing, faults = np.zeros((len(ids), len(deals.mw))), {}
    for row, path in enumerate(texts(deals.rows.table, "path")):
        names = (
            [path]
            if path in ids
            else [name.strip() for name in re.split("[;|,]", path) if name.strip()]
        )
        left, at = positions(names, ids).tolist(), deals.source[row]
        if -1 in left:
            faults[row] = f"no branch has the id {names[left.index(-1)]!r}"
            continue
        while (
            branch := next((branch for branch in left if at in (start[branch], end[branch])), None)
        ) is not None:
            left.remove(branch)
            crossing[branch, row], at = (
                (1, end[branch]) if start[branch] == at else (-1, start[branch])
            )
        if left or at != deals.sink[row]:
            faults[row] = "does not lead from source_bus to sink_bus"
    raise_if_any(
        deals.rows.problems(
            np.isin(np.arange(len(deals.mw)), list(faults)), "path", faults.__getitem__
        )
    )
    return crossing


def mw_mile_distance(job: Job) -> Iterator[Bill]:
    """By MW times `distance_km`, or else the great-circle distance between the buses."""
    deals, buses = job.transactions, job.operation.case.buses
    lat, lon = (
        np.radians(numbers(buses, name))[[deals.source, deals.sink]] for name in ("lat", "lon")
    )
    haversine = (
        np.sin((lat[1] - lat[0]) / 2) ** 2
        + np.cos(lat).prod(axis=0) * np.sin((lon[1] - lon[0]) / 2) ** 2
    )
    given = numbers(deals.rows.table, "distance_km")
    km = np.where(np.isnan(given), 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine)), given)
    raise_if_any(
        deals.rows.lacking(
            "distance_km",
            np.isnan(km),
            "this method needs a distance, or lat and lon for the buses",
        )
    )
    yield _by_distance(job, km)


def mw_mile_electrical(job: Job) -> Iterator[Bill]:
    """By MW times the impedance between source and sink."""
    deals, distances = job.transactions, Distances(job.operation.ac)
    deals.require_paths(job.operation.ac.island)
    yield _by_distance(job, np.abs(distances.between(deals.source, deals.sink)))


def _by_distance(job: Job, distance: Floats) -> Bill:
    job.note("distance", distance, payer=np.arange(job.payers))
    job.why_unpaid = "no transaction covers any distance"
    weight = job.transactions.mw * distance
    return job.flat_bill(None, ratio(weight, weight.sum()))
