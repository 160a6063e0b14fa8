"""Cases, and their tables as people save them."""

import gzip
import shutil

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridtoll as gt
from grids import random_grid, triangle, triangle_tables
from samples import BRANCHES

VARIANTS = {
    "bom": BRANCHES.encode("utf-8-sig"),
    "utf-16": BRANCHES.replace(",", "\t").encode("utf-16"),
    "windows": BRANCHES.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": BRANCHES.replace(",", ";")
    .replace("1200.5", "1.200,5")
    .replace("0.1", "0,1")
    .encode(),
    "thousands": BRANCHES.replace("1200.5", '"1,200.5"').encode(),
    "titles": ("Red de prueba\n,,\n" + BRANCHES.replace("\nBC", "\n,,,,\n\nBC")).encode(),
    "spaces": BRANCHES.replace(",", " , ").encode(),
    "spanish": BRANCHES.replace(
        "branch,from_bus,to_bus,x,rating_mw",
        "LÍNEA,Barra origen,Barra destino,Reactancia (p.u.),Límite [MW]",
    ).encode(),
    "loose accents": BRANCHES.replace("ñ", "n\u0303").encode(),
    "gzip": gzip.compress(BRANCHES.encode()),
    "gzip in parts": b"".join(map(gzip.compress, BRANCHES.encode().splitlines(keepends=True))),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_reads_as_the_clean_file(triangle_folder, variant):
    (triangle_folder / "branches.csv").write_bytes(VARIANTS[variant])
    assert (
        gt.read_case(triangle_folder).branches.to_pydict()
        == triangle_tables(
            branches={"branch": ["Añ", "BC", "AC"], "rating_mw": [None, 1200.5, 80]}
        )["branches"]
    )


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("cell", [" {}", "{} ", "\t{}", "{}\xa0", '"{} "', "\ufeff{}"])
def test_one_padded_name_among_clean_ones(triangle_folder, row, cell):
    names = ["LA PAZ", "", "SAN LUIS"][row:] + ["LA PAZ", "", "SAN LUIS"][:row]
    cells = [cell.format(name) if name == "LA PAZ" else name for name in names]
    rows = [f"{bus},{name}" for bus, name in zip("ABC", cells, strict=True)]
    (triangle_folder / "buses.csv").write_text("\n".join(["bus,name", *rows]), encoding="utf-8")
    assert gt.Case(triangle_folder / "buses.csv").buses["name"].to_pylist() == [
        name or None for name in names
    ]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-12], "cut short"),
        (lambda data: data[:-8] + bytes(4) + data[-4:], "damaged gzip"),
    ],
)
def test_a_broken_gzip_file_is_refused(triangle_folder, damage, message):
    (triangle_folder / "branches.csv").write_bytes(damage(VARIANTS["gzip"]))
    with pytest.raises(gt.InputError, match=f"branches.csv.*{message}"):
        gt.read_case(triangle_folder)


@pytest.mark.parametrize(
    "times",
    [
        ("2024-03-13 00:00", "2024-03-13 13:00"),
        ("13/03/2024", "13/03/2024 13:00"),
        ("3/13/24 12:00 AM", "3/13/24 1:00 PM"),
        ("45364", "45364.541667"),
        ("13-mar-2024 0:00", "13-mar-2024 1:00 p. m."),
    ],
)
def test_dates_as_spreadsheets_write_them(triangle_folder, times):
    (triangle_folder / "demanda.csv").write_text(f"Fecha,C\n{times[0]},1\n{times[1]},2\n")
    assert_array_equal(
        gt.read_case(triangle_folder).load_mw.time,
        np.array(["2024-03-13T00", "2024-03-13T13"], "datetime64[s]"),
    )


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("load_mw", "time,C\n01/02/2024 00:00,1\n", "row 2.*the day or the month"),
        ("load_mw", 'hour,C\n0,"1,200"\n', "row 2, column 'C'.*ambiguous"),
        ("load_mw", "hour,C\n0,1,5\n", "row 2.*more cells than the header"),
        ("load_mw", "hour,C\n0,1\n1,\n", "row 3, column 'C'.*is empty"),
        ("load_mw", "hour,C\n0,1\n0,2\n", "row 3.*occurs twice"),
        ("load_mw", "hour,Z\n0,1\n", "column 'Z'.*no bus"),
        ("branches", BRANCHES.replace(",x,", ",x (ohm),"), "has to be in pu"),
        ("outages", "branch,start,end\nAC,4,4\n", "row 2, column 'end', id 'AC'.*after start"),
        ("buses", "", "is empty"),
    ],
)
def test_doubt_is_named(triangle_folder, name, text, message):
    (triangle_folder / f"{name}.csv").write_text(text)
    with pytest.raises(gt.InputError, match=f"{name}.csv.*{message}"):
        gt.read_case(triangle_folder)


def test_a_day_of_25_numbered_hours_keeps_them_all():
    days, hours = ["2016-10-30"] * 25 + ["2016-10-31"], [*range(1, 26), 1]
    assert (
        len(gt.dispatch(triangle(load_mw={"fecha": days, "hora": hours, "C": range(26)})).lmp) == 26
    )


def test_every_bad_row_is_reported_at_once():
    with pytest.raises(gt.InputError) as caught:
        triangle(
            branches={"x": [0.1, "high", 0.1], "to_bus": ["B", "C", "Z"]},
            generators={"generator": ["G", "G"], "p_min_mw": [300, 0]},
        )
    assert [
        (problem.source, problem.row, problem.column, problem.id)
        for problem in caught.value.problems
    ] == [
        ("branches", 2, "x", "BC"),
        ("branches", 3, "to_bus", "AC"),
        ("generators", 1, "p_min_mw", "G"),
        ("generators", 2, "generator", "G"),
    ]


@pytest.mark.parametrize("kind", [pa.table, pd.DataFrame, pl.DataFrame])
def test_any_frame_is_a_table(kind):
    tables = triangle_tables(load_mw={"hour": [0], "C": [150]})
    assert_allclose(
        gt.dispatch(gt.Case(**{name: kind(table) for name, table in tables.items()})).lmp,
        [[10, 30, 50]],
    )


def test_ids_stay_as_written_and_unknown_columns_are_kept(tmp_path):
    (tmp_path / "b.csv").write_text("bus,colour\n007,red\n7,blue\nNA,green\n1e3,grey\n")
    with pytest.warns(gt.GridtollWarning, match="not used: 'colour'"):
        case = gt.Case(tmp_path / "b.csv")
    assert case.buses.to_pydict() == {
        "bus": ["007", "7", "NA", "1e3"],
        "colour": ["red", "blue", "green", "grey"],
    }


def test_hourly_converts_both_ways():
    hourly = gt.Hourly(
        [[1, np.nan], [3, 4]],
        ["a", 2],
        pd.date_range("2024-01-01", periods=2, freq="h", tz="America/Lima"),
    )
    assert hourly.to_arrow().column_names == ["time", "a", "2"]
    assert hourly.to_arrow()["2"].to_pylist() == [None, 4]
    assert str(hourly.to_pandas().index[1]) == "2024-01-01 01:00:00-05:00"
    with pytest.raises(gt.InputError, match="not hours by 3 ids"):
        gt.Hourly([[1, 2]], "abc")


@pytest.mark.parametrize(
    ("target", "options"), [("folder", {}), ("folder", {"format": "parquet"}), ("book.xlsx", {})]
)
def test_a_written_case_reads_back(tmp_path, target, options):
    case = random_grid(1).replace(
        period_hours=[1, 2, 3, 1, 2, 3],
        outages={"branch": ["L0"], "start": [2], "end": [4]},
        zones={"zone": ["=Ñ"], "bus": ["1"], "weight": [1]},
    )
    gt.write_case(case, tmp_path / target, **options)
    again = gt.read_case(tmp_path / target)
    assert again.zones.equals(case.zones)
    assert_allclose(gt.dispatch(again).hours["cost"], gt.dispatch(case).hours["cost"], rtol=1e-12)


def test_a_zipped_folder_is_a_case(triangle_folder, tmp_path):
    assert (
        gt.read_case(shutil.make_archive(tmp_path / "t", "zip", triangle_folder)).branches.num_rows
        == 3
    )


def test_text_never_becomes_a_formula(tmp_path):
    names = ["=1+1", "{=SUM(A1)}", "@x"]
    case = triangle(buses={"name": names})
    gt.write_case(case, tmp_path / "c.xlsx")
    gt.write_case(case, tmp_path / "c")
    assert [
        (cell.value, cell.data_type)
        for cell in openpyxl.load_workbook(tmp_path / "c.xlsx")["buses"]["C"][1:]
    ] == [(name, "s") for name in names]
    assert pd.read_csv(tmp_path / "c" / "buses.csv")["name"].tolist() == [
        "'=1+1",
        "{=SUM(A1)}",
        "'@x",
    ]
    assert gt.read_case(tmp_path / "c").buses["name"].to_pylist() == names


def test_a_newer_format_is_refused(triangle_folder):
    (triangle_folder / "gridtoll.json").write_text('{"gridtoll_format_version": 99}')
    with pytest.raises(gt.InputError, match="format version 99"):
        gt.read_case(triangle_folder)


@pytest.mark.parametrize(("cell", "said"), [("#DIV/0!", "#DIV/0!"), ("=2*40", "never calculated")])
@pytest.mark.parametrize("last_row", ["AC", "BC"])
def test_a_workbook_cell_without_a_value_is_not_taken_for_no_limit(tmp_path, cell, said, last_row):
    book = openpyxl.Workbook()
    book.active.append(["branch", "from_bus", "to_bus", "x", "rating_mw"])
    book.active.append(["AB", "A", "B", 0.1, cell if last_row == "BC" else 50])
    book.active.append([last_row, last_row[0], "C", 0.1, cell if last_row == "AC" else 50])
    book.save(tmp_path / "branches.xlsx")
    with pytest.raises(gt.InputError, match=rf"row [23], column 'rating_mw'.*{said}"):
        gt.Case({"bus": list("ABC")}, tmp_path / "branches.xlsx")


@pytest.mark.parametrize("name", ["León".encode() + b"\xe9", "超惰舰".encode("gbk")])
def test_an_encoding_that_cannot_be_told_is_refused(tmp_path, name):
    (tmp_path / "buses.csv").write_bytes(b"bus,name\nA,a\nB," + name)
    with pytest.raises(gt.InputError, match=r"row 3.*save it as UTF-8"):
        gt.Case(tmp_path / "buses.csv")


def test_a_column_of_remarks_beside_the_hours(tmp_path):
    (tmp_path / "load.csv").write_text("hora,C,Observaciones\n1,5,revisado\n2,6,\n")
    load = triangle(load_mw=tmp_path / "load.csv").load_mw
    assert (list(load.ids), np.asarray(load).tolist()) == (["C"], [[5], [6]])


def test_a_zone_has_all_of_its_weights_or_none():
    zones = {"zone": ["N", "N", "S"], "bus": list("ABC"), "weight": [0.3, None, None]}
    with pytest.raises(gt.InputError, match=r"row 2, column 'weight'") as refusal:
        triangle(zones=zones)
    assert len(refusal.value.problems) == 1
