"""Running studies into folders."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import Any

from gridtoll.allocation.agents import Agents
from gridtoll.allocation.assets import Assets
from gridtoll.allocation.billing import flag
from gridtoll.allocation.blocks import STUDY_DEFAULTS, STUDY_METHODS, default_methods
from gridtoll.allocation.revenue import Revenue, as_revenue
from gridtoll.allocation.tariffs import TariffDesign, Unit
from gridtoll.case.case import Case, periods_of, require_case
from gridtoll.case.demand import Demand
from gridtoll.congestion.recover import Method
from gridtoll.errors import InputError, StoppedError, require_choice, warn
from gridtoll.io.output import Format, writing
from gridtoll.market.settings import Model, Settings
from gridtoll.network.dc import Susceptance
from gridtoll.network.security import Contingencies
from gridtoll.report.translations import LANGUAGES, Language, Words, require_currency
from gridtoll.results import records_inputs
from gridtoll.study.assemble import assemble, reserve
from gridtoll.study.block import recover_flat_hour
from gridtoll.study.checkpoints import Checkpoints
from gridtoll.study.passes import Passes
from gridtoll.study.plan import MATRICES, USUAL_MATRICES, Options, blocks_of, fingerprint
from gridtoll.study.progress import Progress
from gridtoll.study.scenarios import checked_scenarios, naming_scenario, scenario_case
from gridtoll.study.schedule import Legs, Schedule, make_schedules
from gridtoll.study.stored import Study, open_study
from gridtoll.study.warning_log import WarningLog, of_all_blocks
from gridtoll.support.arrays import OnProgress
from gridtoll.support.system_errors import within_memory, writing_to
from gridtoll.support.workers import Scheduler


@records_inputs
def run_study(
    case: Case,
    out: str | os.PathLike[str],
    *,
    model: Model = "dc",
    contingencies: Contingencies = None,
    window_hours: float | None = None,
    lookahead_hours: float = 0,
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
    that was stopped resumes when it is run again into the same folder. Coupled hours are
    scheduled first, so that the results are those of one `dispatch` of them all.

    Args:
        case: The grid, with its offers and hours.
        out: The folder for the tables and the report.
        model: The dispatch model: "dc", "dc_losses" or "ac".
        contingencies: "all", or the branches whose outage the flows must survive (N-1).
        window_hours: For coupled hours, how many to settle at a time, as in `dispatch`. By default
            all are one problem.
        lookahead_hours: How many more hours each window sees, without settling them.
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
        keep: The hourly matrices to store, of lmp, congestion, generation, shed, flow and
            shadow_price. Those of interfaces, links, stores and ramps come with any other.
        scenarios: Further studies, each in a subfolder of its name, with some arguments of
            `Case.replace` or a `synthetic_year` seed.
        format: That of the tables: "parquet", "csv" or "xlsx".
        lang: The report's language, "en" or "es"; `None` skips the report.
        currency: What the report calls the case's money, such as "USD". Nothing is converted.
        scheduler: A Dask client, cluster or address, on whose workers to run the blocks of hours,
            and the scenarios' schedules side by side.
        on_progress: Called now and then with the number of hours finished, in all scenarios.
            Without it, a long study shows its progress and the time left.

    Returns:
        The stored study, as `open_study` gives it.

    Raises:
        InputError: An argument is not one of its choices, or the case cannot be dispatched, as
            when its coupled hours are too many for memory. Or the disk is full or the cluster is
            lost, and the finished blocks are kept.
    """
    require_case(case)
    require_choice("the model of a study", model, ("dc", "dc_losses", "ac"))
    require_choice("lang", lang or "en", LANGUAGES)
    require_currency(currency)
    if allocate is None:
        allocate = default_methods(Revenue.of(Assets(case), required_revenue))
    settings = Settings.of(model, contingencies, susceptance, window_hours, lookahead_hours)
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
    changes, log = {"": {}, **checked_scenarios(scenarios)}, WarningLog()
    cases, revenues, legs = [], [], []
    for study, name in enumerate(changes):
        with log.of(study), naming_scenario(name):
            cases.append(scenario_case(case, name, changes[name]) if name else case)
            revenues.append(Revenue.of(Assets(cases[study]), required_revenue))
            legs.append(Legs.of(cases[study], settings))
            if legs[study]:
                # So that a refusal does not wait for a long schedule.
                recover_flat_hour(cases[study], options)
    for revenue, name in product(revenues, options.allocate):
        STUDY_METHODS[name].require_costs(revenue)
    if design and design.by:
        for one in cases:
            replace(design, case=one).require_groups(Agents.of(one, Demand.of(one)).bus)
    say = Words(lang, currency) if lang else None
    checkpoints: list[Checkpoints] = []
    with _resumable(checkpoints, Path(out)), ExitStack() as stack:
        outputs = [stack.enter_context(writing(Path(out, name), format)) for name in changes]
        for one, output in zip(cases, outputs, strict=True):
            reserve(one, options, output)
        for one, output in zip(cases, outputs, strict=True):
            checkpoints.append(Checkpoints(output.blocks, fingerprint(one, options)))
            stack.callback(checkpoints[-1].remove_if_empty)
        schedules = [
            Schedule(own, finished) if own else None
            for own, finished in zip(legs, checkpoints, strict=True)
        ]
        progress = Progress(options, [own is not None for own in schedules])
        for study, own in enumerate(schedules):
            progress.counter(study, "schedule")(own.periods_done if own else 0)
        passes = Passes(revenues, schedules, checkpoints, options, scheduler, progress)
        stack.enter_context(progress.shown(sum(len(periods_of(one)) for one in cases), on_progress))
        make_schedules(schedules, settings, scheduler, progress, log)
        if options.credit_rent:
            passes.credit_rent(log)
        passes.run_blocks(log, with_trials=say is not None)
        for study, (one, schedule, finished, output) in enumerate(
            zip(cases, schedules, checkpoints, outputs, strict=True)
        ):
            output.manifest |= {"kind": "study", "case": one.name, "options": asdict(options)}
            with log.of(study) as warnings, writing_to(output.folder):
                blocks = range(len(blocks_of(one)))
                heard = [schedule.warnings() if schedule else [], *map(finished.warnings, blocks)]
                for message in of_all_blocks(chain.from_iterable(heard)):
                    warn(message)
                revenue, trial = passes.revenues[study], partial(passes.trial, study)
                assemble(one, options, revenue, schedule, finished, output, say, trial, warnings)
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


@contextmanager
def _resumable(checkpoints: list[Checkpoints], out: Path) -> Iterator[None]:
    """Has a failure of the machine or the cluster say what was kept."""
    try:
        with within_memory():
            yield
    except (StoppedError, KeyboardInterrupt) as error:
        if not checkpoints:
            raise
        with suppress(OSError):
            advice = (
                f"The finished blocks are kept in {out}: run the same study again to resume"
                if any(finished.has_any() for finished in checkpoints)
                else "No block was finished: run the study again"
            )
            if isinstance(error, StoppedError):
                error.advice = advice
            else:
                error.add_note(advice)
        raise
