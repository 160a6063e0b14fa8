"""The passes over a study's blocks, which run those that are not yet on disk."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.revenue import Revenue
from gridtoll.case.case import Case, Hours, periods_of, select_hours, take_hours, with_hours
from gridtoll.errors import holding_warnings
from gridtoll.study.block import Block, earn_block, run_block
from gridtoll.study.checkpoints import Checkpoints
from gridtoll.study.plan import Options, blocks_of
from gridtoll.study.warning_log import WarningLog
from gridtoll.support.arrays import OnProgress, after
from gridtoll.support.workers import Scheduler, run_all


def less_rent(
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
    # The second pass dispatches the same hours, and gives the same warnings.
    with holding_warnings():
        return earn_block(with_hours(shared[0], hours), shared[1])


def run_blocks(
    revenues: list[Revenue],
    checkpoints: list[Checkpoints],
    options: Options,
    scheduler: Scheduler,
    on_progress: OnProgress | None,
    log: WarningLog,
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
        log.tell_early(block.warnings)
        del block
        finished += hours.stop - hours.start
        if on_progress:
            on_progress(finished)


def _run_one(
    shared: tuple[list[Revenue], Options], task: tuple[int, Hours, float, OnProgress | None]
) -> Block:
    study, hours, share, on_progress = task
    revenue, options = shared[0][study], shared[1]
    with holding_warnings() as held:
        block = run_block(
            with_hours(revenue.assets.case, hours), options, revenue, share, on_progress
        )
    return replace(block, warnings=tuple(held))
