"""The methods that skip work, against the long way round."""

import numpy as np
import pandas as pd
import pytest
from costed_grids import linked_grid
from numpy.testing import assert_allclose
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import gridtoll as gt
from grids import column, pglib, random_grid, total, triangle, with_column
from gridtoll.allocation import asset_outages
from gridtoll.allocation.importing_areas import in_importing_area
from gridtoll.allocation.operating_hours import OperatingHours
from gridtoll.allocation.profits import market_profits
from gridtoll.support import progress

pytestmark = pytest.mark.filterwarnings("ignore:.*only because of its id", "ignore:without branch")


def profits(case):
    market = gt.dispatch(case)
    bus = [market.lmp.ids.index(key) for key in case.generators["bus"].to_pylist()]
    mw = np.asarray(market.generation)
    price, slope = (column(case.generators, name) for name in ("marginal_cost", "quadratic_cost"))
    return mw * (np.asarray(market.lmp)[:, bus] - price - slope * mw)


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_benefit_is_that_of_a_whole_dispatch_without_each_branch(seed):
    case = random_grid(seed, hours=24, quadratic=seed == 2, size=7)
    rating = np.random.default_rng(seed).uniform(20, 90, (24, 2))
    case = case.replace(
        branches=with_column(case.branches, "rating_mw", 2 * column(case.branches, "rating_mw")),
        rating_mw=gt.Hourly(rating, ["L0", "L2"]),
    )
    found = gt.allocate_costs(case, "benefit", by_branch=True, annual_rate=0, years=1).workings
    found = found.to_pandas().query("quantity == 'benefit'")["value"].to_numpy()
    base, expected = profits(case), []
    for live in ~np.eye(case.branches.num_rows, dtype=bool):
        without = case.replace(branches=case.branches.append_column("in_service", [live]))
        gain = pd.DataFrame(base - profits(without)).dropna().mean().fillna(0)
        expected += (8760 * gain.clip(lower=0)).tolist()
    assert max(expected) > 0
    assert_allclose(found, expected, rtol=1e-6, atol=0.1)


def test_benefit_dispatches_only_the_hours_that_an_outage_changes(monkeypatch):
    case = triangle(
        branches={"cost": [1, 1, 1], "rating_mw": [100, 100, 100]},
        load_mw={"hour": [0, 1, 2], "C": [10, 120, 20]},
    )
    hours, solve = [], asset_outages.solve
    monkeypatch.setattr(
        asset_outages, "solve", lambda problem: hours.append(problem.hours) or solve(problem)
    )
    gt.allocate_costs(case, "benefit")
    assert hours[0] == 3
    assert set(hours[1:]) == {1}


@pytest.mark.parametrize("seed", range(3))
def test_benefit_with_links_and_islands_is_that_of_whole_dispatches(seed):
    lengths = np.random.default_rng(seed).choice([0.5, 1, 3], 24)
    case = linked_grid(seed, hours=24).replace(period_hours=lengths)
    outages = asset_outages.AssetOutages(
        case, OperatingHours(case, None, None, "reactance_tap").settings, lengths
    )
    base = market_profits(gt.dispatch(case))
    for branch, live in enumerate(~np.eye(case.branches.num_rows, dtype=bool)):
        without = case.replace(branches=with_column(case.branches, "in_service", live))
        gain = base - market_profits(gt.dispatch(without))
        known = ~np.isnan(gain).any(axis=1)
        expected = lengths[known] @ gain[known] / max(lengths[known].sum(), 0.5)
        assert_allclose(outages.gain(branch)[0], expected, rtol=1e-8, atol=1e-6)


def test_benefit_needs_no_dispatch_where_the_basis_stands(monkeypatch):
    # With one of the two circuits from A to B, C's price falls from 70 to 50. Its unit is sold out.
    case = triangle(
        branches={
            "branch": ["AB", "BC", "AC", "AB2"],
            "from_bus": list("ABAA"),
            "to_bus": list("BCCB"),
            "x": [0.1] * 4,
            "rating_mw": [None, None, 70, None],
            "cost": [1] * 4,
        },
        generators={
            "generator": ["GA", "GB", "GC"],
            "bus": list("ABC"),
            "p_max_mw": [200, 200, 10],
            "marginal_cost": [10, 30, 0],
        },
    )
    outages = asset_outages.AssetOutages(
        case, OperatingHours(case, None, None, "reactance_tap").settings, np.ones(1)
    )
    assert_allclose(outages.profits, [[0, 0, 700]], atol=1e-9)
    monkeypatch.delattr(asset_outages, "solve")
    assert_allclose(outages.gain(3)[0], [0, 0, 200], atol=1e-9)


@pytest.mark.parametrize(("hours_with_flow", "is_left_out"), [(0, True), (12, False)])
def test_all_methods_leave_out_those_whose_sample_has_no_ac_flow(
    run, tmp_path, hours_with_flow, is_left_out
):
    load = np.where(np.arange(240) < 240 - hours_with_flow, 5000.0, 50.0)
    case = triangle(
        branches={"cost": [1, 1, 1], "rating_mw": [9000] * 3, "b": [0.04] * 3},
        generators={"p_max_mw": [9000, 9000]},
        load_mw=gt.Hourly(load[:, np.newaxis], ["C"]),
    )
    gt.write_case(case, tmp_path / "case")
    printed = "".join(run("allocate", tmp_path / "case", "--method", "all")[1:])
    assert ("zbus is left out" in printed) == is_left_out
    assert ("none of 100 hours" in " ".join(printed.split())) == is_left_out


@pytest.mark.parametrize("seed", range(4))
def test_importing_areas_are_those_of_a_search_for_each_corridor(seed):
    case, rng = random_grid(seed, size=30), np.random.default_rng(seed)
    live = rng.random(case.branches.num_rows) > 0.2
    case = case.replace(branches=case.branches.append_column("in_service", [live]))
    operation = OperatingHours(case, None, None, "reactance_tap")
    ends, bus = (
        np.sort(operation.assets.ends, axis=0),
        operation.agents.bus[: operation.agents.units],
    )
    capacity, demand = column(case.generators, "p_max_mw"), np.asarray(case.load_mw)
    case = case.replace(
        generators=with_column(case.generators, "p_max_mw", capacity / 6).drop_columns("p_min_mw")
    )
    energy = rng.uniform(0, 200, len(bus))
    expected = np.zeros((len(live), len(bus)), dtype=bool)
    for row, pair in enumerate(ends.T):
        kept = ends[:, live & (pair != ends.T).any(axis=1)]
        graph = coo_array((np.ones(kept.shape[1]), tuple(kept)), shape=(30, 30))
        part = connected_components(graph, directed=False)[1]
        for area in (part == part[end] for end in pair if len(set(part[pair])) == 2):
            load, own = demand[:, area].sum(axis=1), area[bus]
            expected[row] |= own & (
                capacity[own].sum() / 6 < load.max() and energy[own].sum() < load.sum()
            )
    operation = OperatingHours(case, None, None, "reactance_tap")
    assert expected.any()
    assert (in_importing_area(operation, np.arange(len(live)), energy) == expected).all()


@pytest.mark.parametrize(
    "method", ["areas_of_influence", "equivalent_bilateral_exchanges", "zbus", "aumann_shapley"]
)
def test_charges_do_not_depend_on_the_threads(method):
    case = pglib("118_ieee")
    case = case.replace(
        branches=case.branches.append_column("cost", [column(case.branches, "x")]),
        load_profile=gt.Hourly(np.linspace(0.6, 0.9, 20)[:, np.newaxis], ["1"]),
    )
    try:
        found = []
        for threads in (1, 3):
            gt.set_threads(threads)
            found.append(gt.allocate_costs(case, method).by_agent)
    finally:
        gt.set_threads(None)
    assert total(found[0], "charge") > 0
    assert found[0].equals(found[1])


@pytest.mark.filterwarnings("ignore:link .* ends in an island")
def test_allocations_count_their_work(monkeypatch):
    counts, report = {}, progress.Task.report

    def record(task, done):
        counts[task.label] = done, task.total
        report(task, done)

    monkeypatch.setattr(progress.Task, "report", record)
    case = linked_grid(0)
    gt.allocate_costs(case, "benefit")
    gt.allocate_losses(case, "pro_rata")
    deal = {"transaction": ["T"], "source_bus": ["a0"], "sink_bus": ["a1"], "mw": [5]}
    gt.allocate_costs(case, "long_run_incremental", transactions=deal)
    assert counts["Charges by benefit"] == counts["Losses by pro_rata"] == (5, 5)
    assert counts["Dispatch without each asset"] == (17, 17)
    assert counts["A plan with each transaction"] == (1, 1)
