"""Reading a case from a folder of tables, a workbook, or another program's file."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridtoll.case.absences import absences
from gridtoll.case.case import Case
from gridtoll.case.examples import EXAMPLE_SEEDS, EXAMPLES
from gridtoll.case.schemas import BUS_LOADS, HOURLY_TABLES
from gridtoll.case.synthetic import synthetic_year
from gridtoll.errors import InputError, Problem, raise_if_any, require_choice, some_of, warn
from gridtoll.io.bus_loads import with_bus_loads
from gridtoll.io.case_sources import (
    Source,
    archive_sources,
    folder_sources,
    is_table_file,
    stem_of,
    workbook_sources,
)
from gridtoll.io.case_tables import account_for_the_rest, choose_tables, tell_of_unused
from gridtoll.io.foreign.psse import FOREIGN_SUFFIXES, read_foreign
from gridtoll.io.foreign.saved_networks import read_saved_network
from gridtoll.io.matpower import read_matpower
from gridtoll.io.table_names import OF_A_CASE, fits, table_named, tables_alike
from gridtoll.support.arrays import TableLike
from gridtoll.support.progress import tracking
from gridtoll.support.provenance import current_record
from gridtoll.tables.accounting import NAMES_SHOWN, accounting, on_trial, tell
from gridtoll.tables.files import File
from gridtoll.tables.schema import Schema
from gridtoll.tables.sheet import Sheet


@dataclass
class Reading:
    """How a case was read: its sheets, and what became of each other file or sheet."""

    sheets: dict[str, Sheet] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)
    given: dict[str, TableLike] = field(default_factory=dict)
    # Whether it is the user's own tables, and not another program's file or an example.
    is_of_tables: bool = False


@tracking("Reading the case")
def read_case(path: str | os.PathLike[str], **tables: TableLike) -> Case:
    """Reads a grid, with its generators, load and hours, from files.

    A table is known by the name of its file or sheet, in English or Spanish, and a near miss such
    as `loads_2024.csv` is taken if its meaning is plain. A warning names every file, sheet, column
    and row that is not used, other than remarks, and says if no branch has a rating or no bus a
    load. MATPOWER's `dcline` and PSS/E's two-terminal DC lines become links, and MATPOWER's `if`
    becomes interfaces. A warning names whatever another program's file has that a case cannot hold.

    Args:
        path: A folder or zip archive of tables (CSV, Parquet or workbooks), a workbook with a
            sheet for each table, a MATPOWER `.m` or `.mat` file, a PSS/E `.raw` file, PyPSA's
            `.nc` file or CSV folder, pandapower's `.json` file, or `example:` and the name of an
            example. A file may be gzipped. PyPSA's and pandapower's need that library.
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
        name: `mexico`, a model of Mexico's grid with 45 regions; `ieee30`, the IEEE 30-bus
            system with branch costs, on which the AC methods run too; or `hydro`, a synthetic
            hydro-thermal system of 8 buses, with two reservoirs in cascade, a battery, ramp limits
            and a gas budget. The second has transactions, which `allocate_costs` takes as
            `transactions="example:ieee30"`.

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
    if (saved := read_saved_network(path)) is not None:
        return saved.replace(**reading.given) if reading.given else saved
    name = stem_of(path.resolve().name)
    with accounting(str(path)):
        if path.is_dir():
            return _assemble(str(path), _folder_name(path.resolve()), folder_sources(path), reading)
        file = File.read(path)
        if path.name.lower().removesuffix(".gz").endswith((".m", ".mat")):
            reading.sheets = read_matpower(file)
            return _build(name, reading, [])
        if path.name.lower().removesuffix(".gz").endswith(FOREIGN_SUFFIXES):
            reading.sheets = read_foreign(file)
            return _build(name, reading, [])
        if not (file.is_workbook or file.is_archive):
            raise file.error(
                "is not a case: expected a folder of tables, a workbook, a .m, .mat or .raw file, "
                "PyPSA's .nc file or pandapower's .json file"
            )
        sources = workbook_sources(file) if file.is_workbook else archive_sources(file)
        return _assemble(file.name, name, sources, reading)


def tables_in(location: str, schemas: Iterable[Schema]) -> dict[str, Sheet]:
    """Those of some tables that a folder, an archive or a workbook has. A warning names what looks
    like one of them and is not used."""
    name, wanted = location.removeprefix("example:"), list(schemas)
    path = (
        EXAMPLES / name
        if name != location and name in EXAMPLE_SEEDS
        else Path(location).expanduser()
    )
    sources: list[Source] = []
    # Stray cells are named when the case is read.
    with on_trial():
        if path.is_dir():
            sources = folder_sources(path)
        elif path.is_file() and (file := File.read(path)).is_workbook:
            sources = workbook_sources(file)
        elif path.is_file() and file.is_archive:
            sources = archive_sources(file)
    with accounting(str(path)):
        choice, rest = choose_tables(str(path), sources, wanted, (), _files_read_elsewhere())
        for source in rest:
            for schema in tables_alike(source.stem, wanted):
                if not table_named(source.stem) and fits(schema, source.header):
                    first = choice.taken.get(schema.name)
                    choice.unused[source.name] = (
                        f"as {first} is {schema.name}"
                        if first
                        else f"should it be named {schema.name}?"
                    )
        tell_of_unused(choice)
    raise_if_any(choice.problems)
    return choice.sheets


def case_table_named(name: str) -> str | None:
    """The table of a case that a file of this name holds."""
    schema = table_named(stem_of(name)) if is_table_file(name) else None
    return schema.name if schema else None


def _without_other_hours(case: Case, given: dict[str, TableLike]) -> dict[str, TableLike]:
    """An example's synthetic year has no place beside real hours. An inflow alone is for it."""
    names = [schema.name for schema in HOURLY_TABLES]
    if (given.keys() - {"inflow_mw"}).isdisjoint(names):
        return given
    if case.inflow_mw is not None and "inflow_mw" not in given:
        warn("the example's inflow goes with its synthetic year, so its reservoirs now have none")
    return dict.fromkeys(names) | {"name": case.name.partition(" (")[0]} | given


def _folder_name(path: Path) -> str:
    return path.parent.name if path.name == "case" and path.parent.name else path.name


def _files_read_elsewhere(given: Iterable[TableLike] = ()) -> set[Path]:
    """A file that an argument or the command line names may lie in the case's folder."""
    words = shlex.split(current_record().options.get("command", ""))
    names = [*given, *words, *(word.rpartition(mark)[2] for word in words for mark in "=:")]
    return {
        Path(os.path.realpath(os.path.expanduser(name)))  # noqa: PTH111 (any word may start with ~)
        for name in names
        if isinstance(name, str | os.PathLike)
    }


def _assemble(where: str, name: str, sources: list[Source], reading: Reading) -> Case:
    elsewhere = _files_read_elsewhere(reading.given.values())
    choice, rest = choose_tables(where, sources, OF_A_CASE, reading.given, elsewhere)
    reading.others = account_for_the_rest(choice, rest)
    has_bids = any(what.startswith("bids") for what in reading.others.values())
    reading.others |= {
        source: f"not used, {why}" if why else "not used, as no table has such a name"
        for source, why in choice.unused.items()
    }
    reading.sheets, reading.is_of_tables = choice.sheets, True
    needs_branches = len(choice.sheets.get("buses", ())) > 1 and "links" not in choice.taken
    for required in ("buses", "branches")[: 1 + needs_branches]:
        if required not in choice.taken and required not in reading.given:
            message = f"has no table named {required}"
            if choice.unused:
                message += f"; is it one of {some_of(choice.unused, NAMES_SHOWN)}?"
            choice.problems.append(Problem(message, where))
    if choice.taken:
        tell_of_unused(choice)
    case = _build(name, reading, choice.problems)
    for absence in absences(case, has_bids=has_bids):
        tell(where, absence)
    return case


def _build(name: str, reading: Reading, problems: list[Problem]) -> Case:
    tables: dict[str, Any] = {"name": name, **reading.sheets, **reading.given}
    if "buses" not in tables:
        raise InputError(problems)
    loads = tables.pop(BUS_LOADS.name, None)
    try:
        case = Case(**tables)
        case = case if loads is None else with_bus_loads(case, loads)
    except InputError as error:
        raise InputError([*problems, *error.problems]) from None
    raise_if_any(problems)
    return case
