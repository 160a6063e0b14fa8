"""Dispatch with links, interfaces, and hourly costs, minimum outputs and ratings."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridtoll as gt
from grids import by_key, column, random_grid, rationed_grid, triangle, with_column
from linked_grids import flow_limits, least_cost, link_columns, linked_grid, surplus, two_islands
from oracles import dense_ptdf

NETWORK_MODELS = ("dc", "dc_losses", "ac")
may_send_both_ways = pytest.mark.filterwarnings("ignore:.*both ways at once")


def named(binding):
    return [
        (row["kind"], row["limit"], pytest.approx(row["shadow_price"], abs=1e-4))
        for row in binding.to_pylist()
    ]


def test_a_lossy_link_between_islands():
    market = gt.dispatch(two_islands({"efficiency": 0.9, "marginal_cost": 2}))
    assert_allclose(market.generation, [[60, 46]])
    assert_allclose([market.link_flow, market.link_loss_mw], [[[60]], [[6]]])
    assert_allclose([market.lmp, market.energy], [[[10, 50]], [[10, 10]]])
    assert market.binding.to_pylist() == [
        {"hour": 0, "branch": None, "shadow_price": 33, "rent": 1980, "limit": "NS", "kind": "link"}
    ]
    row = market.hours.to_pylist()[0]
    assert (row["cost"], row["congestion_rent"], row["solver"]) == (3020, 1980, "gridtoll")
    assert by_key(market.corridors, "corridor", "rent") == {"NS": 1980}


@pytest.mark.parametrize("model", NETWORK_MODELS)
@pytest.mark.parametrize(
    ("link", "flow", "prices", "binding"),
    [
        ({"max_mw": 200, "efficiency": 0.8, "marginal_cost": 2}, 125, [10, 15], []),
        ({"max_mw": np.inf}, 100, [10, 10], []),
        ({"from_bus": "S", "to_bus": "N", "efficiency": 0.9}, -60, [10, 50], [-35]),
        ({"from_bus": "S", "to_bus": "N", "min_mw": 0}, 0, [10, 50], [-40]),
        ({"from_bus": "S", "to_bus": "N", "efficiency": 0.5, "signed": True}, -60, [10, 50], [-45]),
        ({"marginal_cost": 45, "min_mw": 20}, 20, [10, 50], [-5]),
        ({"in_service": False}, 0, [None, 50], []),
    ],
)
def test_each_kind_of_link(model, link, flow, prices, binding):
    load = [1, 100] if link.get("min_mw") == 0 else [0, 100]
    market = gt.dispatch(two_islands(link, buses={"bus": ["N", "S"], "load_mw": load}), model=model)
    assert_allclose(market.link_flow, [[flow]], atol=1e-4)
    for bus, price in zip("NS", prices, strict=True):
        assert price is None or market.lmp[bus][0] == pytest.approx(price, abs=1e-4)
    assert named(market.binding) == [("link", "NS", price) for price in binding]


def test_a_link_that_gains_nothing_is_idle():
    link = {"link": ["D"], "from_bus": ["A"], "to_bus": ["C"], "max_mw": [50]}
    market = gt.dispatch(triangle(branches={"rating_mw": [None] * 3}, links=link))
    assert_array_equal(market.link_flow, [[0]])


def test_sending_both_ways_at_negative_prices_is_reported():
    units = two_islands().generators
    case = two_islands({"efficiency": 0.9, "max_mw": 300})
    with pytest.warns(gt.GridtollWarning, match="link NS send power both ways"):
        market = gt.dispatch(case.replace(generators=with_column(units, "marginal_cost", [-9, -8])))
    assert market.hours["detail"].to_pylist() == ["link NS sends both ways at once"]
    assert "both ways" in market.warnings[0]
    assert np.sum(market.generation) == pytest.approx(100 + np.sum(market.link_loss_mw))


def test_an_interface_by_hand():
    into_c = {"interface": ["out of A"] * 2, "branch": ["AB", "AC"], "max_mw": [70, None]}
    market = gt.dispatch(triangle(interfaces=into_c))
    assert_allclose([market.generation[key][0] for key in ("GA", "GB")], [70, 80])
    assert_allclose([market.lmp, market.shadow_price], [[[10, 30, 30]], [[20, 0, 20]]])
    assert_allclose(market.interface_flow, [[70]])
    assert named(market.binding) == [("interface", "out of A", 20)]
    (row,) = market.corridors.to_pylist()
    assert (row["corridor"], row["branches"], row["kind"]) == ("out of A", "AB, AC", "interface")
    assert row["rent"] == pytest.approx(1400)


def test_an_interface_after_an_outage_is_named_with_it():
    interface = {"interface": ["I"], "branch": ["AC"], "max_mw": [160]}
    case = triangle(
        buses={"load_mw": [0, 0, 200]},
        branches={"rating_mw": [None] * 3},
        interfaces=interface,
    )
    (row,) = gt.dispatch(case, contingencies=["AB"]).binding.to_pylist()
    assert (row["limit"], row["outage"], row["rent"]) == ("I", "AB", pytest.approx(3200))


def as_interfaces(case):
    """Each rating as an interface of one branch, of which half run against it."""
    ids, rating = case.branches["branch"].to_pylist(), column(case.branches, "rating_mw")
    factor = np.where(np.arange(len(ids)) % 2, 1, -1)
    interfaces = {"interface": ids, "branch": ids, "factor": factor}
    return case.replace(
        branches=case.branches.drop_columns("rating_mw"),
        interfaces=interfaces | {"min_mw": -rating, "max_mw": rating},
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("options", [{}, {"contingencies": "all"}, {"model": "dc_losses"}], ids=str)
def test_an_interface_of_one_branch_acts_as_its_rating(seed, options):
    case = rationed_grid(seed) if options else random_grid(seed, quadratic=seed % 2)
    case = case.replace(branches=with_column(case.branches, "r", [0.01] * case.branches.num_rows))
    rated, summed = (gt.dispatch(one, **options) for one in (case, as_interfaces(case)))
    assert rated.hours["status"] == summed.hours["status"]
    for name in ("cost", "congestion_rent"):
        assert_allclose(column(summed.hours, name), column(rated.hours, name), rtol=1e-6, atol=1e-4)
    assert_allclose(summed.lmp, rated.lmp, atol=1e-4)
    if "contingencies" not in options:
        assert_allclose(summed.shadow_price, rated.shadow_price, atol=1e-4)


@pytest.mark.parametrize("model", NETWORK_MODELS)
@pytest.mark.parametrize(
    ("bounds", "mw"),
    [({"max_mw": 70}, 70), ({"min_mw": 30, "max_mw": 30}, 30), ({"max_mw": -20}, -20)],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_an_interface_binds_in_every_model(model, bounds, mw, sign):
    if sign < 0:
        bounds = {{"min_mw": "max_mw", "max_mw": "min_mw"}[key]: -bounds[key] for key in bounds}
    members = [{"interface": "I", "branch": key, "factor": sign} | bounds for key in ("AB", "AC")]
    case = triangle(
        buses={"load_mw": [40, 0, 150]},
        branches={"r": [0.01] * 3, "rating_mw": [None] * 3},
        interfaces=members,
    )
    market = gt.dispatch(case, model=model)
    assert_allclose(market.interface_flow, [[sign * mw]], atol=1e-5)
    (row,) = market.binding.to_pylist()
    assert (row["limit"], np.sign(row["shadow_price"])) == ("I", sign)
    assert row["rent"] == pytest.approx(column(market.hours, "congestion_rent")[0])
    eased = {key: bound + sign * 0.01 for key, bound in bounds.items()}
    after = gt.dispatch(case.replace(interfaces=[row | eased for row in members]), model=model)
    saving = column(market.hours, "cost") - column(after.hours, "cost")
    assert saving[0] / 0.01 == pytest.approx(abs(row["shadow_price"]), rel=1e-3)


def assert_optimal(case, market, secure=False):
    """The costs are the LP's, and each price bounds what any change of load would cost."""
    rng = np.random.default_rng(0)
    for hour, row in enumerate(market.hours.to_pylist()):
        output = np.nan_to_num(np.asarray(market.generation)[hour])
        best = least_cost(case, hour, secure=secure, output=output)
        if best is None:
            assert row["status"].startswith("infeasible")
            continue
        assert row["cost"] == pytest.approx(best, rel=1e-7, abs=1e-5)
        step = rng.uniform(-0.01, 0.01, case.buses.num_rows)
        for change in (step, -step):
            after = least_cost(case, hour, secure=secure, output=output, more_load=change)
            assert after is None or after - best >= np.asarray(market.lmp)[hour] @ change - 1e-5


@may_send_both_ways
@pytest.mark.parametrize("seed", range(45))
def test_random_grids_against_an_independent_lp(seed):
    case = linked_grid(seed, hourly=seed % 4 > 0, tied=seed % 2, quadratic=seed % 7 == 0)
    market = gt.dispatch(case)
    assert_optimal(case, market)
    assert market.highs_hours == 0


@may_send_both_ways
@pytest.mark.parametrize("seed", range(1, 13))
def test_contingencies_against_an_lp_of_every_outage(seed):
    case = linked_grid(seed, hours=3, hourly=seed % 4 > 0)
    assert_optimal(case, gt.dispatch(case, contingencies="all"), secure=True)


@may_send_both_ways
@pytest.mark.parametrize("seed", range(6))
def test_highs_takes_the_same_problem(monkeypatch, seed):
    monkeypatch.setattr("gridtoll.market.solve.STEPS_PER_LIMIT", 0)
    market = gt.dispatch(case := linked_grid(seed, hours=3))
    assert market.highs_hours == 3
    assert_optimal(case, market)


@may_send_both_ways
@pytest.mark.parametrize("seed", range(1, 25))
def test_the_books_balance(seed):
    case = linked_grid(seed, quadratic=seed % 3 == 0).replace(
        outages={"branch": ["L1", "L3"], "start": [1, 2], "end": [4, 3]}, period_hours=0.5
    )
    market = gt.dispatch(case, contingencies="all" if seed % 2 else None)
    hours, flow = market.hours.to_pylist(), np.asarray(market.link_flow)
    for hour in (at for at, row in enumerate(hours) if row["status"] == "optimal"):
        rent = sum(row["rent"] for row in market.binding.to_pylist() if row["hour"] == hour)
        assert rent == pytest.approx(hours[hour]["congestion_rent"], abs=1e-4)
        if hours[hour]["detail"] is None:
            sent = np.maximum(np.outer(flow[hour], [1, -1]), 0).ravel()
            tolls = 0.5 * sent @ [entry[1] for entry in link_columns(case, hour)]
            assert surplus(market)[hour] == pytest.approx(rent + tolls, abs=1e-3)
        weights, bounds = flow_limits(case, hour)
        carried = weights @ np.asarray(market.flow)[hour]
        assert_allclose(carried, carried.clip(*bounds.T), atol=1e-5)
        assert_allclose(np.asarray(market.interface_flow)[hour], carried[-3:], atol=1e-9)
    rents = [np.nansum(column(table, "rent")) for table in (market.binding, market.corridors)]
    assert rents[0] == pytest.approx(rents[1])


@may_send_both_ways
@pytest.mark.parametrize("seed", [3, 6, 9, 12])
def test_shadow_prices_by_branch_give_the_congestion(seed):
    market = gt.dispatch(case := linked_grid(seed))
    meshed = case.buses.num_rows - 1
    explained = -np.asarray(market.shadow_price) @ dense_ptdf(case)[:, :meshed]
    assert_allclose(np.asarray(market.congestion)[:, :meshed], explained, atol=1e-6)


@may_send_both_ways
@pytest.mark.parametrize("seed", range(1, 5))
def test_the_lossy_model_without_resistance_is_the_dc_model(seed):
    case = linked_grid(seed, hours=3)
    case = case.replace(branches=case.branches.drop_columns("r"))
    lossy, plain = (gt.dispatch(case, model=model) for model in ("dc_losses", "dc"))
    for name in ("cost", "congestion_rent"):
        assert_allclose(column(lossy.hours, name), column(plain.hours, name), rtol=1e-6, atol=1e-3)
    assert_allclose(lossy.lmp, plain.lmp, atol=1e-3)


@pytest.mark.parametrize("model", ["single_node", *NETWORK_MODELS])
def test_hourly_tables_equal_a_case_for_each_hour(model):
    costs, minimum, rating = [[10, 30], [40, 25], [12, 20]], [[0], [50], [0]], [[80], [90], [60]]
    branches = {"r": [0.01] * 3}
    case = triangle(
        branches=branches,
        marginal_cost=gt.Hourly(costs, ["GA", "GB"]),
        min_mw=gt.Hourly(minimum, ["GA"]),
        rating_mw=gt.Hourly(rating, ["AC"]),
    )
    market = gt.dispatch(case, model=model)
    for hour in range(3):
        alone = gt.dispatch(
            triangle(
                branches=branches | {"rating_mw": [None, None, *rating[hour]]},
                generators={"marginal_cost": costs[hour], "p_min_mw": [*minimum[hour], 0]},
            ),
            model=model,
        )
        for name in ("lmp", "generation", "shadow_price"):
            assert_allclose(
                np.asarray(getattr(market, name))[[hour]], getattr(alone, name), atol=1e-4
            )
        for name in ("cost", "congestion_rent"):
            assert column(market.hours, name)[hour] == pytest.approx(column(alone.hours, name)[0])


def test_a_unit_commitment_as_hourly_bounds():
    is_on = np.array([[1], [0]])
    case = triangle(
        branches={"rating_mw": [None] * 3},
        min_mw=gt.Hourly(70 * is_on, ["GB"]),
        available_mw=gt.Hourly(200 * is_on, ["GB"]),
    )
    assert_allclose(gt.dispatch(case).generation, [[80, 70], [150, 0]])


def test_an_hourly_cost_is_enough():
    case = triangle(generators={"marginal_cost": [None, 30]}, marginal_cost={"GA": [10, 35]})
    assert_allclose(gt.dispatch(case).lmp, [[10, 30, 50], [30, 30, 30]])


def test_a_minimum_above_what_is_available_gives_way_with_a_warning():
    case = triangle(min_mw={"GB": [90]}, available_mw={"GB": [70]})
    with pytest.warns(gt.GridtollWarning, match="min_mw: .* gives way: GB"):
        assert_allclose(gt.dispatch(case).generation, [[80, 70]])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"min_mw": {"GA": [0, 250]}}, "min_mw, row 2, column 'GA': is 250 at hour 1, above the"),
        (
            {
                "marginal_cost": {"GA": [1]},
                "offers": {"generator": ["GA"], "mw": [9], "price": [1]},
            },
            "marginal_cost, column 'GA': this generator has offers",
        ),
        (
            {
                "interfaces": {
                    "interface": ["I"],
                    "branch": ["AC"],
                    "min_mw": [50],
                    "max_mw": [90],
                },
                "rating_mw": {"I": [60, 40]},
            },
            "rating_mw, row 2, column 'I': is 40 at hour 1, but interface I has to carry 50 MW",
        ),
    ],
)
def test_hourly_values_that_cannot_hold_are_refused(tables, message):
    with pytest.raises(gt.InputError, match=message):
        gt.dispatch(triangle(**tables))


@pytest.mark.parametrize(
    ("case", "short_mw", "detail"),
    [
        (two_islands(available_mw={"GS": [10]}), 30, "at bus S, limited by link NS"),
        (two_islands(min_mw={"GN": [80]}), 20, "minimum output has no load at bus N"),
        (
            triangle(
                interfaces={"interface": ["in"] * 2, "branch": ["AC", "BC"], "max_mw": [100] * 2}
            ),
            50,
            "at bus C, limited by interface in",
        ),
    ],
)
def test_an_infeasible_hour_names_the_limit(case, short_mw, detail):
    market = gt.dispatch(case)
    (row,) = market.hours.to_pylist()
    assert row["status"] == "infeasible: short of transmission"
    assert row["short_mw"] == pytest.approx(short_mw)
    assert detail in row["detail"]
    assert np.isnan(market.link_flow).all()


def test_the_single_node_has_no_network_to_limit():
    market = gt.dispatch(two_islands({"efficiency": 0.5}), model="single_node")
    assert_allclose([market.lmp, market.generation], [[[10, 10]], [[100, 0]]])
    assert market.binding.num_rows == 0


@may_send_both_ways
def test_results_depend_on_neither_threads_nor_pickling():
    case = linked_grid(7, hours=500)
    try:
        gt.set_threads(1)
        alone = gt.dispatch(pickle.loads(pickle.dumps(case)))
    finally:
        gt.set_threads(None)
    market = pickle.loads(pickle.dumps(gt.dispatch(case)))
    assert all(market[name].equals(alone[name]) for name in market.tables)
