import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridtoll as gt
from grids import CASES, PGLIB, column, expected, pglib, random_grid, triangle, with_column
from oracles import angle_dispatch, at_buses, hour_data, pypower_case, values


@pytest.mark.parametrize("name", ["lmp2", "lmp3", "lmp14"])
def test_published_prices(name):
    market = gt.dispatch(gt.read_case(CASES / name))
    for table, key, result in (
        ("lmp", "bus", market.lmp),
        ("shadow_price", "branch", market.shadow_price),
    ):
        for row in expected(name, table):
            assert result[row[key]][0] == pytest.approx(row["recomputed"], abs=1e-6)


def test_triangle():
    market = gt.dispatch(triangle())
    assert_allclose(market.generation, [[90, 60]])
    assert_allclose(market.lmp, [[10, 30, 50]])
    assert_allclose(market.congestion, [[0, 20, 40]])
    assert_allclose(market.shadow_price, [[0, 0, 60]])
    assert_allclose(
        [column(market.hours, name)[0] for name in ("cost", "congestion_rent")], [2700, 4800]
    )


def test_ids_and_row_order_do_not_matter():
    case = triangle(
        buses={"bus": [42, 700, 3], "load_mw": [150, 0, 0]},
        branches={"from_bus": [700, 3, 700], "to_bus": [3, 42, 42]},
        generators={"bus": [700, 3]},
    )
    market = gt.dispatch(case)
    assert market.lmp.ids == ["42", "700", "3"]
    assert_allclose(market.lmp, [[50, 10, 30]])


def test_periods_of_three_hours():
    time = ["2024-01-01 00:00", "2024-01-01 03:00"]
    market = gt.dispatch(triangle(load_mw={"time": time, "C": [150, 150]}))
    assert_allclose(market.lmp, [[10, 30, 50]] * 2)
    assert_allclose(column(market.hours, "cost"), [8100] * 2)
    assert_allclose(column(market.hours, "congestion_rent"), [14400] * 2)


def test_a_branch_out_of_service_keeps_its_place():
    assert_allclose(gt.dispatch(triangle(branches={"in_service": [1, 1, 0]})).flow, [[150, 150, 0]])


def test_a_shunt_is_load():
    market = gt.dispatch(triangle(buses={"load_mw": [0, 0, 100], "shunt_mw": [0, 0, 50]}))
    assert_allclose(market.generation, [[90, 60]])


def test_blocks_heat_rates_and_minimum_output():
    case = triangle(
        branches={"rating_mw": [None] * 3},
        generators={
            "marginal_cost": [None, None],
            "heat_rate": [None, 10],
            "fuel_price": [None, 3],
            "p_min_mw": [0, 20],
        },
        offers={"generator": ["GA", "GA"], "mw": [100, 100], "price": [40, 5]},
        load_mw={"hour": [0, 1, 2], "C": [50, 150, 350]},
    )
    market = gt.dispatch(case)
    assert_allclose(market.generation, [[30, 20], [100, 50], [150, 200]])
    assert_allclose(market.lmp["C"], [5, 30, 40])


def test_rationing_steps_set_the_price():
    market = gt.dispatch(
        triangle(
            rationing={"share": [0.1, 0.9], "cost": [100, 500]},
            load_mw={"hour": [0, 1], "C": [220, 400]},
        )
    )
    assert_allclose(column(market.hours, "shed_mw"), [0, 180], atol=1e-9)
    assert_allclose(market.lmp["C"], [50, 500])


@pytest.mark.parametrize(
    ("load", "lack", "mw", "detail"),
    [
        (500, "transmission", 280, "at bus C, limited by branch AC"),
        (5, "load", 5, "minimum output has no load"),
    ],
)
def test_an_infeasible_hour_says_what_is_short_and_the_others_are_kept(load, lack, mw, detail):
    market = gt.dispatch(
        triangle(
            generators={"p_min_mw": [10, 0]}, load_mw={"hour": [0, 1, 2], "C": [150, load, 150]}
        )
    )
    failed = market.hours.to_pylist()[1]
    assert failed["status"] == f"infeasible: short of {lack}"
    assert failed["short_mw"] == pytest.approx(mw)
    assert detail in failed["detail"]
    assert failed["cost"] is None
    assert_allclose(market.lmp, [[10, 30, 50], [np.nan] * 3, [10, 30, 50]])


def test_too_little_generation():
    hours = gt.dispatch(
        triangle(branches={"rating_mw": [None] * 3}, buses={"load_mw": [0, 0, 450]})
    ).hours
    assert hours.select(["status", "short_mw"]).to_pylist() == [
        {"status": "infeasible: short of generation", "short_mw": pytest.approx(50)}
    ]


def check_against_highs(case, market):
    """The dispatch is feasible, its prices support it, and no linearised step lowers its cost."""
    quadratic = values(case.generators, "quadratic_cost")
    linear = values(case.generators, "marginal_cost")
    lmp, generation, flow = map(np.asarray, (market.lmp, market.generation, market.flow))
    for hour, row in enumerate(market.hours.to_pylist()):
        output = np.nan_to_num(generation[hour])
        marginal = linear + 2 * quadratic * output
        best = angle_dispatch(case, hour, marginal)
        assert row["status"].startswith("infeasible" if best is None else "optimal")
        if best is None:
            continue
        assert row["cost"] + quadratic @ output**2 == pytest.approx(best, rel=1e-8, abs=1e-5)
        load, least, most = hour_data(case, hour)
        rating = values(case.branches, "rating_mw")
        shadow_price = np.asarray(market.shadow_price)[hour]
        margin = at_buses(case, case.generators["bus"]) @ lmp[hour] - marginal
        assert (np.abs(flow[hour]) <= rating + 1e-6).all()
        assert_allclose(
            output,
            np.where(
                margin > 1e-5, most, np.where(margin < -1e-5, least, np.clip(output, least, most))
            ),
            atol=1e-6,
        )
        assert_allclose(shadow_price * flow[hour], np.abs(shadow_price) * rating, atol=1e-4)
        assert_allclose(
            np.asarray(market.congestion)[hour], -gt.ptdf(case).T @ shadow_price, atol=1e-7
        )
        assert output.sum() + row["shed_mw"] == pytest.approx(load.sum())


@pytest.mark.parametrize(
    "kind", [{}, {"tied": True}, {"quadratic": True}, {"tied": True, "quadratic": True}], ids=str
)
@pytest.mark.parametrize("seed", range(25))
def test_random_grids_against_highs(seed, kind):
    case = random_grid(seed, **kind)
    check_against_highs(case, gt.dispatch(case))


@pytest.mark.parametrize("first_cost", [30, 300], ids=["among the offers", "above them"])
@pytest.mark.parametrize("seed", range(3))
def test_rationing_at_many_buses_needs_no_help_from_highs(seed, first_cost):
    case = random_grid(seed, size=150, quadratic=seed == 2)
    case = case.replace(
        generators=case.generators.slice(0, 12).drop_columns(["p_min_mw"]),
        rationing={"share": [0.1, 0.9], "cost": [first_cost, 1000]},
    )
    market = gt.dispatch(case)
    assert market.highs_hours == 0
    assert column(market.hours, "shed_mw").min() > 1000
    check_against_highs(case, market)


def test_negative_load_behind_a_full_line_is_what_has_to_give():
    case = gt.Case(
        {"bus": ["city", "solar"], "load_mw": [100, -80]},
        {
            "branch": ["tie"],
            "from_bus": ["city"],
            "to_bus": ["solar"],
            "x": [0.1],
            "rating_mw": [50],
        },
        {"generator": ["gas"], "bus": ["city"], "p_max_mw": [200], "marginal_cost": [10]},
    )
    hour = gt.dispatch(case).hours.to_pylist()[0]
    assert hour["status"] == "infeasible: short of transmission"
    assert hour["short_mw"] == pytest.approx(30)
    assert "at bus solar" in hour["detail"]


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("seed", [1, 2, 4])
def test_highs_takes_the_hours_that_the_core_gives_up(monkeypatch, seed, quadratic):
    monkeypatch.setattr("gridtoll.market.solve.STEPS_PER_LIMIT", 0)
    case = random_grid(seed, quadratic=quadratic)
    market = gt.dispatch(case)
    assert market.highs_hours == 6
    assert set(market.hours["solver"].to_pylist()) == {"highs"}
    check_against_highs(case, market)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "3_lmbd",
        "5_pjm",
        "14_ieee",
        "24_ieee_rts",
        "30_as",
        "30_ieee",
        "39_epri",
        "57_ieee",
        "73_ieee_rts",
        "89_pegase",
        "118_ieee",
        "162_ieee_dtc",
        "200_activ",
        "300_ieee",
        "500_goc",
        "793_goc",
        "1354_pegase",
    ],
)
def test_objective_equals_pypower(name):
    from pypower.api import ppoption, rundcopf

    peer = rundcopf(pypower_case(PGLIB / f"pglib_opf_case{name}.m"), ppoption(VERBOSE=0, OUT_ALL=0))
    assert peer["success"]
    assert column(gt.dispatch(pglib(name)).hours, "cost")[0] == pytest.approx(peer["f"], rel=1e-6)


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_outages_equal_the_cases_without_those_branches(seed):
    case = random_grid(seed, size=8)
    market = gt.dispatch(
        case.replace(outages={"branch": ["L7", "L2"], "start": [1, 2], "end": [4, None]})
    )
    for hour, out in enumerate([[], [7], [2, 7], [2, 7], [2], [2]]):
        alone = gt.dispatch(
            case.replace(
                branches=with_column(
                    case.branches, "in_service", ~np.isin(range(case.branches.num_rows), out)
                )
            )
        )
        for name in ("lmp", "congestion", "flow", "shadow_price"):
            assert_allclose(
                np.asarray(getattr(market, name))[hour],
                np.asarray(getattr(alone, name))[hour],
                atol=1e-6,
            )


def test_results_pickle(mexico):
    market = gt.dispatch(mexico)
    assert_array_equal(pickle.loads(pickle.dumps(market)).flow, market.flow)
    found = gt.recover_shadow_prices(pickle.loads(pickle.dumps(mexico)), market.lmp)
    assert pickle.loads(pickle.dumps(found)).binding.equals(found.binding)


def test_the_synthetic_year_is_seeded_and_follows_the_sun(mexico):
    again, other = gt.synthetic_year(mexico, 0), gt.synthetic_year(mexico, 1)
    assert_array_equal(again.load_profile, mexico.load_profile)
    assert not np.array_equal(other.load_profile, mexico.load_profile)
    sun = mexico.available_mw["1_solar"].reshape(365, 24)
    assert sun[:, 0].max() == 0 < sun[:, 12].min()
