"""PyPSA's netCDF files and CSV folders."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from gridtoll.errors import InputError, Problem
from gridtoll.io.foreign.fields import name_rows
from gridtoll.io.foreign.hours import as_times
from gridtoll.io.foreign.libraries import calling
from gridtoll.io.foreign.pypsa_attributes import Component, pypsa_is_at_least
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.files import MAX_UNPACKED_BYTES, File, is_litter
from gridtoll.tables.reader import TABLE_SUFFIXES

_NETCDF_MARKS = (b"CDF", b"\x89HDF")
_OWN_TABLES = ("network", "snapshots", "investment_periods", "scenario", "scenarios")
_CURVE = re.compile(r"[a-z_]+s_pw_")
# A folder written by hand has no network.csv, but has headers that no case has.
_OWN_HEADERS = {"lines": "bus0", "transformers": "bus0", "links": "bus0", "generators": "p_nom"}


def is_csv_folder(path: Path) -> bool:
    buses = _headers(path / "buses.csv")
    if buses and "pypsa_version" in _headers(path / "network.csv"):
        return True
    return (
        buses[:1] in (["name"], [""], ["Bus"])
        and not {"bus", "load_mw"} & set(buses)
        and any(header in _headers(path / f"{name}.csv") for name, header in _OWN_HEADERS.items())
    )


def _headers(path: Path) -> list[str]:
    line = _first_line(path)
    return [cell.strip().strip('"') for cell in re.split("[,;\t]", line)] if line else []


def _first_line(path: Path) -> str:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(1 << 14)
    except OSError:
        return ""


def load_csv_folder(path: Path, source: str, omissions: Omissions) -> Any:
    """`source` stands for the folder in messages."""
    files = [
        entry for entry in sorted(path.iterdir()) if entry.is_file() and not is_litter(entry.name)
    ]
    tables = [entry for entry in files if entry.suffix == ".csv"]
    for table in tables:
        if re.search("[;\t]", line := _first_line(table)) and "," not in line:
            message = "must have commas between its columns, as PyPSA reads no other separator"
            raise InputError(Problem(message, f"{source}/{table.name}"))
        if "-" not in table.stem and File(f"{source}/{table.name}", table.read_bytes()).utf8()[1]:
            message = "must be saved as UTF-8, as PyPSA reads no other encoding"
            raise InputError(Problem(message, f"{source}/{table.name}"))
    with _new_network(source) as network:
        network.import_from_csv_folder(path.resolve())
        kinds = _kinds(network)
        given = [kind for kind in kinds if (path / f"{kind}.csv").is_file()]
        for kind in given:
            component = Component.of(network, kinds[kind], omissions)
            _check_as_written(component, path / f"{kind}.csv", source)
        for table in tables:
            kind, _, attribute = table.stem.partition("-")
            if kind in given and attribute and not attribute.endswith("-pw"):
                _match_by_label(network, kinds[kind], attribute, table, source)
    read = {*_OWN_TABLES, *given}
    unread = [
        entry.name
        for entry in files
        if entry.name.lower().removesuffix(".gz").endswith(TABLE_SUFFIXES)
        and not (entry in tables and entry.stem.partition("-")[0] in read)
        and not entry.stem.lower().startswith(("readme", "licen"))
    ]
    name_rows(omissions, Cost.UNKNOWN, "files that PyPSA does not read are left out", unread)
    return _with_buses(network, source)


def _check_as_written(component: Component, table: Path, source: str) -> None:
    """PyPSA takes any first column for the names, 007 for 7, and an empty cell for its default."""
    import pandas as pd

    cells, defaults = pd.read_csv(table, dtype=str), component.defaults
    if cells.columns[0] in defaults.index.drop("name"):
        message = "must be the names of the rows, as PyPSA takes the first column for them"
        raise InputError(Problem(message, f"{source}/{table.name}", column=cells.columns[0]))
    if component.static.index.nlevels > 1 or component.kind.endswith("_types"):
        return
    names, omissions = cells.iloc[:, 0], component.omissions
    what = f"PyPSA changes the spelling of names of {component.kind}"
    name_rows(omissions, Cost.UNKNOWN, what, names[~names.isin(component.ids)])
    is_untyped = cells["type"].isna() if "type" in cells else True
    for column in cells.columns.intersection(["x", "v_nom", "s_nom", "p_nom"]):
        if column in defaults.index and (column, component.kind) != ("x", "buses"):
            what = f"an empty {column} of {component.kind} is {defaults.at[column, 'default']:g}"
            name_rows(
                omissions, Cost.CHANGES_RESULTS, what, names[cells[column].isna() & is_untyped]
            )


def _match_by_label(network: Any, name: str, attribute: str, table: Path, source: str) -> None:
    """PyPSA takes a series' rows in order, whatever times they state."""
    import pandas as pd

    snapshots = _times(network.snapshots)
    stated = _times(pd.read_csv(table, usecols=[0], dtype=str).iloc[:, 0])
    if snapshots is None or stated is None or stated.equals(snapshots):
        return
    if not stated.sort_values().equals(snapshots.sort_values()):
        message = "has other times than snapshots.csv"
        raise InputError(Problem(message, f"{source}/{table.name}"))
    series = Component.of(network, name, Omissions(source)).series
    columns = pd.read_csv(table, index_col=0, nrows=0).columns
    rows = stated.get_indexer(snapshots)
    series[attribute][columns] = series[attribute][columns].to_numpy()[rows]


def _times(labels: Any) -> Any:
    import pandas as pd

    if labels.ndim != 1 or getattr(labels, "nlevels", 1) > 1:
        return None
    times = as_times(pd.Index(labels), "times", Omissions(""))
    return times if times is not None and times.dtype.kind == "M" else None


def load_netcdf(file: File, omissions: Omissions) -> Any:
    if not file.data.startswith(_NETCDF_MARKS):
        raise file.error("is not a netCDF file")
    with _new_network(file.name) as network, tempfile.TemporaryDirectory() as folder:
        import xarray

        copy = Path(folder, "network.nc")
        copy.write_bytes(file.data)
        try:
            dataset = xarray.open_dataset(copy)
        except OSError:
            raise file.error("is a netCDF file that is damaged or cut short") from None
        with dataset:
            if dataset.nbytes > MAX_UNPACKED_BYTES:
                raise file.error(f"unpacks to more than {MAX_UNPACKED_BYTES >> 30} GB; split it")
            curves = [name for name in map(str, dataset.data_vars) if _CURVE.match(name)]
            if pypsa_is_at_least(1, 3):
                curves = []
            what = "piecewise attributes are left out, as they need PyPSA 1.3"
            name_rows(omissions, Cost.CHANGES_RESULTS, what, curves)
            network.import_from_netcdf(dataset.drop_vars(curves).load())
            read = tuple(f"{name}_" for name in (*_kinds(network), *_OWN_TABLES))
            unread = [name for name in map(str, dataset.data_vars) if not name.startswith(read)]
    name_rows(omissions, Cost.UNKNOWN, "variables that PyPSA does not read are left out", unread)
    return _with_buses(network, file.name)


def _kinds(network: Any) -> dict[str, str]:
    """The components by their plurals, which name their tables."""
    return {network.components[name]["list_name"]: name for name in network.all_components}


@contextmanager
def _new_network(source: str) -> Iterator[Any]:
    with calling("pypsa", "PyPSA cannot read it", source) as pypsa:
        # From version 1, reading a file asks a web site for the newest release.
        offline = (
            pypsa.option_context("general.allow_network_requests", False)
            if pypsa_is_at_least(0, 35)
            else nullcontext()
        )
        with offline:
            yield pypsa.Network()


def _with_buses(network: Any, source: str) -> Any:
    if not len(Component.of(network, "Bus", Omissions(source)).static):
        raise InputError(Problem("is not a PyPSA network: it has no buses", source))
    return network
