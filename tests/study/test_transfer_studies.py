"""Studies and commands on cases with links, interfaces and hourly tables."""

import shutil

import highspy
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gridtoll as gt
from grids import by_key, column, data
from linked_grids import linked_grid, two_islands
from oracles import at_buses, incidence, susceptances

pytestmark = pytest.mark.filterwarnings("ignore:.*both ways at once")


def rents(corridors):
    return {(row["kind"], row["corridor"]): row["rent"] for row in corridors.to_pylist()}


@pytest.mark.parametrize("format", ["parquet", "csv", "xlsx"])
def test_a_stored_study_names_its_limits(tmp_path, format):
    case = linked_grid(7, hours=2500 if format == "parquet" else 30)
    market = gt.dispatch(case)
    found = gt.recover_shadow_prices(case, market.lmp)
    gt.run_study(case, tmp_path, format=format, lang=None)
    study = gt.open_study(tmp_path)
    assert set(study.true_binding["kind"].to_pylist()) == {"branch", "interface", "link"}
    names = ["hour", "branch", "limit", "kind"]
    assert study.true_binding.select(names).to_pylist() == market.binding.select(names).to_pylist()
    assert_allclose(column(study.true_binding, "rent"), column(market.binding, "rent"))
    assert rents(study.corridors) == pytest.approx(rents(found.corridors), rel=1e-3)
    for name in ("link_flow", "interface_flow"):
        assert study.hourly(name).ids == getattr(market, name).ids
        assert_allclose(study.hourly(name), getattr(market, name), atol=1e-9)


@pytest.mark.parametrize("model", ["dc", "dc_losses"])
def test_a_study_of_a_link_alone(tmp_path, model):
    study = gt.run_study(two_islands({"efficiency": 0.9}), tmp_path, model=model)
    assert by_key(study.corridors, "corridor", "rent") == {"NS": pytest.approx(2100)}
    assert study.score["hours_right"].to_pylist() == [1]


@pytest.mark.parametrize("command", ["dispatch", "study", "check"])
def test_the_commands_name_links_and_interfaces(run, tmp_path, command):
    gt.write_case(linked_grid(7), tmp_path / "case")
    status, printed = run(command, tmp_path / "case", "--out", tmp_path / "out")
    assert status == 0
    assert "3 interfaces, 4 links" in printed
    assert ("which links join into 1" if command == "check" else "D1") in printed


def hourly_lp(case):
    """Each hour's least cost and prices, by HiGHS with bus angles, for a case with offers."""
    owner = [
        case.generators["generator"].to_pylist().index(key)
        for key in case.offers["generator"].to_pylist()
    ]
    sites, edges = at_buses(case, case.generators["bus"]), incidence(case)
    plain = np.setdiff1d(np.arange(len(sites)), owner)
    link = at_buses(case, case.links["to_bus"]) - at_buses(case, case.links["from_bus"])
    supply, flow = (
        np.vstack([sites[plain], sites[owner], link]).T,
        susceptances(case)[:, None] * edges,
    )
    matrix = sparse.block_array([[sparse.coo_array(supply), -edges.T @ flow], [None, flow]]).tocsr()
    price = np.r_[column(case.generators, "marginal_cost")[plain], column(case.offers, "price")]
    buses, rating = len(supply), column(case.branches, "rating_mw")
    reach = np.r_[column(case.links, "max_mw"), 0, np.full(buses - 1, np.inf)]
    most = np.r_[column(case.generators, "p_max_mw")[plain], column(case.offers, "mw")]
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.addVars(matrix.shape[1], np.r_[0 * most, -reach], np.r_[most, reach])
    model.changeColsCost(len(price), np.arange(len(price)), price)
    bounds = np.r_[np.zeros(buses), -rating], np.r_[np.zeros(buses), rating]
    model.addRows(matrix.shape[0], *bounds, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    ids = case.generators["generator"].take(plain).to_pylist()
    varying = np.array([ids.index(key) for key in case.available_mw.ids])
    loads = case.load_mw.to_pandas().reindex(columns=case.buses["bus"].to_pylist(), fill_value=0)
    for load, available in zip(loads.to_numpy(), np.asarray(case.available_mw), strict=True):
        model.changeColsBounds(len(varying), varying, 0 * available, available)
        for bus, mw in enumerate(load):
            model.changeRowBounds(bus, mw, mw)
        model.run()
        assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
        yield model.getObjectiveValue(), model.getSolution().row_dual[:buses]


def test_a_year_of_rts_gmlc_with_its_link(run, tmp_path):
    folder = shutil.copytree(
        data("rts_gmlc/case"), tmp_path / "case", copy_function=shutil.copyfile
    )
    folder.chmod(0o755)
    names = {"UID": "link", "From Bus": "from_bus", "To Bus": "to_bus", "MW Load": "max_mw"}
    link = pd.read_csv(data("rts_gmlc/SourceData/dc_branch.csv"))[list(names)].rename(columns=names)
    link.to_csv(folder / "links.csv", index=False)
    assert run("study", folder, "--out", tmp_path / "out")[0] == 0
    study = gt.open_study(tmp_path / "out")
    cost, prices = map(np.array, zip(*hourly_lp(gt.read_case(folder)), strict=True))
    assert len(cost) == 8784
    assert_allclose(column(study.hours, "cost"), cost, rtol=1e-8, atol=1e-4)
    assert_allclose(study.hourly("lmp"), prices, atol=1e-5)
    assert cost.sum() < pd.read_csv(data("rts_gmlc/case/expected/cost.csv"))["cost"].sum()
    assert ("link", "DC1") in rents(study.corridors)
