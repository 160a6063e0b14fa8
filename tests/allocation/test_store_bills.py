"""A store is billed as a generator while it discharges, and as a load while it charges."""

from collections import Counter

import numpy as np
import pytest

import gridtoll as gt
from fixed_stores import battery_tables, quietly, twins
from gridtoll.allocation.assets import Assets
from gridtoll.allocation.blocks import block_parts
from gridtoll.allocation.methods import LOSS_METHODS
from gridtoll.allocation.revenue import Revenue
from gridtoll.case.case import select_hours
from gridtoll.market.dispatch import dispatch_on_schedule, schedule_hours
from gridtoll.market.settings import Settings
from gridtoll.results import records_inputs

SEEDS = (6, 17, 32)
METHODS = [
    ("postage_stamp", {}),
    ("postage_stamp", {"basis": "peak", "by_voltage": True}),
    ("tracing", {}),
    ("tracing", {"model": "ac"}),
    ("areas_of_influence", {}),
    ("equivalent_bilateral_exchanges", {}),
    ("zbus", {}),
    ("aumann_shapley", {}),
    ("energy_distance", {}),
]


def bills(table, column="charge", merged=()):
    """By agent and side, with the charging of the `merged` stores in the load of their buses."""
    total = Counter()
    for row in table.to_pylist():
        agent = row["agent"]
        is_merged = row["side"] == "load" and agent in merged
        total[merged[agent] if is_merged else agent, row["side"]] += row[column]
    return dict(total)


@pytest.mark.parametrize("seed", SEEDS)
def test_bills_and_tariffs_are_those_of_a_generator_and_a_load_on_the_same_schedule(seed):
    pair = twins(seed)
    assert np.min(pair.market.storage_mw) < -1 < 1 < np.max(pair.market.storage_mw)
    for method, options in METHODS:
        ours, theirs = (
            quietly(gt.allocate_costs, case, method, market=market, tariff="mwh", **options)
            for case, market in ((pair.case, pair.market), (pair.fixed, pair.fixed_market))
        )
        expected = pytest.approx(bills(theirs.by_agent), abs=1e-5)
        assert bills(ours.by_agent, merged=pair.bus) == expected, method
        assert ours.tariffs["tariff"].to_pylist() == pytest.approx(
            theirs.tariffs["tariff"].to_pylist()
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_losses_are_those_of_a_generator_and_a_load_on_the_same_schedule(seed):
    pair = twins(seed)
    for method in LOSS_METHODS:
        ours = gt.allocate_losses(pair.case, method, market=pair.market).by_agent
        theirs = gt.allocate_losses(pair.fixed, method, market=pair.fixed_market).by_agent
        expected = pytest.approx(bills(theirs, "loss_mwh"), abs=1e-7)
        assert bills(ours, "loss_mwh", pair.bus) == expected, method


@pytest.mark.parametrize("method", ["postage_stamp", "modulus", "flow_based"])
def test_transactions_meet_the_stores_in_the_flows_and_in_the_peak(method):
    pair = twins(SEEDS[0])
    deals = [{"transaction": "t", "source_bus": "b0", "sink_bus": "b1", "mw": 8}]
    ours, theirs = (
        gt.allocate_costs(case, method, market=market, transactions=deals).by_agent
        for case, market in ((pair.case, pair.market), (pair.fixed, pair.fixed_market))
    )
    assert bills(ours) == pytest.approx(bills(theirs))


def test_charging_is_part_of_the_peak_demand():
    tables = battery_tables(marginal_cost={"hour": [0, 1], "wind": [10, 20]})
    case = gt.Case(**tables | {"load_mw": {"hour": [0, 1], "town": [30, 40]}})
    charges = gt.allocate_costs(
        case,
        "postage_stamp",
        transactions=[{"transaction": "t", "source_bus": "hill", "sink_bus": "town", "mw": 5}],
    )
    assert charges.by_transaction["charge"].to_pylist() == pytest.approx([1200 * 5 / 50])


@records_inputs
def on_schedule(case, schedule, **settings):
    return dispatch_on_schedule(case, Settings(**settings), schedule)


@pytest.mark.parametrize("method", ["tracing", "postage_stamp"])
def test_blocks_cut_from_one_schedule_add_up_to_the_whole(method):
    case, settings = gt.Case(**battery_tables("town")), Settings("dc", None, "reactance_tap")
    schedule, revenue = schedule_hours(case, settings), Revenue.of(Assets(case), None)
    total = Counter()
    for hours in np.arange(2).reshape(2, 1):
        market = on_schedule(select_hours(case, hours), schedule.select(hours), **vars(settings))
        agents = block_parts(market, method, revenue, 0.5)["agents"]
        total.update(bills(agents, agents.column_names[2]))
    # Charges by tracing, and MWh for the stamp, of which each costs 4.
    found = {agent: amount * (1 if method == "tracing" else 4) for agent, amount in total.items()}
    assert found == pytest.approx(bills(gt.allocate_costs(case, method).by_agent))
    assert found["storage town", "load"] > 1


def test_a_battery_by_hand():
    charges = gt.allocate_costs(gt.Case(**battery_tables()), "postage_stamp", tariff="kw_month")
    # 150 MWh on each side, for 600.
    assert bills(charges.by_agent) == pytest.approx(
        {("wind", "generator"): 440, ("gas", "generator"): 80, ("battery", "generator"): 80}
        | {("town", "load"): 520, ("battery", "load"): 80}
    )
    peaks = np.array([60 + 20 + 20, 100 + 20]) * 1000 * 2 / 744
    assert charges.tariffs["quantity"].to_pylist() == pytest.approx(peaks)


@pytest.mark.parametrize(
    ("store", "owner", "agent", "account"),
    [
        ("battery", None, "battery", "battery"),
        ("battery", "Acme", "battery", "Acme"),
        ("gas", None, "storage gas", "storage gas"),
        ("town", "Acme", "storage town", "Acme"),
        ("Gusts", None, "Gusts", "storage Gusts"),
    ],
)
def test_a_store_has_its_own_name_and_one_account(store, owner, agent, account):
    tables = battery_tables(store)
    tables["storage"][0]["owner"], tables["generators"][0]["owner"] = owner, "Gusts"
    charges = gt.allocate_costs(gt.Case(**tables), "postage_stamp", by_month=True)
    found = bills(charges.by_agent)
    assert [found[agent, "generator"], found[agent, "load"]] == pytest.approx([80, 80])
    invoices = {row["owner"]: row["invoiced"] for row in gt.settle(charges).by_owner.to_pylist()}
    assert invoices == {"Gusts": 440, "gas": 80, "town": 520, account: 160}


def test_the_rent_that_is_credited_is_the_market_s():
    case, market = twins(SEEDS[0]).case, twins(SEEDS[0]).market
    charges = quietly(gt.allocate_costs, case, "tracing", market=market, credit_rent=True)
    rent = sum(market.hours["congestion_rent"].to_pylist())
    assert rent > 1
    assert sum(charges.by_asset["income"].to_pylist()) == pytest.approx(rent)


def hydro_alone():
    reservoir = {"storage": "lake", "bus": "hill", "discharge_mw": 90, "energy_mwh": 500}
    tables = battery_tables(generators=None, storage=[reservoir | {"initial_mwh": 500}])
    return gt.Case(**tables | {"load_mw": {"hour": [0, 1], "town": [30, 50]}})


@pytest.mark.parametrize("method", ["tracing", "aumann_shapley", "energy_distance"])
def test_a_reservoir_alone_supplies_a_grid(method):
    found = bills(gt.allocate_costs(hydro_alone(), method).by_agent)
    assert found["lake", "generator"] == pytest.approx(1200 if "energy" in method else 600)


@pytest.mark.parametrize("model", ["single_node", "dc_losses", "ac"])
def test_losses_are_shared_out_under_every_model(model):
    pytest.importorskip("casadi")
    tables = battery_tables("gas")
    for unit in tables["generators"]:
        unit |= {"condenser": True}
    case = gt.Case(**tables)
    market = quietly(gt.dispatch, case, model=model)
    flow = gt.power_flow(case, market=market)
    if model == "ac":
        np.testing.assert_allclose(flow.flow, market.flow, atol=1e-4)
        np.testing.assert_allclose(flow.storage_mvar, 0)
    for method in LOSS_METHODS:
        found = bills(gt.allocate_losses(case, method, market=market).by_agent, "loss_mwh")
        assert sum(found.values()) == pytest.approx(np.sum(flow.loss_mw))
    # In the first hour the store is 20 of the 50 MW of load.
    found = bills(gt.allocate_losses(case, "pro_rata", market=market).by_agent, "loss_mwh")
    assert found["storage gas", "load"] == pytest.approx(np.asarray(flow.loss_mw)[0, 0] / 2 * 0.4)


@pytest.mark.parametrize("method", ["tracing", "equivalent_bilateral_exchanges", "aumann_shapley"])
def test_a_store_on_an_island_pays_for_the_link_that_it_uses(method):
    tables = battery_tables(
        buses={"bus": ["hill", "town", "isle"], "type": ["slack", "pv", "slack"]},
        links=[{"link": "k", "from_bus": "town", "to_bus": "isle", "max_mw": 30, "cost": 400}],
    )
    tables["storage"][0]["bus"] = "isle"
    charges = gt.allocate_costs(gt.Case(**tables), method, by_branch=True)
    rows = charges.by_branch.filter(np.array(charges.by_branch["kind"]) == "link")
    assert bills(rows) == pytest.approx(
        {("wind", "generator"): 100, ("battery", "load"): 100}
        | {("battery", "generator"): 100, ("town", "load"): 100},
        abs=1e-3,
    )


def test_plants_may_name_a_store():
    plants = [{"generator": "wind", "benefit": 1e6}, {"generator": "storage gas", "benefit": 3e6}]
    charges = gt.allocate_costs(gt.Case(**battery_tables("gas")), "benefit", plants=plants)
    assert bills(charges.by_agent)["storage gas", "generator"] == pytest.approx(900)


def test_the_market_must_have_the_case_s_stores():
    case, other = gt.Case(**battery_tables()), gt.Case(**battery_tables(storage=None))
    for one, two in ((case, other), (other, case)):
        with pytest.raises(gt.InputError, match="and the same stores"):
            gt.allocate_costs(one, "tracing", market=gt.dispatch(two))


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_stores_are_idle_at_p_mw_and_it_is_said(model):
    units = [{"generator": "wind", "bus": "hill", "p_mw": 30}]
    case = gt.Case(**battery_tables(generators=units))
    with pytest.warns(gt.GridtollWarning, match="these stores are idle.*battery"):
        found = bills(gt.allocate_costs(case, "tracing", model=model).by_agent)
    without = gt.allocate_costs(case.replace(storage=None), "tracing", model=model)
    assert found == bills(without.by_agent) | {("battery", "generator"): 0, ("battery", "load"): 0}


def test_the_cost_of_a_window_that_fails_is_unallocated():
    case = gt.Case(**battery_tables(load_mw={"hour": [0, 1, 2], "town": [30, 400, 30]}))
    market = quietly(gt.dispatch, case, window_hours=1)
    for method in ("tracing", "zbus"):
        charges = gt.allocate_costs(case, method, market=market)
        assert charges.failed_hours == 1
        assert sum(bills(charges.by_agent).values()) == pytest.approx(800)
    for method in ("tracing", "benefit"):
        with pytest.raises(gt.InputError, match=r"no hour .*; .*town"):
            gt.allocate_costs(case, method)
