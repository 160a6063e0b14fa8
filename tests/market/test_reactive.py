"""Reactive power in an AC dispatch, and hours that Ipopt cannot bound."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, triangle
from matpower_cases import pypower, random_mpc, read_mpc


def with_dispatchable_loads(seed):
    """One that lags and one that leads, at one bus, each worth about the price there."""
    mpc, rng = random_mpc(seed), np.random.default_rng(seed)
    mpc["gen"][:, [3, 4, 9]] = 30, -30, 10
    for least, most in ((-rng.uniform(10, 45), 0), (0, rng.uniform(2, 10))):
        load = [6, -60, least + most, most, least, 1, 100, 1, 0, -60] + [0] * 11
        mpc["gen"] = np.vstack([mpc["gen"], load])
        mpc["gencost"] = np.vstack([mpc["gencost"], [2, 0, 0, 3, 0.2, rng.uniform(35, 50), 0]])
    return mpc


@pytest.mark.parametrize("seed", range(4))
def test_dispatchable_loads_keep_their_power_factor_as_in_runopf(tmp_path, seed):
    mpc = with_dispatchable_loads(seed)
    case, said = read_mpc(tmp_path, mpc)
    market, theirs = gt.dispatch(case, model="ac"), pypower("runopf", mpc)
    assert not said
    assert column(market.hours, "cost") == pytest.approx(theirs["f"], rel=1e-6)
    assert_allclose(market.generation, [theirs["gen"][:, 1]], atol=0.01)
    assert_allclose(np.asarray(market.generation_mvar)[0, 4:], theirs["gen"][4:, 2], atol=0.01)
    assert_allclose(market.lmp, [theirs["bus"][:, 13]], atol=0.01)
    assert_allclose(gt.power_flow(case, market=market).flow, market.flow, atol=1e-4)
    flow = gt.power_flow(case, market=gt.dispatch(case))
    ratio = mpc["gen"][4:, 2] / mpc["gen"][4:, 1]
    mw, mvar = (np.asarray(table)[0, 4:] for table in (flow.generation, flow.generation_mvar))
    assert_allclose(mvar, ratio * mw, atol=1e-6)


def with_reactive_costs(seed):
    mpc = random_mpc(seed)
    reactive = mpc["gencost"].copy()
    reactive[:, 4:6] = np.random.default_rng(seed).uniform([0.02, -1], [0.2, 3], (4, 2))
    return mpc | {"gencost": np.vstack([mpc["gencost"], reactive])}


@pytest.mark.parametrize("seed", range(3))
def test_reactive_costs_count(tmp_path, seed):
    mpc = with_reactive_costs(seed)
    case, said = read_mpc(tmp_path, mpc)
    market = gt.dispatch(case, model="ac")
    power = np.append(market.generation, market.generation_mvar)
    quadratic, linear = mpc["gencost"][:, 4:6].T
    assert not said
    assert column(market.hours, "cost") == pytest.approx(power @ (linear + quadratic * power))
    # Within its limits, a unit's marginal cost of MVAr is their price at its bus.
    marginal = (linear + 2 * quadratic * power)[4:]
    assert_allclose(np.asarray(market.reactive_price)[0, :4], marginal, atol=1e-5)
    plain = pypower("rundcopf", random_mpc(seed))["f"]
    assert column(gt.dispatch(case).hours, "cost") == pytest.approx(plain)


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_the_reactive_terms_are_written_and_read_back(tmp_path, format):
    mpc = with_dispatchable_loads(0)
    mpc["gencost"] = np.vstack([mpc["gencost"], [[2, 0, 0, 3, 0.25, 1.5, 0]] * 6])
    case, path = read_mpc(tmp_path, mpc)[0], tmp_path / ("c.xlsx" if format == "xlsx" else "out")
    gt.write_case(case, path, format=format.replace("xlsx", "csv"))
    for name in ("mvar_per_mw", "reactive_cost", "reactive_quadratic_cost"):
        assert_allclose(column(gt.read_case(path).generators, name), column(case.generators, name))


def test_loads_at_one_price_share_only_if_their_power_factors_agree():
    def served(ratios):
        generators = {
            "generator": ["G", "D1", "D2"],
            "bus": ["A", "C", "C"],
            "p_min_mw": [0, -60, -120],
            "p_max_mw": [900, 0, 0],
            "marginal_cost": [10, 50, 50],
            "mvar_per_mw": [None, *ratios],
        }
        case = triangle(buses={"load_mw": [0] * 3}, generators=generators)
        market = gt.dispatch(case, model="ac")
        mw, mvar = (np.asarray(one)[0, 1:] for one in (market.generation, market.generation_mvar))
        assert_allclose(mvar, mw * ratios, atol=1e-6)
        return -mw

    first, second = served([0.5, 0.5])
    assert second == pytest.approx(2 * first)
    # The rating is in MVA, so the load that needs no MVAr goes first.
    assert served([0, 0.75])[0] == pytest.approx(60, abs=1e-3)


def test_a_concave_reactive_cost_is_refused():
    with pytest.raises(gt.InputError, match=r"reactive_quadratic_cost.*'GB'.*not convex"):
        gt.dispatch(triangle(generators={"reactive_quadratic_cost": [0, -1]}), model="ac")


@pytest.mark.parametrize("model", ["dc", "dc_losses", "ac"])
def test_only_the_hour_of_an_endless_trade_is_unbounded(model):
    case = triangle(
        generators={"bus": ["C", "C"], "p_max_mw": [np.inf, 200], "p_min_mw": [0, -np.inf]},
        marginal_cost={"hour": [0, 1, 2], "GA": [40, 10, 50]},
    )
    market = gt.dispatch(case, model=model)
    status = [word.removeprefix("locally ") for word in market.hours["status"].to_pylist()]
    assert status == ["optimal", "unbounded", "optimal"]
    assert_allclose(column(market.hours, "cost"), [4500, np.nan, 4500], rtol=1e-6)
    assert np.isnan(np.asarray(market.lmp)[1]).all()


def test_endless_trades_in_losses_and_in_mvar_are_unbounded():
    paid = {"p_max_mw": [np.inf] * 2, "p_min_mw": [-np.inf] * 2, "marginal_cost": [-5, -5]}
    radial = {"r": [0.02, 0, 0], "in_service": [True, True, False]}
    case = triangle(generators=paid, branches=radial)
    assert gt.dispatch(case, model="dc_losses").hours["status"].to_pylist() == ["unbounded"]
    case = triangle(generators={"bus": ["C", "C"], "reactive_cost": [1, 2]})
    assert gt.dispatch(case, model="ac").hours["status"].to_pylist() == ["unbounded"]
