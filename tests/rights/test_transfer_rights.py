"""Auctions and payouts on grids with interfaces, links and hourly ratings."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, rationed_grid, total, triangle, with_column
from linked_grids import link_columns, linked_grid, solve_network, two_islands

MODELS = ("dc", "dc_losses", "ac")
OUT_OF_A = {"interface": ["I", "I"], "branch": ["AB", "AC"], "max_mw": [90, 90]}


def bid(source, sink, mw=500, price=5, **more):
    path = {"source_bus": source, "sink_bus": sink}
    return {"bid": f"{source}-{sink}", "max_mw": mw, "price": price} | path | more


def right(source, sink, mw, **more):
    return {"right": f"{source}-{sink}", "source_bus": source, "sink_bus": sink, "mw": mw} | more


def random_bids(case, seed, count=12, options=0.0):
    rng, buses = np.random.default_rng(seed), case.buses["bus"].to_pylist()
    return [
        bid(
            *rng.choice(buses, 2, replace=False).tolist(),
            rng.uniform(10, 80),
            rng.uniform(1, 20),
            bid=f"b{at}",
            kind="option" if rng.random() < options else "obligation",
        )
        for at in range(count)
    ]


def injection(case, row):
    buses = np.array(case.buses["bus"].to_pylist())
    return 1.0 * (buses == row["source_bus"]) - (buses == row["sink_bus"])


def assert_balanced(cleared):
    income, paid = (total(cleared.hours, name) for name in ("income", "paid"))
    assert income == pytest.approx(paid, abs=1e-4)
    assert total(cleared.parties, "net_balance") == pytest.approx(0, abs=1e-4)


def test_an_interface_pays_the_owners_of_its_members():
    case = triangle(branches={"owner": ["X", "Y", "Z"]}, interfaces=OUT_OF_A)
    cleared = gt.auction(case, [bid("A", "C")])
    assert_allclose(column(cleared.awards, "mw"), [90])
    assert cleared.binding.to_pylist() == [
        {"branch": None, "outage": None, "limit_mw": 90, "shadow_price": pytest.approx(5)}
        | {"limit": "I", "kind": "interface", "duration_h": 1}
    ]
    assert_allclose(column(cleared.branches, "capacity_payment"), [150, 0, 300], atol=1e-9)
    owed = by_key(cleared.parties, "party", "net_balance")
    assert_allclose([owed[key] for key in "XYZ"], [150, 0, 300], atol=1e-9)


@pytest.mark.parametrize("kind", ["obligation", "option"])
def test_a_link_between_islands_is_sold_and_paid(kind):
    case = two_islands({"owner": "Transpower"})
    cleared = gt.auction(case, [bid("N", "S", kind=kind)], existing_rights=[right("N", "S", 20)])
    assert_allclose([column(cleared.awards, name) for name in ("mw", "payment")], [[40], [200]])
    assert by_key(cleared.parties, "party", "net_balance")["Transpower"] == pytest.approx(200)
    assert by_key(cleared.binding, "kind", "limit") == {"link": "NS"}
    payouts = gt.pay_rights([right("N", "S", 60, kind=kind)], gt.dispatch(case))
    assert_allclose([column(payouts.hours, name) for name in ("paid", "surplus")], [[2400], [0]])


@pytest.mark.parametrize(("kind", "mw"), [("obligation", 90), ("option", 60)])
def test_only_an_obligation_frees_a_link_by_counterflow(kind, mw):
    cleared = gt.auction(two_islands(), [bid("N", "S"), bid("S", "N", 30, 1, kind=kind)])
    assert by_key(cleared.awards, "bid", "mw")["N-S"] == pytest.approx(mw)


def test_an_option_against_a_one_way_link_wins_nothing():
    cleared = gt.auction(two_islands({"min_mw": 0}), [bid("S", "N", kind="option")])
    assert_allclose(column(cleared.awards, "mw"), [0], atol=1e-9)


@pytest.mark.parametrize("model", MODELS[1:])
def test_with_losses_a_link_loses_and_costs(model):
    case = two_islands({"efficiency": 0.9, "marginal_cost": 1})
    cleared = gt.auction(case, [bid("N", "S", price=20)], model=model)
    # The link delivers 54 MW, and the generator at N makes up the 6 that it loses.
    assert_allclose(column(cleared.awards, "mw"), [54], atol=1e-4)
    assert cleared.objective == pytest.approx(54 * 20 - 6 * 10 - 60, abs=1e-3)
    (row,) = cleared.links.to_pylist()
    assert_allclose(
        [row["loss_mw"], row["shadow_price"], row["line_payment"]], [6, 16, 1020], atol=1e-3
    )
    assert_balanced(cleared)


@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_is_that_of_an_independent_lp(seed):
    case, secure = linked_grid(seed, hours=2, forced=False), seed % 2
    bids, held = random_bids(case, seed), right("B0", case.buses["bus"][-1].as_py(), 2)
    cleared = gt.auction(
        case, bids, existing_rights=[held], hourly=True, contingencies="all" if secure else None
    )
    for hour, objective in enumerate(column(cleared.hours, "objective")):
        columns = [(injection(case, row), -row["price"], (0, row["max_mw"])) for row in bids]
        columns += link_columns(case, hour, ideal=True)
        best = solve_network(case, hour, columns, -2 * injection(case, held), secure)
        assert objective == pytest.approx(-best, abs=1e-5)
    assert_balanced(cleared)
    rents = total(cleared.branches, "capacity_payment") + total(cleared.links, "capacity_payment")
    assert rents == pytest.approx(total(cleared.hours, "income"), abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_any_options_may_be_exercised(seed):
    case, secure = linked_grid(seed, hours=1, forced=False), seed % 2
    bids = random_bids(case, seed, 7, options=0.5)
    cleared = gt.auction(case, bids, contingencies="all" if secure else None)
    assert_balanced(cleared)
    won = [row for row in cleared.awards.to_pylist() if row["mw"] > 0]
    choices = ((0, 1) if row["kind"] == "option" else (1,) for row in won)
    for taken in itertools.product(*choices):
        sent = sum(
            on * row["mw"] * injection(case, row) for on, row in zip(taken, won, strict=True)
        )
        links = link_columns(case, 0, ideal=True)
        assert solve_network(case, 0, links, -sent * (1 - 1e-7), secure) is not None


def test_rights_on_ideal_links_are_revenue_adequate():
    paying = 0
    for seed in range(1, 13):
        case = linked_grid(seed, hourly=False, forced=False)
        case = case.replace(links=case.links.drop_columns(["efficiency", "marginal_cost"]))
        awards = gt.auction(case, random_bids(case, seed, options=0.3)).awards
        hours = gt.pay_rights(awards, gt.dispatch(case)).hours
        assert False not in hours["is_adequate"].to_pylist()
        paying += total(hours, "paid") > 0
    assert paying > 6


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("options", [{}, {"contingencies": "all"}, {"model": "dc_losses"}], ids=str)
def test_an_interface_of_one_branch_is_sold_as_its_rating(seed, options):
    case = rationed_grid(seed)
    case = case.replace(branches=with_column(case.branches, "r", [0.01] * case.branches.num_rows))
    ids, rating = case.branches["branch"], column(case.branches, "rating_mw")
    summed = case.replace(
        branches=case.branches.drop_columns("rating_mw"),
        interfaces={"interface": ids, "branch": ids, "min_mw": -rating, "max_mw": rating},
    )
    bids = random_bids(case, seed, options=0.3 * ("model" not in options))
    ours, theirs = (gt.auction(one, bids, security_factor=0.9, **options) for one in (summed, case))
    assert ours.objective == pytest.approx(theirs.objective)
    for name in () if "contingencies" in options else ("line_payment", "capacity_payment"):
        assert_allclose(column(ours.branches, name), column(theirs.branches, name), atol=1e-3)


@pytest.mark.parametrize("seed", range(1, 4))
@pytest.mark.parametrize("model", MODELS)
def test_the_books_balance_in_the_nonlinear_models(seed, model):
    case = linked_grid(seed, hours=2, forced=False)
    controls = [{"element": "L1", "control": "series_x", "min": 0, "max": 0}]
    bids = random_bids(case, seed)
    cleared = gt.auction(case, bids, model=model, controls=controls, hourly=True)
    assert cleared.hours["status"].to_pylist() == ["locally optimal"] * 2
    assert_balanced(cleared)
    if model == "dc":
        assert cleared.objective == pytest.approx(gt.auction(case, bids, hourly=True).objective)


def test_a_link_is_rerouted_to_carry_the_existing_rights():
    case = triangle(links=[{"link": "D", "from_bus": "A", "to_bus": "C", "max_mw": 50}])
    held = [right("A", "C", 150)]
    cleared = gt.auction(case, [bid("A", "C")], existing_rights=held)
    assert_allclose(
        [column(cleared.awards, "mw"), column(cleared.links, "line_payment")], [[20], [100]]
    )
    line = {"branch": ["new"], "from_bus": ["A"], "to_bus": ["B"], "x": [9]}
    assert gt.assess_expansion(case, line, existing_rights=held).is_feasible
    too_much = gt.assess_expansion(case, line, existing_rights=[right("A", "C", 200)])
    assert column(too_much.counterflow, "mw")[0] == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize(
    ("case", "held", "message"),
    [
        (
            two_islands(),
            right("N", "S", 70),
            "link 'NS' already carries 70 MW, above its limit of 60",
        ),
        (triangle(interfaces=OUT_OF_A), right("A", "B", 95), "interface 'I' already carries 95 MW"),
        (two_islands({"in_service": 0}), right("N", "S", 1), "nor in islands that links join"),
    ],
)
def test_existing_rights_that_do_not_fit(case, held, message):
    with pytest.raises(gt.InputError, match=message):
        gt.auction(case, [bid(held["source_bus"], held["sink_bus"])], existing_rights=[held])


def test_a_flow_that_must_be_carried_is_not_for_sale():
    with pytest.warns(gt.GridtollWarning, match="forces no flow.*NS"):
        cleared = gt.auction(two_islands({"min_mw": 30}), [bid("N", "S", 10)])
    assert_allclose(column(cleared.awards, "mw"), [10])


def test_the_security_factor_scales_hourly_ratings_and_links():
    case = two_islands(rating_mw={"NS": [100, 0, 20]})
    cleared = gt.auction(case, [bid("N", "S")], hourly=True, security_factor=0.5)
    assert_allclose(column(cleared.awards, "mw"), [50, 0, 10], atol=1e-9)
    assert_allclose(
        column(gt.auction(two_islands(), [bid("N", "S")], security_factor=0.5).awards, "mw"), [30]
    )
