"""Synthetic cases with stores, each with a twin in which they are generators and loads."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np

import gridtoll as gt
from coupled_grids import random_tables


def quietly(function, *args, **kwargs):
    """Random cases have cause for warnings, such as a store that wastes power."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gt.GridtollWarning)
        return function(*args, **kwargs)


def costed_tables(seed, **options):
    """A random coupled case, with what allocation and an AC power flow need."""
    tables, rng = random_tables(seed, **options), np.random.default_rng(seed)
    count = len(tables["buses"]["bus"])
    tables["buses"] |= {"type": ["slack"] + ["pv"] * (count - 1), "base_kv": [220] * count}
    for line in tables["branches"]:
        line |= {"r": line["x"] / 20, "b": 0.02, "cost": rng.uniform(50, 2000), "length_km": 80}
    for link in tables.get("links", ()):
        link |= {"cost": 500, "length_km": 100}
    return tables


@dataclass
class Twins:
    case: gt.Case
    market: gt.Dispatch
    fixed: gt.Case
    fixed_market: gt.Dispatch
    # By store, the bus whose load its charging is part of in the twin.
    bus: dict[str, str]


def twin_of(tables, case, market):
    """Every unit is held at its MW in `market`, and what stores take is added to the load."""
    stores, hour = tables["storage"], {"hour": tables["load_mw"]["hour"]}
    net = np.asarray(market.storage_mw)
    units = [{"generator": row["generator"], "bus": row["bus"]} for row in tables["generators"]]
    units += [{"generator": row["storage"], "bus": row["bus"]} for row in stores]
    mw = np.hstack([market.generation, np.maximum(net, 0)])
    held = hour | {unit["generator"]: mw[:, at] for at, unit in enumerate(units)}
    load = dict(tables["load_mw"])
    for at, bus in enumerate(tables["buses"]["bus"]):
        load[bus] = load[bus] - np.asarray(market.shed)[:, at]
    for at, store in enumerate(stores):
        load[store["bus"]] = load[store["bus"]] + np.maximum(-net[:, at], 0)
    capacity = [row["p_max_mw"] for row in tables["generators"]]
    capacity += [row["discharge_mw"] for row in stores]
    units = [
        unit | {"p_max_mw": most, "marginal_cost": 0}
        for unit, most in zip(units, capacity, strict=True)
    ]
    # The flows follow from the injections, so the twin needs no limits.
    branches = [row | {"rating_mw": None} for row in tables["branches"]]
    gone = dict.fromkeys(("storage", "budgets", "inflow_mw", "offers", "rationing", "interfaces"))
    fixed = gt.Case(
        **tables
        | gone
        | {"generators": units, "branches": branches, "load_mw": load}
        | {"available_mw": held, "min_mw": held}
    )
    bus = {row["storage"]: row["bus"] for row in stores}
    return Twins(case, market, fixed, gt.dispatch(fixed), bus)


@cache
def twins(seed):
    """None if the case is infeasible. It has no link, whose flow the twin could not hold."""
    tables = costed_tables(seed, periods=6, quadratic=False)
    tables.pop("links", None)
    case = gt.Case(**tables)
    market = quietly(gt.dispatch, case)
    return None if np.isnan(market.lmp).any() else twin_of(tables, case, market)


def battery_tables(store="battery", **more):
    """Cheap power behind a line of 60 MW. A lossless store in town takes 20 MW, then gives them."""
    return {
        "buses": {"bus": ["hill", "town"], "type": ["slack", "pv"]},
        "branches": [
            {"branch": "line", "from_bus": "hill", "to_bus": "town", "x": 0.1, "r": 0.01}
            | {"b": 0.02, "rating_mw": 60, "cost": 1200}
        ],
        "generators": [
            {"generator": "wind", "bus": "hill", "p_max_mw": 200, "marginal_cost": 10},
            {"generator": "gas", "bus": "town", "p_max_mw": 200, "marginal_cost": 50},
        ],
        "storage": [
            {"storage": store, "bus": "town", "discharge_mw": 25, "charge_mw": 25, "energy_mwh": 20}
        ],
        "load_mw": {"time": ["2025-01-01 00:00", "2025-01-01 01:00"], "town": [30, 100]},
    } | more
