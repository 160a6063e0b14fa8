"""PyPSA's netCDF files and CSV folders."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from gridtoll.errors import InputError, Problem
from gridtoll.io.foreign.libraries import calling
from gridtoll.tables.files import File, note_read

_NETCDF_MARKS = (b"CDF", b"\x89HDF")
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
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            line = file.readline(1 << 14)
    except OSError:
        return []
    return [cell.strip().strip('"') for cell in re.split("[,;\t]", line)] if line else []


def load_csv_folder(path: Path) -> Any:
    for entry in sorted(path.glob("*.csv")):
        note_read(entry)
    with _new_network(str(path)) as network:
        network.import_from_csv_folder(path.resolve())
    return _with_buses(network, str(path))


def load_netcdf(file: File) -> Any:
    if not file.data.startswith(_NETCDF_MARKS):
        raise file.error("is not a netCDF file")
    with _new_network(file.name) as network, tempfile.TemporaryDirectory() as folder:
        import xarray

        copy = Path(folder, "network.nc")
        copy.write_bytes(file.data)
        try:
            dataset = xarray.load_dataset(copy)
        except OSError:
            raise file.error("is a netCDF file that is damaged or cut short") from None
        network.import_from_netcdf(dataset)
    return _with_buses(network, file.name)


@contextmanager
def _new_network(source: str) -> Iterator[Any]:
    with calling("pypsa", "PyPSA cannot read it", source) as pypsa:
        # From version 1, reading a file asks a web site for the newest release.
        offline = (
            nullcontext()
            if pypsa.__version__.startswith("0.")
            else pypsa.option_context("general.allow_network_requests", False)
        )
        with offline:
            yield pypsa.Network()


def _with_buses(network: Any, source: str) -> Any:
    if not len(network.buses):
        raise InputError(Problem("is not a PyPSA network: it has no buses", source))
    return network
