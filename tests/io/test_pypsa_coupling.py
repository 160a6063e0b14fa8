"""PyPSA's stores, reservoirs, ramp limits and budgets: its own optimum, or else a warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from foreign_networks import QUIET_PEERS, told
from stored_networks import GRID, add_battery, add_reservoir, assert_same_optimum, seeded_triangle

pytestmark = QUIET_PEERS
UNEVEN = (2, 1, 0.5, 3, 1, 2, 1, 1)


def last(value, others=np.nan):
    return [others] * 7 + [value]


def test_storage_units_and_stores():
    network, random = seeded_triangle(0, UNEVEN)
    network.add(
        "Generator", "wind", bus="A", p_nom=900, p_max_pu=[0, 1, 1, 0] * 2, marginal_cost=-9
    )
    for name, own in {
        "leaky": {"standing_loss": 0.03, "state_of_charge_initial": 21, "marginal_cost": 2},
        "cyclic": {"cyclic_state_of_charge": True, "state_of_charge_initial": 9, "p_min_pu": -0.6},
        "pumped": {"inflow": random.uniform(0, 9, 8), "state_of_charge_set": last(30)},
        "dam": {"inflow": random.uniform(0, 30, 8), "p_min_pu": 0, "efficiency_store": 0},
        "in kW": {"sign": 1e-3, "p_nom": 7e3, "marginal_cost": 3e-3, "inflow": 900},
        "planned": {"p_nom_extendable": True, "p_nom_set": 4.4},
        "retired": {"active": False, "inflow": 5},
    }.items():
        stored, given = random.uniform(0.8, 1, 2)
        own = {"efficiency_store": stored, "efficiency_dispatch": given} | own
        size = {"p_nom": random.uniform(11, 15), "max_hours": random.uniform(3, 5)}
        network.add("StorageUnit", name, bus=str(random.choice(GRID)), **size | own)
    network.add("Store", "leaky", bus="B", e_nom=19, e_min_pu=0.2, e_max_pu=0.9, standing_loss=0.01)
    add_battery(network, "pinned", "A", {"e_min_pu": last(0.4, 0), "e_max_pu": last(0.4, 1)})
    costs = [{"marginal_cost": cost} for cost in (3, 1.3, 2.1)]
    add_battery(network, "costly", "C", costs[0] | {"e_cyclic": True}, *costs[1:], carrier="AC")
    case = gt.from_pypsa(network)
    assert case.buses["bus"].to_pylist() == GRID
    assert case.links.num_rows == 0
    market = assert_same_optimum(case, network)
    assert np.min(market.lmp) < 0
    # Power at B is free in the last period, so a last level there is not unique.
    assert abs(market.lmp["B"][-1]) < 1e-6
    theirs = network.storage_units_t.state_of_charge["leaky"], network.stores_t.e["leaky"]
    for name, level in zip(("leaky", "store leaky"), theirs, strict=True):
        assert_allclose(market.level_mwh[name][:-1], level.iloc[:-1], atol=1e-4)


def river(seed):
    network, random = seeded_triangle(seed, UNEVEN)

    def inflow():
        return random.uniform(0, 7, 8)

    network.add("Bus", "sea", carrier="water")
    network.add("Store", "sea", bus="sea", e_nom=np.inf)
    add_reservoir(network, "low", "C", inflow(), {"e_cyclic": True}, spill="sea", efficiency=0.7)
    add_reservoir(network, "weir", "B", inflow(), None, "low", "low", efficiency2=0.9)
    start = {"e_initial": 11, "e_min_pu": last(0.5, 0.1), "standing_loss": 0.002}
    add_reservoir(network, "high", "A", inflow(), start, "weir", "weir", marginal_cost=4)
    add_reservoir(network, "side", "B", inflow(), {"e_cyclic": True}, "low", efficiency=2.2)
    network.add("Link", "twin", bus0="side", bus1="low", bus2="B", p_nom=2, efficiency2=2.2)
    network.add("Link", "pump", bus0="A", bus1="high", p_nom=9, efficiency=0.17, active=False)
    network.add("Link", "lift", bus0="B", bus1="side", p_nom=9, efficiency=0.35)
    network.add("Load", "irrigation", bus="high", p_set=0.8)
    return network


def test_a_cascade_and_a_fuel_stock_from_a_file(tmp_path):
    network = river(1)
    network.add("Bus", "tank", carrier="oil")
    network.add("Store", "tank", bus="tank", e_nom=500, e_initial=170, marginal_cost=9)
    network.add("Link", "engine", bus0="tank", bus1="C", p_nom=60, efficiency=0.4, marginal_cost=1)
    network.export_to_netcdf(tmp_path / "river.nc")
    case = gt.read_case(tmp_path / "river.nc")
    rows = {row["storage"]: row for row in case.storage.to_pylist()}
    below = {"high": "weir", "weir": "low", "side": "low", "low": None, "tank": None}
    assert {name: row["downstream"] or None for name, row in rows.items()} == below
    assert rows["high"]["energy_mwh"] == pytest.approx(17.3 * 4.3)
    assert np.max(assert_same_optimum(case, network).spill_mw) > 1


def test_ramps_and_budgets():
    network, _ = seeded_triangle(2, (2,) * 8)
    network.snapshot_weightings["generators"] = 3.0
    units = network.generators
    units.loc["coal A", ["ramp_limit_up", "ramp_limit_down", "p_init"]] = 0.21, 0.33, 5
    units.loc["coal B", "ramp_limit_down"], units.loc["gas A", "ramp_limit_up"] = 0.17, 1
    units.loc["coal C", "e_sum_max"], units.loc["gas B", "e_sum_min"] = 777, 333
    pump = {"sign": -1, "p_nom": 30, "marginal_cost": -40, "e_sum_max": 301}
    network.add("Generator", "pump", bus="B", ramp_limit_up=0.27, **pump)
    network.add("Generator", "bio", bus="A", p_nom=40, marginal_cost=130, carrier="bio")
    network.add("GlobalConstraint", "CO2", sense="<=", constant=3100)
    quota = {"type": "operational_limit", "carrier_attribute": "bio", "sense": "=="}
    network.add("GlobalConstraint", "quota", constant=123, **quota)
    network.add("GlobalConstraint", "lines", type="transmission_volume_expansion_limit")
    case = gt.from_pypsa(network)
    ramps = case.generators.to_pandas().set_index("generator")[["ramp_up_mw", "ramp_down_mw"]]
    assert list(ramps.dropna(how="all").index) == ["coal A", "coal B", "pump"]
    assert_allclose(ramps.loc["pump"], [np.nan, 0.27 * 30 / 2])
    budgets = assert_same_optimum(case, network).budgets.to_pandas().set_index("budget")
    theirs = network.global_constraints["mu"][["CO2", "quota"]].abs()
    assert theirs.min() > 1
    assert_allclose(budgets["shadow_price"][theirs.index].abs(), theirs, rtol=1e-5)


def test_what_cannot_be_folded_exactly_keeps_its_bus_and_links():
    network, random = seeded_triangle(3)
    network.snapshot_weightings["objective"] = 4.0
    add_battery(network, "hydrogen", "A", {"standing_loss": 0.02})
    network.add("Load", "steel", bus="hydrogen", p_set=3)
    add_battery(network, "fleet", "B", charger={"p_max_pu": random.uniform(0, 1, 8)})
    add_reservoir(network, "dam", "C", random.uniform(0, 5, 8), spill=None, efficiency=0.9)
    case, said = told(gt.from_pypsa, network)
    assert [clause.split(": ")[-2][-30:] for clause in said.split("; ")] == [
        " so levels are 4 times PyPSA's",
        "nsmission, in rent and charges",
    ]
    assert case.storage["bus"].to_pylist() == ["hydrogen", "fleet", "dam"]
    assert_same_optimum(case, network)


@pytest.fixture(scope="module")
def plant():
    network, _ = seeded_triangle(4)
    add_reservoir(network, "low", "C", [2] * 8)
    add_reservoir(network, "high", "A", [3] * 8, below="low", spill="low")
    add_battery(network, "battery", "B")
    network.add("StorageUnit", "unit", bus="A", p_nom=5, inflow=1)
    network.add("GlobalConstraint", "CO2", sense="<=", constant=3100)
    gt.from_pypsa(network)
    return network


def changed(network, monkeypatch, kind, name, **attributes):
    component = network.components[kind]
    monkeypatch.setattr(component, "static", component.static.copy())
    for attribute, value in attributes.items():
        if isinstance(value, list):
            series = component.dynamic[attribute].assign(**{name: value})
            monkeypatch.setitem(component.dynamic, attribute, series)
        else:
            component.static.loc[name, attribute] = value
    return network


@pytest.mark.parametrize(
    ("kind", "name", "attributes", "message"),
    [
        ("StorageUnit", "unit", {"spill_cost": 1}, "spill_cost .*: unit"),
        ("StorageUnit", "unit", {"p_set": 1}, "load at their bus: unit"),
        ("StorageUnit", "unit", {"state_of_charge_initial": 9}, "may spill .*: unit"),
        ("StorageUnit", "unit", {"p_max_pu": last(0, 1)}, "p_max_pu .* mean: unit"),
        ("StorageUnit", "unit", {"carrier": "gas"}, "CO2 does not count .*: unit"),
        ("Store", "battery", {"marginal_cost": 1}, "earns back, is left out: battery"),
        ("Store", "battery", {"e_min_pu": -1}, "from their lowest, in stores: battery"),
        ("Store", "battery", {"e_min_pu": last(0.5, 0)}, "not above it: battery"),
        ("Store", "low", {"e_max_pu": last(0.5, 1)}, "widest: low"),
        ("Link", "high turbine", {"p_min_pu": 0.1}, "least flow .*: high turbine"),
        ("Link", "high turbine", {"delay2": 1}, "delays .*: high turbine"),
        ("Link", "high turbine", {"ramp_limit_up": 0.1}, "ramps .*: high turbine"),
        ("Link", "high turbine", {"p_nom_extendable": True}, "fixed capacity: high turbine"),
        ("Link", "high spill", {"p_nom": 4}, "may spill .*: high"),
        ("Link", "high spill", {"efficiency": 0.5}, "no loop: low, high;.* left out: high turbine"),
        ("Generator", "low spill", {"active": False}, "may spill .*: low"),
        ("Generator", "low spill", {"marginal_cost": -1}, "cost of inflow and spill .*: low spill"),
        ("Generator", "low inflow", {"e_sum_max": 9}, "budgets of inflow .*: low inflow"),
        ("Generator", "coal A", {"ramp_limit_up": last(0.1, 0.2)}, "widest: coal A"),
        ("Generator", "coal A", {"committable": True, "ramp_limit_up": 0.1}, "and stop: coal A"),
        ("Generator", "coal A", {"efficiency": last(0.3, 0.4)}, "one factor .*: coal A"),
        ("GlobalConstraint", "CO2", {"carrier_attribute": "nox"}, "left out: CO2"),
    ],
)
def test_what_is_not_exact_is_named(plant, monkeypatch, kind, name, attributes, message):
    with pytest.warns(gt.GridtollWarning, match=message):
        gt.from_pypsa(changed(plant, monkeypatch, kind, name, **attributes))


@pytest.mark.parametrize(("weighting", "named"), [("stores", "unit"), ("generators", "CO2")])
def test_weightings_out_of_proportion_are_named(plant, monkeypatch, weighting, named):
    uneven = plant.snapshot_weightings.assign(**{weighting: [1.5, 0.5] * 4})
    monkeypatch.setattr(plant, "snapshot_weightings", uneven)
    with pytest.warns(gt.GridtollWarning, match=f"{weighting} weighting is not in .*: {named}"):
        gt.from_pypsa(plant)


def test_a_last_level_above_capacity_is_refused(plant, monkeypatch):
    with pytest.raises(gt.InputError, match=r"storage.*unit.*final_mwh|storage.*final_mwh.*unit"):
        gt.from_pypsa(
            changed(plant, monkeypatch, "StorageUnit", "unit", state_of_charge_set=last(9))
        )
