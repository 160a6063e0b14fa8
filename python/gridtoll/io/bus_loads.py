"""A table of loads with a row per bus, which some keep apart from the buses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.case.case import Case, rows_of
from gridtoll.case.schemas import BUS_LOADS
from gridtoll.support.arrays import nullable, numbers
from gridtoll.tables.accounting import tell
from gridtoll.tables.rows import read_rows
from gridtoll.tables.sheet import Sheet


def with_bus_loads(case: Case, sheet: Sheet) -> Case:
    """Gives each bus the sum of its rows, unless the buses have loads of their own."""
    buses = rows_of(case, "buses")
    loads = read_rows(sheet, BUS_LOADS, lambda rows: rows.unknown("bus", buses))
    columns = [name for name in ("load_mw", "load_mvar") if name in loads.table.column_names]
    if any(numbers(buses.table, name, 0).any() for name in columns):
        tell(sheet.origin.source, f"is not used, as {buses.origin.source} has loads too; keep one")
        return case
    table, bus = buses.table, loads.lookup("bus", buses)
    for name in columns:
        total = np.bincount(bus, numbers(loads.table, name, 0) * loads.in_service(), len(table))
        table = table.drop_columns([name] if name in table.column_names else [])
        table = table.append_column(name, nullable(total))
    return case.replace(buses=replace(buses, table=table))
