"""Shadow prices as a list of binding branches, and their totals by branch and by corridor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.case.arrays import Column, Flags, Floats, Integers, nullable, texts
from gridtoll.case.clock import Clock
from gridtoll.case.hourly import Hourly
from gridtoll.network.dc import DcNetwork


@dataclass(frozen=True)
class Corridors:
    """Branches between the same two buses form a corridor, which runs as its first one does."""

    of_branch: Integers
    # +1 for a branch that runs the way of its corridor, and -1 otherwise.
    sign: Floats
    first_branch: Integers

    @classmethod
    def of(cls, network: DcNetwork) -> Corridors:
        low, high = np.sort([network.from_bus, network.to_bus], axis=0)
        _, first, corridor = np.unique(
            low * network.case.buses.num_rows + high, return_index=True, return_inverse=True
        )
        forward = network.from_bus == network.from_bus[first][corridor]
        return cls(corridor, np.where(forward, 1.0, -1.0), first)


@dataclass(frozen=True)
class Binding:
    """One entry for each hour and branch with a shadow price, ordered by hour."""

    network: DcNetwork
    clock: Clock
    durations: Floats
    solved: Flags
    hour: Integers
    branch: Integers
    price: Floats
    # By entry, the branch that is out, or -1; if outages were studied.
    outage: Integers | None = None

    def rent(self) -> Floats:
        """By entry; NaN for a branch without a limit."""
        limit = self.network.limit(self.branch, self.price)
        if self.outage is not None:
            after = self.network.emergency_limits()[self.branch, (self.price > 0).astype(int)]
            limit = np.where(self.outage < 0, limit, np.where(np.isfinite(after), after, np.nan))
        return self.price * limit * self.durations[self.hour]

    def to_hourly(self) -> Hourly:
        ids = texts(self.network.case.branches, "branch")
        values = np.zeros((len(self.clock), len(ids)))
        np.add.at(values, (self.hour, self.branch), self.price)
        values[~self.solved] = np.nan
        return Hourly(values, ids, self.clock)

    def to_table(self, **more: Column) -> pa.Table:
        if self.outage is not None:
            more["outage"] = self.network.case.branches["branch"].take(
                pa.array(self.outage, mask=self.outage < 0)
            )
        return pa.table(
            {
                self.clock.column: self.clock[self.hour].to_arrow(),
                "branch": self.network.case.branches["branch"].take(self.branch),
                "shadow_price": self.price,
                "rent": nullable(self.rent()),
                **more,
            }
        )

    def by_branch(self) -> pa.Table:
        """Every branch, in the case's order."""
        branches = self.network.case.branches
        totals = self._totals(self.branch, self.price, branches.num_rows)
        return pa.table(
            {name: branches[name] for name in ("branch", "from_bus", "to_bus")} | totals
        )

    def by_corridor(self) -> pa.Table:
        """The corridors that ever bind, the largest rent first."""
        case, corridors = self.network.case, Corridors.of(self.network)
        totals = self._totals(
            corridors.of_branch[self.branch],
            self.price * corridors.sign[self.branch],
            len(corridors.first_branch),
        )

        bound = np.flatnonzero(totals["hours"].to_numpy())
        first = corridors.first_branch[bound]
        ids, branch_ids = texts(case.buses, "bus"), texts(case.branches, "branch")
        names = [name or key for name, key in zip(texts(case.buses, "name"), ids, strict=True)]
        members: dict[int, list[str]] = {corridor: [] for corridor in bound.tolist()}
        for branch in np.flatnonzero(np.isin(corridors.of_branch, bound)).tolist():
            members[corridors.of_branch[branch]].append(branch_ids[branch])
        ends = zip(
            self.network.from_bus[first].tolist(), self.network.to_bus[first].tolist(), strict=True
        )
        table = pa.table(
            {
                "corridor": pa.array(
                    [f"{names[start]} - {names[end]}" for start, end in ends], pa.string()
                ),
                "from_bus": case.branches["from_bus"].take(first),
                "to_bus": case.branches["to_bus"].take(first),
                "branches": pa.array([", ".join(group) for group in members.values()], pa.string()),
            }
            | {name: column.take(bound) for name, column in totals.items()}
        )
        return table.sort_by([("rent", "descending"), ("hours", "descending")])

    def _totals(self, items: Integers, prices: Floats, count: int) -> dict[str, Column]:
        """By item, of which an hour may have several entries."""
        keys, entry = np.unique(self.hour * count + items, return_inverse=True)
        hour, item = np.divmod(keys, max(count, 1))
        price, rent = (
            np.bincount(entry, values).astype(np.float64) for values in (prices, self.rent())
        )

        def total(values: Floats) -> Floats:
            return np.bincount(item, values, minlength=count).astype(np.float64)

        durations = self.durations[hour]
        hours = total(durations)
        return {
            "hours": pa.array(hours),
            "forward_hours": pa.array(total(durations * (price > 0))),
            "mean_shadow_price": pa.array(
                total(np.abs(price) * durations) / np.where(hours, hours, 1)
            ),
            "rent": nullable(total(rent)),
        }
