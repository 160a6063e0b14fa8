"""Prices that include marginal losses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, random_grid, triangle, with_column
from markets import cents, grid_alone, is_right, simulated

HOURS = {"118_ieee": 30, "162_ieee_dtc": 30, "300_ieee": 30, "1354_pegase": 6}


def lossy(name):
    return simulated(name, "losses", HOURS[name])


@pytest.mark.parametrize("name", HOURS)
@pytest.mark.parametrize("known", [lambda case: case, grid_alone], ids=["loads", "grid alone"])
def test_congestion_is_told_from_losses(name, known):
    case, market = lossy(name)
    found = gt.recover_shadow_prices(known(case), cents(market))
    assert (found.with_losses, found.with_contingencies) == (True, False)
    assert gt.score_recovery(found, market, threshold=1).f1 >= 0.9
    assert is_right(found, market)[column(found.binding, "confidence") >= 0.9].mean() >= 0.9


def test_loads_tell_heavy_losses_from_congestion():
    case, market = lossy("162_ieee_dtc")
    found = [gt.recover_shadow_prices(own, cents(market)) for own in (case, grid_alone(case))]
    assert is_right(found[0], market).all()
    assert not is_right(found[1], market).all()


def test_the_loads_of_other_hours_do_no_harm():
    case, market = lossy("300_ieee")
    backwards = gt.Hourly(np.asarray(case.load_profile)[::-1], case.load_profile.ids)
    found = gt.recover_shadow_prices(case.replace(load_profile=backwards), cents(market))
    assert gt.score_recovery(found, market, threshold=1).f1 >= 0.9


def test_the_parts_of_each_price_are_near_those_of_the_dispatch():
    case, market = lossy("118_ieee")
    found = gt.recover_shadow_prices(case, cents(market))
    energy = np.round(market.lmp, 2) - np.asarray(found.loss) - np.asarray(found.congestion)
    assert_allclose(energy, np.asarray(market.energy), atol=0.006)
    # The dispatch counts as congestion the marginal losses on it, which are up to a fifth of it.
    error = np.asarray(found.congestion) - np.asarray(market.congestion)
    assert np.std(error) < 0.2 * np.std(np.asarray(market.congestion))


def test_lossless_prices_are_all_congestion():
    case, market = simulated("118_ieee", "plain", 30)
    found = gt.recover_shadow_prices(case, market.lmp)
    assert not found.with_losses
    assert not np.asarray(found.loss).any()
    assert_allclose(found.congestion, market.congestion, atol=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_exact_prices_show_no_losses_contingencies_or_outages(seed):
    """Equal offers and shed load leave many branches without stress, as outages do."""
    case = random_grid(seed, hours=40, tied=seed % 2 == 0, size=[None, 20, 40][seed % 3])
    case = case.replace(rationing={"share": [1], "cost": [500]})
    prices = gt.dispatch(case).lmp
    resistive = case.replace(
        branches=with_column(case.branches, "r", column(case.branches, "x") / 5)
    )
    plain = gt.recover_shadow_prices(case, prices, contingencies=None, losses=False)
    assert_allclose(
        gt.recover_shadow_prices(resistive, prices).shadow_price, plain.shadow_price, atol=1e-6
    )


def test_losses_alone_are_no_congestion():
    case, _ = lossy("118_ieee")
    wide = case.replace(
        branches=with_column(case.branches, "rating_mw", 3 * column(case.branches, "rating_mw"))
    )
    market = gt.dispatch(wide, model="dc_losses")
    assert np.abs(market.shadow_price).max() < 1e-4
    found = gt.recover_shadow_prices(wide, cents(market))
    assert found.binding.num_rows == 0
    assert set(found.hours["status"].to_pylist()) == {"ok"}
    assert_allclose(found.loss, market.loss, atol=0.011)


def test_a_triangle_with_losses():
    load = {"hour": range(6), "C": [60, 80, 100, 130, 150, 170]}
    case = triangle(branches={"r": [0.02] * 3, "rating_mw": [100, 100, 80]}, load_mw=load)
    market = gt.dispatch(case, model="dc_losses")
    found = gt.recover_shadow_prices(case, cents(market))
    assert found.with_losses
    assert gt.score_recovery(found, market).f1 == 1


def test_without_resistances_it_says_what_it_needs_and_is_sure_of_nothing():
    case, market = lossy("118_ieee")
    with pytest.warns(
        gt.GridtollWarning, match="include losses.*no resistances.*give the branches' r"
    ):
        found = gt.recover_shadow_prices(
            case.replace(branches=case.branches.drop_columns(["r"])), cents(market)
        )
    assert found.binding.num_rows
    assert column(found.binding, "confidence").max() < 0.9
    assert column(found.months, "confident_rent").sum() == 0


def test_the_user_may_decide():
    case, market = simulated("118_ieee", "plain", 30)
    assert gt.recover_shadow_prices(case, market.lmp, losses=True).with_losses
    case, market = lossy("118_ieee")
    found = gt.recover_shadow_prices(case, cents(market), losses=False, contingencies=None)
    assert not found.with_losses
    with pytest.raises(gt.InputError, match="losses must be True, False or 'auto'"):
        gt.recover_shadow_prices(case, market.lmp, losses="yes")
    with pytest.raises(gt.InputError, match="losses belong to the method 'sparse'"):
        gt.recover_shadow_prices(case, market.lmp, method="screened", losses=True)


def test_threads_do_not_change_the_answer():
    case, market = lossy("300_ieee")
    tables = []
    for count in (1, 3, None):
        gt.set_threads(count)
        tables.append(gt.recover_shadow_prices(case, cents(market)).binding)
    assert tables[0] == tables[1] == tables[2]
