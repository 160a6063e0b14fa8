"""Prices of markets whose limits hold after an outage (N-1), and of those whose limits do not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, pglib, with_column
from markets import cents, is_right, rent_ratio, simulated, some_buses, wrong_reactances

NAMES = ("mexico", "118_ieee", "162_ieee_dtc", "300_ieee")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", ["plain", "N-1"])
@pytest.mark.parametrize("published", [cents, lambda market: market.lmp], ids=["cents", "exact"])
def test_the_prices_decide(name, kind, published):
    case, market = simulated(name, kind, 60)
    found = gt.recover_shadow_prices(case, published(market))
    assert found.with_contingencies == (kind == "N-1") == ("outage" in found.binding.column_names)
    assert gt.score_recovery(found, market, threshold=1).f1 >= 0.95
    assert rent_ratio(found, market) == pytest.approx(1, abs=0.005)


def test_the_outage_is_named_and_is_not_congested():
    case, market = simulated("118_ieee", "N-1", 60)
    found = gt.recover_shadow_prices(case, market.lmp)

    def named(binding):
        # Which of two circuits alike is monitored is the solver's choice.
        rows = (
            row for row in binding.to_pylist() if row["branch"] not in ("66", "67", "123", "124")
        )
        return {(row["hour"], row["branch"], row["outage"]) for row in rows}

    assert named(found.binding) == named(market.binding)
    assert (0, "21", "8") in named(found.binding)
    assert not found.shadow_price["8"].any()


def test_restating_keeps_the_prices_of_every_hour():
    """In a few hours of this year, a branch nearly stands in for a shadow price of a few cents."""
    year = gt.synthetic_year(pglib("1354_pegase"), 1)
    profile = np.asarray(year.load_profile)[[3215, 3991, 6129, 6223, 6638]]
    case = year.replace(
        load_profile=gt.Hourly(profile, year.load_profile.ids),
        rationing={"share": [1], "cost": [1000]},
    )
    market = gt.dispatch(case, contingencies="all")
    found = gt.recover_shadow_prices(case, cents(market))
    assert_allclose(found.congestion, market.congestion, atol=0.1)


def test_without_contingencies_the_outaged_circuit_is_named_too():
    case, market = simulated("118_ieee", "N-1", 60)
    assert gt.recover_shadow_prices(case, market.lmp, contingencies=None).shadow_price["8"].all()


def test_one_verdict_holds_for_every_topology():
    case, _ = simulated("118_ieee", "N-1", 60)
    case = case.replace(outages={"branch": ["3"], "start": [10], "end": [12]})
    market = gt.dispatch(case, contingencies="all")
    found = gt.recover_shadow_prices(case, cents(market))
    assert gt.score_recovery(found, market, threshold=1).f1 >= 0.99
    assert rent_ratio(found, market) == pytest.approx(1, abs=0.005)


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", ["plain", "N-1"])
@pytest.mark.parametrize("fault", ["reactances", "buses"])
def test_confident_rows_and_ok_hours_are_mostly_right(name, kind, fault):
    case, market = simulated(name, kind, 60)
    confident, in_ok_hours = [], []
    for seed in range(2):
        grid = wrong_reactances(case, seed) if fault == "reactances" else case
        prices = some_buses(cents(market), seed) if fault == "buses" else cents(market)
        found = gt.recover_shadow_prices(grid, prices)
        right, status = is_right(found, market), np.array(found.hours["status"])
        confident += right[column(found.binding, "confidence") >= 0.9].tolist()
        is_large = np.abs(column(found.binding, "shadow_price")) > 1
        in_ok_hours += right[is_large & (status[found.binding["hour"]] == "ok")].tolist()
    # The 45 regions have too few prices for so many limits.
    assert confident or (name, kind) == ("mexico", "N-1")
    assert sum(confident) >= 0.9 * len(confident)
    assert sum(in_ok_hours) >= 0.9 * len(in_ok_hours)


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
def test_outages_are_named_in_spite_of_wrong_reactances():
    case, market = simulated("118_ieee", "N-1", 60)
    found = gt.recover_shadow_prices(wrong_reactances(case), cents(market))
    assert found.with_contingencies
    assert gt.score_recovery(found, market, threshold=1).f1 >= 0.95
    assert rent_ratio(found, market) == pytest.approx(1, abs=0.1)


def _operators_limit(monitored, tripped, share):
    """A lossy market with one limit: `monitored` after the outage of all of `tripped`, whose
    factors the operator takes at a `share` of the network's."""
    case, _ = simulated("118_ieee", "plain", 60)
    ratings = np.full(case.branches.num_rows, np.inf)
    free = case.replace(branches=with_column(case.branches, "rating_mw", ratings))
    lodf, out = gt.lodf(case), [int(key) - 1 for key in tripped]
    factors = share * lodf[int(monitored) - 1, out] @ np.linalg.inv(-lodf[np.ix_(out, out)])
    weights = {monitored: 1.0, **dict(zip(tripped, factors, strict=True))}
    flows = gt.dispatch(free).flow
    usual = np.mean(sum(weight * flows[key] for key, weight in weights.items()))
    members = [
        {"interface": "N-1", "branch": key, "factor": np.sign(usual) * weight}
        | {"max_mw": 0.7 * abs(usual)}
        for key, weight in weights.items()
    ]
    real = free.replace(interfaces=members, rationing={"share": [1], "cost": [200]})
    return case, gt.dispatch(real, model="dc_losses")


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
@pytest.mark.parametrize(
    ("monitored", "tripped", "share"),
    [("31", ["38"], 0.75), ("23", ["21"], 0.3), ("10", ["4"], 0.5), ("51", ["66", "67"], 0.85)],
)
def test_an_outage_with_the_operators_own_factor(monitored, tripped, share):
    case, market = _operators_limit(monitored, tripped, share)
    found = gt.recover_shadow_prices(case, cents(market))
    large = found.binding.to_pandas().query("abs(shadow_price) > 5")
    assert set(large["branch"]) == {monitored}
    assert large["outage"].isin(tripped).mean() > 0.9
    # The branch is not at its rating, so its own marginal loss there is the doubt.
    branch = case.branches.to_pylist()[int(monitored) - 1]
    price = np.maximum(*(np.abs(market.lmp[branch[end]]) for end in ("from_bus", "to_bus")))
    error = np.abs(found.shadow_price[monitored]) - column(market.binding, "shadow_price")
    loss = 2 * branch["r"] * branch["rating_mw"] / 100 * price
    assert (np.abs(error) < loss + 4 * large["standard_error"].max()).all()


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
@pytest.mark.parametrize(
    ("monitored", "tripped"), [("92", ["90"]), ("102", ["100"]), ("96", ["66", "67"])]
)
def test_an_outaged_circuit_is_not_confident_where_prices_hardly_vary(monitored, tripped):
    case, market = _operators_limit(monitored, tripped, 0.8)
    rows = gt.recover_shadow_prices(case, cents(market)).binding.to_pandas()
    assert set(rows.query("confidence >= 0.9")["branch"]) == {monitored}
