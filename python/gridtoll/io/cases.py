"""Reading a case from a folder of tables, a workbook, or another program's file."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from gridtoll.case.case import Case
from gridtoll.case.examples import EXAMPLE_SEEDS, EXAMPLES
from gridtoll.case.network_schemas import BRANCHES
from gridtoll.case.schemas import HOURLY_TABLES, PERIOD_HOURS, TABLES, ZONES, HourlySchema
from gridtoll.case.synthetic import synthetic_year
from gridtoll.errors import InputError, Problem, require_choice
from gridtoll.io.enlaces import ENLACES, read_enlaces
from gridtoll.io.foreign.psse import FOREIGN_SUFFIXES, read_foreign
from gridtoll.io.matpower import read_matpower
from gridtoll.io.spool import read_hourly_file
from gridtoll.support.arrays import TableLike
from gridtoll.tables.delimited import refuse_unnamed_cells
from gridtoll.tables.files import File, is_litter
from gridtoll.tables.format_version import read_manifest
from gridtoll.tables.headers import HeaderTest
from gridtoll.tables.names import fold
from gridtoll.tables.reader import TABLE_SUFFIXES, read_cells, read_table
from gridtoll.tables.schema import Schema
from gridtoll.tables.sheet import Sheet
from gridtoll.tables.workbook import workbook_rows

_SCHEMAS: dict[str, Schema | HourlySchema] = {
    alias: schema
    for schema in (*TABLES, ZONES, *HOURLY_TABLES, PERIOD_HOURS)
    for alias in (schema.name, *schema.aliases.split())
}


@dataclass
class Reading:
    """How a case was read: its sheets, and the files or sheets that are no part of it."""

    sheets: dict[str, Sheet] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    given: dict[str, TableLike] = field(default_factory=dict)


def read_case(path: str | os.PathLike[str], **tables: TableLike) -> Case:
    """Reads a grid, with its generators, load and hours, from files.

    A table is known by the name of its file or sheet, in English or Spanish. MATPOWER's `dcline`
    and PSS/E's two-terminal DC lines become links, and MATPOWER's `if` becomes interfaces. A
    warning names whatever another program's file has that a case cannot hold.

    Args:
        path: A folder or zip archive of tables (CSV, Parquet or workbooks), a workbook with a
            sheet for each table, a MATPOWER `.m` or `.mat` file, a PSS/E `.raw` file, or
            `example:` and the name of an example. A file may be gzipped.
        **tables: Keywords of `Case`, such as `zones=` or `load_mw=`, each a table or a file's
            path. They take the place of the case's own tables.

    Returns:
        The checked `Case`, named after the file or folder.

    Raises:
        InputError: With every bad row at once, each with its file, row, column and id.
    """
    return load_case(path, Reading(given=tables))


def example(name: str) -> Case:
    """Gives a case that ships with gridtoll.

    Args:
        name: `mexico`, a model of Mexico's grid with 45 regions; or `ieee30`, the IEEE 30-bus
            system with branch costs, on which the AC methods run too. The second has transactions,
            which `allocate_costs` takes as `transactions="example:ieee30"`.

    Returns:
        The `Case`, with a synthetic year of hours that is the same at every call.

    Raises:
        InputError: If there is no example of this name.
    """
    require_choice("the example", name, EXAMPLE_SEEDS)
    return synthetic_year(read_case(EXAMPLES / name), EXAMPLE_SEEDS[name])


def load_case(location: str | os.PathLike[str], reading: Reading) -> Case:
    """`read_case`, which also fills in `reading`, even if the case is then refused."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"expected the path of a case, got {type(location).__name__}")
    if isinstance(location, str) and location.startswith("example:"):
        case = example(location.removeprefix("example:"))
        return case.replace(**_without_other_hours(case, reading.given)) if reading.given else case
    path = Path(location).expanduser()
    name = _stem(path.resolve().name)
    sources: dict[str, Callable[[HeaderTest], Sheet]]
    if path.is_dir():
        read_manifest(path)
        return _assemble(str(path), _folder_name(path.resolve()), _folder_sources(path), reading)
    file = File.read(path)
    if path.name.lower().removesuffix(".gz").endswith((".m", ".mat")):
        reading.sheets = read_matpower(file)
        return _build(name, reading, [])
    if path.name.lower().removesuffix(".gz").endswith(FOREIGN_SUFFIXES):
        reading.sheets = read_foreign(file)
        return _build(name, reading, [])
    if file.is_workbook:
        sources = _workbook_sources(file)
    elif file.is_archive:
        members = [member for member in file.members() if _is_table(Path(member.name).name)]
        sources = {
            member.name.removeprefix(f"{file.name}/"): partial(read_table, member)
            for member in members
        }
    else:
        raise file.error(
            "is not a case: expected a folder of tables, a workbook, or a .m, .mat or .raw file"
        )
    return _assemble(file.name, name, sources, reading)


def tables_in(location: str, schemas: Iterable[Schema]) -> dict[str, Sheet]:
    """Those of some tables that a folder or a workbook has."""
    names = {
        alias: schema for schema in schemas for alias in (schema.name, *schema.aliases.split())
    }
    sources: dict[str, Callable[[HeaderTest], Sheet]] = {}
    name = location.removeprefix("example:")
    path = (
        EXAMPLES / name
        if name != location and name in EXAMPLE_SEEDS
        else Path(location).expanduser()
    )
    if path.is_dir():
        sources = _folder_sources(path)
    elif path.is_file() and (file := File.read(path)).is_workbook:
        sources = _workbook_sources(file)
    named = ((names.get(fold(_stem(source))), read) for source, read in sources.items())
    return {
        schema.name: refuse_unnamed_cells(read(schema.count_known))
        for schema, read in named
        if schema
    }


def _folder_sources(path: Path) -> dict[str, Callable[[HeaderTest], Sheet]]:
    paths = [entry for entry in sorted(path.iterdir()) if entry.is_file() and _is_table(entry.name)]
    return {entry.name: partial(_read_path, entry) for entry in paths}


def _workbook_sources(file: File) -> dict[str, Callable[[HeaderTest], Sheet]]:
    return {
        sheet: partial(read_cells, f"{file.name}, sheet {sheet}", rows)
        for sheet, rows in workbook_rows(file).items()
    }


def case_table_named(name: str) -> str | None:
    """The table of a case that a file of this name holds."""
    schema = _SCHEMAS.get(fold(_stem(name))) if _is_table(name) else None
    return schema.name if schema else None


def _without_other_hours(case: Case, given: dict[str, TableLike]) -> dict[str, TableLike]:
    """An example's synthetic year has no place beside real hours."""
    names = [schema.name for schema in HOURLY_TABLES]
    if given.keys().isdisjoint(names):
        return given
    return dict.fromkeys(names) | {"name": case.name.partition(" (")[0]} | given


def _read_path(path: Path, is_header: HeaderTest) -> Sheet:
    if case_table_named(path.name) in {schema.name for schema in HOURLY_TABLES}:
        return read_hourly_file(path, is_header)
    return read_table(File.read(path), is_header)


def _folder_name(path: Path) -> str:
    return path.parent.name if path.name == "case" and path.parent.name else path.name


def _is_table(name: str) -> bool:
    return not is_litter(name) and name.lower().removesuffix(".gz").endswith(TABLE_SUFFIXES)


def _stem(name: str) -> str:
    """The name without its suffixes. Windows hides them, so people end up with two."""
    path = Path(name)
    while path.suffix.lower() in (*TABLE_SUFFIXES, ".gz", ".zip", ".m", ".mat", *FOREIGN_SUFFIXES):
        path = Path(path.stem)
    return path.name


def _assemble(
    where: str, name: str, sources: dict[str, Callable[[HeaderTest], Sheet]], reading: Reading
) -> Case:
    problems: list[Problem] = []
    taken: dict[str, str] = {}
    stems = {source: fold(_stem(source)) for source in sources}
    has_other_branches = any(
        _SCHEMAS.get(stem) is BRANCHES and stem != ENLACES for stem in stems.values()
    )
    for source, read in sources.items():
        schema, sheet = _SCHEMAS.get(stems[source]), None
        if schema is None:
            reading.unused.append(source)
            continue
        try:
            if stems[source] == ENLACES and has_other_branches:
                schema, sheet = read_enlaces(read)
            if (first := taken.setdefault(schema.name, source)) != source:
                raise InputError(
                    Problem(f"{first} and {source} are both {schema.name}; keep one", where)
                )
            reading.sheets[schema.name] = refuse_unnamed_cells(
                read(schema.count_known) if sheet is None else sheet
            )
        except InputError as error:
            problems += error.problems
    for required in ("buses", "branches"):
        if required not in taken and (
            required == "buses"
            or (len(reading.sheets.get("buses", ())) > 1 and "links" not in taken)
        ):
            problems.append(Problem(f"has no table named {required}", where))
    return _build(name, reading, problems)


def _build(name: str, reading: Reading, problems: list[Problem]) -> Case:
    if "buses" not in reading.sheets:
        raise InputError(problems)
    tables: dict[str, Any] = {"name": name, **reading.sheets, **reading.given}
    try:
        case = Case(**tables)
    except InputError as error:
        raise InputError([*problems, *error.problems]) from None
    if problems:
        raise InputError(problems)
    return case
