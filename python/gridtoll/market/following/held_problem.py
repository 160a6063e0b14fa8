"""The hours of a coupled case as independent ones, with the DC schedule as their bounds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, rows_of
from gridtoll.case.demand import Series
from gridtoll.errors import holding_warnings
from gridtoll.market.following.leeway import HeldSchedule
from gridtoll.market.problem import Problem
from gridtoll.market.settings import Settings
from gridtoll.market.single_node import copper_plate
from gridtoll.network.dc import DcNetwork
from gridtoll.support.arrays import Floats, Integers, texts


def hourly_problem(case: Case, settings: Settings) -> Problem:
    if settings.model == "single_node":
        return copper_plate(case)
    return Problem.of(DcNetwork.of(case, settings.susceptance))


@dataclass(frozen=True)
class HeldProblem:
    """Each store is a further generator, after the case's own, with no cost and no MVAr. So it is
    neither rationed as load nor a source of voltage."""

    free: Problem
    schedule: HeldSchedule

    @classmethod
    def of(cls, case: Case, settings: Settings, schedule: HeldSchedule) -> HeldProblem:
        # Whatever this case would be warned of, the user's own has been.
        with holding_warnings():
            return cls(hourly_problem(_stores_as_generators(case), settings), schedule)

    def loosened(self, share: float) -> Problem:
        """With each generator's leeway wider by a share of its capacity, or by inf for no limit."""
        free, schedule = self.free, self.schedule
        held = np.flatnonzero(np.isfinite(np.minimum(schedule.may_fall, schedule.may_rise)).any(0))
        most, output = free.available.matrix(held), schedule.generation[:, held]
        least = np.minimum(free.min_output.matrix(held), most)
        size = np.where(np.isfinite(most - least), most - least, np.abs(output))
        wider = share * size if np.isfinite(share) else np.inf
        lower = np.clip(output - schedule.may_fall[:, held] - wider, least, most)
        upper = np.clip(output + schedule.may_rise[:, held] + wider, least, most)
        stores = schedule.discharge - schedule.charge
        units = np.append(held, schedule.generation.shape[1] + np.arange(stores.shape[1]))
        return replace(
            free,
            min_output=_overridden(free.min_output, units, np.hstack([lower, stores])),
            available=_overridden(free.available, units, np.hstack([upper, stores])),
        )


def _overridden(series: Series, items: Integers, values: Floats) -> Series:
    """An hour without a schedule keeps its own values."""
    varying = np.union1d(series.varying, items)
    hourly, at = series.matrix(varying), np.searchsorted(varying, items)
    hourly[:, at] = np.where(np.isnan(values), hourly[:, at], values)
    return Series(series.base, varying, np.ascontiguousarray(hourly))


def _stores_as_generators(case: Case) -> Case:
    if (count := case.storage.num_rows) == 0:
        return case
    # Longer than any id of a generator or a link, whose hourly columns must stay their own.
    ids = [*texts(case.generators, "generator"), *texts(case.links, "link")]
    prefix = "store".ljust(max(map(len, ids), default=0), "_")
    stores = {
        "generator": [prefix + key for key in texts(case.storage, "storage")],
        "bus": case.storage["bus"],
    }
    zeros = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "marginal_cost")
    more = pa.table(stores | dict.fromkeys(zeros, np.zeros(count)))
    table = pa.concat_tables([case.generators, more], promote_options="permissive")
    return case.replace(generators=replace(rows_of(case, "generators"), table=table))
