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
from gridtoll.case.case import periods_of
from gridtoll.cli import allocation_flags, options
from gridtoll.cli.bills import show_bills, show_books, show_tariffs
from gridtoll.cli.summaries import (
    show_corridors,
    summarise_dispatch,
    summarise_recovery,
    summarise_score,
)
from gridtoll.cli.terminal import FAILED_HOURS, complain, progress_bar, say
from gridtoll.congestion.score import Score
from gridtoll.errors import StoppedError
from gridtoll.report.document import REPORT
from gridtoll.study.assemble import study_summary
from gridtoll.study.plan import MATRICES, USUAL_MATRICES
from gridtoll.study.run import run_study
from gridtoll.support.system_errors import writing_to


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
            help=f"The hourly matrices to store, of {', '.join(MATRICES)}; or none.",
        ),
    ] = ",".join(USUAL_MATRICES),
    currency: options.Currency = None,
) -> None:
    """Dispatch, recover congestion from the prices, and allocate costs."""
    case = options.open_case(path, seed, zones=zones, load_mw=load)
    options.refuse_own_case(out, path)
    with (
        _kept_folder(out) if out else _temporary_folder() as folder,
        progress_bar("Study", len(periods_of(case))) as report,
    ):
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
            allocate=None if allocate is None else _names(allocate),
            credit_rent=credit_rent,
            required_revenue=required_revenue,
            tariff=tariff,
            tariff_by=allocation_flags.tariff_groups(tariff_by),
            lang=lang if out else None,
            currency=currency,
            scheduler=scheduler,
            format=format,
            on_progress=report,
        )
        stored: dict[str, pa.Table] = {
            name: finished[name]
            for name in ("hours", "corridors", "months", "score", "charges", "by_asset", "tariffs")
            if name in finished.tables
        }
    is_whole = summarise_dispatch(stored["hours"], currency)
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
    if out:
        say(f"Wrote the tables to {out}")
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
