"""What couples a case's hours: its stores, ramp limits and budgets, as arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridtoll.case.budgets import Budgets
from gridtoll.case.case import Case, periods_of, rows_of
from gridtoll.case.demand import Series, live_generators, live_stores
from gridtoll.case.periods import Periods
from gridtoll.case.storage import Stores
from gridtoll.errors import some_of, warn
from gridtoll.support.arrays import Flags, Floats, Integers, numbers


def ramp_limited(case: Case) -> tuple[Integers, Floats]:
    """The generators in service that have a ramp limit, with their MW per hour: down, then up."""
    ways = [numbers(case.generators, f"ramp_{way}_mw", np.inf) for way in ("down", "up")]
    limited = np.flatnonzero(np.isfinite(np.minimum(*ways)) & live_generators(case))
    return limited, np.column_stack(ways)[limited]


@dataclass(frozen=True)
class Coupling:
    case: Case
    stores: Stores
    live: Flags
    # MW, periods by stores.
    inflow: Floats
    ramped: Integers
    ramp_mw: Floats
    budgets: Budgets
    # By budget, its min and its max.
    budget_bounds: Floats
    # Periods by budgets.
    covers: Flags

    @classmethod
    def of(cls, case: Case) -> Coupling:
        stores, live = Stores.of(rows_of(case, "storage")), live_stores(case)
        budgets, periods = Budgets.of(rows_of(case, "budgets")), periods_of(case)
        inflow = Series.of(np.zeros(len(stores)), case.inflow_mw, stores.ids, live, len(periods))
        return cls(
            case,
            stores,
            live,
            inflow.matrix(np.arange(len(stores))),
            *ramp_limited(case),
            budgets,
            np.column_stack([budgets.stated("min", -np.inf), budgets.stated("max", np.inf)]),
            budgets.covers(periods),
        )

    @property
    def periods(self) -> Periods:
        return periods_of(self.case)

    @cached_property
    def order(self) -> Integers:
        """The case's periods in order of time. An hour that clocks repeat follows its first."""
        periods = self.periods
        hour = periods.ticks // 3600 if periods.is_dated else periods.ticks
        return np.lexsort((periods.ticks, periods.seen_before(), hour))

    @cached_property
    def factors(self) -> Floats:
        """Budgets by generators: what a MWh counts for."""
        factors = np.zeros((len(self.budgets), self.case.generators.num_rows))
        if len(self.budgets):
            member = self.budgets.rows.lookup("generator", rows_of(self.case, "generators"))
            factors[self.budgets.of_row, member] = numbers(self.case.budgets, "factor", 1)
        return factors

    @cached_property
    def downstream(self) -> Integers:
        """By store in service, the next one in service that its water reaches, or -1."""
        return self._cascade[0]

    @cached_property
    def downstream_factor(self) -> Floats:
        return self._cascade[1]

    @cached_property
    def _cascade(self) -> tuple[Integers, Floats]:
        """Water passes through a store that is out of service."""
        stores = self.stores
        below, factor = np.where(self.live, stores.downstream, -1), stores.downstream_factor
        while (passes := (below >= 0) & ~self.live[below]).any():
            factor = np.where(passes, factor * stores.downstream_factor[below], factor)
            below = np.where(passes, stores.downstream[below], below)
        return below, factor

    @cached_property
    def spills_freely(self) -> Flags:
        """A battery that could spill what it holds would burn power at negative prices."""
        has_upstream = np.isin(np.arange(len(self.stores)), self.downstream)
        in_cascade = (self.downstream >= 0) | has_upstream
        return np.asarray(self.live & ((self.stores.charge_mw == 0) | in_cascade))

    def warn_of_doubts(self) -> None:
        """Tells of what the case gives and its hours make no use of, or use in another way."""
        periods, order = self.periods, self.order
        ids = np.array(self.budgets.ids)
        if (idle := ~self.covers.any(axis=0)).any():
            warn(
                f"no period starts within these budgets, which limit nothing: {some_of(ids[idle])}"
            )
        if len(ids) and (cut := self.budgets.overhang(periods) & ~idle).any():
            warn(
                "these budgets' spans reach beyond the case's hours, and their whole bounds hold "
                f"for the hours that it has: {some_of(ids[cut])}"
            )
        if self.case.inflow_mw is not None:
            dry = set(self.case.inflow_mw.ids) & set(np.array(self.stores.ids)[~self.live])
            if dry:
                warn(f"the inflow of stores out of service is lost: {some_of(sorted(dry))}")
        if periods.is_dated and (self.live.any() or len(self.ramped)):
            # A wall clock skips an hour in spring.
            slack_h = 0.01 if periods.timezone else 1.01
            gap_h = np.diff(periods.ticks[order]) / 3600 - periods.length_h[order[:-1]]
            gaps = np.flatnonzero(gap_h > 0.01)
            if len(gaps) > 1 or (gap_h > slack_h).any():
                warn(
                    f"the hours have gaps ({len(gaps):,}, the first after "
                    f"{periods.describe(int(order[gaps[0]]))}); levels and ramps carry across "
                    "them as if no time passed"
                )
