"""Which of a sheet's columns is which field of a schema, and a word on each that is none."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import get_close_matches
from enum import IntEnum

import pyarrow as pa

from gridtoll.errors import Problem, some_of
from gridtoll.support.arrays import Column
from gridtoll.support.omissions import Cost
from gridtoll.tables.accounting import NAMES_SHOWN, tell
from gridtoll.tables.names import fold
from gridtoll.tables.schema import FLAGS, Field, Schema
from gridtoll.tables.sheet import Sheet, as_text
from gridtoll.tables.vocabulary import (
    SCALED_MONEY,
    is_remark,
    meaning_of,
    spelled,
    without_brackets,
    words_of,
)

# What pandas calls an index that has no name.
_INDEX = re.compile(r"|index|unnamed_0|index_level_0")
_SHARE = re.compile(r"0?[.,]\d+|1([.,]0*)?|.*%")


class Claim(IntEnum):
    """How a header names a field, the strongest first."""

    NAME = 0
    ALIAS = 1
    NEAR_MISS = 2
    # `From Bus Name`, which gives way to `From Bus Number`.
    NAME_FOR_ID = 3
    # A name or an alias, with a unit in brackets that is not the field's.
    OTHER_UNIT = 4


def match_columns(
    sheet: Sheet, schema: Schema, units: dict[int, str], problems: list[Problem]
) -> tuple[dict[int, Field], dict[int, float]]:
    """The field of each column that has one, and the scale of those that are in another unit.
    `units` are the cells of a row under the header."""
    headers = [
        f"{name} ({units[at]})" if at in units else name for at, name in enumerate(sheet.header)
    ]
    claims: dict[Field, dict[Claim, list[int]]] = {}
    for at, header in enumerate(headers):
        if found := _claim(header, sheet.columns[at], schema):
            claims.setdefault(found[0], {}).setdefault(found[1], []).append(at)
    _name_as_id(schema, claims)
    fields, scales = {}, {}
    for field, claimed in claims.items():
        claim = min(claimed)
        at, *rivals = claimed[claim]
        if rivals and claim in (Claim.NEAR_MISS, Claim.NAME_FOR_ID):
            continue
        if rivals:
            names = some_of(repr(sheet.header[at]) for at in claimed[claim])
            message = f"{names} all mean {field.name}; keep one"
            problems.append(sheet.origin.problem(message, column=sheet.header[at]))
        if field.needs_unit and not meaning_of(headers[at]).unit:
            what = f"column {headers[at]!r} states no unit, and is taken as {field.unit_text}"
            tell(sheet.origin.source, f"{what} (name it {field.name} to say so)")
        if claim is Claim.OTHER_UNIT:
            message = f"{_unit_of(field)}; convert it, and change the header"
            problems.append(sheet.origin.problem(message, column=headers[at]))
        elif _is_other_scale(field, headers[at]):
            about = field.about.removesuffix(".")
            what = (
                f"column {headers[at]!r} is not converted, and is taken as {field.name} ({about})"
            )
            tell(sheet.origin.source, what)
        if scale := dict(field.converts).get(meaning_of(headers[at]).unit or ""):
            scales[at] = scale
        if sheet.header[at] != field.name or scale:
            converted = f", converted to {field.unit_text}" * bool(scale)
            sheet.notes.append(f"{sheet.header[at]!r} is {field.name}{converted}")
        fields[at] = field
    _tell_of_unused(sheet, schema, headers, fields)
    return dict(sorted(fields.items())), scales


def _claim(header: str, column: Column, schema: Schema) -> tuple[Field, Claim] | None:
    field, bare = schema.field_for(header), without_brackets(header)
    if field is None or _looks_per_unit(field, header, column):
        return None
    if field not in (schema.named(header), schema.named(bare)):
        if not _may_hold(field, column, is_id=schema.unique and field.name == schema.key):
            return None
        is_name = "name" in meaning_of(header).words
        return field, Claim.NAME_FOR_ID if is_name else Claim.NEAR_MISS
    if field.units and not _is_in_its_unit(field, header, schema):
        return None if field.needs_unit else (field, Claim.OTHER_UNIT)
    if field.refuses and not field.takes(header):
        return field, Claim.OTHER_UNIT
    return field, Claim.NAME if fold(header) == field.name else Claim.ALIAS


def _looks_per_unit(field: Field, header: str, column: Column) -> bool:
    """PyPSA's ramps and many people's levels are shares of a capacity, under a bare name."""
    if not field.converts or field.units == "pu" or meaning_of(header).unit:
        return False
    cells = as_text(column.drop_null()[:200]).drop_null().to_pylist()
    amounts = [cell for cell in cells if re.search("[1-9]", cell)]
    return bool(amounts) and all(map(_SHARE.fullmatch, amounts))


def _is_in_its_unit(field: Field, header: str, schema: Schema) -> bool:
    if without_brackets(header) == header:
        return "%" not in header
    is_said = schema.named(header) is field or field in schema.near(header)
    per_hour = meaning_of(header).words - meaning_of(without_brackets(header)).words <= {
        "h",
        "hour",
    }
    return field.takes(header) and (is_said or per_hour)


def _may_hold(field: Field, column: Column, *, is_id: bool) -> bool:
    """A near miss needs the right kind of cell: a column `active` may hold MW."""
    if is_id:
        ids = as_text(column).drop_null()
        return len(ids.unique()) == len(ids)
    if field.kind == "text" or pa.types.is_boolean(column.type):
        return field.kind in ("text", "flag")
    cells = as_text(column.drop_null()[:200]).drop_null().to_pylist()
    if field.kind == "flag":
        return 2 * sum(fold(cell) in FLAGS for cell in cells) >= len(cells)
    return not cells or any(re.search(r"\d|^inf", cell) for cell in cells)


def _name_as_id(schema: Schema, claims: dict[Field, dict[Claim, list[int]]]) -> None:
    """A table without ids knows its rows by their names."""
    key, name = schema.named(schema.key), schema.named("name")
    if key and key.required and key not in claims and name in claims:
        claims[key] = claims.pop(name)


def _is_other_scale(field: Field, header: str) -> bool:
    """For a field that has no unit of its own: thousands, per cent, or per km or kWh."""
    unit = meaning_of(header).unit or ""
    if field.units or field.takes(header):
        return False
    is_scaled = SCALED_MONEY in unit or "k" in unit or "percent" in unit
    return field.kind == "number" and (is_scaled or field.name == "cost")


def _unit_of(field: Field) -> str:
    unit = spelled(field.units.split()[0]) if field.units else "the case's money"
    return f"{field.name} has to be in {field.unit_text or unit}"


def _tell_of_unused(
    sheet: Sheet, schema: Schema, headers: list[str], fields: dict[int, Field]
) -> None:
    unused = [at for at in range(len(headers)) if at not in fields]
    if unused:
        sheet.notes.append(f"kept but not used: {some_of(sheet.header[at] for at in unused)}")
    taken = {field: sheet.header[at] for at, field in fields.items()}
    unknown = []
    for at in unused:
        name = sheet.header[at]
        if name in sheet.told or _is_irrelevant(name, sheet.columns[at], schema):
            continue
        if why := _why_unused(headers[at], sheet.columns[at], schema, taken):
            tell(sheet.origin.source, f"column {name!r} is not used{why}")
        elif schema.irrelevant != "*":
            unknown.append(repr(name))
    if unknown:
        what = f"unknown columns are not used: {some_of(unknown, NAMES_SHOWN)}"
        tell(sheet.origin.source, what, Cost.UNKNOWN)


def _is_irrelevant(name: str, column: Column, schema: Schema) -> bool:
    if _INDEX.fullmatch(fold(name)):
        return all(cell.isdigit() for cell in as_text(column[:200]).drop_null().to_pylist())
    words = meaning_of(name).words
    return (
        is_remark(name)
        or ("name" in words and len(words) < 4 and not meaning_of(name).unit)
        or fold(name) in schema.irrelevant.split()
        or column.null_count == len(column)
    )


def _why_unused(header: str, column: Column, schema: Schema, taken: dict[Field, str]) -> str | None:
    named = schema.field_for(header)
    for field in [named] if named else schema.near(header):
        if field in taken:
            return f", as {taken[field]!r} is {field.name}"
        if _looks_per_unit(field, header, column):
            return f", as it looks like a share, and {_unit_of(field)}"
        has_unit = field.kind == "number" and (field.units or field.refuses or field.is_money)
        if field.needs_unit or (has_unit and not field.takes(header)):
            return f", as {_unit_of(field)}"
    meaning = meaning_of(header)
    for words, advice in schema.advice:
        if meaning.words & words_of(words) or meaning.unit in words.split():
            return f" ({advice})"
    absent = [field for field in schema.fields if field not in taken]
    meant = named.name if named else likely_meant(header, absent)
    return meant and f" (should it be {meant!r}?)"


def likely_meant(header: str, fields: Iterable[Field]) -> str | None:
    """The field that is spelled most like a header, or else shares most of its words."""
    names = {name: field.name for field in fields for name in (field.name, *field.aliases.split())}
    for close in get_close_matches(fold(header), names, n=1, cutoff=0.8):
        return names[close]
    words = meaning_of(header).words - {"id", "p"}
    shared = {
        name: len(words & own) / len(words | own)
        for name in names
        if (own := meaning_of(name).words) and own <= words and max(map(len, own)) > 1
    }
    return names[max(shared, key=lambda name: shared[name])] if shared else None
