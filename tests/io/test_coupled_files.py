"""Stores, budgets, inflows and ramps, as people save them."""

import numpy as np
import pandas as pd
import pytest

import gridtoll as gt
from coupled_grids import random_tables

FILES = {
    "buses": "bus\na\n",
    "generators": "generator,bus,p_max_mw,marginal_cost\ng,a,100,5\nh,a,100,9\n",
    "load_mw": "time,a\n2025-01-01 00:00,40\n2025-01-01 01:00,60\n",
}
STORE = "storage,bus,discharge_mw,energy_mwh,initial_mwh\ns,a,10,100,5\n"
INFLOW = "time,s\n2025-01-01 00:00,4\n2025-01-01 01:00,6\n"
ROWS = {
    "generators": {"generator": "g", "bus": "a", "p_max_mw": 100, "marginal_cost": 1},
    "storage": {"storage": "s", "bus": "a", "discharge_mw": 10, "energy_mwh": 1e6},
    "budgets": {"budget": "u", "generator": "g", "max": 5},
}


@pytest.fixture
def read(tmp_path):
    def case_with(**files):
        for name, text in (FILES | files).items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        return gt.read_case(tmp_path)

    return case_with


def with_column(table, header, value, field=None):
    """The row of a case in which a column of this header stands for a field."""
    row = {name: cell for name, cell in ROWS[table].items() if name != field} | {header: value}
    case = gt.Case({"bus": ["a"]}, **({"generators": [ROWS["generators"]]} | {table: [row]}))
    return getattr(case, table).to_pylist()[0]


@pytest.mark.parametrize(
    ("table", "header", "written", "field", "value"),
    [
        ("generators", "Ramp-up rate (MW/hr)", 5, "ramp_up_mw", 5),
        ("generators", "ramp_limit_down_mw", 0.5, "ramp_down_mw", 0.5),
        ("generators", "Rampa de bajada [MW/min]", 0.5, "ramp_down_mw", 30),
        ("generators", "ramp_up_mw_min", 2, "ramp_up_mw", 120),
        ("generators", "Tasa de toma de carga (MW/min)", 2, "ramp_up_mw", 120),
        ("generators", "MW min", 2, "p_min_mw", 2),
        ("storage", "Central", "x", "storage", "x"),
        ("storage", "Capacidad de almacenamiento (MWh)", 5, "energy_mwh", 5),
        ("storage", "energy_gwh", 0.5, "energy_mwh", 500),
        ("storage", "Nivel inicial (GWh)", 2, "initial_mwh", 2000),
        ("storage", "Energía mínima (MWh)", 0.5, "min_mwh", 0.5),
        ("storage", "Max discharge MW", 5, "discharge_mw", 5),
        ("storage", "Potencia de bombeo (MW)", 5, "charge_mw", 5),
        ("storage", "Charging efficiency (%)", 90, "charge_efficiency", 0.9),
        ("storage", "Charging efficiency (%)", "90%", "charge_efficiency", 0.9),
        ("storage", "Rendimiento de descarga (%)", 0.9, "discharge_efficiency", 0.9),
        ("budgets", "Límite máximo (tCO2)", 7, "max", 7),
        ("budgets", "Factor de emisión (t/MWh)", 0.4, "factor", 0.4),
    ],
)
def test_headers_are_read_in_their_units(table, header, written, field, value):
    assert with_column(table, header, written, field)[field] == value


@pytest.mark.parametrize(
    ("table", "header", "written", "field", "told"),
    [
        ("generators", "ramp_limit_up", 0.3, "ramp_up_mw", "looks like a share"),
        ("generators", "ramp_up", "30%", "ramp_up_mw", "looks like a share"),
        ("generators", "Ramp up (%/h)", 30, "ramp_up_mw", "has to be in MW per hour"),
        ("generators", "Ramp up (MW/15min)", 30, "ramp_up_mw", "has to be in MW per hour"),
        ("generators", "Ramp Rate MW/Min", 3, "p_min_mw", "are ramp_up_mw and ramp_down_mw"),
        ("storage", "Nivel inicial", 0.5, "initial_mwh", "looks like a share"),
        ("storage", "initial_soc", 50, "initial_mwh", "give initial_mwh"),
        ("storage", "efficiency", 0.8, "charge_efficiency", "give charge_efficiency and"),
        ("storage", "Volumen mínimo (hm³)", 9, "min_mwh", "a store holds MWh"),
    ],
)
def test_a_column_in_doubt_is_left_out_and_named(table, header, written, field, told):
    with pytest.warns(gt.GridtollWarning, match=told):
        assert field not in with_column(table, header, written)


def test_a_ramp_without_a_unit_is_said_to_be_per_hour():
    with pytest.warns(gt.GridtollWarning, match="states no unit, and is taken as MW per hour"):
        assert with_column("generators", "ramp_up", 30)["ramp_up_mw"] == 30


@pytest.mark.parametrize(
    ("table", "header", "written", "field", "told"),
    [
        ("storage", "charge_efficiency", 90, None, "write 0.9 or 90%"),
        ("storage", "Nivel inicial (%)", 50, None, "initial_mwh has to be in MWh"),
        ("storage", "Autodescarga (%/día)", 0.1, None, "has to be in pu per hour"),
        ("budgets", "Max (GWh)", 5, "max", "has to be in MWh times factor"),
        ("budgets", "Max (kt)", 5, "max", "has to be in MWh times factor"),
        ("budgets", "max", "50%", "max", "is a percentage"),
    ],
)
def test_another_scale_is_refused(table, header, written, field, told):
    with pytest.raises(gt.InputError, match=told):
        with_column(table, header, written, field)


def test_a_spanish_folder_gives_the_same_dispatch(read):
    case = read(
        **{
            "Embalses 2025": "Embalse;Barra;Descarga (MW);Capacidad (GWh);Nivel inicial (MWh);"
            "Embalse aguas abajo\ns;a;10;0,1;5;t\nt;a;3;0,05;0;\n",
            "Aportes (MW)": INFLOW.replace("time", "fecha"),
            "Límites de emisiones": "Presupuesto;Central;Factor de emisión;Desde;Hasta;Máximo\n"
            "u;g;0,5;01/01/2025 00:00;;30\n",
        }
    )
    # 15 MWh of water, of which 6 are used twice; then 60 MWh of g, and the rest of h.
    assert gt.dispatch(case).hours["cost"].to_numpy().sum() == pytest.approx(60 * 5 + 19 * 9)


@pytest.mark.parametrize(
    ("files", "told"),
    [
        ({"storage": "name,bus,p_nom,max_hours\nb,a,10,4\n"}, "needs the columns discharge_mw, en"),
        ({"budgets": "year,amount\n2024,5\n"}, "budgets needs the columns budget, generator"),
        ({"inflows": INFLOW}, "the case has no storage to flow into"),
        (
            {"storage": STORE.replace(",10,", ",0,"), "aportes_m3s": INFLOW},
            "inflow_mw has to be in MW; convert it",
        ),
        ({"storage": STORE.replace(",5", ",")}, "can never hold anything"),
        ({"budgets": "budget,generator,factor,max\nu,g,0.4,500\nu,h,,\n"}, "some members only"),
    ],
)
def test_files_that_change_nothing_are_named(read, files, told):
    with pytest.warns(gt.GridtollWarning, match=told):
        case = read(**files)
    assert gt.dispatch(case).hours["cost"].to_pylist() == pytest.approx([200, 300])


STORES = "storage,bus,discharge_mw,energy_mwh,initial_mwh,min_mwh,downstream\ns,a,10,100,5,,\n"
BUDGETS = "budget,generator,start,end,min,max\nu,g,2025-01-01,,,5\n"


@pytest.mark.parametrize(
    ("name", "row", "column", "told"),
    [
        ("storage", "x,a,10,100,101,,", "initial_mwh", "above energy_mwh"),
        ("storage", "x,a,10,100,5,7,", "min_mwh", "above initial_mwh"),
        ("storage", "x,z,10,100,5,,", "bus", "not in buses"),
        ("storage", "x,a,-1,100,5,,", "discharge_mw", "at least 0"),
        ("storage", "x,a,10,100,5,,y", "downstream", "not in storage"),
        ("storage", "x,a,10,100,5,,y\ny,a,10,100,5,,x", "downstream", "loops: x to y to x"),
        ("budgets", "x,s,,,,5", "generator", "not in generators"),
        ("budgets", "x,g,,,9,5", "min", "above max"),
        ("budgets", "x,g,,,,", "max", "neither min nor max"),
        ("budgets", "x,g,2025-01-02,2025-01-01,,5", "end", "must be after start"),
        ("budgets", "x,g,soon,,,5", "start", "not a date"),
    ],
)
def test_an_impossible_row_is_named(read, name, row, column, told):
    with pytest.raises(gt.InputError, match=told) as refusal:
        read(**{name: {"storage": STORES, "budgets": BUDGETS}[name] + row})
    (problem,) = refusal.value.problems
    assert problem.source.endswith(f"{name}.csv")
    assert (problem.row, problem.column, problem.id) == (3, column, "x")


def test_an_inflow_needs_its_store(read):
    with pytest.raises(gt.InputError, match=r"inflow_mw\.csv, column 'x': no storage"):
        read(storage=STORE, inflow_mw=INFLOW.replace(",s", ",x"))


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("zone", ["numbers", None, "America/Santiago"])
def test_round_trips_keep_every_digit(tmp_path, form, zone):
    tables = random_tables(6, periods=8)
    # Santiago's clocks repeat 23:00 on this day.
    times = pd.date_range(
        "2025-04-05 20:00", periods=9, freq="h", tz=(zone != "numbers" and zone) or None
    )
    label, at = ("hour", np.arange(9)) if zone == "numbers" else ("time", times)
    for name in ("load_mw", "inflow_mw", "available_mw"):
        tables[name] = pd.DataFrame(
            {label: at[:8]} | {key: own for key, own in tables[name].items() if key != "hour"}
        )
    tables["outages"] = None
    tables["budgets"] = [
        {"budget": "1", "generator": "g0", "start": at[3], "end": None, "max": 1e3 / 3},
        {"budget": "1", "generator": "g1", "start": None, "end": None, "max": None},
        {"budget": "02", "generator": "g1", "start": at[4], "end": None, "max": np.inf},
    ]
    case, path = gt.Case(**tables), tmp_path / ("case.xlsx" if form == "xlsx" else "case")
    gt.write_case(case, path, **({} if form == "xlsx" else {"format": form}))
    back = gt.read_case(path)
    for name in ("storage", "budgets", "generators"):
        assert getattr(back, name).to_pylist() == getattr(case, name).to_pylist()
    assert back.inflow_mw.to_arrow().equals(case.inflow_mw.to_arrow())
