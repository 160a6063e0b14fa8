"""From a sheet to a table with the names and types of its schema."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.errors import InputError, Problem, some_of
from gridtoll.support.arrays import Column, Flags, Floats, nullable, text_bytes
from gridtoll.tables.accounting import NAMES_SHOWN, accounting, tell
from gridtoll.tables.asides import skip_asides, skip_units, tell_of_surroundings
from gridtoll.tables.columns import match_columns
from gridtoll.tables.names import fold
from gridtoll.tables.numerals import read_numbers, refuse_percentages
from gridtoll.tables.schema import FLAGS, Field, Schema
from gridtoll.tables.sheet import TOLD, Sheet, as_text
from gridtoll.tables.time_reader import read_months, read_times

# Products of a few such numbers still do not overflow.
_LARGEST = 1e30
_BLANK_WORDS = ("-", "--", "---", "\u2013", "\u2014", "s/d", "S/D", "s/i", "S/I", "n.a.", "N.A.")


def read_typed(sheet: Sheet, schema: Schema, problems: list[Problem]) -> pa.Table | None:
    """Adds every bad cell to `problems`. `None` if a column that is required is missing.

    Rows that are no data, such as a total, are taken out of the sheet. A warning names them, and
    the columns that are not used.
    """
    with accounting(sheet.origin.source):
        tell_of_surroundings(sheet)
        fields, scales = match_columns(sheet, schema, skip_units(sheet), problems)
        return _read_fields(sheet, schema, fields, scales, problems)


def _read_fields(
    sheet: Sheet,
    schema: Schema,
    fields: dict[int, Field],
    scales: dict[int, float],
    problems: list[Problem],
) -> pa.Table | None:
    missing = [
        field.name for field in schema.fields if field.required and field not in fields.values()
    ]
    if missing and sheet.header:
        message = f"this column is required; the table has {some_of(sheet.header, NAMES_SHOWN)}"
        problems += [sheet.origin.problem(message, column=name) for name in missing]
        return None
    skip_asides(sheet, [at for at, field in fields.items() if field.required])
    columns: dict[int, Column] = {
        at: _with_plain_spaces(as_text(sheet.columns[at]))
        for at, field in fields.items()
        if field.kind == "text"
    }
    key = next((columns.get(at) for at, field in fields.items() if field.name == schema.key), None)

    def id_of(row: int) -> str | None:
        return None if key is None else key[row].as_py()

    def report(at: int, bad: Flags, message: Callable[[int], str]) -> None:
        for row in np.flatnonzero(bad).tolist():
            problems.append(sheet.origin.problem(message(row), row, sheet.header[at], id_of(row)))

    numeric = [at for at, field in fields.items() if field.kind == "number"]
    amounts = [at for at in numeric if not fields[at].may_be_percent]
    problems += refuse_percentages(sheet, amounts, id_of)
    numbers = read_numbers(_without_blank_words(sheet, numeric), numeric, problems, id_of)
    reported = {(problem.source, problem.row, problem.column) for problem in problems}

    def is_reported(at: int, row: int) -> bool:
        place = sheet.origin.problem("", row, sheet.header[at])
        return (place.source, place.row, place.column) in reported

    for at, written in zip(numeric, numbers, strict=True):
        values = _converted(fields[at], written, scales[at]) if at in scales else written
        report(at, *_out_of_range(fields[at], values))
        columns[at] = nullable(values)
        blanks = [
            f"{sheet.columns[at][row].as_py()!r} for {id_of(row) or f'row {sheet.origin.row(row)}'}"
            for row in _words_for_nothing(sheet.columns[at], values)
            if not (fields[at].required or is_reported(at, row))
        ]
        if blanks:
            meaning = ", which is no limit," * (fields[at].name == "rating_mw")
            what = f"column {sheet.header[at]!r} is taken as empty{meaning} where it has "
            tell(sheet.origin.source, what + some_of(blanks, 3))
    for at, field in fields.items():
        if field.kind == "flag":
            columns[at], unknown = _flags(sheet.columns[at])
            report(at, unknown, lambda row: "should be true or false, or 1 or 0")
        if field.kind in ("time", "month"):
            try:
                columns[at] = (read_times if field.kind == "time" else read_months)(sheet, at)
            except InputError as error:
                ids = {sheet.origin.row(row): id_of(row) for row in range(len(sheet))}
                problems += [replace(own, id=ids.get(own.row or 0)) for own in error.problems]
                return None
        if field.required:
            empty = columns[at].is_null().to_numpy(zero_copy_only=False).copy()
            for row in np.flatnonzero(empty).tolist():
                empty[row] = not is_reported(at, row)
            report(at, empty, lambda row: "is empty")
        if field.name == schema.key and schema.unique and len(columns[at].unique()) < len(sheet):
            report(at, *_repeated(sheet, columns[at].to_pylist()))

    named: dict[str, Column] = {}
    for at, name in enumerate(sheet.header):
        # An unused column must not pass for the field whose name it has, nor hide its namesake.
        while at not in fields and (
            name in named or any(name == own.name for own in schema.fields)
        ):
            name += "_"
        named[fields[at].name if at in fields else name] = columns.get(at, sheet.columns[at])
    named |= {
        field.name: pa.array([], pa.string() if field.kind == "text" else pa.float64())
        for field in schema.fields
        if field.name in missing
    }
    own = {field.name for field in schema.fields}
    described = [
        pa.field(name, column.type, metadata=None if name in own else {TOLD: name})
        for name, column in named.items()
    ]
    return pa.table(list(named.values()), schema=pa.schema(described))


def _converted(field: Field, values: Floats, scale: float) -> Floats:
    if field.units != "pu":
        return values * scale
    # Under a header with %, a cell that shows 90% holds 0.9 already.
    return np.where(values > 1, values / round(1 / scale), values)


def _without_blank_words(sheet: Sheet, columns: list[int]) -> Sheet:
    """A dash or `s/d` is an empty cell, as `N/A` is for `read_numbers`."""
    cleared = list(sheet.columns)
    for at in columns:
        column = cleared[at]
        if pa.types.is_string(column.type):
            is_blank = pc.is_in(column, value_set=pa.array(_BLANK_WORDS))
            if is_blank.true_count:
                cleared[at] = pc.if_else(is_blank, pa.scalar(None, pa.string()), column)
    return replace(sheet, columns=cleared)


def _words_for_nothing(column: Column, values: Floats) -> list[int]:
    """The rows that have text, but no number."""
    if not pa.types.is_string(column.type) or not (empty := np.isnan(values)).any():
        return []
    filled = as_text(column).is_valid().to_numpy(zero_copy_only=False)
    return [row for row in np.flatnonzero(empty & filled).tolist() if column[row].as_py().strip()]


def _with_plain_spaces(column: Column) -> Column:
    """Text from a web page has no-break spaces, which would make two holders of one."""
    letters = text_bytes(column)[0]
    if not len(letters) or letters.max() < 0x80:
        return column
    return pc.replace_substring_regex(column, "[\u00a0\u2007\u2009\u202f]", " ")


def _out_of_range(field: Field, values: Floats) -> tuple[Flags, Callable[[int], str]]:
    huge = (np.abs(values) > _LARGEST) & (not field.may_be_infinite)

    def message(row: int) -> str:
        if huge[row]:
            return "must be finite" if np.isinf(values[row]) else f"{values[row]:g} is too large"
        bound = (
            f"at least {field.least:g}" if values[row] < field.least else f"at most {field.most:g}"
        )
        is_percent = field.units == "pu" and field.most == 1 < values[row] <= 100
        advice = f"; write {values[row] / 100:g} or {values[row]:g}%" * bool(is_percent)
        return f"is {values[row]:g}, and must be {bound}{advice}"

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
