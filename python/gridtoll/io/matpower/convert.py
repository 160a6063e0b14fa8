"""MATPOWER's tables as the sheets of a case."""

from __future__ import annotations

import numpy as np

from gridtoll.errors import Problem, raise_if_any, warn
from gridtoll.io.matpower.columns import BRANCH, BUS, GEN
from gridtoll.io.matpower.costs import Cost, read_cost
from gridtoll.io.matpower.dc_lines import read_dc_lines
from gridtoll.io.matpower.expression import Variable
from gridtoll.io.matpower.interfaces import read_interfaces
from gridtoll.io.matpower.matrices import Fields, Matrix, full_matrix, has, ids, ragged_matrix
from gridtoll.support.arrays import Floats
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Origin, Sheet, as_column

_BASE_MVA = 100.0
# Fields that would change MATPOWER's own dispatch, and that a case cannot hold.
_NOT_MODELLED = {
    "A": "user constraints",
    "N": "user costs",
    "if": "interface data other than map and lims",
    "reserves": "reserves",
    "softlims": "soft limits",
}


def to_sheets(file: File, fields: Fields) -> dict[str, Sheet]:
    base = fields.get("baseMVA", Variable("")).value
    if not (isinstance(base, np.ndarray) and base.size == 1 and 0 < base.item() < np.inf):
        raise file.error("is not a MATPOWER case: it has no positive baseMVA")
    _name_what_is_left_out(file, fields)
    bus, gen, branch = (
        full_matrix(file, fields, *spec)
        for spec in (("bus", BUS, 13), ("gen", GEN, 10), ("branch", BRANCH, 11))
    )
    costs = _costs(file, fields, gen)
    links, no_load_mw = read_dc_lines(file, fields, bus)
    sheets = {
        "buses": _buses(bus, _labels(fields, "bus_name", bus), no_load_mw),
        "branches": _branches(branch, _BASE_MVA / base.item()),
        "generators": _generators(gen, fields, costs),
    }
    transfers = {"interfaces": read_interfaces(file, fields), "links": links}
    sheets |= {name: sheet for name, sheet in transfers.items() if sheet is not None}
    blocks = [
        (row, *block) for row, cost in enumerate(costs or [], start=1) for block in cost.blocks
    ]
    if blocks:
        columns = [as_column(list(column)) for column in zip(*blocks, strict=True)]
        sheets["offers"] = Sheet(
            Origin(f"{file.name}, gencost"), ["generator", "mw", "price"], columns
        )
    if base.item() != _BASE_MVA:
        sheets["branches"].notes.append(f"impedances converted from {base.item():g} to 100 MVA")
    return sheets


def _name_what_is_left_out(file: File, fields: Fields) -> None:
    for name, variable in fields.items():
        what = _NOT_MODELLED.get(name.split(".")[0])
        if what and has(fields, name) and name not in ("if.map", "if.lims"):
            message = f"{name}: {what} are not modelled, and are left out"
            warn(str(Problem(message, file.name, variable.line)))


def _labels(fields: Fields, name: str, table: Matrix) -> list[str] | None:
    value = fields.get(name, Variable("")).value
    return (
        [label.strip() for label in value]
        if isinstance(value, list) and len(value) == len(table)
        else None
    )


def _buses(bus: Matrix, names: list[str] | None, no_load_mw: Floats) -> Sheet:
    return bus.sheet(
        bus=ids(bus["BUS_I"]),
        name=names,
        type=ids(np.where(bus["BUS_TYPE"] == 0, 1, bus["BUS_TYPE"])),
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


def _branches(branch: Matrix, rebase: float) -> Sheet:
    least, most = branch["ANGMIN"], branch["ANGMAX"]
    limited = (least != 0) | (most != 0)
    return branch.sheet(
        branch=branch.row_numbers(),
        from_bus=ids(branch["F_BUS"]),
        to_bus=ids(branch["T_BUS"]),
        r=branch["BR_R"] * rebase,
        x=branch["BR_X"] * rebase,
        b=branch["BR_B"] / rebase,
        tap=np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        shift_deg=branch["SHIFT"],
        rating_mw=np.where(branch["RATE_A"] == 0, np.nan, branch["RATE_A"]),
        angle_min_deg=np.where(limited & (least > -360), least, np.nan),
        angle_max_deg=np.where(limited & (most < 360), most, np.nan),
        in_service=branch["BR_STATUS"] != 0,
    )


def _generators(gen: Matrix, fields: Fields, costs: list[Cost] | None) -> Sheet:
    is_condenser = [kind == "SC" or None for kind in _labels(fields, "gentype", gen) or ()]
    return gen.sheet(
        generator=gen.row_numbers(),
        bus=ids(gen["GEN_BUS"]),
        technology=_labels(fields, "genfuel", gen),
        p_mw=gen["PG"],
        q_mvar=gen["QG"],
        p_min_mw=gen["PMIN"],
        p_max_mw=gen["PMAX"],
        q_min_mvar=gen["QMIN"],
        q_max_mvar=gen["QMAX"],
        v_set=gen["VG"],
        condenser=is_condenser if any(is_condenser) else None,
        in_service=gen["GEN_STATUS"] > 0,
        marginal_cost=costs and np.array([cost.marginal for cost in costs]),
        quadratic_cost=costs and np.array([cost.quadratic for cost in costs]),
        fixed_cost=costs and np.array([cost.fixed for cost in costs]),
    )


def _costs(file: File, fields: Fields, gen: Matrix) -> list[Cost] | None:
    """Rows after the generators' own price reactive power, and are not used."""
    if not has(fields, "gencost") or not len(gen):
        return None
    table, count = ragged_matrix(file, fields, "gencost"), len(gen)
    if len(table) < count:
        raise file.error(
            f"gencost has {len(table)} rows for {count} generators", fields["gencost"].line
        )
    costs, problems = [], []
    for row, (cells, least, most) in enumerate(
        zip(table.values.tolist(), gen["PMIN"].tolist(), gen["PMAX"].tolist(), strict=False)
    ):
        try:
            costs.append(read_cost(cells, least, most))
        except ValueError as error:
            problems.append(table.origin.problem(str(error), row, "gencost", str(row + 1)))
    raise_if_any(problems)
    return costs
