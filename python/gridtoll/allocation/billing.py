"""What a method of cost allocation is given, and the bills that it hands back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridtoll.allocation.assets import Assets
from gridtoll.allocation.operating_hours import OperatingHours
from gridtoll.allocation.revenue import Revenue
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.allocation.transactions import Transactions
from gridtoll.errors import InputError
from gridtoll.network.injections import InjectionKind
from gridtoll.support.arrays import Flags, Floats, Integers
from gridtoll.tables.clock import Clock


class Part(StrEnum):
    """What a charge is for."""

    OPERATION = "operation"
    OPPORTUNITY = "opportunity"
    REINFORCEMENT = "reinforcement"
    EXISTING_SYSTEM = "existing_system"


@dataclass(frozen=True)
class Bill:
    """Charges to payers, who are agents or transactions, in one period or, if `None`, over all.

    `detail` is a dense or sparse matrix of assets by payers, if it was asked for.
    """

    period: int | None
    by_payer: Floats
    by_asset: Floats
    detail: Any = None
    part: Part = Part.EXISTING_SYSTEM


@dataclass
class Billing:
    """One allocation: the hours, the payers, and what its method has to say about its bills."""

    operation: OperatingHours
    given: Transactions | None
    with_detail: bool
    period: Integers
    revenue: Revenue
    # What moves the result, as the method settled it.
    choices: dict[str, Any] = field(default_factory=dict)
    # (quantity, asset or -1, payer or -1, value), in arrays.
    workings: list[tuple[str, Integers, Integers, Floats]] = field(default_factory=list)
    why_unpaid: str = "no one uses it"
    # If it is not the same as for a branch.
    why_link_unpaid: str | None = None
    is_tied_to_cost: bool = True
    # What the charges that pay for no asset are called.
    unplaced_name: str = "short-run charges"
    shows_parts: bool = False

    @property
    def assets(self) -> Assets:
        return self.operation.assets

    @cached_property
    def cost(self) -> Floats:
        """What there is to allocate by asset, for the whole study."""
        return self.revenue.to_allocate[:-1]

    @property
    def transactions(self) -> Transactions:
        if self.given is None:
            raise InputError("this method needs transactions")
        return self.given

    @property
    def payers(self) -> int:
        return len(self.given.mw) if self.given else len(self.operation.agents)

    @property
    def market_choice(self) -> dict[str, str]:
        return {"market": model} if (model := self.operation.dispatch_model) else {}

    def cost_per_mw(self, among: Flags) -> Floats:
        """Each asset's cost over its rating."""
        return ratio(self.cost, self.assets.ratings(among & (self.cost > 0)))

    def snapshots(
        self, *, model: str | None = None, depth: int = 1, is_long: bool = False
    ) -> Iterator[Snapshots]:
        self.choices |= {"model": model or self.operation.model} | self.market_choice
        return self.operation.snapshots(self.period, model=model, depth=depth, is_long=is_long)

    def metered(self, period: Integers) -> Iterator[tuple[Snapshots, Floats]]:
        """Some hours at a time, the MW that each agent produces or consumes."""
        sign = np.where(self.operation.agents.are(InjectionKind.LOAD), -1, 1)
        branches = self.operation.case.branches
        can_balance = "x" in branches.column_names or branches.num_rows == 0
        self.choices |= self.market_choice
        for snapshots in self.operation.snapshots(period, model="dc"):
            power = snapshots.power if can_balance else snapshots.scheduled_power
            yield snapshots, np.maximum(power * sign, 0)

    def bill(self, period: int | None, charges: Floats, assets: Integers | None = None) -> Bill:
        """From charges by asset and payer, for all assets, or for some and the first payers."""
        if assets is None:
            return Bill(
                period,
                charges.sum(axis=0),
                charges.sum(axis=1),
                charges if self.with_detail else None,
            )
        by_asset = np.bincount(assets, charges.sum(axis=1), len(self.cost)).astype(np.float64)
        row, payer = np.nonzero(charges if self.with_detail else charges[:0])
        return Bill(
            period,
            np.pad(charges.sum(axis=0), (0, self.payers - charges.shape[1])),
            by_asset,
            self.sparse(assets[row], payer, charges[row, payer]),
        )

    def sparse(self, asset: Integers, payer: Integers, charge: Floats) -> Any:
        if not self.with_detail:
            return None
        from scipy.sparse import coo_array

        return coo_array((charge, (asset, payer)), shape=(len(self.cost), self.payers))

    def flat_bill(self, period: int | None, shares: Floats, cost: Floats | None = None) -> Bill:
        """Each payer bears the same share of every asset, or of a revenue common to them all."""
        cost = self.cost if cost is None else cost
        return Bill(
            period,
            shares * (cost.sum() + self.revenue.to_allocate[-1]),
            cost * shares.sum(),
            np.outer(cost, shares) if self.with_detail else None,
        )

    def unplaced_bill(self, period: int | None, by_payer: Floats, part: Part) -> Bill:
        """Charges that pay for no asset."""
        self.is_tied_to_cost = False
        return Bill(period, by_payer, np.zeros(len(self.assets)), part=part)

    def note(
        self, quantity: str, value: ArrayLike, asset: ArrayLike = -1, payer: ArrayLike = -1
    ) -> None:
        """Keeps a step of the calculation for `Charges.workings`."""
        if self.with_detail:
            assets, payers, values = (
                part.ravel() for part in np.broadcast_arrays(asset, payer, value)
            )
            self.workings.append((quantity, assets, payers, values.astype(np.float64)))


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


def flag(name: str, value: bool) -> bool:
    """Text such as "no" would otherwise count as true."""
    if not isinstance(value, int | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be true or false; got {value!r}")
    return bool(value)


def ratio(above: ArrayLike, below: ArrayLike, least: float = 0.0) -> Floats:
    """Zero where the size of the denominator is no more than `least`."""
    return np.asarray(
        np.divide(above, np.where(np.abs(below) > least, below, np.inf)), dtype=np.float64
    )
