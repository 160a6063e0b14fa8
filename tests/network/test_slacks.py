"""Who balances a schedule in the DC model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import triangle
from matpower_cases import pypower, random_mpc, read_mpc

TWO_SLACKS = {"type": ["slack", "slack", "pq"]}


@pytest.mark.parametrize("seed", range(12))
def test_flows_are_those_of_rundcpf(tmp_path, seed):
    mpc, rng = random_mpc(seed), np.random.default_rng(seed)
    mpc["bus"][1 : 1 + seed % 3, 1] = 3
    mpc["bus"][:, 8] = rng.uniform(-4, 4, 8)
    mpc["gen"][0, 7] = seed % 2
    flow = gt.power_flow(read_mpc(tmp_path, mpc)[0], model="dc").flow
    assert_allclose(flow, [pypower("rundcpf", mpc)["branch"][:, 13]], atol=1e-8)


def test_an_outage_changes_what_each_slack_takes_up():
    case = triangle(
        buses=TWO_SLACKS,
        load_mw={"hour": [0, 1], "C": [150, 150]},
        outages={"branch": ["AC"], "start": [1]},
    )
    assert_allclose(gt.power_flow(case, model="dc").flow, [[0, 75, 75], [0, 150, 0]], atol=1e-9)


def test_a_market_and_the_shift_factors_have_one_reference():
    case = triangle(buses=TWO_SLACKS)
    market = gt.dispatch(case)
    assert_allclose(market.flow, gt.dispatch(triangle()).flow)
    assert_allclose(gt.power_flow(case, model="dc", market=market).flow, market.flow)
    assert_allclose(gt.ptdf(case), gt.ptdf(triangle()))


def test_bills_follow_what_each_slack_takes_up():
    def bills(types, output):
        case = triangle(
            buses={"type": types}, generators={"p_mw": output}, branches={"cost": [0, 10, 30]}
        )
        return gt.allocate_costs(case, method="tracing", model="dc").by_agent["charge"].to_numpy()

    one = ["slack", "pv", "pq"]
    assert_allclose(bills(TWO_SLACKS["type"], [100, 0]), bills(one, [75, 75]))
    assert_allclose(bills(["pv", "pq", "slack"], [75, 75]), bills(one, [75, 75]))


def test_slacks_with_no_reactance_between_them_need_one_angle():
    tied = {"x": [0, 0.1, 0.1]}
    flow = gt.power_flow(triangle(buses=TWO_SLACKS, branches=tied), model="dc").flow
    assert_allclose(flow, [[75, 75, 75]])
    case = triangle(buses=TWO_SLACKS | {"angle_deg": [0, 5, 0]}, branches=tied)
    with pytest.raises(gt.InputError, match=r"angle_deg.*'B'.*no reactance between"):
        gt.power_flow(case, model="dc")
