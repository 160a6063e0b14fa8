"""Writing a case as a folder or a workbook."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, hourly_of, periods_of, require_case, rows_of
from gridtoll.case.hourly import Hourly
from gridtoll.case.schemas import HOURLY_TABLES, TABLES, ZONES
from gridtoll.errors import InputError, Problem, raise_if_any, require_choice
from gridtoll.io.cases import case_table_named
from gridtoll.io.output import in_parts, writing
from gridtoll.io.writers import require_sheet_fit, write_workbook
from gridtoll.support.progress import tracking
from gridtoll.support.system_errors import writing_to


@tracking("Writing the case")
def write_case(
    case: Case, path: str | os.PathLike[str], *, format: Literal["csv", "parquet"] = "csv"
) -> None:
    """Writes a case as tables that `read_case` reads back unchanged.

    Args:
        case: The case to write, with its hourly tables.
        path: A new workbook if it ends in `.xlsx`, and otherwise a folder, made if need be.
        format: The kind of file for each table in a folder: `csv` or `parquet`.

    Raises:
        InputError: If the workbook exists, if the folder has other files that would be read as
            part of the case, or if the path cannot be written.
    """
    require_case(case)
    require_choice("format", format, ("csv", "parquet"))
    target, tables = Path(path).expanduser(), _tables(case)
    if target.suffix.lower() == ".xlsx":
        _write_workbook(target, tables)
        return
    with writing(target, format) as output:
        names = [f"{name}.{format}" for name in tables]
        raise_if_any(
            [
                Problem(
                    "would be read as part of the case; move it, or choose another folder",
                    str(entry),
                )
                for entry in target.iterdir()
                if case_table_named(entry.name) and entry.name not in names
            ]
        )
        output.manifest["kind"] = "case"
        for name, table in tables.items():
            output.table(name, table)


def _tables(case: Case) -> dict[str, pa.Table | Hourly]:
    tables: dict[str, pa.Table | Hourly] = {}
    for schema in (*TABLES, ZONES):
        table = rows_of(case, schema.name).table
        if table.num_rows or schema.name == "branches":
            tables[schema.name] = table
    for name in (schema.name for schema in HOURLY_TABLES):
        if (hourly := hourly_of(case, name)) is not None:
            tables[name] = hourly
    periods = periods_of(case)
    if periods.states_lengths() or (periods.length_h != periods.usual_step_h()).any():
        tables["period_hours"] = Hourly(periods.length_h[:, np.newaxis], ["hours"], periods)
    return tables


def _write_workbook(path: Path, tables: dict[str, pa.Table | Hourly]) -> None:
    if os.path.lexists(path):
        raise InputError(Problem("already exists; delete it, or choose another name", str(path)))
    for name, table in tables.items():
        require_sheet_fit(name, len(table), table.shape[1] + isinstance(table, Hourly))
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".gridtoll-", dir=path.parent) as work:
            draft = Path(work) / path.name
            write_workbook(draft, {name: in_parts(table) for name, table in tables.items()})
            draft.replace(path)
