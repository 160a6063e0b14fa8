"""What a transaction adds to the cost of dispatch."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gridtoll.allocation.job import Bill, Job
from gridtoll.errors import InputError, require_choice, warn
from gridtoll.market.dispatch import redispatch
from gridtoll.market.result import Dispatch
from gridtoll.support.arrays import Floats, Integers, numbers


def incremental(job: Job) -> Iterator[Bill]:
    """The least cost of dispatch with each transaction, less that without it."""
    deals, base = job.transactions, numbers(job.operation.market.hours, "cost")
    others = np.column_stack(
        [numbers(_toggled(job, np.array([row])).hours, "cost") for row in range(len(deals.mw))]
    )
    yield from _bills(job, (others - base[:, np.newaxis]) * (-1 if deals.in_base else 1))


def marginal(job: Job, *, prices: str = "after") -> Iterator[Bill]:
    """MW times the price at the sink less that at the source, before or after all are added."""
    require_choice("prices", prices, ("before", "after"))
    deals = job.transactions
    market = (
        job.operation.market
        if deals.in_base == (prices == "after")
        else _toggled(job, np.arange(len(deals.mw)))
    )
    lmp = np.asarray(market.lmp)
    yield from _bills(
        job,
        (lmp[:, deals.sink] - lmp[:, deals.source])
        * deals.mw
        * job.operation.durations[:, np.newaxis],
    )


def _toggled(job: Job, rows: Integers) -> Dispatch:
    """The dispatch with some transactions added, or taken out if they are in the base."""
    deals, case = job.transactions, job.operation.case
    mw = np.concatenate([deals.mw[rows], -deals.mw[rows]]) * (-1 if deals.in_base else 1)
    fixed = pa.table(
        {
            "generator": [f"\0{index}" for index in range(len(mw))],
            "bus": case.buses["bus"].take(np.concatenate([deals.source[rows], deals.sink[rows]])),
            "p_min_mw": mw,
            "p_max_mw": mw,
            "marginal_cost": np.zeros(len(mw)),
        }
    )
    return redispatch(
        job.operation.market,
        case.replace(
            generators=pa.concat_tables([case.generators, fixed], promote_options="default")
        ),
    )


def _bills(job: Job, charges: Floats) -> Iterator[Bill]:
    """From charges by hour and transaction."""
    job.transactions.require_paths(job.operation.dc.factorise().island())
    job.is_tied_to_cost = False
    failed = np.isnan(charges)
    for name, hours in zip(job.transactions.ids, failed.T, strict=True):
        if hours.all():
            raise InputError(
                f"no hour can be dispatched both with and without transaction {name!r}"
            )
        if hours.any():
            warn(
                f"transaction {name!r} is not charged for {hours.sum():,} hours that cannot be "
                "dispatched"
            )
    job.operation.failed = (
        {"no dispatch": np.flatnonzero(failed.any(axis=1)).tolist()} if failed.any() else {}
    )
    for period in np.unique(job.period).tolist():
        yield Bill(
            period,
            np.nansum(charges[job.period == period], axis=0),
            np.zeros(job.operation.case.branches.num_rows),
        )
