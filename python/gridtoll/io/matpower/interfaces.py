"""MATPOWER's `if.map` and `if.lims` as interfaces."""

from __future__ import annotations

import numpy as np

from gridtoll.errors import raise_if_any
from gridtoll.io.matpower.columns import IF_LIMS, IF_MAP
from gridtoll.io.matpower.left_out import name_extra_columns
from gridtoll.io.matpower.matrices import Fields, full_matrix, has, ids
from gridtoll.support.omissions import Omissions
from gridtoll.tables.files import File
from gridtoll.tables.sheet import Sheet


def read_interfaces(file: File, fields: Fields, omissions: Omissions) -> Sheet | None:
    """One that has no row of limits is only metered."""
    members = full_matrix(file, fields, "if.map", IF_MAP, 2) if has(fields, "if.map") else None
    numbers = np.empty(0) if members is None else members["IFNUM"]
    bounds = np.tile([-np.inf, np.inf], (len(numbers), 1))
    if has(fields, "if.lims"):
        limits = full_matrix(file, fields, "if.lims", IF_LIMS, 3)
        name_extra_columns("if.lims", limits, omissions)
        number, lower, upper = limits.values[:, :3].T
        again = ~np.isin(np.arange(len(limits)), np.unique(number, return_index=True)[1])
        crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        raise_if_any(
            limits.problems(~np.isin(number, numbers), "IFNUM", "if.map gives it no branches")
            + limits.problems(again, "IFNUM", "has limits in an earlier row of if.lims too")
            + limits.problems(crossed, "LOWER", "leaves no flow between it and the upper limit")
        )
        for row in limits.values:
            bounds[numbers == row[0]] = row[1:3]
    if members is None:
        return None
    name_extra_columns("if.map", members, omissions)
    return members.sheet(
        interface=ids(numbers),
        branch=ids(np.abs(members["BRANCHIDX"])),
        factor=np.where(members["BRANCHIDX"] < 0, -1.0, 1.0),
        min_mw=bounds[:, 0],
        max_mw=bounds[:, 1],
    )
