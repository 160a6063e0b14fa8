"""Writing and reading back changes nothing, in any format."""

import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

import gridtoll as gt
from gridtoll.case.case import periods_of
from gridtoll.case.schemas import HOURLY_TABLES, TABLES

IDS = [
    *(
        "'=x",
        "=x",
        "''+1",
        "'a",
        "-1",
        "+52",
        "@b",
        "{=1}",
        "001",
        "1",
        "1.0",
        "1e5",
        "1,5",
        "1.200",
    ),
    *(
        "#3",
        "N/A",
        "NA",
        "nan",
        "-",
        "true",
        "Total",
        "a;b",
        'say "x"',
        "two\nlines",
        "Ñuñoa",
        "北",
    ),
    *("2024-03-01", "12:00", "50%", "$5", "_x0041_", "a_b", "tab\there", "MW", "Fuente: CFE"),
]
ZONES = [None, "UTC", "-06:00", "America/Toronto", "America/Santiago", "Asia/Kathmandu"]
TARGETS = [("folder", "csv"), ("folder", "parquet"), ("case.xlsx", "csv")]


def random_case(seed):
    random = np.random.default_rng(seed)

    def ids(count):
        return [IDS[at] for at in random.choice(len(IDS), count, replace=False)]

    def numbers(*shape):
        return random.uniform(1, 10, shape) * 10.0 ** random.integers(-2, 3, shape)

    buses, branches, generators = ids(5), ids(5), ids(3)
    first = random.choice(["2023-11-04 20:00", "2024-04-06 18:00", "2024-01-01 00:00:30"])
    step = random.choice(["1h", "15min", "3h"])
    time = pd.date_range(str(first), periods=30, freq=str(step), tz=ZONES[seed % len(ZONES)])
    time = time[random.random(30) < random.choice([0.7, 1])]
    return gt.Case(
        {"bus": buses, "load_mw": numbers(5), "name": ids(5)},
        {
            "branch": branches,
            "from_bus": buses,
            "to_bus": [*buses[1:], buses[0]],
            "x": numbers(5),
            "rating_mw": [None, np.inf, *numbers(3)],
            "in_service": [True, True, True, True, False],
        },
        {
            "generator": generators,
            "bus": buses[:3],
            "p_max_mw": numbers(3) + 5000,
            "marginal_cost": numbers(3),
        },
        outages={"branch": branches[:2], "start": time[[1, 5]], "end": time[[3, -1]]},
        on_off_hours={"generator": generators[:1], "first_hour": [8], "last_hour": [17]},
        load_mw=gt.Hourly(numbers(len(time), 5), buses, time),
        available_mw=gt.Hourly(numbers(len(time), 3) + 5000, generators, time),
        period_hours=[None, 1, numbers(len(time))][random.integers(3)],
    )


def assert_same_hourly(ours, theirs):
    assert (ours.ids, ours.timezone) == (theirs.ids, theirs.timezone)
    np.testing.assert_array_equal(ours.time, theirs.time)
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.filterwarnings("ignore:.*rows that start with # are read as data")
@pytest.mark.filterwarnings("ignore:.*the hourly tables have no row")
@pytest.mark.parametrize(("name", "format"), TARGETS)
@pytest.mark.parametrize("seed", range(18))
def test_a_case_comes_back_the_same(tmp_path, seed, name, format):
    case = random_case(seed)
    gt.write_case(case, tmp_path / name, format=format)
    back = gt.read_case(tmp_path / name)
    for schema in TABLES:
        ours, theirs = getattr(back, schema.name), getattr(case, schema.name)
        assert ours.to_pylist() == theirs.to_pylist()
    assert back.outages.schema == case.outages.schema
    for schema in HOURLY_TABLES:
        if (theirs := getattr(case, schema.name)) is not None:
            assert_same_hourly(getattr(back, schema.name), theirs)
    np.testing.assert_array_equal(periods_of(back).length_h, periods_of(case).length_h)


@pytest.mark.parametrize("format", ["csv", "parquet", "xlsx"])
def test_results_keep_their_zone(run, tmp_path, format):
    time = pd.date_range("2023-11-04 20:00", periods=12, freq="h", tz="America/Toronto")
    case = gt.Case(
        {"bus": ["A", "B"]},
        {"branch": ["AB"], "from_bus": ["A"], "to_bus": ["B"], "x": [0.1], "rating_mw": [100]},
        {
            "generator": [1, 2],
            "bus": ["A", "B"],
            "p_max_mw": [200, 200],
            "marginal_cost": [0.1, 1 / 3],
        },
        load_mw={"time": time, "B": np.linspace(50, 150, 12)},
    )
    gt.write_case(case, tmp_path / "case")
    lmp = gt.dispatch(case).lmp
    assert run("dispatch", tmp_path / "case", "--out", tmp_path / "out", "--format", format)[0] == 0
    assert_same_hourly(gt.read_prices(tmp_path / "out" / f"lmp.{format}").lmp, lmp)
    gt.run_study(case, tmp_path / "study", format=format, lang=None)
    stored = gt.open_study(tmp_path / "study")
    assert_same_hourly(stored.hourly("lmp"), lmp)
    assert stored["hours"]["time"].type.tz == "America/Toronto"


def test_a_sheet_past_the_limit_of_plain_zip_is_written(tmp_path, monkeypatch):
    case = random_case(0)
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 1000)
    gt.write_case(case, tmp_path / "case.xlsx")
    assert_same_hourly(gt.read_case(tmp_path / "case.xlsx").load_mw, case.load_mw)


def test_text_too_long_for_a_cell_is_not_cut(tmp_path):
    case = gt.Case({"bus": ["A"], "name": ["x" * 40_000]})
    with pytest.raises(gt.InputError, match=r"buses, row 2.*32,767"):
        gt.write_case(case, tmp_path / "case.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("room", [300, 2000, 6000])
def test_a_workbook_that_does_not_fit_the_disk_is_one_line(tmp_path, room):
    code = f"""
import resource, signal, sys, gridtoll as gt, xlsxwriter
case = gt.example("ieee30").replace(load_mw=None, load_profile=None, available_mw=None)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
try:
    gt.write_case(case, sys.argv[1])
except gt.InputError as error:
    print(error)
"""
    command = [sys.executable, "-B", "-W", "error", "-c", code, tmp_path / "case.xlsx"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.stderr, len(done.stdout.splitlines())) == ("", 1)
    assert "case.xlsx: cannot be written" in done.stdout
    assert not list(tmp_path.iterdir())
