"""`gridtoll settle`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import pyarrow as pa
import typer

from gridtoll.allocation.costs import allocate_costs
from gridtoll.allocation.methods import COST_METHODS
from gridtoll.allocation.methods.declaration import Payers
from gridtoll.allocation.methods.manual import command_lists_methods
from gridtoll.allocation.settlement import Settlement
from gridtoll.allocation.settlement import settle as make_settlement
from gridtoll.case.market_schemas import INDEX, MONTHS, PARAMETERS, USAGE
from gridtoll.cli import options
from gridtoll.cli.allocate import parse_options
from gridtoll.cli.terminal import FAILED_HOURS, say, show
from gridtoll.io.cases import tables_in
from gridtoll.results import declared_tables
from gridtoll.support.arrays import numbers, texts
from gridtoll.tables.names import fold
from gridtoll.tables.rows import read_rows


@command_lists_methods(
    "Methods, with their options and defaults",
    [one for one in COST_METHODS.values() if Payers.AGENTS in one.bills],
)
def settle(
    path: Annotated[
        str,
        typer.Argument(
            metavar="CASE",
            help="A case, or a folder with usage (or generation), months, index and parameters.",
        ),
    ],
    method: Annotated[
        str, typer.Option(help="For a case: how to allocate each month.")
    ] = "tracing",
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An option of that method; may be repeated."),
    ] = None,
    base_charge: Annotated[
        float | None, typer.Option(help="The amount of a month before updates.")
    ] = None,
    annual_rate: Annotated[
        float | None, typer.Option(help="The interest until the true-up; 0.12 by default.")
    ] = None,
    months: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Update factors, or readings of the index.")
    ] = None,
    index: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The weights and base values of the index.")
    ] = None,
    out: options.Out = None,
    format: options.OutFormat = "parquet",
    seed: options.Seed = None,
) -> None:
    """Work out monthly payments, the year-end true-up, and invoices in cents."""
    found, failed_hours = tables_in(path, (USAGE, MONTHS, INDEX, PARAMETERS)), 0
    parameters = (
        read_rows(found["parameters"], PARAMETERS).table if "parameters" in found else pa.table({})
    )
    stated = dict(
        zip(
            map(fold, texts(parameters, "name")), numbers(parameters, "value").tolist(), strict=True
        )
    )
    with options.results(out, format, path, declared_tables(Settlement)) as output:
        usage = found.get("usage")
        if usage is None:
            case = options.open_case(path, seed)
            charges = allocate_costs(case, method, by_month=True, **parse_options(option))
            owners = dict(
                zip(
                    texts(case.generators, "generator"),
                    texts(case.generators, "owner"),
                    strict=True,
                )
            )
            rows = zip(
                texts(charges.by_agent, "agent"), texts(charges.by_agent, "side"), strict=True
            )
            usage = charges.by_agent.append_column(
                "owner",
                [[owners.get(agent, "") if side == "generator" else "" for agent, side in rows]],
            )
            failed_hours = charges.failed_hours
            say(
                f"{numbers(charges.unallocated, 'amount').sum():z,.2f} of the cost is "
                f"unallocated, and {failed_hours:,} hours failed"
            )
        settlement = make_settlement(
            usage,
            base_charge=stated.get("base_monthly_charge") if base_charge is None else base_charge,
            months=months or found.get("months"),
            index=index or found.get("index"),
            annual_rate=stated.get("annual_rate", 0.12) if annual_rate is None else annual_rate,
        )
        show(settlement.months, {"month": "", "update_factor": ".4f", "invoiced": ",.2f"}, most=24)
        show(
            settlement.by_owner.sort_by([("invoiced", "descending")]),
            {"owner": "", "invoiced": ",.2f"},
        )
        if output:
            for name in settlement.tables:
                output.table(name, getattr(settlement, name))
    raise typer.Exit(FAILED_HOURS if failed_hours else 0)
