"""PowerModels' storage table in a MATPOWER case, and the ramp rates that stay unused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt

CASE = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 220 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 220 1 1.1 0.9];
mpc.gen = [
    1 0 0 0 0 1 100 1 80 0 0 0 0 0 0 0 1 1 1 0 0;
    1 0 0 0 0 1 100 1 90 0 0 0 0 0 0 0 1 1 1 0 0;
];
mpc.branch = [1 2 0 0.1 0 500 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0];
"""
STORE = "2 0 0 4 100 50 70 0.8 0.9 30 0 0 0 0 0 0 1"
LOAD = {"hour": [0, 1], "2": [20, 150]}


def read(tmp_path, more, **tables):
    (tmp_path / "two.m").write_text(CASE + more)
    return gt.read_case(tmp_path / "two.m", **tables)


@pytest.mark.parametrize("row", [STORE, STORE.replace(" 0 1", " 1")])
def test_a_store_charges_up_to_its_thermal_rating(tmp_path, row):
    case = read(tmp_path, f"mpc.time_elapsed = 1.0;\nmpc.storage = [{row}];", load_mw=LOAD)
    assert_allclose(gt.dispatch(case).storage_mw["1"], [-30, (4 + 30 * 0.8) * 0.9], atol=1e-5)


def test_ramp_rates_do_not_couple_the_hours(tmp_path):
    market = gt.dispatch(read(tmp_path, "", load_mw=LOAD))
    assert np.asarray(market.generation).tolist() == [[20, 0], [80, 70]]


@pytest.mark.parametrize(
    ("more", "named"),
    [
        (f"mpc.storage = [{STORE.replace('0 0 1', '2 0 1')}];", "p_loss.* storage: 1"),
        (f"mpc.storage = [{STORE.replace('2 0 0', '2 5 0')}];", "set points .* storage: 1"),
        (f"mpc.storage = [{STORE.replace('30 0 0', '30 -9 9')}];", "reactive .* storage: 1"),
        (f"mpc.storage = [{STORE}]; mpc.time_elapsed = 0.25;", "period_hours"),
        ("mpc.storage.UnitIdx = 1;", "left out: storage"),
    ],
)
def test_what_a_store_cannot_hold_is_named(tmp_path, more, named):
    with pytest.warns(gt.GridtollWarning, match=named):
        read(tmp_path, more)


def test_a_level_above_capacity_names_its_line(tmp_path):
    with pytest.raises(gt.InputError, match=r"two\.m.* 11.*initial_mwh"):
        read(tmp_path, f"mpc.storage = [{STORE.replace('4 100', '400 100')}];")
