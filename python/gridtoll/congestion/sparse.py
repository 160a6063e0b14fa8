"""The method "sparse" over every topology of a period, with one verdict on the market."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridtoll import _core
from gridtoll.congestion.estimates import Estimates
from gridtoll.congestion.market import Market
from gridtoll.congestion.observations import Observations
from gridtoll.network.dc import Topology
from gridtoll.network.limits import Limits, PostOutage
from gridtoll.support.arrays import Entries, Floats, Integers, OnProgress, after

# The topologies that show outages decide for all if they have this share of the rows.
_SECURE_SHARE = 0.1
# With guesses in the place of resistances, no row is surer than this.
_GUESSED_CONFIDENCE = 0.5


@dataclass(frozen=True)
class SparseFit:
    """The fit of one topology, whose hours are numbered from zero."""

    # Each row's limit is the monitored one. Its `outage` is -1 if it has none.
    rows: Estimates
    outage: Integers
    factor: Floats
    explained: Floats
    noise: Floats
    # Pairs of an hour and a branch that seems switched, or a node whose price was set aside.
    switched: Integers
    dead: Integers
    has_losses: bool
    lacks_resistances: bool
    is_secure: bool
    wrong_reactances: list[int]

    @classmethod
    def of(cls, observed: Observations, market: Market, report: OnProgress | None) -> SparseFit:
        columns = _core.sparse(observed, market, report)
        rows = columns.pop("rows")
        if columns["lacks_resistances"]:
            rows["confidence"] = np.minimum(rows["confidence"], _GUESSED_CONFIDENCE)
        outage, factor = rows.pop("outage"), rows.pop("factor")
        pairs = {name: columns.pop(name).reshape(-1, 2) for name in ("switched", "dead")}
        return cls(Estimates(**rows), outage, factor, **pairs, **columns)

    def entries(self) -> Entries:
        """The values on the case's own limits that give the same prices."""
        rows, later = self.rows, self.outage >= 0
        moved = Entries(rows.hour, self.outage, rows.shadow_price * self.factor).where(later)
        return Entries.join([Entries(rows.hour, rows.limit, rows.shadow_price), moved])

    def numbered(self, limits: Limits) -> tuple[Estimates, Limits]:
        """The rows, and the `limits` followed by those after an outage that the rows name."""
        later, limit = np.flatnonzero(self.outage >= 0), self.rows.limit.copy()
        # An operator's own factor for an outage may change from hour to hour.
        factors, factor = np.unique(self.factor[later], return_inverse=True)
        keys = (limit[later] * len(limits) + self.outage[later]) * len(factors) + factor
        _, first, number = np.unique(keys, return_index=True, return_inverse=True)
        columns = (own[later[first]].tolist() for own in (limit, self.outage, self.factor))
        added = limits.after_outages(map(PostOutage, *columns))
        limit[later] = len(limits) + number
        return replace(self.rows, limit=limit), added


def fit_topologies(
    topologies: list[Topology],
    observe: Callable[[Topology], Observations],
    market: Market,
    on_progress: OnProgress | None,
) -> list[SparseFit]:
    """Each is fitted on its own, and again if its verdict on N-1 is not that of them all."""
    fits, finished = [], 0
    for topology in topologies:
        report = after(on_progress, finished)
        fits.append(SparseFit.of(observe(topology), market.during(topology), report))
        finished += len(topology.hours)
    rows = np.array([len(fit.outage) for fit in fits])
    is_secure = bool(rows @ [fit.is_secure for fit in fits] > _SECURE_SHARE * rows.sum())
    if market.is_secure is None:
        for at, (topology, fit) in enumerate(zip(topologies, fits, strict=True)):
            if fit.is_secure != is_secure and rows[at]:
                decided = replace(market.during(topology), is_secure=is_secure)
                fits[at] = SparseFit.of(observe(topology), decided, None)
    return fits
