"""The arguments that several commands share."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gridtoll.case.absences import absences
from gridtoll.case.case import Case, describe_size
from gridtoll.case.synthetic import synthetic_year
from gridtoll.cli.terminal import say
from gridtoll.congestion.recover import Method
from gridtoll.errors import InputError, Problem, warn
from gridtoll.io.cases import Reading, load_case
from gridtoll.io.output import Format, Output, writing
from gridtoll.market.settings import Model
from gridtoll.network.dc import Susceptance
from gridtoll.network.security import Contingencies
from gridtoll.report.document import REPORT
from gridtoll.report.translations import Language

CasePath = Annotated[
    str,
    Argument(
        metavar="CASE",
        help="A case folder or workbook, a .m, .mat or .raw file, PyPSA's .nc file or CSV folder, "
        "pandapower's .json file, example:mexico, example:ieee30 or example:hydro.",
    ),
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write each result table to this folder.")]
OutFormat = Annotated[Format, Option("--format", help="The format of the tables.")]
Seed = Annotated[
    int | None,
    Option(
        "--synthetic-year", metavar="SEED", help="Replace the case's hours by a synthetic year."
    ),
]
Zones = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="A table of zone, bus and weight, or CENACE's catalogue of NodosP."
    ),
]
Classes = Annotated[
    Path | None,
    Option(metavar="FILE", help="A table of time_of_use, days, first_hour and last_hour."),
]
Holidays = Annotated[Path | None, Option(metavar="FILE", help="A table with a column date.")]
ClassZone = Annotated[
    str | None,
    Option(help="The time zone of the classes, and of times that state none, as America/Lima."),
]
Load = Annotated[
    Path | None,
    Option(metavar="FILE", help="Hourly load by bus or by zone, in place of the case's."),
]
SusceptanceModel = Annotated[
    Susceptance,
    Option(
        help="A branch's in the DC model: reactance_tap is 1/(x tap), reactance 1/x, "
        "and series x/(r^2+x^2)."
    ),
]
RecoveryMethod = Annotated[
    Method,
    Option(
        help="How to recover the shadow prices. sparse: the fewest branches and interfaces "
        "that explain the prices, also after --contingencies. least_squares: the solution of "
        "least norm. screened: the same, without branches whose end prices are within --tolerance."
    ),
]
Tolerance = Annotated[
    float | None,
    Option(
        help="For screened: the price difference per MWh across a branch that does not bind; 0 by "
        "default."
    ),
]


SchedulerAddress = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]


Outages = Annotated[
    str | None,
    Option(
        metavar="all|BRANCH,...", help="The outages that flows must survive, one at a time (N-1)."
    ),
]
DispatchModel = Annotated[
    Model,
    Option(
        help="dc: lossless DC-OPF. single_node: the merit order, without the network; not "
        "for a study. dc_losses: DC-OPF with quadratic losses. ac: AC-OPF, which needs "
        "the extra ac."
    ),
]
WindowHours = Annotated[
    float | None,
    Option(
        metavar="HOURS",
        help="With stores, budgets or ramp limits: settle this many hours at a time, carrying "
        "levels and outputs on. By default all are one problem.",
    ),
]
LookaheadHours = Annotated[
    float,
    Option(metavar="HOURS", help="How many more hours each window sees, without settling them."),
]


Lang = Annotated[Language, Option(help="The language of the report.")]
Currency = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="What to call the money, such as USD; nothing is converted. Prices of a known "
        "market have its currency by default.",
    ),
]


def as_flags(message: str) -> str:
    """A message of the library, with the horizon's keywords as a command line spells them."""
    return re.sub(
        r"(?<![\w/'])(window|lookahead)_hours(?:(=)|(?=[ :;,]|$))",
        lambda word: f"--{word[1]}-hours" + " " * bool(word[2]),
        message,
    )


def outage_list(text: str | None) -> Contingencies:
    return (
        None
        if text is None
        else "all"
        if text == "all"
        else [name.strip() for name in text.split(",")]
    )


def _read(path: str, tables: dict[str, Path | None]) -> Case:
    given = {name: table for name, table in tables.items() if table is not None}
    return load(path, Reading(given=given))


def load(path: str, reading: Reading) -> Case:
    """`load_case`, which also says what another program's file lacks."""
    case = load_case(path, reading)
    for absence in () if reading.is_of_tables else absences(case):
        warn(f"{path}: {absence}")
    return case


def open_case(path: str, seed: int | None = None, **tables: Path | None) -> Case:
    if seed is not None and tables.get("load_mw"):
        raise InputError("--load and --synthetic-year both set the load; give one")
    case = _read(path, tables)
    case = case if seed is None else synthetic_year(case, seed)
    say(f"{case.name}: {describe_size(case)}")
    return case


def open_network(path: str, **tables: Path | None) -> Case:
    """For a command that does not use the case's hours."""
    case = _read(path, tables)
    case.name = case.name.partition(" (synthetic")[0]
    say(f"{case.name}: {describe_size(case, hours=False)}")
    return case


def refuse_own_case(out: Path | None, case_path: str) -> None:
    if out and out.expanduser().resolve() == Path(case_path).expanduser().resolve():
        raise InputError(
            Problem("is the case itself; write the results to another folder", str(out))
        )


@contextmanager
def results(
    out: Path | None, format: Format, case_path: str, tables: Iterable[str], *files: str
) -> Iterator[Output | None]:
    """The folder to write to, if there is one."""
    if out is None:
        yield None
        return
    refuse_own_case(out, case_path)
    with writing(out, format) as output:
        output.reserve(tables, *files)
        yield output
    say(f"Wrote {', '.join(name for name in output.written if name != REPORT)} to {out}")
    if REPORT in output.written:
        say(f"Report: {out / REPORT}")
