"""Bilateral transactions, and the flows that each one causes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.allocation.operation import State
from gridtoll.case.case import Case, rows_of
from gridtoll.case.market_schemas import TRANSACTIONS
from gridtoll.errors import InputError, raise_if_any
from gridtoll.network.ac_flow import AcFlow
from gridtoll.support.arrays import Floats, Integers, TableLike, numbers, texts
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
            table,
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

    def require_paths(self, island: Integers) -> None:
        raise_if_any(
            self.rows.problems(
                island[self.source] != island[self.sink],
                "sink_bus",
                "is in another island than source_bus",
            )
        )

    def injections(self, buses: int) -> Floats:
        """Per MW, transactions by buses."""
        unit, rows = np.zeros((len(self.mw), buses)), np.arange(len(self.mw))
        unit[rows, self.source] += 1
        unit[rows, self.sink] -= 1
        return unit

    def sensitivities(self, state: State, step_mw: float | None = None) -> Floats:
        """MW at each from end per MW: hours, or one for all, by transactions by branches."""
        unit = self.injections(state.operation.case.buses.num_rows)
        if state.flow is None:
            grid = state.dc.factorise()
            self.require_paths(grid.island())
            return np.asarray(state.dc.flows(unit) - grid.idle_flow())[np.newaxis]
        self.require_paths(state.flow.network.island)
        if step_mw is None:
            return state.flow.network.flow_sensitivities(state.flow.voltage, unit)
        return np.asarray(
            (self._flows_with(state, unit * step_mw) - state.sent[:, np.newaxis]) / step_mw
        )

    def changes(self, state: State, *, stacked: bool = False) -> Floats:
        """The flow with each transaction less the flow without it, shaped like `sensitivities`.

        If `stacked`, each comes on top of those before it.
        """
        if state.flow is None:
            return self.sensitivities(state) * self.mw[:, np.newaxis]
        self.require_paths(state.flow.network.island)
        whole = self.injections(state.operation.case.buses.num_rows) * self.mw[:, np.newaxis]
        base = state.sent[:, np.newaxis]
        if self.in_base:
            others = self._flows_with(
                state, -(np.cumsum(whole[::-1], axis=0)[::-1] if stacked else whole)
            )
            return np.asarray(np.diff(others, axis=1, append=base) if stacked else base - others)
        others = self._flows_with(state, np.cumsum(whole, axis=0) if stacked else whole)
        return np.asarray(np.diff(others, axis=1, prepend=base) if stacked else others - base)

    def _flows_with(self, state: State, injections: Floats) -> Floats:
        base, flows = state.ac, []
        for name, injection in zip(self.ids, injections, strict=True):
            flow = AcFlow.solve(base.network, base.scheduled, base.load - injection)
            for row in np.flatnonzero(~flow.converged)[:1].tolist():
                when = state.operation.clock.describe(int(state.hours[row]))
                raise InputError(f"with transaction {name!r}, at {when}: {flow.failure(row)}")
            flows.append(base.network.end_powers(flow.voltage).real)
        return np.stack(flows, axis=1)
