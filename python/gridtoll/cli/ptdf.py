"""`gridtoll ptdf`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import pyarrow as pa
import typer

from gridtoll.cli import options
from gridtoll.cli.terminal import say, show
from gridtoll.network.factors import ptdf as shift_factors
from gridtoll.support.arrays import OnProgress, texts
from gridtoll.support.progress import tracking

_CELLS_PER_PART = 16 << 20
_SHOWN = 8


def ptdf(
    path: options.CasePath,
    out: options.Out = None,
    format: options.OutFormat = "parquet",
    branch: Annotated[
        list[str] | None, typer.Option(help="Only this branch's row; may be repeated.")
    ] = None,
    slack: Annotated[
        str | None,
        typer.Option(
            metavar="BUS", help="Where power is withdrawn; by default each island's slack."
        ),
    ] = None,
    susceptance: options.SusceptanceModel = "reactance_tap",
) -> None:
    """Work out the shift factors (PTDF): a row per branch and a column per bus."""
    case = options.open_network(path)
    buses, rows = texts(case.buses, "bus"), branch or texts(case.branches, "branch")

    def table(ids: list[str]) -> pa.Table:
        factors = np.asfortranarray(shift_factors(case, ids, slack, susceptance=susceptance))
        return pa.table([pa.array(ids, pa.string()), *factors.T], names=["branch", *buses])

    def parts(report: OnProgress) -> Iterator[pa.Table]:
        step = max(1, _CELLS_PER_PART // len(buses))
        for first in range(0, max(len(rows), 1), step):
            report(first)
            yield table(rows[first : first + step])

    with options.results(out, format, path, ["ptdf"]) as output:
        corner = table(branch or rows[:_SHOWN])
        say(f"PTDF: {len(rows):,} branches by {len(buses):,} buses")
        show(corner, {"branch": ""} | dict.fromkeys(buses[:_SHOWN], "z.4f"), most=_SHOWN)
        if output:
            with tracking("PTDF", len(rows), unit="branches") as report:
                output.table("ptdf", parts(report))
