"""`gridtoll payouts` and `gridtoll paths`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from gridtoll.case.case import Case
from gridtoll.case.rights_schemas import RIGHTS
from gridtoll.cli import options, price_flags
from gridtoll.cli.summaries import summarise_dispatch, summarise_recovery
from gridtoll.cli.terminal import FAILED_HOURS, say, show
from gridtoll.congestion.recover import recover_shadow_prices
from gridtoll.congestion.result import Recovery
from gridtoll.congestion.summary import Summary
from gridtoll.errors import InputError
from gridtoll.io.cases import tables_in
from gridtoll.market.dispatch import dispatch
from gridtoll.market.result import Dispatch
from gridtoll.network.dc import Susceptance
from gridtoll.results import declared_tables
from gridtoll.rights.paths import PathValues, value_paths
from gridtoll.rights.payouts import Payouts, pay_rights
from gridtoll.rights.spreads import PriceSource
from gridtoll.support.arrays import numbers
from gridtoll.support.progress import tracking

_MONEY = "z,.2f"
Published = Annotated[
    list[str] | None,
    typer.Option(
        "--prices",
        metavar="FILE...",
        help="Price files, folders, globs or archives. Without them, the case is dispatched.",
    ),
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="The first moment that counts, as 2025-03-01.")
]
End = Annotated[
    str | None, typer.Option(metavar="TIME", help="The first moment after those that count.")
]


def payouts(
    path: Annotated[
        str | None,
        typer.Argument(
            metavar="[CASE]",
            help="A case, as for the other commands. With --prices it is needed only for its zones "
            "and classes, and for the limits behind a shortfall.",
        ),
    ] = None,
    rights: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="An auction's rights or awards, or a table of right, source_bus, sink_bus and mw; "
            "by default the case's existing_rights.",
        ),
    ] = None,
    prices: Published = None,
    rent: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The congestion rent by hour, for published prices."),
    ] = None,
    start: Start = None,
    end: End = None,
    zones: options.Zones = None,
    time_of_use: options.Classes = None,
    holidays: options.Holidays = None,
    timezone: options.ClassZone = None,
    out: options.Out = None,
    format: options.OutFormat = "parquet",
    contingencies: options.Outages = None,
    susceptance: options.SusceptanceModel = "reactance_tap",
    column: price_flags.Columns = None,
    stamps: price_flags.Stamps = None,
    period_minutes: price_flags.PeriodMinutes = None,
    date_order: price_flags.Order = None,
    hourly: price_flags.Hourly = False,
    window_hours: options.WindowHours = None,
    lookahead_hours: options.LookaheadHours = 0,
) -> None:
    """Pay transmission rights (FTRs), by month, holder and right."""
    flags = price_flags.PriceFlags(
        prices, timezone, column, stamps, period_minutes, date_order, hourly
    )
    horizon = _horizon(prices, window_hours, lookahead_hours)
    if path is None and not prices:
        raise InputError("give a case to dispatch, or --prices")
    held = rights or (tables_in(path, (RIGHTS,)).get(RIGHTS.name) if path else None)
    if held is None:
        raise InputError("give --rights, or a case with a table existing_rights")
    tables = {"zones": zones, "time_of_use": time_of_use, "holidays": holidays}
    with options.results(out, format, path or "example:", declared_tables(Payouts)) as output:
        market: PriceSource
        if path is None:
            market, is_whole = flags.read(), True
        else:
            case = _open(path, prices, tables)
            market, is_whole = _market(case, flags, contingencies, susceptance, horizon)
        paid = pay_rights(
            held,
            market,
            rent=rent,
            timezone=timezone,
            start=start,
            end=end,
            **({} if path else tables),
        )
        _summarise(paid)
        if output:
            with tracking("Writing"):
                for name in paid.tables:
                    output.table(name, paid[name])
    raise typer.Exit(0 if is_whole else FAILED_HOURS)


def _summarise(paid: Payouts) -> None:
    say(repr(paid)[1:-1])
    if np.isnan(numbers(paid.hours, "rent")).all():
        say("No rent is known, so nothing is cut; give --rent")
    amounts = dict.fromkeys(("target", "paid", "make_up", "shortfall"), _MONEY)
    show(paid.by_month, {"month": ""} | amounts | {"surplus": _MONEY}, most=12)
    holders = paid.by_holder.sort_by([("target", "descending")])
    show(holders, {"holder": ""} | amounts | {"cost": _MONEY, "profit": _MONEY})
    if paid.limits.num_rows:
        say("The limits behind the cuts:")
        limits = paid.limits.sort_by([("deficit", "descending")])
        show(limits, dict.fromkeys(("month", "limit", "kind", "outage"), "") | {"deficit": _MONEY})


def paths(
    path: options.CasePath,
    source: Annotated[
        str | None, typer.Option(metavar="ID", help="The bus, zone or hub where a path starts.")
    ] = None,
    sink: Annotated[str | None, typer.Option(metavar="ID", help="Where it ends.")] = None,
    table: Annotated[
        Path | None,
        typer.Option("--paths", metavar="FILE", help="Or a table of source_bus and sink_bus."),
    ] = None,
    prices: Published = None,
    start: Start = None,
    end: End = None,
    zones: options.Zones = None,
    time_of_use: options.Classes = None,
    holidays: options.Holidays = None,
    timezone: options.ClassZone = None,
    out: options.Out = None,
    format: options.OutFormat = "parquet",
    contingencies: options.Outages = None,
    susceptance: options.SusceptanceModel = "reactance_tap",
    column: price_flags.Columns = None,
    stamps: price_flags.Stamps = None,
    period_minutes: price_flags.PeriodMinutes = None,
    date_order: price_flags.Order = None,
    hourly: price_flags.Hourly = False,
    window_hours: options.WindowHours = None,
    lookahead_hours: options.LookaheadHours = 0,
) -> None:
    """Value a MW on some paths, and find the limits that made it so."""
    flags = price_flags.PriceFlags(
        prices, timezone, column, stamps, period_minutes, date_order, hourly
    )
    horizon = _horizon(prices, window_hours, lookahead_hours)
    if not (table is None) == (source is not None) == (sink is not None):
        raise InputError("give --source and --sink, or else --paths")
    tables = {"zones": zones, "time_of_use": time_of_use, "holidays": holidays}
    case = _open(path, prices, tables)
    with options.results(out, format, path, declared_tables(PathValues)) as output:
        market, is_whole = _market(case, flags, contingencies, susceptance, horizon)
        wanted = table or [{"source_bus": source, "sink_bus": sink}]
        worth = value_paths(wanted, market, timezone=timezone, start=start, end=end)
        values = dict.fromkeys(("obligation", "option", "obligation_price", "option_price"), _MONEY)
        say("Values are per MW, and prices per MWh.")
        show(worth.by_path, {"path": ""} | values | {"hours": ",.0f", "missing_hours": ",.0f"})
        if worth.by_path.num_rows == 1 and worth.by_class.num_rows:
            show(worth.by_class, {"month": "", "time_of_use": ""} | values, most=36)
        elif worth.by_path.num_rows == 1:
            show(worth.by_month, {"month": ""} | values, most=24)
        parts = ["obligation", "option", *["confident_obligation"] * bool(prices)]
        show(worth.corridors, {"path": "", "corridor": ""} | dict.fromkeys(parts, _MONEY))
        if output:
            with tracking("Writing"):
                for name in worth.tables:
                    output.table(name, worth[name])
    raise typer.Exit(0 if is_whole else FAILED_HOURS)


def _open(path: str, prices: list[str] | None, tables: dict[str, Path | None]) -> Case:
    return (
        options.open_network(path, **tables) if prices else options.open_case(path, None, **tables)
    )


def _horizon(
    prices: list[str] | None, window_hours: float | None, lookahead_hours: float
) -> dict[str, Any]:
    if prices and (window_hours is not None or lookahead_hours):
        raise InputError(
            "--window-hours and --lookahead-hours are for a dispatch, not for --prices"
        )
    return {"window_hours": window_hours, "lookahead_hours": lookahead_hours}


def _market(
    case: Case,
    flags: price_flags.PriceFlags,
    contingencies: str | None,
    susceptance: Susceptance,
    horizon: dict[str, Any],
) -> tuple[Dispatch | Recovery, bool]:
    """The prices with their shadow prices, and whether every hour has them."""
    outages = options.outage_list(contingencies)
    if not flags.paths:
        market = dispatch(case, contingencies=outages, susceptance=susceptance, **horizon)
        windows = market.windows if "windows" in market.tables else None
        return market, summarise_dispatch(market.hours, windows=windows)
    published = flags.read()
    found = recover_shadow_prices(
        case, published, contingencies=outages or "auto", susceptance=susceptance
    )
    return found, summarise_recovery(Summary.of(found), found.hours, published.currency)
