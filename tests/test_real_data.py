"""Third parties' files, found through GRIDTOLL_DATA."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, data
from new_zealand import RUNS, NewZealand

pytestmark = pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
# Where the twins themselves differ: a load that is switched off, a third transformer, and impedance
# corrections, which MATPOWER's converter leaves out.
OTHER_LOADS = {"powermodels/case7_tplgy": ["6"]}
OTHER_CORRIDORS = {
    "powermodels/case5": [("3", "4")],
    "matpower/t_psse_case3": [("152", "3021"), ("3008", "3018")],
}


def test_a_year_of_rts_gmlc(run, tmp_path):
    assert run("study", data("rts_gmlc/case"), "--out", tmp_path)[0] == 0
    reference = pd.read_csv(data("rts_gmlc/case/expected/cost.csv"))
    assert len(reference) == 8784
    assert_allclose(
        pd.read_parquet(tmp_path / "hours.parquet")["cost"], reference["cost"], rtol=1e-8, atol=1e-4
    )


def test_the_shadow_prices_behind_plexos():
    prices = gt.read_prices(data("rts_gmlc/plexos/allTX/PLEXOS_DA_solution_price.csv.gz"))
    found = gt.recover_shadow_prices(
        gt.read_case(data("rts_gmlc/case")), prices
    ).binding.to_pandas()
    truth = pd.read_csv(
        data("rts_gmlc/derived/plexos_allTX_implied_shadow_prices.csv"), parse_dates=["time"]
    )
    both = truth.merge(found.astype({"time": truth["time"].dtype}), on=["time", "branch"])
    assert len(found) == len(both) == 17
    assert_allclose(both["shadow_price_y"], both["shadow_price_x"], atol=1e-6)


def test_seventeen_months_of_cenace(run, tmp_path):
    catalogue = data("cenace_catalogue/Catalogo_NodosP_v2018-12-19.xlsx")
    status, printed = run(
        "recover",
        "example:mexico",
        "--prices",
        data("cenace_pnd_mda_sin"),
        "--zones",
        catalogue,
        "--out",
        tmp_path,
    )
    hours, binding, flags = (
        pd.read_parquet(tmp_path / f"{name}.parquet")
        for name in ("hours", "binding", "price_flags")
    )
    assert status == 0
    assert hours["time"].nunique() == len(hours) == 12_455
    assert hours["explained"][hours["explained"] < 1].median() >= 0.98
    assert len(binding) <= 4 * len(hours)
    assert flags["flag"].value_counts().to_dict() == {"energy_differs": 64}
    assert "Hermosillo - Obregón" in printed


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
def test_no_hour_of_cenace_implies_absurd_bus_prices(mexico):
    prices = gt.read_prices(data("cenace_pnd_mda_sin"))
    zones = data("cenace_catalogue/Catalogo_NodosP_v2018-12-19.xlsx")
    found = gt.recover_shadow_prices(mexico, prices, zones=zones)
    implied = np.ptp(np.asarray(found.shadow_price) @ gt.ptdf(mexico), axis=1)
    assert (implied <= 2 * np.ptp(np.asarray(prices.congestion), axis=1) + 1e-9).all()
    assert not found.with_contingencies


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
@pytest.mark.parametrize("has_injections", [False, True])
def test_new_zealand_against_its_true_shadow_prices(has_injections):
    market = NewZealand(data("nz_2019"))
    found = {
        run: gt.recover_shadow_prices(
            market.with_injections(run) if has_injections else market.case, market.hourly(run)
        )
        for run in RUNS
    }
    score = market.score(found)
    assert score["f1"] >= 0.85
    assert score["recall"] >= 0.98
    assert score["main_error"] <= 0.03
    assert score["confident_right"] >= 0.9
    assert all(recovery.with_losses for recovery in found.values())
    # Naseby-Roxburgh guards against one Clyde-Twizel circuit, or both, with three sets of factors.
    for run in ("nov15", "dec02"):
        rows = found[run].binding.to_pandas()
        assert not rows["branch"].str.startswith("CYD_TWZ").any()
        assert rows.query("branch == 'NSY_ROX.1'")["outage"].str.startswith("CYD_TWZ").sum() >= 5


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
def test_one_period_of_new_zealand_without_congestion():
    market = NewZealand(data("nz_2019"))
    prices = market.hourly("dec08")
    row = np.asarray(prices)[prices.time == np.datetime64("2019-12-17T07:30")]
    found = gt.recover_shadow_prices(market.case, gt.Hourly(row, prices.ids))
    assert found.hours.select(["status", "binding"]).to_pylist() == [{"status": "ok", "binding": 0}]


@pytest.mark.parametrize("edition", ["2018-12-19", "2025-09-26"])
def test_nodes_and_zones_of_one_day_name_the_same_corridor(mexico, edition):
    case = mexico.replace(zones=data(f"cenace_catalogue/Catalogo_NodosP_v{edition}.xlsx"))
    for pattern in ("5_*SIN*", "26_19*SIN*"):
        found = gt.recover_shadow_prices(case, gt.read_prices(data("cenace_daily", pattern)))
        assert len(found.shadow_price) == 24
        assert (found.shadow_price["1"] != 0).sum() == 3


@pytest.mark.parametrize(
    "folder", ["cenace_daily", "cenace_layout_samples", "nyiso", "miso", "caiso"]
)
def test_every_sample_reads_and_adds_up(folder):
    paths = [path for path in data(folder).iterdir() if path.stem not in ("MANIFEST", "SOURCE")]
    assert paths
    for path in paths:
        prices = gt.read_prices(path)
        flags = set(prices.flags["flag"].to_pylist()) - {"missing_nodes"}
        # CAISO lists 58 nodes with nothing but zeros.
        assert flags == ({"energy_differs"} if folder == "caiso" else set()), path
        assert (np.diff(prices.lmp.time) == np.timedelta64(1, "h")).all(), path


def test_the_shapes_of_the_samples():
    shapes = [
        gt.read_prices(data(name)).lmp.shape
        for name in ("nyiso/20170312*", "nyiso/20171105*", "miso", "caiso")
    ]
    assert shapes == [(23, 15), (25, 15), (24, 1797), (24, 1700)]


@pytest.mark.parametrize(
    "name",
    [
        "powermodels/case5",
        "powermodels/case14",
        "powermodels/case24",
        "powermodels/case30",
        "powermodels/case7_tplgy",
        "powermodels/frankenstein_00",
        "matpower/t_case9_save2psse",
        "matpower/t_psse_case2",
        "matpower/t_psse_case3",
        "activsg2000/ACTIVSg2000",
    ],
)
def test_psse_files_equal_their_matpower_twins(name):
    suffixes = (".RAW.gz", ".m.gz") if "2000" in name else (".raw", ".m")
    raw, twin = (gt.read_case(data("psse_matpower_twins", name + suffix)) for suffix in suffixes)
    assert raw.buses["bus"].equals(twin.buses["bus"])
    differs = np.abs(column(raw.buses, "load_mw") - column(twin.buses, "load_mw")) > 0.011
    assert raw.buses["bus"].filter(differs).to_pylist() == OTHER_LOADS.get(name, [])

    def corridors(case):
        table = case.branches.to_pandas().query("in_service")
        ends = [
            tuple(sorted(pair)) for pair in zip(table["from_bus"], table["to_bus"], strict=True)
        ]
        return (1 / (table["x"] * table["tap"])).groupby(pd.Series(ends, table.index)).sum()

    assert corridors(raw).index.equals(corridors(twin).index)
    differs = ~np.isclose(1 / corridors(raw), 1 / corridors(twin), rtol=1e-4, atol=1e-5)
    assert list(corridors(raw).index[differs]) == OTHER_CORRIDORS.get(name, [])


@pytest.mark.parametrize("name", ["t_case9_save2psse", "t_psse_case3"])
def test_psse_dc_lines_equal_their_matpower_twins(name):
    raw, twin = (
        gt.read_case(data("psse_matpower_twins/matpower", name + suffix)).links
        for suffix in (".raw", ".m")
    )
    columns = ["link", "from_bus", "to_bus", "p_mw", "in_service"]
    assert raw.num_rows == 2
    assert raw.select(columns).to_pylist() == twin.select(columns).to_pylist()


def test_the_dc_line_of_rts_gmlc_gives_matpowers_printed_cost():
    printed = data("rts_gmlc/formatted/MATPOWER-out.txt").read_text()
    case = gt.read_case(data("rts_gmlc/formatted/RTS_GMLC.m"))
    link = case.links.select(["from_bus", "to_bus", "min_mw", "max_mw"]).to_pylist()
    assert link == [{"from_bus": "113", "to_bus": "316", "min_mw": -100, "max_mw": 100}]
    cost = column(gt.dispatch(case).hours, "cost")[0]
    assert f"Objective Function Value = {cost:.2f}" in printed


@pytest.mark.filterwarnings("error::gridtoll.GridtollWarning")
@pytest.mark.parametrize(
    ("name", "stores"), [("bolivia-hydro", 11), ("rts-gmlc-week", 2), ("scigrid-de", 38)]
)
def test_pypsa_models_run_from_their_files_with_nothing_dropped(name, stores):
    folder = data("pypsa_models", name)
    summary = json.loads((folder / "expected/summary.json").read_text())
    prices = pd.read_csv(folder / "expected/lmp.csv", index_col=0)
    case = gt.read_case(folder / "network.nc")
    market = gt.dispatch(case)
    assert case.storage.num_rows == stores
    assert column(market.hours, "cost").sum() == pytest.approx(summary["objective"], rel=1e-7)
    rent = column(market.hours, "congestion_rent").sum()
    assert rent == pytest.approx(summary["congestion_rent"], rel=1e-6)
    assert sorted(market.lmp.ids) == sorted(prices)
    assert (prices[market.lmp.ids] - np.asarray(market.lmp)).abs().mean().max() < 1e-3
