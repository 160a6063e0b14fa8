"""The passes over a study's blocks, which run those that are not yet on disk."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.revenue import Revenue
from gridtoll.case.case import Case, Hours, periods_of, select_hours, take_hours, with_hours
from gridtoll.errors import holding_warnings
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.study.block import Block, earn_block, run_block
from gridtoll.study.checkpoints import Checkpoints
from gridtoll.study.plan import Options, blocks_of
from gridtoll.study.progress import Progress
from gridtoll.study.schedule import Schedule, cycling_warnings
from gridtoll.study.warning_log import WarningLog
from gridtoll.support.arrays import OnProgress
from gridtoll.support.workers import Scheduler, run_all


def less_rent(
    revenue: Revenue,
    options: Options,
    schedule: Schedule | None,
    checkpoints: Checkpoints,
    scheduler: Scheduler,
) -> Revenue:
    """A pass of its own: no hour can be billed before the income of all hours is known."""
    case = revenue.assets.case
    blocks = blocks_of(case)
    tasks = (
        (index, (take_hours(case, hours), schedule.cut(hours) if schedule else None))
        for index, hours in enumerate(blocks)
        if not checkpoints.has(index)
    )
    network = select_hours(case, slice(0))
    for index, block in run_all(_earn_one, (network, options), tasks, scheduler):
        checkpoints.save(index, block)
    incomes = [checkpoints.matrix("income", index) for index in range(len(blocks))]
    return revenue.crediting(np.sum(incomes, axis=0))


def _earn_one(shared: tuple[Case, Options], task: tuple[Hours, CoupledSchedule | None]) -> Block:
    # The second pass dispatches the same hours, and gives the same warnings.
    with holding_warnings():
        return earn_block(with_hours(shared[0], task[0]), shared[1], task[1])


@dataclass(frozen=True)
class _Task:
    study: int
    hours: Hours
    schedule: CoupledSchedule | None
    # Of the study's time.
    share: float
    on_progress: OnProgress | None


def run_blocks(
    revenues: list[Revenue],
    schedules: list[Schedule | None],
    checkpoints: list[Checkpoints],
    options: Options,
    scheduler: Scheduler,
    progress: Progress,
    log: WarningLog,
) -> None:
    cases = [revenue.assets.case for revenue in revenues]
    missing = []
    for study, case in enumerate(cases):
        for index, hours in enumerate(blocks_of(case)):
            if checkpoints[study].has(index):
                progress.in_blocks[study] += hours.stop - hours.start
            else:
                missing.append((study, index, hours))

    def tasks() -> Iterator[tuple[int, _Task]]:
        for key, (study, _, hours) in enumerate(missing):
            durations, schedule = periods_of(cases[study]).length_h, schedules[study]
            task = _Task(
                study,
                take_hours(cases[study], hours),
                schedule.cut(hours) if schedule else None,
                durations[hours].sum() / durations.sum(),
                partial(progress.report, study) if scheduler is None else None,
            )
            yield key, task

    # The workers get each case without its hours.
    networks = [
        replace(revenue, assets=Assets(select_hours(case, slice(0))))
        for revenue, case in zip(revenues, cases, strict=True)
    ]
    for key, block in run_all(_run_one, (networks, options), tasks(), scheduler):
        study, index, hours = missing[key]
        checkpoints[study].save(index, block)
        log.tell_early(block.warnings)
        del block
        progress.in_blocks[study] += hours.stop - hours.start
        progress.report(study)


def _run_one(shared: tuple[list[Revenue], Options], task: _Task) -> Block:
    revenue, options = shared[0][task.study], shared[1]
    case = with_hours(revenue.assets.case, task.hours)
    with holding_warnings() as held:
        block = run_block(case, options, task.schedule, revenue, task.share, task.on_progress)
    of_schedule = cycling_warnings(case, task.schedule) if task.schedule else []
    return replace(block, warnings=tuple(one for one in held if one not in of_schedule))
