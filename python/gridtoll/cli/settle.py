"""`gridtoll settle`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import pyarrow as pa
import typer

from gridtoll.allocation.comparison import unstack
from gridtoll.allocation.costs import allocate_costs
from gridtoll.allocation.methods import COST_METHODS
from gridtoll.allocation.methods.declaration import Payers
from gridtoll.allocation.methods.manual import command_lists_methods
from gridtoll.allocation.settlement import Settlement
from gridtoll.allocation.settlement import settle as make_settlement
from gridtoll.case.market_schemas import ASSETS, INDEX, MONTHS, PARAMETERS, USAGE
from gridtoll.cli import allocation_flags, options
from gridtoll.cli.allocation_flags import chosen_market, given, parse_options
from gridtoll.cli.terminal import FAILED_HOURS, say, show
from gridtoll.errors import InputError, Problem, some_of, warn
from gridtoll.io.cases import tables_in
from gridtoll.results import declared_tables
from gridtoll.study.stored import Study, open_study
from gridtoll.support.arrays import numbers, texts
from gridtoll.tables.format_version import read_manifest
from gridtoll.tables.names import fold
from gridtoll.tables.rows import read_rows

_USUAL_METHOD = "tracing"


@command_lists_methods(
    "Methods, with their options and defaults",
    [one for one in COST_METHODS.values() if Payers.AGENTS in one.bills],
)
def settle(
    context: typer.Context,
    path: Annotated[
        str,
        typer.Argument(
            metavar="CASE",
            help="A case; the results of allocate --by-month; or a folder with usage (or "
            "generation), assets, months, index and parameters.",
        ),
    ],
    method: Annotated[
        str, typer.Option(help="How to allocate each month of a case, or whose results to take.")
    ] = _USUAL_METHOD,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An option of that method; may be repeated."),
    ] = None,
    credit_rent: allocation_flags.CreditRent = False,
    required_revenue: allocation_flags.RequiredRevenue = None,
    market: allocation_flags.MarketModel = None,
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
    window_hours: options.WindowHours = None,
    lookahead_hours: options.LookaheadHours = 0,
) -> None:
    """Work out monthly payments, the year-end true-up, invoices in cents, and who receives them."""
    source = context.get_parameter_source("method")
    named = None if source is None or source.name == "DEFAULT" else method
    stored = _stored_allocation(path)
    found = {} if stored else tables_in(path, (USAGE, ASSETS, MONTHS, INDEX, PARAMETERS))
    parameters = (
        read_rows(found["parameters"], PARAMETERS).table if "parameters" in found else pa.table({})
    )
    stated = dict(
        zip(
            map(fold, texts(parameters, "name")), numbers(parameters, "value").tolist(), strict=True
        )
    )
    if unknown := stated.keys() - {"base_monthly_charge", "annual_rate"}:
        warn(
            f"{found['parameters'].origin.source}: only base_monthly_charge and annual_rate are "
            f"used, not {some_of(sorted(unknown))}"
        )
    revenue = given(credit_rent=credit_rent or None, required_revenue=required_revenue)
    with options.results(out, format, path, declared_tables(Settlement)) as output:
        usage: Any = found.get("usage")
        assets: Any = None if usage is None else found.get("assets")
        failed_hours = 0
        if stored or usage is not None:
            if revenue or market:
                raise InputError(
                    "--credit-rent, --required-revenue and --market are for a case, and this "
                    "folder's usage is settled as it is"
                )
            unused = given(
                method=None if stored else named,
                option=option or None,
                synthetic_year=seed,
                window_hours=window_hours,
                lookahead_hours=lookahead_hours or None,
            )
            for flag in unused:
                warn(f"--{flag.replace('_', '-')} is for a case, and is not used")
            if stored:
                usage, assets = _results_of(stored, named)
        else:
            case, own = options.open_case(path, seed), parse_options(option) | revenue
            susceptance = own.get("susceptance", "reactance_tap")
            own |= given(
                market=chosen_market(case, market, susceptance, window_hours, lookahead_hours)
            )
            own["by_month"] = True
            usage = allocate_costs(case, method, **own)
            failed_hours = usage.failed_hours
            say(
                f"{numbers(usage.unallocated, 'amount').sum():z,.2f} of the cost is "
                f"unallocated, and {failed_hours:,} hours failed"
            )
        settlement = make_settlement(
            usage,
            assets=assets,
            base_charge=stated.get("base_monthly_charge") if base_charge is None else base_charge,
            months=months or found.get("months"),
            index=index or found.get("index"),
            annual_rate=stated.get("annual_rate", 0.12) if annual_rate is None else annual_rate,
        )
        _summarise(settlement)
        if output:
            for name in settlement.tables:
                output.table(name, getattr(settlement, name))
    raise typer.Exit(FAILED_HOURS if failed_hours else 0)


def _stored_allocation(path: str) -> Study | None:
    folder = Path(path).expanduser()
    written = read_manifest(folder).get("written", ()) if folder.is_dir() else ()
    return open_study(folder) if any(Path(name).stem == "by_agent" for name in written) else None


def _results_of(stored: Study, method: str | None) -> tuple[pa.Table, pa.Table | None]:
    """One method's tables by agent and by asset."""
    where = str(stored.path)
    if not {"month", "charge"} <= set(stored["by_agent"].column_names):
        raise InputError(Problem("has no monthly charges; allocate costs with --by-month", where))
    by_agent = unstack(stored["by_agent"])
    method = method or (next(iter(by_agent)) if len(by_agent) == 1 else _USUAL_METHOD)
    if method not in by_agent:
        raise InputError(Problem(f"has no charges by {method}, only by {some_of(by_agent)}", where))
    say(f"Settling the charges by {method} in {where}")
    for warning in stored.warnings:
        warn(warning)
    by_asset = unstack(stored["by_asset"]) if "by_asset" in stored.tables else {}
    return by_agent[method], by_asset.get(method)


def _summarise(settlement: Settlement) -> None:
    show(settlement.months, {"month": "", "update_factor": ".4f", "invoiced": ",.2f"}, most=24)
    say("Who pays:")
    show(
        settlement.by_owner.sort_by([("invoiced", "descending")]), {"owner": "", "invoiced": ",.2f"}
    )
    if (owners := settlement.by_line_owner) is None:
        return
    say("Who receives:")
    amounts = ("cost", "adjustment", "received", "credited", "unallocated", "surplus")
    show(
        owners.sort_by([("received", "descending")]),
        {"owner": ""} | dict.fromkeys(amounts, "z,.2f"),
    )
    cost, adjustment, *rest = (f"{sum(owners[name].to_pylist()):z,.2f} {name}" for name in amounts)
    say(f"In all: {cost} + {adjustment} = {' + '.join(rest[:-1])}; {rest[-1]}")
