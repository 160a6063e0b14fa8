"""Coupled hours against a plain full model, and cases that can be worked by hand."""

import numpy as np
import pytest

import gridtoll as gt
from coupled_grids import (
    battery,
    close,
    cost_of,
    full_optimum,
    one_bus,
    quietly,
    random_tables,
    reservoir,
)
from gridtoll.market.coupled import solve
from gridtoll.market.solve import Status


def without_the_core(monkeypatch):
    by_core = solve.by_core

    def only_checking(program, candidate, on_progress):
        return Status.UNVERIFIED if candidate is None else by_core(program, candidate, on_progress)

    monkeypatch.setattr(solve, "by_core", only_checking)


@pytest.mark.parametrize("seed", range(60))
def test_random_cases_cost_what_the_full_model_does_and_their_duals_support_it(seed):
    tables = random_tables(seed, scarce=seed % 3 == 0)
    market, optimum = quietly(tables), full_optimum(tables)
    (window,) = market.windows.to_pylist()
    if optimum is None:
        assert window["status"] == "infeasible"
        assert any(word in window["detail"] for word in ("store", "budget", "ramp", " MW of "))
        assert np.isnan(market.lmp).all()
        return
    assert (window["status"], window["solver"]) == ("optimal", "gridtoll")
    assert not any("tied" in line for line in market.warnings)
    assert cost_of(market) == pytest.approx(optimum.cost, rel=1e-8, abs=1e-6)

    # Duals need not be unique, but any are a subgradient of the least cost.
    rng, h = np.random.default_rng(seed), tables["period_hours"][:, np.newaxis]
    load, water = (rng.normal(0, 0.01, own.shape) for own in (optimum.lmp, optimum.level))
    slope = (h * load * market.lmp).sum() - (water * market.water_value).sum()
    for sign in (1, -1):
        if moved := full_optimum(tables, more_load=sign * load, more_water=sign * water):
            assert moved.cost - optimum.cost >= sign * slope - 1e-5

    paid = (h * market.lmp * (np.asarray(market.case.load_mw) - market.shed)).sum()
    for table, mw in (("generators", market.generation), ("storage", market.storage_mw)):
        buses = [market.lmp.ids.index(row["bus"]) for row in tables[table]]
        paid -= (h * np.asarray(market.lmp)[:, buses] * mw).sum()
    if "links" in tables:
        paid -= (h * np.abs(market.link_flow)).sum() * tables["links"][0]["marginal_cost"]
    assert paid == pytest.approx(market.hours["congestion_rent"].to_numpy().sum(), abs=1e-3)


@pytest.mark.parametrize("seed", range(100, 108))
def test_flows_survive_outages_at_the_cost_of_the_full_model(seed):
    tables = random_tables(seed, periods=5, buses=4, quadratic=False)
    # With every line doubled, no outage splits the grid.
    tables["branches"] += [row | {"branch": row["branch"] + "'"} for row in tables["branches"]]
    for row in tables["branches"]:
        row["rating_mw"] /= 10
    tables["rationing"] = [{"step": "all", "share": 1, "cost": 900}]
    ids = [row["branch"] for row in tables["branches"]]
    market, optimum = quietly(tables, contingencies="all"), full_optimum(tables, ids)
    assert cost_of(market) == pytest.approx(optimum.cost, rel=1e-8)
    assert market.binding["outage"].null_count < market.binding.num_rows


@pytest.mark.parametrize("seed", [1, 2, 4, 11, 13, 17, 19, 29])
def test_the_schedule_depends_on_neither_the_solver_nor_the_order_of_rows(seed, monkeypatch):
    tables = random_tables(seed)
    market = quietly(tables)
    backward = {name: tables[name][::-1] for name in ("generators", "storage")}
    hours = {
        name: {key: column[::-1] for key, column in tables[name].items()}
        for name in ("load_mw", "inflow_mw", "available_mw")
    }
    turned = quietly(tables | backward | hours | {"period_hours": tables["period_hours"][::-1]})
    without_the_core(monkeypatch)
    by_highs = quietly(tables)
    assert by_highs.windows["solver"].to_pylist() == ["highs"]
    assert by_highs.highs_hours == len(market.lmp)
    for name in ("generation", "storage_mw"):
        ours = np.asarray(getattr(market, name))
        np.testing.assert_allclose(np.asarray(getattr(turned, name))[::-1, ::-1], ours, atol=1e-3)
        np.testing.assert_allclose(getattr(by_highs, name), ours, atol=1e-3)


def test_a_long_span_steps_in_runs_to_the_same_optimum():
    tables = random_tables(2, periods=1100, buses=3)
    tables["rationing"] = [{"step": "all", "share": 1, "cost": 900}]
    market = quietly(tables)
    assert market.windows["solver"].to_pylist() == ["gridtoll"]
    assert cost_of(market) == pytest.approx(full_optimum(tables).cost, rel=1e-8)


def test_results_are_the_same_on_any_number_of_threads():
    tables, results = random_tables(2, periods=60, buses=12), []
    try:
        for threads in (1, 2, 5):
            gt.set_threads(threads)
            market = quietly(tables)
            results.append(np.hstack([market.lmp, market.generation, market.water_value]))
    finally:
        gt.set_threads(None)
    assert np.isfinite(results[0]).all()
    assert all(np.array_equal(results[0], other) for other in results[1:])


def test_a_battery_sets_the_price_of_the_hour_that_it_charges_in():
    market = gt.dispatch(one_bus([80, 140], storage=battery(charge_efficiency=0.8)))
    close(market.storage_mw, [-20, 16])
    close(market.level_mwh, [16, 0])
    close(market.lmp, [40, 50])
    close(market.water_value, [50, 50])


def test_an_idle_store_is_worth_what_one_more_mwh_would_earn():
    market = gt.dispatch(one_bus([140, 80, 60], storage=battery(discharge_efficiency=0.9)))
    close(market.storage_mw, [0, 0, 0])
    close(market.water_value, [45, 9, 9])
    dry = gt.dispatch(one_bus([80, 140, 60], storage=reservoir()))
    close(dry.water_value, [50, 50, 10])


def test_a_ramp_makes_the_price_before_a_peak_negative():
    units = [
        {"generator": "slow", "p_max_mw": 200, "marginal_cost": 10, "ramp_up_mw": 20},
        {"generator": "peak", "p_max_mw": 100, "marginal_cost": 50},
    ]
    market = gt.dispatch(one_bus([50, 100], units))
    close(market.lmp, [-30, 50])
    close(market.ramp_price, [0, 40])
    assert market.ramp_price.ids == ["slow"]
    close(gt.dispatch(one_bus([50, 100], units, period_hours=2)).generation, [[50, 0], [90, 10]])


def test_a_budget_has_the_price_of_the_switch_that_it_forces():
    cap = [{"budget": "co2", "generator": "base", "factor": 0.8, "max": 80}]
    market = gt.dispatch(one_bus([70, 70], budgets=cap))
    close(market.lmp, [50, 50])
    close(market.generation, [[50, 20], [50, 20]])
    (row,) = market.budgets.to_pylist()
    close([row["used"], row["max"], row["shadow_price"]], [80, 80, 50])
    assert row["min"] is None


def test_water_is_worth_what_it_earns_all_the_way_down():
    upper = reservoir("upper", initial_mwh=10, downstream="lower", downstream_factor=0.5)
    lower = reservoir("lower", initial_mwh=0, downstream=None, downstream_factor=None)
    market = gt.dispatch(one_bus([150], storage=upper + lower))
    close(market.storage_mw, [10, 5])
    close(market.water_value, [75, 50])


def test_water_that_is_worth_nothing_is_kept_until_there_is_no_room():
    inflow = {"hour": range(3), "s": [80] * 3}
    market = gt.dispatch(one_bus([30] * 3, storage=reservoir(), inflow_mw=inflow))
    close(market.level_mwh, [50, 100, 100])
    close(market.spill_mw, [0, 0, 50])
    close(market.lmp, [0, 0, 0])


@pytest.mark.parametrize("final_mwh", [4e5, 9.8e5, None])
def test_a_reservoir_far_larger_than_the_load_is_solved_by_the_core(final_mwh):
    lake = reservoir(energy_mwh=2e6, initial_mwh=1e6, final_mwh=final_mwh, standing_loss=0.01)
    market = gt.dispatch(one_bus([60, 150], storage=lake))
    assert market.windows["solver"].to_pylist() == ["gridtoll"]
    close(market.storage_mw, [40, 40])
    close(np.asarray(market.level_mwh)[-1], final_mwh or (1e6 * 0.99 - 40) * 0.99 - 40)


def test_tied_offers_share_as_they_do_in_a_single_hour():
    tables = random_tables(3, periods=4, buses=6, quadratic=False)
    for unit in tables["generators"]:
        unit |= {"marginal_cost": 20, "ramp_up_mw": None, "ramp_down_mw": None}
    plain = tables | dict.fromkeys(("storage", "inflow_mw", "budgets", "offers", "links"))
    idle = quietly(plain | {"storage": battery(bus="b0", charge_efficiency=0.5)})
    np.testing.assert_allclose(idle.generation, quietly(plain).generation, atol=1e-5)


def test_charging_and_discharging_at_once_is_reported():
    paid = [{"generator": "wind", "p_max_mw": 200, "marginal_cost": -20}]
    case = one_bus([50], paid, storage=battery(initial_mwh=100, charge_efficiency=0.5))
    with pytest.warns(gt.GridtollWarning, match="store s charges and discharges at once"):
        market = gt.dispatch(case)
    close([market.charge_mw, market.discharge_mw], [40, 20])
    assert "at once" in market.hours["detail"][0].as_py()
    lossless = gt.dispatch(case.replace(storage=battery(initial_mwh=100)))
    close([lossless.charge_mw, lossless.discharge_mw], [0, 0])


SLOW = [{"generator": "slow", "p_max_mw": 200, "marginal_cost": 10, "ramp_down_mw": 20}]
HELD = {"hour": [0, 1], "slow": [100, 30]}
GAS = [{"budget": "gas", "generator": name, "factor": 2, "max": 300} for name in ("base", "peak")]


@pytest.mark.parametrize(
    ("case", "hours", "status", "detail"),
    [
        (
            lambda: one_bus([50, 230, 230], storage=reservoir(initial_mwh=35)),
            [2],
            "storage",
            "store s lacks 25 MWh at hour 2",
        ),
        (
            lambda: one_bus([50, 50], storage=battery(final_mwh=100)),
            [1],
            "storage",
            "store s lacks 20 MWh at hour 1, if it is to end at 100 MWh",
        ),
        (
            lambda: one_bus([100, 100, 30, 30], SLOW),
            [2],
            "ramp",
            "generator slow would pass its ramp_down_mw by 50 MW at hour 2",
        ),
        (
            lambda: one_bus([100, 30], SLOW, min_mw=HELD, available_mw=HELD),
            [1],
            "ramp",
            "generator slow would pass its ramp_down_mw by 50 MW at hour 1",
        ),
        (
            lambda: one_bus([100, 100], budgets=GAS),
            [0, 1],
            "budget",
            "budget gas would pass its max by 100 from hour 0 to hour 1",
        ),
        (
            lambda: one_bus([50, 250, 50], storage=battery(initial_mwh=100)),
            [1],
            "short of generation",
            "10 MW of load cannot be served at hour 1",
        ),
    ],
)
def test_an_infeasible_span_names_what_is_at_fault(case, hours, status, detail, monkeypatch):
    monkeypatch.delattr(solve, "hand_over")
    market = gt.dispatch(case())
    assert market.windows["detail"].to_pylist() == [detail]
    for hour, row in enumerate(market.hours.to_pylist()):
        assert (
            row["status"] == f"infeasible: {status if hour in hours else 'coupled to other hours'}"
        )
        assert (row["detail"], row["cost"]) == (detail, None)


def test_generators_without_limits_are_unbounded():
    units = [
        {"generator": "source", "p_max_mw": np.inf, "marginal_cost": 10},
        {"generator": "sink", "p_min_mw": -np.inf, "p_max_mw": 0, "marginal_cost": 20},
    ]
    market = gt.dispatch(one_bus([50, 60], units, storage=battery()))
    assert market.hours["status"].to_pylist() == ["unbounded"] * 2
    close(gt.dispatch(one_bus([50, 60], units[:1], storage=battery())).lmp, [10, 10])


def test_a_case_without_couplings_has_none_of_their_tables():
    market = gt.dispatch(one_bus([50, 150]), window_hours=1)
    assert "windows" not in market.tables
    assert not hasattr(market, "water_value")
