"""Scenarios and years of inflows, given on the command line."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gridtoll as gt
from grids import total
from gridtoll.case.hourly import as_hourly
from gridtoll.study.inflow_years import inflow_years

HOURS = pd.date_range("2024-02-28 22:00", periods=6, freq="h")


def lake(time=HOURS):
    """Hydro of up to 10 MW, and gas at 50 for the rest of 20 MW."""
    return gt.Case(
        {"bus": ["A", "B"]},
        [{"branch": "L", "from_bus": "A", "to_bus": "B", "x": 0.1, "rating_mw": 99}],
        generators=[{"generator": "gas", "bus": "A", "p_max_mw": 18, "marginal_cost": 50}],
        storage=[{"storage": "lake", "bus": "B", "discharge_mw": 10, "energy_mwh": 100}],
        load_mw=pd.DataFrame({"time": time, "A": 20.0}),
        inflow_mw=pd.DataFrame({"time": time, "lake": 5.0}),
    )


def write_inflows(path, mw, time=HOURS):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame({"time": time, "lake": mw}).to_csv(path, index=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gt.write_case(lake(), "lake")
    write_inflows(tmp_path / "wet" / "inflow_mw.csv", 8)
    write_inflows(tmp_path / "seco.csv", 3)
    return tmp_path


def test_each_way_to_give_a_scenario(run, folder):
    dear = lake().generators.to_pandas().assign(marginal_cost=100, p_max_mw=20)
    dear.to_csv("generators.csv", index=False)
    dear.to_excel("dear.xlsx", sheet_name="generadores", index=False)
    write_inflows(folder / "years" / "1997.csv", 4, pd.date_range("1997-02", periods=999, freq="h"))
    given = [
        "wet=wet",
        "dry=inflow_mw:seco.csv",
        "dry=generators.csv",
        *("none=dear.xlsx", "none=storage:none", "none=inflow_mw:none"),
    ]
    flags = [word for one in given for word in ("--scenario", one)]
    status, text = run("study", "lake", "--out", "out", "--inflow-years", "years", *flags)
    assert (status, "warning" in text) == (0, False)
    costs = {"": 15 * 50, "1997": 16 * 50, "wet": 12 * 50, "dry": 17 * 100, "none": 20 * 100}
    for name, cost in costs.items():
        assert total(gt.open_study(folder / "out" / name).hours, "cost") == pytest.approx(6 * cost)
        assert re.search(rf"^{name or '.the case.'} +{6 * cost:,} ", text, re.M)
    assert re.search(r"^lake +30 +0 +0 +0 +50.00", text, re.M)


def test_a_scenario_with_failed_hours_is_marked(run, folder):
    write_inflows(folder / "drought.csv", [5, 5, 5, 5, 0, 0])
    flags = "--window-hours", 2, "--scenario", "drought=inflow_mw:drought.csv"
    status, text = run("study", "lake", *flags)
    assert (status, "3 of 3 windows optimal" in text, "do not compare" in text) == (3, True, True)
    assert re.search(r"^drought +3,000 .* 2\s*$", text, re.M)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--scenario wet", "takes NAME=PATH"),
        ("--scenario a=nowhere", "nowhere: there is no such file or folder"),
        ("--scenario a=seco.csv", "not named as a table.*--scenario a=inflow_mw:seco.csv"),
        ("--scenario a=rain:seco.csv", "a case has no 'rain'; it has .*inflow_mw"),
        ("--scenario a=inflow_mw:nowhere.csv", "nowhere.csv: .*in scenario 'a'"),
        ("--scenario a=load_mw:seco.csv", "seco.csv, column 'lake': no bus.*in scenario 'a'"),
        ("--scenario a=.", "has no file named as a table"),
        ("--scenario a=wet --scenario a=inflow_mw:seco.csv", "given inflow_mw twice"),
        ("--scenario a/b=wet", "becomes a folder's"),
        ("--scenario a=synthetic_year:x", "seed must be a whole number"),
        ("--inflow-years seco.csv", "is not a folder"),
    ],
)
def test_a_bad_scenario_is_refused_before_any_work(run, folder, flags, words):
    status, text = run("study", "lake", "--out", "out", *flags.split())
    assert (status, (folder / "out").exists()) == (2, False)
    assert re.search(words, text), text


def test_a_scenario_is_not_written_over_the_case(run, folder):
    status, text = run("study", "lake", "--out", ".", "--scenario", "lake=wet")
    assert (status, "is the case itself" in text) == (2, True)


@pytest.mark.parametrize(
    ("case_start", "own_start", "zone"),
    [
        ("2024-01-01", "1997-01-01", None),
        ("2025-01-01", "1996-01-01", None),
        ("2024-05-01", "2010-05-01", None),
        ("2021-01-01", "2015-01-01", "America/Mexico_City"),
    ],
)
def test_a_year_is_moved_by_month_day_and_time(tmp_path, case_start, own_start, zone):
    time, own = (
        pd.date_range(start, f"{int(start[:4]) + 1}{start[4:]}", freq="h", tz=zone)[:-1]
        for start in (case_start, own_start)
    )

    def stamp(index):
        return np.asarray(index.month * 10_000 + index.day * 100 + index.hour)

    rows = pd.DataFrame({"time": own, "lake": stamp(own)}).sample(frac=1, random_state=0)
    rows.to_parquet(tmp_path / "year.parquet", index=False)
    inflow = as_hourly(inflow_years(lake(time), tmp_path)["year"], "")[0]
    expected = stamp(time) - 100 * ((time.month == 2) & (time.day == 29))
    # Clocks in Mexico skipped 02:00 on 5 April 2015.
    expected -= (expected == 40502) * bool(zone)
    assert_array_equal(inflow["lake"], expected)
    assert_array_equal(inflow.time, lake(time).load_mw.time)


@pytest.mark.parametrize(
    ("time", "words"),
    [
        (pd.date_range("1997", periods=11_000, freq="h"), "holds 2 years"),
        (pd.date_range("1997", periods=365, freq="D"), "a row every 24 h, and needs one every 1 h"),
        (pd.date_range("1997-02-28 02:00", periods=30, freq="h"), "for 2 of.*1997-02-28 00:00"),
        (HOURS.append(HOURS[:1]), "row 8, column 'time': 2024-02-28 22:00 occurs twice"),
    ],
)
def test_a_year_that_does_not_fit(tmp_path, time, words):
    write_inflows(tmp_path / "year.csv", 1, time)
    with pytest.raises(gt.InputError, match=f"year.csv.*{words}"):
        inflow_years(lake(), tmp_path)


def test_a_bad_inflow_is_named_by_its_own_file_and_row(run, folder):
    time = pd.date_range("1997-02-28", periods=24, freq="h")
    write_inflows(folder / "years" / "1997.csv", [1] * 23 + [None], time)
    status, text = run("study", "lake", "--inflow-years", "years")
    assert status == 2
    assert re.search("1997.csv, row 25, column 'lake': is empty.*in scenario '1997'", text), text
