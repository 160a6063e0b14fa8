"""The report's comparison of the methods of recovery, on a few of a study's hours."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import pyarrow as pa

from gridtoll.allocation.comparison import stack
from gridtoll.case.case import Case, periods_of
from gridtoll.congestion.recover import METHODS
from gridtoll.congestion.score import by_corridor, score_recovery
from gridtoll.errors import holding_warnings
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.study.block import dispatch_part, recover_from
from gridtoll.study.plan import Options
from gridtoll.support.arrays import Integers

# It takes as many hours as make this many shadow prices.
_TRIAL_CELLS = 4000


def trial_hours(case: Case) -> Integers:
    count = int(np.clip(_TRIAL_CELLS // max(case.branches.num_rows, 1), 2, 48))
    return np.unique(np.linspace(0, len(periods_of(case)) - 1, count).astype(np.int64))


# Its warnings are those of the blocks again, or are of methods that were not asked for.
@holding_warnings()
def run_trial(
    sample: Case, options: Options, schedule: CoupledSchedule | None
) -> dict[str, pa.Table]:
    market = dispatch_part(sample, options, schedule)
    points: dict[str, pa.Table] = {}
    scores = []
    for method in METHODS:
        found = recover_from(sample, market, options, method)
        _, reported, real = by_corridor(found, market)[:3]
        largest = np.argsort(-np.maximum(np.abs(reported), np.abs(real)), kind="stable")[:800]
        points[method] = pa.table({"true": real[largest], "recovered": reported[largest]})
        scores.append({"method": method} | asdict(score_recovery(found, market)))
    return {"trial_points": stack(points), "trial_scores": pa.Table.from_pylist(scores)}
