"""The single-node, lossy and AC models of dispatch."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import (
    PGLIB,
    total,
    triangle,
)


@pytest.mark.parametrize(
    "name",
    [
        "3_lmbd",
        "5_pjm",
        "14_ieee__sad",
        "24_ieee_rts__sad",
        "30_ieee",
        "57_ieee",
        "89_pegase",
        "118_ieee",
        "118_ieee__sad",
        "300_ieee",
        "500_goc",
        "1354_pegase",
    ],
)
def test_ac_dispatch_reaches_the_published_objective(name):
    published = re.search(
        rf"pglib_opf_case{name} \| \d+ \| \d+ \| \S+ \| (\S+)", (PGLIB / "BASELINE.md").read_text()
    )[1]
    market = gt.dispatch(gt.read_case(next(PGLIB.rglob(f"pglib_opf_case{name}.m"))), model="ac")
    assert market.hours.select(["status", "cost"]).to_pylist() == [
        {"status": "locally optimal", "cost": pytest.approx(float(published), rel=1e-4)}
    ]


@pytest.mark.parametrize("model", ["dc_losses", "ac"])
def test_prices_are_marginal_costs_and_without_congestion_differ_by_losses_alone(model):
    def market(load):
        return gt.dispatch(
            triangle(
                buses={"load_mw": [0, 0, load], "v_min": [1] * 3, "v_max": [1] * 3},
                branches={"r": [0.02] * 3, "rating_mw": [None] * 3},
                generators={"bus": ["A", "C"]},
            ).replace(
                generators={
                    "generator": list("abc"),
                    "bus": list("ABC"),
                    "p_max_mw": [300, 0, 0],
                    "marginal_cost": [10] * 3,
                }
            ),
            model=model,
        )

    base = market(150)
    assert base.lmp["C"][0] == pytest.approx(
        (total(market(150.01).hours, "cost") - total(market(149.99).hours, "cost")) / 0.02, rel=1e-5
    )
    assert base.loss["C"][0] > 0.3
    assert_allclose(base.congestion, 0, atol=1e-6)


def test_the_pool_price_at_the_edge_of_a_unit_and_in_shortage():
    market = gt.dispatch(
        triangle(load_mw={"hour": range(4), "B": [0, 0, 0, 250], "C": [150, 200, 400, 250]}),
        model="single_node",
    )
    assert_allclose(market.lmp["A"], [10, 30, 30, 30])
    assert market.hours["status"].to_pylist() == ["optimal"] * 3 + ["short of generation"]
    assert_allclose(np.asarray(market.shed)[3], [0, 50, 50])
    assert (
        gt.dispatch(
            triangle(buses={"load_mw": [0, 0, 500]}, rationing={"share": [1], "cost": [77]}),
            model="single_node",
        ).lmp["A"][0]
        == 77
    )
