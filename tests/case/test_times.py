"""Times of hourly tables: stated rather than guessed, and matched by their labels."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import gridtoll as gt
from gridtoll.case.case import periods_of

GRID = {
    "buses": {"bus": ["A", "B"], "load_mw": [0, 150]},
    "branches": {
        "branch": ["L1", "L2"],
        "from_bus": ["A", "A"],
        "to_bus": ["B", "B"],
        "x": [0.1, 0.1],
        "rating_mw": [50, 50],
        "cost": [1e6, 1e6],
    },
    "generators": {
        "generator": ["G1", "G2"],
        "bus": ["A", "B"],
        "p_max_mw": [200, 200],
        "marginal_cost": [10, 30],
    },
}


@pytest.fixture
def file(tmp_path):
    def write(header, *rows):
        path = tmp_path / "table.csv"
        path.write_text("\n".join([header, *rows, ""]), encoding="utf-8")
        return path

    return write


def starts(load):
    index = gt.Case(**GRID, load_mw=load).load_mw.to_pandas().index
    return [f"{time:%Y-%m-%d %H:%M}" for time in index]


def lengths_in_minutes(minutes):
    time = np.datetime64("2024-03-13T00:00:00") + np.array(minutes) * 60
    return (periods_of(gt.Case(**GRID, load_mw={"time": time})).length_h * 60).round(9).tolist()


@pytest.mark.parametrize(
    "dates",
    [
        [f"01/{month:02}/2024" for month in range(1, 13)],
        [f"{day:02}/03/2024 {hour}:00" for day in (1, 2, 3) for hour in range(24)],
    ],
)
def test_regular_spacing_does_not_settle_day_and_month(file, dates):
    with pytest.raises(gt.InputError, match=r"column 'fecha'.*ambiguous.*\(dd/mm/yyyy\)"):
        starts(file("fecha,B", *(f"{date},150" for date in dates)))


@pytest.mark.parametrize(
    ("header", "second"),
    [
        ("fecha (dd/mm/aaaa)", "2024-02-01"),
        ("Date [MM/DD/YYYY]", "2024-01-02"),
        ("time (d-m-y)", "2024-02-01"),
        ("Fechas en formato dd/mm/aaaa\nfecha", "2024-02-01"),
    ],
)
def test_a_header_or_a_title_states_the_order(file, header, second):
    assert starts(file(f"{header},B", "01/01/2024,1", "01/02/2024,2"))[1] == f"{second} 00:00"


@pytest.mark.parametrize(
    ("rows", "month"),
    [
        (("L1,01/03/2024,15/03/2024", "L1,01/04/2024,15/04/2024"), 3),
        (("L1,01/03/2024,", "L2,01/04/2024,01/15/2024"), 1),
    ],
)
def test_one_order_holds_for_all_columns(file, rows, month):
    case = gt.Case(**GRID, outages=file("branch,start,end", *rows))
    assert case.outages["start"][0].as_py().month == month


def test_a_date_in_the_other_order_is_named(file):
    with pytest.raises(gt.InputError, match=r"row 4.*'03/15/2024' has the month first"):
        starts(file("date,B", "13/03/2024,1", "14/03/2024,1", "03/15/2024,1"))


def test_dates_that_a_spreadsheet_half_converted_are_named(file):
    path = file("date,B", "2024-11-03,1", "2024-12-03,1", "13/03/2024,1")
    with pytest.warns(gt.GridtollWarning, match="2024-11-03.*swapped"):
        starts(path)


@pytest.mark.parametrize("year", ["9999", "0024", "2204"])
def test_an_absurd_date_is_refused_with_its_row(file, year):
    with pytest.raises(gt.InputError, match=rf"row 3, column 'time': {year}-12-31 is not a plaus"):
        starts(file("time,B", "2024-03-13 00:00,1", f"{year}-12-31 00:00,1"))


def test_an_outage_may_end_in_the_year_9999(file):
    load = {"time": ["2024-03-13 00:00", "2024-03-13 01:00"], "B": [80, 80]}
    outages = file("branch,start,end", "L1,2024-03-13 01:00,9999-12-31")
    flow = gt.dispatch(gt.Case(**GRID, load_mw=load, outages=outages)).flow["L1"]
    assert flow.tolist() == pytest.approx([40, 0])


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("hour ending", lambda hour: f"{hour + 1:02}:00"),
        ("HE", lambda hour: hour + 1),
        ("HourEnding", lambda hour: hour + 1),
        ("hour beginning", lambda hour: hour),
        ("hora de inicio", lambda hour: f"{hour}:00"),
        ("Hora (1-24)", lambda hour: hour + 1),
        ("hora (0-23)", lambda hour: hour),
        ("time", lambda hour: f"{hour:02}:00"),
    ],
)
def test_a_part_of_a_day_reads_as_within_the_whole(file, header, label):
    random = np.random.default_rng(0)
    for count in (24, 16, 3, 1):
        hours = np.sort(random.choice(24, count, replace=False)).tolist()
        path = file(f"date,{header},B", *(f"2024-03-13,{label(hour)},1" for hour in hours))
        assert starts(path) == [f"2024-03-13 {hour:02}:00" for hour in hours]


def test_hours_that_could_count_from_0_or_1_are_named(file):
    path = file("fecha,hora,B", *(f"2024-03-13,{hour},1" for hour in range(7, 23)))
    with pytest.warns(gt.GridtollWarning, match="hour 7 starts at 06:00.*'hour ending'"):
        assert starts(path)[0] == "2024-03-13 06:00"


def test_an_evening_that_ends_at_24_00_keeps_its_place(file):
    path = file("date,time,B", *(f"2024-03-13,{time},1" for time in ("23:30", "23:45", "24:00")))
    assert starts(path) == ["2024-03-13 23:15", "2024-03-13 23:30", "2024-03-13 23:45"]


@pytest.mark.parametrize(
    ("header", "last"), [("Interval End", "2024-03-14 00:00"), ("time", "2024-03-13 24:00")]
)
def test_stamps_that_end_their_periods(file, header, last):
    path = file(f"{header},B", "2024-03-13 23:00,1", "2024-03-13 23:30,1", f"{last},1")
    assert starts(path) == ["2024-03-13 22:30", "2024-03-13 23:00", "2024-03-13 23:30"]


@pytest.mark.parametrize(
    ("minutes", "lengths"),
    [
        ([0, 5, 10, 12, 15, 20], [5, 5, 2, 3, 5, 5]),
        ([0, 5, 10, 17, 20, 25], [5, 5, 7, 3, 5, 5]),
        ([0, 5, 10, 30, 35], [5, 5, 5, 5, 5]),
        ([0, 60, 120, 135, 150, 165], [60, 60, 15, 15, 15, 15]),
        ([0, 15, 30, 45, 60, 120, 180], [15, 15, 15, 15, 60, 60, 60]),
        ([*range(0, 1440, 180), 1320], [180] * 7 + [60, 180]),
        ([0, 60, 600, 4320], [60, 60, 60, 60]),
        ([0, 300, 1020, 4320], [60, 60, 60, 60]),
        ([10, 5, 0], [5, 5, 5]),
    ],
)
def test_each_period_lasts_until_the_next_unless_there_is_a_gap(minutes, lengths):
    assert lengths_in_minutes(minutes) == lengths


def test_splitting_a_period_changes_no_money():
    def cost(seconds):
        time = np.datetime64("2024-03-13T00:00:00") + np.array(seconds)
        hours = gt.dispatch(gt.Case(**GRID, load_mw={"time": time, "B": [150] * len(time)})).hours
        return np.sum(hours["cost"].to_numpy())

    fives = list(range(0, 3600, 300))
    assert cost(fives) == pytest.approx(2500)
    assert cost(sorted([*fives, 750])) == pytest.approx(2500)


@pytest.mark.parametrize("zone", ["America/Santiago", "America/Chicago", "Australia/Adelaide"])
def test_offsets_that_change_keep_the_local_clock(file, zone):
    time = pd.date_range("2024-01-01", periods=366 * 4, freq="6h", tz=zone)
    read = gt.Case(**GRID, load_mw=file("time,B", *(f"{stamp},1" for stamp in time))).load_mw
    index = read.to_pandas().index
    assert (index == time).all()
    assert index.hour.tolist() == time.hour.tolist()


def test_a_header_states_the_zone(file):
    rows = [f"2024-11-03 {hour}:00,1" for hour in (0, 1, 1, 2)]
    load = gt.Case(**GRID, load_mw=file("time (America/Chicago),B", *rows)).load_mw
    assert load.timezone == "America/Chicago"
    assert load.time.tolist() == pd.date_range("2024-11-03 05:00", periods=4, freq="h").tolist()
    with pytest.raises(gt.InputError, match=r"row 2.*skip 2024-03-10 02:00"):
        starts(file("time (America/Chicago),B", "2024-03-10 02:00,1"))


TIMES = pd.date_range("2024-11-02 22:00", periods=8, freq="h", tz="America/Chicago")
LOAD, AVAILABLE = np.arange(8.0) + 120, np.arange(8.0) + 40


@pytest.mark.parametrize(
    "labels",
    [
        {"time": TIMES},
        {"time": TIMES.tz_convert("UTC")},
        {"time": TIMES.tz_localize(None)},
        {"hour": np.arange(8)},
        {"hour": np.arange(1, 9)},
    ],
)
def test_rows_are_matched_by_their_labels(labels):
    # Only the two rows of the hour that clocks repeat keep their order.
    available = pd.DataFrame(labels | {"G1": AVAILABLE}).iloc[[7, 0, 3, 5, 1, 4, 2, 6]]
    case = gt.Case(**GRID, load_mw={"time": TIMES, "B": LOAD}, available_mw=available)
    assert gt.dispatch(case).generation["G1"] == pytest.approx(AVAILABLE)


def test_a_label_that_the_other_table_lacks_is_named():
    load = {"time": TIMES, "B": LOAD}
    late = {"time": TIMES + pd.Timedelta("1h"), "G1": AVAILABLE}
    with pytest.raises(gt.InputError, match=r"row 8.*05:00, but load_mw has 2024-11-02 22:00"):
        gt.Case(**GRID, load_mw=load, available_mw=late)
    with pytest.raises(gt.InputError, match="has 7 hours, but load_mw has 8; it lacks 2024-11-02"):
        gt.Case(**GRID, load_mw=load, available_mw={"time": TIMES[1:], "G1": AVAILABLE[1:]})


def test_numbers_that_do_not_count_the_times_are_named():
    available = {"hour": np.arange(8) + 100, "G1": AVAILABLE}
    with pytest.warns(gt.GridtollWarning, match="available_mw is labelled with numbers"):
        gt.Case(**GRID, load_mw={"time": TIMES, "B": LOAD}, available_mw=available)


def test_a_market_of_other_dates_is_not_billed():
    case = gt.Case(**GRID, load_mw={"time": TIMES, "B": LOAD})
    other = gt.dispatch(case.replace(load_mw={"time": TIMES + pd.Timedelta("7d"), "B": LOAD}))
    with pytest.raises(gt.InputError, match="same buses, generators and hours"):
        gt.allocate_costs(case, "tracing", market=other)


def test_an_outage_that_covers_no_period_is_named():
    outages = {
        "branch": ["L1", "L2"],
        "start": ["2024-11-02 23:00", "2023-11-02 23:00"],
        "end": ["2024-11-03 00:00", "2023-11-03 00:00"],
    }
    without_hours = gt.Case(**GRID, outages=outages)
    with pytest.warns(gt.GridtollWarning, match=r"change none: L2 \(row 2\)$"):
        case = without_hours.replace(load_mw={"time": TIMES, "B": LOAD})
    with pytest.warns(gt.GridtollWarning, match=r"change none: L2 \(row 2\)$"):
        gt.Case(**GRID, outages=outages, load_mw=case.load_mw)
    assert case.replace(name="quiet").name == "quiet"


def test_an_unknown_id_suggests_the_nearest():
    prices = gt.Hourly([1, 2], ["Central", "Norte"])
    with pytest.raises(KeyError, match="'Centrl'; did you mean 'Central'") as caught:
        prices["Centrl"]
    assert caught.value.args == ("Centrl",)
    assert "did you mean" in str(pickle.loads(pickle.dumps(caught.value)))
    with pytest.raises(KeyError, match="there are Central, Norte"):
        prices[7]


def test_generation_and_flows_are_matched_by_their_labels():
    case = gt.Case(**GRID, load_mw={"time": TIMES, "B": LOAD})
    generation = pd.DataFrame({"G1": AVAILABLE, "G2": LOAD - AVAILABLE}, index=TIMES)
    flows = gt.power_flow(case, generation=generation[::-1], model="dc").flow
    assert flows["L1"] == pytest.approx(AVAILABLE / 2)
    with pytest.raises(gt.InputError, match=r"generation, row 1.*the case has 2024-11-02 22:00"):
        gt.power_flow(case, generation=generation.shift(7, freq="D"), model="dc")

    market = gt.dispatch(case)
    bills = [
        gt.allocate_costs(case, "tracing", market=market, flows=table).by_agent.to_pylist()
        for table in (market.flow, market.flow.to_pandas()[::-1])
    ]
    assert bills[0] == bills[1]


def test_a_table_that_the_model_lacks_is_no_attribute():
    case = gt.Case(**GRID)
    for result in (gt.dispatch(case), gt.power_flow(case, model="dc")):
        assert not hasattr(result, "voltage")
        with pytest.raises(gt.InputError, match="model"):
            _ = result.voltage


@pytest.mark.parametrize(
    "labels",
    [
        (1710288000, 1710288300),
        (1710288000000, 1710288300000),
        (202403130000, 202403130005),
    ],
)
def test_times_as_long_numbers(file, labels):
    assert starts(file("timestamp,B", *(f"{label},1" for label in labels))) == [
        "2024-03-13 00:00",
        "2024-03-13 00:05",
    ]


def test_a_column_of_ends_states_the_lengths(file):
    rows = ("2024-03-13 00:00,2024-03-13 00:30,1", "2024-03-13 06:00,2024-03-13 08:00,1")
    path = file("Interval Start,Interval End,G1", *rows)
    load = {"time": ["2024-03-13 06:00", "2024-03-13 00:00"], "B": [1, 1]}
    case = gt.Case(**GRID, load_mw=load, available_mw=path)
    assert gt.dispatch(case).hours["duration_h"].to_pylist() == [2, 0.5]
    with pytest.raises(gt.InputError, match=r"row 2, column 'end time'.*after the start"):
        starts(file("start time,end time,B", "2024-03-13 01:00,2024-03-13 01:00,1"))


def test_ends_on_the_wall_as_clocks_change(file):
    for day in ("2024-03-10", "2024-11-03"):
        time = pd.date_range(day, periods=6, freq="h", tz="America/Chicago").tz_localize(None)
        rows = (f"{start},{end},1" for start, end in pairwise(time))
        case = gt.Case(**GRID, load_mw=file("start time,end time,B", *rows))
        assert periods_of(case).length_h.tolist() == [1] * 5


def read_back(folder, time):
    gt.write_case(gt.Case(**GRID, load_mw={"time": time, "B": [1] * len(time)}), folder)
    return gt.read_case(folder)


def test_a_hole_in_the_hours_is_named(tmp_path):
    time = pd.date_range("2024-03-13", periods=48, freq="h")
    with pytest.warns(gt.GridtollWarning, match="no row for the period after 2024-03-13 04:00$"):
        read_back(tmp_path, time.delete(5))
    with pytest.warns(gt.GridtollWarning, match="after 2024-03-13 04:00, 2024-03-14 23:00$"):
        read_back(tmp_path, time.delete(5).insert(5, pd.Timestamp("2042-03-13 05:00")))


def test_chosen_hours_a_leap_day_and_a_change_of_clocks_are_no_holes(tmp_path):
    year = pd.date_range("2024-01-01", "2024-12-31 23:00", freq="h", tz="America/Chicago")
    year = year.tz_localize(None)
    for time in (year[year.day == 15], year[year.hour > 6], year[year.dayofyear != 60]):
        assert len(read_back(tmp_path, time).load_mw) == len(time)


def test_outages_of_another_year_than_the_prices_are_named():
    prices = gt.dispatch(gt.Case(**GRID, load_mw={"time": TIMES, "B": LOAD})).lmp
    case = gt.Case(**GRID, outages={"branch": ["L1"], "start": ["2023-11-02 23:00"]})
    with pytest.warns(gt.GridtollWarning, match="change none: L1"):
        gt.recover_shadow_prices(case, prices)
    with pytest.warns(gt.GridtollWarning, match="change none: L1"):
        gt.dispatch(gt.Case(**GRID, outages={"branch": ["L1"], "start": [5]}))


def test_a_dash_for_the_unit_of_the_only_column(file):
    with pytest.warns(gt.GridtollWarning, match="skipped as units: row 2"):
        assert starts(file("time,B", ",-", "2024-03-13 00:00,1")) == ["2024-03-13 00:00"]
