"""The models other than "dc" on coupled hours."""

import warnings

import numpy as np
import pytest

import gridtoll as gt
from coupled_grids import random_tables
from gridtoll.case.case import select_hours
from gridtoll.market.dispatch import dispatch_on_schedule, schedule_hours
from gridtoll.market.following.leeway import with_leeway
from gridtoll.market.settings import Settings

OTHERS = ("single_node", "dc_losses", "ac")
pytestmark = pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")


def lossy(seed, r_over_x=0.1, **options):
    tables = random_tables(seed, periods=5, buses=4, **options)
    tables["branches"] = [row | {"r": r_over_x * row["x"]} for row in tables["branches"]]
    return tables


def two_buses(generators, load, **tables):
    """The load is at b, behind a line that loses about 1 MW of 100."""
    return gt.Case(
        {"bus": ["a", "b"], "v_min": [0.9, 0.9], "v_max": [1.1, 1.1]},
        [{"branch": "ab", "from_bus": "a", "to_bus": "b", "r": 0.01, "x": 0.1}],
        [
            {"bus": "a", "p_max_mw": 200, "ramp_up_mw": None, "q_min_mvar": -50, "q_max_mvar": 50}
            | row
            for row in generators
        ],
        load_mw={"hour": range(len(load)), "b": load},
        **tables,
    )


CHEAP, DEAR = (
    {"generator": "cheap", "marginal_cost": 10},
    {"generator": "dear", "marginal_cost": 50},
)
RATIONING = [{"step": "all", "share": 1, "cost": 1000}]
BATTERY = {"storage": "s", "bus": "b", "discharge_mw": 30, "charge_mw": 30, "energy_mwh": 30}


def passed(tables, generation):
    """The ramps and budgets that are passed, read from the plain tables."""
    h, found = tables["period_hours"], set()
    for at, unit in enumerate(tables["generators"]):
        for way, sign in (("up", 1), ("down", -1)):
            limit = unit[f"ramp_{way}_mw"]
            if (
                limit is not None
                and (sign * np.diff(generation[:, at]) > limit * h[1:] + 2e-3).any()
            ):
                found.add(f"generator {unit['generator']} passes its ramp_{way}_mw")
    used, rows = {}, {row["budget"]: row for row in tables["budgets"] or ()}
    for row in tables["budgets"] or ():
        mwh = (h * generation[:, int(row["generator"][1:])])[row["start"] : row["end"]].sum()
        used[row["budget"]] = used.get(row["budget"], 0) + row["factor"] * mwh
    for key, row in rows.items():
        if row["max"] is not None and used[key] > row["max"] + 2e-3:
            found.add(f"budget {key} passes its max")
        if row["min"] is not None and used[key] < row["min"] - 2e-3:
            found.add(f"budget {key} misses its min")
    return found


@pytest.mark.parametrize("model", OTHERS)
@pytest.mark.parametrize("seed", range(5))
def test_power_balances_and_whatever_is_passed_is_named(seed, model):
    tables = lossy(seed)
    case = gt.Case(**tables)
    dc, market = gt.dispatch(case), gt.dispatch(case, model=model)
    for name in ("storage_mw", "level_mwh", "water_value"):
        np.testing.assert_array_equal(getattr(market, name), getattr(dc, name))
    generation = np.asarray(market.generation)
    assert generation.shape == dc.generation.shape
    given = (market.generation, market.storage_mw, market.shed)
    lost = [getattr(market, name) for name in ("loss_mw", "link_loss_mw") if name in market.tables]
    surplus = sum(np.sum(np.asarray(mw), axis=1) for mw in given) - sum(
        np.sum(np.asarray(mw), axis=1) for mw in (case.load_mw, *lost)
    )
    solved = market.hours["cost"].is_valid().to_numpy()
    np.testing.assert_allclose(surplus[solved], 0, atol=1e-4)
    told = " ".join(market.warnings)
    assert "takes the DC schedule as given" in told
    broken = passed(tables, generation)
    assert all(fault in told for fault in broken) or " more" in told
    assert bool(broken) == ("on its own" in told)
    if not any(market.hours["detail"].to_pylist()):
        assert not any("ramp" in fault for fault in broken)


@pytest.mark.parametrize("seed", range(4))
def test_without_resistance_the_cost_is_that_of_the_dc_schedule(seed):
    case = gt.Case(**lossy(seed, 0))
    costs = (gt.dispatch(case, model=model).hours["cost"] for model in ("dc_losses", "dc"))
    np.testing.assert_allclose(*(cost.to_numpy().sum() for cost in costs), rtol=1e-6)


@pytest.mark.parametrize("model", OTHERS)
def test_a_store_is_a_change_of_load_that_has_no_mvar(model):
    units = [CHEAP | {"p_max_mw": 100}, DEAR]
    case = two_buses(units, [40, 150], storage=[BATTERY | {"marginal_cost": 2}])
    market = gt.dispatch(case, model=model)
    plain = gt.dispatch(two_buses(units, [70, 120]), model=model)
    assert [len(own.warnings) for own in (market, plain)] == [1, 0]
    for name in set(plain.tables) - {"hours", "binding", "corridors"}:
        np.testing.assert_allclose(
            getattr(market, name), getattr(plain, name), atol=1e-3, err_msg=name
        )
    more = market.hours["cost"].to_numpy() - plain.hours["cost"].to_numpy()
    np.testing.assert_allclose(more, [0, 60], atol=1e-3)


def test_a_store_that_charges_is_not_rationed():
    store = BATTERY | {"final_mwh": 30}
    case = two_buses([CHEAP | {"p_max_mw": 130}], [100], storage=[store], rationing=RATIONING)
    market = gt.dispatch(case, model="dc_losses")
    assert np.asarray(market.storage_mw).item() == pytest.approx(-30)
    assert np.sum(np.asarray(market.shed)) == pytest.approx(np.asarray(market.loss_mw).item())
    assert "more load is shed than in the DC schedule" in market.warnings[1]
    assert "MW more is shed" in market.hours["detail"][0].as_py()


def test_a_budget_that_binds_is_kept_and_others_make_up_the_losses():
    budget = [{"budget": "gas", "generator": "cheap", "max": 120}]
    market = gt.dispatch(two_buses([CHEAP, DEAR], [100, 100], budgets=budget), model="dc_losses")
    made = np.sum(np.asarray(market.generation), axis=0)
    np.testing.assert_allclose(made, [120, 80 + np.sum(np.asarray(market.loss_mw))], atol=1e-5)
    assert len(market.warnings) == 1


@pytest.mark.parametrize("rationing", [None, RATIONING])
def test_a_budget_gives_way_to_losses_before_load_does(rationing):
    budget = [{"budget": "gas", "generator": "cheap", "factor": 2, "max": 400}]
    case = two_buses([CHEAP], [100, 100], budgets=budget, rationing=rationing)
    market = gt.dispatch(case, model="dc_losses")
    assert not np.asarray(market.shed).any()
    assert market.hours["detail"].to_pylist() == ["held generators leave the DC schedule"] * 2
    lost = np.sum(np.asarray(market.loss_mw))
    assert f"budget gas passes its max of 400 by {2 * lost:.6g}" in market.warnings[1]


def test_a_ramp_that_losses_pass_is_named_with_the_amount():
    market = gt.dispatch(two_buses([CHEAP | {"ramp_up_mw": 50}], [50, 100]), model="dc_losses")
    more = np.diff(np.asarray(market.loss_mw)[:, 0]).item()
    assert f"cheap passes its ramp_up_mw by {more:.4g} MW once" in market.warnings[1]


@pytest.mark.parametrize("model", OTHERS)
@pytest.mark.parametrize("window_hours", [None, 2])
def test_hours_whose_window_failed_fail_for_its_reason(model, window_hours):
    case = two_buses([CHEAP | {"ramp_up_mw": 20}], [50, 60, 50, 150, 100, 100])
    dc, market = (gt.dispatch(case, model=own, window_hours=window_hours) for own in ("dc", model))
    failed = dc.hours["cost"].is_null()
    assert sum(failed.to_pylist()) == (2 if window_hours else 6)
    assert market.hours["cost"].is_null() == failed
    columns = ["status", "detail", "short_mw"]
    assert market.hours.select(columns).filter(failed) == dc.hours.select(columns).filter(failed)
    for name in market.tables:
        if isinstance(table := getattr(market, name), gt.Hourly):
            assert np.isnan(np.asarray(table)[failed.to_numpy()]).all(), name


@pytest.mark.parametrize("model", ["single_node", "dc_losses"])
@pytest.mark.parametrize("seed", [2, 4])
def test_a_cut_of_the_schedule_gives_those_hours_of_the_whole(seed, model):
    case, rows = gt.Case(**lossy(seed)), np.array([1, 3, 4])
    settings = Settings.of(model, None, "reactance_tap", 2, 1)
    cut = with_leeway(case, schedule_hours(case, settings)).select(rows)
    part = dispatch_on_schedule(select_hours(case, rows), settings, cut)
    whole = gt.dispatch(case, **vars(settings))
    np.testing.assert_allclose(part.generation, np.asarray(whole.generation)[rows], atol=1e-4)


@pytest.mark.parametrize("model", ["single_node", "dc_losses"])
def test_progress_covers_both_stages(model):
    done = []
    case = two_buses([CHEAP, DEAR], [100] * 20, storage=[BATTERY])
    gt.dispatch(case, model=model, window_hours=5, on_progress=done.append)
    assert done == sorted(done)
    assert done[-1] == 20
    assert 0 < done[len(done) // 2] < 20


def test_stores_alone_can_serve_a_case():
    store = BATTERY | {"bus": "a", "initial_mwh": 30, "marginal_cost": 3}
    case = gt.Case({"bus": ["a"], "load_mw": [20]}, storage=[store])
    with warnings.catch_warnings(action="error"):
        assert gt.dispatch(case).hours["cost"][0].as_py() == pytest.approx(60)
    assert gt.dispatch(case, model="single_node").hours["cost"][0].as_py() == pytest.approx(60)
