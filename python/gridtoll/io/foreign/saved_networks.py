"""Networks that PyPSA or pandapower saved, read through the library that wrote them."""

from __future__ import annotations

import tempfile
import zipfile
from pathlib import Path, PurePosixPath

from gridtoll.case.case import Case
from gridtoll.errors import InputError, Problem
from gridtoll.io.foreign.pandapower import convert_pandapower
from gridtoll.io.foreign.pandapower_files import load_json
from gridtoll.io.foreign.pypsa import convert_pypsa
from gridtoll.io.foreign.pypsa_files import is_csv_folder, load_csv_folder, load_netcdf
from gridtoll.support.omissions import Omissions
from gridtoll.tables.files import File, is_litter, note_read

_NETCDF_SUFFIXES = (".nc", ".nc4", ".netcdf")
# Reading these can run code that the file holds.
_PICKLED = {
    ".h5": "if it is PyPSA's, save it with export_to_netcdf, or load it and call from_pypsa",
    ".p": "if it is pandapower's, save it with to_json, or load it and call from_pandapower",
}


def read_saved_network(path: Path) -> Case | None:
    """Reads PyPSA's netCDF file or CSV folder, or pandapower's JSON file.

    Args:
        path: Any file or folder. A file may be gzipped, and a folder zipped.

    Returns:
        The case, named after the file or folder; or None, with neither library imported, if the
        path is none of these.

    Raises:
        InputError: If the library is not installed, or the network cannot be read.
    """
    source = str(path)
    omissions = Omissions(source)
    if path.is_dir():
        if not is_csv_folder(path):
            return None
        for table in sorted(path.glob("*.csv")):
            note_read(table)
        network = load_csv_folder(path, source, omissions)
        return convert_pypsa(network, path.resolve().name, omissions)
    unpacked = Path(path.stem) if path.suffix.lower() == ".gz" else path
    name, suffix = unpacked.stem, unpacked.suffix.lower()
    if suffix in _NETCDF_SUFFIXES:
        return convert_pypsa(load_netcdf(File.read(path), omissions), name, omissions)
    if suffix == ".json" and (net := load_json(File.read(path))) is not None:
        return convert_pandapower(net, name, omissions)
    if suffix == ".zip" and _may_hold_csv_folder(path):
        return _read_zipped_folder(File.read(path), name, omissions)
    if suffix in _PICKLED:
        raise InputError(Problem(f"is not a format that is read; {_PICKLED[suffix]}", source))
    return None


def _may_hold_csv_folder(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            names = {PurePosixPath(name).name for name in archive.namelist() if not is_litter(name)}
    except (OSError, zipfile.BadZipFile, NotImplementedError, ValueError):
        return False
    return {"buses.csv", "network.csv"} <= names


def _read_zipped_folder(file: File, name: str, omissions: Omissions) -> Case | None:
    with tempfile.TemporaryDirectory() as folder:
        for member in file.members():
            copy = Path(folder, Path(member.name).name)
            if copy.exists():
                raise file.error(f"has more than one {copy.name}; keep one network in it")
            copy.write_bytes(member.data)
        if not is_csv_folder(Path(folder)):
            return None
        return convert_pypsa(load_csv_folder(Path(folder), file.name, omissions), name, omissions)
