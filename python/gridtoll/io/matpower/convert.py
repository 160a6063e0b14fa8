"""MATPOWER's tables as the sheets of a case."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.errors import Problem, raise_if_any, warn
from gridtoll.io.matpower.columns import BRANCH, BUS, CONSTANTS, GEN
from gridtoll.io.matpower.costs import Cost, read_cost
from gridtoll.io.matpower.expression import Variable
from gridtoll.support.arrays import Column, Floats
from gridtoll.tables.files import File
from gridtoll.tables.names import as_id
from gridtoll.tables.sheet import Origin, Sheet, as_column

_BASE_MVA = 100.0
# Fields that would change MATPOWER's own dispatch, and that a case cannot hold.
_NOT_MODELLED = {
    "dcline": "DC lines",
    "A": "user constraints",
    "N": "user costs",
    "if": "interface limits",
    "reserves": "reserves",
    "softlims": "soft limits",
}


@dataclass(frozen=True)
class _Table:
    matrix: Floats
    origin: Origin

    def __getitem__(self, name: str) -> Floats:
        at = CONSTANTS[name] - 1
        return self.matrix[:, at] if at < self.matrix.shape[1] else np.zeros(len(self.matrix))

    def row_numbers(self) -> Column:
        return pa.array(np.arange(1, len(self.matrix) + 1))

    def sheet(self, **columns: Any) -> Sheet:
        given = {name: values for name, values in columns.items() if values is not None}
        return Sheet(self.origin, list(given), [as_column(values) for values in given.values()])


def to_sheets(file: File, fields: dict[str, Variable]) -> dict[str, Sheet]:
    base = fields.get("baseMVA", Variable("")).value
    if not (isinstance(base, np.ndarray) and base.size == 1 and 0 < base.item() < np.inf):
        raise file.error("is not a MATPOWER case: it has no positive baseMVA")
    for name, variable in fields.items():
        if name.split(".")[0] in _NOT_MODELLED and np.size(variable.value):
            warn(
                str(
                    Problem(
                        f"{name}: {_NOT_MODELLED[name.split('.')[0]]} are not modelled, and are "
                        "left out",
                        file.name,
                        variable.line,
                    )
                )
            )
    bus, gen, branch = (
        _table(file, fields, *spec)
        for spec in (("bus", BUS, 13), ("gen", GEN, 10), ("branch", BRANCH, 11))
    )
    costs = _costs(file, fields, gen)
    sheets = {
        "buses": _buses(bus, _labels(fields, "bus_name", bus)),
        "branches": _branches(branch, _BASE_MVA / base.item()),
        "generators": _generators(gen, _labels(fields, "genfuel", gen), costs),
    }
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


def _matrix(file: File, fields: dict[str, Variable], name: str) -> _Table:
    variable = fields.get(name)
    if variable is None or not isinstance(variable.value, np.ndarray) or variable.value.ndim != 2:
        raise file.error(f"is not a MATPOWER case: it has no {name} table")
    if variable.line is None:
        return _Table(variable.value, Origin(f"{file.name}, {name}"))
    lines = variable.row_lines or [variable.line] * len(variable.value)
    return _Table(variable.value, Origin(file.name, np.array(lines, dtype=np.int64)))


def _table(file: File, fields: dict[str, Variable], name: str, columns: str, needed: int) -> _Table:
    table = _matrix(file, fields, name)
    lengths = fields[name].row_lengths or [table.matrix.shape[1]] * len(table.matrix)
    usual = max(max(set(lengths), key=lengths.count, default=0), needed)
    raise_if_any(
        [
            table.origin.problem(
                f"this row of {name} has {length} numbers, and should have {usual}", row
            )
            for row, length in enumerate(lengths)
            if length != usual
        ]
    )
    raise_if_any(
        [
            table.origin.problem(f"this cell of {name} is NaN", row, columns.split()[at])
            for row, at in np.argwhere(np.isnan(table.matrix[:, :needed])).tolist()
        ]
    )
    return table


def _labels(fields: dict[str, Variable], name: str, table: _Table) -> list[str] | None:
    value = fields.get(name, Variable("")).value
    return (
        [label.strip() for label in value]
        if isinstance(value, list) and len(value) == len(table.matrix)
        else None
    )


def _ids(numbers: Floats) -> Column:
    return pa.array([as_id(number) for number in numbers.tolist()], pa.string())


def _buses(bus: _Table, names: list[str] | None) -> Sheet:
    return bus.sheet(
        bus=_ids(bus["BUS_I"]),
        name=names,
        type=_ids(np.where(bus["BUS_TYPE"] == 0, 1, bus["BUS_TYPE"])),
        area=_ids(bus["BUS_AREA"]),
        base_kv=bus["BASE_KV"],
        load_mw=bus["PD"],
        load_mvar=bus["QD"],
        shunt_mw=bus["GS"],
        shunt_mvar=bus["BS"],
        v_min=bus["VMIN"],
        v_max=bus["VMAX"],
        v_pu=bus["VM"],
        angle_deg=bus["VA"],
    )


def _branches(branch: _Table, rebase: float) -> Sheet:
    least, most = branch["ANGMIN"], branch["ANGMAX"]
    limited = (least != 0) | (most != 0)
    return branch.sheet(
        branch=branch.row_numbers(),
        from_bus=_ids(branch["F_BUS"]),
        to_bus=_ids(branch["T_BUS"]),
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


def _generators(gen: _Table, fuels: list[str] | None, costs: list[Cost] | None) -> Sheet:
    return gen.sheet(
        generator=gen.row_numbers(),
        bus=_ids(gen["GEN_BUS"]),
        technology=fuels,
        p_mw=gen["PG"],
        q_mvar=gen["QG"],
        p_min_mw=gen["PMIN"],
        p_max_mw=gen["PMAX"],
        q_min_mvar=gen["QMIN"],
        q_max_mvar=gen["QMAX"],
        v_set=gen["VG"],
        in_service=gen["GEN_STATUS"] > 0,
        marginal_cost=costs and np.array([cost.marginal for cost in costs]),
        quadratic_cost=costs and np.array([cost.quadratic for cost in costs]),
        fixed_cost=costs and np.array([cost.fixed for cost in costs]),
    )


def _costs(file: File, fields: dict[str, Variable], gen: _Table) -> list[Cost] | None:
    """Rows after the generators' own price reactive power, and are not used."""
    if "gencost" not in fields or not np.size(fields["gencost"].value) or not len(gen.matrix):
        return None
    table, count = _matrix(file, fields, "gencost"), len(gen.matrix)
    if len(table.matrix) < count:
        raise file.error(
            f"gencost has {len(table.matrix)} rows for {count} generators", fields["gencost"].line
        )
    costs, problems = [], []
    for row, (cells, least, most) in enumerate(
        zip(table.matrix.tolist(), gen["PMIN"].tolist(), gen["PMAX"].tolist(), strict=False)
    ):
        try:
            costs.append(read_cost(cells, least, most))
        except ValueError as error:
            problems.append(table.origin.problem(str(error), row, "gencost", str(row + 1)))
    raise_if_any(problems)
    return costs
