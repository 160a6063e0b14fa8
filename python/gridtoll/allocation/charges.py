"""The bills of any method, added up into one shape of result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.allocation.job import Bill, Job
from gridtoll.results import Result
from gridtoll.support.arrays import Floats, Integers, numbers, texts

_ROUNDING_ERROR = 1e-10


@dataclass(frozen=True, repr=False)
class Charges(Result):
    """The result of `allocate_costs`. The charges and the unallocated rest add up to `cost`.

    With `by_month`, every table but `workings` starts with a column `month`.
    """

    method: str
    cost: float
    by_agent: pa.Table
    """agent, side, charge."""
    unallocated: pa.Table
    """branch, amount, reason."""
    by_transaction: pa.Table | None
    """transaction, charge; if transactions pay."""
    by_branch: pa.Table | None
    """branch, agent, side, charge, and transaction if they pay; with `by_branch=True`."""
    workings: pa.Table | None
    """quantity, branch, payer, value: the steps of the method; with `by_branch=True`."""
    failed_hours: int

    def _preview(self) -> pa.Table:
        return self.by_agent.sort_by([("charge", "descending")])

    def _summary(self) -> str:
        charged = numbers(self.by_agent, "charge").sum()
        return f"Charges by {self.method}: {charged:,.2f} of a cost of {self.cost:,.2f}"


class _Parties:
    """Each payer's charge goes to one agent, or is split between a seller and a buyer."""

    def __init__(self, job: Job, seller_share: float) -> None:
        agents, deals = job.operation.agents, job.given
        self.payer_ids = deals.ids if deals else agents.ids
        roles = [(agents.ids, agents.sides, 1.0)]
        if deals:
            roles = [
                (deals.party(role), [side] * job.payers, share)
                for role, side, share in (
                    ("seller", "generator", seller_share),
                    ("buyer", "load", 1 - seller_share),
                )
            ]
        number: dict[tuple[str, str], int] = {}
        self.splits = [
            (
                np.array(
                    [number.setdefault(key, len(number)) for key in zip(ids, sides, strict=True)],
                    dtype=np.int64,
                ),
                share,
            )
            for ids, sides, share in roles
        ]
        self.columns = pa.table(
            {
                "agent": pa.array([key[0] for key in number], pa.string()),
                "side": pa.array([key[1] for key in number], pa.string()),
            }
        )

    def totals(self, by_payer: Floats) -> pa.Table:
        charge = sum(
            np.bincount(agent, by_payer * share, self.columns.num_rows)
            for agent, share in self.splits
        )
        return self.columns.append_column("charge", pa.array(charge, pa.float64()))


def add_up(
    job: Job, bills: Iterable[Bill], method: str, months: list[str] | None, seller_share: float
) -> Charges:
    operation = job.operation
    cost = numbers(operation.case.branches, "cost", 0)
    weight = operation.durations / operation.durations.sum()
    period_weight = np.bincount(job.period, weight)
    by_payer = np.zeros((len(period_weight), job.payers))
    by_branch = np.zeros((len(period_weight), len(cost)))
    details: list[Any] = [None] * len(period_weight)
    is_hourly = False
    for bill in bills:
        is_hourly |= bill.period is not None
        shares = enumerate(period_weight) if bill.period is None else [(bill.period, 1.0)]
        for period, share in shares:
            by_payer[period] += share * bill.by_payer
            by_branch[period] += share * bill.by_branch
            if bill.detail is not None:
                from scipy.sparse import csr_array

                detail = csr_array(bill.detail) * share
                details[period] = detail if details[period] is None else details[period] + detail

    parties = _Parties(job, seller_share)
    failed = operation.failed if is_hourly and job.is_tied_to_cost else {}
    is_short_run = not (job.is_tied_to_cost or by_branch.any())
    why_unpaid = "short-run charges do not recover it" if is_short_run else job.why_unpaid

    def rest(period: int) -> pa.Table:
        lost = {
            f"{len(hours):,} hours failed ({why})": weight[hours][job.period[hours] == period].sum()
            for why, hours in failed.items()
        }
        amounts = {reason: cost * share for reason, share in lost.items()}
        owed = cost * (period_weight[period] - sum(lost.values()))
        amounts[why_unpaid] = owed - by_branch[period]
        return _rest_table(job, cost, amounts, by_branch[period].sum() - by_payer[period].sum())

    by_transaction = by_detail = workings = None
    if job.given:
        tables = [pa.table({"transaction": parties.payer_ids, "charge": own}) for own in by_payer]
        by_transaction = by_months(months, tables)
    if job.with_detail:
        by_detail = by_months(months, [_detail_table(job, parties, own) for own in details])
        workings = _workings(job, parties)
    return Charges(
        method,
        float(cost.sum()),
        by_months(months, [parties.totals(charges) for charges in by_payer]),
        by_months(months, [rest(period) for period in range(len(period_weight))]),
        by_transaction,
        by_detail,
        workings,
        sum(map(len, operation.failed.values())),
    )


def _rest_table(job: Job, cost: Floats, amounts: dict[str, Floats], unplaced: float) -> pa.Table:
    """`amounts` are by reason and branch."""
    branch_ids = job.operation.case.branches["branch"]
    rows = [
        {"branch": branch_ids[row].as_py(), "amount": amount[row], "reason": reason}
        for reason, amount in amounts.items()
        for row in np.flatnonzero(np.abs(amount) > _ROUNDING_ERROR * cost).tolist()
    ]
    if not job.is_tied_to_cost:
        reason = "short-run charges, which belong to no branch"
        rows.append({"branch": None, "amount": unplaced, "reason": reason})
    return pa.Table.from_pylist(
        rows, pa.schema({"branch": pa.string(), "amount": pa.float64(), "reason": pa.string()})
    )


def by_months(months: list[str] | None, tables: list[pa.Table]) -> pa.Table:
    if months is None:
        return tables[0]
    return pa.concat_tables(
        table.add_column(0, "month", pa.array([month] * table.num_rows, pa.string()))
        for month, table in zip(months, tables, strict=True)
    )


def _detail_table(job: Job, parties: _Parties, detail: Any) -> pa.Table:
    entries = None if detail is None else detail.tocoo()
    branch, payer, charge = (
        (np.arange(0), np.arange(0), np.zeros(0))
        if entries is None
        else (entries.row, entries.col, entries.data)
    )
    parts = []
    for agent, share in parties.splits:
        kept = charge * share != 0
        table = parties.columns.take(agent[payer[kept]]).add_column(
            0, "branch", job.operation.case.branches["branch"].take(branch[kept])
        )
        table = table.append_column("charge", pa.array(charge[kept] * share))
        parts.append(
            table.append_column("transaction", _labels(parties.payer_ids, payer[kept]))
            if job.given
            else table
        )
    return pa.concat_tables(parts)


def _labels(ids: list[str], rows: Integers) -> Any:
    return pa.array(ids, pa.string()).take(pa.array(rows, mask=rows < 0))


def _workings(job: Job, parties: _Parties) -> pa.Table:
    branch_ids, nothing = texts(job.operation.case.branches, "branch"), np.arange(0)
    return pa.concat_tables(
        pa.table(
            {
                "quantity": pa.array([quantity] * len(value), pa.string()),
                "branch": _labels(branch_ids, branch),
                "payer": _labels(parties.payer_ids, payer),
                "value": value,
            }
        )
        for quantity, branch, payer, value in job.workings or [("", nothing, nothing, np.zeros(0))]
    )
