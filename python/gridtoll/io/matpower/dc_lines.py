"""MATPOWER's `dcline` and `dclinecost` as links.

A line that takes PF at its from bus gives PT = (1 - LOSS1) PF - LOSS0 to its to bus, whatever
the sign of PF. That is a signed link, and a constant draw at the to bus.
"""

from __future__ import annotations

import numpy as np

from gridtoll.errors import raise_if_any, some_of, warn
from gridtoll.io.matpower.columns import CONSTANTS, DCLINE
from gridtoll.io.matpower.costs import read_cost, unread_cells
from gridtoll.io.matpower.left_out import name_extra_columns
from gridtoll.io.matpower.matrices import Fields, Matrix, full_matrix, has, ids, ragged_matrix
from gridtoll.support.arrays import Flags, Floats
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Sheet

_REACTIVE = ("QF", "QT", "QMINF", "QMAXF", "QMINT", "QMAXT")


def read_dc_lines(
    file: File, fields: Fields, bus: Matrix, omissions: Omissions
) -> tuple[Sheet | None, Floats]:
    """The links, and by bus the MW that they lose at no load."""
    no_load_mw = np.zeros(len(bus))
    if not has(fields, "dcline"):
        return None, no_load_mw
    line = full_matrix(file, fields, "dcline", DCLINE, 17)
    name_extra_columns("dcline", line, omissions)
    in_service, constant, efficiency = line["BR_STATUS"] > 0, line["LOSS0"], 1 - line["LOSS1"]
    is_sound = (efficiency > 0) & (efficiency <= 1)
    raise_if_any(
        line.problems(in_service & ~is_sound, "LOSS1", "must be at least 0 and below 1")
        + line.problems(in_service & np.isinf(constant), "LOSS0", "must be finite")
        + line.problems(in_service & (line["PMIN"] > line["PMAX"]), "PMIN", "is above PMAX")
    )
    efficiency = np.where(is_sound, efficiency, 1.0)
    # A negative limit is on PT.
    least, most = (
        np.where(line[name] < 0, (line[name] + constant) / efficiency, line[name])
        for name in ("PMIN", "PMAX")
    )
    isolated = bus["BUS_I"][bus["BUS_TYPE"] == CONSTANTS["NONE"]]
    live = in_service & ~np.isin(line.values[:, :2], isolated).any(axis=1)
    for to_bus, mw in zip(line["T_BUS"][live], constant[live], strict=True):
        no_load_mw[bus["BUS_I"] == to_bus] += mw
    if len(rows := np.flatnonzero(live & (constant != 0))):
        what = "LOSS0 is drawn as shunt_mw of the to bus"
        omissions.add(Cost.CHANGES_RESULTS, f"dcline {some_of(rows + 1, 3)}: {what}")
    if len(rows := np.flatnonzero(live & np.any([line[name] for name in _REACTIVE], axis=0))):
        what = "reactive power and voltage control are left out, which changes AC results only"
        omissions.add(Cost.AC_ONLY, f"dcline {some_of(rows + 1, 3)}: {what}")
    cost = _marginal_costs(file, fields, live, (least, most), omissions)
    sheet = line.sheet(
        link=line.row_numbers(),
        from_bus=ids(line["F_BUS"]),
        to_bus=ids(line["T_BUS"]),
        max_mw=most,
        min_mw=least,
        efficiency=efficiency,
        marginal_cost=cost,
        signed=(np.minimum(least, line["PF"]) < 0) & ((efficiency < 1) | (cost != 0)),
        p_mw=line["PF"],
        in_service=in_service,
    )
    return sheet, no_load_mw


def _marginal_costs(
    file: File, fields: Fields, live: Flags, bounds: tuple[Floats, Floats], omissions: Omissions
) -> Floats:
    marginal, problems = np.zeros(len(live)), []
    if not has(fields, "dclinecost"):
        return marginal
    table = ragged_matrix(file, fields, "dclinecost")
    if len(table) < len(live):
        raise file.error(
            f"dclinecost has {len(table)} rows for {len(live)} DC lines", fields["dclinecost"].line
        )
    if len(table) > len(live) or len(unread_cells(table.values[: len(live)][live])):
        what = "dclinecost has rows beyond the DC lines' or numbers beyond NCOST, left out"
        omissions.add(Cost.CHANGES_RESULTS, what)
    for row, cells in enumerate(table.values[: len(live)].tolist()):
        place = row, "dclinecost", table.id_of(row)
        try:
            cost = read_cost(cells, bounds[0][row], bounds[1][row])
        except ValueError as error:
            problems += [table.origin.problem(str(error), *place)] if live[row] else []
            continue
        marginal[row] = read_cost(cells, 0, 0).marginal if cost.blocks else cost.marginal
        if live[row] and (cost.blocks or cost.quadratic):
            message = (
                "the cost is not linear, as a link's has to be; its slope at zero flow, "
                f"{marginal[row]:g} per MWh, is used for any flow"
            )
            warn(str(table.origin.problem(message, *place)))
        # The points of a line through the origin can miss it by rounding.
        if live[row] and abs(cost.fixed) > 1e-9:
            message = f"the constant cost of {cost.fixed:g} per hour is left out"
            warn(str(table.origin.problem(message, *place)))
    raise_if_any(problems)
    return marginal
