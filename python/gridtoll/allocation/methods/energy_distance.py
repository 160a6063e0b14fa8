"""Peru's rule for generators by use: energy over electrical distance."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gridtoll.allocation.billing import Bill, Billing, ratio
from gridtoll.allocation.methods.declaration import cost_method
from gridtoll.allocation.methods.relevance import (
    Plants,
    bill_generators,
    note_by_asset,
    relevant_energy,
)
from gridtoll.allocation.methods.sources import BEJAR
from gridtoll.case.case import branch_ends, rows_of
from gridtoll.errors import raise_if_any, some_of
from gridtoll.network.distance import Distances
from gridtoll.support.arrays import Floats, Integers, TableLike

_GENERATORS_AT_ONCE = 64


@cost_method(
    needs="impedances and energy",
    source=BEJAR,
    options={
        "plants": "A table by generator, and optionally by branch, that states relevant or energy."
    },
)
def energy_distance(billing: Billing, *, plants: TableLike = None) -> Iterator[Bill]:
    """Energy over distance: the relevant generators pay for branch j-k in proportion to E_g / D_g,
    with D_g = |z(g,j) + z(g,k)| / 2. One is relevant if it supplies over 1 % of the branch's
    energy, by tracing, unless the branch's corridor alone connects its area, and that area has
    less capacity than peak demand and less generation than consumption. A link has no impedance:
    its cost is unallocated, and a relevant generator in another island is refused."""
    case, agents = billing.operation.case, billing.operation.agents
    branches = np.flatnonzero(billing.cost[: case.branches.num_rows])
    billing.why_unpaid = "no relevant generator has any energy"
    billing.why_link_unpaid = "a link has no electrical distance"
    if len(branches) == 0 or agents.units == 0:
        return
    energy = relevant_energy(billing, Plants.of(billing, plants), branches)
    bus = agents.bus[: agents.units]
    ends, island = np.array(branch_ends(case))[:, branches], billing.operation.ac.island
    distance = _distances(Distances(billing.operation.ac), ends, bus)
    undefined = (energy > 0) & ((distance < 1e-6) | (island[ends[0], np.newaxis] != island[bus]))
    ids = agents.ids[: agents.units]
    advice = "; a link has none, so say in plants who is relevant" * bool(case.links.num_rows)
    bad = np.isin(np.arange(case.branches.num_rows), branches[undefined.any(axis=1)])
    raise_if_any(
        rows_of(case, "branches").problems(
            bad,
            "x",
            lambda row: (
                "its electrical distance is zero or undefined from "
                f"{some_of(np.array(ids)[undefined[branches == row][0]])}{advice}"
            ),
        )
    )
    weight = ratio(energy, distance)
    note_by_asset(billing, "distance", distance, branches)
    note_by_asset(billing, "energy_per_distance", weight, branches)
    yield bill_generators(billing, branches, ratio(weight, weight.sum(axis=1, keepdims=True)))


def _distances(distances: Distances, ends: Integers, bus: Integers) -> Floats:
    """D by branch and generator, with z(g,j) = Z_gg + Z_jj - 2 Z_gj."""
    sites, site = np.unique(ends, return_inverse=True)
    of_ends = distances.entries(sites, sites)[site.reshape(ends.shape)].mean(axis=0)
    distance = np.empty((ends.shape[1], len(bus)))
    for first in range(0, len(bus), _GENERATORS_AT_ONCE):
        some = slice(first, first + _GENERATORS_AT_ONCE)
        columns = distances.columns(bus[some]).T
        own = columns[bus[some]].diagonal()
        distance[:, some] = np.abs(of_ends[:, np.newaxis] + own - columns[ends].sum(axis=0))
    return distance
