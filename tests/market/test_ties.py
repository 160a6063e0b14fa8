"""Tied offers share pro rata, so that no result depends on the order of rows or on ids."""

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, data, nasty_grid, pglib, random_grid, triangle, with_column
from gridtoll.case.case import select_hours
from linked_grids import link_columns, linked_grid, solve_network, two_islands
from lossy_grids import failing_core
from oracles import at_buses, hour_data
from shuffled import Shuffled

MODELS = ("dc", "single_node", "dc_losses", "ac")
UNRATED = {"rating_mw": [None] * 3}


def units(*rows, branches=(), **tables):
    """The triangle, with generators G0, G1... given as (bus, cost, least MW, most MW)."""
    names = ("bus", "marginal_cost", "p_min_mw", "p_max_mw")
    generators = dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))
    generators |= {"q_min_mvar": [-99] * len(rows), "q_max_mvar": [99] * len(rows)}
    generators["generator"] = [f"G{row}" for row in range(len(rows))]
    return triangle(generators=generators, branches=dict(branches), **tables)


def output(case, **settings):
    return np.asarray(gt.dispatch(case, **settings).generation)


@pytest.fixture(params=["gridtoll", "highs"])
def solver(request, monkeypatch):
    if request.param == "highs":
        monkeypatch.setattr("gridtoll.market.solve.STEPS_PER_LIMIT", 0)


def test_identical_units_at_one_bus_get_the_same_bill():
    twin = ("A", 10, 0, 200)
    case = units(twin, twin, ("B", 30, 0, 200), branches={"cost": [1000] * 3})
    charges = column(gt.allocate_costs(case, "tracing").by_agent, "charge")
    assert charges[0] == pytest.approx(charges[1])
    assert charges[0] > 500


@pytest.mark.parametrize("model", MODELS)
def test_units_at_one_bus_share_what_is_above_their_minimums(model):
    case = units(("A", 10, 30, 130), ("A", 10, 0, 200), ("A", 11, 0, 50), branches=UNRATED)
    assert_allclose(output(case, model=model), [[70, 80, 0]], atol=1e-4)


@pytest.mark.parametrize("model", MODELS)
def test_blocks_share_by_their_width_in_each_hour(model):
    case = units(
        ("A", None, 0, 200),
        ("A", 20, 0, 200),
        branches=UNRATED,
        offers={"generator": ["G0"] * 3, "mw": [30, 40, 60], "price": [5, 20, 20]},
        available_mw={"hour": [0, 1, 2], "G1": [200, 50, 200]},
        marginal_cost={"hour": [0, 1, 2], "G1": [20, 20, 19]},
    )
    assert_allclose(output(case, model=model), [[70, 80], [110, 40], [30, 120]], atol=1e-4)


@pytest.mark.usefixtures("solver")
def test_units_at_two_buses_share_as_far_as_a_rating_lets_them():
    rows = ("A", 10, 0, 400), ("B", 10, 0, 100)
    assert_allclose(output(units(*rows, branches=UNRATED)), [[120, 30]])
    assert_allclose(output(units(*rows), model="single_node"), [[120, 30]])
    market = gt.dispatch(units(*rows))
    assert_allclose(market.generation, [[90, 60]])
    assert_allclose(market.lmp, 10)
    assert market.binding.num_rows == 0


@pytest.mark.parametrize("model", ["dc_losses", "ac"])
def test_units_at_two_buses_share_where_no_resistance_parts_them(model):
    case = units(("A", 10, 0, 400), ("B", 10, 0, 100), ("C", 11, 0, 50), branches=UNRATED)
    market = gt.dispatch(case, model=model)
    assert_allclose(market.generation, [[120, 30, 0]], atol=1e-4)
    assert_allclose(market.lmp, 10, atol=1e-6)
    assert np.sum(np.asarray(market.flow)[0, 1:]) == pytest.approx(150)


@pytest.mark.parametrize("model", ["dc_losses", "ac"])
def test_losses_decide_between_buses_unless_the_price_is_zero(model):
    """A and B are equally far from the load, so equal outputs lose least."""
    lossy = UNRATED | {"r": [0.001] * 3}
    paid, free = (
        output(units(("A", price, 0, 400), ("B", price, 0, 100), branches=lossy), model=model)[0]
        for price in (10, 0)
    )
    assert paid[0] == pytest.approx(paid[1], abs=1e-3)
    # Pro rata but for the marginal losses, which differ by under a thousandth.
    assert free[0] / free[1] == pytest.approx(4, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*both ways at once")
@pytest.mark.parametrize("grid", [random_grid, linked_grid])
@pytest.mark.parametrize("seed", range(8))
def test_without_resistance_the_lossy_model_shares_as_dc_does(grid, seed):
    case = grid(seed, tied=True)
    case = case.replace(branches=with_column(case.branches, "r", [0] * case.branches.num_rows))
    ours, theirs = gt.dispatch(case), gt.dispatch(case, model="dc_losses")
    assert_allclose(theirs.generation, ours.generation, atol=1e-3)
    assert_allclose(theirs.shed, ours.shed, atol=1e-3)


def test_ties_that_could_not_be_shared_are_warned_of(monkeypatch):
    monkeypatch.setattr("gridtoll.market.ties._SAME_COST", -1)
    case = units(("A", 10, 0, 400), ("B", 10, 0, 100), branches=UNRATED)
    with (
        pytest.warns(gt.GridtollWarning, match="in 1 hours, tied offers at different buses"),
        failing_core(),
    ):
        market = gt.dispatch(case, model="dc_losses")
    assert "do not share" in market.hours["detail"][0].as_py()
    assert column(market.hours, "cost")[0] == pytest.approx(1500)


def test_no_unit_produces_only_for_a_tied_one_to_consume():
    rows = ("A", 10, -np.inf, np.inf), ("B", 10, 0, np.inf), ("B", 10, -50, 0)
    assert_allclose(output(units(*rows, branches=UNRATED)), [[75, 75, 0]])


@pytest.mark.usefixtures("solver")
def test_every_bus_is_rationed_alike():
    case = triangle(
        buses={"load_mw": [100, 200, 300]},
        branches=UNRATED,
        rationing={"share": [0.1, 0.9], "cost": [100, 900]},
    )
    assert_allclose(gt.dispatch(case).shed, [[100 / 3, 200 / 3, 100]])


@pytest.mark.usefixtures("solver")
def test_parallel_links_share_and_so_do_the_units_at_their_ends():
    link = {"from_bus": "N", "to_bus": "S"}
    case = two_islands(
        links=[link | {"link": "a", "max_mw": 20}, link | {"link": "b", "max_mw": 80}]
    )
    market = gt.dispatch(
        case.replace(generators=with_column(case.generators, "marginal_cost", [9, 9]))
    )
    assert_allclose(market.generation, [[50, 50]])
    assert_allclose(market.link_flow, [[10, 40]])


@pytest.mark.filterwarnings("ignore:.*both ways at once")
@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_an_independent_lp_finds_no_more_even_optimum(seed, secure):
    """The sum of squares is convex, so it is least where no optimum lies down its gradient. With
    a little of that gradient added to the prices, the dispatch must therefore stay optimal."""
    case = linked_grid(seed, hours=3, hourly=False, forced=False, tied=True)
    case = case.replace(rationing={"share": [1], "cost": [500]})
    market = gt.dispatch(case, contingencies="all" if secure else None)
    sites = np.vstack([at_buses(case, case.generators["bus"]), np.eye(case.buses.num_rows)])
    price = np.r_[column(case.generators, "marginal_cost"), [500] * case.buses.num_rows]
    for hour, cost in enumerate(column(market.hours, "cost")):
        load, _, most = hour_data(case, hour)
        mw, width = np.hstack([market.generation, market.shed])[hour], np.r_[most, load]
        tilt = 1e-3 * mw / width
        offers = [
            (*offer[:2], (0, offer[2])) for offer in zip(sites, price + tilt, width, strict=True)
        ]
        least = solve_network(case, hour, [*offers, *link_columns(case, hour)], load, secure)
        assert least == pytest.approx(cost + tilt @ mw, abs=1e-6)


def assert_same_dispatch(case, seed, atol=1e-5, **settings):
    other = Shuffled(case, seed)
    ours, theirs = gt.dispatch(case, **settings), gt.dispatch(other.case, **settings)
    assert_allclose(column(theirs.hours, "cost")[::-1], column(ours.hours, "cost"), rtol=1e-8)
    for name in {"generation", "shed", "flow", "link_flow"} & set(ours.tables):
        own = getattr(ours, name)
        assert_allclose(other.restore(getattr(theirs, name), own.ids), own, atol=atol, err_msg=name)


@pytest.mark.filterwarnings("ignore:.*both ways at once")
@pytest.mark.parametrize("seed", range(30))
def test_rows_ids_and_the_order_of_hours_change_no_dispatch(seed):
    plain, linked = random_grid(seed, tied=True), linked_grid(seed, tied=True)
    for settings in ({}, {"contingencies": "all"}, {"model": "single_node"}):
        assert_same_dispatch(plain, seed, **settings)
        assert_same_dispatch(linked, seed, **settings)
    assert_same_dispatch(nasty_grid(2 * seed), seed, atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*both ways at once")
@pytest.mark.parametrize("seed", range(12))
def test_highs_gives_the_same_dispatch(seed, monkeypatch):
    case = linked_grid(seed, tied=True)
    ours = gt.dispatch(case)
    monkeypatch.setattr("gridtoll.market.solve.STEPS_PER_LIMIT", 0)
    theirs = gt.dispatch(case)
    assert theirs.highs_hours
    for name in ("generation", "shed", "link_flow"):
        assert_allclose(getattr(theirs, name), getattr(ours, name), atol=1e-5)


@pytest.mark.parametrize("step", [10, 1e4])
def test_a_large_grid_with_few_distinct_prices(step):
    case = pglib("1354_pegase")
    cost = np.round(column(case.generators, "marginal_cost") / step) * step
    case = case.replace(
        generators=with_column(case.generators, "marginal_cost", cost),
        load_mw=gt.Hourly(
            np.outer([0.7, 0.85, 1], column(case.buses, "load_mw")), case.buses["bus"].to_pylist()
        ),
    )
    assert_same_dispatch(case, 0, atol=1e-4)


@pytest.mark.parametrize("settings", [{}, {"contingencies": "all"}, {"model": "single_node"}])
@pytest.mark.parametrize("name", ["mexico", "rts_gmlc"])
def test_rows_and_ids_change_no_hour_of_a_real_year(name, settings):
    case = gt.example(name) if name == "mexico" else gt.read_case(data("rts_gmlc/case"))
    assert_same_dispatch(case, 1, **settings)


def test_rows_and_ids_change_no_lossy_hour_of_curtailment_in_rts_gmlc():
    case = gt.read_case(data("rts_gmlc/case"))
    curtailed = np.flatnonzero((np.abs(gt.dispatch(case).lmp) < 1e-9).sum(axis=1) > 1)
    assert_same_dispatch(select_hours(case, curtailed[::7]), 1, atol=0.01, model="dc_losses")


def test_threads_change_no_share():
    case = gt.example("mexico")
    try:
        gt.set_threads(1)
        alone = output(case)
        gt.set_threads(3)
        assert np.array_equal(output(case), alone)
    finally:
        gt.set_threads(None)


@pytest.mark.parametrize("seed", range(8))
def test_rows_and_ids_change_no_bill(seed):
    case = random_grid(seed, tied=True).replace(rationing={"share": [1], "cost": [900]})
    count = case.branches.num_rows
    case = case.replace(
        buses=with_column(case.buses, "type", ["slack"] + [None] * (case.buses.num_rows - 1)),
        branches=pa.table(case.branches.to_pydict() | {"r": [0.01] * count, "b": [0.02] * count}),
        generators=case.generators.drop_columns("p_min_mw"),
    )
    other = Shuffled(case, seed)
    by_flows = ("tracing", "areas_of_influence", "equivalent_bilateral_exchanges")
    for allocate, name, methods in (
        (gt.allocate_costs, "charge", ("postage_stamp", *by_flows, "zbus", "aumann_shapley")),
        (gt.allocate_losses, "loss_mwh", ("pro_rata", "tracing", "incremental", "zbus")),
    ):
        for method in methods:
            ours, theirs = (
                allocate(own, method).by_agent.to_pylist() for own in (case, other.case)
            )
            assert {
                (other.old[row["agent"]], row["side"]): row[name] for row in theirs
            } == pytest.approx(
                {(row["agent"], row["side"]): row[name] for row in ours}, abs=1e-4
            ), method
