"""`dispatch` and `check` on coupled hours."""

import pandas as pd
import pytest

import gridtoll as gt


@pytest.fixture
def folder(tmp_path):
    """The generator cannot rise to the load of hour 3, even with the store."""

    def write(**changes):
        tables = {
            "generators": [
                {
                    "generator": "g",
                    "bus": "a",
                    "p_max_mw": 300,
                    "marginal_cost": 5,
                    "ramp_up_mw": 20,
                }
            ],
            "storage": [
                {
                    "storage": "battery",
                    "bus": "a",
                    "discharge_mw": 5,
                    "charge_mw": 5,
                    "energy_mwh": 99,
                    "initial_mwh": 99,
                }
            ],
            "load_mw": {"hour": range(6), "a": [50, 60, 50, 150, 100, 100]},
        }
        gt.write_case(gt.Case({"bus": ["a"]}, **(tables | changes)), tmp_path / "coupled")
        return tmp_path / "coupled"

    return write


def test_a_failed_window_is_told_once_and_the_others_are_written(run, folder, tmp_path):
    status, text = run("dispatch", folder(), "--window-hours", 2, "--out", tmp_path / "out")
    assert status == 3
    assert "2 of 3 windows optimal" in text
    assert text.count("would pass its ramp_up_mw") == 1
    assert "2 hours from 2 infeasible: generator g would pass its ramp_up_mw by 70 MW" in text
    level = pd.read_parquet(tmp_path / "out" / "level_mwh.parquet")["battery"]
    assert level.tolist() == pytest.approx(
        [94, 89, float("nan"), float("nan"), 84, 79], nan_ok=True
    )


def test_stores_and_budgets_are_summarised(run, folder):
    case = folder(
        load_mw={"hour": range(6), "a": [50] * 6},
        budgets=[{"budget": "gas", "generator": "g", "factor": 2, "max": 1000}],
    )
    status, text = run("dispatch", case)
    rows = [line.split() for line in text.splitlines()]
    assert status == 0
    assert "warning" not in text
    assert ["battery", "30", "0", "0", "69", "0.00"] in rows
    assert ["gas", "540.00", "1,000.00", "0.00"] in rows


def test_errors_name_the_flags(run, folder):
    status, text = run("dispatch", folder(), "--lookahead-hours", 2)
    assert status == 2
    assert "--lookahead-hours needs --window-hours" in text


def test_check_counts_what_couples_and_warns_as_dispatch_would(run, folder):
    budget = {"budget": "late", "generator": "g", "start": 50, "max": 1}
    status, text = run("check", folder(budgets=[budget]))
    assert status == 0
    assert "coupled by 1 store, 1 budget, 1 ramp-limited generator" in text
    assert "limit nothing: late" in text
    assert "Mind the warnings" in text
