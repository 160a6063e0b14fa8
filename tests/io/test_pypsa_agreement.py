"""Dispatch and power flow of imported networks, against PyPSA's own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from foreign_networks import QUIET_PEERS, needs_pypsa, pypsa_triangle, told

pytestmark = QUIET_PEERS


def optimise(network):
    assert network.optimize(log_to_console=False, io_api="direct")[1] == "optimal"


def their_flows(network):
    return np.hstack(
        [
            series.p0.reindex(columns=table.index).fillna(0)
            for table, series in (
                (network.lines, network.lines_t),
                (network.transformers, network.transformers_t),
            )
        ]
    )


def assert_same_dispatch(case, network):
    market = gt.dispatch(case)
    optimise(network)
    output = (network.generators_t.p * network.generators.sign)[market.generation.ids]
    assert_allclose(market.generation, output.fillna(0), atol=1e-5)
    assert_allclose(market.lmp, network.buses_t.marginal_price[market.lmp.ids], atol=1e-6)
    assert_allclose(market.flow, their_flows(network), atol=1e-5)
    assert sum(market.hours["cost"].to_pylist()) == pytest.approx(network.objective, rel=1e-9)
    return market


def seeded_grid(seed, hours=4):
    """A meshed grid of two voltage levels, with every kind of branch, and loads."""
    import pypsa

    random, network = np.random.default_rng(seed), pypsa.Network()
    network.set_snapshots(pd.date_range("2024-01-01", periods=hours, freq="h"))
    network.snapshot_weightings["objective"] = random.uniform(0.5, 3, hours)
    network.add("Bus", list("ABCDEF"), v_nom=[220] * 4 + [110] * 2, v_mag_pu_set=1.02)
    network.add(
        "Line",
        ["AB", "BC", "CD", "DA", "AC", "EF", "BD"],
        bus0=list("ABCDAEB"),
        bus1=list("BCDACFD"),
        x=random.uniform(10, 30, 7),
        r=random.uniform(1, 3, 7),
        b=random.uniform(0, 2e-4, 7),
        g=random.uniform(0, 1e-6, 7),
        s_nom=random.uniform(50, 90, 7),
        type=[""] * 4 + ["Al/St 240/40 2-bundle 220.0"] + [""] * 2,
        length=80,
        num_parallel=1.5,
        active=[True] * 6 + [False],
    )
    network.add(
        "Transformer",
        ["CE", "DF", "BF"],
        bus0=list("CDB"),
        bus1=list("EFF"),
        x=random.uniform(0.08, 0.12, 3),
        r=0.004,
        b=[-0.002, -0.01, 0],
        g=[0.001, 0.002, 0],
        model=["pi", "pi", "t"],
        s_nom=90,
        tap_ratio=random.uniform(0.95, 1.05, 3),
        tap_side=[0, 1, 1],
    )
    network.add("ShuntImpedance", "bank", bus="E", b=4e-4)
    for bus, mw, mvar in (
        ("B", random.uniform(20, 60, hours), 15),
        ("C", random.uniform(20, 60, hours), random.uniform(-10, 20, hours)),
        ("D", 30, random.uniform(-10, 20, hours)),
        ("E", np.append(0, random.uniform(20, 50, hours - 1)), 8),
        ("F", random.uniform(-10, 40, hours), -4),
    ):
        network.add("Load", bus, bus=bus, p_set=mw, q_set=mvar)
    network.add("Load", ["in kW", "idle"], bus="B", p_set=900, sign=-1e-3, active=[True, False])
    return network, random


def test_seeded_dispatch():
    network, random = seeded_grid(0)

    def hourly(low, high):
        return random.uniform(low, high, len(network.snapshots))

    # Some versions of PyPSA's optimisation hold the two ends of an inactive line at one angle.
    network.remove("Line", "BD")
    costs = random.uniform(60, 99, 6)
    network.add("Generator", list("ABCDEF"), bus=list("ABCDEF"), p_nom=99, marginal_cost=costs)
    for name, attributes in {
        "wind": {"bus": "A", "p_nom": 500, "p_max_pu": hourly(0.5, 1)},
        "held": {"p_set": 12, "marginal_cost": 200},
        "scheduled": {"p_set": hourly(0, 20), "marginal_cost": 150},
        "river": {"p_min_pu": hourly(0, 0.3), "marginal_cost": hourly(5, 120)},
        "in kW": {"sign": 1e-3, "p_nom": 9000, "marginal_cost": 0.02},
        "pump": {"sign": -1, "p_min_pu": 0.1, "marginal_cost": -hourly(5, 80)},
        "trader": {"p_min_pu": -hourly(0, 1), "marginal_cost": 45},
        "retired": {"active": False, "p_set": 20},
    }.items():
        bus = str(random.choice(list("BCDEF")))
        network.add("Generator", name, **{"bus": bus, "p_nom": 25} | attributes)
    assert assert_same_dispatch(gt.from_pypsa(network), network).binding.num_rows


def test_seeded_power_flows():
    network, random = seeded_grid(1)
    network.transformers["phase_shift"] = random.uniform(-3, 3, 3)
    network.add("Generator", "fixed", bus="F", p_set=9, q_set=3)
    network.add("Generator", "slack", bus="A", control="Slack")
    network.add("Generator", "held", bus="C", control="PV", p_set=random.uniform(0, 50, 4))
    network.add("Generator", "wind", bus="D", p_set=random.uniform(-5, 20, 4), q_set=[1, 5, -3, 0])
    network.add("Link", "fixed", bus0="A", bus1="E", p_nom=20, p_set=10, efficiency=0.9)
    network.add("Link", "hourly", bus0="B", bus1="F", p_nom=20, p_set=[5, 9, 0, 2], efficiency=0.9)
    case, _ = told(gt.from_pypsa, network)
    network.lpf()
    assert_allclose(gt.power_flow(case, model="dc").flow, their_flows(network), atol=1e-8)
    flow = gt.power_flow(case)
    network.pf(x_tol=1e-9)
    assert_allclose(flow.voltage, network.buses_t.v_mag_pu[flow.voltage.ids], atol=1e-8)
    assert_allclose(flow.flow, their_flows(network), atol=1e-5)


def test_a_capacity_optimised_to_zero_is_zero():
    network = pypsa_triangle()
    extendable = {"p_nom": 100, "p_nom_extendable": True, "marginal_cost": 1}
    network.add("Generator", "candidate", bus="C", capital_cost=1e6, **extendable)
    before, _ = told(gt.from_pypsa, network)
    optimise(network)
    after, said = told(gt.from_pypsa, network)
    assert said == "from PyPSA: extendable generators have a fixed capacity: candidate"
    assert [case.generators["p_max_mw"][2].as_py() for case in (before, after)] == [100, 0]


def test_a_generator_that_has_to_consume():
    network = pypsa_triangle()
    network.add("Generator", "pump", bus="C", p_nom=100, p_min_pu=-1, p_max_pu=[-0.1, -0.4])
    case, said = told(gt.from_pypsa, network)
    assert said.endswith("is load at their bus: pump")
    market = gt.dispatch(case)
    assert_allclose(market.generation, [[110, 0, 0], [120, 70, 0]], atol=1e-9)
    assert_allclose(market.lmp["C"], [10, 50])


def test_a_line_without_circuits_is_out_of_service():
    network = pypsa_triangle()
    kind = "Al/St 240/40 2-bundle 220.0"
    network.add("Line", "planned", bus0="A", bus1="C", type=kind, length=9, num_parallel=0)
    network.add("Line", "open", bus0="A", bus1="B", x=np.inf, r=np.inf)
    case = gt.from_pypsa(network)
    assert case.branches["in_service"].to_pylist() == [True, True, True, False, False]
    assert_allclose(gt.dispatch(case).generation, [[100, 0], [120, 30]], atol=1e-9)


def test_phase_shifts_are_named_only_where_pypsas_dispatch_ignores_them():
    network = pypsa_triangle()
    network.add("Bus", "D", v_nom=20)
    network.add("Transformer", ["1", "2"], bus0="C", bus1="D", x=0.1, s_nom=500, phase_shift=150)
    assert told(gt.from_pypsa, network)[1] == ""
    network.add("Transformer", "3", bus0="A", bus1="B", x=0.1, s_nom=500, phase_shift=-0.5)
    case, said = told(gt.from_pypsa, network)
    if "phase_shift_min" in network.transformers:
        assert_same_dispatch(case, network)
    else:
        assert "phase shifts move flows" in said


def test_piecewise_costs():
    needs_pypsa(1, 3)
    network = pypsa_triangle(marginal_cost={0.0: 0.0, 0.25: 10.0, 0.35: 40.0, 1.0: 70.0})
    value = {0.0: 0.0, 0.4: -60.0, 1.0: -20.0}
    network.add("Generator", "pump", bus="B", sign=-1, p_nom=10, marginal_cost=value)
    market = assert_same_dispatch(gt.from_pypsa(network), network)
    assert_allclose(market.lmp["A"], [40, 50])


def test_angle_limits():
    needs_pypsa(1, 4)
    network = pypsa_triangle()
    network.add("Transformer", "T", bus0="A", bus1="B", x=0.2, s_nom=500, phase_shift=0.3)
    network.transformers["v_ang_max"], network.lines.loc["AC", "v_ang_max"] = 0.5, 1.5
    market = assert_same_dispatch(gt.from_pypsa(network), network)
    assert market.generation["cheap"].max() < 119


@pytest.mark.parametrize(
    ("component", "attributes", "message"),
    [
        ("Transformer", {"x": 0.1, "s_nom": 9, "phase_shift_max": 9}, "phase_shift .* range: new"),
        ("Transformer", {"x": 0.1, "s_nom": 9, "phase_shift": [1, 2]}, "hourly phase_shift"),
        ("Link", {"p_nom": 9, "marginal_cost": {0.0: 0.0, 1.0: 4.0}}, "piecewise costs of links"),
        ("Link", {"p_nom": 9, "efficiency": {0.0: 0.0, 1.0: 0.9}}, "piecewise efficiencies"),
    ],
)
def test_what_newer_versions_add_is_named(component, attributes, message):
    needs_pypsa(1, 3)
    network = pypsa_triangle()
    network.add(component, "new", bus0="A", bus1="B", **attributes)
    with pytest.warns(gt.GridtollWarning, match=message):
        gt.from_pypsa(network)


def test_one_generator_balances_each_bus():
    network = pypsa_triangle(p_set=20, q_set=4)
    network.add("Generator", "slack", bus="A", control="Slack", p_set=0)
    network.add("Generator", "held", bus="C", control="PV", p_set=5)
    network.generators.loc["dear", ["p_set", "q_set"]] = 30, 2
    flow = gt.power_flow(told(gt.from_pypsa, network)[0])
    network.pf(x_tol=1e-9)
    for ours, theirs in ((flow.generation, "p"), (flow.generation_mvar, "q")):
        assert_allclose(ours, network.generators_t[theirs][ours.ids], atol=1e-5)
