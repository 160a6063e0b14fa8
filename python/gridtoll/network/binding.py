"""Shadow prices as a list of binding limits, and their totals by branch and by corridor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, branch_ends
from gridtoll.case.hourly import Hourly
from gridtoll.case.periods import Periods
from gridtoll.network.limits import LimitKind, Limits
from gridtoll.support.arrays import Column, Flags, Floats, Integers, nullable, texts


@dataclass(frozen=True)
class Corridors:
    """Branches between the same two buses form a corridor, which runs as its first one does.
    Each interface and each link is a corridor of its own."""

    # The first two are by the case's own limit.
    of_limit: Integers
    # +1 for a limit that runs the way of its corridor, and -1 otherwise.
    sign: Floats
    first_limit: Integers

    @classmethod
    def of(cls, case: Case, limits: Limits) -> Corridors:
        from_bus, to_bus = branch_ends(case)
        low, high = np.sort([from_bus, to_bus], axis=0)
        _, first, corridor = np.unique(
            low * case.buses.num_rows + high, return_index=True, return_inverse=True
        )
        others = np.arange(limits.branches, len(limits.kind))
        return cls(
            np.append(corridor, len(first) + np.arange(len(others))),
            np.append(
                np.where(from_bus == from_bus[first][corridor], 1.0, -1.0), np.ones(len(others))
            ),
            np.append(first, others),
        )


@dataclass(frozen=True)
class Binding:
    """One entry for each hour and limit with a shadow price, ordered by hour.

    The ratings of `limits` are those of `periods`.
    """

    case: Case
    limits: Limits
    periods: Periods
    solved: Flags
    hour: Integers
    limit: Integers
    price: Floats
    with_outages: bool = False

    @property
    def monitored(self) -> Integers:
        """By entry, the branch, interface or link, as one of the case's own limits."""
        return self.limits.monitored[self.limit]

    def rent(self) -> Floats:
        """By entry, the shadow price times the bound; NaN for a limit without one."""
        bound = self.limits.bound(self.limit, self.hour, self.price)
        return np.asarray(self.price * bound * self.periods.length_h[self.hour] + 0.0)

    def to_hourly(self) -> Hourly:
        """By branch. An interface's shadow price goes to its members, times their factors."""
        ids = texts(self.case.branches, "branch")
        values = np.zeros((len(self.periods), len(ids)))
        entry, branch, weight = self.limits.weights(self.monitored)
        np.add.at(values, (self.hour[entry], branch), self.price[entry] * weight)
        values[~self.solved] = np.nan
        return Hourly(values, ids, self.periods)

    def to_table(self, **more: Column) -> pa.Table:
        labels = self.limits.labels(self.limit)
        if not self.with_outages:
            del labels["outage"]
        return pa.table(
            {
                self.periods.column: self.periods[self.hour].to_arrow(),
                "branch": labels.pop("branch"),
                "shadow_price": self.price,
                "rent": nullable(self.rent()),
                **more,
                **labels,
            }
        )

    def by_branch(self) -> pa.Table:
        """Every branch's own limit, in the case's order."""
        branches = self.case.branches
        totals = self._totals(self.monitored, self.price, len(self.limits.kind))
        return pa.table(
            {name: branches[name] for name in ("branch", "from_bus", "to_bus")}
            | {name: column[: branches.num_rows] for name, column in totals.items()}
        )

    def by_corridor(self, **more: Floats) -> pa.Table:
        """The corridors that ever bind, the largest rent first. `more` are by entry, to add up."""
        corridors = Corridors.of(self.case, self.limits)
        corridor, count = corridors.of_limit[self.monitored], len(corridors.first_limit)
        totals = self._totals(corridor, self.price * corridors.sign[self.monitored], count)
        bound = np.flatnonzero(totals["hours"].to_numpy())
        table = pa.table(
            self.describe(corridors, bound)
            | {name: column.take(bound) for name, column in totals.items()}
            | {"kind": self.limits.labels(corridors.first_limit[bound])["kind"]}
            | {
                name: nullable(np.bincount(corridor, own, count)[bound])
                for name, own in more.items()
            }
        )
        return table.sort_by([("rent", "descending"), ("hours", "descending")])

    def describe(self, corridors: Corridors, wanted: Integers) -> dict[str, Column]:
        """The name, the ends and the branches of some corridors. An interface has no ends."""
        case, limits, ids = self.case, self.limits, self.limits.ids.to_pylist()
        first = corridors.first_limit[wanted]
        members: dict[int, list[str]] = {corridor: [] for corridor in wanted.tolist()}
        for limit in np.flatnonzero(np.isin(corridors.of_limit, wanted)).tolist():
            members[corridors.of_limit[limit]] += [ids[branch] for branch, _ in limits.terms(limit)]
        no_ends = pa.nulls(len(limits.members), pa.string())
        ends = {
            end: pa.concat_arrays(
                [*case.branches[end].chunks, no_ends, *case.links[end].chunks]
            ).take(first)
            for end in ("from_bus", "to_bus")
        }
        name_of = dict(zip(texts(case.buses, "bus"), texts(case.buses, "name"), strict=True))
        names = [
            f"{name_of[start] or start} - {name_of[end] or end}"
            if limits.kind[limit] == LimitKind.BRANCH
            else ids[limit]
            for limit, start, end in zip(
                first.tolist(), *(column.to_pylist() for column in ends.values()), strict=True
            )
        ]
        branches = [", ".join(group) or None for group in members.values()]
        return {
            "corridor": pa.array(names, pa.string()),
            **ends,
            "branches": pa.array(branches, pa.string()),
        }

    def _totals(self, items: Integers, prices: Floats, count: int) -> dict[str, Column]:
        """By item, of which an hour may have several entries."""
        keys, entry = np.unique(self.hour * count + items, return_inverse=True)
        hour, item = np.divmod(keys, max(count, 1))
        price, rent = (
            np.bincount(entry, values).astype(np.float64) for values in (prices, self.rent())
        )

        def total(values: Floats) -> Floats:
            return np.bincount(item, values, minlength=count).astype(np.float64)

        durations = self.periods.length_h[hour]
        hours = total(durations)
        return {
            "hours": pa.array(hours),
            "forward_hours": pa.array(total(durations * (price > 0))),
            "mean_shadow_price": pa.array(
                total(np.abs(price) * durations) / np.where(hours, hours, 1)
            ),
            "rent": nullable(total(rent)),
        }
