"""The schedule of coupled hours: a stage before the blocks, which are then cut from it.

It is made and stored in legs, each some consecutive windows. A leg needs only what the one before
it carried on, so a study's legs run in turn, and those of its scenarios side by side.
"""

from __future__ import annotations

from contextlib import closing
from dataclasses import dataclass, replace
from itertools import groupby, takewhile
from typing import TYPE_CHECKING, Any

import numpy as np

from gridtoll._core import thread_count
from gridtoll.case.case import Case, Memo, periods_of
from gridtoll.case.demand import is_coupled
from gridtoll.case.outages import warn_of_outages_elsewhen
from gridtoll.errors import holding_warnings
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.market.coupled.tables import cycling_hours
from gridtoll.market.following.leeway import HeldSchedule, with_leeway
from gridtoll.market.settings import Settings
from gridtoll.solvers.ipopt import casadi
from gridtoll.study.block import Block
from gridtoll.study.checkpoints import Checkpoints
from gridtoll.study.progress import Progress
from gridtoll.study.stored_legs import as_block, stored_carried, stored_schedule
from gridtoll.study.warning_log import WarningLog
from gridtoll.support.arrays import Entries, Integers, OnProgress, memory_bytes
from gridtoll.support.blas import one_blas_thread
from gridtoll.support.workers import Scheduler, run_all

if TYPE_CHECKING:
    from gridtoll.market.coupled.roll import Rolling
    from gridtoll.market.coupled.windows import Carried, Window

# A leg has the windows that start within so many periods.
_LEG_PERIODS = 480
_STAGE = "schedule"


@dataclass(frozen=True)
class Legs:
    case: Case
    windows: list[list[Window]]
    # By period of the case, its leg.
    of_period: Integers
    own_limits: int
    # Whether another model dispatches each hour again, on the schedule.
    is_followed: bool
    # How many such schedules one process may make side by side.
    at_once: int

    @classmethod
    def of(cls, case: Case, settings: Settings) -> Legs | None:
        """`None` if the hours are independent. Refuses at once what a dispatch would refuse."""
        if not is_coupled(case):
            return None
        if settings.model == "ac":
            casadi()
        warn_of_outages_elsewhen(case, periods_of(case))
        rolling = _rolling(case, settings)
        grouped = groupby(rolling.windows, lambda window: window.start // _LEG_PERIODS)
        windows = [list(own) for _, own in grouped]
        of_period = np.empty(len(periods_of(case)), dtype=np.int64)
        for leg, own in enumerate(windows):
            of_period[rolling.coupling.order[own[0].start : own[-1].stop]] = leg
        limits = len(rolling.problem.limits)
        return cls(case, windows, of_period, limits, settings.model != "dc", _at_once(rolling))


class Schedule:
    """A study's schedule on disk, of which the first `done` legs are there."""

    def __init__(self, legs: Legs, blocks: Checkpoints) -> None:
        self.legs, self._stored = legs, blocks.stage(_STAGE)
        self.done = len(list(takewhile(self._stored.take_up, range(len(legs.windows)))))
        # A leg that is made again, perhaps on another machine, may settle a tie in another way.
        if not self.is_whole:
            self._stored.keep_only(map(str, range(self.done)))
            blocks.keep_only([_STAGE])

    @property
    def is_whole(self) -> bool:
        return self.done == len(self.legs.windows)

    @property
    def periods_done(self) -> int:
        return self.legs.windows[self.done - 1][-1].stop if self.done else 0

    def carried(self) -> Carried | None:
        return stored_carried(self._stored, self.done - 1) if self.done else None

    def add(self, leg: Block) -> None:
        self._stored.save(self.done, leg)
        self.done += 1

    def warnings(self) -> list[str]:
        """Those of the legs, and the one of stores that cycle, over all of the hours."""
        heard = [message for leg in range(self.done) for message in self._stored.warnings(leg)]
        return heard + cycling_warnings(self.legs.case, self._whole("charge", "discharge"))

    def cut(self, rows: slice | Integers) -> CoupledSchedule:
        """The schedule of some of the case's periods, which are in rising order."""
        is_wanted = np.zeros(len(self.legs.of_period), dtype=bool)
        is_wanted[rows] = True
        legs = np.unique(self.legs.of_period[rows]).tolist()
        stored = (stored_schedule(self._stored, leg) for leg in legs)
        parts = [own.select(np.flatnonzero(is_wanted[own.rows])) for own in stored]
        cut = CoupledSchedule.join(parts, self.legs.own_limits)
        if not self.legs.is_followed:
            return cut
        held = with_leeway(self.legs.case, self._whole("generation"))
        return HeldSchedule(**vars(cut), may_fall=held.may_fall[rows], may_rise=held.may_rise[rows])

    def _whole(self, *matrices: str) -> CoupledSchedule:
        """Of all periods. To spare memory it has no entries, and other matrices have no columns."""
        parts = []
        for own in (stored_schedule(self._stored, leg) for leg in range(self.done)):
            slim: dict[str, Any] = {
                name: values[:, :0]
                for name, values in vars(own).items()
                if isinstance(values, np.ndarray) and values.ndim == 2 and name not in matrices
            }
            slim |= {"binding": Entries.none(), "taken": Entries.none(), "post_outage": ()}
            # The copy lets go of the leg's files.
            parts.append(replace(own, **slim).select(np.arange(len(own.rows))))
        return CoupledSchedule.join(parts, self.legs.own_limits)


def _rolling(case: Case, settings: Settings) -> Rolling:
    # It loads SciPy, which `import gridtoll` does not.
    from gridtoll.market.coupled.roll import Rolling

    return Rolling(case, settings)


def _at_once(rolling: Rolling) -> int:
    """One for each thread if the windows are short, as far as half of the memory allows."""
    from gridtoll.market.coupled.memory import bytes_per_period

    periods = max(window.seen - window.start for window in rolling.windows)
    room = memory_bytes() / 2 / (periods * bytes_per_period(rolling.coupling, rolling.problem))
    return int(np.clip(room, 1, thread_count())) if periods <= _LEG_PERIODS else 1


def cycling_warnings(case: Case, schedule: CoupledSchedule) -> list[str]:
    """Of stores that charge and discharge at once. Each block would name other stores."""
    with holding_warnings() as held:
        cycling_hours(case, schedule)
    return list(held)


@dataclass(frozen=True)
class _Task:
    # With all of its hours, since a window spares what later ones will need.
    case: Case
    windows: list[Window]
    carried: Carried | None
    on_progress: OnProgress | None
    # In this process, a study's legs share their factorised networks.
    memo: Memo


def make_schedules(
    schedules: list[Schedule | None],
    settings: Settings,
    scheduler: Scheduler,
    progress: Progress,
    log: WarningLog,
) -> None:
    """Runs the legs that are not yet on disk."""
    coupled = {study: one for study, one in enumerate(schedules) if one is not None}
    memos: dict[int, Memo] = {}

    def next_leg(study: int) -> _Task | None:
        if (schedule := coupled[study]).is_whole:
            memos.pop(study, None)
            return None
        return _Task(
            schedule.legs.case,
            schedule.legs.windows[schedule.done],
            schedule.carried(),
            progress.counter(study, "schedule") if scheduler is None else None,
            memos.setdefault(study, Memo()),
        )

    tasks = ((study, task) for study in coupled if (task := next_leg(study)))
    at_once = min([len(coupled), *(one.legs.at_once for one in coupled.values())])
    finished = run_all(
        _run_leg, settings, tasks, scheduler, next_leg, at_once=at_once, meanwhile=progress.report
    )
    # Warnings are told in the order of the studies, whichever gets ahead.
    untold: dict[int, list[str]] = {study: [] for study in coupled}
    with closing(finished):
        for study, leg in finished:
            coupled[study].add(leg)
            untold[study] += leg.warnings
            del leg
            for earlier, schedule in coupled.items():
                log.tell_early(untold[earlier])
                untold[earlier].clear()
                if not schedule.is_whole:
                    break
            progress.counter(study, "schedule")(coupled[study].periods_done)


@one_blas_thread()
def _run_leg(settings: Settings, task: _Task) -> Block:
    if "rolling" not in task.memo:
        # Its warnings were given when the legs were planned.
        with holding_warnings():
            task.memo["rolling"] = _rolling(task.case, settings)
    rolling: Rolling = task.memo["rolling"]
    with holding_warnings() as held:
        solved = list(rolling.run(task.windows, task.carried or rolling.start, task.on_progress))
    return as_block(rolling.join([part for part, _ in solved]), solved[-1][1], tuple(held))
