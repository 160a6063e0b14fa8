"""A table named `enlaces`: operators use the word for branches, interfaces and DC links."""

from __future__ import annotations

from collections.abc import Callable

from gridtoll.case.network_schemas import BRANCHES, INTERFACES, LINKS
from gridtoll.errors import InputError
from gridtoll.tables.headers import HeaderTest
from gridtoll.tables.schema import Schema
from gridtoll.tables.sheet import Sheet

ENLACES = "enlaces"


def read_enlaces(read: Callable[[HeaderTest], Sheet]) -> tuple[Schema, Sheet]:
    """What the columns make of it, in a case that has its branches in another table."""
    sheet = read(lambda cells: max(INTERFACES.count_known(cells), LINKS.count_known(cells)))

    def fields(schema: Schema) -> set[str]:
        return {field.name for name in sheet.header if (field := schema.field_for(name))}

    has_impedance = "x" in fields(BRANCHES)
    has_ends = {"from_bus", "to_bus"} <= fields(LINKS)
    has_members = {"interface", "branch"} <= fields(INTERFACES)
    if has_impedance or has_ends == has_members:
        raise InputError(
            sheet.origin.problem(
                "the case has another table of branches, and these columns are not plainly those "
                "of interfaces or of DC links; keep one table of branches, or name this one "
                "interfaces or links"
            )
        )
    schema = LINKS if has_ends else INTERFACES
    sheet.notes.append(f"taken as {schema.name}, as the case has another table of branches")
    return schema, sheet
