"""Networks that PyPSA or pandapower saved, read through the library that wrote them."""

from __future__ import annotations

from pathlib import Path

from gridtoll.case.case import Case
from gridtoll.io.foreign.pandapower import from_pandapower
from gridtoll.io.foreign.pandapower_files import load_json
from gridtoll.io.foreign.pypsa import from_pypsa
from gridtoll.io.foreign.pypsa_files import is_csv_folder, load_csv_folder, load_netcdf
from gridtoll.tables.files import File

_NETCDF_SUFFIXES = (".nc", ".nc4", ".netcdf")


def read_saved_network(path: Path) -> Case | None:
    """Reads PyPSA's netCDF file or CSV folder, or pandapower's JSON file.

    Args:
        path: Any file or folder. A file may be gzipped.

    Returns:
        The case, named after the file or folder; or None, with neither library imported, if the
        path is none of these.

    Raises:
        InputError: If the library is not installed, or the network cannot be read.
    """
    if path.is_dir():
        if not is_csv_folder(path):
            return None
        network = load_csv_folder(path)
        network.name = path.resolve().name
        return from_pypsa(network)
    unpacked = Path(path.stem) if path.suffix.lower() == ".gz" else path
    if unpacked.suffix.lower() in _NETCDF_SUFFIXES:
        network = load_netcdf(File.read(path))
        network.name = unpacked.stem
        return from_pypsa(network)
    if unpacked.suffix.lower() == ".json":
        net = load_json(File.read(path))
        if net is not None:
            net.name = unpacked.stem
            return from_pandapower(net)
    return None
