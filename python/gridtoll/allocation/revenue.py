"""What is to be recovered: each asset's cost, less what nodal prices have already paid it.

    income    I_l = sum over hours of length x (LMP x MW leaving l - LMP x MW entering l)
    credited      = min(I_l, C_l),  surplus = max(I_l - C_l, 0),  to allocate = C_l - credited

Arrays have an entry per asset, and a last one for money that belongs to no asset.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real

import numpy as np
import pyarrow as pa

from gridtoll.allocation.assets import Assets
from gridtoll.case.case import periods_of, rows_of
from gridtoll.case.demand import hourly_costs
from gridtoll.errors import InputError, some_of, warn
from gridtoll.market.dispatch import settings_of
from gridtoll.market.result import Dispatch, injections_of
from gridtoll.network.injections import InjectionKind
from gridtoll.network.links import by_direction
from gridtoll.support.arrays import Floats, Integers

# An hour's income below this share of the value carried is the rounding error of its prices.
_PRICE_NOISE = 1e-11
_CELLS_PER_CHUNK = 1 << 20


@dataclass(frozen=True)
class Revenue:
    assets: Assets
    cost: Floats
    # Periods by assets, if the rent is credited.
    income: Floats | None = None
    required: float | None = None

    @classmethod
    def of(cls, assets: Assets, required: float | None = None) -> Revenue:
        """The stated costs, or those scaled to a required revenue."""
        cost = np.append(assets.cost, 0.0)
        if required is None:
            return cls(assets, cost)
        required = as_revenue(required)
        if not cost.any():
            cost[-1] = 1
        return cls(assets, cost * (required / cost.sum()), required=required)

    @property
    def is_common(self) -> bool:
        """Whether there is a required revenue, and no costs to divide it among the assets by."""
        return bool(self.cost[-1])

    def require_by_asset(self, what: str) -> None:
        if self.is_common:
            message = (
                f"{what} needs each branch's cost, which the required revenue then scales; any "
                "measure in proportion to it will do"
            )
            branches = rows_of(self.assets.case, "branches")
            raise InputError(branches.origin.problem(message, column="cost"))

    def crediting(self, income: Floats) -> Revenue:
        """`income` is by period and asset."""
        whole = np.pad(income, ((0, 0), (0, 1)))
        if self.is_common:
            whole[:, :-1], whole[:, -1] = 0, income.sum(axis=1)
        revenue = replace(self, income=whole)
        if (surplus := revenue.surplus).any():
            order = np.argsort(-surplus, kind="stable")[: np.count_nonzero(surplus)]
            names = [*self.assets.names, "the network"]
            warn(
                f"nodal prices pay {surplus.sum():,.2f} more than the cost of "
                f"{some_of(names[row] for row in order)}; that surplus is in by_asset, and lowers "
                "no one's charge"
            )
        return revenue

    @property
    def _earned(self) -> Floats:
        return np.zeros(len(self.cost)) if self.income is None else self.income.sum(axis=0)

    @property
    def credited(self) -> Floats:
        return np.minimum(self._earned, self.cost)

    @property
    def surplus(self) -> Floats:
        return self._earned - self.credited

    @property
    def to_allocate(self) -> Floats:
        return self.cost - self.credited

    def accounts(self, charged: Floats, period: int = 0, share: float = 1.0) -> pa.Table:
        """The table `by_asset`, for a period that is this share of all the time."""
        income = np.zeros(len(self.cost)) if self.income is None else self.income[period]
        amounts = {
            "cost": self.cost * share,
            "charged": charged,
            "unallocated": self.to_allocate * share - charged,
            "credited": self.credited * share,
            "surplus": self.surplus * share,
            "income": income,
        }
        rows = np.flatnonzero(np.any([values != 0 for values in amounts.values()], axis=0))
        asset = np.where(rows < len(self.assets), rows, -1)
        ids, kinds = self.assets.labels(asset)
        owners = pa.array([*self.assets.owners, None], pa.string()).take(rows)
        return pa.table(
            {"branch": ids}
            | {name: values[rows] + 0.0 for name, values in amounts.items()}
            | {"owner": owners, "kind": kinds}
        )


def as_revenue(required: float) -> float:
    is_number = isinstance(required, Real | Decimal) and not isinstance(required, bool)
    if not (is_number and 0 <= float(required) < np.inf):
        raise InputError(f"required_revenue must be a number, zero or more; got {required!r}")
    return float(required)


def marginal_income(assets: Assets, market: Dispatch, period: Integers) -> Floats:
    """By period and asset. A link's is net of its marginal cost, and a failed hour has none."""
    model = settings_of(market).model
    if model == "single_node":
        raise InputError(
            "credit_rent needs nodal prices, and a dispatch by the model 'single_node' has none"
        )
    lmp, flow = np.asarray(market.lmp), np.asarray(market.flow)
    link_ends = injections_of(market)[InjectionKind.LINK_END].mw
    link_costs, (start, end) = hourly_costs(market.case), assets.ends
    solved = np.flatnonzero(~np.isnan(lmp).all(axis=1))
    income = np.zeros((period.max() + 1, len(assets)))
    step = max(1, _CELLS_PER_CHUNK // max(len(assets), 1))
    for hours in (solved[first : first + step] for first in range(0, len(solved), step)):
        lost = 0 if model == "dc" else np.asarray(market.loss_mw)[hours]
        sent = np.hstack([flow[hours], -link_ends[hours, ::2]])
        received = np.hstack([flow[hours] - lost, link_ends[hours, 1::2]])
        # A bus that is cut off has no price, and no flow either.
        price = np.nan_to_num(lmp[hours])
        bought, earned = price[:, start] * sent, price[:, end] * received
        earned -= bought
        if len(assets.links):
            sending = by_direction(np.asarray(market.link_flow)[hours])
            running = (sending * assets.links.costs(link_costs[hours])).sum(axis=0)
            earned[:, assets.is_link] -= running
        earned[np.abs(earned) <= _PRICE_NOISE * np.abs(bought)] = 0
        earned *= periods_of(assets.case).length_h[hours, np.newaxis]
        for number in np.unique(period[hours]).tolist():
            income[number] += earned[period[hours] == number].sum(axis=0)
    return income
