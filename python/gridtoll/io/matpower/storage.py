"""The `storage` table that PowerModels adds to a MATPOWER case."""

from __future__ import annotations

import numpy as np

from gridtoll.io.matpower.columns import STORAGE
from gridtoll.io.matpower.matrices import Fields, full_matrix, has, ids
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Sheet

# By the table's width. Older files have no q_loss.
_LAYOUTS = {17: STORAGE, 16: STORAGE.replace(" q_loss", "")}
_LEFT_OUT = (
    (Cost.CHANGES_RESULTS, "the standby loss (p_loss) is left out", "p_loss"),
    (Cost.AC_ONLY, "set points (ps, qs) are left out", "ps qs"),
    (Cost.AC_ONLY, "reactive power and impedance are left out", "qmin qmax q_loss r x"),
)


def read_storage(file: File, fields: Fields, omissions: Omissions) -> Sheet | None:
    if not has(fields, "storage"):
        return None
    value = fields["storage"].value
    layout = _LAYOUTS.get(value.shape[-1]) if isinstance(value, np.ndarray) else None
    if layout is None:
        what = "storage that is not in PowerModels' 17 columns is left out"
        omissions.add(Cost.CHANGES_RESULTS, what, ["storage"])
        return None
    table = full_matrix(file, fields, "storage", layout, len(layout.split()))
    in_service = table["status"] != 0
    for cost, what, columns in _LEFT_OUT:
        is_set = np.any([table[name] for name in columns.split()], axis=0)
        if len(rows := np.flatnonzero(is_set & in_service)):
            omissions.add(cost, f"{what}, for storage", rows + 1)
    if has(fields, "time_elapsed") and not np.array_equal(
        np.ravel(fields["time_elapsed"].value), [1]
    ):
        what = "time_elapsed is left out: give the length of a period as period_hours"
        omissions.add(Cost.CHANGES_RESULTS, what)
    return table.sheet(
        storage=table.row_numbers(),
        bus=ids(table["storage_bus"]),
        discharge_mw=np.minimum(table["discharge_rating"], table["thermal_rating"]),
        charge_mw=np.minimum(table["charge_rating"], table["thermal_rating"]),
        energy_mwh=table["energy_rating"],
        initial_mwh=table["energy"],
        charge_efficiency=table["charge_efficiency"],
        discharge_efficiency=table["discharge_efficiency"],
        in_service=in_service,
    )
