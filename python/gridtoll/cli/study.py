"""`gridtoll study`."""

from __future__ import annotations

from contextlib import nullcontext
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from gridtoll.case.case import periods_of
from gridtoll.cli import options
from gridtoll.cli.summaries import (
    show_corridors,
    summarise_dispatch,
    summarise_recovery,
    summarise_score,
)
from gridtoll.cli.terminal import FAILED_HOURS, progress_bar, say
from gridtoll.congestion.score import Score
from gridtoll.study.plan import MATRICES, USUAL_MATRICES
from gridtoll.study.run import run_study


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
    susceptance: options.SusceptanceModel = "reactance_tap",
    keep: Annotated[
        str,
        typer.Option(
            metavar="TABLES",
            help=f"The hourly matrices to store, of {', '.join(MATRICES)}; or none.",
        ),
    ] = ",".join(USUAL_MATRICES),
) -> None:
    """Dispatch every hour, then recover the congested branches from the prices alone."""
    case = options.open_case(path, seed, zones=zones, load_mw=load)
    options.refuse_own_case(out, path)
    matrices = [
        name.strip() for name in keep.split(",") if out and name.strip() not in ("", "none")
    ]
    with (
        nullcontext(out) if out else TemporaryDirectory() as folder,
        progress_bar("Study", len(periods_of(case)[0])) as report,
    ):
        stored = run_study(
            case,
            folder,
            method=method,
            tolerance=tolerance,
            decimals=decimals,
            susceptance=susceptance,
            keep=matrices,
            format=format,
            on_progress=report,
        )
    is_whole = summarise_dispatch(stored["hours"])
    summarise_recovery(stored["hours"], "recovery_status")
    show_corridors(stored["corridors"])
    summarise_score(Score(**stored["score"].to_pylist()[0]))
    if out:
        say(f"Wrote the tables to {out}")
    raise typer.Exit(0 if is_whole else FAILED_HOURS)
