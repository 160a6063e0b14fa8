"""The report on coupled hours."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from gridtoll.report.contents import Contents
from gridtoll.report.sections.coupled import coupled
from gridtoll.report.stores import store_charts, store_totals
from gridtoll.report.translations import Words

MARKUP = "<b>lake</b> {0}"


def flood(load=(20, 20, 30, 30, 90, 20)):
    """The lake fills and spills. No one can serve 90 MW."""
    time = pd.date_range("2025-03-01", periods=6, freq="h")
    return gt.Case(
        {"bus": ["A", "B"]},
        [{"branch": "L", "from_bus": "A", "to_bus": "B", "x": 0.1, "rating_mw": 99, "cost": 600}],
        [{"generator": "gas", "bus": "B", "p_max_mw": 40, "marginal_cost": 50}],
        storage=[{"storage": MARKUP, "bus": "A", "discharge_mw": 10, "energy_mwh": 20}],
        budgets=[{"budget": "<i>fuel", "generator": "gas", "factor": 2, "max": 900}],
        load_mw=pd.DataFrame({"time": time, "B": load}),
        inflow_mw=pd.DataFrame({"time": time, MARKUP: 50.0}),
    )


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
def test_the_report_in_spanish_with_a_failed_window(tmp_path, browse):
    gt.run_study(flood(), tmp_path, window_hours=2, lang="es", keep=(), currency="PEN")
    page = browse(tmp_path / "report.html")

    def cells(section):
        return page.locator(f"#{section} td").all_inner_texts()

    assert "entregó 40 MWh" in page.inner_text("#findings")
    assert "en 3 ventanas de hasta 2 h" in page.inner_text("#basis")
    for chart in ("levels", "water_values"):
        assert page.locator(f"#{chart} .legendtext").all_text_contents() == [MARKUP]
    assert MARKUP in page.inner_text("#spill h2")
    assert cells("stores")[:4] == [MARKUP, "20", "40", "0"]
    assert cells("budgets") == ["<i>fuel", "120.00", "", "900.00", "0.00"]
    assert cells("failed_windows")[:3] == ["2025-03-01 04:00", "2", "infactible"]
    assert f"Almacenamiento {MARKUP} (descarga)" in cells("comparison")


def test_a_dispatch_has_plots_of_its_levels_and_water_values():
    market = gt.dispatch(flood(load=[20] * 6))
    plots = gt.plots(market)
    assert_allclose(plots["levels"].data[0].y, 5 * market.level_mwh[MARKUP], atol=1e-3)
    assert_allclose(plots["water_values"].data[0].y, market.water_value[MARKUP], atol=1e-3)


def test_a_year_of_hundreds_of_stores_is_a_few_daily_means():
    rng, ids = np.random.default_rng(0), [f"{'long name ' * 5}{at}" for at in range(300)]
    time = pd.date_range("2025", periods=8760, freq="h")[rng.permutation(8760)]
    stores = pd.DataFrame({"storage": ids, "bus": "A", "discharge_mw": 1})
    case = gt.Case(
        {"bus": ["A"]},
        storage=stores.assign(energy_mwh=1 + stores.index),
        load_mw=pd.DataFrame({"time": time, "A": 1.0}),
    )
    values = rng.uniform(0, 1, (8760, 300))
    values[time.month == 2] = np.nan
    tables = {"stores": store_totals(case, lambda _: values)} | store_charts(case, lambda _: values)
    tables["windows"] = gt.dispatch(flood(load=[20] * 6)).windows
    parts = list(coupled(Contents(case, tables), Words("en")))[1:-1]
    sections = {section.key: section for section in parts}
    daily = pd.DataFrame(values, index=time).resample("D").mean()
    drawn = [np.array(trace["y"], dtype=float) for trace in sections["levels"].figure["data"]]
    assert len(drawn) == 7
    assert_allclose(drawn[0], 100 * daily[299] / 300, atol=1e-4)
    assert_allclose(drawn[-1], 100 * daily.sum(axis=1, skipna=False) / 45150, atol=1e-4)
    assert sections["stores"].listing.rest == "and 276 more"
    assert len(json.dumps([section.figure for section in parts])) < 200_000
