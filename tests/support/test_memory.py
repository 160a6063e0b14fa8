"""What cannot fit is refused, and what is worked out by blocks is the same as if whole."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridtoll as gt
from grids import triangle
from gridtoll.case.case import select_hours
from gridtoll.support import arrays

BID = {"bid": ["b"], "source_bus": ["A"], "sink_bus": ["C"], "max_mw": [1], "price": [1]}


@pytest.fixture
def limit(monkeypatch):
    return lambda size: monkeypatch.setattr(arrays, "memory_bytes", lambda: size)


@pytest.fixture(scope="module")
def day():
    case = select_hours(gt.synthetic_year(gt.example("ieee30")), slice(0, 20))
    return case, gt.dispatch(case)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's count")
def test_memory_that_is_in_use_counts(limit):
    limit(arrays.memory_in_use() + 100e6)
    first = arrays.allocate(1000, 8000, "the first", "ask for less")
    first.fill(1)
    with pytest.raises(gt.InputError, match=r"second would take 0.06 GB .* beside the .* in use"):
        arrays.allocate(1000, 8000, "the second", "ask for less")


def test_a_power_flow_and_an_hourly_auction_are_refused(limit):
    case = triangle().replace(load_mw=gt.Hourly(np.full((500, 1), 50), ["C"]))
    limit(40_000)
    for model in ("ac", "dc"):
        with pytest.raises(gt.InputError, match=r"the power flow would take .* fewer hours"):
            gt.power_flow(case, model=model)
    seen = []
    with pytest.raises(gt.InputError, match="the tables of 500 periods would take"):
        gt.auction(case, BID, hourly=True, on_progress=seen.append)
    assert seen == []


def test_a_file_of_text_is_refused_before_it_is_parsed(limit, tmp_path):
    rows = "".join(f"2024-03-13 00:00,node {number},10\n" for number in range(1000))
    (tmp_path / "prices.csv").write_text(f"time,node,price\n{rows}")
    limit(100_000)
    with pytest.raises(gt.InputError, match=r"prices.csv would take .*; split it"):
        gt.read_prices(tmp_path / "prices.csv", timezone="UTC")


@pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
def test_blocks_of_hours_change_nothing(day, monkeypatch):
    case, market = day
    flow, energy = gt.power_flow(case, market=market), gt.settle_energy(market)
    whole = {name: np.asarray(getattr(flow, name)) for name in flow.tables if name != "hours"}
    assert np.isfinite(whole["flow"]).any()
    monkeypatch.setattr(arrays, "_CELLS_PER_BLOCK", 1)
    flow, in_blocks = gt.power_flow(case, market=market), gt.settle_energy(market)
    for name, values in whole.items():
        assert_array_equal(getattr(flow, name), values)
    assert in_blocks.hours == energy.hours
    assert_allclose(in_blocks.parties["net_balance"], energy.parties["net_balance"], rtol=1e-12)


def test_options_in_blocks_keep_within_the_limits_by_the_ptdf(mexico, monkeypatch):
    monkeypatch.setattr(arrays, "_CELLS_PER_BLOCK", 1)
    case, rng = mexico, np.random.default_rng(0)
    buses = np.array(case.buses["bus"].to_pylist())
    source, sink = np.array([rng.choice(len(buses), 2, replace=False) for _ in range(60)]).T
    bids = {"bid": range(60), "source_bus": buses[source], "sink_bus": buses[sink]}
    bids |= {"kind": ["option"] * 60, "max_mw": [500] * 60, "price": rng.uniform(1, 9, 60)}
    cleared, factors = gt.auction(case, bids), gt.ptdf(case)
    flows = (factors[:, source] - factors[:, sink]) * cleared.awards["mw"].to_numpy()
    taken_up = np.maximum(np.maximum(flows, 0).sum(axis=1), np.maximum(-flows, 0).sum(axis=1))
    assert_allclose(np.nanmax(taken_up / case.branches["rating_mw"].to_numpy()), 1, rtol=1e-9)
    paid = [
        np.sum(table[name])
        for table, name in ((cleared.awards, "payment"), (cleared.branches, "line_payment"))
    ]
    assert_allclose(*paid, rtol=1e-9)
