"""MATPOWER's tables as the sheets of a case."""

from __future__ import annotations

import numpy as np

from gridtoll.io.emergency_ratings import emergency_ratings
from gridtoll.io.matpower.columns import BRANCH, BRANCH_1, BUS, CONSTANTS, GEN, GEN_1
from gridtoll.io.matpower.dc_lines import read_dc_lines
from gridtoll.io.matpower.expression import Variable
from gridtoll.io.matpower.generators import read_generators
from gridtoll.io.matpower.interfaces import read_interfaces
from gridtoll.io.matpower.left_out import (
    name_extra_columns,
    name_other_fields,
    name_shared_references,
)
from gridtoll.io.matpower.matrices import Fields, Matrix, full_matrix, ids, labels
from gridtoll.io.matpower.storage import read_storage
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Floats
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.files import File
from gridtoll.tables.names import as_id
from gridtoll.tables.sheet import Sheet

# The widths of version 1's `branch`: as given, after a power flow, and after an OPF.
_BRANCH_WIDTHS_1 = (11, 15, 17)


def to_sheets(file: File, fields: Fields) -> dict[str, Sheet]:
    base = fields.get("baseMVA", Variable("")).value
    if not (isinstance(base, np.ndarray) and base.size == 1 and 0 < base.item() < np.inf):
        raise file.error("is not a MATPOWER case: it has no positive baseMVA")
    omissions = Omissions(file.name)
    name_other_fields(fields, omissions)
    bus, gen, branch = _matrices(file, fields, omissions)
    name_shared_references(bus, branch, omissions)
    generators = read_generators(file, fields, gen, omissions)
    links, no_load_mw = read_dc_lines(file, fields, bus, omissions)
    sheets = {
        "buses": _buses(bus, gen, labels(fields, "bus_name", bus, omissions), no_load_mw),
        "branches": _branches(branch, fields, base.item(), omissions),
        **generators,
        "interfaces": read_interfaces(file, fields, omissions),
        "links": links,
        "storage": read_storage(file, fields, omissions),
    }
    omissions.warn()
    return {name: sheet for name, sheet in sheets.items() if sheet is not None}


def _matrices(file: File, fields: Fields, omissions: Omissions) -> tuple[Matrix, Matrix, Matrix]:
    """Version 1 has its results where version 2 has capability curves and angle limits."""
    bus, gen, branch = (
        full_matrix(file, fields, *spec)
        for spec in (("bus", BUS, 13), ("gen", GEN, 10), ("branch", BRANCH, 11))
    )
    stated = fields.get("version", Variable("")).value
    version = " ".join(as_id(part) for part in np.ravel(stated).tolist()).strip()
    if version not in ("", "1", "2"):
        omissions.add(Cost.UNKNOWN, f"version {version!r} is read as version 2")
    width = branch.values.shape[1]
    if version == "1" or (not version and gen.values.shape[1] < 21 and width in _BRANCH_WIDTHS_1):
        gen = Matrix(gen.values, gen.origin, GEN_1.split())
        known = BRANCH_1.split()[: None if width in _BRANCH_WIDTHS_1 else _BRANCH_WIDTHS_1[0]]
        branch = Matrix(branch.values, branch.origin, known)
    for name, matrix in (("bus", bus), ("gen", gen), ("branch", branch)):
        name_extra_columns(name, matrix, omissions)
    return bus, gen, branch


def _bus_types(bus: Matrix, gen: Matrix) -> Floats:
    """If no reference has a generator on, MATPOWER takes the first PV bus that has. A case would
    take the lowest id, so the bus is marked where that is another."""
    kind = np.where(bus["BUS_TYPE"] == 0, CONSTANTS["PQ"], bus["BUS_TYPE"])
    generates = np.isin(bus["BUS_I"], gen["GEN_BUS"][gen["GEN_STATUS"] > 0])
    is_reference, able = kind == CONSTANTS["REF"], generates & (kind == CONSTANTS["PV"])
    if able.any() and not (is_reference & generates).any():
        numbers = bus["BUS_I"][able]
        if not is_reference.any() or numbers[0] != numbers.min():
            kind[able.argmax()] = CONSTANTS["REF"]
    return kind


def _buses(bus: Matrix, gen: Matrix, names: list[str] | None, no_load_mw: Floats) -> Sheet:
    return bus.sheet(
        bus=ids(bus["BUS_I"]),
        name=names,
        type=ids(_bus_types(bus, gen)),
        area=ids(bus["BUS_AREA"]),
        base_kv=bus["BASE_KV"],
        load_mw=bus["PD"],
        load_mvar=bus["QD"],
        shunt_mw=bus["GS"] + no_load_mw,
        shunt_mvar=bus["BS"],
        v_min=bus["VMIN"],
        v_max=bus["VMAX"],
        v_pu=bus["VM"],
        angle_deg=bus["VA"],
    )


def _branches(branch: Matrix, fields: Fields, base_mva: float, omissions: Omissions) -> Sheet:
    least, most = branch["ANGMIN"], branch["ANGMAX"]
    limited = (least != 0) | (most != 0)
    rebase, in_service = BASE_MVA / base_mva, branch["BR_STATUS"] != 0
    # MATPOWER calls RATE_C the emergency rating, and RATE_B the short-term one.
    emergency, is_lower = emergency_ratings(branch["RATE_A"], branch["RATE_C"], branch["RATE_B"])
    if len(rows := np.flatnonzero(is_lower & in_service)):
        what = "RATE_B and RATE_C below RATE_A are not used after an outage, for branch"
        omissions.add(Cost.CHANGES_RESULTS, what, rows + 1)
    sheet = branch.sheet(
        branch=branch.row_numbers(),
        name=labels(fields, "branch_name", branch, omissions),
        from_bus=ids(branch["F_BUS"]),
        to_bus=ids(branch["T_BUS"]),
        r=branch["BR_R"] * rebase,
        x=branch["BR_X"] * rebase,
        b=branch["BR_B"] / rebase,
        tap=np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        shift_deg=branch["SHIFT"],
        rating_mw=np.where(branch["RATE_A"] == 0, np.nan, branch["RATE_A"]),
        emergency_rating_mw=emergency,
        angle_min_deg=np.where(limited & (least > -360), least, np.nan),
        angle_max_deg=np.where(limited & (most < 360), most, np.nan),
        in_service=in_service,
    )
    if emergency is not None:
        sheet.notes.append("emergency ratings are RATE_C, or else RATE_B")
    if base_mva != BASE_MVA:
        sheet.notes.append(f"impedances converted from {base_mva:g} to 100 MVA")
    return sheet
