"""Large grids with synthetic stores, budgets and ramp limits."""

from __future__ import annotations

import numpy as np

import gridtoll as gt
from gridtoll.case.case import select_hours
from harness import column, year

STORES, BUDGETS, RAMP_SHARE = 30, 10, 0.3


def coupled(name: str, hours: int, first: int = 0) -> gt.Case:
    """Some hours of a synthetic year."""
    return with_coupling(select_hours(year(name), slice(first, first + hours)))


def with_coupling(case: gt.Case) -> gt.Case:
    """The stores are at the largest loads, and together can give
    a tenth of the load for 4 to 8 hours. The largest of the cheaper half of the units may run at
    half of their capacity on average, and every unit but wind and solar ramps 30 % an hour."""
    hours, rng = len(case.load_profile), np.random.default_rng(0)
    units, load = case.generators, column(case.buses, "load_mw")
    capacity, cost = column(units, "p_max_mw"), column(units, "marginal_cost")
    is_firm = np.array([kind is None for kind in units["technology"].to_pylist()])
    ramp = np.where(is_firm, RAMP_SHARE * capacity, np.nan)
    for way in ("up", "down"):
        units = units.append_column(f"ramp_{way}_mw", [ramp])
    is_cheap = is_firm & (cost <= np.median(cost)) & (column(units, "p_min_mw") < 0.4 * capacity)
    hydro = np.argsort(-capacity * is_cheap, kind="stable")[:BUDGETS]
    power = rng.uniform(0.5, 1.5, STORES) * 0.1 * load.sum() / STORES
    energy = power * rng.uniform(4, 8, STORES)
    return case.replace(
        generators=units,
        storage={
            "storage": [f"store {number}" for number in range(STORES)],
            "bus": case.buses["bus"].take(np.argsort(-load, kind="stable")[:STORES]),
            "discharge_mw": power,
            "charge_mw": power,
            "energy_mwh": energy,
            "initial_mwh": energy / 2,
            "charge_efficiency": rng.uniform(0.88, 0.96, STORES),
            "discharge_efficiency": rng.uniform(0.88, 0.96, STORES),
        },
        budgets={
            "budget": [f"hydro {number}" for number in range(BUDGETS)],
            "generator": units["generator"].take(hydro),
            "max": 0.5 * capacity[hydro] * hours,
        },
    )
