"""Energy settlement, payouts, path values and recovery on the prices of coupled hours."""

import numpy as np
import pytest

import gridtoll as gt
from fixed_stores import battery_tables, costed_tables, quietly


def column(table, name):
    return np.array(table[name].to_pylist(), dtype=float)


def congested(seed, **settings):
    tables = costed_tables(seed, periods=8, quadratic=False)
    tables["rationing"] = [{"step": "all", "share": 1, "cost": 900}]
    for line in tables["branches"]:
        line["rating_mw"] /= 2
    return tables, quietly(gt.dispatch, gt.Case(**tables), **settings)


def energy(settled):
    return {
        (row["party"], row["role"]): row["energy_payment"] for row in settled.parties.to_pylist()
    }


MARKETS = [(2, {}), (3, {"window_hours": 4}), (8, {"window_hours": 3, "lookahead_hours": 2})]


@pytest.mark.parametrize(("seed", "settings"), MARKETS)
def test_what_loads_pay_beyond_what_units_get_is_the_rent_and_pays_the_rights(seed, settings):
    tables, market = congested(seed, **settings)
    buses, lmp = tables["buses"]["bus"], np.asarray(market.lmp)
    taken = np.asarray(market.case.load_mw) - market.shed
    for rows, mw in (("generators", market.generation), ("storage", market.storage_mw)):
        for row, own in zip(tables[rows], np.asarray(mw).T, strict=True):
            taken[:, buses.index(row["bus"])] -= own
    paid = (taken * lmp).sum(axis=1) * tables["period_hours"]
    if "links" in tables:
        paid -= 0.5 * np.abs(market.link_flow).sum(axis=1) * tables["period_hours"]
    rent = column(market.hours, "congestion_rent")
    assert rent.sum() > 1
    np.testing.assert_allclose(paid, rent, atol=1e-3)


def test_rights_to_the_whole_line_are_paid_its_rent():
    market = gt.dispatch(gt.Case(**battery_tables()))
    path = {"source_bus": "hill", "sink_bus": "town"}
    hours = gt.pay_rights([path | {"right": "r", "mw": 60}], market).hours
    for name in ("paid", "rent"):
        np.testing.assert_allclose(column(hours, name), [0, 60 * 40], atol=1e-4)
    assert hours["is_adequate"].to_pylist() == [True, True]
    assert column(gt.value_paths([path], market).by_path, "obligation") == pytest.approx([40])


@pytest.mark.parametrize(("seed", "settings"), MARKETS)
def test_energy_balances_but_for_the_load_that_is_shed(seed, settings):
    tables, market = congested(seed, **settings)
    settled = quietly(gt.settle_energy, market)
    rate = column(settled.hours, "pool_price") * tables["period_hours"]
    lost = np.sum(market.link_loss_mw, axis=1) if "links" in tables else 0
    left = column(settled.hours, "demand_payment") - column(settled.hours, "energy_payment")
    np.testing.assert_allclose(left, (np.sum(market.shed, axis=1) - lost) * rate, atol=1e-3)
    assert sum(energy(settled).values()) == pytest.approx(-left.sum(), abs=1e-3)


def test_a_store_buys_and_sells_at_the_pool_price():
    market = gt.dispatch(gt.Case(**battery_tables("gas")))
    assert energy(gt.settle_energy(market, pool_price=[10, 50])) == pytest.approx(
        {("wind", "generator"): 3500, ("gas", "generator"): 1000, ("hill", "load"): 0}
        | {("storage gas", "generator"): 1000, ("storage gas", "load"): -200}
        | {("town", "load"): -5300},
        abs=1e-4,
    )


def test_the_pool_price_has_the_value_of_water_and_not_the_network_s():
    lake = {"storage": "lake", "bus": "town", "discharge_mw": 500, "energy_mwh": 100}
    tables = battery_tables(
        storage=[lake | {"initial_mwh": 100}],
        load_mw={"hour": [0, 1], "town": [210, 250]},
        links=[{"link": "k", "from_bus": "hill", "to_bus": "town", "max_mw": 5}],
        marginal_cost={"hour": [0, 1], "wind": [10, 20], "k": [1, 1]},
    )
    market = gt.dispatch(gt.Case(**tables))
    # Without the network, the last of the water displaces the dearer hour's wind in both hours.
    assert column(gt.settle_energy(market).hours, "pool_price") == pytest.approx([20, 20])


def test_an_auction_with_losses_says_that_stores_take_no_part():
    pytest.importorskip("casadi")
    case = gt.Case(**battery_tables())
    bid = {"bid": "b", "source_bus": "hill", "sink_bus": "town", "mw": 100, "price": 5}
    assert column(gt.auction(case, [bid]).awards, "mw") == pytest.approx([60])
    with pytest.warns(gt.GridtollWarning, match="stores cover none"):
        gt.auction(case, [bid], model="dc_losses")


@pytest.mark.parametrize(("seed", "settings"), MARKETS)
def test_recovery_finds_the_limits_behind_coupled_prices(seed, settings):
    market = congested(seed, **settings)[1]
    found = quietly(gt.recover_shadow_prices, market.case, market.lmp)
    assert gt.score_recovery(found, market).recall == 1


def test_a_price_of_zero_at_a_reservoir_that_spills_is_no_dead_node():
    tables = battery_tables()
    tables["buses"] = {"bus": ["hill", "town", "dam", "port"]}
    tables["branches"] += [
        {"branch": name, "from_bus": name, "to_bus": "town", "x": 0.1, "rating_mw": 20}
        for name in ("dam", "port")
    ]
    lake = {"storage": "lake", "bus": "dam", "discharge_mw": 90, "energy_mwh": 10}
    case = gt.Case(**tables | {"storage": [lake], "inflow_mw": {"hour": [0, 1], "lake": [80, 80]}})
    market = gt.dispatch(case)
    found = gt.recover_shadow_prices(case, market.lmp)
    assert column(found.binding, "rent").sum() == pytest.approx(200 + 1000 + 2400)
