"""Power flow and dispatch of imported networks, against pandapower's own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from foreign_networks import QUIET_PEERS, pandapower_feeder, told

pytestmark = QUIET_PEERS
_FLOWS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


def assert_same_flows(flow, net, hour=0):
    for kind, column in _FLOWS.items():
        theirs = net[f"res_{kind}"][column].fillna(0)
        ours = [flow.flow[f"{kind} {index}"][hour] for index in theirs.index]
        assert_allclose(ours, theirs, atol=1e-4, err_msg=kind)
    if "voltage" in flow.tables:
        theirs = net.res_bus["vm_pu"].dropna()
        assert_allclose([flow.voltage[str(bus)][hour] for bus in theirs.index], theirs, atol=1e-6)


def assert_same_dispatch(case, net, model, tolerance):
    import pandapower as pp

    market = gt.dispatch(case, model=model)
    tight = dict.fromkeys(["PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"], 1e-8)
    pp.rundcopp(net) if model == "dc" else pp.runopp(net, numba=False, init="pf", **tight)
    live = net.res_bus[net.res_bus["va_degree"].notna()]
    assert_allclose([market.lmp[str(bus)][0] for bus in live.index], live["lam_p"], atol=tolerance)
    for kind in ("ext_grid", "gen", "sgen"):
        ours = [market.generation[f"{kind} {index}"][0] for index in net[kind].index]
        assert_allclose(ours, net[f"res_{kind}"]["p_mw"], atol=tolerance)
    if model == "ac":
        assert_allclose(
            [market.voltage[str(bus)][0] for bus in live.index], live["vm_pu"], atol=1e-5
        )
    assert market.hours["cost"][0].as_py() == pytest.approx(net.res_cost, rel=1e-6)
    return market


def seeded_net(seed):
    """A meshed grid of three voltage levels, with unordered indices and most kinds of element."""
    import pandapower as pp

    random = np.random.default_rng(seed)
    some = random.uniform
    net = pp.create_empty_network(sn_mva=some(10, 200), f_hz=60)
    bus = random.permutation(30)[:10].tolist()
    kv = [110] * 6 + [20, 20, 10, 110]
    pp.create_buses(net, 10, kv, index=bus, min_vm_pu=0.9, max_vm_pu=1.1)
    net.bus.loc[bus[9], "in_service"] = False
    for start, end in ((0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 4), (1, 3), (2, 9), (6, 7)):
        line = some(2, 9) * (1 if start == 6 else 4), 0.05, some(0.2, 0.4), some(9, 150), 2
        extras = {"parallel": 1 + start % 2, "df": 0.9, "g_us_per_km": some(0, 1)}
        pp.create_line_from_parameters(net, bus[start], bus[end], *line, **extras)
    pp.create_switch(net, bus[random.choice([1, 3])], 6, "l", closed=False)
    pp.create_switch(net, bus[4], bus[5], "b")
    pp.create_impedance(net, bus[1], bus[5], 0.01, some(0.05, 0.1), 200, bf_pu=0.002)
    for start, closed in ((2, True), (5, False)):
        trafo = pp.create_transformer(net, bus[start], bus[6], "63 MVA 110/20 kV")
        pp.create_switch(net, bus[6], trafo, "t", closed=closed)
    net.trafo["tap_pos"], net.trafo["shift_degree"] = random.integers(-2, 3), 0.0
    net.trafo["tap_side"] = random.choice(["hv", "lv"])
    pp.create_transformer3w(net, bus[3], bus[7], bus[8], "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    limits = {"min_p_mw": 0, "max_p_mw": 60, "min_q_mvar": -40, "max_q_mvar": 40}
    pp.create_ext_grid(net, bus[0], some(1, 1.03), min_p_mw=-300, max_p_mw=300)
    pp.create_gen(net, bus[2], some(5, 30), 1.01, scaling=0.9, max_vm_pu=1.015, **limits)
    pp.create_gen(net, bus[4], some(5, 30), 1.01, controllable=False, scaling=0.8, **limits)
    pp.create_sgen(net, bus[7], some(1, 9), some(-2, 2), scaling=0.5)
    pp.create_sgen(net, bus[1], some(1, 9), 1, controllable=True, **limits)
    for at in (1, 2, 3, 5, 6, 8, 9):
        pp.create_load(net, bus[at], some(5, 25), some(-2, 6), scaling=some(0.5, 1))
    pp.create_load(net, bus[3], 9, 1, controllable=True, **limits)
    pp.create_load(net, bus[3], 99, in_service=False)
    pp.create_storage(net, bus[6], some(-3, 3), 10, q_mvar=1)
    pp.create_motor(net, bus[8], some(1, 3), 0.85, efficiency_percent=92, loading_percent=80)
    pp.create_shunt(net, bus[7], -1, 0.1, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, bus[1], 2, 1, 0.5, -1)
    for element, kind, price, square in (
        (0, "ext_grid", some(20, 30), 0.05),
        (0, "gen", some(20, 40), 0.1),
        (1, "gen", 70, 0),
        (1, "sgen", some(25, 35), 0.2),
        (7, "load", -45, -0.3),
    ):
        pp.create_poly_cost(net, element, kind, price, cp0_eur=3, cp2_eur_per_mw2=square)
    net.poly_cost.loc[[1, 3], ["cq1_eur_per_mvar", "cq2_eur_per_mvar2"]] = some(-1, 1), 0.05
    return net, bus


def test_seeded_power_flows():
    import pandapower as pp

    net, bus = seeded_net(1)
    pp.create_xward(net, bus[6], 1, 1, 0.2, 0.1, 0.5, 4, 1.0)
    pp.create_dcline(net, bus[1], bus[5], 12, 0, 0, 1.012, 1.011)
    pp.create_ext_grid(net, bus[3], 1.01, va_degree=-0.4)
    net.switch.loc[net.switch["et"] == "b", "z_ohm"] = 0.5
    with pytest.warns(gt.GridtollWarning, match="^from pandapower: z_ohm is split[^;]*$"):
        case = gt.from_pandapower(net)
    for model, run in (("dc", pp.rundcpp), ("ac", pp.runpp)):
        run(net, numba=False)
        assert_same_flows(gt.power_flow(case, model=model), net)


def test_seeded_dispatch():
    net, _ = seeded_net(0)
    assert_same_dispatch(gt.from_pandapower(net), net, "ac", 2e-3)
    net.poly_cost[["cq1_eur_per_mvar", "cq2_eur_per_mvar2"]] = 0.0
    net.line["max_loading_percent"] = [100] * 3 + [4.0] + [100] * 5
    assert assert_same_dispatch(gt.from_pandapower(net), net, "dc", 1e-4).binding.num_rows


def test_an_impedance_is_limited_and_a_line_of_no_current_is_not():
    import pandapower as pp

    net = pandapower_feeder()
    net.line = net.line.iloc[:1].assign(max_i_ka=0.0)
    pp.create_impedance(net, 1, 2, 0.01, 0.05, sn_mva=60)
    market = assert_same_dispatch(gt.from_pandapower(net), net, "dc", 1e-3)
    assert_allclose(market.lmp, [[10, 10, 50]])


@pytest.mark.parametrize(
    "points", [[[0, 50, 40], [50, 500, 45]], [[0, 500, 40]], [[-200, -30, 8], [-30, 500, 45]]]
)
def test_an_external_grid_without_a_minimum_exports(points):
    import pandapower as pp

    net = pandapower_feeder()
    net.poly_cost, net.ext_grid = net.poly_cost.iloc[:0], net.ext_grid.drop(columns="min_p_mw")
    pp.create_pwl_cost(net, 0, "ext_grid", points)
    pp.create_pwl_cost(net, 0, "gen", [[0, 10, 5], [10, 200, 6]])
    market = assert_same_dispatch(gt.from_pandapower(net), net, "dc", 1e-3)
    assert_allclose(market.generation["ext_grid 0"], -100)


def test_a_feeder_behind_an_open_switch_is_unsupplied_and_named():
    import pandapower as pp

    net = pandapower_feeder()
    pp.create_buses(net, 2, 110)
    pp.create_lines_from_parameters(net, [2, 3], [3, 4], 20, 0.05, 0.4, 9, 1)
    pp.create_switch(net, 2, 2, "l", closed=False)
    pp.create_load(net, 4, 7)
    case, said = told(gt.from_pandapower, net)
    assert said.endswith("so their load and generation are left out: 4")
    pp.rundcpp(net)
    assert_same_flows(gt.power_flow(case, model="dc"), net)
    assert_same_dispatch(case, net, "dc", 1e-3)


def add_series(net, element, variable, index, values, steps=None):
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    source = DFData(pd.DataFrame({"p": values}, steps))
    return ConstControl(net, element, variable, index, profile_name="p", data_source=source)


def test_time_series_in_power_flow():
    import pandapower as pp

    net = pandapower_feeder()
    net.poly_cost = net.poly_cost.iloc[:0]
    pp.create_loads(net, [1, 1], 5, 9)
    pp.create_sgen(net, 1, 5, 1)
    controls = [
        add_series(net, "load", "p_mw", [0, 1], [10.0, 20.0, 0.0]),
        add_series(net, "load", "q_mvar", 2, [3.0, -30.0, 1.0], steps=[2, 0, 1]),
        add_series(net, "load", "in_service", 2, [True, False, True]),
        add_series(net, "sgen", "p_mw", 0, [10.0, -0.1, 4.0]),
        add_series(net, "sgen", "q_mvar", 0, [1.0, 2.0, -3.0]),
        add_series(net, "gen", "scaling", 0, [1.0, 0.5, 0.0]),
        add_series(net, "gen", "p_mw", 0, [30.0, 20.0, 10.0]),
    ]
    case, said = told(gt.from_pandapower, net)
    assert "left out" not in said
    flow = gt.power_flow(case)
    for step in range(3):
        for control in controls:
            control.time_step(net, step)
        pp.runpp(net, numba=False)
        assert_same_flows(flow, net, step)


def test_time_series_in_dispatch():
    net = pandapower_feeder()
    add_series(net, "ext_grid", "max_p_mw", 0, [500.0, 70.0, 500.0])
    add_series(net, "gen", "min_p_mw", 0, [0.0, 0.0, 15.0])
    add_series(net, "poly_cost", "cp1_eur_per_mw", 1, [50.0, 60.0, 70.0])
    market = gt.dispatch(gt.from_pandapower(net))
    assert_allclose(market.generation, [[100, 0], [70, 30], [85, 15]], atol=1e-9)
    assert_allclose(market.lmp["2"], [10, 60, 10])
    add_series(net, "line", "in_service", 0, [True, False])
    named = "time steps .* left out: 2; time series of in_service are left out: line 0$"
    with pytest.warns(gt.GridtollWarning, match=named):
        gt.from_pandapower(net)


def test_pandapowers_fullest_example_agrees_without_a_warning():
    import pandapower as pp
    import pandapower.networks

    net = pandapower.networks.example_multivoltage()
    flow = gt.power_flow(gt.from_pandapower(net))
    pp.runpp(net, numba=False)
    assert_same_flows(flow, net)


def test_units_beside_an_external_grid_keep_their_schedule():
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0)
    pp.create_sgen(net, 0, 10, 3)
    pp.create_line_from_parameters(net, 0, 1, 20, 0.05, 0.4, 10, 1)
    pp.create_load(net, 1, 100, 20)
    pp.runpp(net, numba=False)
    flow = gt.power_flow(gt.from_pandapower(net))
    theirs = pd.concat([net.res_ext_grid, net.res_sgen])
    assert_allclose(np.asarray(flow.generation)[0], theirs["p_mw"], atol=1e-6)
    assert_allclose(np.asarray(flow.generation_mvar)[0], theirs["q_mvar"], atol=1e-6)

    pp.create_gen(net, 0, 30)
    case = gt.from_pandapower(net)
    case = case.replace(branches=case.branches.append_column("cost", [[100.0]]))
    bills = gt.allocate_costs(case, "postage_stamp", generator_share=1, model="dc").by_agent
    assert_allclose(sorted(bills["charge"].to_pylist())[-3:], [10, 30, 60])
