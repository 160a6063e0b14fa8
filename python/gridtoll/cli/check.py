"""`gridtoll check`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gridtoll.case.case import Case, describe_size
from gridtoll.case.demand import is_coupled
from gridtoll.case.schemas import ZONES
from gridtoll.cli import options, price_flags
from gridtoll.cli.terminal import BAD_INPUT, complain, say
from gridtoll.errors import InputError
from gridtoll.io.case_writer import write_case
from gridtoll.io.cases import Reading
from gridtoll.market.coupled.memory import require_room
from gridtoll.market.coupled.model import Coupling
from gridtoll.market.coupled.windows import warn_of_horizon, windows_of
from gridtoll.market.problem import Problem
from gridtoll.market.settings import Settings
from gridtoll.network.dc import DcNetwork
from gridtoll.network.links import Links
from gridtoll.support.provenance import current_record
from gridtoll.tables.reader import read_sheet
from gridtoll.tables.sheet import Sheet


def check(
    path: options.CasePath,
    zones: options.Zones = None,
    prices: Annotated[
        list[str] | None, typer.Option(metavar="FILE...", help="Check these price files too.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Write the case as it was read, to a folder or an .xlsx file."
        ),
    ] = None,
    timezone: price_flags.Zone = None,
    column: price_flags.Columns = None,
    stamps: price_flags.Stamps = None,
    period_minutes: price_flags.PeriodMinutes = None,
    date_order: price_flags.Order = None,
    hourly: price_flags.Hourly = False,
) -> None:
    """Say how each file of a case was read, and list every bad row."""
    flags = price_flags.PriceFlags(
        prices, timezone, column, stamps, period_minutes, date_order, hourly
    )
    reading = Reading(
        given={"zones": read_sheet(zones, "zones", ZONES.count_known)} if zones else {},
    )
    try:
        case = options.load(path, reading)
    except InputError as error:
        _describe_reading(reading)
        for problem in error.problems:
            complain(f"error: {problem}")
        raise typer.Exit(BAD_INPUT) from None
    _describe_reading(reading)
    say(f"{case.name}: {describe_size(case)}")
    _describe_uses(case)
    if prices:
        for line in flags.read().notes:
            say(line)
    if out:
        write_case(case, out)
        say(f"Wrote the case to {out}")


def _describe_reading(reading: Reading) -> None:
    sheets: dict[str, Sheet] = reading.sheets | reading.given
    for name, sheet in sheets.items():
        say(
            f"{sheet.origin.source}: "
            + "; ".join([f"{name}, {len(sheet):,} rows", *dict.fromkeys(sheet.notes)])
        )
    for name, what in reading.others.items():
        say(f"{name}: {what}")


def _describe_uses(case: Case) -> None:
    """A case need not serve every calculation, so what one lacks is no error."""
    step = "a DC model"
    try:
        network = DcNetwork.of(case, "reactance_tap")
        islands = len(network.factorise().slacks())
        systems = len(set(Links.of(case).references(network.factorise().island()).tolist()))
        joined = f", which links join into {systems:,}" * (systems < islands)
        say(
            "The network is connected."
            if islands == 1
            else f"The network has {islands:,} islands{joined}."
        )
        step = "dispatch"
        problem = Problem.of(network)
        if is_coupled(case):
            _describe_coupling(case, problem)
        verdict = "Mind the warnings" if current_record().warnings else "No problems found"
        say(f"{verdict}. It is ready for dispatch.")
    except InputError as error:
        say(f"The tables are valid, but not ready for {step}: {error}")


def _describe_coupling(case: Case, problem: Problem) -> None:
    coupling = Coupling.of(case)
    whole = windows_of(coupling, Settings("dc", None, "reactance_tap"))
    coupling.warn_of_doubts()
    warn_of_horizon(coupling, whole)
    counts = (
        (int(coupling.live.sum()), "store"),
        (len(coupling.budgets), "budget"),
        (len(coupling.ramped), "ramp-limited generator"),
    )
    if ties := [f"{count:,} {what}{'s' * (count > 1)}" for count, what in counts if count]:
        say(f"The hours are coupled by {', '.join(ties)}.")
    try:
        require_room(coupling, problem, whole)
    except InputError as error:
        say(f"{options.as_flags(str(error))}.")
