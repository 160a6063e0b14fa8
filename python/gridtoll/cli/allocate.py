"""`gridtoll allocate`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pyarrow as pa
import typer

from gridtoll.allocation.charges import Charges
from gridtoll.allocation.comparison import books, compare, stack
from gridtoll.allocation.costs import allocate_costs
from gridtoll.allocation.losses import Losses, allocate_losses
from gridtoll.allocation.methods import COST_METHODS, LOSS_METHODS
from gridtoll.allocation.methods.declaration import Method, Payers
from gridtoll.allocation.methods.manual import command_lists_methods
from gridtoll.allocation.operating_hours import OperatingHours
from gridtoll.case.market_schemas import TRANSACTIONS
from gridtoll.cli import allocation_flags, options
from gridtoll.cli.allocation_flags import chosen_market, given, parse_options, tariff_groups
from gridtoll.cli.bills import show_bills, show_books, show_parts, show_tariffs
from gridtoll.cli.terminal import FAILED_HOURS, say
from gridtoll.errors import InputError, warn
from gridtoll.io.cases import tables_in
from gridtoll.io.output import Output
from gridtoll.report.contents import of_allocations
from gridtoll.report.document import REPORT, write_report
from gridtoll.report.translations import Words, require_currency
from gridtoll.results import declared_tables
from gridtoll.support.arrays import numbers, texts
from gridtoll.support.progress import tracking
from gridtoll.support.provenance import current_record

_TABLES = tuple(dict.fromkeys([*declared_tables(Charges), *declared_tables(Losses)]))


def _cost_methods(payers: Payers) -> dict[str, Method[Any]]:
    return {name: method for name, method in COST_METHODS.items() if payers in method.bills}


@command_lists_methods("With --losses", LOSS_METHODS.values())
@command_lists_methods("With --transactions", _cost_methods(Payers.TRANSACTIONS).values())
@command_lists_methods("For generators and loads", _cost_methods(Payers.AGENTS).values())
def allocate(
    path: options.CasePath,
    method: Annotated[str, typer.Option(help="A method's name, or all.")] = "all",
    losses: Annotated[
        bool, typer.Option("--losses", help="Allocate the losses, not the cost.")
    ] = False,
    transactions: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Charge these, not generators and loads. A method that bills only transactions "
            "takes the case's own by default, and example:ieee30 names that example's.",
        ),
    ] = None,
    in_base: Annotated[
        bool,
        typer.Option("--in-base", help="The transactions are part of the case, not added to it."),
    ] = False,
    model: Annotated[
        Literal["ac", "dc"] | None,
        typer.Option(help="The power flow; by default ac for p_mw with v_set, and otherwise dc."),
    ] = None,
    seller_share: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1,
            help="The part of a transaction's charge that its seller pays; 0.5 by default.",
        ),
    ] = None,
    generator_share: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="The part that generators bear; 0.5 by default."),
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An option of the method; may be repeated."),
    ] = None,
    by_branch: Annotated[
        bool, typer.Option("--by-branch", help="Also give charges by branch and agent.")
    ] = False,
    by_month: Annotated[bool, typer.Option("--by-month", help="Give charges by month.")] = False,
    credit_rent: allocation_flags.CreditRent = False,
    required_revenue: allocation_flags.RequiredRevenue = None,
    tariff: allocation_flags.Tariff = None,
    tariff_by: allocation_flags.TariffBy = "side",
    market: allocation_flags.MarketModel = None,
    out: options.Out = None,
    format: options.OutFormat = "parquet",
    seed: options.Seed = None,
    lang: options.Lang = "en",
    susceptance: options.SusceptanceModel = "reactance_tap",
    scheduler: options.SchedulerAddress = None,
    currency: options.Currency = None,
    window_hours: options.WindowHours = None,
    lookahead_hours: options.LookaheadHours = 0,
) -> None:
    """Share out the cost of the branches and links, or their losses.

    The methods follow, each with its options and their defaults. C_l, f_l and K_l are an asset's
    cost, flow and rating, P the MW of an agent or of a transaction t, and d_lt the flow that t
    adds. help(gridtoll.allocate_costs) and help(gridtoll.allocate_losses) give the rules in full.
    """
    require_currency(currency)
    case = options.open_case(path, seed)
    own = parse_options(option) | given(generator_share=generator_share)
    deals = _transactions(transactions, path, None if losses else COST_METHODS.get(method))
    common = given(
        transactions=deals,
        seller_share=seller_share,
        model=model,
        in_base=in_base or None,
        by_branch=by_branch or None,
        credit_rent=credit_rent or None,
        required_revenue=required_revenue,
        tariff=tariff,
        tariff_by=None if tariff_by == "side" else tariff_groups(tariff_by),
    )
    if losses and (common or own.keys() - _options_of(LOSS_METHODS)):
        raise InputError(
            "losses take only --generator-share, --by-month, --market and --option parts=true"
        )
    payers = Payers.of(deals is not None)
    methods: Mapping[str, Method[Any]] = LOSS_METHODS if losses else _cost_methods(payers)
    if method == "all" and (strays := own.keys() - _options_of(methods)):
        raise InputError(f"no method has the option {min(strays)!r}")
    with options.results(out, format, path, (*_TABLES, "comparison", "skipped"), REPORT) as output:
        chosen = chosen_market(case, market, susceptance, window_hours, lookahead_hours)
        operation = OperatingHours(case, chosen, model, susceptance)
        dispatched = operation.market if operation.is_dispatched else None
        size = len(operation.clock) * case.branches.num_rows * len(operation.agents)

        def run(name: str, own: dict[str, Any]) -> Charges | Losses:
            if losses:
                return allocate_losses(case, name, market=dispatched, by_month=by_month, **own)
            if name in COST_METHODS and COST_METHODS[name].takes_scheduler:
                own = own | given(scheduler=scheduler)
            shared = given(market=dispatched, by_month=by_month, susceptance=susceptance)
            return allocate_costs(case, name, **shared | common | own)

        results, skipped = ({}, {}) if method == "all" else ({method: run(method, own)}, {})
        for name in methods if method == "all" else ():
            try:
                if size > methods[name].slow_above:
                    raise InputError("it would take long on so many hours; ask for it by name")
                if methods[name].needs_ac and operation.why_ac_is_hopeless:
                    raise InputError(operation.why_ac_is_hopeless)
                results[name] = run(
                    name, {key: value for key, value in own.items() if key in methods[name].options}
                )
            except InputError as error:
                skipped[name] = str(error.problems[0])
        for name, reason in skipped.items():
            say(f"{name} is left out: {reason}")
            current_record().warnings[f"{name} is left out: {reason}"] = None
        if not results:
            raise InputError("no method has the inputs that it needs")
        if method == "all" and not losses:
            others = [name for name in COST_METHODS if name not in methods]
            say(
                f"{'With' if deals is None else 'Without'} --transactions there are also: "
                f"{', '.join(others)}"
            )
        comparison = compare(
            {name: result.by_agent for name, result in results.items()},
            "loss_mwh" if losses else "charge",
        )
        _summarise(results, comparison)
        if output:
            with tracking("Writing"):
                output.table("comparison", comparison)
                write_report(output, of_allocations(case, results), Words(lang, currency))
                _write_tables(output, results, skipped)
    raise typer.Exit(FAILED_HOURS if any(result.failed_hours for result in results.values()) else 0)


def _write_tables(
    output: Output, results: dict[str, Charges | Losses], skipped: dict[str, str]
) -> None:
    heard = (line for result in results.values() for line in result.warnings)
    output.manifest["warnings"] = list(dict.fromkeys(heard))
    columns = {"method": list(skipped), "reason": list(skipped.values())}
    output.table("skipped", pa.table(columns, pa.schema(dict.fromkeys(columns, pa.string()))))
    for name in _TABLES:
        if tables := {key: one[name] for key, one in results.items() if name in one.tables}:
            output.table(name, stack(tables))


def _transactions(file: Path | None, case_path: str, method: Method[Any] | None) -> Any:
    """Those that are given, or the case's own for a method that needs some."""
    if file is None and method is not None and Payers.AGENTS not in method.bills:
        return tables_in(case_path, [TRANSACTIONS]).get(TRANSACTIONS.name)
    return file


def _options_of(methods: Mapping[str, Method[Any]]) -> set[str]:
    return {option for method in methods.values() for option in method.options}


def _summarise(results: dict[str, Charges | Losses], comparison: pa.Table) -> None:
    costs = {name: result for name, result in results.items() if isinstance(result, Charges)}
    if costs:
        show_bills(comparison, "Charges", "z,.2f", 15)
        show_books(
            books(comparison, {name: one["by_asset"] for name, one in costs.items()}), "z,.2f"
        )
    else:
        show_bills(comparison, "Losses in MWh", "z,.4f", 15)
    for name, result in results.items():
        if isinstance(result, Charges):
            rest = numbers(result.unallocated, "amount")
            reason = (
                f" ({texts(result.unallocated, 'reason')[int(np.abs(rest).argmax())]})"
                if len(rest)
                else ""
            )
            say(
                f"{name}: {numbers(result.by_agent, 'charge').sum():,.2f} charged, "
                f"{rest.sum():z,.2f} unallocated{reason}"
            )
        else:
            say(
                f"{name}: {numbers(result.by_agent, 'loss_mwh').sum():,.4f} of "
                f"{numbers(result.totals, 'loss_mwh').sum():,.4f} MWh allocated"
            )
        if result.failed_hours:
            warn(f"{name}: {result.failed_hours:,} hours failed")
    for name, result in costs.items():
        if result.by_part is not None:
            show_parts(result.by_part, name)
    show_tariffs({name: one.tariffs for name, one in costs.items() if one.tariffs is not None})
