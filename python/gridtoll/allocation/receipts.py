"""The other side of a settlement: what the owners of branches and links receive.

    cost + adjustment = payment + credited + unallocated

Each month's amount is paid out in proportion to what was charged for each asset.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridtoll.allocation.billing import ratio
from gridtoll.allocation.invoices import account_names, as_money, to_cents, total_by
from gridtoll.allocation.update_factors import months_of
from gridtoll.case.market_schemas import ASSETS
from gridtoll.errors import Problem, raise_if_any
from gridtoll.support.arrays import Flags, Floats, TableLike, numbers, texts
from gridtoll.tables.rows import Rows, read_rows

_AMOUNTS = ("cost", "charged", "credited", "unallocated", "surplus")
# Tables that were rounded to cents still agree within this much for each row.
_CENT = 0.01


@dataclass(frozen=True)
class AssetAccounts:
    """Amounts by month and owner. The owner "" has the money that belongs to no asset."""

    rows: Rows
    months: NDArray[np.datetime64]
    owners: list[str]
    amounts: dict[str, Floats]

    @classmethod
    def of(cls, assets: TableLike, months: NDArray[np.datetime64]) -> AssetAccounts:
        rows = read_rows(assets, ASSETS, _check)
        table = rows.table
        own = months_of(rows) if table.num_rows else months[:0]
        raise_if_any(rows.problems(~np.isin(own, months), "month", "is not a month of the usage"))
        kinds = texts(table, "kind", "branch")
        names = account_names(texts(table, "owner"), texts(table, "branch"), kinds)
        owners, owner = np.unique(np.array(names, dtype=str), return_inverse=True)
        amounts = {name: np.zeros((len(months), len(owners))) for name in _AMOUNTS}
        for name, total in amounts.items():
            np.add.at(total, (np.searchsorted(months, own), owner), numbers(table, name, 0))
        return cls(rows, months, owners.tolist(), amounts)

    def require_same_charges(self, charges: Floats) -> None:
        """`charges` are by month and agent."""
        ours, theirs = self.amounts["charged"].sum(axis=1), charges.sum(axis=1)
        cells = self.rows.table.num_rows / len(self.months) + charges.shape[1]
        allowed = _CENT / 2 * cells + 1e-9 * np.abs(charges).sum(axis=1)
        raise_if_any(
            [
                self.rows.origin.problem(
                    f"adds up to {ours[at]:,.2f} in {self.months[at]}, but the charges to "
                    f"{theirs[at]:,.2f}; give both tables of one allocation, whole",
                    column="charged",
                )
                for at in np.flatnonzero(np.abs(ours - theirs) > allowed).tolist()
            ]
        )

    def pay(self, amount: Floats, factor: Floats | None) -> tuple[pa.Table, pa.Table]:
        """The tables `receipts` and `by_line_owner`. With `factor`, a month's amount is its
        charges times that."""
        charged = self.amounts["charged"]
        total = charged.sum(axis=1)
        if factor is None:
            self._refuse_without_payee((total <= 0) & (amount != 0))
            factor = ratio(amount, total)
        payment = charged * factor[:, np.newaxis]
        # What rounding has left between the two tables.
        shares = ratio(np.abs(charged), np.abs(charged).sum(axis=1, keepdims=True))
        payment += shares * (amount - payment.sum(axis=1))[:, np.newaxis]
        cents = np.array([to_cents(row, due) for row, due in zip(payment, amount, strict=True)])
        amounts = {
            "cost": self.amounts["cost"],
            "adjustment": np.round(payment - charged, 6) + 0.0,
            "payment": payment,
            **{name: self.amounts[name] for name in ("credited", "unallocated", "surplus")},
        }
        owners = pa.array([owner or None for owner in self.owners], pa.string())
        owner = np.tile(np.arange(len(owners)), len(self.months))
        receipts = pa.table(
            {"month": np.repeat(self.months.astype(str), len(owners)), "owner": owners.take(owner)}
            | {name: values.ravel() for name, values in amounts.items()}
            | {"received": as_money(cents.ravel())}
        )
        return receipts, pa.table(
            {"owner": owners}
            | {name: values.sum(axis=0) for name, values in amounts.items()}
            | {"received": total_by(owner, cents.ravel(), len(owners))}
        )

    def _refuse_without_payee(self, months: Flags) -> None:
        message = "nothing is charged for any asset in {}, so its amount has no one to go to"
        raise_if_any(
            [
                self.rows.origin.problem(message.format(month), column="charged")
                for month in self.months[months]
            ]
        )


def _check(rows: Rows) -> list[Problem]:
    if rows.table.num_rows == 0:
        return []
    cost, *parts = (numbers(rows.table, name, 0) for name in _AMOUNTS[:4])
    total, size = np.sum(parts, axis=0), np.abs(parts).sum(axis=0)
    is_read = ~np.isnan(numbers(rows.table, "cost") + numbers(rows.table, "charged"))
    return rows.repeated("month", "kind", "branch") + rows.problems(
        is_read & (np.abs(cost - total) > 2 * _CENT + 1e-9 * size),
        "cost",
        lambda row: (
            f"is {cost[row]:,.2f}, but charged + unallocated + credited is {total[row]:,.2f}"
        ),
    )
