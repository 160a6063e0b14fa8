"""What a case lacks, where the lack changes the answer and nothing would refuse it."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.case.case import Case, branch_ends, rows_of
from gridtoll.case.demand import live_buses
from gridtoll.errors import some_of
from gridtoll.support.arrays import numbers
from gridtoll.tables.asides import are_totals

_LIMITS = ("rating_mw", "rating_from_mw", "rating_to_mw", "angle_min_deg", "angle_max_deg")


def absences(case: Case, *, has_bids: bool = False) -> list[str]:
    """A clause for each. A case with no costs or bids is for power flows, and needs no limit."""
    has_costs = (
        _has_any(case.generators, "marginal_cost", "heat_rate")
        or case.offers.num_rows > 0
        or case.marginal_cost is not None
    )
    has_limits = (
        _has_any(case.branches, *_LIMITS) or case.interfaces.num_rows or case.rating_mw is not None
    )
    has_load = (
        _has_any(case.buses, "load_mw", "shunt_mw")
        or case.load_mw is not None
        or (numbers(case.generators, "p_min_mw") < 0).any()
    )
    found = []
    if (has_costs or has_bids) and case.branches.num_rows and not has_limits:
        found.append(
            "no branch has a rating, so none can be congested (give rating_mw, or inf for no limit)"
        )
    if not has_load and (has_costs or case.load_profile is not None) and not has_bids:
        found.append("no bus has a load (give load_mw, in buses or as an hourly table)")
    if strays := _stray_buses(case):
        found.append(f"these count as buses, though no branch reaches them: {some_of(strays, 3)}")
    return found


def _has_any(table: pa.Table, *columns: str) -> bool:
    return any(not np.isnan(numbers(table, column)).all() for column in columns)


def _stray_buses(case: Case) -> list[str]:
    """Those that look like a total that does not add up, or like a footer."""
    buses, ids = rows_of(case, "buses"), case.buses["bus"].combine_chunks()
    is_prose = pc.match_substring(ids, " ").to_numpy(zero_copy_only=False)
    is_suspect = are_totals(ids) | (is_prose & live_buses(case))
    if not (is_suspect.any() and case.branches.num_rows):
        return []
    ends = [rows_of(case, "links").lookup(end, buses) for end in ("from_bus", "to_bus")]
    for rows in (*branch_ends(case), *ends, rows_of(case, "generators").lookup("bus", buses)):
        is_suspect[rows] = False
    return [repr(bus) for bus in ids.filter(is_suspect).to_pylist()]
