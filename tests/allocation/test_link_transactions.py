"""Transactions over DC links, and with hourly costs and ratings."""

import pytest
from costed_grids import linked_grid, two_islands

import gridtoll as gt
from grids import by_key, total
from gridtoll.allocation.methods import COST_METHODS
from gridtoll.allocation.methods.declaration import Payers

METHODS = [name for name, method in COST_METHODS.items() if Payers.TRANSACTIONS in method.bills]


def deal(source="A", sink="D", mw=10, **more):
    return [{"transaction": "T", "source_bus": source, "sink_bus": sink, "mw": mw} | more]


def by_asset(case, method, deals, **options):
    charges = gt.allocate_costs(
        case, method, transactions=deals, seller_share=1, by_branch=True, **options
    )
    return by_key(charges.by_branch, "branch", "charge")


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize(
    ("method", "options", "expected"),
    [
        ("contract_path", {}, [100 / 20, 60 / 10, 300 / 8]),
        ("contract_path", {"rule": "flow"}, [100, 60, 300]),
        ("mw_mile_capacity", {}, [100 / 20, 60 / 10, 300 / 8]),
        ("flow_based", {"in_base": True}, [100 / 10, 60 / 3, 300 / 5]),
        ("modulus", {}, [100 / 11, 60 / 4, 300 / 6]),
        ("line_sensitivity", {}, [100 / 11, 60 / 4, 300 / 6]),
        ("line_sensitivity", {"step_mw": 1}, [100 / 11, 60 / 4, 300 / 6]),
    ],
)
def test_a_transaction_pays_for_the_link_that_it_crosses(method, options, expected, model):
    paid = by_asset(two_islands(), method, deal(path="AB;K;CD"), model=model, **options)
    assert paid == pytest.approx(dict(zip(["AB", "CD", "K"], expected, strict=True)))


def test_counterflow_on_a_link_earns_a_credit_and_an_islands_own_trade_uses_none():
    assert by_asset(
        two_islands(), "mw_mile_capacity", deal("C", "B"), use="signed"
    ) == pytest.approx({"K": -300 / 8})
    assert by_asset(two_islands(), "mw_mile_capacity", deal("A", "B")) == pytest.approx({"AB": 5})


def test_the_fewest_links_share_by_their_capacity_in_its_direction():
    names = ["wide", "narrow", "wrong way", "off", "on", "round", "about", "further"]
    case = gt.Case(
        {"bus": list("ABCDE")},
        links={
            "link": names,
            "from_bus": list("ABBABADE"),
            "to_bus": list("BAABCDEC"),
            "max_mw": [30, 99, 50, 50, 40, 50, 50, 50],
            "min_mw": [0, -10, 0, 0, 0, 0, 0, 0],
            "in_service": [name != "off" for name in names],
            "cost": [1] * 8,
        },
    )
    steps = gt.allocate_costs(
        case, "modulus", transactions=deal("A", "C", 8), by_branch=True
    ).workings
    routed = [total(steps, "value", quantity="flow_change", branch=name) for name in names]
    assert routed == pytest.approx([6, -2, 0, 0, 8, 0, 0, 0])


@pytest.mark.parametrize(
    ("method", "deals", "message"),
    [
        (
            "modulus",
            deal("D", "A"),
            "id 'T': is in another island .* no links can send power there",
        ),
        ("contract_path", deal("C", "B", path="K"), "id 'T': link 'K' cannot send power in this"),
        ("contract_path", deal(path="AB;Q"), "no branch or link has the id 'Q'"),
        ("mw_mile_electrical", deal(), "id 'T': .* a link has no electrical distance"),
        ("mw_mile_flow", deal(), "id 'K': this method needs the link's length"),
    ],
)
def test_what_cannot_cross_a_link_is_named(method, deals, message):
    with pytest.raises(gt.InputError, match=message):
        gt.allocate_costs(two_islands(links={"min_mw": [0]}), method, transactions=deals)


def test_mw_mile_by_flow_weighs_a_link_by_its_length():
    deals = deal() + deal("A", "B", transaction="U")
    charges = gt.allocate_costs(
        two_islands(links={"length_km": [3]}), "mw_mile_flow", transactions=deals
    )
    assert by_key(charges.by_transaction, "transaction", "charge") == pytest.approx(
        {"T": 460 * 1120 / 1220, "U": 460 * 100 / 1220}
    )


def test_a_path_tells_a_link_from_a_branch_with_its_id():
    charges = gt.allocate_costs(
        two_islands(links={"link": ["AB"]}),
        "contract_path",
        transactions=deal("A", "C", path="AB;link AB"),
        by_branch=True,
    )
    assert [
        total(charges.by_branch, "charge", branch="AB", kind=kind) for kind in ("branch", "link")
    ] == pytest.approx([5, 37.5])


def test_an_asset_is_rated_at_the_most_that_it_ever_is():
    case = two_islands(
        branches={"rating_mw": [200, None]},
        rating_mw={"hour": [0, 1], "AB": [120, 150], "CD": [40, 50], "K": [60, 100]},
    )
    assert by_asset(case, "mw_mile_capacity", deal()) == pytest.approx({"AB": 5, "CD": 12, "K": 30})


@pytest.mark.parametrize(
    ("method", "charge"),
    [
        # The link has 5 MW to spare, which deliver 4.5; then G2 runs. In the second hour it is
        # rated at what it already carries, and G2 runs for all 9 MW.
        ("incremental", (5 * 11 + 4.5 * 30 - 9 * 10) + 9 * (40 - 20)),
        ("marginal", 9 * (30 - 10) + 9 * (40 - 20)),
    ],
)
def test_short_run_charges_across_a_link_with_hourly_costs(method, charge):
    case = two_islands(links={"marginal_cost": [1]}).replace(
        generators={"generator": ["G1", "G2"], "bus": ["A", "D"], "p_max_mw": [500, 500]},
        marginal_cost={"hour": [0, 1], "G1": [10, 20], "G2": [30, 40]},
        rating_mw={"hour": [0, 1], "K": [55, 50]},
    )
    charges = gt.allocate_costs(case, method, transactions=deal(mw=9))
    assert total(charges.by_transaction, "charge") == pytest.approx(charge)


def test_short_run_charges_see_an_interface_and_an_hourly_minimum():
    """A-B may carry 100 MW. In the second hour G2's minimum leaves room for the transaction."""
    case = gt.Case(
        {"bus": ["A", "B"], "load_mw": [0, 100]},
        {"branch": ["AB"], "from_bus": ["A"], "to_bus": ["B"], "x": [0.1]},
        {
            "generator": ["G1", "G2"],
            "bus": ["A", "B"],
            "p_max_mw": [500] * 2,
            "marginal_cost": [10, 30],
        },
        interfaces={"interface": ["I"], "branch": ["AB"], "max_mw": [100]},
        min_mw={"hour": [0, 1], "G2": [0, 50]},
    )
    for method in ("incremental", "marginal"):
        charges = gt.allocate_costs(case, method, transactions=deal("A", "B"))
        assert total(charges.by_transaction, "charge") == pytest.approx(10 * (30 - 10))


@pytest.mark.filterwarnings("ignore:.*generator that runs")
@pytest.mark.parametrize(("model", "in_base"), [("dc", False), ("ac", True)])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(2))
def test_the_books_of_transactions_balance(seed, method, model, in_base):
    case = linked_grid(seed)
    link = case.links.to_pylist()[1]
    deals = deal("a0", "a1", 3, transaction="within", path="L0")
    if method != "mw_mile_electrical":
        deals += deal(link["to_bus"], link["from_bus"], 2, path="K1")
    charges = gt.allocate_costs(
        case, method, transactions=deals, market=gt.dispatch(case), model=model, in_base=in_base
    )
    assert total(charges.by_agent, "charge") + total(
        charges.unallocated, "amount"
    ) == pytest.approx(total(case.branches, "cost") + total(case.links, "cost"))
