"""`gridtoll dispatch`."""

from __future__ import annotations

import typer

from gridtoll.case.case import periods_of
from gridtoll.cli import options
from gridtoll.cli.coupled_summaries import show_stores_and_budgets
from gridtoll.cli.summaries import show_corridors, summarise_dispatch
from gridtoll.cli.terminal import FAILED_HOURS
from gridtoll.market.dispatch import dispatch as solve
from gridtoll.market.result import dispatch_tables
from gridtoll.support.progress import tracking


def dispatch(
    path: options.CasePath,
    out: options.Out = None,
    format: options.OutFormat = "parquet",
    seed: options.Seed = None,
    zones: options.Zones = None,
    load: options.Load = None,
    model: options.DispatchModel = "dc",
    contingencies: options.Outages = None,
    susceptance: options.SusceptanceModel = "reactance_tap",
    window_hours: options.WindowHours = None,
    lookahead_hours: options.LookaheadHours = 0,
) -> None:
    """Dispatch every hour at least cost, with nodal prices (LMPs)."""
    case = options.open_case(path, seed, zones=zones, load_mw=load)
    with options.results(out, format, path, dispatch_tables(case, model)) as output:
        if output:
            network = () if model == "single_node" else (case.buses, case.branches)
            widest = max(table.num_rows for table in (case.generators, *network))
            output.require_fit("the dispatch", len(periods_of(case)), 1 + widest)
        market = solve(
            case,
            model=model,
            contingencies=options.outage_list(contingencies),
            susceptance=susceptance,
            window_hours=window_hours,
            lookahead_hours=lookahead_hours,
        )
        windows = market.windows if "windows" in market.tables else None
        is_whole = summarise_dispatch(market.hours, windows=windows)
        show_stores_and_budgets(market)
        show_corridors(market.corridors)
        if output:
            with tracking("Writing", len(market.tables), unit="tables") as report:
                for number, name in enumerate(market.tables, start=1):
                    output.table(name, getattr(market, name))
                    vars(market).pop(name)  # frees the matrix before the next is built
                    report(number)
    raise typer.Exit(0 if is_whole else FAILED_HOURS)
