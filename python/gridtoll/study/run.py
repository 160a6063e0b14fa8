"""Running studies into folders."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gridtoll.allocation.agents import Agents
from gridtoll.allocation.assets import Assets
from gridtoll.allocation.billing import flag
from gridtoll.allocation.blocks import STUDY_DEFAULTS, STUDY_METHODS, default_methods
from gridtoll.allocation.revenue import Revenue, as_revenue
from gridtoll.allocation.tariffs import TariffDesign, Unit
from gridtoll.case.case import (
    Case,
    Hours,
    periods_of,
    require_case,
    select_hours,
    take_hours,
    with_hours,
)
from gridtoll.case.demand import Demand
from gridtoll.case.synthetic import synthetic_year
from gridtoll.congestion.recover import Method
from gridtoll.errors import InputError, gathering_warnings, require_choice
from gridtoll.io.output import Format, writing
from gridtoll.market.dispatch import Model, Settings
from gridtoll.network.dc import Susceptance
from gridtoll.network.security import Contingencies
from gridtoll.report.document import REPORT
from gridtoll.report.translations import LANGUAGES, Language, Words, require_currency
from gridtoll.results import records_inputs
from gridtoll.study.assemble import TABLES, assemble
from gridtoll.study.block import Block, earn_block, run_block
from gridtoll.study.checkpoints import Checkpoints
from gridtoll.study.plan import (
    MATRICES,
    USUAL_MATRICES,
    Options,
    blocks_of,
    fingerprint,
    kept_matrices,
)
from gridtoll.study.stored import Study, open_study
from gridtoll.support.arrays import OnProgress, after
from gridtoll.support.workers import Scheduler, run_all


@records_inputs
def run_study(
    case: Case,
    out: str | os.PathLike[str],
    *,
    model: Model = "dc",
    contingencies: Contingencies = None,
    method: Method = "sparse",
    tolerance: float | None = None,
    decimals: int | None = None,
    allocate: Iterable[str] | None = None,
    credit_rent: bool = False,
    required_revenue: float | None = None,
    tariff: Unit | None = None,
    tariff_by: str | Iterable[str] = "side",
    susceptance: Susceptance = "reactance_tap",
    keep: Iterable[str] = USUAL_MATRICES,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    format: Format = "parquet",
    lang: Language | None = "en",
    currency: str | None = None,
    scheduler: Scheduler = None,
    on_progress: OnProgress | None = None,
) -> Study:
    """Dispatches every hour, recovers the shadow prices, allocates the costs, and stores it all.

    Recovery sees only the prices, and is scored against the dispatch's own shadow prices. A study
    that was stopped resumes when it is run again into the same folder.

    Args:
        case: The grid, with its offers and hours.
        out: The folder for the tables and the report.
        model: The dispatch model: "dc", "dc_losses" or "ac".
        contingencies: "all", or the branches whose outage the flows must survive (N-1).
        method: How to recover the shadow prices, as in `recover_shadow_prices`.
        tolerance: For "screened", the price difference across a branch that does not bind.
        decimals: Rounds the prices to this many places before recovery, as a market would.
        allocate: Methods of `allocate_costs`, which run with their default options. It takes
            {methods}.
            By default, if branches or links have a `cost`, it is
            {defaults}.
        credit_rent: Whether to allocate only what nodal prices have not paid, as in
            `allocate_costs`. Every hour is then dispatched twice, first to find the rent.
        required_revenue: The money to recover, to which all costs are scaled.
        tariff: Stores the table `tariffs` too, per "mwh", "kwh" or "kw_month".
        tariff_by: "voltage", "area" or both, as in `allocate_costs`. Each "side" has its own.
        susceptance: A branch's in the DC model: "reactance_tap", "reactance" or "series".
        keep: The hourly matrices to store, of lmp, congestion, generation, shed, flow,
            shadow_price, interface_flow and link_flow. The last two come with any other.
        scenarios: Further studies, each in a subfolder of its name, with some arguments of
            `Case.replace` or a `synthetic_year` seed.
        format: That of the tables: "parquet", "csv" or "xlsx".
        lang: The report's language, "en" or "es"; `None` skips the report.
        currency: What the report calls the case's money, such as "USD". Nothing is converted.
        scheduler: A Dask client or address, on whose workers to run the blocks of hours.
        on_progress: Called now and then with the number of hours finished.

    Returns:
        The stored study, as `open_study` gives it.

    Raises:
        InputError: An argument is not one of its choices, or the case cannot be dispatched.
    """
    require_case(case)
    require_choice("the model of a study", model, ("dc", "dc_losses", "ac"))
    require_choice("lang", lang or "en", LANGUAGES)
    require_currency(currency)
    if allocate is None:
        allocate = default_methods(Revenue.of(Assets(case), required_revenue))
    settings = Settings.of(model, contingencies, susceptance)
    design = TariffDesign.of(case, tariff, tariff_by)
    options = Options(
        settings,
        method,
        tolerance,
        decimals,
        _chosen("a study's allocation", allocate, STUDY_METHODS),
        _chosen("a table to keep", keep, MATRICES),
        flag("credit_rent", credit_rent),
        None if required_revenue is None else as_revenue(required_revenue),
        tariff,
        design.by if design else (),
    )
    if (credit_rent or tariff or required_revenue is not None) and not options.allocate:
        raise InputError(
            "credit_rent, required_revenue and tariff are for allocating costs, and this study "
            "allocates none; give the branches a cost, or name a method"
        )
    cases = [
        case,
        *(_scenario(case, name, dict(changes)) for name, changes in (scenarios or {}).items()),
    ]
    revenues = [Revenue.of(Assets(one), required_revenue) for one in cases]
    for revenue, name in product(revenues, options.allocate):
        STUDY_METHODS[name].require_costs(revenue)
    if design and design.by:
        for one in cases:
            replace(design, case=one).require_groups(Agents.of(one, Demand.of(one)).bus)
    say = Words(lang, currency) if lang else None
    with ExitStack() as stack:
        warnings = stack.enter_context(gathering_warnings())
        outputs = [
            stack.enter_context(writing(Path(out, name), format, keep_work=True))
            for name in ("", *(scenarios or ()))
        ]
        for one, output in zip(cases, outputs, strict=True):
            output.reserve([*TABLES, *kept_matrices(one, options)], REPORT)
        checkpoints = [
            Checkpoints(output.work / "blocks", fingerprint(one, options))
            for one, output in zip(cases, outputs, strict=True)
        ]
        if options.credit_rent:
            revenues = [
                _less_rent(revenue, options, finished.stage("income"), scheduler)
                for revenue, finished in zip(revenues, checkpoints, strict=True)
            ]
        _run_blocks(revenues, checkpoints, options, scheduler, on_progress)
        for one, revenue, finished, output in zip(
            cases, revenues, checkpoints, outputs, strict=True
        ):
            output.manifest |= {"kind": "study", "case": one.name, "options": asdict(options)}
            assemble(one, options, revenue, finished, output, say, warnings)
            output.manifest["warnings"] = list(warnings)
    return open_study(out)


run_study.__doc__ = (run_study.__doc__ or "").format(
    methods=", ".join(STUDY_METHODS), defaults=", ".join(STUDY_DEFAULTS)
)


def _chosen(what: str, names: Iterable[str], known: Iterable[str]) -> tuple[str, ...]:
    chosen = tuple(dict.fromkeys([names] if isinstance(names, str) else names))
    for name in chosen:
        require_choice(what, name, list(known))
    return chosen


def _scenario(case: Case, name: str, changes: dict[str, Any]) -> Case:
    if not re.fullmatch(r"\w[\w -]*", name):
        raise InputError(
            "a scenario's name becomes a folder's, so it takes letters, digits, spaces, - and "
            f"_; got {name!r}"
        )
    if "synthetic_year" in changes:
        case = synthetic_year(case, changes.pop("synthetic_year"))
    return case.replace(**{"name": f"{case.name}: {name}"} | changes)


def _less_rent(
    revenue: Revenue, options: Options, checkpoints: Checkpoints, scheduler: Scheduler
) -> Revenue:
    """A pass of its own: no hour can be billed before the income of all hours is known."""
    case = revenue.assets.case
    blocks = blocks_of(case)
    tasks = (
        (index, take_hours(case, hours))
        for index, hours in enumerate(blocks)
        if not checkpoints.has(index)
    )
    network = select_hours(case, slice(0))
    for index, block in run_all(_earn_one, (network, options), tasks, scheduler):
        checkpoints.save(index, block)
    incomes = [checkpoints.matrix("income", index) for index in range(len(blocks))]
    return revenue.crediting(np.sum(incomes, axis=0))


def _earn_one(shared: tuple[Case, Options], hours: Hours) -> Block:
    return earn_block(with_hours(shared[0], hours), shared[1])


def _run_blocks(
    revenues: list[Revenue],
    checkpoints: list[Checkpoints],
    options: Options,
    scheduler: Scheduler,
    on_progress: OnProgress | None,
) -> None:
    cases = [revenue.assets.case for revenue in revenues]
    blocks = [
        (study, index, hours)
        for study, case in enumerate(cases)
        for index, hours in enumerate(blocks_of(case))
    ]
    missing = [
        key for key, (study, index, _) in enumerate(blocks) if not checkpoints[study].has(index)
    ]
    finished = sum(
        hours.stop - hours.start for key, (_, _, hours) in enumerate(blocks) if key not in missing
    )

    def tasks() -> Iterator[tuple[int, tuple[int, Hours, float, OnProgress | None]]]:
        for key in missing:
            study, _, hours = blocks[key]
            durations = periods_of(cases[study]).length_h
            report = after(on_progress, finished) if scheduler is None else None
            yield (
                key,
                (
                    study,
                    take_hours(cases[study], hours),
                    durations[hours].sum() / durations.sum(),
                    report,
                ),
            )

    # The workers get each case without its hours.
    networks = [
        replace(revenue, assets=Assets(select_hours(case, slice(0))))
        for revenue, case in zip(revenues, cases, strict=True)
    ]
    for key, block in run_all(_run_one, (networks, options), tasks(), scheduler):
        study, index, hours = blocks[key]
        checkpoints[study].save(index, block)
        del block
        finished += hours.stop - hours.start
        if on_progress:
            on_progress(finished)


def _run_one(
    shared: tuple[list[Revenue], Options], task: tuple[int, Hours, float, OnProgress | None]
) -> Block:
    study, hours, share, on_progress = task
    revenue, options = shared[0][study], shared[1]
    return run_block(with_hours(revenue.assets.case, hours), options, revenue, share, on_progress)
