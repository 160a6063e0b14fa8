"""Interfaces, links and their hourly tables in a case's files."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gridtoll as gt
from grids import column, triangle

INTERFACES = "Enlace;Línea;Peso;Límite (MW)\nNorte;AC;1;60,5\nNorte;AB;0,5;\n"
LINKS = "Enlace;Origen;Destino;Capacidad (MW);Eficiencia;Peaje\nHVDC;A;C;20;0,95;1,5\n"


def write(folder, **files):
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
def test_a_case_is_read_back_unchanged(tmp_path, form):
    time = pd.date_range("2024-01-01", periods=2, freq="h")
    case = triangle(
        interfaces={
            "interface": ["AC", "AC", "007", "open"],
            "branch": ["AC", "AB", "BC", "AB"],
            "factor": [1, -0.25, None, 1],
            "min_mw": [-90, None, None, -np.inf],
            "max_mw": [70, None, 140, np.inf],
        },
        links={
            "link": ["AC", "GA", "1.50"],
            "from_bus": ["A", "B", "C"],
            "to_bus": ["C", "C", "A"],
            "max_mw": [20, 10, np.inf],
            "min_mw": [None, 0, -5],
            "efficiency": [0.97, None, 1 / 3],
            "marginal_cost": [1, None, 2],
            "signed": [True, None, False],
            "p_mw": [-3, None, 0],
            "in_service": [True, True, False],
            "cost": [1e6, None, 0],
            "owner": ["Peña", None, "=x"],
        },
        min_mw=gt.Hourly([[0], [70]], ["GB"], time),
        marginal_cost=gt.Hourly([[9, 1], [12, 2]], ["GA", "link GA"], time),
        rating_mw=gt.Hourly(
            [[80, 65, 15, 130], [75, 60, 5, 135]], ["AC", "interface AC", "link AC", "007"], time
        ),
    )
    path = tmp_path / ("case.xlsx" if form == "xlsx" else "case")
    gt.write_case(case, path, format="parquet" if form == "parquet" else "csv")
    back = gt.read_case(path)
    assert back.interfaces.equals(case.interfaces)
    assert back.links.equals(case.links)
    for name in ("min_mw", "marginal_cost", "rating_mw"):
        ours, theirs = getattr(case, name), getattr(back, name)
        assert theirs.ids == ours.ids
        assert_array_equal(theirs.time, ours.time)
        assert_array_equal(theirs, ours)
    assert_array_equal(gt.dispatch(back).lmp, gt.dispatch(case).lmp)


def test_spanish_names(triangle_folder):
    case = gt.read_case(
        write(
            triangle_folder,
            Interfases=INTERFACES,
            **{"Enlaces CC": LINKS, "Límites MW": "Hora;Norte;HVDC\n1;55,5;10\n"},
            costo_variable="Hora;GA;HVDC\n1;11,5;2\n",
            generacion_minima="Hora;GB\n1;12\n",
        )
    )
    assert column(case.interfaces, "factor").tolist() == [1, 0.5]
    assert column(case.links, "efficiency").tolist() == [0.95]
    assert_array_equal(
        np.hstack([case.rating_mw, case.marginal_cost, case.min_mw]), [[55.5, 10, 11.5, 2, 12]]
    )


def test_enlaces_alone_are_branches(triangle_folder):
    (triangle_folder / "branches.csv").rename(triangle_folder / "Enlaces.csv")
    assert gt.read_case(triangle_folder).branches.num_rows == 3


@pytest.mark.parametrize("name", ["branches", "lineas"])
@pytest.mark.parametrize(("text", "counts"), [(INTERFACES, (2, 0)), (LINKS, (0, 1))])
def test_enlaces_beside_branches_go_by_their_columns(triangle_folder, name, text, counts):
    (triangle_folder / "branches.csv").rename(triangle_folder / f"{name}.csv")
    case = gt.read_case(write(triangle_folder, enlaces=f"Red de 2024\n{text}"))
    assert (case.branches.num_rows, case.interfaces.num_rows, case.links.num_rows) == (3, *counts)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"enlaces": "enlace,de,a,x,limite\nL,A,B,0.1,9\n"}, "another table of branches"),
        ({"enlaces": LINKS, "links": LINKS}, "enlaces.csv and links.csv are both links"),
    ],
)
def test_enlaces_that_repeat_a_table_are_refused(triangle_folder, files, message):
    with pytest.raises(gt.InputError, match=message):
        gt.read_case(write(triangle_folder, **files))


def test_links_need_no_branches(tmp_path):
    write(
        tmp_path,
        buses="bus,load_mw\nA,0\nC,9.5\n",
        generators="generator,bus,p_max_mw,marginal_cost\nG,A,50,8\n",
        links=LINKS,
    )
    gt.write_case(gt.read_case(tmp_path), tmp_path / "out" / "again.xlsx")
    for path in (tmp_path, tmp_path / "out" / "again.xlsx"):
        assert_allclose(gt.dispatch(gt.read_case(path)).lmp, [[8, 10]])


def test_bad_rows_are_placed(triangle_folder):
    write(
        triangle_folder,
        interfaces="interface,branch,factor,max_mw\nN,AC,1,60\nN,ZZ,1,\nN,AB,one,\nN,BC,1,61\n",
        links="link,from_bus,to_bus,max_mw,efficiency\nL,A,Z,9,1\nM,A,B,9,95\nM,A,C,,1\n",
        rating_mw="hour,N,Z\n1,5,5\n2,-5,5\n",
        min_mw="hour,GA\n1,\n2,5\n",
    )
    with pytest.raises(gt.InputError) as caught:
        gt.read_case(triangle_folder)
    assert {(one.source, one.row, one.column, one.id) for one in caught.value.problems} == {
        (str(triangle_folder / f"{name}.csv"), *place)
        for name, *place in (
            ("interfaces", 3, "branch", "N"),
            ("interfaces", 4, "factor", "N"),
            ("interfaces", 5, "max_mw", "N"),
            ("links", 2, "to_bus", "L"),
            ("links", 3, "efficiency", "M"),
            ("links", 4, "link", "M"),
            ("links", 4, "max_mw", "M"),
            ("rating_mw", 3, "N", None),
            ("rating_mw", None, "Z", None),
            ("min_mw", 2, "GA", None),
        )
    }
