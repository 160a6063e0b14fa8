"""Choosing the file or sheet of each table, and naming those that are left over."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridtoll.case.coupling_schemas import BUDGETS, STORAGE
from gridtoll.case.network_schemas import BRANCHES, BUSES
from gridtoll.case.schemas import BUS_LOADS, HourlySchema
from gridtoll.errors import InputError, Problem, some_of
from gridtoll.io.case_sources import Source
from gridtoll.io.enlaces import ENLACES, read_enlaces
from gridtoll.io.table_names import (
    BESIDE_A_CASE,
    OF_A_CASE,
    AnySchema,
    fits,
    is_of_prices,
    place_in_year,
    table_named,
    tables_alike,
    tables_meant,
)
from gridtoll.support.omissions import Cost
from gridtoll.tables.accounting import NAMES_SHOWN, on_trial, tell
from gridtoll.tables.names import fold
from gridtoll.tables.reader import only_the_table
from gridtoll.tables.schema import Schema
from gridtoll.tables.sheet import Sheet
from gridtoll.tables.vocabulary import is_for_people, meaning_of
from gridtoll.tables.wide import WideHeader, continues, joined

# The headers of this many unknown files are read, to say what each may be.
_HEADERS_READ = 20


@dataclass
class Choice:
    """The tables found among some sources. `unused` says why each other one is not, if it can."""

    where: str
    sheets: dict[str, Sheet] = field(default_factory=dict)
    taken: dict[str, str] = field(default_factory=dict)
    unused: dict[str, str] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)

    def take(self, schema: AnySchema, source: Source, sheet: Sheet | None = None) -> None:
        if (first := self.taken.setdefault(schema.name, source.name)) != source.name:
            remedy = "put their rows in one" if schema is STORAGE else "keep one"
            message = f"{first} and {source.name} are both {schema.name}; {remedy}"
            self.problems.append(Problem(message, self.where))
            return
        try:
            self.sheets[schema.name] = _read(schema, source) if sheet is None else sheet
        except InputError as error:
            self.problems += error.problems
        if source.is_hidden:
            tell(self.where, f"{source.name} is hidden, and is used")


def _read(schema: AnySchema, source: Source) -> Sheet:
    assert source.read is not None
    is_hourly = isinstance(schema, HourlySchema)
    is_header = WideHeader(schema.name) if is_hourly else schema.count_known
    return only_the_table(source.read(is_header), is_header)


def choose_tables(
    where: str,
    sources: Sequence[Source],
    schemas: Sequence[AnySchema],
    given: Collection[str],
    elsewhere: Collection[Path],
) -> tuple[Choice, list[Source]]:
    """A table's own name comes before a near miss. No near miss is taken for a table that is
    `given`, nor from a file that is read `elsewhere`.

    Also returns the sources that are none of these tables.
    """
    choice = Choice(where)
    named = {source: table_named(source.stem, schemas) for source in sources if source.read}
    for source, schema in named.items():
        if schema and schema.name == "load_mw" and _is_by_bus(source):
            named[source] = BUS_LOADS
        # A company's budgets, or the storage of fuel, may lie in the folder under such a name.
        if (
            isinstance(schema, Schema)
            and schema in (STORAGE, BUDGETS)
            and _is_something_else(schema, source.header)
        ):
            named[source] = None
    has_other_branches = any(
        schema is BRANCHES and fold(source.stem) != ENLACES for source, schema in named.items()
    )
    near: dict[AnySchema, list[Source]] = {}
    rest: list[Source] = []
    for source in sorted(sources, key=lambda source: source.is_apart):
        schema = named.get(source)
        if schema is None or (source.is_apart and schema.name in choice.taken):
            if source.is_result or _is_among(source, elsewhere):
                continue
            meant = _meant(source, schemas)
            (near.setdefault(meant, []) if meant else rest).append(source)
        elif schema is BRANCHES and fold(source.stem) == ENLACES and has_other_branches:
            _take_enlaces(choice, source)
        else:
            choice.take(schema, source)
    for schema, candidates in near.items():
        if schema.name not in given:
            _take_near_miss(choice, schema, candidates)
    if not ({STORAGE.name} & {*choice.taken, *given}) and "inflow_mw" in choice.taken:
        choice.sheets.pop("inflow_mw", None)
        choice.unused[choice.taken.pop("inflow_mw")] = "as the case has no storage to flow into"
    return choice, rest


def _lacking(schema: Schema, header: list[str]) -> list[str]:
    found = set(map(schema.field_for, header))
    return [own.name for own in schema.fields if own.required and own not in found]


def _is_something_else(schema: Schema, header: list[str]) -> bool:
    """Whether it lacks more than one of the columns that it needs, and has few of any."""
    return bool(header) and len(_lacking(schema, header)) > 1 and schema.count_known(header) < 3


def _is_among(source: Source, paths: Collection[Path]) -> bool:
    """Whether it is one of the paths, or the folder of one."""
    own = source.path and source.path.resolve()
    return own is not None and any(own in (path, path.parent) for path in paths)


def _is_by_bus(source: Source) -> bool:
    """`loads` may be the hourly table, or a row per bus."""
    is_workbook = source.name.lower().endswith((".xlsx", ".xlsm", ".xls", ".ods"))
    # A large workbook would be read twice.
    if is_workbook and source.path and source.path.stat().st_size > 1 << 19:
        return False
    return fits(BUS_LOADS, source.header)


def _take_enlaces(choice: Choice, source: Source) -> None:
    assert source.read is not None
    try:
        schema, sheet = read_enlaces(source.read)
        choice.take(schema, source, only_the_table(sheet, schema.count_known))
    except InputError as error:
        choice.problems += error.problems


def _meant(source: Source, schemas: Sequence[AnySchema]) -> AnySchema | None:
    if source.read is None or source.is_hidden or source.is_apart:
        return None
    meant = tables_meant(source.stem, schemas)
    meant += [BUS_LOADS] * any(schema.name == "load_mw" for schema in meant)
    fitting = [schema for schema in meant if fits(schema, source.header)]
    if other := table_named(source.stem, BESIDE_A_CASE):
        # `plants` is a table of its own, unless it has what only generators have.
        fitting = [
            schema for schema in fitting if schema is other or _knows_more(schema, other, source)
        ]
    return fitting[0] if len(fitting) == 1 else None


def _knows_more(schema: AnySchema, other: AnySchema, source: Source) -> bool:
    return schema.count_known(source.header) > other.count_known(source.header)


def _take_near_miss(choice: Choice, schema: AnySchema, sources: list[Source]) -> None:
    sources = sorted(sources, key=lambda source: place_in_year(source.stem))
    if schema.name in choice.taken:
        why = f"as {choice.taken[schema.name]} is {schema.name}"
    elif len(sources) == 1:
        choice.take(schema, sources[0])
        return
    elif isinstance(schema, HourlySchema) and _are_parts(schema, sources):
        parts = [_read(schema, source) for source in sources]
        name = " + ".join(source.name for source in sources)
        choice.take(schema, Source(name, schema.name), joined(parts, f"{choice.where}, {name}"))
        return
    else:
        why = f"as only one can be {schema.name}; give that one this name"
    choice.unused |= {source.name: why for source in sources}


def _are_parts(schema: HourlySchema, sources: list[Source]) -> bool:
    try:
        with on_trial():
            return continues([_read(schema, source) for source in sources])
    except InputError:
        return False


def account_for_the_rest(choice: Choice, rest: Sequence[Source]) -> dict[str, str]:
    """Adds the sources that are unknown to `choice.unused`, and gives what each other one is."""
    known = {}
    for count, source in enumerate(rest):
        alike = tables_alike(source.stem, OF_A_CASE)
        if is_for_people(source.stem) and not any(fits(one, source.header) for one in alike):
            known[source.name] = "remarks"
            continue
        others = [
            schema
            for schema in tables_alike(source.stem, BESIDE_A_CASE)
            if source.read and fits(schema, source.header)
        ]
        if others and not any(_knows_more(one, others[0], source) for one in alike):
            known[source.name] = f"{others[0].name}, which other commands take"
        elif is_of_prices(source.stem) and not alike:
            known[source.name] = "prices, which other commands take"
        else:
            header = source.header if count < _HEADERS_READ else []
            choice.unused[source.name] = _suggestion(choice, source, alike, header)
    return known


def _suggestion(choice: Choice, source: Source, alike: list[AnySchema], header: list[str]) -> str:
    own = table_named(source.stem, (STORAGE, BUDGETS))
    if isinstance(own, Schema) and header and (lacking := _lacking(own, header)):
        return f"as {own.name} needs the columns {', '.join(lacking)}"
    by_columns = [
        schema
        for schema in OF_A_CASE
        if not isinstance(schema, HourlySchema)
        and schema.count_known(header) > (2 if schema is BUSES else 1)
        and fits(schema, header)
    ]
    by_columns.sort(key=lambda schema: -schema.count_known(header))
    likely = [schema for schema in alike if fits(schema, header)] or by_columns or alike
    if source.is_hidden:
        return "as it is hidden"
    if not likely:
        return ""
    name = likely[0].name
    if name in choice.taken:
        return f"as {choice.taken[name]} is {name}"
    if source.read is None:
        return f"as {name} has to be a CSV, Parquet or workbook file beside the others"
    if (unit := meaning_of(source.stem).unit) and name.endswith("_mw") and unit != "mw":
        return f"as {name} has to be in MW; convert it, and name it so"
    if not fits(likely[0], header):
        return f"as it lacks the columns of {name}"
    return f"should it be named {name}?"


def tell_of_unused(choice: Choice) -> None:
    by_reason: dict[str, list[str]] = {}
    for name, why in choice.unused.items():
        by_reason.setdefault(why, []).append(name)
    for why, names in by_reason.items():
        listed = f"{some_of(names, NAMES_SHOWN)} {'is' if len(names) == 1 else 'are'} not used"
        if not why:
            tell(choice.where, f"{listed}, as no table has such a name", Cost.UNKNOWN)
        else:
            tell(choice.where, f"{listed} ({why})" if why.endswith("?") else f"{listed}, {why}")
