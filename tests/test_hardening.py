"""Input that is odd, hostile or too large gets an error, never a crash."""

import contextlib
import gzip
import random
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import PGLIB, nasty_grid, triangle
from stress.readers import fuzz
from stress.solver import verdict

PRICES = np.array([[10.0, 30, 50], [10, 10, 10]])


@pytest.mark.parametrize("seed", range(60))
def test_degenerate_and_badly_scaled_grids(seed):
    case = nasty_grid(seed)
    market = gt.dispatch(case)
    assert all(verdict(case, market, hour).startswith("agreed") for hour in range(3))


def test_mutated_files():
    assert fuzz(random.Random(0), lambda tried: tried < 1500)[1] == {}


@pytest.mark.parametrize("method", ["sparse", "least_squares", "screened"])
@pytest.mark.parametrize(
    "prices",
    [
        np.asfortranarray(PRICES),
        np.repeat(PRICES, 2, axis=1)[:, ::2],
        np.broadcast_to(PRICES, (2, 3)),
        PRICES.astype(">f4"),
        PRICES.astype(int),
    ],
    ids=["by columns", "strided", "read-only", "big-endian", "integers"],
)
def test_any_layout_of_an_array(prices, method):
    ours, plain = (
        gt.recover_shadow_prices(triangle(), gt.Hourly(values, "ABC"), method=method)
        for values in (prices, PRICES)
    )
    assert_allclose(ours.shadow_price, plain.shadow_price, atol=1e-12)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324, 0, -1])
def test_extreme_numbers_give_a_result_or_an_input_error(value):
    def hourly(ids):
        return gt.Hourly(np.where(np.eye(2, len(ids)), value, 20.0), ids)

    def changed(table, name, cells):
        return triangle(**{table: {name: [value, *cells]}}).replace()

    cases = [
        lambda name=name: changed("branches", name, [0.1, 80])
        for name in ("x", "r", "tap", "shift_deg", "rating_mw", "angle_max_deg")
    ]
    cases += [
        lambda name=name: changed("generators", name, [0])
        for name in ("p_min_mw", "marginal_cost", "quadratic_cost", "p_mw", "v_set")
    ]
    cases += [lambda: triangle(load_mw=hourly("BC")), lambda: triangle(available_mw=hourly(["GA"]))]
    bid = {"bid": ["a"], "source_bus": ["A"], "sink_bus": ["C"], "max_mw": [9], "price": [1]}
    works = (
        gt.lodf,
        gt.power_flow,
        lambda case: gt.dispatch(case).hours,
        lambda case: gt.recover_shadow_prices(case, gt.Hourly(PRICES, "ABC")).binding,
        lambda case: gt.auction(case, bid),
    )
    jobs = [lambda case=case, work=work: work(case()) for case in cases for work in works]
    jobs += [
        lambda method=method: (
            gt.recover_shadow_prices(triangle(), hourly("ABC"), method=method).binding
        )
        for method in ("sparse", "screened")
    ]
    jobs += [
        lambda: gt.power_flow(triangle(), generation=hourly(["GB"])).hours,
        lambda: gt.ptdf(triangle(), slack=[value, 1, 1]),
    ]
    answered = 0
    for job in jobs:
        with contextlib.suppress(gt.InputError):
            answered += job() is not None
    assert answered


@pytest.mark.parametrize(
    "values", [np.empty((0, 3)), np.ones((2, 2)), np.ones((2, 3, 1)), [["a"] * 3], None]
)
def test_empty_and_misshapen_arrays(values):
    with pytest.raises(gt.InputError):
        gt.recover_shadow_prices(triangle(), gt.Hourly(values, "ABC"))


def test_sizes_past_the_limits_are_refused(tmp_path, monkeypatch):
    with pytest.raises(gt.InputError, match="1,000,000 buses"):
        gt.Case({"bus": np.arange(1_000_001)})
    with pytest.raises(gt.InputError, match="10,000,000 hours"):
        triangle(load_profile=gt.Hourly(np.broadcast_to(1.0, (10_000_001, 1)), ["all"]))
    monkeypatch.setattr("gridtoll.tables.files.MAX_UNPACKED_BYTES", 1 << 20)
    (tmp_path / "p.csv.gz").write_bytes(gzip.compress(bytes(2 << 20)))
    with pytest.raises(gt.InputError, match="unpacks to more than"):
        gt.read_prices(tmp_path / "p.csv.gz")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_dense_result_is_refused_under_a_memory_cap():
    code = """import resource, numpy as np, gridtoll as gt
resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
bus = np.arange(40_000)
try: gt.ptdf(gt.Case({"bus": bus}, {"branch": bus, (
"from_bus"
): bus, "to_bus": np.roll(bus, 1), "x": bus + 1}))
except gt.InputError as error: print(error)"""
    assert "13 GB (40,000 by 40,000); ask for some rows" in subprocess.check_output(
        [sys.executable, "-c", code], text=True
    )


def test_an_hourly_table_with_a_header_alone(tmp_path):
    (tmp_path / "load.csv").write_text("Fecha;Hora;A;B")
    with pytest.raises(gt.InputError, match=r"load\.csv: has no hours"):
        triangle(load_mw=tmp_path / "load.csv")


def test_prices_that_have_all_been_superseded(tmp_path):
    (tmp_path / "p.csv").write_text(
        "datetime_beginning_utc,pnode_name,total_lmp_da,row_is_current\n2024-01-13 05:00,N,20,False"
    )
    with pytest.raises(gt.InputError, match=r"p\.csv: has no prices"):
        gt.read_prices(tmp_path / "p.csv")


def test_tie_breaks_do_not_show_in_a_nearly_singular_quadratic_hour():
    case = gt.read_case(PGLIB / "pglib_opf_case4917_goc.m")
    case = case.replace(branches=case.branches.drop_columns(["shift_deg"]))
    market = gt.dispatch(case, susceptance="series")
    assert market.highs_hours == 0
    # PGLib's published DC cost, to its five digits.
    assert market.hours["cost"][0].as_py() == pytest.approx(1.3837e6, abs=50)
