"""Under a dispatch, running units cover the losses, and only they and condensers hold voltages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import PGLIB, by_key, column, data, pglib, total, triangle, with_column
from gridtoll.allocation.methods import LOSS_METHODS
from gridtoll.case.case import select_hours
from oracles import pypower_case

LOSSY = {"r": [0.01] * 3, "b": [0.02] * 3, "cost": [1000] * 3, "rating_mw": [None] * 3}


def idle_slack(**columns):
    """The slack A has only a unit that is too dear to run, and B has a third one beside GB."""
    return triangle(
        buses={"type": ["slack", None, None], "load_mvar": [0, 0, 30]},
        branches=LOSSY,
        generators={
            "generator": ["idle", "GB", "spare"],
            "bus": ["A", "B", "B"],
            "p_max_mw": [200] * 3,
            "marginal_cost": [999, 30, 999],
            "v_set": [1.05, 1.02, 0.97],
            "q_min_mvar": [-90] * 3,
            "q_max_mvar": [90] * 3,
        }
        | columns,
    )


def solved(case, **options):
    return gt.power_flow(case, market=gt.dispatch(case), **options)


@pytest.mark.parametrize("method", LOSS_METHODS)
def test_an_idle_unit_bears_no_losses(method):
    case = idle_slack()
    losses = gt.allocate_losses(case, method, market=gt.dispatch(case))
    shares = by_key(losses.by_agent, "agent", "loss_mwh")
    assert (shares["idle"], shares["spare"]) == (0, 0)
    assert sum(shares.values()) == pytest.approx(np.sum(solved(case).loss_mw))


@pytest.mark.parametrize("method", ["tracing", "areas_of_influence", "zbus", "aumann_shapley"])
def test_an_idle_unit_bears_no_costs(method):
    charges = gt.allocate_costs(idle_slack(), method, model="ac")
    bills = by_key(charges.by_agent, "agent", "charge")
    assert (bills["idle"], bills["spare"]) == (0, 0)


def test_the_flow_is_that_of_the_case_without_its_idle_units():
    case = idle_slack()
    alone = case.replace(
        generators=case.generators.slice(1, 1), buses=case.buses.drop_columns("type")
    )
    ours, plain = solved(case), gt.power_flow(alone)
    assert_allclose(ours.voltage, plain.voltage, atol=1e-9)
    assert_allclose(ours.flow, plain.flow, atol=1e-7)
    assert_allclose(ours.generation_mvar, [[0, *plain.generation_mvar["GB"], 0]], atol=1e-7)


@pytest.mark.parametrize(
    ("columns", "holds"),
    [
        ({"condenser": [True, None, None]}, True),
        ({"p_max_mw": [0, 200, 200]}, True),
        ({"p_max_mw": [0, 200, 200], "condenser": [False, None, None]}, False),
    ],
)
def test_a_condenser_holds_its_voltage_and_covers_no_losses(columns, holds):
    flow = solved(idle_slack(**columns))
    assert (flow.voltage["A"][0] == pytest.approx(1.05)) == holds
    assert (flow.generation_mvar["idle"][0] > 1) == holds
    assert flow.generation["idle"][0] == 0


def test_running_units_share_each_hours_losses_wherever_the_slack_is():
    flows = []
    for slack in range(3):
        case = triangle(
            buses={"type": np.roll(["slack", None, None], slack).tolist()},
            branches=LOSSY,
            load_mw={"hour": [0, 1, 2], "C": [150, 250, 100]},
            available_mw={"hour": [0, 1, 2], "GA": [200, 200, 0]},
        )
        flows.append(solved(case))
        covered = np.asarray(flows[-1].generation) - [[150, 0], [200, 50], [0, 100]]
        lost = np.sum(flows[-1].loss_mw, axis=1, keepdims=True)
        assert_allclose(covered / lost, [[1, 0], [0.8, 0.2], [0, 1]], atol=1e-7)
        assert_allclose(flows[-1].flow, flows[0].flow, atol=1e-7)


def test_an_idle_units_reactive_range_is_not_its_buss():
    case = idle_slack(condenser=[True, None, None], v_set=[1, 1.05, 1], q_max_mvar=[90, 20, 90])
    flow = solved(case, reactive_limits=True)
    assert flow.generation_mvar["GB"][0] == pytest.approx(20)
    assert flow.voltage["B"][0] < 1.05


def test_sensitivities_share_the_added_losses_as_the_power_flow_does():
    case = idle_slack(bus=["A", "B", "C"], p_max_mw=[200, 100, 100], marginal_cost=[999, 30, 40])
    deal = {"transaction": ["T"], "source_bus": ["A"], "sink_bus": ["C"], "mw": [20]}
    exact, stepped = (
        gt.allocate_costs(case, "line_sensitivity", model="ac", transactions=deal, step_mw=step)
        for step in (None, 1e-3)
    )
    assert_allclose(column(exact.by_agent, "charge"), column(stepped.by_agent, "charge"), rtol=1e-5)


def test_the_links_that_feed_an_island_stand_in_for_its_idle_units():
    case = gt.Case(
        {"bus": list("NABC"), "load_mw": [0, 0, 0, 60]},
        [{"branch": bus, "from_bus": bus, "to_bus": "C", "x": 0.1, "r": 0.01} for bus in "AB"],
        {
            "generator": ["GN", "idle"],
            "bus": ["N", "C"],
            "p_max_mw": [99] * 2,
            "marginal_cost": [1, 9],
        },
        links={
            "link": ["a", "b"],
            "from_bus": ["N", "N"],
            "to_bus": ["A", "B"],
            "max_mw": [50, 50],
        },
    )
    with pytest.warns(gt.GridtollWarning, match="no generator that runs"):
        flow = solved(case)
    assert_allclose(np.asarray(flow.flow), np.asarray(flow.flow)[:, ::-1])
    with pytest.warns(gt.GridtollWarning, match="without a generator that runs"):
        losses = gt.allocate_losses(case, "tracing")
    assert by_key(losses.by_agent, "agent", "loss_mwh")["idle"] == 0
    assert total(losses.by_agent, "loss_mwh") == pytest.approx(np.sum(flow.loss_mw))


def test_hours_without_enough_voltage_support_are_warned_of_and_the_others_kept():
    case = idle_slack(p_max_mw=[999] * 3).replace(load_mw={"hour": [0, 1, 2], "C": [150, 540, 900]})
    with pytest.warns(
        gt.GridtollWarning, match="1 hours have no AC .* 1 hours have a volt.*condenser"
    ):
        assert gt.allocate_losses(case, "pro_rata").failed_hours == 1


def test_an_hour_without_a_dispatch_fails_alone():
    flow = solved(idle_slack().replace(load_mw={"hour": [0, 1], "C": [150, 5000]}))
    assert flow.hours["status"].to_pylist() == ["ok", "no generation is given"]


def test_a_schedule_keeps_its_slack_and_its_idle_units_voltages():
    flow = gt.power_flow(idle_slack(p_mw=[0, 150, 0], v_set=[1.05, 1.02, 1.02]))
    assert flow.voltage["A"][0] == pytest.approx(1.05)
    assert flow.generation["idle"][0] == pytest.approx(np.sum(flow.loss_mw))
    with pytest.warns(gt.GridtollWarning, match="differ in v_set, and the last row's is held: B"):
        gt.power_flow(idle_slack(p_mw=[0, 150, 0]))


@pytest.mark.filterwarnings("ignore:with only the running units")
def test_the_units_of_rts_gmlc_that_never_run_bear_no_losses_and_no_costs():
    case = select_hours(gt.read_case(data("rts_gmlc/case")), np.arange(0, 8784, 23))
    case = case.replace(branches=with_column(case.branches, "cost", case.branches["length_km"]))
    market = gt.dispatch(case)
    idle = np.flatnonzero(~np.any(market.generation, axis=0))
    assert len(idle)
    for allocate, name, methods in (
        (gt.allocate_losses, "loss_mwh", LOSS_METHODS),
        (gt.allocate_costs, "charge", ("zbus", "aumann_shapley")),
    ):
        for method in methods:
            shares = column(allocate(case, method, market=market).by_agent, name)
            assert shares.sum() > 0
            assert not shares[idle].any()


def test_condensers_give_rts_gmlc_the_hours_that_it_lacks():
    case = gt.read_case(data("rts_gmlc/case"))
    with pytest.warns(gt.GridtollWarning, match="have no AC power flow.*condenser"):
        assert gt.allocate_losses(case, "pro_rata").failed_hours
    marked = with_column(case.generators, "condenser", [True] * case.generators.num_rows)
    assert gt.allocate_losses(case.replace(generators=marked), "pro_rata").failed_hours == 0


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["24_ieee_rts", "73_ieee_rts"])
def test_pypower_finds_the_same_flow_and_nothing_left_for_its_slack(name):
    """It is given the outputs with their shares of the losses, and no idle unit."""
    from pypower.api import ppoption, runpf
    from pypower.idx_bus import VM
    from pypower.idx_gen import GEN_STATUS, PG

    case = pglib(name)
    case = case.replace(generators=case.generators.drop_columns("p_min_mw"))
    market = gt.dispatch(case)
    ours, dispatched = gt.power_flow(case, market=market), np.asarray(market.generation)[0]
    is_on = (dispatched > 0) | (column(case.generators, "p_max_mw") == 0)
    assert not is_on.all()
    output = dispatched * (1 + np.sum(ours.loss_mw) / dispatched.sum())
    theirs = pypower_case(PGLIB / f"pglib_opf_case{name}.m")
    theirs["gen"][:, PG], theirs["gen"][:, GEN_STATUS] = output, is_on
    theirs, converged = runpf(theirs, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10))
    assert converged
    assert_allclose(theirs["gen"][:, PG], output, atol=1e-6)
    assert_allclose(np.asarray(ours.generation)[0], output, atol=1e-6)
    assert_allclose(np.asarray(ours.voltage)[0], theirs["bus"][:, VM], atol=1e-8)


def test_an_ac_markets_own_voltages_are_held():
    case = idle_slack(condenser=[True, None, None]).replace(
        load_mw={"hour": [0, 1], "C": [150, 90]}
    )
    market = gt.dispatch(case, model="ac")
    flow = gt.power_flow(case, market=market)
    assert_allclose(flow.voltage, market.voltage, atol=1e-7)
    assert_allclose(flow.flow, market.flow, atol=1e-5)
    losses = gt.allocate_losses(case, "aumann_shapley", market=market)
    assert total(losses.by_agent, "loss_mwh") == pytest.approx(np.sum(market.loss_mw))


def test_a_market_without_link_flows_is_refused():
    case = triangle(links=[{"link": "K", "from_bus": "A", "to_bus": "C", "max_mw": 9}])
    with pytest.raises(gt.InputError, match="does not say what the links carry"):
        gt.power_flow(case, market=gt.dispatch(case, model="single_node"))
