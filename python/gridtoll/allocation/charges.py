"""The bills of any method, added up into one shape of result."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import Bill, Billing, Part
from gridtoll.allocation.choices import choices_table
from gridtoll.allocation.meters import Readings
from gridtoll.allocation.parties import Parties
from gridtoll.allocation.tariffs import TariffDesign
from gridtoll.results import Result
from gridtoll.support.arrays import Floats, Integers, numbers

_ROUNDING_ERROR = 1e-10


@dataclass(frozen=True, repr=False)
class Charges(Result):
    """The result of `allocate_costs`: charges + unallocated + credited = cost.

    Money is in the unit of the case's `cost`. With `by_month`, every table but `workings`,
    `tariffs` and `choices` starts with a column `month` (as 2025-01).

    Attributes:
        method: The method's name.
        cost: The cost of all branches and links, or the required revenue (money).
        by_agent: A row per payer: `agent` (a generator, a store, a load's bus, a seller or a
            buyer), `side` (generator or load), `charge` (money; negative for a credit), `owner` (if
            any agent has one; empty for those that stand for themselves, but a store is its own).
        unallocated: A row per asset and reason: `branch` (a branch's or link's id; empty for
            money that belongs to none), `amount` (money), `reason`, `kind` (branch or link).
        by_transaction: If transactions pay, a row for each: `transaction`, `charge` (money).
        by_branch: With `by_branch=True`, a row per asset and payer: `branch` (a branch's or link's
            id), `agent`, `side`, `charge` (money), `transaction` (if they pay), `kind` (branch or
            link).
        workings: With `by_branch=True`, the steps of the method: `quantity` (its name), `branch`
            and `payer` (empty if it is not by these), `value` (MW for flows and uses, km or per
            unit for distances, money for costs and benefits), `kind` (branch or link).
        failed_hours: How many hours had no dispatch or no power flow.
        credited: The part of the cost that nodal prices have paid, with `credit_rent` (money).
        surplus: What they have paid to assets beyond their cost, with `credit_rent` (money).
        by_asset: A row per asset that has any money: `branch` (a branch's or link's id; empty for
            money that belongs to none), `cost`, `charged`, `unallocated`, `credited`, `surplus`,
            `income` (what nodal prices paid it, if the rent is credited), `owner`, `kind` (branch
            or link). A month has its own income, and its share by time of the cost, the credit and
            the surplus.
        by_part: For "composite", a row per transaction, in money: `transaction`, `operation`,
            `opportunity`, `reinforcement`, `existing_system`, `charge` (their sum).
        tariffs: With `tariff`, a row per group of payers, over all hours: `side`, `base_kv` and
            `area` (if the tariff goes by them), `charge` (money), `quantity`, `unit` (MWh, kWh or
            kW-month), `tariff` (money per unit; empty where there is no quantity).
        choices: A row per choice that moves the result, with defaults as they were settled:
            `choice` (an argument's name; market is the model of the dispatch), `value` (text).
    """

    method: str
    cost: float
    by_agent: pa.Table
    unallocated: pa.Table
    by_transaction: pa.Table | None
    by_branch: pa.Table | None
    workings: pa.Table | None
    failed_hours: int
    credited: float = 0.0
    surplus: float = 0.0
    by_asset: pa.Table | None = None
    by_part: pa.Table | None = None
    tariffs: pa.Table | None = None
    choices: pa.Table | None = None

    def _preview(self) -> pa.Table:
        return self.by_agent.sort_by([("charge", "descending")])

    def _summary(self) -> str:
        charged = numbers(self.by_agent, "charge").sum()
        return (
            f"Charges by {self.method}: {charged:,.2f} of a cost of {self.cost:,.2f}"
            + f", with {self.credited:,.2f} credited" * bool(self.credited)
        )


def add_up(
    billing: Billing,
    bills: Iterable[Bill],
    method: str,
    months: list[str] | None,
    seller_share: float,
    tariff: TariffDesign | None = None,
) -> Charges:
    operation, revenue = billing.operation, billing.revenue
    weight = operation.durations / operation.durations.sum()
    period_weight = np.bincount(billing.period, weight)
    by_part = {part: np.zeros((len(period_weight), billing.payers)) for part in Part}
    # The last column is for what belongs to no asset.
    by_asset = np.zeros((len(period_weight), len(revenue.cost)))
    details: list[Any] = [None] * len(period_weight)
    is_hourly = False
    for bill in bills:
        is_hourly |= bill.period is not None
        shares = enumerate(period_weight) if bill.period is None else [(bill.period, 1.0)]
        for period, share in shares:
            by_part[bill.part][period] += share * bill.by_payer
            by_asset[period, :-1] += share * bill.by_asset
            if bill.part != Part.EXISTING_SYSTEM or revenue.is_common:
                by_asset[period, -1] += share * bill.by_payer.sum()
            if bill.detail is not None:
                from scipy.sparse import csr_array

                detail = csr_array(bill.detail) * share
                details[period] = detail if details[period] is None else details[period] + detail

    parties, by_payer = Parties(billing, seller_share), np.sum(list(by_part.values()), axis=0)
    failed = operation.failed if is_hourly and billing.is_tied_to_cost else {}
    failed_hours = len(set().union(*operation.failed.values()))
    if not (billing.is_tied_to_cost or by_part[Part.EXISTING_SYSTEM].any()):
        billing.why_unpaid = f"{billing.unplaced_name} do not recover it"

    def each_period(table: Callable[[int], pa.Table]) -> pa.Table:
        return by_months(months, [table(period) for period in range(len(period_weight))])

    def rest(period: int) -> pa.Table:
        lost = {
            f"{len(hours):,} hours failed ({why})": weight[hours][
                billing.period[hours] == period
            ].sum()
            for why, hours in failed.items()
        }
        unplaced = by_payer[period].sum() - by_part[Part.EXISTING_SYSTEM][period].sum()
        return _rest_table(billing, period_weight[period], lost, by_asset[period], unplaced)

    def by_deal(**charges: Floats) -> pa.Table:
        return each_period(
            lambda period: pa.table(
                {"transaction": parties.payer_ids}
                | {name: values[period] for name, values in charges.items()}
            )
        )

    parts = {part.value: values for part, values in by_part.items()}
    return Charges(
        method,
        float(revenue.cost.sum()),
        each_period(lambda period: parties.totals(by_payer[period])),
        each_period(rest),
        by_deal(charge=by_payer) if billing.given else None,
        each_period(lambda period: _detail_table(billing, parties, details[period]))
        if billing.with_detail
        else None,
        _workings(billing, parties) if billing.with_detail else None,
        failed_hours,
        credited=float(revenue.credited.sum()),
        surplus=float(revenue.surplus.sum()),
        by_asset=each_period(
            lambda period: revenue.accounts(by_asset[period], period, period_weight[period])
        ),
        by_part=by_deal(**parts, charge=by_payer) if billing.shows_parts else None,
        choices=choices_table(billing, seller_share),
        # Last, since its pass over the hours starts the list of those that failed anew.
        tariffs=_tariffs(tariff, method, billing, parties, by_payer.sum(axis=0))
        if tariff
        else None,
    )


def _tariffs(
    design: TariffDesign, method: str, billing: Billing, parties: Parties, by_payer: Floats
) -> pa.Table:
    roles = parties.roles
    return design.table(
        method,
        [side for role in roles for side in role.sides],
        np.concatenate([role.bus for role in roles]),
        np.concatenate([by_payer * role.share for role in roles]),
        np.tile(design.quantities(Readings.of(billing)), len(roles)),
    )


def _rest_table(
    billing: Billing, share: float, lost: dict[str, float], charged: Floats, unplaced: float
) -> pa.Table:
    """For a period that is `share` of the time, of which some is `lost`, by reason."""
    cost, assets = billing.revenue.to_allocate, billing.assets
    amounts = {reason: cost * part for reason, part in lost.items()}
    unpaid = cost * (share - sum(lost.values())) - charged
    unpaid[-1] = unpaid[-1] + unplaced if billing.revenue.is_common else 0
    apart = np.append(assets.is_link & (billing.why_link_unpaid is not None), False)
    amounts[billing.why_unpaid] = unpaid * ~apart
    if billing.why_link_unpaid:
        amounts[billing.why_link_unpaid] = unpaid * apart
    ids, kinds = [*assets.ids, None], [*assets.kinds, None]
    rows: list[dict[str, object]] = [
        {"branch": ids[row], "amount": amount[row], "reason": reason, "kind": kinds[row]}
        for reason, amount in amounts.items()
        for row in np.flatnonzero(np.abs(amount) > _ROUNDING_ERROR * cost).tolist()
    ]
    if not billing.is_tied_to_cost:
        reason = f"{billing.unplaced_name}, which belong to no branch"
        rows.append({"amount": 0.0 - unplaced, "reason": reason})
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


def _detail_table(billing: Billing, parties: Parties, detail: Any) -> pa.Table:
    entries = None if detail is None else detail.tocoo()
    asset, payer, charge = (
        (np.arange(0), np.arange(0), np.zeros(0))
        if entries is None
        else (entries.row, entries.col, entries.data)
    )
    parts = []
    for role in parties.roles:
        kept = charge * role.share != 0
        ids, kinds = billing.assets.labels(asset[kept])
        table = parties.columns.take(role.party[payer[kept]]).add_column(0, "branch", ids)
        table = table.append_column("charge", pa.array(charge[kept] * role.share))
        if billing.given:
            table = table.append_column("transaction", _labels(parties.payer_ids, payer[kept]))
        parts.append(table.append_column("kind", kinds))
    return pa.concat_tables(parts)


def _labels(ids: list[str], rows: Integers) -> Any:
    return pa.array(ids, pa.string()).take(pa.array(rows, mask=rows < 0))


def _workings(billing: Billing, parties: Parties) -> pa.Table:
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
