"""Each market's reports, on synthetic days whose true periods are known, and on real samples."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridtoll as gt
from grids import data
from price_reports import CAISO, NYISO, PJM, REPORTS, SPP, caiso_row

quietly = pytest.mark.filterwarnings("ignore::gridtoll.GridtollWarning")
every_report = pytest.mark.parametrize("report", REPORTS.values(), ids=REPORTS)


def in_utc(starts):
    return starts.tz_convert("UTC").tz_localize(None).to_numpy()


def minutes(prices):
    return np.round(60 * prices.periods["duration_h"].to_numpy(), 6).tolist()


def clock(prices):
    return prices.lmp.to_pandas().index.strftime("%H:%M:%S").tolist()


def write(folder, name, header, rows):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text("\n".join([header, *rows, ""]))
    return folder / name


@every_report
def test_whole_days_through_both_clock_changes(tmp_path, report):
    for day, hours in zip(report.days, (24, 23, 25), strict=True):
        prices = gt.read_prices(report.write(tmp_path, day))
        count = hours * 60 // report.minutes
        assert_array_equal(prices.lmp.time, in_utc(report.starts(day)))
        assert_array_equal(prices.lmp, np.arange(count)[:, np.newaxis] + [100, 1100])
        assert (prices.lmp.ids, minutes(prices)) == (["A", "B"], [report.minutes] * count)
        assert prices.lmp.timezone == report.zone or "Interval Start" in report.header


@quietly
@every_report
def test_cutting_a_file_to_some_rows_moves_no_stamp(tmp_path, report):
    random = np.random.default_rng(14)
    for day in report.days[: 3 if report.marks_repeat else 2]:
        rows, starts = report.rows(day), in_utc(report.starts(day))
        on_the_hour = [[2 * (hour * 60 // report.minutes + by)] for hour, by in ((2, 0), (9, -1))]
        some = [np.sort(random.choice(len(rows), size, False)) for size in (1, 2, 3, 7, 30)]
        for kept in (*some, *on_the_hour, [0], [len(rows) - 1], range(15, 40)):
            prices = gt.read_prices(report.write(tmp_path, day, [rows[at] for at in kept]))
            period = np.nanmin(np.asarray(prices.lmp) % 1000, axis=1).astype(int) - 100
            assert np.isfinite(prices.lmp).sum() == len(kept)
            assert_array_equal(prices.lmp.time, starts[period])
            assert set(minutes(prices)) == {report.minutes}


@every_report
def test_renaming_a_column_changes_nothing_or_is_named(tmp_path, report):
    day, mark = report.days[0], "\t" if "\t" in report.header else ","
    rows, names = report.rows(day)[:60], report.header.split(mark)
    whole = gt.read_prices(report.write(tmp_path, day, rows))
    for at, name in enumerate(names):
        for new in ("Qwerty", f"{name.partition(' (')[0]} bis", name.upper(), name.lower()):
            header = mark.join([*names[:at], new, *names[at + 1 :]])
            with warnings.catch_warnings(record=True) as heard:
                warnings.simplefilter("always")
                try:
                    found = gt.read_prices(report.write(tmp_path, day, rows, header=header))
                    said = " ".join(str(one.message) for one in heard)
                except gt.InputError as error:
                    found, said = None, str(error)
            if new.lower() == name.lower() or new not in said:
                assert not said, new
                assert all(found[table].equals(whole[table]) for table in whole.tables), new


@pytest.mark.parametrize(
    "pair",
    [
        ("nyiso day-ahead", "nyiso real-time"),
        ("spp day-ahead", "spp real-time"),
        ("pjm day-ahead", "pjm five-minute"),
        ("caiso day-ahead", "caiso five-minute"),
        ("ercot day-ahead", "ercot real-time"),
        ("ercot day-ahead", "ercot sced"),
        ("ercot day-ahead", "gridstatus"),
        ("isone day-ahead", "isone real-time"),
    ],
)
def test_day_ahead_and_real_time_are_not_merged(tmp_path, pair):
    paths = []
    for key in pair:
        (folder := tmp_path / str(len(paths))).mkdir()
        paths.append(REPORTS[key].write(folder, "2024-02-03"))
    with pytest.raises(gt.InputError, match=r"has real-time prices for hours that .* day-ahead"):
        gt.read_prices(paths)


@pytest.mark.parametrize(
    "names",
    [
        ("prices_da.csv", "prices_rt.csv"),
        ("DayAhead.csv", "RealTime.csv"),
        ("20240115_da_expost_lmp.csv", "20240115_rt_lmp_final.csv"),
        ("MDA/a.csv", "MTR/a.csv"),
        ("cmg programado.csv", "cmg real.csv"),
    ],
)
def test_the_run_in_a_name_or_a_folder(tmp_path, names):
    for price, name in enumerate(names):
        write(tmp_path, name, "time,node,price", [f"2024-01-15 00:00,A,{price}"])
    with pytest.raises(gt.InputError, match="real-time prices for hours"):
        gt.read_prices(tmp_path)


@pytest.mark.parametrize("header", ["Market", "type", "Kind of price"])
def test_both_runs_in_the_rows_of_one_file(tmp_path, header):
    rows = ["2024-01-15 00:00,A,DAY_AHEAD_HOURLY,1", "2024-01-15 01:00,A,REAL_TIME_HOURLY,1"]
    with pytest.raises(gt.InputError, match=f"row 3, column '{header}': is real-time"):
        gt.read_prices(write(tmp_path, "a.csv", f"time,node,{header},lmp", rows))


@pytest.mark.parametrize("form", ["{}_{}", "{1} {0}", "{} ({})"])
def test_both_runs_in_the_columns_of_one_file(tmp_path, form):
    names = [form.format(part, run) for run in ("DA", "RT") for part in ("lmp", "congestion")]
    path = write(tmp_path, "a.csv", f"time,node,{','.join(names)}", ["2024-01-15,A,20,2,35,5"])
    with pytest.raises(gt.InputError, match=r"both day-ahead prices in .* and real-time"):
        gt.read_prices(path)
    prices = gt.read_prices(path, columns={"price": names[2]})
    assert (prices.lmp["A"], prices.congestion["A"]) == (35, 5)


def test_files_of_one_interval_settle_the_one_on_the_hour(tmp_path):
    report = REPORTS["spp real-time"]
    rows = report.rows("2024-02-03")
    for at in (20, 22, 24):
        report.write(tmp_path, "2024-02-03", rows[at : at + 2], name=f"{at}.csv")
    assert clock(gt.read_prices(tmp_path)) == ["00:50:00", "00:55:00", "01:00:00"]
    with pytest.warns(gt.GridtollWarning, match="one stamp is taken to end an hour"):
        gt.read_prices(tmp_path / "22.csv")
    assert clock(gt.read_prices(tmp_path / "22.csv", period_minutes=5)) == ["00:55:00"]


def test_sced_runs_last_until_the_next(tmp_path):
    for at, time in enumerate(("11:45:18", "11:50:15", "11:52:00", "11:55:21", "12:30:14")):
        write(tmp_path, f"{at}.csv", REPORTS["ercot sced"].header, [f"02/03/2024 {time},N,A,{at}"])
    with pytest.warns(gt.GridtollWarning, match="1 of 5 periods are followed by a gap"):
        prices = gt.read_prices(tmp_path)
    assert_allclose(minutes(prices), np.array([297, 105, 201, 300, 300]) / 60)


@pytest.mark.parametrize("kinds", [("LZ", "LZEW"), ("LZEW",)])
def test_a_load_zone_and_its_energy_weighted_twin(tmp_path, kinds):
    rows = [f"02/03/2024,1,1,LZ_WEST,{kind},{len(kind)},N" for kind in kinds]
    prices = gt.read_prices(write(tmp_path, "a.csv", REPORTS["ercot real-time"].header, rows))
    assert (prices.lmp.ids[-1], prices.lmp["LZ_WEST_EW"]) == ("LZ_WEST_EW", 4)
    assert len(prices.lmp.ids) == len(kinds)


def test_any_two_types_of_one_name(tmp_path):
    rows = [f"02/03/2024,1,1,X,{kind},{len(kind)},N" for kind in ("RN", "PUN")]
    prices = gt.read_prices(write(tmp_path, "a.csv", REPORTS["ercot real-time"].header, rows))
    assert (prices.lmp["X_RN"], prices.lmp["X_PUN"]) == (2, 3)


def test_a_yearly_workbook_has_a_sheet_a_month(tmp_path):
    report, days = REPORTS["ercot real-time"], ("2024-03-10", "2024-04-02", "2024-11-03")
    header = (
        "Delivery Date,Delivery Hour,Delivery Interval,Settlement Point Name,"
        "Settlement Point Type,Settlement Point Price,Repeated Hour Flag"
    )
    for names in (("Mar", "Apr", "Nov"), ("Notes", "x", "Hoja 3")):
        with pd.ExcelWriter(tmp_path / "year.xlsx") as book:
            for name, day in zip(names, days, strict=True):
                frame = pd.read_csv(report.write(tmp_path, day, header=header))
                frame.to_excel(book, sheet_name=name, index=False)
        with pytest.warns(gt.GridtollWarning, match="2 of 288 periods are followed by a gap"):
            prices = gt.read_prices(tmp_path / "year.xlsx")
        starts = np.concatenate([in_utc(report.starts(day)) for day in days])
        assert_array_equal(prices.lmp.time, starts)


def caiso_file(folder, part, price, hours=2):
    starts = REPORTS["caiso day-ahead"].starts("2024-02-03")
    rows = [caiso_row("DAM", part)(*starts[at : at + 2], "A", price) for at in range(hours)]
    return write(folder, f"PRC_LMP_DAM_{part}_v12.csv", CAISO + "MW", rows)


def test_a_file_per_component(tmp_path):
    parts = {"LMP": 29, "MCE": 30, "MCC": 5, "MCL": 1, "MGHG": -7}
    paths = [caiso_file(tmp_path, *pair) for pair in parts.items()]
    for order in (paths, paths[::-1]):
        with pytest.warns(gt.GridtollWarning, match="fourth part, `other`"):
            prices = gt.read_prices(order)
        found = [prices.lmp, prices.energy, prices.congestion, prices.loss, prices.other]
        assert [part["A"][1] for part in found] == list(parts.values())
        assert prices.flags.num_rows == 0
    assert gt.read_prices(paths[:3]).loss["A"][0] == -6
    with pytest.warns(gt.GridtollWarning, match="2 of 2 hours have components that do not add"):
        gt.read_prices(paths[:4])
    with pytest.warns(gt.GridtollWarning, match="1 of 2 hours lack a component"):
        gt.read_prices([paths[0], caiso_file(tmp_path, "MCC", 5, hours=1)])
    with pytest.raises(gt.InputError, match="only this part of them: energy"):
        gt.read_prices(paths[1])


def test_names_that_repeat_in_one_file_go_by_id_in_all(tmp_path):
    for hour, nodes in ((5, ["1,X", "2,Y"]), (6, ["1,X", "2,Y", "3,Y"])):
        rows = [f"1/15/2024 {hour}:00:00 AM,,{node},30,2" for node in nodes]
        write(tmp_path, f"{hour}.csv", PJM.format("da"), rows)
    with pytest.warns(gt.GridtollWarning, match="1 of 2 hours lack"):
        assert gt.read_prices(tmp_path).lmp.ids == ["1", "2", "3"]


def test_chile_pads_the_skipped_hour_and_prices_pesos_per_kwh(tmp_path):
    report, day = REPORTS["chile"], "2023-09-03"
    path = report.write(tmp_path, day, [f"BA0A\t{day}\t1\t0,0\t0,0\tA", *report.rows(day)])
    assert_array_equal(gt.read_prices(path).lmp.time, in_utc(report.starts(day)))
    pesos = gt.read_prices(path, columns={"price": "costo_en_pesos"})
    assert (pesos.lmp["A"][0], pesos.currency) == (500, "CLP")
    with pytest.warns(gt.GridtollWarning, match="hour that clocks skip is left out, from row 2"):
        gt.read_prices(
            report.write(tmp_path, day, [f"BA0A\t{day}\t1\t7,5\t1\tA", *report.rows(day)])
        )


def test_an_extra_stamp_in_the_second_pass_of_a_doubled_hour(tmp_path):
    report, day = REPORTS["nyiso real-time"], "2024-11-03"
    rows = report.rows(day)[::2]
    rows.insert(26, "11/03/2024 01:12:30,A,65,7,0,0")
    prices = gt.read_prices(report.write(tmp_path, day, rows))
    assert (prices.lmp["A"][26], minutes(prices)[25:29]) == (7, [5, 2.5, 2.5, 5])


def test_hourly_stamps_written_as_real_time_ones_are_a_doubt(tmp_path):
    path = write(tmp_path, "a.csv", NYISO, [f"02/03/2024 0{hour}:00:00,A,1,9,0,0" for hour in "12"])
    with pytest.warns(gt.GridtollWarning, match="taken to start hours"):
        assert clock(gt.read_prices(path)) == ["01:00:00", "02:00:00"]


@pytest.mark.parametrize("date", ["9999-12-31", "0024-03-13"])
def test_an_absurd_date_is_refused_with_its_row(tmp_path, date):
    path = write(tmp_path, "a.csv", REPORTS["cenace"].header, ["2024-03-13,1,A,1", f"{date},1,A,1"])
    with pytest.raises(gt.InputError, match="row 3, column 'Fecha'"):
        gt.read_prices(path)


def assert_same(prices, frame, time, node, parts):
    for name, values in parts.items():
        plain = frame.assign(at=time, value=values).pivot_table("value", "at", node, "last")
        ours = getattr(prices, name).to_pandas()
        assert_array_equal(in_utc(ours.index), in_utc(plain.index))
        assert sorted(ours.columns) == sorted(plain.columns)
        assert_allclose(ours[plain.columns], plain, rtol=0, atol=1e-12)


def test_real_spp_interval():
    path = data("more_markets/RTBM-LMP-SL-202503310850.csv")
    frame, prices = pd.read_csv(path), gt.read_prices(path)
    assert ",".join(frame.columns) == SPP
    time = pd.to_datetime(frame["GMTIntervalEnd"], utc=True) - pd.Timedelta("5min")
    parts = {"lmp": frame.LMP, "loss": frame.MLC, "congestion": frame.MCC, "energy": frame.MEC}
    assert_same(prices, frame, time, "Settlement Location", parts)
    assert (prices.lmp.shape, clock(prices), minutes(prices)) == ((1, 1234), ["08:45:00"], [5])


def test_real_nyiso_intervals():
    path = data("more_markets/nyiso_realtime_20160218.csv")
    with pytest.warns(gt.GridtollWarning, match="2 of 3 periods are followed by a gap"):
        frame, prices = pd.read_csv(path), gt.read_prices(path)
    ends = pd.to_datetime(frame["Time Stamp"]).dt.tz_localize("America/New_York")
    parts = {"lmp": frame.iloc[:, 3], "loss": frame.iloc[:, 4], "congestion": -frame.iloc[:, 5]}
    assert_same(prices, frame, ends - pd.Timedelta("5min"), "Name", parts)
    assert clock(gt.read_prices(path, period_minutes=15)) == ["00:00:00", "00:15:00", "00:30:00"]


def test_real_isone_day():
    path = data("more_markets/WW_DALMP_ISO_20260604.csv.gz")
    frame, prices = pd.read_csv(path, skiprows=[0, 1, 2, 3, 5])[:-1], gt.read_prices(path)
    time = pd.to_datetime(frame["Date"]) + pd.to_timedelta(frame["Hour Ending"] - 1, unit="h")
    frame["Location Name"] = frame["Location Name"].str.strip()
    names = ("lmp", "energy", "congestion", "loss")
    parts = {name: frame.iloc[:, 6 + at] for at, name in enumerate(names)}
    assert_same(prices, frame, time.dt.tz_localize("America/New_York"), "Location Name", parts)
    assert prices.lmp.shape == (24, 1209)


def test_real_chilean_year():
    path = data("more_markets/marginal_cost_valdivia.tsv.gz")
    frame, prices = pd.read_csv(path, sep="\t", decimal=","), gt.read_prices(path)
    frame = frame.query("not (fecha == '2023-09-03' and hora == 1)").sort_values(["fecha", "hora"])
    time = pd.date_range("2023-01-01", periods=8760, freq="h", tz="America/Santiago")
    assert_same(prices, frame, time, "nombre", {"lmp": frame["costo_en_dolares"]})


@quietly
def test_real_vspd_cases():
    path = data("more_markets/vspd_PublishedEnergyPrices_TP.csv.gz")
    frame, prices = pd.read_csv(path), gt.read_prices(path)
    time = pd.to_datetime(frame["DateTime"], format="%d-%b-%Y %H:%M")
    parts = {"lmp": frame.iloc[:, 3]}
    assert_same(prices, frame, time.dt.tz_localize("Pacific/Auckland"), "Pnodename", parts)
    assert (prices.lmp.shape, prices.flags["flag"].to_pylist().count("republished")) == (
        (28, 551),
        8,
    )
