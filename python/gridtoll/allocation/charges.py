"""The bills of any method, added up into one shape of result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import Bill, Billing
from gridtoll.results import Result
from gridtoll.support.arrays import Floats, Integers, numbers

_ROUNDING_ERROR = 1e-10


@dataclass(frozen=True, repr=False)
class Charges(Result):
    """The result of `allocate_costs`. The charges and the unallocated rest add up to `cost`.

    Money is in the unit of the case's `cost`. With `by_month`, every table but `workings` starts
    with a column `month` (as 2025-01).

    Attributes:
        method: The method's name.
        cost: The cost of all branches and links (money).
        by_agent: A row per payer: `agent` (a generator, a load's bus, a seller or a buyer), `side`
            (generator or load), `charge` (money; negative for a credit).
        unallocated: A row per asset and reason: `branch` (a branch's or link's id; empty for
            short-run charges), `amount` (money), `reason`, `kind` (branch or link).
        by_transaction: If transactions pay, a row for each: `transaction`, `charge` (money).
        by_branch: With `by_branch=True`, a row per asset and payer: `branch` (a branch's or link's
            id), `agent`, `side`, `charge` (money), `transaction` (if they pay), `kind` (branch or
            link).
        workings: With `by_branch=True`, the steps of the method: `quantity` (its name), `branch`
            and `payer` (empty if it is not by these), `value` (MW for flows and uses, km or per
            unit for distances, money for costs and benefits), `kind` (branch or link).
        failed_hours: How many hours had no dispatch or no power flow.
    """

    method: str
    cost: float
    by_agent: pa.Table
    unallocated: pa.Table
    by_transaction: pa.Table | None
    by_branch: pa.Table | None
    workings: pa.Table | None
    failed_hours: int

    def _preview(self) -> pa.Table:
        return self.by_agent.sort_by([("charge", "descending")])

    def _summary(self) -> str:
        charged = numbers(self.by_agent, "charge").sum()
        return f"Charges by {self.method}: {charged:,.2f} of a cost of {self.cost:,.2f}"


class _Parties:
    """Each payer's charge goes to one agent, or is split between a seller and a buyer."""

    def __init__(self, billing: Billing, seller_share: float) -> None:
        agents, deals = billing.operation.agents, billing.given
        self.payer_ids = deals.ids if deals else agents.ids
        roles = [(agents.ids, agents.kind.tolist(), 1.0)]
        if deals:
            roles = [
                (deals.party(role), [side] * billing.payers, share)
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
    billing: Billing,
    bills: Iterable[Bill],
    method: str,
    months: list[str] | None,
    seller_share: float,
) -> Charges:
    operation = billing.operation
    cost = billing.cost
    weight = operation.durations / operation.durations.sum()
    period_weight = np.bincount(billing.period, weight)
    by_payer = np.zeros((len(period_weight), billing.payers))
    by_asset = np.zeros((len(period_weight), len(cost)))
    details: list[Any] = [None] * len(period_weight)
    is_hourly = False
    for bill in bills:
        is_hourly |= bill.period is not None
        shares = enumerate(period_weight) if bill.period is None else [(bill.period, 1.0)]
        for period, share in shares:
            by_payer[period] += share * bill.by_payer
            by_asset[period] += share * bill.by_asset
            if bill.detail is not None:
                from scipy.sparse import csr_array

                detail = csr_array(bill.detail) * share
                details[period] = detail if details[period] is None else details[period] + detail

    parties = _Parties(billing, seller_share)
    failed = operation.failed if is_hourly and billing.is_tied_to_cost else {}
    is_short_run = not (billing.is_tied_to_cost or by_asset.any())
    why_unpaid = "short-run charges do not recover it" if is_short_run else billing.why_unpaid

    def rest(period: int) -> pa.Table:
        lost = {
            f"{len(hours):,} hours failed ({why})": weight[hours][
                billing.period[hours] == period
            ].sum()
            for why, hours in failed.items()
        }
        amounts = {reason: cost * share for reason, share in lost.items()}
        owed = cost * (period_weight[period] - sum(lost.values()))
        unpaid = owed - by_asset[period]
        apart = billing.assets.is_link & (billing.why_link_unpaid is not None)
        amounts[why_unpaid] = unpaid * ~apart
        if billing.why_link_unpaid:
            amounts[billing.why_link_unpaid] = unpaid * apart
        return _rest_table(billing, cost, amounts, by_asset[period].sum() - by_payer[period].sum())

    by_transaction = by_detail = workings = None
    if billing.given:
        tables = [pa.table({"transaction": parties.payer_ids, "charge": own}) for own in by_payer]
        by_transaction = by_months(months, tables)
    if billing.with_detail:
        by_detail = by_months(months, [_detail_table(billing, parties, own) for own in details])
        workings = _workings(billing, parties)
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


def _rest_table(
    billing: Billing, cost: Floats, amounts: dict[str, Floats], unplaced: float
) -> pa.Table:
    """`amounts` are by reason and asset."""
    ids, kinds = billing.assets.ids, billing.assets.kinds
    rows: list[dict[str, object]] = [
        {"branch": ids[row], "amount": amount[row], "reason": reason, "kind": kinds[row]}
        for reason, amount in amounts.items()
        for row in np.flatnonzero(np.abs(amount) > _ROUNDING_ERROR * cost).tolist()
    ]
    if not billing.is_tied_to_cost:
        rows.append({"amount": unplaced, "reason": "short-run charges, which belong to no branch"})
    text = pa.string()
    return pa.Table.from_pylist(
        rows, pa.schema({"branch": text, "amount": pa.float64(), "reason": text, "kind": text})
    )


def by_months(months: list[str] | None, tables: list[pa.Table]) -> pa.Table:
    if months is None:
        return tables[0]
    return pa.concat_tables(
        table.add_column(0, "month", pa.array([month] * table.num_rows, pa.string()))
        for month, table in zip(months, tables, strict=True)
    )


def _detail_table(billing: Billing, parties: _Parties, detail: Any) -> pa.Table:
    entries = None if detail is None else detail.tocoo()
    asset, payer, charge = (
        (np.arange(0), np.arange(0), np.zeros(0))
        if entries is None
        else (entries.row, entries.col, entries.data)
    )
    parts = []
    for agent, share in parties.splits:
        kept = charge * share != 0
        ids, kinds = billing.assets.labels(asset[kept])
        table = parties.columns.take(agent[payer[kept]]).add_column(0, "branch", ids)
        table = table.append_column("charge", pa.array(charge[kept] * share))
        if billing.given:
            table = table.append_column("transaction", _labels(parties.payer_ids, payer[kept]))
        parts.append(table.append_column("kind", kinds))
    return pa.concat_tables(parts)


def _labels(ids: list[str], rows: Integers) -> Any:
    return pa.array(ids, pa.string()).take(pa.array(rows, mask=rows < 0))


def _workings(billing: Billing, parties: _Parties) -> pa.Table:
    nothing, parts = np.arange(0), []
    for quantity, asset, payer, value in billing.workings or [("", nothing, nothing, np.zeros(0))]:
        ids, kinds = billing.assets.labels(asset)
        columns = {
            "quantity": pa.array([quantity] * len(value), pa.string()),
            "branch": ids,
            "payer": _labels(parties.payer_ids, payer),
            "value": value,
            "kind": kinds,
        }
        parts.append(pa.table(columns))
    return pa.concat_tables(parts)
