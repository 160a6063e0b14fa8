"""`gridtoll study`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import pyarrow as pa
import typer

from gridtoll.allocation.blocks import STUDY_DEFAULTS, STUDY_METHODS
from gridtoll.allocation.comparison import books, compare, unstack
from gridtoll.allocation.methods.manual import command_lists_methods
from gridtoll.cli import allocation_flags, options, scenario_flags
from gridtoll.cli.bills import show_bills, show_books, show_tariffs
from gridtoll.cli.coupled_summaries import show_budgets, show_stores
from gridtoll.cli.study_summaries import compare_scenarios, show_scenarios
from gridtoll.cli.summaries import (
    show_corridors,
    summarise_dispatch,
    summarise_recovery,
    summarise_score,
)
from gridtoll.cli.terminal import FAILED_HOURS, complain, say
from gridtoll.congestion.score import Score
from gridtoll.errors import StoppedError
from gridtoll.report.document import REPORT
from gridtoll.report.stores import budget_totals
from gridtoll.study.assemble import study_summary
from gridtoll.study.plan import MATRICES, USUAL_MATRICES
from gridtoll.study.run import run_study
from gridtoll.study.stored import open_study
from gridtoll.support.system_errors import writing_to

_SHOWN = ("hours", "corridors", "months", "score", "charges", "by_asset", "tariffs")
_SHOWN_IF_COUPLED = ("windows", "stores", "budgets")


@command_lists_methods(
    "Methods for --allocate, which run with their default options",
    STUDY_METHODS.values(),
    with_options=False,
)
def study(
    path: options.CasePath,
    out: options.Out = None,
    format: options.OutFormat = "parquet",
    seed: options.Seed = None,
    zones: options.Zones = None,
    load: options.Load = None,
    method: options.RecoveryMethod = "sparse",
    tolerance: options.Tolerance = None,
    decimals: Annotated[
        int | None,
        typer.Option(min=0, help="Round the prices to this many decimals before recovery."),
    ] = None,
    model: options.DispatchModel = "dc",
    contingencies: options.Outages = None,
    window_hours: options.WindowHours = None,
    lookahead_hours: options.LookaheadHours = 0,
    scenario: scenario_flags.Scenario = None,
    inflow_years: scenario_flags.InflowYears = None,
    allocate: Annotated[
        str | None,
        typer.Option(
            metavar="METHODS",
            help="The methods of cost allocation, with commas between, or none. By default, if "
            f"the case has costs: {', '.join(STUDY_DEFAULTS)}.",
        ),
    ] = None,
    credit_rent: allocation_flags.CreditRent = False,
    required_revenue: allocation_flags.RequiredRevenue = None,
    tariff: allocation_flags.Tariff = None,
    tariff_by: allocation_flags.TariffBy = "side",
    lang: options.Lang = "en",
    scheduler: options.SchedulerAddress = None,
    susceptance: options.SusceptanceModel = "reactance_tap",
    keep: Annotated[
        str,
        typer.Option(
            metavar="TABLES",
            help=f"The hourly matrices to store, of {', '.join(MATRICES)}; or none. Those of "
            "interfaces, links, stores and ramps come with any other.",
        ),
    ] = ",".join(USUAL_MATRICES),
    currency: options.Currency = None,
) -> None:
    """Dispatch, recover congestion from the prices, and allocate costs."""
    case = options.open_case(path, seed, zones=zones, load_mw=load)
    options.refuse_own_case(out, path)
    scenarios = scenario_flags.scenarios_of(case, scenario or [], inflow_years)
    for name in scenarios if out else ():
        options.refuse_own_case(out and out / name, path)
    with _kept_folder(out) if out else _temporary_folder() as folder:
        finished = run_study(
            case,
            folder,
            method=method,
            tolerance=tolerance,
            decimals=decimals,
            susceptance=susceptance,
            keep=_names(keep) if out else (),
            model=model,
            contingencies=options.outage_list(contingencies),
            window_hours=window_hours,
            lookahead_hours=lookahead_hours,
            scenarios=scenarios,
            allocate=None if allocate is None else _names(allocate),
            credit_rent=credit_rent,
            required_revenue=required_revenue,
            tariff=tariff,
            tariff_by=allocation_flags.tariff_groups(tariff_by),
            lang=lang if out else None,
            currency=currency,
            scheduler=scheduler,
            format=format,
        )
        stored: dict[str, pa.Table] = {
            name: finished[name]
            for name in (*_SHOWN, *_SHOWN_IF_COUPLED)
            if name in finished.tables
        }
        others = {name: open_study(folder / name) for name in scenarios}
        side_by_side = compare_scenarios({"(the case)": finished} | others) if others else None
    is_whole = summarise_dispatch(stored["hours"], currency, stored.get("windows"))
    if stored["hours"]["cost"].null_count < stored["hours"].num_rows:
        if "stores" in stored:
            show_stores(stored["stores"])
        if "budgets" in stored:
            show_budgets(budget_totals(case, stored["budgets"]))
    summary = study_summary(case, stored, model, options.outage_list(contingencies))
    summarise_recovery(summary, stored["hours"], currency)
    show_corridors(stored["corridors"])
    summarise_score(Score(**stored["score"].to_pylist()[0]))
    if "charges" in stored:
        comparison = compare(unstack(stored["charges"]), "charge")
        show_bills(comparison, "Charges", "z,.0f", 5)
        if by_asset := unstack(stored["by_asset"]):
            show_books(books(comparison, by_asset), "z,.0f")
    if "tariffs" in stored:
        show_tariffs(unstack(stored["tariffs"]))
    if side_by_side is not None:
        is_whole = show_scenarios(side_by_side)
    if out:
        each = ", and each scenario's tables and report to its folder there" * bool(scenarios)
        say(f"Wrote the tables to {out}{each}")
        say(f"Report: {out / REPORT}")
    raise typer.Exit(0 if is_whole else FAILED_HOURS)


@contextmanager
def _kept_folder(out: Path) -> Iterator[Path]:
    try:
        yield out
    except KeyboardInterrupt as stop:
        complain(". ".join(["Stopped", *getattr(stop, "__notes__", ())]))
        raise


@contextmanager
def _temporary_folder() -> Iterator[Path]:
    """It goes with the command, so a study in it cannot be resumed."""
    try:
        with writing_to("the temporary folder"), TemporaryDirectory(prefix="gridtoll-") as folder:
            yield Path(folder)
    except StoppedError as error:
        error.advice = "With --out, a study is kept in that folder, and can be resumed"
        raise


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip() not in ("", "none")]
