"""Reading a case from a folder of tables, a workbook, or another program's file."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from gridtoll.case.case import Case
from gridtoll.case.hourly import time_columns
from gridtoll.case.names import fold
from gridtoll.case.schema import HOURLY_TABLES, TABLES, HourlySchema, Schema
from gridtoll.case.sheet import Sheet
from gridtoll.case.synthetic import synthetic_year
from gridtoll.errors import InputError, Problem, require_choice
from gridtoll.io.delimited import refuse_unnamed_cells
from gridtoll.io.files import File, is_litter
from gridtoll.io.layout import HeaderTest
from gridtoll.io.matpower import read_matpower
from gridtoll.io.stamp import FORMAT_KEY, MANIFEST, require_known_format
from gridtoll.io.tables import read_rows, read_table, workbook_rows

_EXAMPLES = Path(__file__).parent.parent / "examples"
_EXAMPLE_SEEDS = {"mexico": 0}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xls", ".ods")
_SCHEMAS: dict[str, Schema | HourlySchema] = {
    alias: schema
    for schema in (*TABLES, *HOURLY_TABLES)
    for alias in (schema.name, *schema.aliases.split())
}


@dataclass
class Reading:
    """How a case was read: its sheets, and the files or sheets that are no part of it."""

    sheets: dict[str, Sheet] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)


def read_case(path: str | os.PathLike[str]) -> Case:
    """Reads a case folder, a workbook, or a MATPOWER `.m` or `.mat` file."""
    return load_case(path, Reading())


def example(name: str) -> Case:
    """A case that ships with gridtoll. `mexico` has 45 regions and a synthetic year."""
    require_choice("the example", name, _EXAMPLE_SEEDS)
    return synthetic_year(read_case(_EXAMPLES / name), _EXAMPLE_SEEDS[name])


def load_case(location: str | os.PathLike[str], reading: Reading) -> Case:
    """`read_case`, which also fills in `reading`, even if the case is then refused."""
    if not isinstance(location, str | os.PathLike):
        raise InputError(f"expected the path of a case, got {type(location).__name__}")
    if isinstance(location, str) and location.startswith("example:"):
        return example(location.removeprefix("example:"))
    path = Path(location).expanduser()
    name = _stem(path.resolve().name)
    sources: dict[str, Callable[[HeaderTest], Sheet]]
    if path.is_dir():
        _check_manifest(path / MANIFEST)
        paths = [
            entry for entry in sorted(path.iterdir()) if entry.is_file() and _is_table(entry.name)
        ]
        sources = {entry.name: partial(_read_path, entry) for entry in paths}
        return _assemble(str(path), path.resolve().name, sources, reading)
    file = File.read(path)
    if path.name.lower().removesuffix(".gz").endswith((".m", ".mat")):
        reading.sheets = read_matpower(file)
        return _build(name, reading, [])
    if file.is_workbook:
        sources = {
            sheet: partial(read_rows, f"{file.name}, sheet {sheet}", rows)
            for sheet, rows in workbook_rows(file).items()
        }
    elif file.is_archive:
        members = [member for member in file.members() if _is_table(Path(member.name).name)]
        sources = {
            member.name.removeprefix(f"{file.name}/"): partial(read_table, member)
            for member in members
        }
    else:
        raise file.error(
            "is not a case: expected a folder of tables, a workbook, or a MATPOWER .m or .mat file"
        )
    return _assemble(file.name, name, sources, reading)


def header_test(schema: Schema | HourlySchema) -> HeaderTest:
    if isinstance(schema, Schema):
        return lambda cells: sum(schema.recognises(cell) for cell in cells[:100])
    return lambda cells: len(time_columns(cells[:10]))


def _read_path(path: Path, is_header: HeaderTest) -> Sheet:
    return read_table(File.read(path), is_header)


def _is_table(name: str) -> bool:
    return not is_litter(name) and name.lower().removesuffix(".gz").endswith(_TABLE_SUFFIXES)


def _stem(name: str) -> str:
    """The name without its suffixes. Windows hides them, so people end up with two."""
    path = Path(name)
    while path.suffix.lower() in (*_TABLE_SUFFIXES, ".gz", ".zip", ".m", ".mat"):
        path = Path(path.stem)
    return path.name


def _check_manifest(path: Path) -> None:
    if path.is_file():
        file = File.read(path)
        try:
            version = json.loads(file.data)[FORMAT_KEY]
        except (ValueError, TypeError, KeyError):
            raise file.error("is damaged; delete it to read the tables without it") from None
        require_known_format(file, version)


def _assemble(
    where: str, name: str, sources: dict[str, Callable[[HeaderTest], Sheet]], reading: Reading
) -> Case:
    problems: list[Problem] = []
    taken: dict[str, str] = {}
    for source, read in sources.items():
        schema = _SCHEMAS.get(fold(_stem(source)))
        if schema is None:
            reading.unused.append(source)
        elif schema.name in taken:
            problems.append(
                Problem(
                    f"{taken[schema.name]} and {source} are both {schema.name}; keep one", where
                )
            )
        else:
            taken[schema.name] = source
            try:
                reading.sheets[schema.name] = refuse_unnamed_cells(read(header_test(schema)))
            except InputError as error:
                problems += error.problems
    for required in ("buses", "branches"):
        if required not in taken and (
            required == "buses" or len(reading.sheets.get("buses", ())) > 1
        ):
            problems.append(Problem(f"has no table named {required}", where))
    return _build(name, reading, problems)


def _build(name: str, reading: Reading, problems: list[Problem]) -> Case:
    if "buses" not in reading.sheets:
        raise InputError(problems)
    tables: dict[str, Any] = reading.sheets
    try:
        case = Case(**tables, name=name)
    except InputError as error:
        raise InputError([*problems, *error.problems]) from None
    if problems:
        raise InputError(problems)
    return case
