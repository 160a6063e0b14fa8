"""Seeded synthetic PyPSA networks with stores, reservoirs, ramp limits and budgets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from foreign_networks import told

GRID = list("ABC")


def seeded_triangle(seed, lengths=(1,) * 8):
    """Congested, with costs that differ by hour, so that prices are unique. Some are negative."""
    import pypsa

    random, network, count = np.random.default_rng(seed), pypsa.Network(), len(lengths)
    starts = pd.to_timedelta(np.cumsum([0, *lengths[:-1]]), "h")
    network.set_snapshots(pd.Timestamp("2024-01-01") + starts)
    for weighting in ("objective", "stores", "generators"):
        network.snapshot_weightings[weighting] = np.array(lengths, dtype=float)

    def hourly(names, low, high):
        return pd.DataFrame(random.uniform(low, high, (count, 3)), network.snapshots, names)

    network.add("Bus", GRID, v_nom=220)
    ends = {"bus0": list("ABA"), "bus1": list("BCC")}
    network.add("Line", ["AB", "BC", "AC"], x=20, s_nom=random.uniform(40, 90, 3), **ends)
    network.add("Load", GRID, bus=GRID, p_set=hourly(GRID, 20, 120))
    network.add("Carrier", ["coal", "gas"], co2_emissions=[0.34, 0.2])
    for carrier, mw, costs, efficiency in (
        ("coal", random.uniform(60, 130, 3), (-25, 45), random.uniform(0.3, 0.45, 3)),
        ("gas", 250, (50, 110), 0.55),
    ):
        names = [f"{carrier} {bus}" for bus in GRID]
        own = {"p_nom": mw, "marginal_cost": hourly(names, *costs), "efficiency": efficiency}
        network.add("Generator", names, bus=GRID, carrier=carrier, **own)
    return network, random


def add_battery(network, name, bus, store=(), charger=(), discharger=(), carrier="battery"):
    network.add("Bus", name, carrier=carrier)
    network.add("Store", name, bus=name, **{"e_nom": 61.3} | dict(store))
    charger = {"p_nom": 23.1, "efficiency": 0.91} | dict(charger)
    network.add("Link", f"{name} charger", bus0=bus, bus1=name, **charger)
    discharger = {"p_nom": 27.7, "efficiency": 0.87} | dict(discharger)
    network.add("Link", f"{name} discharger", bus0=name, bus1=bus, **discharger)


def add_reservoir(network, name, bus, inflow, store=(), below=None, spill="generator", **turbine):
    """Water is in m3/s. It spills by a "generator", by a link to a bus, or not at all."""
    network.add("Bus", name, carrier="water")
    if store is not None:
        network.add("Store", name, bus=name, **{"e_nom": 17.3} | dict(store))
    share = np.asarray(inflow) / 10
    network.add("Generator", f"{name} inflow", bus=name, p_nom=10, p_min_pu=share, p_max_pu=share)
    turbine = {"p_nom": 6.1, "efficiency": 4.3} | ({"bus2": below} if below else {}) | turbine
    network.add("Link", f"{name} turbine", bus0=name, bus1=bus, **turbine)
    if spill == "generator":
        network.add("Generator", f"{name} spill", bus=name, p_nom=1e4, p_min_pu=-1, p_max_pu=0)
    elif spill:
        efficiency = turbine.get("efficiency2", 1)
        network.add(
            "Link", f"{name} spill", bus0=name, bus1=spill, p_nom=1e4, efficiency=efficiency
        )


def assert_same_optimum(case, network):
    # At negative prices it warns of stores that waste power, as PyPSA's do too.
    market, _ = told(gt.dispatch, case)
    assert network.optimize(log_to_console=False, io_api="direct")[1] == "optimal"
    assert sum(market.hours["cost"].to_pylist()) == pytest.approx(network.objective, rel=1e-7)
    assert_allclose(
        [market.lmp[bus] for bus in GRID], network.buses_t.marginal_price[GRID].T, atol=1e-4
    )
    return market
