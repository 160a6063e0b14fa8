"""What a method of cost allocation is given, and what it hands back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridtoll.allocation.operation import Operation, State
from gridtoll.allocation.transactions import Transactions
from gridtoll.case.case import rows_of
from gridtoll.errors import InputError, raise_if_any
from gridtoll.support.arrays import Floats, Integers, numbers
from gridtoll.tables.clock import Clock


@dataclass(frozen=True)
class Bill:
    """Charges to payers, who are agents or transactions, in one period or, if `None`, over all.

    `detail` is a dense or sparse matrix of branches by payers, if it was asked for.
    """

    period: int | None
    by_payer: Floats
    by_branch: Floats
    detail: Any = None


@dataclass
class Job:
    operation: Operation
    given: Transactions | None
    with_detail: bool
    period: Integers
    # (quantity, branch or -1, payer or -1, value), in arrays.
    workings: list[tuple[str, Integers, Integers, Floats]] = field(default_factory=list)
    why_unpaid: str = "no one uses it"
    is_tied_to_cost: bool = True

    @cached_property
    def cost(self) -> Floats:
        """By branch, for the whole study. An empty cell is no cost."""
        branches = rows_of(self.operation.case, "branches")
        if "cost" not in branches.table.column_names:
            raise InputError(
                branches.origin.problem("allocation needs each branch's cost", column="cost")
            )
        return numbers(branches.table, "cost", 0)

    @property
    def transactions(self) -> Transactions:
        if self.given is None:
            raise InputError("this method needs transactions")
        return self.given

    @property
    def payers(self) -> int:
        return len(self.given.mw) if self.given else len(self.operation.agents.ids)

    def branch_column(self, name: str, need: str) -> Floats:
        """A column that every branch with a cost must have."""
        branches = rows_of(self.operation.case, "branches")
        raise_if_any(branches.lacking(name, self.cost > 0, need))
        return numbers(branches.table, name, 0)

    def states(self, *, model: str | None = None, depth: int = 1) -> Iterator[State]:
        return self.operation.states(self.period, model=model, depth=depth)

    def bill(self, period: int | None, charges: Floats, branches: Integers | None = None) -> Bill:
        """From charges by branch and payer, for all branches or for some."""
        if branches is None:
            return Bill(
                period,
                charges.sum(axis=0),
                charges.sum(axis=1),
                charges if self.with_detail else None,
            )
        by_branch = np.bincount(branches, charges.sum(axis=1), len(self.cost)).astype(np.float64)
        row, payer = np.nonzero(charges if self.with_detail else charges[:0])
        return Bill(
            period,
            charges.sum(axis=0),
            by_branch,
            self.sparse(branches[row], payer, charges[row, payer]),
        )

    def sparse(self, branch: Integers, payer: Integers, charge: Floats) -> Any:
        if not self.with_detail:
            return None
        from scipy.sparse import coo_array

        return coo_array((charge, (branch, payer)), shape=(len(self.cost), self.payers))

    def flat_bill(self, period: int | None, shares: Floats, cost: Floats | None = None) -> Bill:
        """Each payer bears the same share of every branch."""
        cost = self.cost if cost is None else cost
        return Bill(
            period,
            shares * cost.sum(),
            cost * shares.sum(),
            np.outer(cost, shares) if self.with_detail else None,
        )

    def note(
        self, quantity: str, value: ArrayLike, branch: ArrayLike = -1, payer: ArrayLike = -1
    ) -> None:
        """Keeps a step of the calculation for `Charges.workings`."""
        if self.with_detail:
            branches, payers, values = (
                part.ravel() for part in np.broadcast_arrays(branch, payer, value)
            )
            self.workings.append((quantity, branches, payers, values.astype(np.float64)))

    def branch_blocks(self, depth: int) -> list[Integers]:
        """The branches that have a cost, in blocks that may be multiplied by `depth`."""
        costed, step = np.flatnonzero(self.cost), max(8, (4 << 20) // max(depth, 1))
        return [costed[first : first + step] for first in range(0, len(costed), step)]


def calendar(clock: Clock, by_month: bool) -> tuple[list[str] | None, Integers]:
    """The months, if they are wanted, and each hour's period."""
    if not by_month:
        return None, np.zeros(len(clock), dtype=np.int64)
    if not clock.is_dated:
        raise InputError("by_month needs hours that are labelled with times")
    months, period = np.unique(clock.local().labels.astype("datetime64[M]"), return_inverse=True)
    return [str(month) for month in months], period


def fraction(name: str, value: float) -> float:
    if not (isinstance(value, int | float | np.number) and 0 <= value <= 1):
        raise InputError(f"{name} must be a number from 0 to 1; got {value!r}")
    return float(value)


def ratio(above: ArrayLike, below: ArrayLike, least: float = 0.0) -> Floats:
    """Zero where the size of the denominator is no more than `least`."""
    return np.asarray(
        np.divide(above, np.where(np.abs(below) > least, below, np.inf)), dtype=np.float64
    )
