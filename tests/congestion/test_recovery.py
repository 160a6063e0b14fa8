from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import CASES, column, pglib, random_grid, triangle, with_column, with_rows
from oracles import dense_ptdf

YEARS = ["mexico", "118_ieee", "300_ieee", "1354_pegase"]


@cache
def year(name):
    case = gt.example(name) if name == "mexico" else gt.synthetic_year(pglib(name), 1)
    return case, gt.dispatch(case)


def sample(hourly, step, decimals=12):
    return gt.Hourly(np.round(np.asarray(hourly)[::step], decimals), hourly.ids)


@pytest.mark.parametrize(
    ("prices", "sparse", "least_squares"),
    [
        ((10, 20, 15), (15, 0, 0), (10, 5, -5)),
        ((10, 20, 30), (0, 30, 0), (10, 20, 10)),
        ((25, 20, 30), (0, 0, 15), (-5, 5, 10)),
    ],
)
def test_three_bus_figures(prices, sparse, least_squares):
    case, prices = gt.read_case(CASES / "lmp3"), gt.Hourly(prices, [1, 2, 3])
    assert_allclose(gt.recover_shadow_prices(case, prices).shadow_price, [sparse], atol=1e-9)
    assert_allclose(
        gt.recover_shadow_prices(case, prices, method="least_squares").shadow_price, [least_squares]
    )


def test_excluding_a_branch():
    found = gt.recover_shadow_prices(
        gt.read_case(CASES / "lmp3"),
        gt.Hourly([10, 20, 15], [1, 2, 3]),
        method="screened",
        exclude=[2],
    )
    assert_allclose(found.shadow_price, [[15, 0, 0]], atol=1e-9)


@pytest.mark.parametrize("screen", [None, "hour", "period"])
@pytest.mark.parametrize("seed", range(8))
def test_least_squares_equals_the_pseudo_inverse(seed, screen):
    case = random_grid(seed)
    prices = np.random.default_rng(seed).normal(30, 1, (3, case.buses.num_rows))
    options = (
        {"method": "screened", "tolerance": 0.9, "screen": screen}
        if screen
        else {"method": "least_squares"}
    )
    found = np.asarray(
        gt.recover_shadow_prices(
            case, gt.Hourly(prices, case.buses["bus"].to_pylist()), **options
        ).shadow_price
    )
    start, end = (column(case.branches, name).astype(int) - 1 for name in ("from_bus", "to_bus"))
    free = np.abs(prices[:, start] - prices[:, end]) > (0.9 if screen else -1)
    for hour, row in enumerate(prices):
        factors = dense_ptdf(case).T * (free.any(axis=0) if screen == "period" else free[hour])
        assert_allclose(
            found[hour], np.linalg.pinv(factors, rcond=1e-10) @ (row[0] - row), atol=1e-6
        )


def test_screening_equal_prices_equals_the_pseudo_inverse():
    case, market = year("mexico")
    prices, factors = sample(market.lmp, 700, 2), dense_ptdf(case).T
    start, end = (column(case.branches, name).astype(int) - 1 for name in ("from_bus", "to_bus"))
    found = gt.recover_shadow_prices(case, prices, method="screened").shadow_price
    assert_allclose(
        found,
        [
            np.linalg.pinv(factors * (row[start] != row[end]), rcond=1e-10) @ (row[0] - row)
            for row in np.asarray(prices)
        ],
        atol=1e-7,
    )


@pytest.mark.parametrize("method", ["least_squares", "screened"])
@pytest.mark.parametrize("seed", range(8))
def test_hours_that_share_a_matrix_equal_the_pseudo_inverse(seed, method):
    case, rng = random_grid(seed), np.random.default_rng(seed)
    levels = rng.integers(0, 4, (3, case.buses.num_rows))
    prices = 900 + levels[rng.integers(0, 3, 300)] * rng.normal(0, 5, (300, 1))
    prices[100] = np.nan
    found = gt.recover_shadow_prices(
        case, gt.Hourly(prices, case.buses["bus"].to_pylist()), method=method
    )
    start, end = (column(case.branches, name).astype(int) - 1 for name in ("from_bus", "to_bus"))
    factors, ours = dense_ptdf(case).T, np.asarray(found.shadow_price)
    assert np.isnan(ours[100]).all()
    for row, answer in zip(prices[::7], ours[::7], strict=True):
        free = (row[start] != row[end]) | (method == "least_squares")
        assert_allclose(answer, np.linalg.pinv(factors * free, 1e-10) @ (row[0] - row), atol=1e-7)


@pytest.mark.parametrize("name", YEARS)
def test_a_year_from_prices_in_cents(name):
    case, market = year(name)
    assert (
        gt.score_recovery(
            gt.recover_shadow_prices(case, sample(market.lmp, 1, 2)), market
        ).hours_right
        >= 0.99
    )


@pytest.mark.parametrize("name", YEARS)
def test_exact_prices_give_the_exact_answer(name):
    case, market = year(name)
    assert gt.score_recovery(gt.recover_shadow_prices(case, market.lmp), market).max_error < 1e-6


@pytest.mark.parametrize("name", YEARS)
@pytest.mark.parametrize("seed", range(2))
def test_wrong_reactances(name, seed):
    case, market = year(name)
    x = column(case.branches, "x") * np.random.default_rng(seed).uniform(
        0.95, 1.05, case.branches.num_rows
    )
    found = gt.recover_shadow_prices(
        case.replace(branches=with_column(case.branches, "x", x)), sample(market.lmp, 61, 2)
    )
    assert gt.score_recovery(found, sample(market.shadow_price, 61), threshold=1).f1 >= 0.95


@pytest.mark.parametrize("name", YEARS)
def test_seventy_percent_of_buses(name):
    case, market = year(name)
    scores = []
    for seed in range(6):
        prices = np.round(np.asarray(market.lmp)[::41], 2)
        prices[
            :,
            np.random.default_rng(seed).permutation(prices.shape[1])[: int(0.3 * prices.shape[1])],
        ] = np.nan
        found = gt.recover_shadow_prices(case, gt.Hourly(prices, market.lmp.ids))
        scores.append(gt.score_recovery(found, sample(market.shadow_price, 41), threshold=1).f1)
    assert np.mean(scores) >= 0.8


def test_other_hours_settle_what_a_missing_price_leaves_open():
    """Without B's price, AB and BC look alike, and the ratings favour the wrong one."""
    case = gt.Case(
        {"bus": list("ABC")},
        {
            "branch": ["AB", "BC"],
            "from_bus": list("AB"),
            "to_bus": list("BC"),
            "x": [0.1, 0.1],
            "rating_mw": [50, 90],
        },
    )
    alone = gt.recover_shadow_prices(case, gt.Hourly([[10, np.nan, 25]], "ABC"))
    together = gt.recover_shadow_prices(case, gt.Hourly([[10, 10, 20], [10, np.nan, 25]], "ABC"))
    assert alone.binding["branch"].to_pylist() == ["AB"]
    assert together.binding.select(["branch", "group"]).to_pydict() == {
        "branch": ["BC", "BC"],
        "group": [None, 0],
    }
    assert together.groups["branch"].to_pylist() == ["AB", "BC"]


def test_parallel_branches_are_a_group_and_the_first_to_fill_takes_the_value():
    one = triangle(branches={"x": [0.1, 0.1, 0.2], "rating_mw": [None, None, 60]})
    case = one.replace(
        branches=with_rows(
            one.branches,
            {"branch": "CA", "from_bus": "C", "to_bus": "A", "x": 0.2, "rating_mw": 40},
        )
    )
    found = gt.recover_shadow_prices(case, gt.dispatch(case).lmp)
    assert_allclose(found.shadow_price, [[0, 0, 0, -120]])
    assert found.groups["branch"].to_pylist() == ["AC", "CA"]
    assert found.corridors.select(["corridor", "hours", "rent"]).to_pylist() == [
        {"corridor": "A - C", "hours": 1, "rent": pytest.approx(4800)}
    ]


def test_standard_errors_cover_the_true_errors():
    case, market = year("118_ieee")
    prices = np.asarray(market.lmp)[::20]
    found = gt.recover_shadow_prices(
        case,
        gt.Hourly(prices + np.random.default_rng(0).normal(0, 0.05, prices.shape), market.lmp.ids),
    )
    rows = [
        row
        for row in found.binding.to_pylist()
        if row["shadow_price"] ** 2 > 1 and row["group"] is None
    ]
    scores = np.array(
        [
            (row["shadow_price"] - market.shadow_price[row["branch"]][20 * row["hour"]])
            / row["standard_error"]
            for row in rows
        ]
    )
    assert np.median(column(found.hours, "noise")) == pytest.approx(0.05, rel=0.1)
    assert np.mean(np.abs(scores) < 2) > 0.93
    assert np.median(np.abs(scores)) > 0.05


def test_hours_that_cannot_be_explained_say_so():
    case, market = year("118_ieee")
    prices = np.round(np.asarray(market.lmp)[:40], 2)
    prices[7] = np.random.default_rng(0).normal(30, 5, 118)
    prices[9] = np.nan
    prices[11] = 31.5
    hours = gt.recover_shadow_prices(case, gt.Hourly(prices, market.lmp.ids)).hours.to_pylist()
    assert [(row["hour"], row["status"]) for row in hours if row["status"] != "ok"] == [
        (7, "unexplained"),
        (9, "no_prices"),
    ]
    assert hours[7]["binding"] <= 1
    assert (hours[11]["explained"], hours[11]["binding"]) == (1, 0)


def test_outages_are_honoured():
    case = year("mexico")[0].replace(
        outages={"branch": [14], "start": ["2025-03-01 00:00"], "end": ["2025-04-01 00:00"]},
        rationing={"share": [1], "cost": [900]},
    )
    market = gt.dispatch(case)
    assert not market.flow["14"][59 * 24 : 90 * 24].any()
    assert gt.score_recovery(gt.recover_shadow_prices(case, market.lmp), market).hours_right == 1
    unaware = gt.recover_shadow_prices(
        case.replace(outages=None), market.lmp, contingencies=None, losses=False
    )
    assert gt.score_recovery(unaware, market).hours_right < 0.95


def test_zone_prices_whatever_their_case_and_accents():
    zones = {
        "zone": ["Norte", "Norte", "León", "Sur", "Sur"],
        "bus": ["A", "b", "B", "B", "C"],
        "weight": [3, 1, 1, 1, 1],
    }
    with pytest.warns(gt.GridtollWarning, match="left out.*Marte"):
        found = gt.recover_shadow_prices(
            triangle(), gt.Hourly([15, 30, 40, 7], ["NORTE", "leon", "sur", "Marte"]), zones=zones
        )
    assert_allclose(found.shadow_price, [[0, 0, 60]], atol=1e-9)


def test_zonal_demand_is_spread_over_buses():
    case = triangle(
        zones={"zone": ["N", "N", "S"], "bus": ["A", "C", "C"], "weight": [1, 3, 1]},
        load_mw={"hour": [0], "n": [40], "S": [100]},
    )
    assert dict(zip(case.load_mw.ids, np.asarray(case.load_mw)[0], strict=True)) == {
        "A": 10,
        "C": 130,
    }
    with pytest.raises(gt.InputError, match=r"'Q'.*no zone"):
        case.replace(load_mw={"hour": [0], "N": [40], "Q": [1]})


def test_the_score_counts_by_hour_and_corridor():
    found = gt.recover_shadow_prices(triangle(), gt.Hourly([[10, 30, 50], [10, 30, 50]], "ABC"))
    score = gt.score_recovery(found, {"AC": [60, 0], "AB": [0, 5], "BC": [0, 5]})
    assert (
        score.hours,
        score.hours_right,
        score.precision,
        score.recall,
        score.f1,
        score.max_error,
    ) == pytest.approx((2, 0.5, 0.5, 1 / 3, 0.4, 60))
