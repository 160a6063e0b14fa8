"""Auctions, against independent solutions and the rules that they must keep."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog, minimize_scalar

import gridtoll as gt
from grids import CASES, PGLIB, by_key, column, pglib, random_grid, total, triangle, with_column
from oracles import at_buses, dense_ptdf, hour_data, incidence, values


def grid(seed):
    case = random_grid(seed, size=9)
    return case.replace(
        branches=case.branches.drop_columns("shift_deg"),
        rationing={"share": [1], "cost": [900]},
        generators=case.generators.drop_columns("p_min_mw"),
    )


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


def every_ptdf(case, secure):
    """The network, and each one that an outage leaves whole, solved from scratch."""
    lives = [
        np.arange(case.branches.num_rows) != out
        for out in range(-1, case.branches.num_rows * secure)
    ]
    whole = (
        live
        for live in lives
        if np.linalg.matrix_rank(incidence(case)[live]) == case.buses.num_rows - 1
    )
    return [
        dense_ptdf(case.replace(branches=with_column(case.branches, "in_service", live)))
        for live in whole
    ]


def usage(case, bids, secure):
    import pyarrow as pa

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
    case = grid(seed)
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


@pytest.mark.parametrize("seed", range(10))
def test_secure_dispatch_equals_one_model_with_every_outage(seed):
    case = grid(seed)
    market = gt.dispatch(case, contingencies="all")
    factors = np.vstack(every_ptdf(case, True))
    supply = np.hstack([at_buses(case, case.generators["bus"]).T, np.eye(9)])
    rating = np.resize(values(case.branches, "rating_mw"), len(factors))
    for hour, row in enumerate(market.hours.to_pylist()):
        load, _, most = hour_data(case, hour)
        cost = np.r_[values(case.generators, "marginal_cost"), [900] * 9]
        rows = np.vstack([factors, -factors]) @ supply
        limits = np.r_[rating + factors @ load, rating - factors @ load]
        assert row["cost"] == pytest.approx(
            linprog(
                cost,
                rows,
                limits,
                np.ones((1, len(cost))),
                load.sum(),
                np.c_[0 * cost, np.r_[most, load]],
            ).fun
        )
        assert total(market.binding, "rent", hour=hour) == pytest.approx(row["congestion_rent"])


def test_limits_after_an_outage_are_recovered_from_prices():
    case = pglib("118_ieee")
    case = case.replace(
        branches=with_column(
            case.branches, "emergency_rating_mw", 1.5 * column(case.branches, "rating_mw")
        ),
        load_profile={"hour": range(40), "1": np.linspace(0.6, 0.85, 40)},
        rationing={"share": [1], "cost": [500]},
    )
    market = gt.dispatch(case, contingencies="all")
    found = gt.recover_shadow_prices(case, market.lmp, contingencies="all")
    assert market.binding["outage"].null_count < market.binding.num_rows / 2
    assert (
        gt.score_recovery(found, market).f1
        > 0.95
        > gt.score_recovery(gt.recover_shadow_prices(case, market.lmp), market).f1
    )
    assert total(found.binding, "rent") == pytest.approx(total(market.binding, "rent"), rel=1e-4)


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


def garver(model, case=None, **options):
    return gt.auction(
        case or gt.read_case(CASES / "garver6"),
        CASES / "garver6" / "bids_case3.csv",
        model=model,
        susceptance="series",
        **options,
    )


def edited(table, row, **cells):
    case = gt.read_case(CASES / "garver6")
    rows = getattr(case, table).to_pylist()
    rows[row] |= cells
    return case.replace(**{table: rows})


def with_admittance(row, change):
    line = gt.read_case(CASES / "garver6").branches.to_pylist()[row]
    impedance = 1 / change(1 / complex(line["r"], line["x"]))
    return edited("branches", row, r=impedance.real, x=impedance.imag)


@pytest.mark.parametrize("model", ["dc_losses", "ac"])
def test_marginal_values_follow_finite_differences(model):
    base, step = garver(model), 1e-3
    lines = base.branches.to_pylist()
    row = int(np.argmax(column(base.branches, "capacity_value")))
    assert (
        garver(model, edited("branches", row, rating_mw=100 + step)).objective - base.objective
    ) / step == pytest.approx(lines[row]["capacity_value"], rel=1e-3)
    name, change = (
        ("admittance_value", lambda y: y * (1 + step))
        if model == "ac"
        else ("susceptance_value", lambda y: y - 1j * step)
    )
    assert (
        garver(model, with_admittance(0, change)).objective - base.objective
    ) / step == pytest.approx(lines[0][name], rel=5e-3)


CONTROLS = {
    "shift_deg": ("L12", -10, 10, lambda value: edited("branches", 0, shift_deg=value)),
    "series_x": ("L12", -0.2, 0.2, lambda value: edited("branches", 0, x=0.4 + value)),
    "series_r": ("L23", 0, 0.05, lambda value: edited("branches", 3, r=0.05 + value)),
    "series_b": ("L12", -1, 1, lambda value: with_admittance(0, lambda y: y - 1j * value)),
    "series_g": ("L12", 0, 0.3, lambda value: with_admittance(0, lambda y: y + value)),
    "tap_from": ("L23", 0.9, 1.1, lambda value: edited("branches", 3, tap=value)),
    "tap_to": (
        "L23",
        0.9,
        1.1,
        lambda value: edited("branches", 3, tap=value, from_bus="N3", to_bus="N2"),
    ),
    "bus_shunt_mvar": ("N2", -30, 30, lambda value: edited("buses", 1, shunt_mvar=value)),
}


@pytest.mark.parametrize(
    ("model", "control"),
    [
        ("dc", "shift_deg"),
        ("dc", "series_x"),
        ("dc_losses", "series_b"),
        *(("ac", name) for name in CONTROLS),
    ],
)
def test_a_control_finds_the_best_of_the_fixed_settings(model, control):
    element, least, most, fixed = CONTROLS[control]
    cleared = garver(
        model, controls={"element": [element], "control": [control], "min": [least], "max": [most]}
    )
    search = minimize_scalar(
        lambda value: -garver(model, fixed(value)).objective,
        bounds=(least, most),
        options={"maxiter": 6},
    )
    assert cleared.objective == pytest.approx(
        garver(model, fixed(total(cleared.controls, "setting"))).objective, rel=1e-6
    )
    assert cleared.objective >= -search.fun * (1 - 1e-6)


def test_branch_shunts_and_bus_compensation():
    both = garver(
        "ac",
        controls={
            "element": ["L12"] * 2,
            "control": ["shunt_from", "shunt_to"],
            "min": [0.05] * 2,
            "max": [0.05] * 2,
        },
    )
    assert both.objective == pytest.approx(
        garver("ac", edited("branches", 0, b=0.1)).objective, rel=1e-7
    )
    condenser = gt.read_case(CASES / "garver6")
    condenser = condenser.replace(
        generators=[
            *condenser.generators.to_pylist(),
            {"generator": "Q", "bus": "N2", "p_max_mw": 0, "q_min_mvar": -20, "q_max_mvar": 20},
        ]
    )
    cleared = garver(
        "ac",
        controls={"element": ["N2"], "control": ["bus_mvar"], "min": [-20], "max": [20]},
        reactive_payments=True,
    )
    assert cleared.objective == pytest.approx(garver("ac", condenser).objective, rel=1e-7)
    assert total(cleared.hours, "income") == pytest.approx(total(cleared.hours, "paid"))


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
