"""From a sheet to a table with the names and types of its schema."""

from __future__ import annotations

from collections.abc import Callable
from difflib import get_close_matches

import numpy as np
import pyarrow as pa

from gridtoll.errors import InputError, Problem, some_of, warn
from gridtoll.support.arrays import Column, Flags, Floats, nullable
from gridtoll.tables.clock import read_months, read_times
from gridtoll.tables.names import fold
from gridtoll.tables.numerals import read_numbers
from gridtoll.tables.schema import FLAGS, Field, Schema, stated_unit
from gridtoll.tables.sheet import Sheet, as_text

# Products of a few such numbers still do not overflow.
_LARGEST = 1e30


def read_typed(sheet: Sheet, schema: Schema, problems: list[Problem]) -> pa.Table | None:
    """Adds every bad cell to `problems`. `None` if a column that is required is missing."""
    fields = _match_header(sheet, schema, problems)
    missing = [
        field.name for field in schema.fields if field.required and field not in fields.values()
    ]
    if missing and sheet.header:
        message = f"this column is required; the table has {some_of(sheet.header, 12)}"
        problems += [sheet.origin.problem(message, column=name) for name in missing]
        return None
    columns: dict[int, Column] = {
        at: as_text(sheet.columns[at]) for at, field in fields.items() if field.kind == "text"
    }
    key = next((columns.get(at) for at, field in fields.items() if field.name == schema.key), None)

    def id_of(row: int) -> str | None:
        return None if key is None else key[row].as_py()

    def report(at: int, bad: Flags, message: Callable[[int], str]) -> None:
        for row in np.flatnonzero(bad).tolist():
            problems.append(sheet.origin.problem(message(row), row, sheet.header[at], id_of(row)))

    numeric = [at for at, field in fields.items() if field.kind == "number"]
    for at, values in zip(numeric, read_numbers(sheet, numeric, problems, id_of), strict=True):
        report(at, *_out_of_range(fields[at], values))
        columns[at] = nullable(values)
    reported = {(problem.source, problem.row, problem.column) for problem in problems}
    for at, field in fields.items():
        if field.kind == "flag":
            columns[at], unknown = _flags(sheet.columns[at])
            report(at, unknown, lambda row: "should be true or false, or 1 or 0")
        if field.kind in ("time", "month"):
            try:
                columns[at] = (read_times if field.kind == "time" else read_months)(sheet, at)
            except InputError as error:
                problems += error.problems
                return None
        if field.required:
            empty = columns[at].is_null().to_numpy(zero_copy_only=False).copy()
            for row in np.flatnonzero(empty).tolist():
                empty[row] = (
                    sheet.origin.source,
                    sheet.origin.row(row),
                    sheet.header[at],
                ) not in reported
            report(at, empty, lambda row: "is empty")
        if field.name == schema.key and schema.unique:
            report(at, *_repeated(sheet, columns[at].to_pylist()))

    named = {
        fields[at].name if at in fields else name: columns.get(at, sheet.columns[at])
        for at, name in enumerate(sheet.header)
    }
    named |= {
        field.name: pa.array([], pa.string() if field.kind == "text" else pa.float64())
        for field in schema.fields
        if field.name in missing
    }
    return pa.table(named)


def _match_header(sheet: Sheet, schema: Schema, problems: list[Problem]) -> dict[int, Field]:
    claims: dict[Field, list[int]] = {}
    for at, name in enumerate(sheet.header):
        if field := schema.field_for(name):
            claims.setdefault(field, []).append(at)
    fields = {}
    for field, claimed in claims.items():
        # Beside a column of the proper name, one with an alias is the user's own.
        proper = [at for at in claimed if fold(sheet.header[at]) == field.name] or claimed
        name = sheet.header[proper[0]]
        if len(proper) > 1:
            message = (
                f"{some_of(repr(sheet.header[at]) for at in proper)} all mean {field.name}; "
                "keep one"
            )
            problems.append(sheet.origin.problem(message, column=name))
        unit = stated_unit(name)
        if field.units and unit is not None and unit not in field.units.split():
            message = (
                f"{field.name} has to be in {field.units.split()[0]}; convert it, and change "
                "the header"
            )
            problems.append(sheet.origin.problem(message, column=name))
        if name != field.name:
            sheet.notes.append(f"{name!r} is {field.name}")
        fields[proper[0]] = field

    absent = [field.name for field in schema.fields if field not in claims and not field.required]
    unknown = [name for at, name in enumerate(sheet.header) if at not in fields]
    for name in unknown:
        for meant in get_close_matches(fold(name), absent, n=1, cutoff=0.86):
            warn(f"{sheet.origin.source}: column {name!r} is not used; should it be {meant!r}?")
    if unknown:
        sheet.notes.append(f"kept but not used: {some_of(unknown)}")
    return dict(sorted(fields.items()))


def _out_of_range(field: Field, values: Floats) -> tuple[Flags, Callable[[int], str]]:
    huge = (np.abs(values) > _LARGEST) & (not field.may_be_infinite)

    def message(row: int) -> str:
        if huge[row]:
            return "must be finite" if np.isinf(values[row]) else f"{values[row]:g} is too large"
        bound = (
            f"at least {field.least:g}" if values[row] < field.least else f"at most {field.most:g}"
        )
        return f"is {values[row]:g}, and must be {bound}"

    return huge | (values < field.least) | (values > field.most), message


def _flags(column: Column) -> tuple[Column, Flags]:
    if pa.types.is_boolean(column.type):
        return column, np.zeros(len(column), dtype=bool)
    cells = as_text(column).to_pylist()
    flags = [
        None if cell is None or cell.startswith("-") else FLAGS.get(fold(cell)) for cell in cells
    ]
    unknown = [cell is not None and flag is None for cell, flag in zip(cells, flags, strict=True)]
    return pa.array(flags, pa.bool_()), np.array(unknown, dtype=bool)


def _repeated(sheet: Sheet, ids: list[str | None]) -> tuple[Flags, Callable[[int], str]]:
    first = dict(zip(reversed(ids), range(len(ids) - 1, -1, -1), strict=True))
    again = np.array(
        [key is not None and first[key] != row for row, key in enumerate(ids)], dtype=bool
    )
    return again, lambda row: f"repeats the id of row {sheet.origin.row(first[ids[row]])}"
