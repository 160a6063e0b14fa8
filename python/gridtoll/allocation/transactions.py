"""Bilateral transactions, and the flows that each one causes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.allocation.link_routes import link_routes
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.case.case import Case, rows_of
from gridtoll.case.examples import example_table
from gridtoll.case.market_schemas import TRANSACTIONS
from gridtoll.errors import InputError, raise_if_any
from gridtoll.network.ac_flow import AcFlow
from gridtoll.support.arrays import Flags, Floats, Integers, TableLike, numbers, texts
from gridtoll.tables.rows import Rows, read_rows


@dataclass(frozen=True)
class Transactions:
    """With `in_base` they are part of the case's generation and load; otherwise they add to it."""

    rows: Rows
    source: Integers
    sink: Integers
    mw: Floats
    in_base: bool

    @classmethod
    def of(cls, case: Case, table: TableLike, in_base: bool) -> Transactions:
        buses = rows_of(case, "buses")
        rows = read_rows(
            example_table(table, TRANSACTIONS.name),
            TRANSACTIONS,
            lambda rows: rows.unknown("source_bus", buses) + rows.unknown("sink_bus", buses),
        )
        if rows.table.num_rows == 0:
            raise InputError(rows.origin.problem("there are no transactions"))
        return cls(
            rows,
            rows.lookup("source_bus", buses),
            rows.lookup("sink_bus", buses),
            numbers(rows.table, "mw"),
            in_base,
        )

    @property
    def ids(self) -> list[str]:
        return texts(self.rows.table, "transaction")

    def party(self, role: str) -> list[str]:
        """The sellers or the buyers. One without a name goes by its bus."""
        buses = texts(self.rows.table, "source_bus" if role == "seller" else "sink_bus")
        return [name or bus for name, bus in zip(texts(self.rows.table, role), buses, strict=True)]

    def refuse_across_islands(self, apart: Flags, why: str = "") -> None:
        message = f"is in another island than source_bus{why}"
        raise_if_any(self.rows.problems(apart, "sink_bus", message))

    def _per_mw(self, snapshots: Snapshots) -> Floats:
        """Transactions by buses and then by links: the MW injected, and sent, for each MW.

        A link delivers them all: its extra loss is the slack's to cover, like a branch's.
        """
        assets, flow = snapshots.operation.assets, snapshots.flow
        island = snapshots.dc.factorise().island() if flow is None else flow.network.island
        routes = link_routes(assets, island, self.source, self.sink)
        self.refuse_across_islands(
            (island[self.source] != island[self.sink]) & ~routes.any(axis=1),
            ", and no links can send power there" * bool(len(assets.links)),
        )
        unit, rows = np.zeros((len(self.mw), len(island))), np.arange(len(self.mw))
        unit[rows, self.source] += 1
        unit[rows, self.sink] -= 1
        for (start, end), sent in zip(assets.links.bus, routes.T, strict=True):
            unit[:, start] -= sent
            unit[:, end] += sent
        return np.hstack([unit, routes])

    def sensitivities(self, snapshots: Snapshots, step_mw: float | None = None) -> Floats:
        """MW at each from end per MW: hours, or one for all, by transactions by assets."""
        per_mw, flow = self._per_mw(snapshots), snapshots.flow
        if flow is not None and step_mw is not None:
            stepped = self._flows_with(snapshots, per_mw * step_mw)
            return np.asarray((stepped - snapshots.sent[:, np.newaxis]) / step_mw)
        unit, routes = np.hsplit(per_mw, [snapshots.operation.case.buses.num_rows])
        if flow is None:
            factors = (snapshots.dc.flows(unit) - snapshots.dc.factorise().idle_flow())[np.newaxis]
        else:
            factors = flow.flow_sensitivities(unit)
        if routes.size == 0:
            return factors
        return np.dstack([factors, np.broadcast_to(routes, (len(factors), *routes.shape))])

    def changes(self, snapshots: Snapshots, *, stacked: bool = False) -> Floats:
        """The flow with each transaction less the flow without it, shaped like `sensitivities`.

        If `stacked`, each comes on top of those before it.
        """
        if snapshots.flow is None:
            return self.sensitivities(snapshots) * self.mw[:, np.newaxis]
        whole = self._per_mw(snapshots) * self.mw[:, np.newaxis]
        base = snapshots.sent[:, np.newaxis]
        if self.in_base:
            others = self._flows_with(
                snapshots, -(np.cumsum(whole[::-1], axis=0)[::-1] if stacked else whole)
            )
            return np.asarray(np.diff(others, axis=1, append=base) if stacked else base - others)
        others = self._flows_with(snapshots, np.cumsum(whole, axis=0) if stacked else whole)
        return np.asarray(np.diff(others, axis=1, prepend=base) if stacked else others - base)

    def _flows_with(self, snapshots: Snapshots, added: Floats) -> Floats:
        """The AC flows with each row of MW that are laid out as in `_per_mw`."""
        base, operation = snapshots.ac, snapshots.operation
        buses, branches = operation.case.buses.num_rows, operation.assets.branch_count
        flows = np.empty((len(snapshots.hours), len(added), len(operation.assets)))
        flows[..., branches:] = snapshots.sent[:, np.newaxis, branches:] + added[:, buses:]
        for at, name in enumerate(self.ids):
            load = base.load - added[at, :buses]
            flow = AcFlow.solve(base.network, base.scheduled, load, base.roles)
            for row in np.flatnonzero(~flow.converged)[:1].tolist():
                when = operation.clock.describe(int(snapshots.hours[row]))
                raise InputError(f"with transaction {name!r}, at {when}: {flow.failure(row)}")
            flows[:, at, :branches] = base.network.end_powers(flow.voltage).real
        return flows
