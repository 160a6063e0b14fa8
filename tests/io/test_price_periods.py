"""The length of each period of prices, from the files to the money."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import triangle
from price_reports import NYISO, US

quietly = pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
MIDNIGHT = pd.Timestamp("2024-02-13")
RIGHT = [{"right": "R", "source_bus": "A", "sink_bus": "C", "mw": 1}]
PRICES = {"A": 10, "B": 30, "C": 50}
FIVES = list(range(5, 65, 5))


def real_time(folder, ends):
    """The triangle's prices: an hour pays 40 from A to C, and has a rent of 4,800."""
    rows = [
        f"{MIDNIGHT + pd.Timedelta(minutes=end):{US}},{node},{price},{price},0,{10 - price}"
        for end in sorted(ends)
        for node, price in PRICES.items()
    ]
    (folder / "prices.csv").write_text("\n".join([NYISO, *rows]))
    return folder / "prices.csv"


def table(starts, prices=None):
    times = MIDNIGHT + pd.to_timedelta(starts, unit="min")
    return pd.DataFrame({"time": times, "A": 1.0 if prices is None else prices})


def minutes(prices):
    return np.round(60 * prices.periods["duration_h"].to_numpy(), 6).tolist()


@quietly
@pytest.mark.parametrize(
    ("ends", "hours"),
    [
        ([*FIVES, 12.5], 1),
        ([*FIVES, 0.5, 59, 59.5], 1),
        (FIVES[::2], 1 / 2),
        ([5, 10, 60], 1 / 4),
        ([60], 1 / 12),
    ],
)
def test_the_lengths_reach_the_money(tmp_path, ends, hours):
    prices = gt.read_prices(real_time(tmp_path, ends))
    for own in (prices, prices.to_hours()):
        found = gt.recover_shadow_prices(triangle(), own)
        assert_allclose(sum(found.corridors["rent"].to_pylist()), 4800 * hours)
        for source in (own, found):
            assert_allclose(gt.pay_rights(RIGHT, source).by_right["paid"], [40 * hours])
        worth = gt.value_paths([{"source_bus": "A", "sink_bus": "C"}], found)
        assert_allclose(worth.by_path["obligation"], [40 * hours])


@quietly
def test_a_cases_guess_does_not_replace_published_lengths(tmp_path):
    prices = gt.read_prices(real_time(tmp_path, FIVES[::2]))
    load = gt.Hourly(np.full((6, 1), 150), ["C"], prices.lmp.time, timezone=prices.lmp.timezone)
    found = gt.recover_shadow_prices(triangle().replace(load_mw=load), prices)
    assert_allclose(sum(found.corridors["rent"].to_pylist()), 2400)


@quietly
def test_prices_and_their_lengths_are_read_back(tmp_path):
    prices = gt.read_prices(real_time(tmp_path, [5, 7, 10, 40]))
    prices.lmp.to_arrow().append_column("duration_h", prices.periods[1]).to_pandas().to_csv(
        tmp_path / "saved.csv", index=False
    )
    saved = gt.read_prices(tmp_path / "saved.csv")
    assert minutes(saved) == minutes(prices) == [5, 2, 3, 5]
    assert saved.lmp.time.tolist() == prices.lmp.time.tolist()


@quietly
@pytest.mark.parametrize(
    ("starts", "options", "lengths"),
    [
        ([0, 5, 10, 12, 15, 20], {}, [5, 5, 2, 3, 5, 5]),
        ([0, 5, 10, 40, 45], {}, [5] * 5),
        ([0, 300], {}, [60, 60]),
        ([0, 10, 20, 27], {"period_minutes": 5}, [5, 5, 5, 3]),
    ],
)
def test_an_extra_stamp_splits_a_period_and_a_gap_is_a_gap(starts, options, lengths):
    assert minutes(gt.read_prices(table(starts), **options)) == lengths


def test_a_change_of_step_within_a_file_is_told():
    with pytest.warns(gt.GridtollWarning, match="taken to last 15, 60 minutes"):
        assert minutes(gt.read_prices(table([0, 60, 120, 135, 150, 165]))) == [60] * 2 + [15] * 4


def test_files_of_different_lengths_follow_each_other_but_do_not_overlap():
    hourly = table([0, 60, 120])
    assert minutes(gt.read_prices([hourly, table([180, 195, 210])])) == [60] * 3 + [15] * 3
    assert minutes(gt.read_prices([table([at]) for at in (0, 15, 30)])) == [15] * 3
    with pytest.raises(gt.InputError, match="15 minutes from 2024-02-13 02:15, which overlaps"):
        gt.read_prices([hourly, table([135, 150, 165])])


@quietly
@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_hourly_means_against_a_mean_of_seconds(zone):
    random = np.random.default_rng(3)
    seconds = 300 * np.arange(40) + random.integers(5, 25, 40)
    values = np.where(random.random(40) < 0.1, np.nan, random.uniform(-20, 90, 40))
    prices = gt.read_prices(table(seconds / 60, values), timezone=zone, period_minutes=5)
    each_second = np.repeat(values, np.diff(seconds, append=seconds[-1] + 300))
    times = MIDNIGHT + pd.to_timedelta(seconds[0] + np.arange(len(each_second)), unit="s")
    plain = pd.Series(each_second, times.tz_localize(zone)).resample("h")
    hours = prices.to_hours()
    assert hours.lmp.to_pandas().index.tolist() == plain.mean().index.tolist()
    assert_allclose(hours.lmp["A"], plain.mean())
    assert_allclose(minutes(hours), plain.size() / 60, atol=1e-6)
    assert hours.flags["flag"].to_pylist().count("partial_hour") == (plain.count() < 3600).sum()


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
def test_a_doubled_hour_is_averaged_as_two(zone):
    labels = ["00:00", "00:30", "01:00", "01:30", "01:00", "01:30", "02:00", "02:30"]
    frame = {"time": [f"2024-11-03 {label}" for label in labels], "A": list(range(8))}
    assert_allclose(gt.read_prices(frame, timezone=zone).to_hours().lmp["A"], [0.5, 2.5, 4.5, 6.5])


def test_a_partial_hour_is_a_warning(tmp_path):
    with pytest.warns(gt.GridtollWarning, match="1 of 1 hours are priced only in part.*15 minutes"):
        gt.read_prices(real_time(tmp_path, FIVES[:3])).to_hours()


@pytest.mark.parametrize("command", ["recover", "payouts", "paths", "check"])
def test_every_command_takes_the_same_flags(run, triangle_folder, tmp_path, command):
    rows = [
        f"01/02/2024 00:{end},{node},{price}" for end in (15, 45) for node, price in PRICES.items()
    ]
    (tmp_path / "p.csv").write_text("\n".join(["Cuando,Sitio,Cuanto", *rows]))
    pd.DataFrame(RIGHT).to_csv(tmp_path / "r.csv", index=False)
    own = {"payouts": ["--rights", tmp_path / "r.csv"], "paths": ["--source", "A", "--sink", "C"]}
    words = [command, triangle_folder, *own.get(command, []), "--prices", tmp_path / "p.csv"]
    status, printed = run(*words)
    assert (status, "--column time=" in printed) == (2, True)
    flags = """--column time=Cuando --column node=Sitio --column price=Cuanto --stamps end
        --period-minutes 15 --date-order dmy --timezone America/Lima --hourly"""
    status, printed = run(*words, *flags.split())
    assert status == 0
    assert "Prices: 3 nodes, 0.5 hours in 1 period" in printed
    assert "2024-02-01 00:00 (30 minutes" in " ".join(printed.split())


def test_recover_writes_the_lengths(run, triangle_folder, tmp_path):
    path = real_time(tmp_path, [*FIVES, 12.5])
    assert run("recover", triangle_folder, "--prices", path, "--out", tmp_path / "out")[0] == 0
    written = pd.read_parquet(tmp_path / "out" / "price_periods.parquet")
    assert_allclose(60 * written["duration_h"], [5, 5, 2.5, 2.5, *[5] * 9])


def test_flags_for_prices_need_prices(run, triangle_folder):
    status, printed = run("paths", triangle_folder, "--source", "A", "--sink", "C", "--hourly")
    assert (status, "give --prices" in printed) == (2, True)
