"""DC links in the methods that bill generators and loads, for costs and for losses."""

import numpy as np
import pandas as pd
import pytest
from costed_grids import linked_grid, two_islands
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, total, triangle, with_column
from gridtoll.allocation.blocks import STUDY_METHODS
from gridtoll.allocation.methods import LOSS_METHODS
from gridtoll.case.case import select_hours

# In some hours of `linked_grid`, only links feed an island.
pytestmark = pytest.mark.filterwarnings("ignore:.*generator that runs")
BY_FLOWS = [name for name, method in STUDY_METHODS.items() if not method.pooled]
ON_DC = ["tracing", "areas_of_influence", "equivalent_bilateral_exchanges"]


def bills(case, method, **options):
    return by_key(gt.allocate_costs(case, method, **options).by_agent, "agent", "charge")


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        # Generators share half of everything 60:40. Of the loads' half, AB goes half to B and
        # half over K; K goes 15:30 to C and D; CD goes to D.
        ("tracing", {"G1": 138, "G2": 92, "B": 25, "C": 175 / 3, "D": 350 / 3 + 30}),
        (
            "equivalent_bilateral_exchanges",
            {"G1": 138, "G2": 92, "B": 25, "C": 175 / 3, "D": 350 / 3 + 30},
        ),
        # Against the slacks A and C, only withdrawals add to flows, and K is split in halves.
        ("areas_of_influence", {"G1": 90, "G2": 60, "B": 50, "C": 200 / 3, "D": 400 / 3 + 60}),
        (
            "postage_stamp",
            {"G1": 138, "G2": 92, "B": 230 * 50 / 95, "C": 230 * 15 / 95, "D": 230 * 30 / 95},
        ),
    ],
)
def test_an_island_that_only_a_link_feeds(method, expected):
    assert bills(two_islands(), method) == pytest.approx(expected)


def test_what_falls_on_the_receiving_end_goes_to_the_generators_upstream():
    charges = gt.allocate_costs(two_islands(), "areas_of_influence", reference="D", by_branch=True)
    paid = {
        row["agent"]: row["charge"]
        for row in charges.by_branch.to_pylist()
        if row["branch"] == "CD"
    }
    assert paid == pytest.approx({"G1": 36, "G2": 24})


@pytest.mark.parametrize("method", STUDY_METHODS)
def test_a_case_with_a_link_and_no_branches(method):
    case = gt.Case(
        {"bus": ["A", "B"], "load_mw": [0, 90]},
        None,
        {"generator": ["G"], "bus": ["A"], "p_mw": [100]},
        links={
            "link": ["K"],
            "from_bus": ["B"],
            "to_bus": ["A"],
            "max_mw": [200],
            "p_mw": [-100],
            "efficiency": [0.9],
            "cost": [40],
        },
    )
    assert bills(case, method) == pytest.approx({"G": 20, "B": 20})
    for name in LOSS_METHODS:
        assert_allclose(column(gt.allocate_losses(case, name).by_agent, "loss_mw"), [5, 5])


@pytest.mark.parametrize("method", ["tracing", "equivalent_bilateral_exchanges"])
def test_a_lossless_link_in_a_chain_is_billed_like_a_branch(method):
    linked = two_islands(links={"efficiency": [1], "p_mw": [45]}, generators={"p_mw": [57, 38]})
    line = {"branch": "K", "from_bus": "B", "to_bus": "C", "x": 0.3, "cost": 300}
    joined = linked.replace(links=None, branches=[*linked.branches.to_pylist(), line])
    assert bills(linked, method, generator_share=0.3) == pytest.approx(
        bills(joined, method, generator_share=0.3)
    )


@pytest.mark.parametrize("seed", range(4))
def test_tracing_a_random_tree_is_the_same_with_some_branches_as_links(seed):
    rng, ids = np.random.default_rng(seed), [str(bus) for bus in range(12)]
    edges = pd.DataFrame(
        {
            "branch": ids[1:],
            "from_bus": [ids[rng.integers(bus)] for bus in range(1, 12)],
            "to_bus": ids[1:],
            "x": 0.1,
            "cost": rng.uniform(1, 9, 11),
        }
    )
    tree = gt.Case(
        {"bus": ids},
        edges,
        {"generator": list("pqrs"), "bus": ["0", "3", "7", "11"], "p_max_mw": [90] * 4},
        load_mw=gt.Hourly(rng.uniform(1, 25, (6, 12)), ids),
        marginal_cost=gt.Hourly(rng.uniform(1, 50, (6, 4)), list("pqrs")),
    )
    is_link = np.arange(11) % 3 == 0
    links = edges[is_link].drop(columns="x").rename(columns={"branch": "link"}).assign(max_mw=999)
    linked = tree.replace(branches=edges[~is_link], links=links)
    assert bills(linked, "tracing") == pytest.approx(bills(tree, "tracing"))


@pytest.mark.filterwarnings("ignore:without (branch|link)")
@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("method", [*STUDY_METHODS, "benefit"])
@pytest.mark.parametrize("seed", range(3))
def test_the_books_balance_asset_by_asset(seed, method, model):
    case = linked_grid(seed)
    market = gt.dispatch(case)
    charges = gt.allocate_costs(case, method, market=market, model=model, by_branch=True)
    costs = {
        (kind, row[kind]): row["cost"]
        for kind, table in (("branch", case.branches), ("link", case.links))
        for row in table.to_pylist()
    }
    assert charges.cost == pytest.approx(sum(costs.values()))
    for (kind, key), cost in costs.items():
        paid = total(charges.by_branch, "charge", branch=key, kind=kind)
        rest = total(charges.unallocated, "amount", branch=key, kind=kind)
        assert (paid + rest, rest >= 0) == (pytest.approx(cost), True)
    for row in charges.by_agent.to_pylist():
        assert row["agent"] in (*market.generation.ids, *market.lmp.ids)
        detail = total(charges.by_branch, "charge", agent=row["agent"])
        assert detail == pytest.approx(row["charge"], abs=1e-8)
    if method in BY_FLOWS:
        idle = (np.abs(market.link_flow) < 1e-3).mean(axis=0) @ column(case.links, "cost")
        assert total(charges.unallocated, "amount", kind="link") == pytest.approx(idle, abs=1e-8)


@pytest.mark.parametrize("method", BY_FLOWS)
def test_each_hour_is_billed_by_its_own_users(method):
    case = linked_grid(3, hours=20)
    alone = [
        column(gt.allocate_costs(select_hours(case, np.array([hour])), method).by_agent, "charge")
        for hour in range(20)
    ]
    together = column(gt.allocate_costs(case, method).by_agent, "charge")
    assert_allclose(together, np.mean(alone, axis=0), atol=1e-6)


@pytest.mark.parametrize("model", ["dc_losses", "ac"])
def test_a_lossy_dispatch_is_traced_in_full(model):
    case = linked_grid(1, hours=2)
    charges = gt.allocate_costs(case, "tracing", market=gt.dispatch(case, model=model))
    assert total(charges.by_agent, "charge") + total(
        charges.unallocated, "amount"
    ) == pytest.approx(charges.cost)
    assert total(charges.unallocated, "amount", kind="branch") == pytest.approx(0, abs=1e-6)


def test_a_study_by_blocks_equals_one_call(tmp_path):
    case = linked_grid(1, hours=2420)
    methods = ["postage_stamp", *ON_DC]
    study, market = gt.run_study(case, tmp_path, allocate=methods, lang=None), gt.dispatch(case)
    for method in methods:
        whole = gt.allocate_costs(case, method, market=market)
        assert_allclose(
            study.charges.to_pandas().query("method == @method")["charge"],
            column(whole.by_agent, "charge"),
            atol=1e-6,
        )
        assert total(study.unallocated, "amount", method=method) == pytest.approx(
            total(whole.unallocated, "amount"), abs=1e-5
        )


def test_a_study_balances_by_every_method_and_by_default_when_only_links_cost(tmp_path):
    case = linked_grid(2)
    case = case.replace(branches=case.branches.drop_columns("cost"))
    for allocate, count in ((None, 3), (STUDY_METHODS, len(STUDY_METHODS))):
        study = gt.run_study(case, tmp_path / str(count), allocate=allocate, lang=None)
        assert study.unallocated.num_rows == count
        for method, rest in by_key(study.unallocated, "method", "amount").items():
            assert total(study.charges, "charge", method=method) + rest == pytest.approx(
                total(case.links, "cost")
            )


@pytest.mark.parametrize("method", ON_DC)
def test_power_that_only_circulates_finds_no_payer(method):
    case = triangle(
        branches={"cost": [1, 2, 3]},
        generators={"p_mw": [0, 0]},
        buses={"load_mw": [0, 0, 0], "type": ["slack", None, None]},
        links={
            "link": ["K"],
            "from_bus": ["A"],
            "to_bus": ["C"],
            "max_mw": [50],
            "p_mw": [30],
            "cost": [4],
        },
    )
    charges = gt.allocate_costs(case, method)
    assert by_key(charges.unallocated, "branch", "amount") == pytest.approx(
        {"AB": 1, "BC": 2, "AC": 3, "K": 4}
    )
    assert total(charges.by_agent, "charge") == 0


def test_measured_flows_may_name_a_link_or_leave_it_to_its_schedule():
    case, flows = (
        two_islands(),
        {"branch": ["AB", "CD", "K"], "flow_mw": [100, 30, 50], "loss_mw": [0, 0, 5]},
    )
    expected = pytest.approx(bills(case, "tracing"))
    assert bills(case, "tracing", flows={"AB": [100], "CD": [30]}) == expected
    assert bills(two_islands(links={"p_mw": [0]}), "tracing", flows=flows) == expected


def test_benefit_dispatches_without_the_link():
    """With K, G1 sells 80 MW at G2's price of 30. Without, it sells 50 at its own cost."""
    case = two_islands(
        generators={
            "p_mw": [None] * 2,
            "bus": ["A", "D"],
            "p_max_mw": [80, 99],
            "marginal_cost": [10, 30],
        },
        links={"efficiency": [1]},
    )
    charges = gt.allocate_costs(
        case, "benefit", market=gt.dispatch(case), branches=["K"], by_branch=True
    )
    gain = total(charges.workings, "value", quantity="benefit", payer="G1", branch="K", kind="link")
    assert gain == pytest.approx(80 * 20 * 8760 * (1 - 1.12**-4) / 0.12)
    assert total(charges.by_agent, "charge", agent="G1") == pytest.approx(300)


def test_benefit_follows_hourly_costs_and_minimums():
    """GB must run at a loss in the second hour, when AB lets GA take the rest of its load."""
    case = gt.Case(
        {"bus": ["A", "B"], "load_mw": [0, 100]},
        {"branch": ["AB"], "from_bus": ["A"], "to_bus": ["B"], "x": [0.1], "cost": [1]},
        {"generator": ["GA", "GB"], "bus": ["A", "B"], "p_max_mw": [90, 200]},
        marginal_cost={"hour": [0, 1], "GA": [10, 20], "GB": [30, 50]},
        min_mw={"hour": [0, 1], "GB": [0, 40]},
    )
    charges = gt.allocate_costs(case, "benefit", by_branch=True, annual_rate=0, years=1)
    gains = [
        total(charges.workings, "value", quantity="benefit", payer=name) for name in ("GA", "GB")
    ]
    assert gains == pytest.approx([90 * 20 / 2 * 8760, 0])


def test_energy_over_distance_does_not_reach_across_a_link():
    with pytest.raises(gt.InputError, match=r"id 'CD'.*from G1, G2; a link has none"):
        gt.allocate_costs(two_islands(), "energy_distance")
    plants = {"generator": ["G1", "G2"], "branch": ["AB", "K"], "relevant": [True, True]}
    charges = gt.allocate_costs(two_islands(), "energy_distance", plants=plants)
    assert total(charges.by_agent, "charge", agent="G1") == pytest.approx(100)
    assert total(charges.unallocated, "amount", reason="a link has no electrical distance") == 300


def test_a_market_must_say_what_the_links_carry():
    case = linked_grid(0)
    with pytest.raises(gt.InputError, match="the same links"):
        gt.allocate_costs(
            case, "tracing", market=gt.dispatch(case.replace(links=None, rating_mw=None))
        )
    with pytest.raises(gt.InputError, match="does not say what the links carry"):
        gt.allocate_costs(case, "tracing", market=gt.dispatch(case, model="single_node"))


def test_a_schedule_that_leaves_a_fed_island_short_is_refused():
    with pytest.raises(gt.InputError, match=r"by 9 MW; balance p_mw of generators and links"):
        gt.allocate_costs(two_islands(links={"p_mw": [40]}), "tracing")


@pytest.mark.parametrize("method", LOSS_METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_the_losses_of_branches_and_links_are_all_shared(seed, method):
    case = linked_grid(seed)
    market = gt.dispatch(case)
    assert not np.any(market.shed)
    flow = gt.power_flow(case, market=market)
    lost = np.sum(flow.loss_mw) + np.sum(market.link_loss_mw)
    losses = gt.allocate_losses(case, method, market=market)
    assert total(losses.totals, "loss_mwh") == pytest.approx(lost)
    assert total(losses.by_agent, "loss_mwh") == pytest.approx(lost)


def test_a_links_loss_goes_to_its_users_and_the_parts_add_up():
    case = two_islands(branches={"b": [0.02, 0.02]})
    for method in ("tracing", "incremental", "zbus", "aumann_shapley"):
        shares = column(gt.allocate_losses(case, method).by_agent, "loss_mw")
        assert_allclose(shares, [1.5, 1, 0, 2.5 / 3, 5 / 3], atol=1e-6)
    parts = gt.allocate_losses(linked_grid(0), "aumann_shapley", parts=True).parts.to_pandas()
    parts = parts.pivot(index="agent", columns="part", values="loss_mw")
    for split in (["p", "q"], ["pure_p", "pure_q", "cross_pq"], ["i_real", "i_imag"]):
        assert_allclose(parts[split].sum(axis=1), parts["total"], atol=1e-9)


@pytest.mark.parametrize("method", LOSS_METHODS)
def test_a_fed_islands_own_losses_are_shared_with_a_warning(method):
    case = two_islands(branches={"r": [0.01, 0.02], "b": [0.02, 0.02]})
    with pytest.warns(gt.GridtollWarning, match="link 'K' ends in an island without a generator"):
        losses = gt.allocate_losses(case, method)
    with pytest.warns(gt.GridtollWarning):
        lost = np.sum(gt.power_flow(case).loss_mw) + 5
    assert total(losses.by_agent, "loss_mw") == pytest.approx(lost)
    elsewhere = case.replace(buses=with_column(case.buses, "type", ["slack", None, None, "slack"]))
    with pytest.raises(gt.InputError, match="id 'D': is a slack with no generator or link"):
        gt.allocate_losses(elsewhere, method)
