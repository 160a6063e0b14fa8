"""The hydro-thermal example, and what a synthetic year makes of inflows and budgets."""

import numpy as np
import pandas as pd
import pytest

import gridtoll as gt
from gridtoll.case.case import select_hours


@pytest.fixture(scope="module")
def hydro():
    return gt.example("hydro")


def one_day(budgets=None, inflow=10.0):
    time = pd.date_range("2019-06-01", periods=24, freq="h")
    return gt.Case(
        {"bus": ["a"], "load_mw": [50]},
        generators=[{"generator": "g", "bus": "a", "p_max_mw": 100, "marginal_cost": 5}],
        storage=[{"storage": "s", "bus": "a", "discharge_mw": 20, "energy_mwh": 100}],
        inflow_mw={"time": time, "s": np.full(24, inflow)},
        budgets=budgets,
    )


def test_the_example_is_called_synthetic_and_counts_its_stores(hydro):
    assert "synthetic" in hydro.name
    assert "3 stores, 1 budget, 8,760 hours" in repr(hydro)


def test_a_week_of_the_example_uses_its_stores_and_ramps_without_a_warning(hydro):
    market = gt.dispatch(select_hours(hydro, slice(24 * 40, 24 * 47)))
    assert market.warnings == ()
    assert set(market.hours["status"].to_pylist()) == {"optimal"}
    assert not np.asarray(market.shed).any()
    assert market.corridors.num_rows > 0
    assert (np.asarray(market.discharge_mw).sum(axis=0) > 100).all()
    assert np.abs(np.asarray(market.ramp_price)).max() > 1


def test_seeds_are_wet_and_dry_years_with_the_same_seasons(hydro):
    years = [gt.synthetic_year(hydro, seed).inflow_mw.to_pandas()["Upper dam"] for seed in range(6)]
    assert all(year["2025-02"].mean() > 1.5 * year["2025-08"].mean() for year in years)
    means = (
        np.array([year.mean() for year in years]) / hydro.inflow_mw.to_pandas()["Upper dam"].mean()
    )
    assert 0.7 < means.min() < 0.97 < 1.03 < means.max() < 1.4


def test_a_day_lends_its_mean_inflow_and_a_withdrawal_stays():
    assert np.asarray(gt.synthetic_year(one_day()).inflow_mw).mean() == pytest.approx(10, rel=0.25)
    assert (np.asarray(gt.synthetic_year(one_day(inflow=-1)).inflow_mw) == -1).all()


def test_budgets_are_scaled_kept_or_dropped():
    spans = {
        "open": (None, None),
        "day": ("2019-06-01 00:00", "2019-06-02 00:00"),
        "morning": ("2019-06-01 00:00", "2019-06-01 12:00"),
        "year": ("2019-01-01 00:00", "2020-01-01 00:00"),
        "december": ("2025-12-01 00:00", "2026-01-01 00:00"),
    }
    rows = [
        {"budget": key, "generator": "g", "start": start, "end": end, "max": 100}
        for key, (start, end) in spans.items()
    ]
    with pytest.warns(gt.GridtollWarning) as told:
        budgets = gt.synthetic_year(one_day(rows)).budgets
    scaled, dropped = (str(warning.message) for warning in told)
    assert scaled.endswith("365 times as large: open, day")
    assert dropped.endswith("morning, year")
    assert budgets["max"].to_pylist() == [36500, 36500, 100]
    assert budgets["start"].is_null().to_pylist() == [True, True, False]


def test_another_inflow_keeps_the_examples_year_and_another_load_drops_it(hydro):
    dry = gt.read_case("example:hydro", inflow_mw=hydro.inflow_mw.to_pandas() / 2)
    np.testing.assert_array_equal(dry.available_mw, hydro.available_mw)
    with pytest.warns(gt.GridtollWarning, match="reservoirs now have none"):
        assert gt.read_case("example:hydro", load_mw={"hour": [0], "Mine": [5]}).inflow_mw is None
