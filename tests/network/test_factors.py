import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import pglib, random_grid, triangle, with_column, with_rows
from oracles import dense_ptdf, incidence


def line(name, start, end, x):
    return {"branch": name, "from_bus": start, "to_bus": end, "x": x}


@pytest.mark.parametrize("seed", range(20))
def test_ptdf_equals_the_dense_formula(seed):
    case = random_grid(seed)
    assert_allclose(gt.ptdf(case), dense_ptdf(case), atol=1e-10)


def test_ptdf_with_taps_and_a_negative_reactance():
    case = pglib("300_ieee")
    slack = case.buses["type"].to_pylist().index("slack")
    assert_allclose(gt.ptdf(case), dense_ptdf(case, slack), atol=1e-8)


def test_ptdf_converts_between_slacks():
    case = random_grid(1, size=12)
    factors, weights = gt.ptdf(case), np.arange(12.0)
    assert_allclose(gt.ptdf(case, slack=5), factors - factors[:, [4]], atol=1e-12)
    assert_allclose(
        gt.ptdf(case, slack=weights),
        factors - (factors @ weights / weights.sum())[:, None],
        atol=1e-12,
    )
    assert_allclose(
        gt.ptdf(case, ["L3", "L1"], {"2": 1, "3": 1}),
        (factors - factors[:, 1:3].mean(axis=1, keepdims=True))[[3, 1]],
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("model", "b"), [("reactance_tap", 1 / 0.2), ("reactance", 1 / 0.1), ("series", 0.1 / 0.05)]
)
def test_susceptance_models(model, b):
    case = triangle(branches={"tap": [1, 1, 2], "r": [0, 0, 0.2]})
    assert gt.ptdf(case, ["AC"], susceptance=model)[0, 2] == pytest.approx(-b / (b + 5))


@pytest.mark.parametrize("seed", range(10))
def test_lodf_equals_the_network_solved_again(seed):
    case = random_grid(seed)
    factors, before = gt.lodf(case), gt.ptdf(case)
    for tripped in range(case.branches.num_rows):
        live = np.arange(case.branches.num_rows) != tripped
        if np.linalg.matrix_rank(incidence(case)[live]) < case.buses.num_rows - 1:
            assert np.isnan(factors[:, tripped]).all()
            continue
        after = dense_ptdf(case.replace(branches=with_column(case.branches, "in_service", live)))
        assert_allclose(before + np.outer(factors[:, tripped], before[tripped]), after, atol=1e-9)


def test_two_islands_are_independent():
    one = triangle()
    tables = {
        name: with_rows(
            table,
            *(
                {
                    key: value + "2" if isinstance(value, str) else value
                    for key, value in row.items()
                }
                for row in table.to_pylist()
            ),
        )
        for name, table in (
            ("buses", one.buses),
            ("branches", one.branches),
            ("generators", one.generators),
        )
    }
    tables["generators"][2]["marginal_cost"] = 20
    case = gt.Case(**tables)
    assert_allclose(gt.ptdf(case), np.kron(np.eye(2), gt.ptdf(one)), atol=1e-12)
    market = gt.dispatch(case)
    assert_allclose(market.lmp, [[10, 30, 50, 20, 30, 40]])
    assert_allclose(market.energy, [[10, 10, 10, 20, 20, 20]])
    assert_allclose(
        gt.recover_shadow_prices(case, market.lmp).shadow_price, [[0, 0, 60, 0, 0, 30]], atol=1e-9
    )


def test_a_spur_islands_and_a_loop_does_not():
    one = triangle()
    factors = gt.lodf(
        one.replace(
            buses=with_rows(one.buses, {"bus": "D"}),
            branches=with_rows(one.branches, line("CD", "C", "D", 0.1)),
        )
    )
    assert np.isnan(factors[:, 3]).all()
    assert_allclose(factors[:, 2], [1, 1, -1, 0], atol=1e-12)


def test_parallel_branches_of_opposite_sign():
    case = gt.Case({"bus": [1, 2]}, [line("a", 2, 1, 0.1), line("b", 2, 1, -0.2)])
    assert_allclose(gt.ptdf(case)[:, 1], [2, -1])


def test_reactances_that_cancel_are_refused():
    with pytest.raises(gt.InputError, match=r"id '2'.*cancel"):
        gt.ptdf(gt.Case({"bus": [1, 2]}, [line("a", 2, 1, 0.1), line("b", 2, 1, -0.1)]))


@pytest.mark.parametrize("seed", range(12))
def test_zero_reactance_is_the_limit_of_a_small_one(seed):
    case = random_grid(seed)
    case = case.replace(branches=case.branches.drop_columns("shift_deg"))
    x = case.branches["x"].to_numpy()
    is_tie = np.random.default_rng(seed).random(len(x)) < 0.3
    exact, near = (
        case.replace(branches=with_column(case.branches, "x", np.where(is_tie, small, x)))
        for small in (0, 1e-8)
    )
    assert_allclose(gt.ptdf(exact), gt.ptdf(near), atol=1e-5)
    assert_allclose(gt.dispatch(exact).hours["cost"], gt.dispatch(near).hours["cost"], rtol=1e-4)


def test_a_branch_without_reactance_reports_its_flow():
    market = gt.dispatch(triangle(branches={"x": [0, 0.1, 0.1]}))
    assert_allclose(market.flow, [[75, 75, 75]])
    assert_allclose(market.lmp, [[10, 10, 10]])


def test_dispatch_and_power_flow_agree_with_a_phase_shifter():
    case = triangle(branches={"shift_deg": [0, 0, 1.0]})
    market = gt.dispatch(case)
    flow = np.asarray(gt.power_flow(case, model="dc", generation=market.generation).flow)
    assert_allclose(flow, market.flow)
    assert (flow[0, 0] + flow[0, 1] - flow[0, 2]) * 0.1 / 100 == pytest.approx(np.radians(1))
    assert flow[0, 2] == pytest.approx(80)


def test_ten_rows_do_not_allocate_the_matrix():
    buses = 30_000
    case = gt.Case(
        {"bus": range(buses)},
        {
            "branch": range(buses),
            "from_bus": range(buses),
            "to_bus": np.roll(range(buses), 1),
            "x": np.ones(buses),
        },
    )
    tracemalloc.start()
    rows = gt.ptdf(case, range(10))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert rows[1, 1] == pytest.approx(1 - 1 / buses)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"branches": ["XY"]}, "no branch 'XY'"),
        ({"slack": "Z"}, "no bus 'Z'"),
        ({"slack": [1, 2]}, "3 weights"),
        ({"slack": [0, 0, 0]}, "not all zero"),
        ({"susceptance": "dc"}, "must be one of"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(gt.InputError, match=message):
        gt.ptdf(triangle(), **arguments)
