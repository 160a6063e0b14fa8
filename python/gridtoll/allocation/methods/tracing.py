"""Costs by tracing, of calculated flows or of measured ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.billing import Bill, Billing, fraction
from gridtoll.allocation.flow_tracing import Flows
from gridtoll.allocation.methods.declaration import GENERATOR_SHARE, cost_method
from gridtoll.allocation.methods.sources import BEJAR
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.case.case import periods_of, rows_of
from gridtoll.case.demand import live_branches
from gridtoll.case.hourly import Hourly, as_hourly
from gridtoll.case.market_schemas import FLOWS
from gridtoll.case.matching import in_order_of
from gridtoll.case.periods import Periods
from gridtoll.errors import InputError, raise_if_any, some_of
from gridtoll.support.arrays import Floats, TableLike, numbers, sum_by, texts
from gridtoll.tables.reader import read_sheet
from gridtoll.tables.rows import read_rows


@cost_method(
    needs="flows",
    source=f"After Bialek, as in {BEJAR}",
    options=GENERATOR_SHARE
    | {
        "flows": "Measured flows at the from ends: a table of branch, flow_mw and loss_mw, or "
        "an hourly one with a column per branch. A link that it does not name keeps its own flow.",
        "tolerance_mw": "With measured flows, a bus out of balance by more than this and 5 % of "
        "its power is an error.",
    },
    adds_up=True,
    is_study_default=True,
)
def tracing(
    billing: Billing,
    *,
    generator_share: float = 0.5,
    flows: TableLike = None,
    tolerance_mw: float = 1.0,
) -> Iterator[Bill]:
    """Proportional sharing, or average participation: each branch is paid by the generators and
    the loads whose power it carries. What leaves a bus has the mix of what enters it, without
    netting. A link is one more lossy branch."""
    share = fraction("generator_share", generator_share)
    measured = (
        None if flows is None else _measured(billing.assets, flows, periods_of(billing.assets.case))
    )
    for snapshots in billing.snapshots(model=None if measured is None else "dc"):
        if measured is None:
            traced = Flows.of(snapshots)
        else:
            sent, received = (matrix[snapshots.hours] for matrix in measured)
            traced = Flows.of(snapshots, snapshots.scheduled_power, sent, received)
            _fill_in_links(snapshots, traced)
            _require_balance(snapshots, traced, tolerance_mw)
        for upstream, part in ((True, share), (False, 1 - share)):
            if part:
                found = traced.trace(
                    billing.cost * part,
                    snapshots.weight,
                    upstream=upstream,
                    with_detail=billing.with_detail,
                )
                yield Bill(
                    snapshots.period,
                    found["by_agent"],
                    found["by_branch"],
                    billing.sparse(found["branch"], found["agent"], found["amount"]),
                )


def _measured(assets: Assets, table: TableLike, periods: Periods) -> tuple[Floats, Floats]:
    """From a table of branch, flow_mw and loss_mw, or an hourly one with a column per branch.

    A link that is not measured is NaN.
    """
    ids = assets.ids
    table = table if isinstance(table, Hourly) else read_sheet(table, "flows", FLOWS.count_known)
    if not isinstance(table, Hourly) and any(
        FLOWS.field_for(name) is FLOWS.fields[0] for name in table.header
    ):
        rows = read_rows(table, FLOWS, assets.unknown)
        table = Hourly(numbers(rows.table, "flow_mw"), texts(rows.table, "branch"))
        loss = numbers(rows.table, "loss_mw", 0)
    else:
        loss = np.zeros(1)
    hourly, origin = as_hourly(table, "flows")
    column = assets.find(hourly.ids)
    missing = np.setdiff1d(np.flatnonzero(live_branches(assets.case)), column)
    problems = [
        origin.problem(f"no {assets.noun} has this id", column=key)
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
    raise_if_any(problems)
    hourly, hours = in_order_of(periods, "the case", hourly, origin)[0], len(periods)
    sent, received = np.tile(np.where(assets.is_link, np.nan, 0.0), (2, hours, 1))
    sent[:, column], received[:, column] = hourly, np.asarray(hourly) - loss
    return sent, received


def _fill_in_links(snapshots: Snapshots, flows: Flows) -> None:
    first, ends = snapshots.operation.assets.branch_count, snapshots.scheduled_link_power
    for measured, own in ((flows.sent, -ends[:, ::2]), (flows.received, ends[:, 1::2])):
        np.copyto(measured[:, first:], own, where=np.isnan(measured[:, first:]))


def _require_balance(snapshots: Snapshots, flows: Flows, tolerance_mw: float) -> None:
    terms = np.hstack([flows.power, -flows.sent, flows.received])
    bus = np.concatenate([flows.agent_bus, flows.from_bus, flows.to_bus])
    excess = -sum_by(terms, bus, flows.buses)
    bad = np.abs(excess) > tolerance_mw + 0.05 * sum_by(np.abs(terms), bus, flows.buses) / 2
    if bad.any():
        hour = np.where(bad, np.abs(excess), 0).argmax(axis=0)

        def message(row: int) -> str:
            mw = excess[hour[row], row]
            when = snapshots.operation.clock.describe(int(snapshots.hours[hour[row]]))
            return (
                f"exports {mw:,.6g} MW that it does not have, at {when}"
                if mw > 0
                else f"takes {-mw:,.6g} MW that go nowhere, at {when}"
            )

        raise InputError(
            rows_of(snapshots.operation.case, "buses").problems(bad.any(axis=0), "bus", message)
        )
