"""Every column is used, known to be irrelevant, or named."""

import pandas as pd
import pytest

import gridtoll as gt
from case_files import BIDS, TABLES, heard, save_folder


def headed(table, column, header):
    first, rest = TABLES[table].split("\n", 1)
    names = [f'"{header}"' if name == column else name for name in first.split(",")]
    return {table: ",".join(names) + "\n" + rest}


PLAIN = {
    ("branches", "rating_mw"): "rating_mva|Capacidad MVA|Límite de transmisión (MW)|thermal_limit|"
    "RatingMVA|MVA Rating|Flujo máximo|s_nom|Smax|limits|Rating A (MVA)|Rating (MW) 2024",
    ("branches", "x"): "Reactancia serie|BR_X|XPU|X (p.u., base 100 MVA)",
    ("branches", "from_bus"): "FromBus|Bus (from)|F_BUS|From Bus Number|Nodo inicial|source",
    ("branches", "branch"): "ID|Line No.|Código",
    ("buses", "load_mw"): "MW Load|Loads|Demanda activa (MW)|Pload|Consumo [MW]",
    ("generators", "generator"): "name|Nombre central|GEN UID",
    ("generators", "p_max_mw"): "PMax MW|Capacidad instalada (MW)|Potencia efectiva|p_nom",
    ("generators", "marginal_cost"): "Variable cost|Costo variable (CLP/MWh)|MarginalCost",
}


@pytest.mark.parametrize(("table", "column"), PLAIN)
def test_a_plain_near_miss_is_taken_in_silence(tmp_path, table, column):
    expected = getattr(gt.read_case(save_folder(tmp_path)), table)
    for header in PLAIN[table, column].split("|"):
        case = gt.read_case(save_folder(tmp_path, **headed(table, column, header)))
        assert getattr(case, table).equals(expected), header


DOUBTFUL = {
    ("branches", "rating_mw"): "rating_kw|Rating (A)|Rating A|limit_ka|rating %|Loading (%)|rate_b|"
    "Summer rating|Limit (MWh)|limit_min|Flujo (MW)|ratnig_mw",
    ("branches", "x"): "x_ohm|X [Ω]|x %|x_per_km|x0|X (pu, 50 MVA)",
    ("buses", "load_mw"): "load_kw|Demanda (GWh)|peak_load|Load share|load_pu",
    ("generators", "p_max_mw"): "p_max_pu|Capacity factor|capacity_kw|Potencia (MW)",
    ("generators", "marginal_cost"): "cost_per_kwh|Costo (cents/kWh)|Startup cost|Fuel cost",
}


@pytest.mark.parametrize(("table", "column"), DOUBTFUL)
def test_another_unit_or_meaning_is_named_and_never_taken(tmp_path, table, column):
    for header in DOUBTFUL[table, column].split("|"):
        case, said = heard(gt.read_case, save_folder(tmp_path, **headed(table, column, header)))
        assert repr(header) in said
        assert case is None or column not in getattr(case, table).column_names, header


def with_branch_columns(folder, header, first, second):
    rows = f"L1,1,2,0.1,100,{first}\nL2,1,2,0.1,100,{second}\n"
    return save_folder(folder, branches=f"branch,from_bus,to_bus,x,rating_mw,{header}\n{rows}")


@pytest.mark.parametrize(
    ("header", "on", "off"),
    [("active", 1, 0), ("InService", "yes", "no"), ("Estado operativo", "Cerrado", "Abierto")],
)
def test_a_branch_that_is_switched_off(tmp_path, header, on, off):
    market = gt.dispatch(gt.read_case(with_branch_columns(tmp_path, header, on, off)))
    assert (market.flow["L1"][0], market.flow["L2"][0]) == pytest.approx((100, 0))


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("inactive", 0, 1), ("out_of_service", 0, 1), ("not active", 0, 1), ("active", 35.5, 20)],
)
def test_an_opposite_or_other_cells_are_no_near_miss(tmp_path, header, first, second):
    case, said = heard(gt.read_case, with_branch_columns(tmp_path, header, first, second))
    assert "in_service" not in case.branches.column_names
    assert repr(header) in said


def test_a_near_miss_gives_way_to_the_name_and_is_named(tmp_path):
    case, said = heard(gt.read_case, with_branch_columns(tmp_path, "thermal_limit", 7, 7))
    assert case.branches["rating_mw"].to_pylist() == [100, 100]
    assert "'thermal_limit' is not used, as 'rating_mw' is rating_mw" in said


def test_of_two_near_misses_neither_is_guessed(tmp_path):
    text = "branch,from_bus,to_bus,x,thermal_limit,limit_mva\nL1,1,2,0.1,100,80\n"
    case, said = heard(gt.read_case, save_folder(tmp_path, branches=text))
    assert "rating_mw" not in case.branches.column_names
    assert all(words in said for words in ("thermal_limit", "limit_mva", "no branch has a rating"))


def test_numbers_come_before_names_as_ids(tmp_path):
    buses = "Bus Name,Bus Number,Load (MW),Load (MVAr)\nNorte,1,0,0\nSur,2,150,30\n"
    branches = "Circuit,Name,From Name,From Number,To Name,To Number,x,MVA limit\n"
    branches += "1,N-S a,Norte,1,Sur,2,0.1,50\n1,N-S b,Norte,1,Sur,2,0.1,50\n"
    case, said = heard(gt.read_case, save_folder(tmp_path, buses=buses, branches=branches))
    assert case.buses.to_pylist()[1] == {"name": "Sur", "bus": "2", "load_mw": 150, "load_mvar": 30}
    assert case.branches["branch"].to_pylist() == ["N-S a", "N-S b"]
    assert "'Circuit'" in said


def test_two_columns_of_one_name(tmp_path):
    assert "keep one" in heard(gt.read_case, with_branch_columns(tmp_path, "x", 1, 2))[1]
    folder = with_branch_columns(tmp_path, "kv,kv", "1,2", "3,4")
    assert heard(gt.read_case, folder)[0].branches.num_columns == 7


@pytest.mark.parametrize("header", ["Remarks", "Observaciones", "Data source", "Fuente", "notas 2"])
def test_remarks_give_no_warning(tmp_path, header):
    gt.read_case(with_branch_columns(tmp_path, header, "new", ""))
    load = f"hour,2,{header}\n0,90,\n1,120,checked\n"
    assert gt.read_case(save_folder(tmp_path, load_mw=load)).load_mw.ids == ["2"]


def test_the_index_of_pandas_gives_no_warning(tmp_path):
    pd.read_csv(save_folder(tmp_path) / "branches.csv").to_csv(tmp_path / "branches.csv")
    assert gt.read_case(tmp_path).branches["rating_mw"].to_pylist() == [100]


@pytest.mark.parametrize(
    "header", ["Cost (MUSD)", "Costo (miles de USD)", "Cost ($/km)", "cost_k$"]
)
def test_money_on_another_scale_is_named(tmp_path, header):
    assert repr(header) in heard(gt.read_case, with_branch_columns(tmp_path, header, 1, 2))[1]


def test_other_tables_and_tables_in_memory(tmp_path):
    zones = {"zone": ["Z", "Z"], "bus": [1, 2], "ponderación": [1, 3]}
    case = gt.read_case(save_folder(tmp_path), zones=zones)
    assert case.zones["weight"].to_pylist() == [1, 3]
    bid = {"Bid ID": "B", "SourceNode": 1, "SinkNode": 2, "Quantity": 9, "Price ($/MWh)": 5}
    assert gt.auction(case, [bid | {"Buy/Sell": "Sell"}]).awards["side"].to_pylist() == ["sell"]
    assert "'round'" in heard(gt.auction, case, [bid | {"round": 2}])[1]
    (tmp_path / "b.csv").write_text(BIDS.replace("price", "price ($/MW-month)"))
    assert "price has to be in money per MWh" in heard(gt.auction, case, tmp_path / "b.csv")[1]


def test_an_unused_column_is_named_once(tmp_path):
    zones = {"zone": ["Z"], "bus": [1], "colour": ["red"]}
    case, said = heard(gt.read_case, with_branch_columns(tmp_path, "towers", 5, 6), zones=zones)
    assert said.count("towers") == said.count("colour") == 1
    assert "\n" not in said
    assert case.replace(branches=case.branches.slice(0, 1)).branches["towers"].to_pylist() == ["5"]


def test_warnings_come_in_order_of_cost(tmp_path):
    files = {"buses.csv": "bus,load_mw,colour\n1,0,red\n2,N/D,blue\n", "towers.csv": "a,b\n1,2\n"}
    costly, unknown = heard(gt.read_case, save_folder(tmp_path, files))[1].splitlines()
    assert "'N/D' for 2" in costly
    assert "colour" in unknown
    assert "towers.csv" in unknown


@pytest.mark.parametrize("header", ["2 (MW)", "Bus 2", "nodo_2 [MW]", "2.0"])
def test_an_hourly_header_with_its_unit(tmp_path, header):
    case = gt.read_case(save_folder(tmp_path, load_mw=f"hour,{header}\n0,90\n"))
    assert case.load_mw["2"].tolist() == [90]


def test_an_hourly_header_in_another_unit_is_refused(tmp_path):
    with pytest.raises(gt.InputError, match=r"'2 \(kW\)'"):
        gt.read_case(save_folder(tmp_path, load_mw="hour,2 (kW)\n0,90\n"))
