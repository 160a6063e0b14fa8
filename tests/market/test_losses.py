"""Dispatch with losses by the core, against Ipopt and against its own definition."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridtoll as gt
from grids import column, triangle
from lossy_grids import KINDS, by_ipopt, failing_core, lossy_grid, with_losses
from oracles import dense_ptdf, incidence

pytestmark = pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
MATRICES = ("lmp", "loss", "generation", "flow", "loss_mw")


def assert_same_optimum(ours, theirs):
    for name, tolerance in (("cost", 1e-6), ("congestion_rent", 1e-5)):
        found, expected = (column(market.hours, name) for market in (ours, theirs))
        assert_allclose(found, expected, rtol=tolerance, atol=1e-3)
    for name in MATRICES:
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=0.01, err_msg=name)


def solvers(market):
    return market.hours["solver"].to_pylist()


def lossy_triangle(hours=4, **tables):
    """A-B binds when A-C is out."""
    ratings = {"r": [0.02] * 3, "rating_mw": [90, None, 80], "emergency_rating_mw": [85, 200, 160]}
    load = {"hour": range(hours), "C": np.resize([60, 150, 130, 140], hours)}
    return triangle(branches=ratings, load_mw=load, **tables)


def stored_triangle(**tables):
    store = {"storage": "s", "bus": "C", "discharge_mw": 5, "charge_mw": 5, "energy_mwh": 5}
    return lossy_triangle(storage=[store], **tables)


def worst_overload(market):
    """MW by hour, of what enters a branch plus its share of a tripped one's mean flow."""
    case, half_loss = market.case, np.asarray(market.loss_mw) / 2
    moved = dense_ptdf(case) @ incidence(case).T
    left = 1 - moved.diagonal()
    factors = (moved - np.diag(moved.diagonal() + left))[:, left > 1e-9] / left[left > 1e-9]
    mean = np.asarray(market.flow) - half_loss
    after = mean[:, :, None] + factors * mean[:, None, left > 1e-9]
    name = next(
        key for key in ("emergency_rating_mw", "rating_mw") if key in case.branches.schema.names
    )
    return (np.abs(after).max(axis=2) + half_loss - column(case.branches, name)).max(axis=1)


@pytest.mark.parametrize(("seed", "contingencies"), [(2, None), (7, "all")])
@pytest.mark.parametrize("kind", KINDS)
def test_the_core_finds_what_ipopt_does(kind, seed, contingencies):
    case = lossy_grid(kind, seed, hours=2)
    ours, theirs = (solve(case, contingencies=contingencies) for solve in (with_losses, by_ipopt))
    assert (solvers(ours), solvers(theirs)) == (["gridtoll"] * 2, ["ipopt"] * 2)
    assert ours.hours["status"].to_pylist() == ["locally optimal"] * 2
    assert_same_optimum(ours, theirs)


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_flows_survive_every_outage_and_no_more_is_given_up(seed):
    market = with_losses(lossy_grid("plain", seed), contingencies="all")
    binding = market.binding.to_pylist()
    tight = sorted({row["hour"] for row in binding if row["outage"]})
    assert tight
    assert worst_overload(market).max() < 1e-5
    assert_allclose(worst_overload(market)[tight], 0, atol=1e-5)


@pytest.mark.parametrize("solve", [with_losses, by_ipopt])
@pytest.mark.parametrize("ends", ["AC", "CA"])
def test_an_angle_limit_is_priced_per_mw_of_mean_flow(solve, ends):
    def market(degrees):
        branches = {
            "from_bus": ["A", "B", ends[0]],
            "to_bus": ["B", "C", ends[1]],
            "r": [0.02] * 3,
            "rating_mw": [None] * 3,
            "angle_min_deg": [None, None, -degrees],
            "angle_max_deg": [None, None, degrees],
        }
        return solve(triangle(branches=branches))

    tight, loose, mw_per_degree = market(4), market(4.001), np.radians(1000)
    saved = column(tight.hours, "cost") - column(loose.hours, "cost")
    price = saved / (0.001 * mw_per_degree)
    assert_allclose(tight.shadow_price["AC"], price * (1 if ends == "AC" else -1), rtol=1e-3)
    assert_allclose(column(tight.hours, "congestion_rent"), price * 4 * mw_per_degree, rtol=1e-3)


def test_ipopt_takes_only_the_hours_that_the_core_fails():
    link = {"link": "D", "from_bus": "A", "to_bus": "C", "max_mw": 5}
    case = lossy_triangle(links=[link])
    ours = with_losses(case, contingencies="all")
    with failing_core(slice(1, None, 2)):
        mixed = with_losses(case, contingencies="all")
    assert solvers(mixed) == ["gridtoll", "ipopt"] * 2
    assert_same_optimum(mixed, ours)
    names = ["hour", "limit", "outage"]
    assert mixed.binding.select(names).equals(ours.binding.select(names))
    assert "AC" in mixed.binding["outage"].to_pylist()
    assert_allclose(*(column(own.binding, "shadow_price") for own in (mixed, ours)), atol=1e-4)


def test_it_needs_no_extra(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "casadi", None)
    options = {"model": "dc_losses", "contingencies": "all"}
    for name, case in (("apart", lossy_triangle()), ("coupled", stored_triangle())):
        market = gt.dispatch(case, **options)
        assert market.hours["status"].to_pylist() == ["locally optimal"] * 4
        study = gt.run_study(case, tmp_path / name, lang=None, allocate=(), **options)
        assert_allclose(column(study["hours"], "cost"), column(market.hours, "cost"))
        assert "AC" in market.binding["outage"].to_pylist()


def test_without_the_extra_an_hour_that_fails_says_so_and_the_others_stay(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with failing_core(slice(1)):
        market = with_losses(lossy_triangle())
    assert market.hours["status"].to_pylist() == ["failed"] + ["locally optimal"] * 3
    assert "the extra 'ac'" in market.hours["detail"][0].as_py()
    assert np.isnan(market.lmp).all(axis=1).tolist() == [True, False, False, False]


def test_a_followed_schedule_is_secure_like_its_hours_apart():
    market = with_losses(stored_triangle(), contingencies="all")
    load = market.case.load_mw["C"] - market.storage_mw["s"]
    apart = lossy_triangle().replace(load_mw={"hour": range(4), "C": load})
    expected = with_losses(apart, contingencies="all")
    assert np.abs(market.storage_mw).max() > 1
    assert_same_optimum(market, expected)
    assert market.binding["outage"].to_pylist() == expected.binding["outage"].to_pylist()
    assert worst_overload(market).max() == pytest.approx(0, abs=1e-5)


def test_results_do_not_depend_on_the_threads():
    case, markets = lossy_grid("linked", 1, hours=300), []
    try:
        for threads in (1, 3):
            gt.set_threads(threads)
            markets.append(with_losses(case, contingencies="all"))
    finally:
        gt.set_threads(None)
    assert markets[0].binding.equals(markets[1].binding)
    for name in MATRICES:
        assert_array_equal(*(getattr(market, name) for market in markets))
