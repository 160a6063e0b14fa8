"""The passes over a study's blocks, which run those that are not yet on disk."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.revenue import Revenue
from gridtoll.case.case import Case, Hours, periods_of, select_hours, take_hours, with_hours
from gridtoll.errors import InputError, holding_warnings
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.study.block import Block, earn_block, recover_flat_hour, run_block
from gridtoll.study.checkpoints import Checkpoints
from gridtoll.study.plan import Options, blocks_at_once, blocks_of
from gridtoll.study.progress import Progress
from gridtoll.study.schedule import Schedule, cycling_warnings
from gridtoll.study.trial import run_trial, trial_hours
from gridtoll.study.warning_log import WarningLog
from gridtoll.support.arrays import Integers, OnProgress
from gridtoll.support.progress import unreported
from gridtoll.support.workers import Scheduler, run_all

# Each study's revenue, whose case has no hours.
_Shared = tuple[list[Revenue], Options]


@dataclass(frozen=True)
class _Task:
    work: Callable[[Case, Options, Revenue, _Task], Any]
    study: int
    hours: Hours
    schedule: CoupledSchedule | None
    # Of the study's time.
    share: float
    on_progress: OnProgress | None


class Passes:
    """Over the case, which is study 0, and its scenarios. It counts what is stored as done."""

    def __init__(
        self,
        revenues: list[Revenue],
        schedules: list[Schedule | None],
        checkpoints: list[Checkpoints],
        options: Options,
        scheduler: Scheduler,
        progress: Progress,
    ) -> None:
        self.revenues, self._schedules, self._options = list(revenues), schedules, options
        self._scheduler, self._progress = scheduler, progress
        self._cases = [revenue.assets.case for revenue in revenues]
        self._stored = {"blocks": checkpoints}
        if options.credit_rent:
            self._stored["income"] = [own.stage("income") for own in checkpoints]
        self._missing = {stage: list(self._find_missing(stage)) for stage in self._stored}
        self._trials: dict[int, dict[str, pa.Table]] = {}

    def _find_missing(self, stage: str) -> Iterator[tuple[int, int, slice]]:
        for study, case in enumerate(self._cases):
            for index, hours in enumerate(blocks_of(case)):
                if self._stored[stage][study].take_up(index):
                    self._progress.counter(study, stage, index)(hours.stop - hours.start)
                else:
                    yield study, index, hours

    def credit_rent(self, log: WarningLog) -> None:
        """A pass of its own: no hour can be billed before the income of all hours is known."""
        self._run("income", [], log)
        for study, stored in enumerate(self._stored["income"]):
            blocks = range(len(blocks_of(self._cases[study])))
            with log.of(study):
                income = np.sum([stored.matrix("income", index) for index in blocks], axis=0)
                self.revenues[study] = self.revenues[study].crediting(income)

    def run_blocks(self, log: WarningLog, with_trials: bool) -> None:
        """In this process, the reports' trials run beside the blocks."""
        is_beside = with_trials and self._scheduler is None
        self._run("blocks", list(range(len(self._cases) * is_beside)), log)

    def trial(self, study: int) -> dict[str, pa.Table]:
        if study in self._trials:
            return self._trials.pop(study)
        case, schedule = self._cases[study], self._schedules[study]
        rows = trial_hours(case)
        cut = schedule.cut(rows) if schedule else None
        return run_trial(select_hours(case, rows), self._options, cut)

    def _run(self, stage: str, trials: list[int], log: WarningLog) -> None:
        missing = self._missing[stage]
        at_once = 1
        if self._scheduler is None:
            at_once = min(blocks_at_once(self._cases, self._options), max(len(missing), 1))
        # The workers get each case without its hours.
        networks = [
            replace(revenue, assets=Assets(select_hours(case, slice(0))))
            for revenue, case in zip(self.revenues, self._cases, strict=True)
        ]
        finished: Generator[tuple[int, Any], None, None] = run_all(
            _run_one,
            (networks, self._options),
            enumerate(self._tasks(stage, trials, at_once)),
            self._scheduler,
            at_once=at_once,
            meanwhile=self._progress.report,
        )
        # Warnings are told in the order of the blocks, whichever finishes first.
        untold, told = dict[int, tuple[str, ...]](), 0
        with closing(finished):
            for key, block in finished:
                if key >= len(missing):
                    self._trials[trials[key - len(missing)]] = block
                    continue
                study, index, hours = missing[key]
                self._stored[stage][study].save(index, block)
                untold[key] = block.warnings
                del block
                while told in untold:
                    log.tell_early(untold.pop(told))
                    told += 1
                self._progress.counter(study, stage, index)(hours.stop - hours.start)

    def _tasks(self, stage: str, trials: list[int], at_once: int) -> Iterator[_Task]:
        work, prepared = _earn if stage == "income" else _study, set()
        for study, index, hours in self._missing[stage]:
            if at_once > 1 and study not in prepared:
                prepared.add(study)
                # The case keeps what recovery works out from the network, which takes time as the
                # square of its size. Blocks that start together would each work it out.
                with suppress(InputError):
                    recover_flat_hour(self._cases[study], self._options)
            counter = self._progress.counter(study, stage, index)
            yield self._task(work, study, hours, counter if self._scheduler is None else None)
        for study in trials:
            yield self._task(_try_methods, study, trial_hours(self._cases[study]), None)

    def _task(
        self,
        work: Callable[[Case, Options, Revenue, _Task], Any],
        study: int,
        rows: slice | Integers,
        on_progress: OnProgress | None,
    ) -> _Task:
        case, schedule = self._cases[study], self._schedules[study]
        durations = periods_of(case).length_h
        share = durations[rows].sum() / durations.sum()
        cut = schedule.cut(rows) if schedule else None
        return _Task(work, study, take_hours(case, rows), cut, share, on_progress)


def _run_one(shared: _Shared, task: _Task) -> Any:
    revenue = shared[0][task.study]
    with unreported():
        return task.work(with_hours(revenue.assets.case, task.hours), shared[1], revenue, task)


def _earn(case: Case, options: Options, _: Revenue, task: _Task) -> Block:
    # The second pass dispatches the same hours, and gives the same warnings.
    with holding_warnings():
        return earn_block(case, options, task.schedule, task.on_progress)


def _study(case: Case, options: Options, revenue: Revenue, task: _Task) -> Block:
    with holding_warnings() as held:
        block = run_block(case, options, task.schedule, revenue, task.share, task.on_progress)
    of_schedule = cycling_warnings(case, task.schedule) if task.schedule else []
    return replace(block, warnings=tuple(one for one in held if one not in of_schedule))


def _try_methods(case: Case, options: Options, _: Revenue, task: _Task) -> dict[str, pa.Table]:
    return run_trial(case, options, task.schedule)
