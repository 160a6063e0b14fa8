"""MATPOWER cases, as `.m` scripts or `.mat` files."""

from __future__ import annotations

import io

import numpy as np

from gridtoll.io.matpower.convert import to_sheets
from gridtoll.io.matpower.script import Script, Variable, without_scalars
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Sheet


def read_matpower(file: File) -> dict[str, Sheet]:
    if file.name.lower().removesuffix(".gz").endswith(".mat"):
        return to_sheets(file, _read_mat(file))
    return to_sheets(file, Script(file).run())


def _read_mat(file: File) -> dict[str, Variable]:
    from scipy.io import loadmat

    try:
        contents = loadmat(io.BytesIO(file.data))  # type: ignore[arg-type]
    except NotImplementedError:
        raise file.error("is a version 7.3 MAT-file; save it again with save(..., '-v7')") from None
    except Exception as error:  # SciPy raises a dozen kinds for a damaged file.
        raise file.error(f"cannot be read as a MAT-file: {error}") from None
    structs = {
        name: value
        for name, value in contents.items()
        if isinstance(value, np.ndarray) and value.size == 1 and "bus" in (value.dtype.names or ())
    }
    if len(structs) > 1 and "mpc" not in structs:
        raise file.error(f"holds several cases ({', '.join(structs)}); save one, or name it mpc")
    if structs:
        struct = structs.get("mpc", next(iter(structs.values())))
        contents = {name: struct[name].flat[0] for name in struct.dtype.names or ()}

    # Interface limits are a struct inside the case's.
    limits = contents.get("if")
    if isinstance(limits, np.ndarray) and limits.size == 1 and limits.dtype.names:
        del contents["if"]
        contents |= {f"if.{name}": limits[name].flat[0] for name in limits.dtype.names}

    variables = {}
    for name, value in contents.items():
        if name.startswith("__"):  # the MAT-file's own header
            continue
        array = np.asarray(value)
        if array.dtype.kind in "biuf":
            variables[name] = Variable(np.atleast_2d(array.astype(np.float64)))
        elif array.dtype.kind == "O":
            variables[name] = Variable(["".join(map(str, np.ravel(cell))) for cell in array.flat])
        elif array.dtype.kind == "U" and array.size != 1:
            variables[name] = Variable(array.ravel().tolist())
        else:
            variables[name] = Variable(str(array.item()) if array.dtype.kind == "U" else "")
    return variables if structs else without_scalars(variables)
