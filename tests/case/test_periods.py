"""A period's length is settled where the data comes in, and every later step keeps it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column, triangle

START = np.datetime64("2025-01-01T00:00", "s")
PATH = {"source_bus": ["A"], "sink_bus": ["C"]}


def timed(minutes, **more):
    time = START + np.array(minutes) * np.timedelta64(1, "m")
    return triangle(load_mw=gt.Hourly(np.full((len(time), 1), 150), ["C"], time), **more)


@pytest.mark.parametrize(
    ("case", "hours"),
    [(timed([0, 15, 30]), [0.25] * 3), (timed([0, 60, 120], period_hours=[1, 1, 5]), [1, 1, 5])],
)
def test_lengths_travel_with_the_prices(case, hours):
    market = gt.dispatch(case)
    assert_allclose(column(market.hours, "duration_h"), hours)
    paid = gt.pay_rights({"right": ["r"], "mw": [1]} | PATH, market.lmp)
    assert_allclose(column(paid.hours, "target"), 40 * np.array(hours))
    found = gt.recover_shadow_prices(triangle(), market.lmp)
    assert_allclose(column(found.binding, "rent"), 4800 * np.array(hours))


def test_a_bid_lasts_as_long_as_its_period_of_the_case_whatever_else_is_bid():
    case = timed(np.arange(24) * 60)
    bid = {"bid": "b", "source_bus": "A", "sink_bus": "C", "max_mw": 500, "price": 5}
    times = ["2025-01-01 07:00", "2025-01-01 23:00"]
    cleared = gt.auction(case, [bid | {"time": time} for time in times])
    assert_allclose(column(cleared.awards, "payment"), [600, 600])


def test_a_study_keeps_the_length_of_a_block_of_one_period(tmp_path):
    study = gt.run_study(timed(np.arange(2401) * 15), tmp_path, lang=None)
    assert_allclose(column(study.corridors, "hours"), 2401 / 4)
