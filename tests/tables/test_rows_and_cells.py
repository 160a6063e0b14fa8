"""Rows that are no data, and cells that do not say what they seem to."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import gridtoll as gt
from case_files import BIDS, TABLES, heard, hours, save_folder, saved, workbook

CLEAN = TABLES | {"load_mw": hours(), "zones": "zone,bus,weight\nZ,1,1\nZ,2,3\n"}


def contents(case):
    static = [getattr(case, name).to_pydict() for name in CLEAN if name != "load_mw"]
    return static, case.load_mw.to_arrow().to_pydict()


def read(folder, form, **tables):
    if form == "csv":
        return heard(gt.read_case, save_folder(folder, **(CLEAN | tables)))
    return heard(gt.read_case, saved(workbook(CLEAN | tables), folder))


@pytest.mark.parametrize("form", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("table", "line", "row"),
    [
        ("buses", "Total,150", 3),
        ("buses", "TOTAL SISTEMA,150.4", 3),
        ("buses", "Fuente: CENACE", 3),
        ("buses", "Fuente: CENACE, 2024", 3),
        ("buses", "Fuente: CENACE, PRODESEN, 2024", 3),
        ("buses", "* datos preliminares", 3),
        ("buses", ",150", 3),
        ("buses", ",MW", 1),
        ("branches", "Total,,,,100", 2),
        ("branches", "Datos al cierre de marzo", 2),
        ("branches", "-,-,-,[p.u.],[MVA]", 1),
        ("branches", ",-,,-,-", 1),
        ("generators", "Subtotal,,200,", 2),
        ("generators", "Promedio,,200,20", 3),
        ("generators", "id,nodo,(MW),$/MWh", 1),
        ("zones", "Total,,4", 3),
        ("load_mw", "Total,360", 4),
        ("load_mw", "Máximo,150", 4),
        ("load_mw", "Source: system operator (2024)", 4),
        ("load_mw", "yyyy-mm-dd hh:mm,MW", 1),
    ],
)
def test_totals_units_and_footers_are_skipped_and_named(tmp_path, form, table, line, row):
    expected, said = read(tmp_path, form)
    assert said == ""
    lines = CLEAN[table].splitlines()
    case, said = read(tmp_path, form, **{table: "\n".join([*lines[:row], line, *lines[row:]])})
    assert f"row {row + 1} (" in said
    assert contents(case) == contents(expected)


def test_totals_in_memory_and_in_bids(tmp_path):
    load = pd.DataFrame({"hour": [0, 1, "Total"], "1": [1, 2, 3], "2": [5, 6, 11]})
    load["Total"] = load["1"] + load["2"]
    case, said = heard(gt.read_case, save_folder(tmp_path), load_mw=load)
    assert np.asarray(case.load_mw).tolist() == [[1, 5], [2, 6]]
    assert "row 3 ('Total')" in said
    assert "column 'Total'" in said
    (tmp_path / "bids.csv").write_text(BIDS + "Total,,,60,\n")
    cleared, said = heard(gt.auction, case.replace(load_mw=None), tmp_path / "bids.csv")
    assert cleared.awards["mw"].to_pylist() == [60]
    assert "row 3 ('Total')" in said


def test_ids_that_only_look_like_asides_are_data(tmp_path):
    names = ["KV", "Total", "Fuente de Oro", "San Luis de la Paz"]
    buses = "bus,load_mw\nKV,\n1,0\n2,150\nTotal,20\nFuente de Oro,\nSan Luis de la Paz,\n"
    branches = TABLES["branches"] + "".join(f"Max {bus},2,{bus},0.1,\n" for bus in names)
    generators = TABLES["generators"] + "Total,1,400,40\n"
    load = "hour,Total,Fuente de Oro\n0,1,2\n1,3,4\n"
    case = gt.read_case(
        save_folder(tmp_path, buses=buses, branches=branches, generators=generators, load_mw=load)
    )
    assert (len(case.buses), len(case.branches), len(case.generators)) == (6, 5, 3)
    assert case.load_mw.shape == (2, 2)


@pytest.mark.parametrize("line", ["Total,999", "Datos preliminares", "Datos de CFE, 2024"])
def test_an_aside_that_cannot_be_told_from_a_bus_is_named(tmp_path, line):
    said = heard(gt.read_case, save_folder(tmp_path, buses=TABLES["buses"] + line))[1]
    assert f"no branch reaches them: {line.split(',')[0]!r}" in said


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("buses", "bus,load_mw\n,kW\n1,0\n2,150\n", "load_mw has to be in MW"),
        ("branches", TABLES["branches"].replace("\n", "\n,,,ohm,MW\n", 1), "x has to be in pu"),
        ("load_mw", "hour,2\n,kW\n0,150\n", "is in kW"),
        ("available_mw", "hour,G1\n0,85%\n1,100%\n", "row 2, column 'G1'.*percentage"),
        ("generators", TABLES["generators"].replace("200", "85%"), "id 'G1'.*percentage"),
        ("buses", TABLES["buses"] + "\nUnits\n" + TABLES["generators"], "row 6: starts another"),
        ("load_mw", hours() + "\ntime,1\n2024-03-13 03:00,5\n", "row 6: starts another"),
        ("branches", TABLES["branches"] + "L2\n", "id 'L2': is empty"),
        ("ratings", "branch,rating_mw\nL1,5\nL2,6\n", "'branch': holds text such as 'L1'"),
        ("load_mw", "hour,2,\n0,1,5\n", "more cells than the header"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(tmp_path, table, text, message):
    case, said = heard(gt.read_case, save_folder(tmp_path, **{table: text}))
    assert case is None
    assert re.search(message, said), said


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("buses", "1,0\n2,9\n\n" + TABLES["buses"], "rows above the header are not used: 1, 2"),
        ("buses", "Demanda (kW)\n" + TABLES["buses"], "Demanda (kW)"),
        ("load_mw", "fecha,hora,2\n2024-03-13,1,5\n2024-03-13,Total,5\n", "totals: row 3"),
        ("load_mw", "Demanda en kW\n" + hours(), "Demanda en kW"),
        ("branches", TABLES["branches"] + "#L2,1,2,0.1,50\n", "read as data: '#L2'"),
        ("buses", "bus,load_mw,,\n1,0,,\n2,150,,ask Ana\n", "D3 ('ask Ana')"),
    ],
)
def test_what_surrounds_a_table_is_named(tmp_path, table, text, words):
    case, said = heard(gt.read_case, save_folder(tmp_path, **{table: text}))
    assert case is not None
    assert words in said


@pytest.mark.parametrize("word", ["N/D", "n/a", "-", "NaN", "s/d", "#N/A"])
def test_a_word_for_nothing_is_named(tmp_path, word):
    branches = TABLES["branches"] + f"L2,1,2,0.1,{word}\n"
    assert f"{word!r}" in heard(gt.read_case, save_folder(tmp_path, branches=branches))[1]
    members = {"interface": ["I"], "branch": ["L1"], "factor": [word], "max_mw": [5]}
    assert f"{word!r}" in heard(gt.read_case, save_folder(tmp_path), interfaces=members)[1]


def test_percentages_of_a_ratio_are_read(tmp_path):
    book = workbook(TABLES | {"load_profile": "hour,all\n0,0.07\n1,1.125\n"})
    book["load_profile"]["B2"].number_format = "0%"
    book["load_profile"]["B3"].number_format = "0.0%"
    assert gt.read_case(saved(book, tmp_path)).load_profile["all"].tolist() == [0.07, 1.125]


def test_a_cell_shown_as_a_percentage_is_not_mw(tmp_path):
    book = workbook(TABLES | {"disponibilidad": "hour,G1\n0,0.85\n"})
    book["disponibilidad"]["B2"].number_format = "0%"
    with pytest.raises(gt.InputError, match="'85%' is a percentage"):
        gt.read_case(saved(book, tmp_path))


def test_ids_with_a_point(tmp_path):
    generators = TABLES["generators"].replace("G2,2,", "G2,2.0,")
    case = gt.read_case(save_folder(tmp_path, generators=generators))
    assert case.generators["bus"].to_pylist() == ["1", "2"]
    (tmp_path / "bids.csv").write_text(BIDS.replace("1,2,", "1.0,2.0,"))
    assert gt.auction(case, tmp_path / "bids.csv").awards["mw"].to_pylist() == [60]
    apart = gt.Case({"bus": ["1", "1.0"]}, None, {"generator": ["G", "H"], "bus": ["1.0", "1"]})
    assert apart.generators["bus"].to_pylist() == ["1.0", "1"]


def test_a_no_break_space_makes_no_second_owner():
    case = gt.Case({"bus": [1, 2], "owner": ["Luz\xa0Sur", "Luz Sur"]})
    assert case.buses["owner"].to_pylist() == ["Luz Sur"] * 2


@pytest.mark.parametrize(("target", "form"), [("c.xlsx", "csv"), ("c", "csv"), ("c", "parquet")])
def test_apostrophes_survive_writing(tmp_path, target, form):
    ids = ["'=x", "=x", "''@y", "-5", "'-5", "'plain"]
    gt.write_case(gt.Case({"bus": ids}), tmp_path / target, format=form)
    assert gt.read_case(tmp_path / target).buses["bus"].to_pylist() == ids


def test_merged_cells_are_filled_and_numbers_named(tmp_path):
    branches = TABLES["branches"] + "L2,1,2,0.05,\n"
    book = workbook(TABLES | {"branches": branches, "zones": "zone,bus\nZ,1\n,2\n"})
    book["zones"].merge_cells("A2:A3")
    assert gt.read_case(saved(book, tmp_path)).zones["zone"].to_pylist() == ["Z", "Z"]
    book["branches"].merge_cells("E2:E3")
    case, said = heard(gt.read_case, saved(book, tmp_path))
    assert case.branches["rating_mw"].to_pylist() == [100, 100]
    assert "E2:E3" in said


@pytest.mark.parametrize("place", ["H2", "H9", "J1048576", "XFD1", "XFD1048576"])
@pytest.mark.parametrize("cell", [" ", "check with CFE"])
def test_a_stray_cell(tmp_path, place, cell):
    book = workbook(CLEAN)
    expected = gt.read_case(saved(book, tmp_path))
    book["branches"][place] = book["load_mw"][place] = cell
    case, said = heard(gt.read_case, saved(book, tmp_path))
    if place == "XFD1" and cell != " ":
        assert cell in said
    else:
        assert said.count(f"{place} (") == 2 * (cell != " ")
    assert contents(case) == contents(expected)


def test_a_sheet_of_scattered_cells_is_refused(tmp_path):
    book = workbook(TABLES)
    for step in range(1, 200):
        book["branches"].cell(5000 * step, 80 * step, "x")
    with pytest.raises(gt.InputError, match=r"sheet branches: reaches row.*nearly empty"):
        gt.read_case(saved(book, tmp_path))


def test_a_far_cell_of_an_opendocument_sheet_is_refused(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    rows = [
        f"<table:table-row>{cell}</table:table-row>",
        '<table:table-row table:number-rows-repeated="1048574"/>',
        f"<table:table-row>{cell}</table:table-row>",
    ]
    with zipfile.ZipFile(tmp_path / "case.ods", "w") as book:
        book.writestr("content.xml", f'<table:table table:name="buses">{"".join(rows)}')
    with pytest.raises(gt.InputError, match="sheet buses: has a cell 1,048,574 rows from"):
        gt.read_case(tmp_path / "case.ods")


def test_a_table_read_in_pieces_has_its_asides_skipped_too(tmp_path, monkeypatch):
    monkeypatch.setattr("gridtoll.io.spool.PIECE_BYTES", 200)
    rows = "".join(f"{hour},{hour},\n" for hour in range(100))
    load = f"hour,2,Fuente\nh,MW,\n{rows}Total,4950,\n"
    case, said = heard(gt.read_case, save_folder(tmp_path, loads=load))
    assert case.load_mw["2"].tolist() == list(range(100))
    assert (said.count("as units"), said.count("'Total'")) == (1, 1)
