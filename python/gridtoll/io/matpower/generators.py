"""MATPOWER's `gen` and `gencost` as generators and their offers."""

from __future__ import annotations

import numpy as np

from gridtoll.errors import raise_if_any
from gridtoll.io.matpower.costs import CostCurve, read_cost, unread_cells
from gridtoll.io.matpower.left_out import name_capability_curves
from gridtoll.io.matpower.matrices import Fields, Matrix, has, ids, labels, ragged_matrix
from gridtoll.support.arrays import Floats
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Origin, Sheet, as_column

_RAMPS = ("RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q")


def read_generators(
    file: File, fields: Fields, gen: Matrix, omissions: Omissions
) -> dict[str, Sheet]:
    table = _cost_table(file, fields, gen, omissions)
    costs = [] if table is None else _active_costs(table, gen)
    name_capability_curves(gen, omissions)
    is_condenser = [
        kind == "SC" or None for kind in labels(fields, "gentype", gen, omissions) or ()
    ]
    generators = gen.sheet(
        generator=gen.row_numbers(),
        bus=ids(gen["GEN_BUS"]),
        technology=labels(fields, "genfuel", gen, omissions),
        p_mw=gen["PG"],
        q_mvar=gen["QG"],
        p_min_mw=gen["PMIN"],
        p_max_mw=gen["PMAX"],
        q_min_mvar=gen["QMIN"],
        q_max_mvar=gen["QMAX"],
        mvar_per_mw=_load_ratios(gen),
        v_set=gen["VG"],
        condenser=is_condenser if any(is_condenser) else None,
        in_service=gen["GEN_STATUS"] > 0,
        marginal_cost=np.array([cost.marginal for cost in costs]) if costs else None,
        quadratic_cost=np.array([cost.quadratic for cost in costs]) if costs else None,
        fixed_cost=np.array([cost.fixed for cost in costs]) if costs else None,
        **({} if table is None else _reactive_costs(table, gen, omissions)),
    )
    if any(gen[name].any() for name in _RAMPS) or (table and table.values[:, 1:3].any()):
        generators.notes.append("ramp rates and start-up costs play no part, as in runopf")
    blocks = [(row, *block) for row, cost in enumerate(costs, start=1) for block in cost.blocks]
    if not blocks:
        return {"generators": generators}
    columns = [as_column(list(column)) for column in zip(*blocks, strict=True)]
    offers = Sheet(Origin(f"{file.name}, gencost"), ["generator", "mw", "price"], columns)
    return {"generators": generators, "offers": offers}


def _load_ratios(gen: Matrix) -> Floats | None:
    """A dispatchable load keeps the ratio of its one reactive limit that is not zero to PMIN.

    With two such limits it has no power factor, and is free between them.
    """
    least, most = gen["QMIN"], gen["QMAX"]
    is_load = (gen["PMIN"] < 0) & (gen["PMAX"] == 0) & ((least != 0) | (most != 0))
    limit = np.where(least == 0, most, least)
    has_ratio = is_load & ((least == 0) | (most == 0)) & np.isfinite([limit, gen["PMIN"]]).all(0)
    return limit / np.where(has_ratio, gen["PMIN"], np.nan) if has_ratio.any() else None


def _cost_table(file: File, fields: Fields, gen: Matrix, omissions: Omissions) -> Matrix | None:
    """A row for each generator's MW, and perhaps then one for each one's MVAr."""
    if not has(fields, "gencost") or not len(gen):
        return None
    table, count = ragged_matrix(file, fields, "gencost"), len(gen)
    mismatch = f"gencost has {len(table)} rows for {count} generators"
    if len(table) < count:
        raise file.error(mismatch, fields["gencost"].line)
    if len(table) not in (count, 2 * count):
        omissions.add(Cost.CHANGES_RESULTS, f"{mismatch}, and the first {count} are used")
    if len(rows := unread_cells(table.values)):
        what = "numbers beyond those that NCOST counts are left out, in gencost's row"
        omissions.add(Cost.CHANGES_RESULTS, what, rows + 1)
    return table


def _active_costs(table: Matrix, gen: Matrix) -> list[CostCurve]:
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


def _reactive_costs(table: Matrix, gen: Matrix, omissions: Omissions) -> dict[str, Floats]:
    """One that a case cannot hold is no reason to refuse it, since DC models have no use for it."""
    if len(table) != 2 * len(gen):
        return {}
    terms = np.zeros((len(gen), 2))
    for row in np.flatnonzero(gen["GEN_STATUS"] > 0).tolist():
        try:
            cost = read_cost(
                table.values[len(gen) + row].tolist(), gen["QMIN"][row], gen["QMAX"][row]
            )
        except ValueError:
            cost = None
        if cost is None or cost.blocks or cost.quadratic < 0:
            what = "reactive costs that are not linear or convex quadratic"
        else:
            terms[row] = cost.marginal, cost.quadratic
            # The points of a line through the origin can miss it by rounding.
            what = "the constant terms of reactive costs" if abs(cost.fixed) > 1e-9 else ""
        if what:
            omissions.add(Cost.AC_ONLY, f"{what} are left out, for generator", [row + 1])
    return {"reactive_cost": terms[:, 0], "reactive_quadratic_cost": terms[:, 1]}
