"""Nothing of a PyPSA network is dropped in silence, by PyPSA's own lists of attributes."""

import numpy as np
import pandas as pd
import pytest

import gridtoll as gt
from foreign_networks import QUIET_PEERS, contents, pypsa_triangle, told
from gridtoll.io.foreign.pypsa_fields import IRRELEVANT, IRRELEVANT_COMPONENTS, READ

pytestmark = QUIET_PEERS
_TYPES = {"Line": "Al/St 240/40 2-bundle 220.0", "Transformer": "100 MVA 220/110 kV"}
_TEXTS = {"bus": "B", "bus0": "B", "bus1": "B", "control": "Slack", "model": "pi", "carrier": "DC"}


def prerequisites(name, attribute):
    """What has to be set for an attribute to act."""
    if attribute in ("num_parallel", "tap_position"):
        return {"type": _TYPES[name]}
    if "_nom_" in attribute and not attribute.endswith("extendable"):
        nominal = attribute[:5]
        return {f"{nominal}_extendable": True} | ({nominal: 0.1} if "min" in attribute else {})
    return {
        "ramp_limit_start_up": {"up_time_before": 0},
        "up_time_before": {"ramp_limit_start_up": 0.5},
        "ramp_limit_shut_down": {"p_min_pu": -1},
        "p_init": {"ramp_limit_up": 2} if name == "Link" else {"ramp_limit_up": 0.1},
        "efficiency": {"carrier": "gas"} if name == "Generator" else {},
        "spill_cost": {"inflow": 1},
        "phase_shift_min": {"phase_shift_max": 0.3},
        "tap_side": {"tap_ratio": 1.1},
        "y": {"x": 3},
    }.get(attribute, {})


def off_default(name, attribute, row):
    if row["typ"] is str:
        return (
            _TYPES[name] if attribute == "type" and name in _TYPES else _TEXTS.get(attribute, "?")
        )
    if row["typ"] is bool:
        return not row["default"]
    return int(row["default"] != 1) if row["typ"] is int else 0.5


@pytest.fixture(scope="module")
def network():
    """The last row of each component is one to change."""
    network = pypsa_triangle()
    network.add("Line", "last", bus0="A", bus1="C", x=9, s_nom=9, length=9)
    network.add("Transformer", "last", bus0="A", bus1="C", x=0.1, b=-1e-3, s_nom=9)
    network.add("Link", "last", bus0="A", bus1="C", p_nom=9)
    network.add("ShuntImpedance", "last", bus="C", b=1e-5)
    network.add("Carrier", ["gas", "DC"], co2_emissions=[0.2, 0.1])
    network.generators.loc["cheap", "carrier"] = "gas"
    network.add("GlobalConstraint", "last", sense="<=", constant=99)
    network.lines.loc["BC", ["bus0", "bus1"]] = "C", "B"
    return network


@pytest.fixture(scope="module")
def with_stores():
    network = pypsa_triangle()
    network.add("StorageUnit", "last", bus="C", p_nom=9)
    network.add("Store", "last", bus="C", e_nom=9)
    network.add("Carrier", "DC", co2_emissions=0.1)
    network.add("GlobalConstraint", "last", sense="<=", constant=99)
    return network


def outcome(network):
    case, said = told(gt.from_pypsa, network)
    return contents(case), said


def inputs_of(component):
    defaults = component.defaults.drop(index="name")
    return defaults[defaults["status"].str.contains("Input")]


@pytest.mark.parametrize("name", READ)
def test_every_attribute_changes_the_case_or_is_named_or_is_irrelevant(request, name):
    network = request.getfixturevalue("with_stores" if name.startswith("Stor") else "network")
    component, silent = network.components[name], []
    original, last = component.static.copy(), component.static.index[-1]
    plain = outcome(network)
    assert plain[1] == ""
    for attribute, row in inputs_of(component).iterrows():
        if attribute in IRRELEVANT[name].split():
            continue
        first = prerequisites(name, attribute)
        for other, value in first.items():
            component.static.loc[last, other] = value
        before = outcome(network) if first else plain
        if row["varying"]:
            empty = component.dynamic[attribute]
            component.dynamic[attribute] = pd.DataFrame({last: [0.25, 0.5]}, network.snapshots)
            silent += [f"hourly {attribute}"] * (outcome(network) == before)
            component.dynamic[attribute] = empty.drop(columns=last, errors="ignore")
        component.static.loc[last, attribute] = off_default(name, attribute, row)
        silent += [attribute] * (outcome(network) == before)
        if row["varying"]:
            component.dynamic[attribute] = empty
        component.static = original.copy()
    assert silent == []


def test_irrelevant_attributes_move_none_of_pypsas_results_and_say_nothing():
    def solved(network):
        network.optimize(log_to_console=False, io_api="direct")
        return np.hstack([network.generators_t.p, network.buses_t.marginal_price]).round(6).tolist()

    network = pypsa_triangle()
    network.add("Transformer", "T", bus0="A", bus1="C", x=1, s_nom=90)
    network.add("Link", "L", bus0="A", bus1="C", p_nom=4)
    network.add("StorageUnit", "S", bus="C", p_nom=3, state_of_charge_initial=1, p_max_pu=0.1)
    network.add("Store", "E", bus="A", e_nom=0)
    before = outcome(network), solved(network)
    for name, listed in IRRELEVANT.items():
        component = network.components[name]
        inputs = inputs_of(component)
        for attribute, row in inputs[inputs.index.isin(listed.split())].iterrows():
            component.static[attribute] = off_default(name, attribute, row)
    assert (outcome(network), solved(network)) == before


def test_every_other_component_is_named():
    network = pypsa_triangle()
    others = sorted(set(network.all_components) - {*READ, *IRRELEVANT_COMPONENTS})
    for name in others:
        network.add(name, f"my {name}")
    said = told(gt.from_pypsa, network)[1]
    assert others
    assert [name for name in others if f"are left out: my {name}" not in said] == []


def test_an_attribute_that_a_later_version_adds_is_named(monkeypatch):
    network = pypsa_triangle()
    generators = network.components["Generator"]
    defaults = generators.defaults.copy()
    defaults.loc["mode"] = defaults.loc["type"]
    monkeypatch.setattr(type(generators), "defaults", property(lambda _: defaults))
    generators.static["mode"] = ""
    assert told(gt.from_pypsa, network)[1] == ""
    generators.static.loc["dear", "mode"] = "strict"
    assert told(gt.from_pypsa, network)[1] == "from PyPSA: the mode of generators is left out: dear"


def test_labels_are_no_noise_and_the_rest_is_told_in_order_of_cost():
    network = pypsa_triangle()
    network.generators[["remark", "plant_id"]] = "old", 7
    network.buses["zone"] = [1, 1, 2]
    assert told(gt.from_pypsa, network)[1] == ""
    network.buses_t["v_mag_pu_set"]["A"] = [1, 1.01]
    network.generators["marginal_costs"] = 3.0
    network.generators_t["p_nom"] = pd.DataFrame({"cheap": [1.0, 2.0]}, network.snapshots)
    network.loads_t["p_set"]["twon"] = 5.0
    network.loads_t["p_set"].iloc[0, 0] = np.nan
    case, said = told(gt.from_pypsa, network)
    assert said.replace("from PyPSA: ", "").splitlines() == [
        "series of p_set for loads that do not exist are left out: twon; "
        "an empty p_set of loads is taken as 0: town",
        "unknown columns of generators are left out (marginal_costs); "
        "unknown series of generators are left out (p_nom)",
        "the hourly v_mag_pu_set of buses gives way to its mean: A",
    ]
    assert case.generators["p_max_mw"].to_pylist() == [300, 300]


def test_snapshots_keep_their_labels_or_are_named():
    network = pypsa_triangle()
    network.set_snapshots(network.snapshots[1:])
    assert str(gt.from_pypsa(network).load_mw.time[0]).startswith("2024-01-01T01")
    network.set_snapshots(["peak", "valley"])
    with pytest.warns(gt.GridtollWarning, match="numbered from 0: peak, valley"):
        gt.from_pypsa(network)


def test_a_loop_without_reactance_is_named():
    network = pypsa_triangle()
    network.lines["x"] = [0.0, 0.0, 20.0]
    assert told(gt.from_pypsa, network)[1] == ""
    network.lines["x"] = 0.0
    assert told(gt.from_pypsa, network)[1].endswith("dispatch cannot choose: AB, BC, AC")
