"""Rolling through coupled hours, and how a long solve is watched, stopped or refused."""

import _thread
import threading
import time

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
from gridtoll.market.coupled import memory
from gridtoll.solvers.highs import LinearProgram


@pytest.mark.parametrize("seed", range(200, 212))
def test_each_window_is_the_optimum_from_where_the_last_one_ended(seed):
    tables = random_tables(seed, periods=8, quadratic=False)
    tables |= {"budgets": None, "period_hours": np.ones(8)}
    tables["rationing"] = [{"step": "all", "share": 1, "cost": 900}]
    for row in tables["storage"]:
        row |= {"cyclic": False, "final_mwh": None, "min_mwh": 0, "initial_mwh": 5}
    for row in tables["generators"]:
        row |= {"ramp_down_mw": None, "p_min_mw": 0}
    market = quietly(tables, window_hours=3)
    assert market.windows["duration_h"].to_pylist() == [3, 3, 2]
    for first in (0, 3, 6):
        rows = slice(first, first + 3)
        own = tables | {"period_hours": tables["period_hours"][rows]}
        for name in ("load_mw", "inflow_mw", "available_mw"):
            own[name] = {key: column[rows] for key, column in tables[name].items()}
        if first:
            levels = zip(tables["storage"], np.asarray(market.level_mwh)[first - 1], strict=True)
            own["storage"] = [row | {"initial_mwh": level} for row, level in levels]
        before = np.asarray(market.generation)[first - 1] if first else None
        expected = full_optimum(own, before=before).cost
        assert market.hours["cost"].to_numpy()[rows].sum() == pytest.approx(expected, rel=1e-8)
    seeing_all = quietly(tables, window_hours=3, lookahead_hours=8)
    assert cost_of(seeing_all) == pytest.approx(full_optimum(tables).cost, rel=1e-8)


def test_a_window_prepares_only_for_what_it_sees():
    case = one_bus([60, 60, 140, 140], storage=battery(charge_efficiency=0.9))
    close(gt.dispatch(case, window_hours=2).level_mwh, [0, 0, 0, 0])
    market = gt.dispatch(case, window_hours=2, lookahead_hours=1)
    close(np.asarray(market.level_mwh)[1], 40)
    assert market.windows["lookahead_h"].to_pylist() == [1, 0]


def test_windows_are_counted_in_hours_whatever_the_periods():
    case = one_bus([60] * 9, storage=battery(), period_hours=1 / 3)
    assert gt.dispatch(case, window_hours=1).windows["hour"].to_pylist() == [0, 3, 6]


def test_early_windows_leave_enough_to_reach_the_final_level():
    inflow = {"hour": range(4), "s": [10] * 4}
    case = one_bus([150] * 4, storage=reservoir(cyclic=True, initial_mwh=60), inflow_mw=inflow)
    market = gt.dispatch(case, window_hours=1)
    close(market.level_mwh, [30, 40, 50, 60])


def test_a_budget_is_shared_among_windows_and_what_is_unused_carries_on():
    cap = [{"budget": "hydro", "generator": "base", "max": 180}]
    with pytest.warns(gt.GridtollWarning, match=r"span several windows.*hydro"):
        market = gt.dispatch(one_bus([20, 90, 90], budgets=cap), window_hours=1)
    close(market.budgets["used"], [20, 80, 80])


def test_a_window_takes_more_than_its_share_of_a_budget_rather_than_fail():
    cap = [{"budget": "hydro", "generator": "base", "max": 90}]
    with pytest.warns(gt.GridtollWarning, match="span several windows"):
        market = gt.dispatch(one_bus([180, 50, 50], budgets=cap), window_hours=1)
    assert set(market.hours["status"].to_pylist()) == {"optimal"}
    assert market.budgets["used"].to_numpy().sum() == pytest.approx(90)


def test_the_other_windows_are_kept_when_one_is_infeasible():
    case = one_bus([60, 60, 300, 60, 140, 140], storage=battery(initial_mwh=50, marginal_cost=20))
    with pytest.warns(gt.GridtollWarning, match="window without a solution"):
        market = gt.dispatch(case, window_hours=2, lookahead_hours=2)
    assert market.windows["status"].to_pylist() == ["optimal", "infeasible", "optimal"]
    assert market.hours["short_mw"].to_pylist()[2] == pytest.approx(60)
    close(market.level_mwh, [50, 50, np.nan, np.nan, 25, 0])


@pytest.mark.parametrize(
    "options",
    [
        {"window_hours": 0},
        {"window_hours": "24"},
        {"window_hours": np.nan},
        {"window_hours": 2, "lookahead_hours": -1},
        {"lookahead_hours": 2},
    ],
)
def test_a_senseless_horizon_is_refused(options):
    with pytest.raises(gt.InputError, match=list(options)[-1]):
        gt.dispatch(one_bus([60], storage=battery()), **options)


def test_a_span_too_large_for_memory_is_refused_with_a_window_that_fits(monkeypatch):
    case = one_bus([60, 140] * 200, storage=battery())
    monkeypatch.setattr(memory, "memory_bytes", lambda: 5e5)
    with pytest.raises(gt.InputError, match=r"400 coupled periods.*would fit") as refusal:
        gt.dispatch(case)
    advice = dict(word.split("=") for word in str(refusal.value).split() if "=" in word)
    market = gt.dispatch(case, **{name: float(value) for name, value in advice.items()})
    assert np.isfinite(market.lmp).all()


@pytest.mark.parametrize("window_hours", [None, 7])
def test_progress_only_rises_and_ends_at_the_last_hour(window_hours):
    seen = []
    quietly(random_tables(2, periods=30), window_hours=window_hours, on_progress=seen.append)
    assert seen == sorted(seen)
    assert seen[-1] == 30


def test_ctrl_c_is_heard_while_highs_runs(monkeypatch):
    program, stopped = LinearProgram(*np.zeros((3, 1))), threading.Event()

    def until_stopped():
        time.sleep(0.01)
        _thread.interrupt_main()
        stopped.wait(60)

    monkeypatch.setattr(program, "solve", until_stopped)
    monkeypatch.setattr(program, "set_options", lambda time_limit: stopped.set())
    with pytest.raises(KeyboardInterrupt):
        program.solve_interruptibly()
    assert stopped.is_set()


def test_hours_with_gaps_and_budgets_beyond_them_are_told_of():
    times = np.datetime64("2025-01-01T00", "s") + np.array([0, 1, 2, 24, 25]) * 3600
    case = one_bus([60], storage=battery()).replace(load_mw={"time": times, "a": [60] * 5})
    with pytest.warns(gt.GridtollWarning, match=r"gaps \(1, the first after 2025-01-01 02:00"):
        gt.dispatch(case)
    budget = {"budget": "month", "generator": "base", "start": 0, "end": 744, "max": 1e4}
    with pytest.warns(gt.GridtollWarning, match=r"beyond the case's hours.*month"):
        gt.dispatch(one_bus([60, 60], budgets=[budget]))
    with pytest.warns(gt.GridtollWarning, match="limit nothing: month"):
        gt.dispatch(one_bus([60, 60], budgets=[budget | {"start": 5}]))
    gt.dispatch(one_bus([60, 60], budgets=[budget | {"end": 2}]))


def test_the_rule_for_ties_holds_where_a_reservoir_has_months_to_fill():
    with pytest.warns(gt.GridtollWarning, match="span several windows"):
        market = gt.dispatch(gt.example("hydro"), window_hours=720, lookahead_hours=168)
    assert market.hours["detail"].null_count == len(market.lmp)
