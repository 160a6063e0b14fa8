"""`gridtoll recover`."""

from __future__ import annotations

from typing import Annotated, Literal

import typer

from gridtoll.case.hourly import periods_in
from gridtoll.cli import options, price_flags
from gridtoll.cli.summaries import show_corridors, summarise_recovery, summarise_suggestions
from gridtoll.cli.terminal import FAILED_HOURS
from gridtoll.congestion.recover import recover_shadow_prices
from gridtoll.congestion.result import RECOVERY_TABLES, live_prices
from gridtoll.congestion.summary import Summary
from gridtoll.network.security import Contingencies
from gridtoll.report.contents import of_recovery
from gridtoll.report.document import REPORT, write_report
from gridtoll.report.translations import Words, require_currency
from gridtoll.support.progress import tracking


def recover(
    path: options.CasePath,
    prices: Annotated[
        list[str], typer.Option(metavar="FILE...", help="Price files, folders, globs or archives.")
    ],
    zones: options.Zones = None,
    out: options.Out = None,
    format: options.OutFormat = "parquet",
    method: options.RecoveryMethod = "sparse",
    tolerance: options.Tolerance = None,
    screen: Annotated[
        Literal["hour", "period"],
        typer.Option(help="For screened: apply the tolerance to each hour, or to all."),
    ] = "hour",
    exclude: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID", help="A branch, interface or link that never binds; may be repeated."
        ),
    ] = None,
    timezone: price_flags.Zone = None,
    contingencies: Annotated[
        str | None,
        typer.Option(
            metavar="auto|none|all|BRANCH,...",
            help="The outages that limits hold after (N-1). By default the prices decide.",
        ),
    ] = None,
    lang: options.Lang = "en",
    susceptance: options.SusceptanceModel = "reactance_tap",
    currency: options.Currency = None,
    losses: Annotated[
        bool | None,
        typer.Option(help="Whether the prices include losses. By default they decide."),
    ] = None,
    column: price_flags.Columns = None,
    stamps: price_flags.Stamps = None,
    period_minutes: price_flags.PeriodMinutes = None,
    date_order: price_flags.Order = None,
    hourly: price_flags.Hourly = False,
) -> None:
    """Find the congested limits and their shadow prices from LMPs."""
    flags = price_flags.PriceFlags(
        prices, timezone, column, stamps, period_minutes, date_order, hourly
    )
    require_currency(currency)
    case = options.open_network(path, zones=zones)
    tables = (*RECOVERY_TABLES, "price_flags", "price_periods")
    with options.results(out, format, path, tables, REPORT) as output:
        published = flags.read()
        currency = currency or published.currency
        found = recover_shadow_prices(
            case,
            published,
            method=method,
            tolerance=tolerance,
            screen=screen,
            exclude=exclude or (),
            contingencies=_outages(contingencies),
            losses="auto" if losses is None else losses,
            susceptance=susceptance,
        )
        is_whole = summarise_recovery(Summary.of(found), found.hours, currency)
        show_corridors(found.corridors)
        summarise_suggestions(found.suggested_interfaces)
        if output:
            with tracking("Writing"):
                for name in RECOVERY_TABLES:
                    output.table(name, getattr(found, name))
                output.table("price_flags", published.flags)
                if (periods_in(published.lmp).length_h != 1).any():
                    output.table("price_periods", published.periods)
                write_report(output, of_recovery(found, live_prices(found)), Words(lang, currency))
    raise typer.Exit(0 if is_whole else FAILED_HOURS)


def _outages(text: str | None) -> Contingencies | Literal["auto"]:
    if text in (None, "auto"):
        return "auto"
    return None if text == "none" else options.outage_list(text)
