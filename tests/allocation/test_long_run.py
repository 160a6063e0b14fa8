"""Long-run charges, and the four parts of a composite one."""

import numpy as np
import pytest
from costed_grids import linked_grid
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import linprog

import gridtoll as gt
from grids import by_key, column, random_grid, total, triangle, with_column
from oracles import at_buses, hour_data, incidence, susceptances, values

DEAL = {"transaction": ["T"], "source_bus": [1], "sink_bus": [2], "mw": [20]}


def two_buses(generators=(), branch=(), **tables):
    """A 100 MW line that costs 500, offers of 10 and 30, and 90 MW of load at the dear end."""
    line = {"branch": ["L"], "from_bus": [1], "to_bus": [2], "x": [0.1], "rating_mw": [100]}
    units = {"generator": ["G1", "G2"], "bus": [1, 2], "p_max_mw": [500] * 2}
    return gt.Case(
        {"bus": [1, 2], "load_mw": [0, 90]},
        line | {"cost": [500]} | dict(branch),
        units | {"marginal_cost": [10, 30]} | dict(generators),
        **tables,
    )


def charge(case, method, transactions=DEAL, **options):
    found = gt.allocate_costs(case, method, transactions=transactions, **options)
    assert total(found.by_agent, "charge") + total(found.unallocated, "amount") == pytest.approx(
        found.cost
    )
    return total(found.by_transaction, "charge")


@pytest.mark.parametrize(
    ("branch", "incremental", "before", "after"),
    [
        ({}, 50, 0, 100),
        ({"reinforcement_cost": [8]}, 80, 0, 160),
        # Dearer than redispatch, so the charges are the short-run ones.
        ({"reinforcement_cost": [25]}, 200, 0, 400),
        ({"reinforcement_cost": [np.inf]}, 200, 0, 400),
        # The angle limit stops the flow at 105 MW, whatever the rating.
        ({"angle_max_deg": [np.degrees(0.105)]}, 5 * 5 + 5 * 20, 0, 400),
    ],
)
def test_two_buses(branch, incremental, before, after):
    case = two_buses(branch=branch)
    assert charge(case, "long_run_incremental") == pytest.approx(incremental)
    assert charge(case, "long_run_marginal", prices="before") == pytest.approx(before)
    assert charge(case, "long_run_marginal") == pytest.approx(after)


def test_a_transaction_in_the_base_is_charged_as_if_it_were_added():
    case = two_buses().replace(buses={"bus": [1, 2], "load_mw": [-20, 110]})
    assert charge(case, "long_run_incremental", in_base=True) == pytest.approx(50)
    assert charge(case, "long_run_marginal", in_base=True) == pytest.approx(100)
    assert charge(case, "long_run_marginal", in_base=True, prices="before") == pytest.approx(0)


def test_quadratic_costs():
    """G2's marginal cost of 10 + p stops at 5 above G1's, so it makes 5 MW and the line 105."""
    case = two_buses({"marginal_cost": [10, 10], "quadratic_cost": [0, 0.5]})
    assert charge(case, "long_run_incremental") == pytest.approx(5 * 5 + 0.5 * 5**2, abs=1e-5)
    assert charge(case, "long_run_marginal") == pytest.approx(100)


def test_reinforcement_makes_an_hour_feasible_and_an_hour_short_of_generation_is_left_out():
    case = two_buses({"p_max_mw": [500, 0]}, load_mw={"hour": [0, 1], "2": [90, 900]})
    for method, expected in (("long_run_incremental", 50), ("long_run_marginal", 100)):
        with pytest.warns(gt.GridtollWarning, match="not charged for 1 hours"):
            found = gt.allocate_costs(case, method, transactions=DEAL)
        assert (total(found.by_agent, "charge"), found.failed_hours) == (pytest.approx(expected), 1)


def test_a_branch_without_a_cost_is_not_reinforced_for_nothing():
    with pytest.warns(gt.GridtollWarning, match="never reinforced.*: L"):
        assert charge(two_buses(branch={"cost": [None]}), "long_run_marginal") == pytest.approx(400)
    deal = DEAL | {"source_bus": ["A"], "sink_bus": ["C"]}
    with pytest.raises(gt.InputError, match=r"column 'cost'.*reinforcement_cost"):
        charge(triangle(), "long_run_marginal", deal)
    case = two_buses()
    with pytest.raises(gt.InputError, match="model 'dc', not 'single_node'"):
        charge(case, "long_run_marginal", market=gt.dispatch(case, model="single_node"))
    with pytest.raises(gt.InputError, match="row 1, column 'reinforcement_cost', id 'L'"):
        two_buses(branch={"reinforcement_cost": [-1]})


def least_cost(case, wheeled, lengths, states):
    """One LP with every limit, and angles for each hour and each of its `states`: lists of the
    branches that are out. `wheeled` is MW by bus."""
    links, buses = incidence(case), case.buses.num_rows
    steps, rating = case.rationing.to_pylist(), values(case.branches, "rating_mw")
    supply = np.hstack([at_buses(case, case.generators["bus"]).T, *(np.eye(buses) for _ in steps)])
    cost, bounds = [values(case.branches, "cost") / rating], [(0, None)] * len(rating)
    balances, loads, limits, rooms, raised = [], [], [], [], []
    for hour, length in enumerate(lengths):
        load, least, most = hour_data(case, hour)
        prices = [
            values(case.generators, "marginal_cost"),
            *([step["cost"]] * buses for step in steps),
        ]
        cost += [length * np.concatenate(prices), np.zeros(buses * len(states[hour]))]
        bounds += zip(least, most, strict=True)
        bounds += [(0, step["share"] * mw) for step in steps for mw in load]
        now = rating.copy()
        for key in case.rating_mw.ids if case.rating_mw else []:
            now[case.branches["branch"].to_pylist().index(key)] = case.rating_mw[key][hour]
        flows = []
        for out in states[hour]:
            b = susceptances(case) * ~np.isin(np.arange(len(rating)), out)
            forced = b * np.radians(values(case.branches, "shift_deg", 0))
            flows.append(b[:, None] * links)
            bounds += [(0, 0), *[(None, None)] * (buses - 1)]
            loads.append(load - wheeled - links.T @ forced)
            rooms += [now + forced, now - forced]
            raised += [-sparse.eye(len(rating))] * 2
        leaving = sparse.block_diag([-links.T @ flow for flow in flows])
        balances.append(sparse.hstack([np.vstack([supply] * len(flows)), leaving]))
        both = sparse.block_diag([np.vstack([flow, -flow]) for flow in flows])
        limits.append(sparse.hstack([sparse.coo_array((both.shape[0], supply.shape[1])), both]))
    balance = sparse.block_diag(balances)
    result = linprog(
        np.concatenate(cost),
        sparse.hstack([sparse.vstack(raised), sparse.block_diag(limits)]),
        np.concatenate(rooms),
        sparse.hstack([sparse.coo_array((balance.shape[0], len(rating))), balance]),
        np.concatenate(loads),
        bounds,
    )
    assert result.status == 0, result.message
    return result.fun


def without_rationing(case):
    """With enough generation, so that only the ratings make some hours infeasible."""
    count = case.generators.num_rows
    generators = with_column(case.generators, "p_max_mw", [500] * count)
    generators = with_column(generators, "bus", np.resize(["1", "4", "6"], count))
    branches = with_column(case.branches, "rating_mw", values(case.branches, "rating_mw") / 3)
    case = case.replace(generators=generators, branches=branches, rationing=None)
    assert gt.dispatch(case).hours["cost"].null_count
    return case


@pytest.mark.parametrize("can_shed", [True, False])
@pytest.mark.parametrize("kind", ["plain", "outage", "secure"])
@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8])
def test_charges_agree_with_an_independent_program(seed, kind, can_shed):
    rng, case = np.random.default_rng(seed), random_grid(seed, size=8)
    case = case if can_shed else without_rationing(case)
    lengths, last = rng.choice([0.5, 1, 3], 6), case.branches.num_rows - 1
    highest = values(case.branches, "rating_mw")[0]
    derated = gt.Hourly(highest * np.array([[1], [0.5], [0.7], [1], [0.4], [0.9]]), ["L0"])
    case = case.replace(period_hours=lengths, rating_mw=derated)
    # The first seven branches are a tree, so any other may be out.
    states, tripping = [[[]]] * 6, None
    if kind == "outage":
        case = case.replace(outages={"branch": [f"L{last}"], "start": [2], "end": [4]})
        states = [[[last]] if hour in (2, 3) else [[]] for hour in range(6)]
    if kind == "secure":
        tripping = [f"L{row}" for row in range(7, last + 1)]
        states = [[[], *([row] for row in range(7, last + 1))]] * 6
    deals = {"transaction": ["s", "t"], "source_bus": [1, 7], "sink_bus": [8, 3], "mw": [35, 20]}
    wheeled = np.eye(8)[[0, 6]] - np.eye(8)[[7, 2]]
    wheeled *= np.array([[35], [20]])

    def charges(method):
        market = gt.dispatch(case, contingencies=tripping)
        found = gt.allocate_costs(case, method, market=market, transactions=deals)
        return column(found.by_transaction, "charge")

    def optimum(mw):
        return least_cost(case, mw, lengths, states)

    expected = [optimum(mw) - optimum(0) for mw in wheeled]
    assert_allclose(charges("long_run_incremental"), expected, rtol=1e-7, atol=1e-5)
    # A price is a subgradient, so it lies between the slopes on either side.
    both, step = wheeled.sum(axis=0), 1e-3
    for mw, found in zip(wheeled, charges("long_run_marginal"), strict=True):
        below, above = ((optimum(both + by * mw) - optimum(both)) / by for by in (-step, step))
        assert below - 1e-3 <= found <= above + 1e-3


@pytest.mark.parametrize(("seed", "can_shed"), [(1, True), (2, True), (4, False), (5, False)])
def test_many_hours_agree_with_an_independent_program(seed, can_shed):
    """So many that they share the master's rows."""
    case, hours = random_grid(seed, size=8, hours=400), 400
    highest = values(case.branches, "rating_mw")[0]
    case = (case if can_shed else without_rationing(case)).replace(
        branches=with_column(case.branches, "cost", 150 * values(case.branches, "cost")),
        rating_mw=gt.Hourly(highest * np.resize([1, 0.5, 0.7], (hours, 1)), ["L0"]),
    )
    market = gt.dispatch(case)
    assert len(set(market.binding["hour"].to_pylist())) + market.hours["cost"].null_count > 256
    before, below, after, above = (
        least_cost(case, mw * (np.eye(8)[0] - np.eye(8)[1]), np.ones(hours), [[[]]] * hours)
        for mw in (0, 19.99, 20, 20.01)
    )
    assert charge(case, "long_run_incremental") == pytest.approx(after - before, rel=1e-7)
    slopes = 2000 * (after - below), 2000 * (above - after)
    assert slopes[0] - 0.01 <= charge(case, "long_run_marginal") <= slopes[1] + 0.01


@pytest.mark.parametrize("seed", [1, 5, 13])
def test_with_quadratic_costs_the_marginal_charge_is_the_slope_of_the_incremental(seed):
    case = random_grid(seed, size=8, quadratic=True)
    below, above = (
        charge(case, "long_run_incremental", DEAL | {"mw": [mw]}) for mw in (19.9, 20.1)
    )
    assert charge(case, "long_run_marginal") == pytest.approx(100 * (above - below), rel=1e-3)


def test_a_branch_is_reinforced_as_far_as_enough_hours_need_it():
    """A MW saves 20 in each hour that needs it, so a cost of 50 pays where three hours do."""
    load = {"hour": range(4), "2": [400, 130, 120, 110]}
    case = two_buses(branch={"reinforcement_cost": [50]}, load_mw=load)
    found = gt.allocate_costs(
        case, "long_run_marginal", transactions=DEAL, prices="before", by_branch=True
    )
    assert by_key(found.workings, "branch", "value") == pytest.approx({"L": 20})
    assert total(found.by_agent, "charge") == pytest.approx(20 * 50)


def test_reinforcement_that_is_free_removes_all_congestion():
    case = two_buses(branch={"reinforcement_cost": [0]}, load_mw={"hour": [0], "2": [400]})
    for method in ("long_run_incremental", "long_run_marginal"):
        assert charge(case, method) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("method", ["incremental", "marginal"])
def test_with_links_and_interfaces_and_no_reinforcement_the_long_run_is_the_short_run(method):
    """Reinforcement is too dear, not impossible, so that the hours go through the program."""
    case = linked_grid(1)
    case = case.replace(branches=with_column(case.branches, "rating_mw", [22] * 12))
    case = case.replace(branches=with_column(case.branches, "reinforcement_cost", [1e6] * 12))
    deal = {"transaction": ["T"], "source_bus": ["a0"], "sink_bus": ["b2"], "mw": [14]}
    assert "branch" in gt.dispatch(case).binding["kind"].to_pylist()
    assert charge(case, f"long_run_{method}", deal) == pytest.approx(charge(case, method, deal))


@pytest.mark.parametrize(
    ("options", "operation", "reinforcement"),
    [
        ({}, 400, 0),
        ({"short_run": "incremental"}, 200, 0),
        ({"long_run": True}, 0, 100),
        ({"long_run": True, "prices": "before"}, 0, 0),
        ({"long_run": True, "short_run": "incremental"}, 0, 50),
    ],
)
def test_a_composite_charge_shows_its_four_parts(options, operation, reinforcement):
    deal = DEAL | {"opportunity_cost": [7]}
    found = gt.allocate_costs(two_buses(), "composite", transactions=deal, peak_mw=100, **options)
    (row,) = found.by_part.to_pylist()
    whole = operation + 7 + reinforcement + 100
    assert row == pytest.approx(
        {
            "transaction": "T",
            "operation": operation,
            "opportunity": 7,
            "reinforcement": reinforcement,
            "existing_system": 100,
            "charge": whole,
        }
    )
    assert by_key(found.by_transaction, "transaction", "charge") == pytest.approx({"T": whole})
    assert total(found.unallocated, "amount") == pytest.approx(500 - whole)
    assert by_key(found.by_asset, "branch", "charged") == pytest.approx(
        {"L": 100, None: whole - 100}
    )
