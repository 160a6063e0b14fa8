"""Which table a file or a sheet holds, by its name and its header."""

from __future__ import annotations

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import TypeAlias

from gridtoll.case import market_schemas as market
from gridtoll.case import rights_schemas as rights
from gridtoll.case.schemas import (
    BUS_LOADS,
    HOURLY_TABLES,
    PERIOD_HOURS,
    TABLES,
    ZONES,
    HourlySchema,
)
from gridtoll.tables.names import fold
from gridtoll.tables.schema import Schema
from gridtoll.tables.time_headers import time_columns
from gridtoll.tables.vocabulary import meaning_of, words_of

AnySchema: TypeAlias = Schema | HourlySchema

OF_A_CASE: tuple[AnySchema, ...] = (*TABLES, ZONES, *HOURLY_TABLES, PERIOD_HOURS)
# What other commands and options take, and users keep in a case's folder.
BESIDE_A_CASE = (
    *(rights.BIDS, rights.RIGHTS, rights.PATHS, rights.CONTROLS),
    *(market.TRANSACTIONS, market.FLOWS, market.PLANTS, market.USAGE, market.ASSETS),
    *(market.MONTHS, market.INDEX, market.PARAMETERS),
)
_MONTHS = {
    word: number
    for names in (
        "january february march april may june july august september october november december",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    )
    for number, name in enumerate(names.split(), start=1)
    for word in words_of(f"{name} {name[:3]}")
}
# Words of a name that leave it the same table. `old` and `forecast` are not among them.
_INCIDENTAL = words_of(
    "copy copia final v version rev data datos table tabla list lista sheet hoja input export "
    "csv hourly horaria horario series timeseries time system sistema network red grid mes month"
)
_OTHER_NAMES = {
    "branches": "transmission_lines ac_lines",
    "generators": "generating_units power_plants",
    "outages": "branch_outages",
    "offers": "generator_offers",
    "links": "hvdc hvdc_links dc_lines",
    "zones": "load_zones hubs",
    "load_mw": "bus_load",
    "storage": "storage_units energy_storage battery_storage pumped_storage hydro_reservoirs",
    "budgets": "energy_budgets fuel_budgets emission_budgets emission_caps energy_limits",
    "inflow_mw": "storage_inflow natural_inflow hydro_inflow energy_inflow",
    "rating_mw": "branch_ratings",
    "available_mw": "generator_availability p_max_mw",
}
_PRICES = words_of("prices lmp pml")


def _names_of(schema: AnySchema) -> list[str]:
    return [schema.name, *schema.aliases.split()]


def table_named(stem: str, schemas: Iterable[AnySchema] = OF_A_CASE) -> AnySchema | None:
    """The table that has this name or alias."""
    return next((schema for schema in schemas if fold(stem) in _names_of(schema)), None)


def _words(stem: str) -> frozenset[str]:
    words = meaning_of(re.sub(r"(?i)(?<![a-z])q[1-4]\b", "", stem)).words
    return frozenset(word for word in words - _INCIDENTAL - _MONTHS.keys() if not word.isdigit())


def _meanings(schema: AnySchema) -> set[frozenset[str]]:
    names = [*_names_of(schema), *_OTHER_NAMES.get(schema.name, "").split()]
    return {words for name in names if (words := _words(name))}


def tables_meant(stem: str, schemas: Iterable[AnySchema]) -> list[AnySchema]:
    """Those that the name says, but for a plural, a year, a mark of a copy and the like."""
    unit = meaning_of(stem).unit
    return [
        schema
        for schema in schemas
        if _words(stem) in _meanings(schema) and (unit is None or schema.name.endswith(f"_{unit}"))
    ]


def tables_alike(stem: str, schemas: Iterable[AnySchema]) -> list[AnySchema]:
    """Those whose name is a part of this one, or is spelled nearly so; the nearest first."""
    words = _words(stem)
    alike = [
        schema
        for schema in schemas
        if any(own <= words or (words and words <= own) for own in _meanings(schema))
        or get_close_matches(fold(stem), _names_of(schema), cutoff=0.8)
    ]
    return sorted(alike, key=lambda schema: min(len(own ^ words) for own in _meanings(schema)))


def fits(schema: AnySchema, header: list[str]) -> bool:
    """Whether a table with this header has the columns that it needs to be that one."""
    if isinstance(schema, HourlySchema):
        return len(header) > 1 and bool(time_columns(header) or header[0] == "")
    if schema.other_headers and set(schema.other_headers) <= set(map(fold, header)):
        return True
    found = {field.name for name in header if (field := schema.field_for(name))}
    if schema is BUS_LOADS and time_columns(header):
        return False
    found |= {schema.key} if "name" in found else set()
    return all(field.name in found for field in schema.fields if field.required)


def is_of_prices(stem: str) -> bool:
    """Published prices, which `--prices` takes; not `fuel_prices` or `offer_prices`."""
    words = _words(stem)
    return bool(words & _PRICES) and words.isdisjoint(words_of("fuel offer generator gas cost"))


def place_in_year(stem: str) -> tuple[list[int], list[int]]:
    """Sorts the parts of an hourly table by the year and the month in their names."""
    numbers = [int(digits) for digits in re.findall(r"\d{1,9}", stem)]
    months = [_MONTHS[word] for word in meaning_of(stem).words & _MONTHS.keys()]
    return [number for number in numbers if number > 31], months + numbers
