"""`gridtoll auction`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pyarrow as pa
import typer

from gridtoll.case.rights_schemas import BIDS, CONTROLS, RIGHTS
from gridtoll.cli import options
from gridtoll.cli.terminal import FAILED_HOURS, say, show
from gridtoll.errors import InputError
from gridtoll.io.cases import tables_in
from gridtoll.report.contents import contents_of
from gridtoll.report.document import REPORT, write_report
from gridtoll.report.section import Format, stamp
from gridtoll.report.translations import Words, require_currency
from gridtoll.results import declared_tables
from gridtoll.rights.auction import auction as clear
from gridtoll.rights.result import Auction
from gridtoll.support.arrays import numbers, summed, texts
from gridtoll.support.progress import tracking


def auction(
    path: options.CasePath,
    bids: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of bid, source_bus, sink_bus, max_mw and price; by default the "
            "case's own.",
        ),
    ] = None,
    existing_rights: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The rights of the round before, or a table of right, source_bus, sink_bus and "
            "mw; by default the case's own.",
        ),
    ] = None,
    controls: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Taps, phase shifters and compensation that may move."),
    ] = None,
    model: Annotated[
        Literal["dc", "dc_losses", "ac"],
        typer.Option(
            help="dc: lossless, and the only one for options and --contingencies. dc_losses: with "
            "losses, which generators cover. ac: with voltage and reactive limits too. The last "
            "two need the extra ac."
        ),
    ] = "dc",
    contingencies: options.Outages = None,
    security_factor: Annotated[
        float, typer.Option(help="Multiplies every rating and bound.")
    ] = 1.0,
    hourly: Annotated[
        bool, typer.Option("--hourly", help="Clear each of the case's hours.")
    ] = False,
    reactive_payments: Annotated[
        bool,
        typer.Option("--reactive-payments", help="Settle reactive power too, with --model ac."),
    ] = False,
    zones: options.Zones = None,
    out: options.Out = None,
    format: options.OutFormat = "parquet",
    lang: options.Lang = "en",
    susceptance: options.SusceptanceModel = "reactance_tap",
    capacity_share: Annotated[
        float, typer.Option(help="The fraction of each limit that this round may sell.")
    ] = 1.0,
    infeasible_rights: Annotated[
        Literal["refuse", "honour", "scale"],
        typer.Option(
            help="If the network cannot carry the existing rights. honour: widen the limits that "
            "they break. scale: cut the rights."
        ),
    ] = "refuse",
    time_of_use: options.Classes = None,
    holidays: options.Holidays = None,
    timezone: options.ClassZone = None,
    currency: options.Currency = None,
) -> None:
    """Clear and settle an auction of transmission rights (FTRs)."""
    require_currency(currency)
    case = options.open_network(path, zones=zones, time_of_use=time_of_use, holidays=holidays)
    own = tables_in(path, (BIDS, RIGHTS, CONTROLS))
    if bids is None and "bids" not in own:
        raise InputError("the case has no table of bids; give --bids")
    with options.results(out, format, path, declared_tables(Auction), REPORT) as output:
        cleared = clear(
            case,
            bids or own["bids"],
            model=model,
            existing_rights=existing_rights or own.get("existing_rights"),
            contingencies=options.outage_list(contingencies),
            controls=controls or own.get("controls"),
            security_factor=security_factor,
            capacity_share=capacity_share,
            infeasible_rights=infeasible_rights,
            timezone=timezone,
            hourly=hourly,
            reactive_payments=reactive_payments,
            susceptance=susceptance,
        )
        status = texts(cleared.hours, "status")
        failed = [line for line in status if line.startswith("failed")]
        income, paid = (np.nansum(numbers(cleared.hours, name)) for name in ("income", "paid"))
        say(
            f"Auction: {next(line for line in status if line not in failed)}; objective "
            f"{cleared.objective:,.2f}, income {income:,.2f}, paid out {paid:,.2f}"
        )
        if failed:
            say(f"{len(failed):,} of {len(status):,} hours {failed[0]}")
        names = ("bid", "bidder", "source_bus", "sink_bus", "kind", "side")
        term: dict[str, Format] = {"start": stamp, "end": stamp, "time_of_use": ""}
        show(
            cleared.awards.sort_by([("payment", "descending")]),
            dict.fromkeys(names, "")
            | (term if "start" in cleared.awards.column_names else {})
            | {"mw": ",.2f", "clearing_price": "z,.2f", "payment": "z,.2f"},
        )
        show(
            _totals(cleared.branches, "branch", "capacity_payment", "admittance_payment"),
            {"branch": "", "capacity_payment": "z,.2f", "admittance_payment": "z,.2f"},
        )
        if cleared.links.num_rows:
            links = cleared.links if len(status) == 1 else _totals(cleared.links, "link")
            flow = {"flow_mw": "z,.2f"} if len(status) == 1 else {}
            show(links, {"link": ""} | flow | {"line_payment": "z,.2f"})
        if output:
            with tracking("Writing"):
                for name in cleared.tables:
                    output.table(name, getattr(cleared, name))
                write_report(output, contents_of(cleared), Words(lang, currency))
    raise typer.Exit(FAILED_HOURS if failed else 0)


def _totals(table: pa.Table, key: str, *names: str) -> pa.Table:
    """Over all periods, the best paid first."""
    sums = summed(table, [key], [*names, "line_payment"])
    return sums.sort_by([("line_payment", "descending")])
