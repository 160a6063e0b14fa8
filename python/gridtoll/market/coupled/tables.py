"""The tables that coupled hours add to a dispatch."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.case.demand import is_coupled
from gridtoll.case.periods import Periods
from gridtoll.errors import some_of, warn
from gridtoll.market.coupled.model import ramp_limited
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.support.arrays import texts

STORE_TABLES = ("storage_mw", "charge_mw", "discharge_mw", "level_mwh", "spill_mw", "water_value")
_TEXT, _NUMBER = pa.string(), pa.float64()
WINDOW_COLUMNS = {
    **dict.fromkeys(("duration_h", "lookahead_h"), _NUMBER),
    **dict.fromkeys(("status", "solver"), _TEXT),
    "gap": _NUMBER,
    "detail": _TEXT,
}
BUDGET_COLUMNS = {
    "budget": _TEXT,
    **dict.fromkeys(("duration_h", "used", "min", "max", "shadow_price"), _NUMBER),
}
_NOTHING_MW = 1e-3


def coupled_tables(case: Case) -> list[str]:
    if not is_coupled(case):
        return []
    return [
        *(STORE_TABLES if case.storage.num_rows else ()),
        *["ramp_price"] * bool(len(ramp_limited(case)[0])),
        *["budgets"] * bool(case.budgets.num_rows),
        "windows",
    ]


def by_start(
    rows: dict[int, list[dict[str, Any]]], periods: Periods, columns: dict[str, Any]
) -> pa.Table:
    """A table in order of time, from its rows by the period that each starts in."""
    ticks = periods.ticks
    starts = sorted(rows, key=lambda start: (ticks[start], start))
    table = pa.Table.from_pylist([row for at in starts for row in rows[at]], pa.schema(columns))
    first = np.repeat(starts, [len(rows[at]) for at in starts]).astype(np.int64)
    return table.add_column(0, periods.column, periods[first].to_arrow())


def cycling_hours(case: Case, schedule: CoupledSchedule) -> dict[int, str]:
    """At negative prices a lossy store is paid to waste power, which few real ones can do."""
    both = np.minimum(schedule.charge, schedule.discharge) > _NOTHING_MW
    if not both.any():
        return {}
    ids, hours = np.array(texts(case.storage, "storage")), np.flatnonzero(both.any(axis=1)).tolist()
    warn(
        f"in {len(hours):,} hours, store {some_of(ids[both.any(axis=0)])} charges and discharges "
        "at once, as negative prices pay it to waste power; `detail` marks them. Let the surplus "
        "be curtailed, or give the store a marginal_cost"
    )
    return {
        hour: f"store {some_of(ids[both[hour]])} charges and discharges at once" for hour in hours
    }
