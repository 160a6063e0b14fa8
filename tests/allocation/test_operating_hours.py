"""An allocation keeps its market's settings, and says when an id or a failure shapes it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, triangle

SLACK_A = {"type": ["slack", None, None]}


@pytest.fixture
def market():
    """A-C has as much resistance as reactance, so 'series' halves its susceptance."""
    branches = {"r": [0, 0, 0.1], "rating_mw": [200, 200, 65], "cost": [100] * 3}
    return gt.dispatch(triangle(buses=SLACK_A, branches=branches), susceptance="series")


def bills(market, **given):
    return gt.allocate_costs(market.case, "areas_of_influence", market=market, **given)


def test_costs_inherit_the_markets_susceptance(market):
    inherited, stated = bills(market), bills(market, susceptance="series")
    assert inherited.by_agent == stated.by_agent
    assert inherited.settings["susceptance"] == "series"


def test_another_susceptance_is_used_with_a_warning(market):
    with pytest.warns(gt.GridtollWarning, match="dispatched with susceptance='series'"):
        other = bills(market, susceptance="reactance_tap")
    assert other.by_agent != bills(market).by_agent


def test_losses_take_a_market_of_any_susceptance(market):
    assert gt.allocate_losses(market.case, "pro_rata", market=market).warnings == ()


def test_a_second_dispatch_keeps_the_markets_settings():
    case = triangle(buses={"load_mw": [0, 0, 100]}, branches={"rating_mw": [60, 200, 200]})
    market = gt.dispatch(case, contingencies="all")
    deal = {"transaction": ["T"], "source_bus": ["A"], "sink_bus": ["C"], "mw": [10]}
    charges = gt.allocate_costs(case, "incremental", market=market, transactions=deal)
    # With A-C out, A-B is full, so the transaction moves 10 MW from GA at 10 to GB at 30.
    assert column(charges.by_agent, "charge").sum() == pytest.approx(200)


def test_a_power_flow_repeats_a_market_with_its_susceptance_and_shed_load(market):
    short = market.case.replace(
        load_mw={"hour": [0, 1], "C": [150, 500]}, rationing={"share": [1], "cost": [900]}
    )
    market = gt.dispatch(short, susceptance="series")
    assert np.any(market.shed)
    assert_allclose(gt.power_flow(short, model="dc", market=market).flow, market.flow)


def test_a_power_flow_refuses_what_is_not_its_market(market):
    with pytest.raises(gt.InputError, match="either it or them"):
        gt.power_flow(market.case, market=market, generation=market.generation)
    with pytest.raises(gt.InputError, match="result of dispatch"):
        gt.power_flow(market.case, market=market.generation)
    with pytest.raises(gt.InputError, match="dispatch of this case"):
        gt.power_flow(triangle(generators={"generator": ["X", "Y"]}), market=market)


@pytest.mark.parametrize(
    ("allocate", "method", "generators", "effect"),
    [
        (gt.allocate_costs, "areas_of_influence", {}, "these charges move"),
        (gt.allocate_losses, "incremental", {}, "marginal losses are measured"),
        (gt.allocate_costs, "tracing", {"p_mw": [50, 50]}, "its generators are billed"),
        (gt.allocate_losses, "pro_rata", {"p_mw": [100, 50]}, "its generators are billed"),
    ],
)
def test_a_slack_that_an_id_picked_is_named_if_it_moves_the_bills(
    allocate, method, generators, effect
):
    tables = {"branches": {"r": [0.01] * 3, "cost": [1] * 3}, "generators": generators}
    with pytest.warns(gt.GridtollWarning, match=f"bus A .* because of its id, and {effect}"):
        allocate(triangle(**tables), method)
    assert allocate(triangle(buses=SLACK_A, **tables), method).warnings == ()


def test_losses_without_a_power_flow_advise_no_model_that_they_refuse():
    with pytest.raises(gt.InputError, match=r"no convergence.*per unit on 100 MVA") as error:
        gt.allocate_losses(triangle(branches={"x": [5] * 3, "r": [0.1] * 3}), "pro_rata")
    assert "'dc'" not in str(error.value)
