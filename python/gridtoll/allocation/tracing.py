"""Proportional sharing: what leaves a bus is made up like what enters it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridtoll import _core
from gridtoll.allocation.job import Bill, Job, fraction
from gridtoll.allocation.operation import State
from gridtoll.case.case import Case, branch_ends, rows_of
from gridtoll.case.hourly import Hourly, as_hourly
from gridtoll.case.market_schemas import FLOWS
from gridtoll.errors import InputError, raise_if_any, some_of
from gridtoll.support.arrays import Floats, Integers, TableLike, numbers, sum_by, texts
from gridtoll.tables.names import positions
from gridtoll.tables.reader import read_sheet
from gridtoll.tables.rows import read_rows


@dataclass(frozen=True)
class Flows:
    """Matrices have a row per hour: MW by agent, and into and out of each branch."""

    buses: int
    from_bus: Integers
    to_bus: Integers
    agent_bus: Integers
    power: Floats
    sent: Floats
    received: Floats

    @classmethod
    def of(cls, state: State, *matrices: Floats) -> Flows:
        case = state.operation.case
        power, sent, received = matrices or (state.power, state.sent, state.received)
        return cls(
            case.buses.num_rows,
            *branch_ends(case),
            state.operation.agents.bus,
            *map(np.ascontiguousarray, (power, sent, received)),
        )

    def trace(
        self, amount: Floats, weight: Floats, *, upstream: bool, with_detail: bool = False
    ) -> dict[str, Any]:
        return _core.trace(
            self, np.ascontiguousarray(np.atleast_2d(amount)), weight, upstream, with_detail
        )


def tracing(
    job: Job, *, generator_share: float = 0.5, flows: TableLike = None, tolerance_mw: float = 1.0
) -> Iterator[Bill]:
    """Each branch is paid by those whose power it carries, upstream and downstream.

    `flows` are measured ones, at which no bus may be out of balance by more than `tolerance_mw`
    and 5 % of its power.
    """
    share = fraction("generator_share", generator_share)
    measured = None if flows is None else _measured(job.operation.case, flows, len(job.period))
    for state in job.states(model=None if measured is None else "dc"):
        if measured is None:
            traced = Flows.of(state)
        else:
            traced = Flows.of(
                state, state.scheduled_power, *(matrix[state.hours] for matrix in measured)
            )
            _require_balance(state, traced, tolerance_mw)
        for upstream, part in ((True, share), (False, 1 - share)):
            if part:
                found = traced.trace(
                    job.cost * part, state.weight, upstream=upstream, with_detail=job.with_detail
                )
                yield Bill(
                    state.period,
                    found["by_agent"],
                    found["by_branch"],
                    job.sparse(found["branch"], found["agent"], found["amount"]),
                )


def _measured(case: Case, table: TableLike, hours: int) -> tuple[Floats, Floats]:
    """From a table of branch, flow_mw and loss_mw, or an hourly one with a column per branch."""
    branches, ids = rows_of(case, "branches"), texts(case.branches, "branch")
    table = table if isinstance(table, Hourly) else read_sheet(table, "flows", FLOWS.count_known)
    if not isinstance(table, Hourly) and any(
        FLOWS.field_for(name) is FLOWS.fields[0] for name in table.header
    ):
        rows = read_rows(table, FLOWS, lambda rows: rows.unknown("branch", branches))
        table = Hourly(numbers(rows.table, "flow_mw"), texts(rows.table, "branch"))
        loss = numbers(rows.table, "loss_mw", 0)
    else:
        loss = np.zeros(1)
    hourly, origin = as_hourly(table, "flows")
    column = positions(hourly.ids, ids)
    missing = np.setdiff1d(np.flatnonzero(branches.in_service()), column)
    problems = [
        origin.problem("no branch has this id", column=key)
        for key, at in zip(hourly.ids, column, strict=True)
        if at < 0
    ]
    problems += [
        origin.problem("must be a number", row, hourly.ids[at])
        for row, at in np.argwhere(~np.isfinite(hourly))[:20].tolist()
    ]
    problems += (
        [origin.problem(f"has no flow for branch {some_of(ids[row] for row in missing)}")]
        if len(missing)
        else []
    )
    problems += (
        [origin.problem(f"has {len(hourly)} hours, but the case has {hours}")]
        if len(hourly) != hours
        else []
    )
    raise_if_any(problems)
    sent, received = np.zeros((2, hours, len(ids)))
    sent[:, column], received[:, column] = hourly, np.asarray(hourly) - loss
    return sent, received


def _require_balance(state: State, flows: Flows, tolerance_mw: float) -> None:
    terms = np.hstack([flows.power, -flows.sent, flows.received])
    bus = np.concatenate([flows.agent_bus, flows.from_bus, flows.to_bus])
    excess = -sum_by(terms, bus, flows.buses)
    bad = np.abs(excess) > tolerance_mw + 0.05 * sum_by(np.abs(terms), bus, flows.buses) / 2
    if bad.any():
        hour = np.where(bad, np.abs(excess), 0).argmax(axis=0)

        def message(row: int) -> str:
            mw = excess[hour[row], row]
            when = state.operation.clock.describe(int(state.hours[hour[row]]))
            return (
                f"exports {mw:,.6g} MW that it does not have, at {when}"
                if mw > 0
                else f"takes {-mw:,.6g} MW that go nowhere, at {when}"
            )

        raise InputError(
            rows_of(state.operation.case, "buses").problems(bad.any(axis=0), "bus", message)
        )
