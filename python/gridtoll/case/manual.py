"""The schemas as help, for the docstrings of whatever takes their tables."""

from __future__ import annotations

from collections.abc import Callable

from gridtoll.case.schemas import HOURLY_TABLES, PERIOD_HOURS, SCHEMAS, HourlySchema
from gridtoll.support.docstrings import Documented, docstring_of, wrapped
from gridtoll.tables.schema import Schema


def lists_columns(*schemas: Schema) -> Callable[[Documented], Documented]:
    """Ends a docstring with a section `Columns:`."""
    lines = ["Columns:"]
    for schema in schemas:
        lines.append(wrapped(f"{schema.name}:"))
        lines += [
            wrapped(f"- `{field.name}`{' (required)' * field.required}: {field.about}", 2)
            for field in schema.fields
        ]

    def append(owner: Documented) -> Documented:
        owner.__doc__ = "\n".join([docstring_of(owner), "", *lines])
        return owner

    return append


def describes_case_tables(case: Documented) -> Documented:
    """Puts the tables of a case in place of `{tables}`, and documents their properties."""
    tables: list[Schema | HourlySchema] = [*SCHEMAS.values(), *HOURLY_TABLES]
    for schema in tables:
        kind = "An Arrow table" if isinstance(schema, Schema) else "An `Hourly` or `None`"
        getattr(case, schema.name).__doc__ = f"{kind}: the argument `{schema.name}`, as checked."
    arguments = [wrapped(f"{schema.name}: {schema.about}") for schema in (*tables, PERIOD_HOURS)]
    case.__doc__ = docstring_of(case).replace("    {tables}", "\n".join(arguments))
    return lists_columns(*SCHEMAS.values())(case)
