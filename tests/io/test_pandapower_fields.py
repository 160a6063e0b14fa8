"""Nothing of a pandapower network is dropped in silence, by pandapower's own lists of columns."""

import copy
import gzip
import inspect
import json
import logging
import sys

import numpy as np
import pandas as pd
import pytest

import gridtoll as gt
from foreign_networks import QUIET_PEERS, contents, pandapower_feeder, told
from gridtoll.io.foreign import pandapower_fields
from gridtoll.io.foreign.pandapower_fields import IRRELEVANT, LABELS, READ
from gridtoll.io.foreign.saved_networks import read_saved_network

pytestmark = QUIET_PEERS
_CREATORS = {
    "line": "line_from_parameters",
    "trafo": "transformer_from_parameters",
    "trafo3w": "transformer3w_from_parameters",
}
_NO_COLUMNS = {"net", "index", "kwargs", "geodata", "coords", "check"}
# What each column is changed to, where a number a little larger will not do.
_CHANGES = {
    "et": "sgen",
    "power_type": "q",
    "points": [[0, 9, 4], [9, 99, 7]],
    "tap_side": "lv",
    "tap2_side": "lv",
    "tap_changer_type": None,
    "tap2_changer_type": None,
    "id_characteristic_table": 1,
}


@pytest.fixture(scope="module")
def feeder():
    return pandapower_feeder()


@pytest.fixture
def net(feeder):
    return copy.deepcopy(feeder)


@pytest.fixture(scope="module")
def whole(feeder):
    """Every table that is read, with a last row on which each of its columns acts."""
    import pandapower as pp

    net = copy.deepcopy(feeder)
    net.gen["p_mw"] = 9.0
    pp.create_buses(net, 3, [20, 10, 110])
    tap = {"side": "hv", "neutral": 0, "pos": 2, "step_percent": 1, "changer_type": "Ratio"}
    taps = {f"tap{n}_{name}": value for n in ("", "2") for name, value in tap.items()}
    limited = {"max_loading_percent": 90}
    pp.create_transformer_from_parameters(
        net, 1, 3, 40, 110, 20, 0.3, 12, 20, 0.1, **taps, **limited
    )
    pp.create_transformer3w(net, 1, 3, 4, "63/25/38 MVA 110/20/10 kV", tap_pos=2, **limited)
    pp.create_switch(net, 1, 5, "b")
    pp.create_impedance(net, 1, 2, 0.01, 0.1, 50)
    pp.create_dcline(net, 1, 2, 5, 0, 0, 1, 1)
    pp.create_load(net, 1, 2, 1, controllable=True)
    pp.create_sgen(net, 1, 2, 1, controllable=True)
    pp.create_storage(net, 1, 2, 9, 1, controllable=True)
    pp.create_motor(net, 1, 1, 0.5)
    pp.create_asymmetric_load(net, 1, 0.1)
    pp.create_asymmetric_sgen(net, 1, 0.3)
    pp.create_shunt(net, 1, 1)
    pp.create_ward(net, 1, 1, 1, 1, 1)
    pp.create_xward(net, 1, 1, 1, 1, 1, 1, 1, 1)
    pp.create_pwl_cost(net, 1, "load", [[0, 99, -3]])
    return net


def outcome(net):
    try:
        case, said = told(gt.from_pandapower, net)
    except gt.InputError as error:
        return str(error)
    return contents(case), said


def changed(column, value, default):
    if column in _CHANGES:
        return _CHANGES[column]
    if column.endswith("bus") or column == "element":
        return 0 if value else 2
    if column == "controllable" or isinstance(default, bool) or isinstance(value, bool | np.bool_):
        return not (value if pd.notna(value) else default)
    if pd.isna(value) or value in (0, 2):
        return 0.95 if column.startswith("min") else 1.05
    return value * 1.1


@pytest.mark.parametrize("kind", [kind for kind in READ if kind != "controller"])
def test_every_column_changes_the_case_or_is_named_or_is_irrelevant(whole, kind):
    import pandapower as pp

    parameters = inspect.signature(getattr(pp, f"create_{_CREATORS.get(kind, kind)}")).parameters
    defaults = dict.fromkeys(whole[kind]) | {name: one.default for name, one in parameters.items()}
    defaults["controllable"] = kind == "gen"
    passed_over = {*_NO_COLUMNS, *LABELS.split(), *IRRELEVANT.get(kind, "").split()}
    # The id of a characteristic acts only with the flag that asks for its table.
    passed_over |= {"id_characteristic_table"}
    net = copy.deepcopy(whole)
    for other in set(READ) - {
        kind,
        "bus",
        "switch",
        "line",
        "ext_grid",
        "gen",
        "load",
        "poly_cost",
    }:
        net[other] = net[other].iloc[:0]
    original, before, silent = net[kind], outcome(net), []
    assert not isinstance(before, str)
    for column in sorted({*parameters, *original} - passed_over):
        cells = original[column].tolist() if column in original else [np.nan] * len(original)
        cells[-1] = changed(column, cells[-1], defaults[column])
        net[kind] = original.assign(**{column: cells})
        silent += [column] * (outcome(net) == before)
    assert silent == []


def test_irrelevant_columns_move_none_of_pandapowers_results_and_say_nothing(whole):
    import pandapower as pp

    def solved(net):
        pp.runpp(net, numba=False)
        return net.res_bus.round(9).to_dict()

    net = copy.deepcopy(whole)
    before = outcome(net), solved(net)
    for kind, columns in IRRELEVANT.items():
        net[kind] = net[kind].assign(**dict.fromkeys(columns.split(), 1))
    net.load["remark"], net.load["customer_id"] = "large", 7
    assert (outcome(net), solved(net)) == before


def test_every_other_table_is_named(net):
    tables = [name for name, table in net.items() if isinstance(table, pd.DataFrame)]
    others = [name for name in tables if not name.startswith(("_", "res_")) and name not in READ]
    for name in others:
        net[name] = pd.DataFrame({"in_service": [True, False]}, [7, 8])
    said = told(gt.from_pandapower, net)[1] + "\n"
    silent = [name for name in others if f" {name} is left out: 7" not in said]
    assert (silent, "8" in said) == (["measurement", "group"], False)


def test_what_a_later_version_adds_is_named_in_order_of_cost(net, monkeypatch):
    later = copy.deepcopy(pandapower_fields.empty_network())
    later.gen["mode"] = None
    monkeypatch.setattr(pandapower_fields, "empty_network", lambda: later)
    net.load["const_z_p_percent"], net.gen["mode"], net.line["derating"] = 30, "strict", 0.5
    net["battery"] = pd.DataFrame({"bus": [1]})
    net.user_pf_options = {"numba": False, "trafo_model": "t", "enforce_q_lims": True}
    net.poly_cost.loc[1, "element"] = 9
    assert told(gt.from_pandapower, net)[1].replace("from pandapower: ", "").splitlines() == [
        "costs of elements that do not exist, or cannot be dispatched, are left out: gen 9",
        "mode is left out: gen 0; unknown columns of line are left out (derating); "
        "unknown tables are left out (battery)",
        "const_z_p_percent is left out: load 0; user_pf_options are left out (enforce_q_lims)",
    ]


@pytest.mark.parametrize(
    ("kind", "column", "value", "message"),
    [
        ("load", "p_mw", np.nan, "load, column 'p_mw', id '0': is empty"),
        ("load", "bus", 9, "load, column 'bus', id '0': no bus has the index 9"),
        ("gen", "max_p_mw", "much", "gen, column 'max_p_mw': .*much"),
        ("line", "r_ohm_per_km", np.nan, "line, id '0': has an empty"),
        ("ext_grid", "in_service", False, "no external grid in service"),
    ],
)
def test_bad_cells(net, kind, column, value, message):
    net[kind][column] = value
    with pytest.raises(gt.InputError, match=message):
        gt.from_pandapower(net)


def test_a_saved_network_is_the_live_one_and_is_read_quietly(net, tmp_path, caplog):
    import pandapower as pp
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    profiles = pd.DataFrame({"p": [9.0, 7.0]}, pd.date_range("2024-03-01", periods=2, freq="h"))
    ConstControl(net, "load", "p_mw", [0], profile_name=["p"], data_source=DFData(profiles))
    (tmp_path / "grid.json.gz").write_bytes(gzip.compress(pp.to_json(net).encode()))
    caplog.clear()
    with caplog.at_level(logging.DEBUG):
        case = read_saved_network(tmp_path / "grid.json.gz")
    assert (case.name, contents(case)) == ("grid", contents(gt.from_pandapower(net)))
    assert caplog.records == []


def stored(module, name, content):
    return {"_module": module, "_class": name, "_object": content}


def table(cell):
    cells = {"columns": ["object"], "index": [0], "data": [[cell]]}
    return stored("pandas.core.frame", "DataFrame", json.dumps(cells)) | {"orient": "split"}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (stored("my_module", "Control", "{}"), "'my_module.Control'.*call from_pandapower"),
        (table(stored("my_module", "Control", "{}")), "'my_module.Control'"),
        (stored("builtins", "print", "hello"), "'builtins.print'"),
        (stored("pandapower.control.basic_controller", "logging", ""), "controller.logging'"),
        (stored("pandas", "DataFrame", "/another/file.json"), "JSON"),
        (stored("pandas", "DataFrame", "[" * 100_000), "nested too deeply"),
        (json.loads("[" * 99 + "]" * 99), "nested too deeply"),
        (3, "damaged table bus"),
    ],
    ids=range(8),
)
def test_a_file_with_other_objects_is_refused(tmp_path, monkeypatch, entry, message):
    (tmp_path / "my_module.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    path = tmp_path / "grid.json"
    path.write_text(json.dumps(stored("pandapower.auxiliary", "pandapowerNet", {"bus": entry})))
    with pytest.raises(gt.InputError, match=f"grid.json.*{message}") as raised:
        read_saved_network(path)
    assert "\n" not in str(raised.value)
    assert "my_module" not in sys.modules


def test_storage_without_a_level_is_named_when_there_are_hours(net):
    import pandapower as pp
    from pandapower.control import ConstControl
    from pandapower.timeseries import DFData

    pp.create_storage(net, 1, 0, 9, min_p_mw=-5, max_p_mw=5, controllable=True)
    assert told(gt.from_pandapower, net)[1] == ""
    profiles = DFData(pd.DataFrame({"p": [9.0, 7.0]}))
    ConstControl(net, "load", "p_mw", [0], profile_name=["p"], data_source=profiles)
    assert told(gt.from_pandapower, net)[1].endswith("its energy is endless: storage 0")
