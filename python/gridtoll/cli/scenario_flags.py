"""A study's scenarios from the command line."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridtoll.case.case import Case
from gridtoll.case.coupling_schemas import STORAGE
from gridtoll.case.schemas import BUS_LOADS
from gridtoll.errors import InputError, Problem, raise_if_any, some_of
from gridtoll.io.case_sources import (
    Source,
    archive_sources,
    folder_sources,
    stem_of,
    workbook_sources,
)
from gridtoll.io.case_tables import account_for_the_rest, choose_tables, tell_of_unused
from gridtoll.io.table_names import OF_A_CASE, table_named, tables_alike, tables_meant
from gridtoll.study.inflow_years import inflow_years
from gridtoll.tables.accounting import accounting, on_trial
from gridtoll.tables.files import File

Scenario = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=PATH",
        help="A further study, in the subfolder NAME, with these tables in place of the case's: a "
        "folder or workbook of tables, a file named as a table, TABLE:FILE, TABLE:none or "
        "synthetic_year:SEED. Repeat it for more scenarios, or for more tables of one.",
    ),
]
InflowYears = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help="A scenario for each table of inflows in this folder, named as its file. Its dates "
        "are moved by whole years onto the case's.",
    ),
]
_SEED = "synthetic_year"


def scenarios_of(case: Case, given: list[str], years: Path | None) -> dict[str, dict[str, Any]]:
    """The `scenarios` of `run_study`."""
    scenarios: dict[str, dict[str, Any]] = {}
    if years is not None:
        inflows = inflow_years(case, years.expanduser())
        scenarios = {name: {"inflow_mw": sheet} for name, sheet in inflows.items()}
    for text in given:
        name, _, source = (part.strip() for part in text.partition("="))
        if not (name and source):
            raise InputError(f"--scenario takes NAME=PATH, as in dry=inflow_mw.csv; got {text!r}")
        changes, own = _changes(name, source), scenarios.setdefault(name, {})
        if twice := sorted(own.keys() & changes.keys()):
            raise InputError(f"scenario {name!r} is given {some_of(twice)} twice; keep one")
        own |= changes
    return scenarios


def _changes(name: str, source: str) -> dict[str, Any]:
    if (path := Path(source).expanduser()).exists():
        return _tables_at(name, path)
    table, _, rest = source.partition(":")
    # A single letter is a drive of Windows.
    if not rest or len(table) < 2:
        raise InputError(Problem("there is no such file or folder", source))
    if table == _SEED:
        return {_SEED: int(rest) if rest.isdecimal() else rest}
    if (schema := table_named(table)) is None:
        known = ", ".join(schema.name for schema in OF_A_CASE)
        raise InputError(f"--scenario {name}={source}: a case has no {table!r}; it has {known}")
    return {schema.name: None if rest == "none" else Path(rest)}


def _tables_at(name: str, path: Path) -> dict[str, Any]:
    if path.is_dir():
        return _tables_among(name, path, folder_sources(path))
    stem = stem_of(path.name)
    named = [schema] if (schema := table_named(stem)) else tables_meant(stem, OF_A_CASE)
    if len(named) == 1:
        return {named[0].name: path}
    if (file := File.read(path)).is_workbook or file.is_archive:
        sources = workbook_sources(file) if file.is_workbook else archive_sources(file)
        return _tables_among(name, path, sources)
    raise _unnamed(name, path, path)


def _tables_among(name: str, path: Path, sources: list[Source]) -> dict[str, Any]:
    # Inflows are for the case's stores, unless the scenario has its own.
    with on_trial():
        has_stores = bool(choose_tables(str(path), sources, [STORAGE], (), ())[0].taken)
    with accounting(str(path)):
        given = () if has_stores else [STORAGE.name]
        choice, rest = choose_tables(str(path), sources, OF_A_CASE, given, ())
        raise_if_any(choice.problems)
        if BUS_LOADS.name in choice.taken:
            message = "has loads with a row per bus; a scenario takes them in buses, or by hour"
            raise InputError(Problem(f"{choice.taken[BUS_LOADS.name]} {message}", str(path)))
        if not choice.taken:
            files = (source.path for source in sources if source.read and source.path)
            raise _unnamed(name, path, next(files, path / "FILE" if path.is_dir() else path))
        account_for_the_rest(choice, rest)
        tell_of_unused(choice)
    return dict(choice.sheets)


def _unnamed(name: str, path: Path, file: Path) -> InputError:
    alike = tables_alike(stem_of(file.name), OF_A_CASE)
    what = "has no file named" if path.is_dir() else "is not named"
    example = f"--scenario {name}={alike[0].name if alike else 'inflow_mw'}:{file}"
    return InputError(
        Problem(f"{what} as a table of a case; say which, as in {example}", str(path))
    )
