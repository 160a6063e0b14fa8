"""Price files. Each is synthetic, in the layout of a real market."""

import gzip
import json
import re
import threading
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from gridtoll.io.prices import markets
from gridtoll.io.prices.price_file import read_price_file
from samples import HEADER, MARKETS, daily


def read(tmp_path, text, **options):
    (tmp_path / "prices.csv").write_text(text)
    return gt.read_prices(tmp_path / "prices.csv", **options)


def local(prices):
    return [str(time) for time in prices.lmp.to_pandas().index]


@pytest.mark.parametrize(
    ("day", "hours"), [("03/Abril/2016", 23), ("20/Junio/2016", 24), ("30/Octubre/2016", 25)]
)
def test_cenace_days(tmp_path, day, hours):
    prices = read(tmp_path, daily(day, hours))
    assert (np.diff(prices.lmp.time) == np.timedelta64(1, "h")).all()
    assert local(prices)[-1][11:16] == "23:00"
    assert_allclose(prices.congestion, [[5, 0]] * hours)


def test_an_hour_that_the_day_does_not_have(tmp_path):
    with pytest.raises(gt.InputError, match="row 30: this day has no hour 25"):
        read(tmp_path, daily("20/Junio/2016", 25))


@pytest.mark.parametrize("date", ["2/1/2017", "01/02/2017", "2017-02-01"])
def test_the_title_of_a_monthly_report_settles_its_dates(tmp_path, date):
    prices = read(
        tmp_path,
        f"Sistema Interconectado Baja California Sur,,\nMes de Febrero de 2017,,\nFecha,{HEADER}\n{date},1,LORETO,9,8,1,0,0,1\n",
    )
    assert local(prices) == ["2017-02-01 00:00:00-07:00"]


@pytest.mark.parametrize(("key", "price"), [("clv_nodo", "pml"), ("zona_carga", "pz")])
def test_the_web_service(tmp_path, key, price):
    hour = {
        "fecha": "2022-01-05",
        "hora": "2",
        price: "13.5",
        f"{price}_ene": "10",
        f"{price}_per": "1",
        f"{price}_cng": "2.5",
    }
    prices = read(
        tmp_path,
        json.dumps(
            {"proceso": "MDA", "sistema": "BCA", "Resultados": [{key: "N", "Valores": [hour]}]}
        ),
    )
    assert (local(prices), prices.congestion["N"][0]) == (["2022-01-05 01:00:00-08:00"], 2.5)


@pytest.mark.parametrize("market", MARKETS)
def test_every_market_gives_the_same_hour_and_signs(tmp_path, market):
    prices = read(tmp_path, MARKETS[market])
    assert prices.lmp.time.tolist() == [pd.Timestamp("2020-01-02 08:00")]
    assert_allclose(
        [part["N"][0] for part in (prices.lmp, prices.energy, prices.loss, prices.congestion)],
        [125.15, 90.63, 7.88, 26.64],
    )


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("end", ["", "\n", "\n\n"])
def test_a_download_with_only_its_header_has_no_prices(tmp_path, market, end):
    lines = MARKETS[market].splitlines()[: 5 if market == "miso" else 1]
    with pytest.raises(gt.InputError, match="has no prices"):
        read(tmp_path, "\n".join(lines) + end)


@pytest.mark.parametrize("timezone", [None, "America/New_York"])
@pytest.mark.parametrize("layout", ["time,A\n", "time,node,price\n"])
def test_a_repeated_hour_stays_two_hours(tmp_path, layout, timezone):
    rows = [
        f"2017-11-05 0{hour}:00,{'A,' * ('node' in layout)}{price}\n"
        for price, hour in enumerate([0, 1, 1, 2])
    ]
    prices = read(tmp_path, layout + "".join(rows), timezone=timezone)
    assert_allclose(prices.lmp["A"], [0, 1, 2, 3])
    assert len(set(prices.lmp.time)) == (4 if timezone else 3)


def test_frames_and_spanish_tables(tmp_path):
    frame = pd.DataFrame(
        {"time": pd.to_datetime(["2024-01-13"] * 2), "node": ["A", "B"], "lmp": [1.5, 2]}
    )
    saved = read(
        tmp_path, "Fecha;Hora;Barra;Costo marginal\n13/01/2024;1;A;1,5\n13/01/2024;1;B;2\n"
    )
    assert saved.lmp.to_arrow().equals(gt.read_prices(frame).lmp.to_arrow())
    assert saved.congestion is None


def test_folders_globs_and_archives(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(daily("01/Mayo/2016").encode()))
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        archive.writestr("two.csv", daily("02/Mayo/2016"))
        archive.writestr("inner/three.csv", daily("03/Mayo/2016"))
    for paths in (tmp_path, str(tmp_path / "*"), [tmp_path / "b.zip", tmp_path / "a.csv.gz"]):
        assert gt.read_prices(paths).lmp.shape == (72, 2)


def test_a_node_respelled_within_a_file_is_one_node(tmp_path):
    prices = read(
        tmp_path,
        "time,node,price,congestion\n0,MERIDA,-1,-5\n0,León,2,6\n1,Mérida,3,7\n1,León,4,8\n",
    )
    assert list(prices.lmp.ids) == ["MERIDA", "León"]
    assert_allclose(prices.lmp, [[-1, 2], [3, 4]])
    assert_allclose(prices.congestion, [[-5, 6], [7, 8]])
    assert prices.flags.num_rows == 0


def test_like_names_priced_in_one_hour_stay_apart_in_every_file(tmp_path):
    (tmp_path / "1.csv").write_text("time,node,price\n0,A-1,1\n0,a 1,2\n0,LEON,3\n")
    (tmp_path / "2.csv").write_text("time,node,price\n1,a 1,4\n1,Leon,5\n2,A-1,6\n2,Leon,7\n")
    with pytest.warns(gt.GridtollWarning, match="2 of 3 hours lack"):
        prices = gt.read_prices(tmp_path)
    assert list(prices.lmp.ids) == ["A-1", "a 1", "LEON"]
    assert_allclose(prices.lmp, [[1, 2, 3], [np.nan, 4, 5], [6, np.nan, 7]])


def test_files_are_read_on_no_more_threads_than_were_set(tmp_path, monkeypatch):
    threads = set()

    def read_price_file_noting_the_thread(*arguments):
        threads.add(threading.get_ident())
        return read_price_file(*arguments)

    monkeypatch.setattr("gridtoll.io.prices.read_price_file", read_price_file_noting_the_thread)
    for day in range(10, 30):
        (tmp_path / f"{day}.csv").write_text(daily(f"{day}/Mayo/2016"))
    gt.set_threads(1)
    try:
        assert gt.read_prices(tmp_path).lmp.shape == (480, 2)
    finally:
        gt.set_threads(None)
    assert len(threads) == 1


def test_a_slice_of_an_arrow_table_is_judged_by_its_own_cells():
    table = pa.table({"hour": [1] * 4, "node": ["", "A", "B", ""], "price": [1, 2, 3, 4]})
    assert gt.read_prices(table.slice(1, 2)).lmp.ids == ["A", "B"]
    with pytest.raises(gt.InputError, match="row 3, column 'node': is empty"):
        gt.read_prices(table.slice(1))


def test_overlaps_republished_days_and_gaps_are_reported(tmp_path):
    files = [
        daily("01/Mayo/2016", congestion=9, made="09/Mayo/2016 10:00:00"),
        daily("01/Mayo/2016"),
        daily("03/Mayo/2016"),
        daily("03/Mayo/2016"),
    ]
    for index, text in enumerate(files):
        (tmp_path / f"{index}.csv").write_text(text)
    with pytest.warns(gt.GridtollWarning) as warned:
        prices = gt.read_prices(tmp_path)
    assert len(warned) == 3
    assert prices.flags.to_pandas()["flag"].value_counts().to_dict() == {
        "republished": 24,
        "overlap": 24,
        "gap": 1,
    }
    assert prices.congestion["NORTE"][0] == 9


@pytest.mark.parametrize(
    ("row", "flag"),
    [
        ("3,SUR,101.5,100,.5,0", "components_mismatch"),
        ("3,SUR,101.5,101,.5,0", "energy_differs"),
        ("", "missing_nodes"),
    ],
)
def test_doubtful_hours_are_flagged(tmp_path, row, flag):
    with pytest.warns(gt.GridtollWarning, match="1 of 24 hours.*02:00"):
        prices = read(tmp_path, daily("01/Mayo/2016").replace("\n3,SUR,100.5,100,.5,0", f"\n{row}"))
    assert prices.flags["flag"].to_pylist() == [flag]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,node,price\n0,A,1\n0,A,2\n", "row 2, id 'A': has another price for hour 0 in row 3"),
        ("hour,node,price\n0,A,high\n", "row 2, column 'price', id 'A': 'high' is not a number"),
        ("hour,node,price\n0,A,1,5\n", "more cells than the header"),
        ("colour,size\nred,1\n", "is not a table of prices"),
        (f"{HEADER}\n1,SUR,1,1,0,0\n", "names no day"),
        ('{"Resultados": [', "is not valid JSON"),
    ],
)
def test_bad_files_are_named(tmp_path, text, message):
    with pytest.raises(gt.InputError, match=f"prices.csv.*{message}"):
        read(tmp_path, text)


def test_a_title_that_states_the_clock_holds_over_the_markets_own(tmp_path):
    summer = MARKETS["nyiso"].replace("01/02/2020", "07/02/2020")
    (tmp_path / "p.csv").write_text(f"Times are Eastern Standard Time\n{summer}")
    prices = gt.read_prices(tmp_path / "p.csv")
    assert prices.lmp.time[0] == np.datetime64("2020-07-02T08:00")
    assert_allclose(prices.congestion, [[26.64]])


def test_only_the_records_name_a_market_in_code():
    names = "|".join(market.name for market in markets.MARKETS if market is not markets.GENERIC)
    naming = [
        path.name
        for path in Path(markets.__file__).parent.glob("*.py")
        if re.search(names, re.sub(r'""".*?"""', "", path.read_text(), flags=re.S), re.I)
    ]
    assert naming == ["markets.py"]


@pytest.mark.parametrize("market", MARKETS)
def test_a_known_market_has_its_currency(tmp_path, market):
    # gridstatus serves markets of several countries.
    assert read(tmp_path, MARKETS[market]).currency == (None if market == "gridstatus" else "USD")


def test_the_currency_is_named_only_if_every_file_has_it(tmp_path):
    files = {
        "cenace": daily("02/Enero/2020"),
        "nyiso": MARKETS["nyiso"],
        "other": "time,node,price\n2020-01-02 08:00+00:00,X,1\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    assert gt.read_prices(tmp_path / "cenace.csv").currency == "MXN"
    with pytest.warns(gt.GridtollWarning, match="lack the price"):
        assert gt.read_prices([tmp_path / "cenace.csv", tmp_path / "other.csv"]).currency is None
    with pytest.warns(gt.GridtollWarning) as heard:
        assert gt.read_prices([tmp_path / "cenace.csv", tmp_path / "nyiso.csv"]).currency is None
    assert any(re.search("is in MXN and .* is in USD", str(one.message)) for one in heard)
