"""PyPSA's links and time series, against its own optimum."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt

# PyPSA warns about itself.
pytestmark = pytest.mark.filterwarnings("ignore", "error::gridtoll.GridtollWarning")


def empty_network(buses, hours):
    import pypsa

    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2024-01-01", periods=hours, freq="h"))
    network.add("Bus", list(buses))
    return network


def seeded_network(seed, hours=24):
    """Two meshed islands, and a bus that only a link reaches. Every kind numbers its ids from 0."""
    random, network = np.random.default_rng(seed), empty_network("ABCDEFGH", hours)

    def hourly(low, high):
        return random.uniform(low, high, hours)

    def add(component, **attributes):
        network.add(component, str(len(network.components[component].static)), **attributes)

    def either(low, high):
        return hourly(low, high) if random.random() < 0.5 else random.uniform(low, high)

    for start, end in ("AB", "BC", "CD", "DA", "EF", "FG", "GE"):
        x = random.uniform(0.1, 0.4)
        add("Line", bus0=start, bus1=end, x=x, s_nom=70, s_max_pu=either(0.4, 1))
    add("Transformer", bus0="A", bus1="C", x=9, s_nom=40, s_max_pu=hourly(0.3, 1))
    for bus in "ABCDEFG":
        add("Generator", bus=bus, p_nom=150, p_max_pu=either(0.3, 1), marginal_cost=either(5, 60))
        add("Generator", bus=bus, p_nom=200, p_min_pu=either(0, 0.1), marginal_cost=either(70, 99))
        add("Load", bus=bus, p_set=hourly(50, 120))
    add("Load", bus="H", p_set=hourly(5, 20))
    add(
        "Generator", bus="B", sign=-1, p_nom=30, p_max_pu=hourly(0, 1), marginal_cost=-hourly(5, 80)
    )
    both_ways = hourly(0.2, 1)
    for ends, attributes in (
        ("AE", {"p_min_pu": -1, "efficiency": 0.95, "marginal_cost": 1.5}),
        ("BD", {"p_min_pu": -0.5, "marginal_cost": hourly(-2, 4)}),
        ("CF", {"efficiency": 0.9, "p_max_pu": hourly(0, 1), "marginal_cost": hourly(0, 3)}),
        ("GD", {"p_min_pu": -both_ways, "p_max_pu": both_ways, "efficiency": 0.97}),
        ("FB", {"p_min_pu": -hourly(0.1, 1), "p_max_pu": 0, "efficiency": 0.98}),
        ("EG", {"p_min_pu": -1}),
        ("DB", {"p_min_pu": 0.1, "efficiency": 0.96}),
        ("AF", {"p_set": 7, "efficiency": 0.9}),
        ("AG", {"active": False}),
        ("GH", {"efficiency": 0.92, "marginal_cost": 2}),
    ):
        add("Link", bus0=ends[0], bus1=ends[1], p_nom=random.uniform(25, 40), **attributes)
    return network


@pytest.mark.parametrize("seed", range(4))
def test_cost_and_prices_equal_pypsas(seed):
    network = seeded_network(seed)
    market = gt.dispatch(gt.from_pypsa(network))
    assert network.optimize(log_to_console=False, io_api="direct")[1] == "optimal"
    assert set(market.binding["kind"].to_pylist()) == {"branch", "link"}
    assert sum(market.hours["cost"].to_pylist()) == pytest.approx(network.objective, rel=1e-9)
    assert_allclose(market.lmp, network.buses_t.marginal_price[market.lmp.ids], atol=1e-6)


def two_buses(**link):
    network = empty_network("AB", 2)
    network.add("Bus", "heat", carrier="heat")
    network.add("Generator", "G", bus="A", p_nom=99, marginal_cost=10)
    network.add("Load", "town", bus="B", p_set=[9, 18])
    network.add("Link", "L", **{"bus0": "A", "bus1": "B", "p_nom": 50} | link)
    return network


def test_a_network_of_links_alone():
    case = gt.from_pypsa(two_buses(efficiency=0.9))
    assert case.links["signed"].to_pylist() == [False]
    assert_allclose(gt.dispatch(case).link_flow, [[10], [20]])


@pytest.mark.parametrize(
    ("link", "message", "is_kept"),
    [
        ({"bus2": "heat", "efficiency2": 0.3}, "more than two ports are left out", False),
        ({"efficiency": 3}, "efficiency above 1, or of 0 or less are left out", False),
        ({"efficiency": 0}, "efficiency above 1, or of 0 or less are left out", False),
        ({"bus1": "A"}, "to itself are left out", False),
        ({"bus1": "heat"}, "neither AC nor DC", True),
        ({"efficiency": [0.9, 0.8]}, "its mean", True),
        ({"p_min_pu": [0.1, 0.2]}, "widened", True),
        ({"p_min_pu": -1, "p_max_pu": [1, 0.5]}, "widened", True),
        ({"p_set": [9, 18]}, "load at one end", False),
        ({"p_set": [9, np.nan]}, "widened|first value", True),
        ({"p_nom_extendable": True}, "fixed capacity", True),
        ({"committable": True}, "anywhere from zero", True),
        ({"ramp_limit_up": 0.1}, "ramp limits", True),
        ({"ramp_limit_down": [0.1, 0.2]}, "ramp limits", True),
        ({"marginal_cost_quadratic": 0.1}, "quadratic", True),
        ({"delay": 1}, "delays", True),
    ],
)
def test_what_a_link_cannot_hold_is_named(link, message, is_kept):
    with pytest.warns(gt.GridtollWarning, match=f"({message})[^;]*: L"):
        assert gt.from_pypsa(two_buses(**link)).links.num_rows == is_kept


@pytest.mark.parametrize(
    ("unit", "message"),
    [({"p_set": 30}, "p_set beyond"), ({"sign": -1, "p_min_pu": [0.1, 0.2]}, "have to consume")],
)
def test_what_a_generator_cannot_hold_is_named(unit, message):
    network = two_buses()
    network.add("Generator", "U", bus="A", p_nom=9, **unit)
    with pytest.warns(gt.GridtollWarning, match=f"{message}[^;]*: U"):
        gt.from_pypsa(network)
