"""Interfaces as candidates in recovery, and the price differences across links."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, pglib, triangle
from linked_grids import linked_grid, two_islands

METHODS = ("sparse", "least_squares", "screened")
OUT_OF_A = {"interface": ["I", "I"], "branch": ["AB", "AC"], "max_mw": [70, 70]}
pytestmark = pytest.mark.filterwarnings("ignore:.*both ways at once")


def of_kind(binding, kind):
    return {
        (row[binding.column_names[0]], row["limit"], row["shadow_price"] > 0): row["shadow_price"]
        for row in binding.to_pylist()
        if row["kind"] == kind
    }


def test_an_interface_is_found_by_name():
    case = triangle(interfaces=OUT_OF_A)
    found = gt.recover_shadow_prices(case, gt.dispatch(case).lmp)
    (row,) = found.binding.to_pylist()
    assert (row["limit"], row["kind"], row["branch"]) == ("I", "interface", None)
    assert by_key(found.corridors, "corridor", "rent") == {"I": pytest.approx(1400)}
    assert_allclose(found.shadow_price, [[20, 0, 20]])
    without = gt.recover_shadow_prices(case, gt.dispatch(case).lmp, exclude=["I"])
    assert set(without.binding["kind"].to_pylist()) == {"branch"}


@pytest.mark.parametrize(("mw", "limit"), [(70, "I"), (90, "AC")])
def test_of_a_branch_and_its_own_interface_the_tighter_is_named(mw, limit):
    case = triangle(interfaces={"interface": ["I"], "branch": ["AC"], "max_mw": [mw]})
    found = gt.recover_shadow_prices(case, gt.dispatch(case).lmp)
    assert found.binding["limit"].to_pylist() == [limit]
    assert by_key(found.groups, "limit", "kind") == {"AC": "branch", "I": "interface"}


def with_interfaces(name, seed=0):
    """Two days in which some sums of three branches are held to nine tenths of their peak."""
    year = gt.synthetic_year(pglib(name))
    profile = year.load_profile
    case = year.replace(
        load_profile=gt.Hourly(np.asarray(profile)[:48], profile.ids),
        rationing={"share": [1], "cost": [900]},
    )
    flow, rng, rows = gt.dispatch(case).flow, np.random.default_rng(seed), []
    for number in range(5):
        members = rng.choice(flow.ids, 3, replace=False).tolist()
        signs = [np.sign(flow[key].mean()) for key in members]
        peak = sum(sign * flow[key] for key, sign in zip(members, signs, strict=True)).max()
        rows += [
            {"interface": f"I{number}", "branch": key, "factor": sign, "max_mw": 0.9 * peak}
            for key, sign in zip(members, signs, strict=True)
        ]
    return case.replace(interfaces=rows)


@pytest.mark.parametrize("name", ["118_ieee", "300_ieee"])
@pytest.mark.parametrize("decimals", [12, 2])
def test_interfaces_among_the_branches_of_a_large_grid(name, decimals):
    market = gt.dispatch(case := with_interfaces(name))
    found = gt.recover_shadow_prices(
        case, gt.Hourly(np.round(market.lmp, decimals), market.lmp.ids)
    )
    assert len(of_kind(market.binding, "interface")) > 20
    assert gt.score_recovery(found, market).f1 > (0.999 if decimals > 2 else 0.97)


@pytest.mark.parametrize("method", METHODS)
def test_a_link_alone(method):
    case = two_islands({"efficiency": 0.9, "marginal_cost": 2})
    prices = gt.Hourly([[10, 50], [10, 13.33], [50, 10], [np.nan, 9]], ["N", "S"])
    found = gt.recover_shadow_prices(case, prices, method=method)
    assert of_kind(found.binding, "link") == {(0, "NS", True): 33, (2, "NS", False): -33}
    assert_allclose(column(found.binding, "rent"), [1980, 1980])
    assert found.hours["status"].to_pylist() == ["ok", "ok", "ok", "no_prices"]


@pytest.mark.parametrize("seed", range(1, 13))
@pytest.mark.parametrize("method", METHODS)
def test_links_have_the_shadow_prices_of_the_dispatch(seed, method):
    market = gt.dispatch(case := linked_grid(seed))
    found = gt.recover_shadow_prices(case, market.lmp, method=method)
    assert of_kind(found.binding, "link") == pytest.approx(of_kind(market.binding, "link"))


@pytest.mark.parametrize("seed", range(1, 13))
def test_the_rent_is_that_of_the_dispatch(seed):
    market = gt.dispatch(case := linked_grid(seed, hours=12, quadratic=True))
    found = gt.recover_shadow_prices(case, market.lmp)
    hours = [table["hour"].to_numpy() for table in (found.binding, market.binding)]
    ours = np.bincount(hours[0], column(found.binding, "rent"), 12)
    named = [
        {(row["limit"], row["kind"]) for row in table.to_pylist() if row["hour"] == hour}
        for hour in range(12)
        for table in (found.binding, market.binding)
    ]
    same = [hour for hour in range(12) if named[2 * hour] == named[2 * hour + 1] != set()]
    assert same
    assert_allclose(
        ours[same],
        column(
            market.hours,
            "congestion_rent",
        )[same],
        atol=1e-3,
    )


@pytest.mark.parametrize("seed", [2, 3, 21, 25, 26])
def test_hours_without_prices_leave_the_others_as_they_are(seed):
    lmp = gt.dispatch(case := linked_grid(seed, hours=200)).lmp
    solved = np.flatnonzero(np.isfinite(lmp).all(axis=1))
    assert len(solved) < 200
    every, priced = (
        gt.recover_shadow_prices(case, prices).binding
        for prices in (lmp, gt.Hourly(np.asarray(lmp)[solved], lmp.ids, solved))
    )
    assert every["rent"].null_count == 0
    assert_allclose(column(every, "rent").sum(), column(priced, "rent").sum(), rtol=1e-6)


def test_a_converter_without_a_price_takes_that_of_the_fit():
    plain = pglib("118_ieee")
    case = plain.replace(links=[{"link": "D", "from_bus": "69", "to_bus": "103", "max_mw": 5}])
    market = gt.dispatch(case)
    prices = market.lmp.to_arrow().drop_columns(["69"])
    found = gt.recover_shadow_prices(case, prices)
    assert of_kind(market.binding, "link")
    assert of_kind(found.binding, "link") == pytest.approx(of_kind(market.binding, "link"))


def test_rent_follows_the_hourly_rating_by_time():
    time = np.datetime64("2025-01-01T00", "s") + np.arange(4) * np.timedelta64(1, "h")
    case = triangle(rating_mw=gt.Hourly([[80], [70], [60]], ["AC"], time[:3]))
    with pytest.warns(gt.GridtollWarning, match="rating_mw has no row for 1 of these hours"):
        found = gt.recover_shadow_prices(case, gt.Hourly([[10, 30, 50]] * 3, "ABC", time[1:]))
    assert_allclose(column(found.binding, "rent"), [4200, 3600, np.nan])


def test_an_interface_after_an_outage():
    case = pglib("118_ieee")
    case = case.replace(
        branches=case.branches.drop_columns(["rating_mw", "angle_min_deg", "angle_max_deg"])
    )
    flow = gt.dispatch(case).flow
    # The interface has room until the outage.
    mw = abs(flow["96"][0] + flow["31"][0]) + 1
    members = [
        {"interface": "I", "branch": key, "min_mw": -mw, "max_mw": mw} for key in ("96", "31")
    ]
    case = case.replace(interfaces=members)
    market = gt.dispatch(case, contingencies=["108"])
    found = gt.recover_shadow_prices(case, market.lmp, contingencies=["108"])
    names = ["limit", "kind", "outage"]
    assert market.binding.select(names).to_pylist() == [
        {"limit": "I", "kind": "interface", "outage": "108"}
    ]
    assert found.binding.select(names) == market.binding.select(names)
    assert_allclose(column(found.binding, "rent"), column(market.binding, "rent"), rtol=1e-6)
