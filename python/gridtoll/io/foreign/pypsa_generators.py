"""PyPSA's generators, with their hourly costs, minimum outputs and availability."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.io.foreign.pypsa_attributes import (
    Imported,
    active,
    by_snapshot,
    holds_set_points,
    in_mw,
    name_in,
    name_operating_limits,
    typical,
    varies,
)


def read_generators(network: Any, notes: list[str]) -> Imported:
    units = network.generators
    ids, sign = list(units.index), units["sign"].to_numpy(float)
    least, most = (
        in_mw(network, "Generator", name, units, "p_nom") for name in ("p_min_pu", "p_max_pu")
    )
    least = np.where(units["committable"].to_numpy(bool), 0.0, least)
    lower, upper = np.where(sign > 0, [least, most], [most, least]) * sign
    has_availability = varies(upper) & (upper >= 0).all(axis=0)
    # A case's minimum output gives way to a lower availability, so one that follows it is static.
    is_static = ~varies(lower) | (
        has_availability & (np.minimum(lower.max(axis=0), upper) == lower).all(axis=0)
    )
    floor = np.where(is_static, lower.max(axis=0), lower.min(axis=0))
    bounds = np.sort([floor, upper.max(axis=0)], axis=0)
    cost = by_snapshot(network, "Generator", "marginal_cost", units) / sign
    generators = Imported(
        {
            "generator": ids,
            "bus": list(units["bus"]),
            "technology": list(units["carrier"]),
            "p_mw": units["p_set"].fillna(0).to_numpy(float) * sign,
            "q_mvar": units["q_set"].fillna(0).to_numpy(float) * sign,
            "p_min_mw": bounds[0],
            "p_max_mw": bounds[1],
            "v_set": network.buses["v_mag_pu_set"].reindex(units["bus"]).to_numpy(float),
            "marginal_cost": typical(cost),
            "quadratic_cost": units["marginal_cost_quadratic"].to_numpy(float) / sign**2,
            "in_service": active(units),
        }
    )
    generators.add_hourly("available_mw", ids, upper, has_availability)
    generators.add_hourly("min_mw", ids, lower, ~is_static)
    generators.add_hourly("marginal_cost", ids, cost, varies(cost))
    name_in(
        notes,
        "the least that a generator has to consume in each hour gives way to its lowest value",
        units.index[varies(upper) & ~has_availability],
    )
    _name_the_rest(network, notes)
    return generators


def _name_the_rest(network: Any, notes: list[str]) -> None:
    units = network.generators
    for attribute in ("marginal_cost_quadratic", "p_set", "q_set"):
        name_in(
            notes,
            f"the hourly {attribute} of generators gives way to the static one",
            network.generators_t[attribute].columns,
        )
    if holds_set_points():
        name_in(
            notes,
            "the p_set of generators serves power flow, and does not hold them in dispatch",
            units.index[units["p_set"].notna()],
        )
    name_operating_limits(network, "generators", units, notes)
    sums = units.reindex(columns=["e_sum_min", "e_sum_max"]).astype(float)
    name_in(notes, "limits on energy are left out", units.index[np.isfinite(sums).any(axis=1)])
