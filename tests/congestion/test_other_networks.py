"""A case whose network is not quite the operator's."""

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, triangle, with_column
from markets import DISPATCH, cents, grid_alone, is_right, simulated, wrong_reactances

CHAIN = {
    "buses": {"bus": list("ABC"), "load_mw": [0, 0, 100]},
    "branches": {
        "branch": ["AB", "BC"],
        "from_bus": list("AB"),
        "to_bus": list("BC"),
        "x": [0.1, 0.1],
        "rating_mw": [50, 200],
    },
}


def with_zeros(prices, buses, hours=slice(None)):
    values = np.array(prices)
    values[hours, [prices.ids.index(bus) for bus in buses]] = 0
    return gt.Hourly(values, prices.ids)


@pytest.mark.parametrize("kind", DISPATCH)
@pytest.mark.parametrize("known", [lambda case: case, grid_alone], ids=["case", "grid alone"])
@pytest.mark.parametrize("hours", [slice(None), slice(11, 14)], ids=["always", "three hours"])
def test_dead_nodes_are_set_aside(kind, known, hours):
    case, market = simulated("118_ieee", kind, 30)
    with pytest.warns(gt.GridtollWarning, match="dead nodes.*117"):
        found = gt.recover_shadow_prices(
            known(case), with_zeros(cents(market), ["117", "45"], hours)
        )
    assert gt.score_recovery(found, market, threshold=1).f1 >= 0.95
    assert np.isnan(found.congestion["117"][hours]).all()


def test_a_penalty_at_a_node_that_nothing_reaches_is_no_congestion():
    case, market = simulated("118_ieee", "losses", 30)
    prices = np.round(market.lmp, 2)
    prices[::2, market.lmp.ids.index("117")] = 500_000
    with pytest.warns(gt.GridtollWarning, match="15 prices are left out"):
        found = gt.recover_shadow_prices(case, gt.Hourly(prices, market.lmp.ids))
    assert gt.score_recovery(found, market, threshold=1).f1 >= 0.95


@pytest.mark.parametrize("has_generators", [True, False])
def test_a_true_price_of_zero_stands(has_generators):
    units = {
        "generator": ["wind", "gas"],
        "bus": list("AC"),
        "p_max_mw": [99, 99],
        "marginal_cost": [0, 40],
    }
    case = gt.Case(**CHAIN, generators=units)
    prices = gt.dispatch(case).lmp
    assert_allclose(prices, [[0, 40, 40]])
    found = gt.recover_shadow_prices(case if has_generators else gt.Case(**CHAIN), prices)
    assert_allclose(found.shadow_price, [[40, 0]])


def test_a_congestion_part_of_zero_is_dead_only_with_a_price_of_zero():
    rows = [("A", 10, 0), ("B", 30, 20), ("C", 50, 40), ("A", 10, 0), ("B", 0, 0), ("C", 50, 40)]
    nodes, lmp, congestion = zip(*rows, strict=True)
    times = ["2025-01-01 00:00"] * 3 + ["2025-01-01 01:00"] * 3
    prices = gt.read_prices({"time": times, "node": nodes, "lmp": lmp, "congestion": congestion})
    with pytest.warns(gt.GridtollWarning, match="1 prices are left out.*: B$"):
        found = gt.recover_shadow_prices(triangle(), prices)
    assert_allclose(found.shadow_price, [[0, 0, 60]] * 2)


@pytest.mark.parametrize("rating", [9999, 99999, 1e6])
def test_a_rating_that_stands_for_no_limit_earns_no_rent(rating):
    case = triangle(branches={"rating_mw": [None, None, rating]})
    (row,) = gt.recover_shadow_prices(case, gt.Hourly([10, 30, 50], "ABC")).binding.to_pylist()
    assert (row["branch"], row["shadow_price"], row["rent"]) == ("AC", pytest.approx(60), None)


@pytest.mark.parametrize(
    ("name", "kind", "branch"),
    [
        ("mexico", "plain", "14"),
        ("118_ieee", "plain", "104"),
        ("118_ieee", "losses", "145"),
        ("162_ieee_dtc", "plain", "211"),
        ("162_ieee_dtc", "losses", "211"),
    ],
)
def test_an_outage_that_the_case_lacks_is_named(name, kind, branch):
    case = simulated(name, "plain", 40)[0].replace(rationing={"share": [1], "cost": [900]})
    real = case.replace(outages={"branch": [branch], "start": [10], "end": [25]})
    market = gt.dispatch(real, **DISPATCH[kind])
    with pytest.warns(
        gt.GridtollWarning, match=f"not in the state that the case gives them: {branch};"
    ):
        found = gt.recover_shadow_prices(case, cents(market))
    (row,) = found.suspected_outages.to_pylist()
    assert (row["branch"], row["state"]) == (branch, "out")
    assert 10 <= row["first"] < row["last"] < 25
    assert not found.with_contingencies
    assert gt.score_recovery(found, market, threshold=1).f1 >= 0.95


def test_an_outage_that_looks_like_an_interface_is_not_confident():
    """With 159 out, its neighbour is radial, and both could as well bind together."""
    case = simulated("118_ieee", "plain", 40)[0].replace(rationing={"share": [1], "cost": [900]})
    market = gt.dispatch(case.replace(outages={"branch": ["159"], "start": [10], "end": [25]}))
    found = gt.recover_shadow_prices(case, cents(market))
    named = np.array(found.binding["branch"]) == "159"
    assert named.any()
    assert (column(found.binding, "confidence")[named] < 0.9).all()


@pytest.mark.parametrize("kind", ["plain", "losses"])
def test_a_branch_that_the_case_has_out_is_found_in_service(kind):
    case, market = simulated("162_ieee_dtc", kind, 30)
    in_service = [key != "211" for key in case.branches["branch"].to_pylist()]
    with pytest.warns(gt.GridtollWarning, match="not in the state"):
        found = gt.recover_shadow_prices(
            case.replace(branches=with_column(case.branches, "in_service", in_service)),
            cents(market),
        )
    assert by_key(found.suspected_outages, "branch", "state") == {"211": "in_service"}
    assert gt.score_recovery(found, market, threshold=1).f1 >= 0.95


@pytest.mark.filterwarnings("ignore:the prices do not agree with the reactance")
@pytest.mark.parametrize("seed", range(8))
def test_cents_from_wrong_reactances_are_not_reported_as_sure(seed):
    case, market = simulated("118_ieee", "plain", 120)
    found = gt.recover_shadow_prices(wrong_reactances(case, seed), cents(market))
    assert is_right(found, market)[column(found.binding, "confidence") >= 0.9].all()


def test_one_wrong_reactance_is_named():
    case, market = simulated("162_ieee_dtc", "plain", 60)
    x = column(case.branches, "x")
    x[19] *= 1.08
    with pytest.warns(gt.GridtollWarning, match="reactance of branches 20;"):
        found = gt.recover_shadow_prices(
            case.replace(branches=with_column(case.branches, "x", x)), market.lmp
        )
    assert gt.score_recovery(found, market).max_error < 1e-5


def test_branches_in_a_fixed_ratio_are_offered_as_one_limit():
    case, market = simulated("118_ieee", "plain", 120)
    factors = {"38": 1.0, "96": 0.6, "51": 0.3}
    total = sum(factor * market.flow[key] for key, factor in factors.items())
    bound = {"max_mw" if total.mean() > 0 else "min_mw": 0.7 * total.mean()}
    members = [
        {"interface": "I", "branch": key, "factor": own, **bound} for key, own in factors.items()
    ]
    real = case.replace(interfaces=members, rationing={"share": [1], "cost": [900]})
    prices = cents(gt.dispatch(real))
    offered = gt.recover_shadow_prices(case, prices).suggested_interfaces
    signed = {key: np.sign(total.mean()) * own for key, own in factors.items()}
    assert by_key(offered, "branch", "factor") == pytest.approx(signed, abs=0.01)

    given = [
        row | {"max_mw": abs(0.7 * total.mean())}
        for row in offered.drop_columns("hours").to_pylist()
    ]
    found = gt.recover_shadow_prices(case.replace(interfaces=given), prices)
    assert "suggested_1" in found.binding["limit"].to_pylist()


def test_no_cancelling_pair_round_a_bus_that_hardly_counts():
    """Bus T is a hundredth of one zone, whose price is off for a reason of its own."""
    case, market = simulated("mexico", "plain", 60)
    buses = [key for key in market.lmp.ids if key != "19"]
    zones = [{"zone": f"Z{key}", "bus": key, "weight": 1.0} for key in buses]
    zones.append({"zone": f"Z{buses[0]}", "bus": "19", "weight": 0.01})
    rng = np.random.default_rng(0)
    prices = np.column_stack([market.lmp[key] for key in buses]) + rng.normal(0, 0.05, (60, 44))
    prices[:, 0] += 0.5 * np.ptp(prices, axis=1)
    found = gt.recover_shadow_prices(
        case, gt.Hourly(prices, [f"Z{key}" for key in buses]), zones=zones
    )
    implied = np.ptp(np.asarray(found.shadow_price) @ gt.ptdf(case), axis=1)
    assert found.binding.num_rows > 60
    assert (implied <= 2 * np.ptp(prices, axis=1)).all()


def test_a_link_is_not_surely_congested_by_what_its_losses_could_explain():
    case, market = simulated("118_ieee", "losses", 30)
    linked = case.replace(
        buses=[*case.buses.to_pylist(), {"bus": "far"}],
        links=[{"link": "DC", "from_bus": "69", "to_bus": "far", "max_mw": 100}],
    )
    far = market.lmp["69"] * np.where(np.arange(30) < 15, 1.04, 3)
    prices = gt.Hourly(np.round(np.column_stack([market.lmp, far]), 2), [*market.lmp.ids, "far"])
    rows = [
        row
        for row in gt.recover_shadow_prices(linked, prices).binding.to_pylist()
        if row["kind"] == "link"
    ]
    assert [row["confidence"] >= 0.9 for row in rows] == [False] * 15 + [True] * 15


@pytest.mark.parametrize("lang", ["en", "es"])
def test_the_command_reports_an_outage_that_the_case_lacks(run, tmp_path, lang):
    case = simulated("162_ieee_dtc", "plain", 40)[0].replace(
        rationing={"share": [1], "cost": [900]}
    )
    real = case.replace(outages={"branch": ["211"], "start": [10], "end": [25]})
    gt.write_case(case, tmp_path / "case")
    pyarrow.csv.write_csv(cents(gt.dispatch(real)).to_arrow(), tmp_path / "prices.csv")
    command = "recover", tmp_path / "case", "--prices", tmp_path / "prices.csv"
    status, printed = run(*command, "--out", tmp_path / "out", "--lang", lang)
    assert (status, "211" in printed) == (0, True)
    page = (tmp_path / "out" / "report.html").read_text()
    assert {"en": "Out of service", "es": "Fuera de servicio"}[lang] in page
    assert pyarrow.parquet.read_table(tmp_path / "out" / "suspected_outages.parquet").num_rows == 1

    run(*command, "--out", tmp_path / "plain", "--contingencies", "none", "--no-losses")
    assert (
        pyarrow.parquet.read_table(tmp_path / "plain" / "suspected_outages.parquet").num_rows == 0
    )
