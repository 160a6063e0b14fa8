"""Auctions, against independent solutions and the rules that they must keep."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import gridtoll as gt
from grids import (
    CASES,
    by_key,
    column,
    rationed_grid,
    total,
    triangle,
)
from oracles import at_buses, every_ptdf, values


def random_bids(seed, count=14):
    rng = np.random.default_rng(seed)
    ends = np.array([rng.choice(9, 2, replace=False) + 1 for _ in range(count)]).astype(str)
    kinds = rng.choice(["obligation", "option"], count)
    return pd.DataFrame(
        {
            "bid": [f"R{index}" for index in range(count)],
            "source_bus": ends[:, 0],
            "sink_bus": ends[:, 1],
            "kind": kinds,
            "max_mw": rng.uniform(5, 80, count),
            "price": rng.integers(-2, 9, count),
        }
    )


def usage(case, bids, secure):
    paths = (
        at_buses(case, pa.array(bids["source_bus"])) - at_buses(case, pa.array(bids["sink_bus"]))
    ).T
    rows = np.vstack(
        [sign * factors @ paths for factors in every_ptdf(case, secure) for sign in (1, -1)]
    )
    return np.where(bids["kind"] == "option", np.maximum(rows, 0), rows), np.resize(
        values(case.branches, "rating_mw"), len(rows)
    )


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_random_auctions(seed, secure):
    case = rationed_grid(seed)
    bids = random_bids(seed)
    contingencies = "all" if secure else None
    cleared = gt.auction(case, bids, contingencies=contingencies)
    rows, limits = usage(case, bids, secure)
    mw = column(cleared.awards, "mw")
    price = column(cleared.awards, "clearing_price")
    assert cleared.objective == pytest.approx(
        -linprog(-bids["price"], rows, limits, bounds=np.c_[0 * mw, bids["max_mw"]]).fun
    )
    assert (rows @ mw <= limits + 1e-6).all()
    assert_allclose(
        mw,
        np.where(
            bids["price"] > price + 1e-6,
            bids["max_mw"],
            np.where(bids["price"] < price - 1e-6, 0, mw),
        ),
        atol=1e-6,
    )
    assert total(cleared.awards, "payment") == pytest.approx(
        total(cleared.branches, "line_payment"), abs=1e-6
    )
    assert total(cleared.parties, "net_balance") == pytest.approx(0, abs=1e-6)
    shuffled = (
        gt.auction(case, bids.sample(frac=1, random_state=0), contingencies=contingencies)
        .awards.to_pandas()
        .set_index("bid")
        .loc[bids["bid"]]
    )
    assert_allclose(shuffled[["mw", "clearing_price"]], np.c_[mw, price], rtol=0, atol=0)
    payouts = gt.pay_rights(cleared.awards, gt.dispatch(case, contingencies=contingencies))
    assert payouts.hours["is_adequate"].to_pylist() == [True] * 6
    assert total(payouts.by_right, "cut") == 0


def bid(name, source, sink, mw, price, **terms):
    return {
        "bid": name,
        "source_bus": source,
        "sink_bus": sink,
        "max_mw": mw,
        "price": price,
    } | terms


def awarded(bids, **options):
    return by_key(gt.auction(triangle(), bids, **options).awards, "bid", "mw")


def test_an_option_frees_no_capacity():
    for kind, mw in (("obligation", 150), ("option", 120)):
        assert awarded(
            [bid("a", "A", "C", 500, 10), bid("b", "C", "A", 30, 1, kind=kind)]
        ) == pytest.approx({"a": mw, "b": 30})


def test_equal_bids_share_pro_rata_and_curves_add_up():
    assert awarded(
        [bid("a", "A", "C", 100, 5), bid("b", "A", "C", 300, 5), bid("b", "A", "C", 40, 9)]
    ) == pytest.approx({"a": 20, "b": 100})


def test_sales_minimums_zones_and_the_security_factor():
    held = [{"right": "E", "source_bus": "A", "sink_bus": "C", "mw": 100}]
    cleared = gt.auction(
        triangle(),
        [bid("buy", "A", "C", 500, 10), bid("sell", "A", "C", 50, 4, side="sell")],
        existing_rights=held,
    )
    assert by_key(cleared.awards, "bid", "payment") == pytest.approx({"buy": 700, "sell": -500})
    assert awarded(
        [bid("a", "A", "C", 500, 10), bid("b", "A", "C", 50, 1, min_mw=20)], security_factor=0.5
    ) == pytest.approx({"a": 40, "b": 20})
    assert awarded(
        [bid("a", "Hub", "C", 500, 1)], zones={"zone": ["Hub"] * 2, "bus": ["A", "B"]}
    ) == pytest.approx({"a": 160})


def test_of_several_clearing_prices_the_lowest_rent_is_taken():
    assert column(
        gt.auction(triangle(), [bid("a", "A", "C", 120, 10), bid("b", "A", "C", 50, 3)]).awards,
        "clearing_price",
    ) == pytest.approx([3, 3])


@pytest.mark.parametrize("model", ["dc", "dc_losses"])
def test_each_end_has_its_own_rating(model):
    case = triangle(branches={"rating_to_mw": [None, None, 20]})
    assert [
        total(gt.auction(case, [bid("a", *ends, 500, 100)], model=model).awards, "mw")
        for ends in ("AC", "CA")
    ] == pytest.approx([120, 30], abs=1e-4)


def test_hour_by_hour_with_an_outage_and_a_failed_hour():
    case = triangle(outages={"branch": ["AB"], "start": [1]})
    cleared = gt.auction(
        case,
        [
            bid("a", "A", "C", 500, 1, hour=hour, min_mw=least)
            for hour, least in enumerate([0, 0, 400])
        ],
    )
    assert by_key(cleared.awards, "hour", "mw") == pytest.approx({0: 120, 1: 80})
    assert "minimum quantities of these bids: a" in cleared.hours["status"][2].as_py()


@pytest.mark.parametrize(
    ("bids", "options", "message"),
    [
        (
            [bid("a", "A", "Z", 1, 1)],
            {},
            "column 'sink_bus', id 'a': no bus or zone has the id 'Z'",
        ),
        (
            [bid("a", "A", "C", 1, 1)],
            {
                "existing_rights": {
                    "right": ["E7"],
                    "source_bus": ["A"],
                    "sink_bus": ["C"],
                    "mw": [150],
                }
            },
            "'AC' already carries 100 MW.*E7",
        ),
        (
            [bid("a", "A", "C", 1, 1, kind="option", side="sell")],
            {},
            "more of this option is offered",
        ),
        ([bid("a", "A", "C", 1, 1, kind="option")], {"model": "ac"}, "options need the model 'dc'"),
    ],
)
def test_bad_auctions_are_named(bids, options, message):
    with pytest.raises(gt.InputError, match=message):
        awarded(bids, **options)


def test_a_bid_across_islands_is_named():
    with pytest.raises(gt.InputError, match=r"id 'far'.*not in one island"):
        gt.auction(gt.read_case(CASES / "garver6"), [bid("far", "N1", "N6", 1, 1)])


def test_payouts_are_cut_pro_rata_when_the_rent_falls_short():
    rights = {
        "right": list("abcd"),
        "source_bus": list("AACC"),
        "sink_bus": list("CBAA"),
        "mw": [100, 100, 10, 10],
        "kind": ["", "", "", "option"],
    }
    payouts = gt.pay_rights(rights, gt.Hourly([[10, 30, 50]] * 2, "ABC"), rent=[9000, 2600])
    assert by_key(payouts.by_right, "right", "paid") == pytest.approx(
        {"a": 6000, "b": 3000, "c": -800, "d": 0}
    )
    assert payouts.hours.select(["is_adequate", "payout_ratio"]).to_pydict() == {
        "is_adequate": [True, False],
        "payout_ratio": [1, 0.5],
    }


def test_the_example(run, tmp_path):
    status, printed = run("auction", "example:mexico", "--out", tmp_path)
    assert status == 0
    assert re.search(r"income ([\d,.]+), paid out \1", printed)
    assert len(pd.read_parquet(tmp_path / "awards.parquet")) == 8
