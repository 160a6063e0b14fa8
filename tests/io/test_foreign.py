"""Networks of other programs, against those programs' own results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from samples import RAW

# The peers warn about themselves.
pytestmark = pytest.mark.filterwarnings("ignore", "error::gridtoll.GridtollWarning")


def test_raw_sections_need_no_comments(tmp_path):
    (tmp_path / "c.raw").write_text(RAW)
    case = gt.read_case(tmp_path / "c.raw")
    assert case.buses["name"].to_pylist() == ["ONE", "TWO"]
    assert_allclose(gt.power_flow(case, model="dc").flow, [[50]])


@pytest.mark.parametrize(
    ("text", "message"),
    [(RAW[:-6], "cut short in its branch data"), (RAW.replace("33", "26", 1), "revision '26'")],
)
def test_raw_files_that_would_be_misread_are_refused(tmp_path, text, message):
    (tmp_path / "c.raw").write_text(text)
    with pytest.raises(gt.InputError, match=message):
        gt.read_case(tmp_path / "c.raw")


def pypsa_network():
    import pypsa

    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2024-01-01", periods=3, freq="h"))
    network.snapshot_weightings.loc[:, :] = 2.0
    for bus, kv in zip("ABCD", (220, 220, 220, 110), strict=True):
        network.add("Bus", bus, v_nom=kv)
    for name, x, limit in (("AB", 20, 500), ("BC", 30, 500), ("AC", 25, 100)):
        network.add("Line", name, bus0=name[0], bus1=name[1], x=x, r=2, s_nom=limit, s_max_pu=0.8)
    network.add("Transformer", "AB", bus0="C", bus1="D", x=0.1, s_nom=200, tap_ratio=1.05)
    network.add("Transformer", "T2", bus0="B", bus1="D", x=0.12, s_nom=100)
    network.add("Generator", "wind", bus="A", p_nom=200, p_max_pu=[1, 0.3, 0.8], marginal_cost=1)
    network.add("Generator", "gas", bus="B", p_nom=300, p_min_pu=0.1, marginal_cost=30)
    network.add(
        "Generator",
        "river",
        bus="D",
        p_nom=20,
        p_min_pu=[1, 0.5, 0.2],
        p_max_pu=[1, 0.5, 0.2],
        marginal_cost=90,
    )
    network.add("Load", "town", bus="C", p_set=[170, 120, 150])
    network.add("Load", "mine", bus="D", p_set=40)
    return network


def test_pypsa_prices_flows_and_cost():
    network = pypsa_network()
    market = gt.dispatch(gt.from_pypsa(network))
    network.optimize(log_to_console=False)
    assert market.binding.num_rows > 0
    assert_allclose(market.lmp, network.buses_t.marginal_price[market.lmp.ids], atol=1e-6)
    assert_allclose(
        market.flow, np.hstack([network.lines_t.p0, network.transformers_t.p0]), atol=1e-6
    )
    assert sum(market.hours["cost"].to_pylist()) == pytest.approx(network.objective)


def test_pypsa_parts_without_a_counterpart_are_named():
    network = pypsa_network()
    network.add("StorageUnit", "battery", bus="A", p_nom=5, marginal_cost_storage=1)
    with pytest.warns(gt.GridtollWarning, match=r"storage_units .*battery"):
        gt.from_pypsa(network)


def assert_same_flows(flow, net, hour=0):
    compared = 0
    for kind, column, suffix in (
        ("line", "p_from_mw", ""),
        ("trafo", "p_hv_mw", ""),
        ("trafo3w", "p_hv_mw", " hv"),
        ("impedance", "p_from_mw", ""),
    ):
        for index, mw in net[f"res_{kind}"][column].fillna(0).items():
            assert flow[f"{kind} {index}{suffix}"][hour] == pytest.approx(mw, abs=1e-6), (
                kind,
                index,
            )
            compared += 1
    assert compared


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
@pytest.mark.parametrize(
    "name", ["example_simple", "create_cigre_network_mv", "example_multivoltage", "case300"]
)
def test_pandapower_flows_with_switches_and_taps(name):
    import pandapower as pp
    import pandapower.networks

    net = getattr(pandapower.networks, name)()
    net.xward["in_service"] = False
    flow = gt.power_flow(gt.from_pandapower(net), model="dc").flow
    pp.rundcpp(net)
    assert_same_flows(flow, net)


@pytest.mark.parametrize("name", ["case5", "case30"])
def test_pandapower_prices(name):
    import pandapower as pp
    import pandapower.networks

    net = getattr(pandapower.networks, name)()
    net.line["max_loading_percent"] *= 0.75
    market = gt.dispatch(gt.from_pandapower(net))
    pp.rundcopp(net)
    assert market.binding.num_rows > 0
    assert_allclose(market.lmp, [net.res_bus["lam_p"]], atol=1e-4)


def test_pandapowers_external_grid_holds_its_voltage_while_idle():
    import pandapower.networks

    units = gt.from_pandapower(pandapower.networks.example_simple()).generators.to_pylist()
    assert [unit["generator"] for unit in units if unit["condenser"]] == ["ext_grid 0"]


def test_pandapower_time_series():
    import pandapower as pp
    import pandapower.networks
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    net = pandapower.networks.example_simple()
    profiles = pd.DataFrame({"town": [1.0, 4.0], "sun": [3.0, 0.5]})
    ConstControl(net, "load", "p_mw", [0], profile_name=["town"], data_source=DFData(profiles))
    ConstControl(net, "sgen", "p_mw", [0], profile_name=["sun"], data_source=DFData(profiles))
    flow = gt.power_flow(gt.from_pandapower(net), model="dc").flow
    for hour, (town, sun) in enumerate(profiles.to_numpy()):
        net.load["p_mw"], net.sgen["p_mw"] = town, sun
        pp.rundcpp(net)
        assert_same_flows(flow, net, hour)
