"""Small synthetic networks of PyPSA and pandapower, and what importing one says."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gridtoll as gt

# The peers warn about themselves.
QUIET_PEERS = pytest.mark.filterwarnings("ignore", "error::gridtoll.GridtollWarning")
_TABLES = ("buses", "branches", "generators", "links", "offers", "storage", "budgets")
_HOURLY = (
    "load_mw",
    "power_factor",
    "available_mw",
    "min_mw",
    "inflow_mw",
    "marginal_cost",
    "rating_mw",
)


def told(read, source):
    """The case, and gridtoll's warnings as one text."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        case = read(source)
    return case, "\n".join(str(one.message) for one in heard if one.category is gt.GridtollWarning)


def contents(case):
    """Everything in a case but its name, in a form that compares equal if it is."""
    hourly = {name: getattr(case, name) for name in _HOURLY}
    return [getattr(case, name).to_pydict() for name in _TABLES], {
        name: (table.ids, list(map(str, table.time)), np.asarray(table).tolist())
        for name, table in hourly.items()
        if table is not None
    }


def needs_pypsa(*version):
    import pypsa

    if tuple(map(int, pypsa.__version__.split(".")[:2])) < version:
        pytest.skip(f"needs PyPSA {'.'.join(map(str, version))}: make test-newest-pypsa")


def pypsa_triangle(**cheap):
    """The line AC limits what A sends to C to 120 MW."""
    import pypsa

    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2024-01-01", periods=2, freq="h"))
    network.add("Bus", list("ABC"), v_nom=220)
    ends = {"bus0": list("ABA"), "bus1": list("BCC")}
    network.add("Line", ["AB", "BC", "AC"], x=20, r=2, s_nom=[500, 500, 80], **ends)
    network.add("Generator", "cheap", **{"bus": "A", "p_nom": 300, "marginal_cost": 10} | cheap)
    network.add("Generator", "dear", bus="C", p_nom=300, marginal_cost=50)
    network.add("Load", "town", bus="C", p_set=[100, 150])
    return network


def pandapower_feeder():
    """An external grid at bus 0, and at bus 2 a dearer generator and 100 MW of load."""
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=500, min_q_mvar=-500, max_q_mvar=500)
    pp.create_lines_from_parameters(
        net, [0, 1], [1, 2], 20, 0.05, 0.4, 10, 2, max_loading_percent=100
    )
    pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=200, min_q_mvar=-5, max_q_mvar=5)
    pp.create_load(net, 2, 100, 20)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 50)
    return net
