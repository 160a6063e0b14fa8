"""PyPSA's netCDF files and CSV folders."""

import gzip
import logging
import shutil
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from foreign_networks import QUIET_PEERS, contents, needs_pypsa, pypsa_triangle, told
from gridtoll.io.foreign.saved_networks import read_saved_network

pytestmark = QUIET_PEERS
TYPED = {
    "buses.csv": "name,v_nom\nA,100\nB,100\n",
    "lines.csv": "name,bus0,bus1,x,s_nom\nAB,A,B,10,80\n",
    "loads.csv": "name,bus\ntown,B\n",
    "snapshots.csv": "snapshot\n2024-01-01 00:00\n2024-01-01 01:00\n2024-01-01 02:00\n",
    "loads-p_set.csv": ",town\n2024-01-01 01:00,2\n2024-01-01 02:00,3\n2024-01-01 00:00,1\n",
}


def typed(folder, changes=()):
    for name, text in (TYPED | dict(changes)).items():
        (folder / name).write_text(text, encoding="cp1252")
    return folder


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, network = tmp_path_factory.mktemp("saved"), pypsa_triangle(p_max_pu=[1, 0.25])
    network.export_to_netcdf(folder / "grid.nc")
    network.export_to_csv_folder(folder / "grid")
    (folder / "grid.nc.gz").write_bytes(gzip.compress((folder / "grid.nc").read_bytes()))
    shutil.make_archive(folder / "grid", "zip", folder, "grid")
    return folder, gt.from_pypsa(network)


@pytest.mark.parametrize("name", ["grid.nc", "grid.nc.gz", "grid", "grid.zip"])
def test_a_saved_network_is_the_live_one_and_is_read_offline_and_quietly(
    saved, name, caplog, monkeypatch
):
    import pypsa

    (folder, live), allowed = saved, []
    monkeypatch.setattr(
        pypsa.network.io,
        "_check_for_update",
        lambda *_: allowed.append(pypsa.get_option("general.allow_network_requests")),
    )
    with (
        caplog.at_level(logging.DEBUG),
        pypsa.option_context("general.allow_network_requests", True),
    ):
        case = read_saved_network(folder / name)
    assert (case.name, contents(case)) == ("grid", contents(live))
    assert allowed == [False]
    assert [record for record in caplog.records if record.name.startswith("pypsa")] == []


def test_piecewise_costs_survive_saving(tmp_path):
    needs_pypsa(1, 3)
    network = pypsa_triangle(marginal_cost={0.0: 0.0, 0.25: 10.0, 1.0: 40.0})
    network.export_to_netcdf(tmp_path / "grid.nc")
    network.export_to_csv_folder(tmp_path / "grid")
    for name in ("grid.nc", "grid"):
        assert read_saved_network(tmp_path / name).offers["mw"].to_pylist() == [75, 225]


def test_a_typed_folder_is_matched_by_its_times_and_its_other_files_are_named(tmp_path):
    others = {"generator.csv": "name,bus\nG,A\n", "stores-e_set.csv": "a\n", "README.txt": "mine"}
    others["lines.csv"] = TYPED["lines.csv"].replace("AB", "007").replace("80", "")
    case, said = told(read_saved_network, typed(tmp_path, others))
    assert "an empty s_nom of lines is 0: 007\n" in said
    assert "spelling of names of lines: 007;" in said
    assert_allclose(case.load_mw["B"], [1, 2, 3])
    assert str(case.load_mw.time[2]).startswith("2024-01-01T02")
    assert said.endswith("does not read are left out: generator.csv, stores-e_set.csv")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads-p_set.csv": TYPED["loads-p_set.csv"].replace("2024", "2023")}, "other times"),
        ({"lines.csv": TYPED["lines.csv"].replace(",", ";")}, "lines.csv: must have commas"),
        ({"lines.csv": TYPED["lines.csv"].replace("10", "ten")}, "PyPSA cannot read it: .*ten"),
        ({"loads.csv": "name,bus\ntown,Z\n"}, "loads, column 'bus', id 'town': .*no bus 'Z'"),
        ({"lines.csv": "s_nom,bus0,bus1,x\n80,A,B,10\n"}, "column 's_nom': must be the names"),
        ({"loads.csv": "name,bus\ntown,B\nJun\xedn,A\n"}, "loads.csv: must be saved as UTF-8"),
        ({"buses.csv": "name,v_nom\nA,0\nB,100\n"}, "v_nom above 0: A"),
    ],
)
def test_a_bad_folder_is_one_line(tmp_path, changes, message):
    with pytest.raises(gt.InputError, match=message) as raised:
        read_saved_network(typed(tmp_path, changes))
    assert "\n" not in str(raised.value)


def test_bad_files(saved, tmp_path, monkeypatch):
    import xarray

    path, whole = tmp_path / "bad.nc", (saved[0] / "grid.nc").read_bytes()
    for data, message in ((whole[: len(whole) // 2], "cut short"), (b"a,b", "not a netCDF file")):
        path.write_bytes(data)
        with pytest.raises(gt.InputError, match=f"bad.nc: .*{message}"):
            read_saved_network(path)
    xarray.Dataset({"wind": ("time", [1.0])}).to_netcdf(path)
    with pytest.raises(gt.InputError, match="not a PyPSA network"):
        read_saved_network(path)
    with pytest.raises(gt.InputError, match="export_to_netcdf"):
        read_saved_network(tmp_path / "grid.h5")
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(gt.InputError, match=r"grid.nc: .*pip install pypsa"):
        read_saved_network(saved[0] / "grid.nc")


def test_what_a_later_version_wrote_is_named(saved, tmp_path):
    import xarray

    dataset = xarray.load_dataset(saved[0] / "grid.nc")
    dataset["generators_reserve"] = ("generators_i", [5.0, 0.0])
    dataset["converters_p_nom"] = ("converters_i", [5.0])
    dataset.to_netcdf(tmp_path / "later.nc")
    with pytest.warns(gt.GridtollWarning, match=r"later.nc: .*converters_p_nom.*\(reserve\)"):
        read_saved_network(tmp_path / "later.nc")


def test_other_paths_import_neither_library(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,name\nA,a\n")
    (tmp_path / "lines.csv").write_text("branch,from_bus,to_bus,x\n")
    (tmp_path / "other.json").write_text("[" * 100_000)
    code = """
import pathlib, sys
from gridtoll.io.foreign.saved_networks import read_saved_network
folder = pathlib.Path(sys.argv[1])
print({read_saved_network(path) for path in (folder, folder / "gone.zip", *folder.iterdir())})
print({"pypsa", "pandapower"} & set(sys.modules))
"""
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True)
    assert printed.split() == ["{None}", "set()"]
