"""A leg of a schedule as arrays and JSON, so that reading a checkpoint runs no code."""

from __future__ import annotations

from dataclasses import astuple, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.market.shortage import Shortage
from gridtoll.network.limits import PostOutage
from gridtoll.study.block import Block
from gridtoll.study.checkpoints import Checkpoints
from gridtoll.support.arrays import Entries

if TYPE_CHECKING:
    from gridtoll.market.coupled.windows import Carried


def as_block(schedule: CoupledSchedule, carried: Carried, warnings: tuple[str, ...]) -> Block:
    arrays = {f"carried.{name}": values for name, values in vars(carried).items()}
    for name, own in vars(schedule).items():
        if isinstance(own, Entries):
            arrays |= {f"{name}.{part}": values for part, values in vars(own).items()}
        elif isinstance(own, np.ndarray):
            arrays[name] = own
    records = {
        "post_outage": schedule.post_outage,
        "failures": [(place, astuple(failure)) for place, failure in schedule.failures.items()],
        "windows": list(schedule.windows.items()),
        "budgets": list(schedule.budgets.items()),
    }
    return Block({}, arrays, warnings, records)


def stored_carried(checkpoints: Checkpoints, leg: int) -> Carried:
    """The state after a leg."""
    from gridtoll.market.coupled.windows import Carried

    return Carried(*(checkpoints.matrix(f"carried.{one.name}", leg) for one in fields(Carried)))


def stored_schedule(checkpoints: Checkpoints, leg: int) -> CoupledSchedule:
    """Its arrays stay on disk until they are read, since one leg may be the whole span."""
    arrays, records = checkpoints.mapped(leg), checkpoints.records(leg)
    found: dict[str, Any] = {
        "post_outage": tuple(PostOutage(*limit) for limit in records["post_outage"]),
        "failures": {place: Shortage(*failure) for place, failure in records["failures"]},
        "windows": dict(records["windows"]),
        "budgets": dict(records["budgets"]),
    }
    for name in (one.name for one in fields(CoupledSchedule) if one.name not in found):
        found[name] = (
            arrays[name]
            if name in arrays
            else Entries(*(arrays[f"{name}.{part.name}"] for part in fields(Entries)))
        )
    return CoupledSchedule(**found)
