"""Price tables of no known market: what they state, what the user states, and what is left out."""

import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridtoll as gt
from samples import daily

CHICAGO = {"timezone": "America/Chicago"}


@pytest.fixture
def read(tmp_path):
    def reading(*lines, **options):
        (tmp_path / "prices.csv").write_text("\n".join([*lines, ""]))
        return gt.read_prices(tmp_path / "prices.csv", **options)

    return reading


def starts(prices, form="%H:%M"):
    return prices.lmp.to_pandas().index.strftime(form).tolist()


def minutes(prices):
    return np.round(60 * prices.periods["duration_h"].to_numpy(), 6).tolist()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "old" else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("header", "labels", "first", "length"),
    [
        ("date,hour ending", ["D,07:00", "D,08:00"], "06:00", 60),
        ("date,HE", ["D,7"], "06:00", 60),
        ("date,hour", ["D,HE07", "D,HE08"], "06:00", 60),
        ("date,Hour Beginning", ["D,7", "D,8"], "07:00", 60),
        ("fecha,hora (fin)", ["D,7", "D,8"], "06:00", 60),
        ("date,hour", ["D,07:00-08:00"], "07:00", 60),
        ("date,Interval Ending", ["D,07:15", "D,07:30"], "07:00", 15),
        ("date,Interval Ending", ["D,23:30", "D,23:45", "D,00:00"], "23:15", 15),
        ("date,time", ["D,23:30", "D,24:00"], "23:00", 30),
        ("date,hour,time", ["D,8,07:00", "D,8,07:15"], "07:00", 15),
        ("date,start time,end time", ["D,23:45,00:00"], "23:45", 15),
        ("fecha,hora,minuto", ["D,0,15", "D,0,30"], "00:15", 15),
        ("fecha,hora,minuto", ["D,5,15", "D,5,30"], "05:15", 15),
        ("Oper Day,Interval Ending", ["D,0015", "D,0030"], "00:00", 15),
        ("date,hour ending", ["D,700", "D,800"], "06:00", 60),
        ("Año,Mes,Día,Hora", ["2024,3,13,1", "2024,3,13,2"], "00:00", 60),
        ("Hour Ending", ["D 07:00"], "06:00", 60),
        ("time,hour ending", ["D 07:00,7", "D 08:00,8"], "06:00", 60),
        ("time,hour ending", ["D 07:00,8", "D 08:00,9"], "07:00", 60),
        ("timestamp,hour", ["D,1", "D,2"], "00:00", 60),
        ("fecha,hora", ["D 07:00,8", "D 08:00,9"], "07:00", 60),
        ("time", ["D 23:00", "D 24:00"], "22:00", 60),
        ("period_end", ["D 07:05", "D 07:10"], "07:00", 5),
        ("start,end", ["D 07:05,D 07:09:59"], "07:05", 5),
        ("time,duration_h", ["D 07:00,0.25"], "07:00", 15),
    ],
)
def test_headers_and_labels_are_believed(read, header, labels, first, length):
    rows = [f"{label.replace('D', '2024-03-13')},A,1" for label in labels]
    prices = read(f"{header},node,lmp", *rows)
    assert starts(prices, "%d %H:%M")[0] == f"13 {first}"
    assert minutes(prices) == [length] * len(labels)


def test_a_part_of_a_day_that_does_not_say_how_it_counts(read):
    lines = ["date,hour,node,lmp", "2024-03-13,7,A,1"]
    with pytest.warns(gt.GridtollWarning, match="count from 1; give stamps"):
        assert starts(read(*lines)) == ["06:00"]
    assert starts(read(*lines, stamps="start")) == ["07:00"]
    assert starts(read(*lines, stamps="end")) == ["06:00"]


@pytest.mark.parametrize(
    ("day", "header", "labels"),
    [
        ("03-10", "time", [f"{hour:02}:00" for hour in (0, 1, *range(3, 24))]),
        ("03-10", "hour", [1, 2, *range(4, 25)]),
        ("03-10", "hour", [0, 1, *range(3, 24)]),
        ("03-10", "hour", range(1, 24)),
        ("03-10", "hour ending", [1, *range(3, 25)]),
        ("03-10", "hour ending", range(1, 24)),
        ("11-03", "time", [f"{hour:02}:00" for hour in (0, 1, *range(1, 24))]),
        ("11-03", "end time", [f"{hour:02}:00" for hour in (1, 2, *range(2, 25))]),
        ("11-03", "end time", [f"{hour:02}:00" for hour in (1, *range(1, 25))]),
        ("11-03", "hour", [1, 2, *range(2, 25)]),
        ("11-03", "hour", [1, 2, "2*", *range(3, 25)]),
        ("11-03", "hour", range(1, 26)),
        ("11-03", "hour", range(25)),
    ],
)
def test_every_way_to_label_a_day_when_clocks_change(read, day, header, labels):
    rows = [f"2024-{day},{label},A,{at}" for at, label in enumerate(labels)]
    prices = read(f"date,{header},node,lmp", *rows, **CHICAGO)
    hours = pd.date_range(f"2024-{day}", periods=len(rows), freq="h", tz=CHICAGO["timezone"])
    assert prices.lmp.to_pandas().index.tolist() == hours.tolist()
    assert_array_equal(prices.lmp["A"], range(len(rows)))


def test_a_doubled_hour_in_a_file_that_runs_backwards(read):
    rows = [f"2024-11-03 0{hour}:00,A,{at}" for at, hour in enumerate([0, 1, 1, 2])]
    assert_array_equal(read("time,node,lmp", *rows[::-1], **CHICAGO).lmp["A"], range(4))


def test_labels_that_a_clock_change_leaves_in_doubt_or_makes_impossible(read):
    rows = [f"2024-11-03,{hour},A,1" for hour in range(1, 5)]
    with pytest.warns(gt.GridtollWarning, match="clocks change on 2024-11-03"):
        read("date,hour,node,lmp", *rows, **CHICAGO)
    with pytest.raises(gt.InputError, match=r"row 2: is in the hour that clocks .* skip"):
        read("time,node,lmp", "2024-03-10 02:00,A,1", **CHICAGO)


@pytest.mark.parametrize(
    "header", ["time (UTC),x", "time_utc,x", "date,hour beginning (UTC)", "time (UTC+0),x"]
)
def test_a_zone_in_the_header(read, header):
    row = "2024-03-13,12" if "date" in header else "2024-03-13 12:00,"
    prices = read(
        f"{header.replace(',x', ',notes')},node,lmp", f"{row},A,1", timezone="America/Lima"
    )
    assert starts(prices) == ["07:00"]


def test_an_unknown_layout_is_one_line_that_shows_how_to_map_it(tmp_path):
    frame = pd.DataFrame(
        {
            "Cuando": np.repeat([f"01/02/2024 {hour:02}:30" for hour in range(1, 24)], 200),
            "Sitio": [f"S{at}" for at in range(200)] * 23,
            "Cuanto": 5.0,
            "Atasco": 2.0,
            "Extra": 1,
        }
    )
    for name in ("a.csv", "b.csv"):
        frame.to_csv(tmp_path / name, index=False)
    with pytest.raises(gt.InputError) as refusal:
        gt.read_prices(tmp_path)
    assert len(str(refusal.value).splitlines()) == 1
    assert all(word in str(refusal.value) for word in (*frame.columns, "columns={", "--column"))
    columns = {"time": "cuando", "node": "Sitio", "price": "Cuanto", "congestion": "Atasco"}
    with pytest.raises(gt.InputError, match=r"ambiguous.*date_order"):
        gt.read_prices(frame, columns=columns)
    with pytest.warns(gt.GridtollWarning, match="not used \\('Extra'\\)"):
        prices = gt.read_prices(tmp_path / "a.csv", columns=columns, date_order="dmy", stamps="end")
    assert (prices.lmp.shape, prices.congestion["S7"][0]) == ((23, 200), 2)
    assert starts(prices, "%F %R")[0] == "2024-02-01 00:30"


def test_numbered_periods_of_a_stated_length(read):
    lines = ["Day of trade,Slot,Place,Cost", "2024-03-13,95,A,1", "2024-03-13,96,A,2"]
    columns = {"date": "Day of trade", "hour": "Slot", "node": "Place", "price": "Cost"}
    with pytest.raises(gt.InputError, match=r"row 3.*96 is not an hour.*period_minutes"):
        read(*lines, columns=columns)
    assert starts(read(*lines, columns=columns, period_minutes=15)) == ["23:30", "23:45"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"price": "lmpp"}}, "no column 'lmpp' for the price; did you mean 'lmp'"),
        ({"columns": {"cost": "lmp"}}, "must be one of time, date"),
        ({"columns": {"node": "lmp", "price": "lmp"}}, "cannot be both"),
        ({"columns": ["time"]}, "a header for each role"),
        ({"stamps": "middle"}, "stamps must be one of"),
        ({"period_minutes": 0}, "period_minutes must be"),
        ({"period_minutes": float("nan")}, "period_minutes must be"),
        ({"date_order": "ymd"}, "date_order must be one of"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(gt.InputError, match=message):
        read("time,node,lmp", "2024-03-13,A,1", **options)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["Fecha,Barra,Importe", "2024-03-13,Norte,1"], "no column of prices.*'Importe'"),
        (["time,bus,Shadow price", "2024-03-13,1,1"], "no column of prices"),
        (["time,Sitio,price", "2024-03-13,Norte,1"], "no column of nodes.*'Sitio'"),
        (["time,Sitio,price", "2024-03-13,101,1"], "no column of nodes.*'Sitio'"),
        (["time,a,b", "2024-03-13,1,5", "2024-03-13,2,6"], "its times repeat"),
        (["Fecha,Hora,Precio Zonal,Componente energia", "2024-03-13,1,5,5"], "no column of nodes"),
        (["Fecha,Hora,Precio Zonal", "2024-03-13,1,5"], "no column of nodes"),
        (["time,node,lmp,lmp", "2024-03-13,A,1,2"], "two columns of this name"),
        (["date,hour,interval,node,lmp", "2024-03-13,1,2,A,1"], "'interval'.*period_minutes"),
        (["date,hour ending,node,lmp", "2024-03-13,0,A,1"], "row 2.*end their periods"),
        (["time,case,node,lmp", "0,x,A,1", "0,y,A,2"], "another price.*not recognised: 'case'"),
        (["time,node,lmp,unit", "0,A,1,USD/MWh", "0,B,1,CLP/kWh"], "rows of one unit"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(read, lines, message):
    with pytest.raises(gt.InputError, match=message):
        read(*lines)


@pytest.mark.parametrize(
    ("header", "price"),
    [
        ("Precio nodal", 2),
        ("NodalPrice", 2),
        ("price_usd_per_mwh", 2),
        ("Costo Marginal Local [USD/MWh]", 2),
        ("Precio ($/kWh)", 2000),
        ("price (c/kWh)", 20),
        ("CMg (mills/kWh)", 2),
    ],
)
def test_a_price_under_a_plain_header(read, header, price):
    assert read(f"Fecha,Barra,{header},Observaciones", "2024-03-13,N,2,ok").lmp["N"] == price


def test_columns_that_are_not_used_are_named(read):
    with pytest.warns(gt.GridtollWarning, match="not used \\('price', 'Cong'\\)"):
        read("time,node,lmp,price,Cong,Voltage", "2024-03-13,A,1,2,3,220")


@pytest.mark.parametrize("shape", ["long", "wide"])
def test_units_totals_and_footers_are_skipped_and_named(read, shape):
    node, name = ("node,", "A,") if shape == "long" else ("", "")
    rows = [f"2024-03-13 0{hour}:00,{name}0.5" for hour in range(2)]
    gap = "," * bool(node)
    with pytest.warns(gt.GridtollWarning, match="row 2.*row 5 \\('Total'\\), row 6 \\('Fuente"):
        prices = read(f"time,{node}price", f",{gap}$/kWh", *rows, f"Total,{gap}1", "Fuente: COES")
    assert_allclose(prices.lmp, [[500], [500]])


def test_an_average_is_no_node(read):
    with pytest.warns(gt.GridtollWarning, match="no node: 'Promedio'"):
        assert read("time,A,B,Promedio", "2024-03-13,1,3,2").lmp.ids == ["A", "B"]


def test_hours_across_the_columns(read):
    hours = ",".join(map(str, range(24)))
    lines = [f"Fecha,{hours}", f"2024-01-13,{hours}", f"2024-01-14,{hours}"]
    with pytest.warns(gt.GridtollWarning, match="hours of one node"):
        assert_array_equal(read(*lines).lmp["price"], [*range(24)] * 2)
    assert read(*lines, columns={"date": "Fecha"}).lmp.shape == (48, 1)
    assert read(*lines, columns={"time": "Fecha"}).lmp.shape == (2, 24)
    assert starts(read("date,node,HE 7,HE 8", "2024-01-13,A,1,2")) == ["06:00", "07:00"]
    assert starts(read("date,node,00:00,00:30", "2024-01-13,A,1,2")) == ["00:00", "00:30"]
    assert starts(read("Fecha,Barra,1,2", "2024-01-13,A,1,2")) == ["00:00", "01:00"]


def test_every_sheet_is_read_or_named(tmp_path):
    def day(date):
        return [["date", "hour", "node", "lmp"], *([date, hour, "A", 1] for hour in range(24))]

    path = workbook(
        tmp_path / "a.xlsx",
        Notes=[["Made by hand"]],
        nodes=[["node", "voltage"], ["A", 220]],
        first=day("12/01/2024"),
        second=day("13/01/2024"),
        old=day("14/01/2024"),
    )
    with pytest.warns(
        gt.GridtollWarning, match=r"no prices: .*sheet nodes; .*hidden: .*sheet old$"
    ):
        assert starts(gt.read_prices(path), "%F")[::24] == ["2024-01-12", "2024-01-13"]


def test_sheets_named_for_components_or_nodes(tmp_path):
    time = dt.datetime(2024, 1, 13)
    sheets = {name: [["time", "A"], [time, len(name)]] for name in ("LMP", "Congestion")}
    prices = gt.read_prices(workbook(tmp_path / "a.xlsx", **sheets))
    assert (prices.lmp["A"], prices.congestion["A"]) == (3, 10)
    sheets = {name: [["time", "price"], [time, len(name)]] for name in ("Norte", "Sur")}
    prices = gt.read_prices(workbook(tmp_path / "b.xlsx", **sheets))
    assert (prices.lmp["Norte"], prices.lmp["Sur"]) == (5, 3)


def test_every_file_is_read_or_named(tmp_path):
    (tmp_path / "a.csv").write_text(daily("01/Mayo/2016"))
    (tmp_path / "README.txt").write_text("Prices, as downloaded")
    assert len(gt.read_prices(tmp_path).lmp) == 24
    (tmp_path / "b.dat").write_text(daily("02/Mayo/2016"))
    with zipfile.ZipFile(tmp_path / "c.zip", "w") as archive:
        archive.writestr("d.xml", "<prices/>")
    with pytest.warns(gt.GridtollWarning, match=r"format is not read: .*b\.dat, .*d\.xml"):
        gt.read_prices(tmp_path)


@pytest.mark.parametrize("names", [("Demanda", "Precios"), ("Hoja2", "Hoja1")])
def test_a_sheet_of_loads_does_not_republish_the_prices(tmp_path, names):
    time, (loads, prices) = dt.datetime(2024, 1, 13), names
    sheets = {
        name: [["time", "A"], [time, 30 if name == prices else 150]] for name in sorted(names)
    }
    with pytest.warns(gt.GridtollWarning, match=f"another sheet has the prices.*sheet {loads}"):
        assert gt.read_prices(workbook(tmp_path / "a.xlsx", **sheets)).lmp["A"] == 30


def test_headers_that_only_look_like_times_or_parts_of_a_price(read):
    nodes = ["Inicio", "Min", "Fuente", "Hub", "H"]
    assert read(",".join(["time", *nodes]), "2024-03-13,1.5,2,3,4,5").lmp.ids == nodes
    with pytest.warns(gt.GridtollWarning, match="not used \\('Losses \\(MW"):
        assert read("time,node,lmp,Losses (MW)", "2024-03-13,A,30,2").loss is None


def test_a_total_beside_its_parts_is_the_price(read):
    prices = read("Fecha Hora,Barra,Energía,Congestión,Total", "2024-03-13 00:00,A,10,2,12.5")
    assert (prices.lmp["A"], prices.loss["A"]) == (12.5, 0.5)


def test_the_name_of_a_frames_index_is_believed():
    ends = pd.date_range("2024-03-13 00:15", periods=2, freq="15min", name="Interval End")
    assert starts(gt.read_prices(pd.DataFrame({"A": [1, 2]}, ends))) == ["00:00", "00:15"]


def test_daily_prices_last_their_days(read):
    prices = read("date,A", "2024-03-09,1", "2024-03-10,1", "2024-03-11,1", **CHICAGO)
    assert minutes(prices) == [24 * 60, 23 * 60, 24 * 60]
