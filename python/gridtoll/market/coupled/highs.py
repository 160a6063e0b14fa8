"""A coupled program by HiGHS, with limits and couplings added when they are violated."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from gridtoll.market.coupled.program import Candidate, Program
from gridtoll.solvers.highs import LinearProgram
from gridtoll.support.arrays import Entries, Floats, Integers

# Limits that a period gains in a round. Most other overloads go away once these hold.
_LIMITS_PER_ROUND = 30
_VIOLATION = 1e-7
_NEAR_RATING = 0.9
_OPTIONS = {
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    # By default HiGHS adds a little to a quadratic cost.
    "qp_regularization_value": 0.0,
    "qp_iteration_limit": 200_000,
}
_TOO_LARGE = "a load or a limit is too large to solve for"


class _Model:
    """Its rows are keyed (period, limit); an island k is limit -1 - k, and a coupling period -1."""

    def __init__(self, program: Program) -> None:
        self.program, columns = program, program.columns
        weight = program.length_h[:, np.newaxis]
        self.highs = LinearProgram(
            (weight * columns.price).ravel(),
            columns.lower.ravel(),
            columns.upper.ravel(),
            (weight * columns.slope).ravel(),
            **_OPTIONS,
        )
        self.keys, self.fits = np.empty((0, 2), dtype=np.int64), True
        count = len(columns.slope)
        self.gain = csr_array(
            (columns.gain.ravel(), (np.repeat(np.arange(count), 2), columns.bus.ravel())),
            (count, program.demand.shape[1]),
        )
        for topology, grid in enumerate(program.grids):
            member = (grid.island() == np.arange(len(grid.slacks()))[:, np.newaxis]).astype(float)
            periods = np.flatnonzero(program.topology == topology)
            period, island = (part.ravel() for part in np.meshgrid(periods, range(len(member))))
            self._add_dense(period, -1 - island, member, island, np.zeros((len(period), 2)))

    def _add(self, period: Integers, item: Integers, rows: csr_array, bounds: Floats) -> None:
        if len(item):
            self.fits &= self.highs.add_rows(rows, *np.ascontiguousarray(bounds.T))
            self.keys = np.vstack([self.keys, np.column_stack([period, item])])

    def _add_dense(
        self, period: Integers, item: Integers, factors: Floats, row: Integers, bounds: Floats
    ) -> None:
        """Bounds each `row` of `factors` times the net injections of its period."""
        if len(period) == 0:
            return
        count = self.gain.shape[0]
        own = csr_array(csr_array((self.gain @ factors.T).T)[row])
        shifted = own.indices + np.repeat(period * count, np.diff(own.indptr))
        rows = csr_array((own.data, shifted, own.indptr), (len(row), self.program.periods * count))
        load = (self.program.demand @ factors.T)[period, row]
        self._add(period, item, rows, bounds + load[:, np.newaxis])

    def add_couplings(self, wanted: Integers) -> None:
        couplings = self.program.couplings
        new = np.setdiff1d(wanted, self.keys[self.keys[:, 0] < 0, 1])
        bounds = np.column_stack([couplings.lower[new], couplings.upper[new]])
        self._add(np.full(len(new), -1), new, couplings.matrix[new], bounds)

    def add_violated(self, values: Floats, share: float = 1.0) -> None:
        """Adds the rows that `values` take beyond this `share` of their bounds."""
        program, couplings = self.program, self.program.couplings
        activity = couplings.matrix @ values.ravel()
        excess = np.maximum(activity - couplings.upper, couplings.lower - activity)
        self.add_couplings(np.flatnonzero(excess > _VIOLATION))
        for topology, (grid, limits) in enumerate(zip(program.grids, program.bounds, strict=True)):
            periods, idle = np.flatnonzero(program.topology == topology), grid.idle_flow()
            flow = np.empty((len(periods), len(idle)))
            injection = values[periods] @ self.gain - program.demand[periods]
            grid.flows(np.ascontiguousarray(injection), flow)
            bounds = limits.at(np.arange(len(idle)), periods[:, np.newaxis])
            excess = np.maximum(flow - share * bounds[..., 1], share * bounds[..., 0] - flow)
            period, limit = self.keys[np.isin(self.keys[:, 0], periods) & (self.keys[:, 1] >= 0)].T
            excess[np.searchsorted(periods, period), limit] = 0
            worst = np.argsort(-excess, axis=1)[:, : _LIMITS_PER_ROUND if share == 1 else None]
            at, rank = np.nonzero(np.take_along_axis(excess, worst, axis=1) > _VIOLATION)
            limit = worst[at, rank]
            distinct, row = np.unique(limit, return_inverse=True)
            factors = np.empty((len(distinct), program.demand.shape[1]))
            grid.ptdf(distinct, [], factors)
            room = bounds[at, limit] - idle[limit, np.newaxis]
            self._add_dense(periods[at], limit, factors, row, room)

    def candidate(self, values: Floats) -> Candidate:
        program, duals, (period, item) = self.program, self.highs.duals()[1], self.keys.T
        by_coupling = np.zeros(len(program.couplings.lower))
        by_coupling[item[period < 0]] = duals[period < 0]
        price = duals / program.length_h[period]
        energy = np.zeros((program.periods, max(len(grid.slacks()) for grid in program.grids)))
        energy[period[item < 0], -1 - item[item < 0]] = price[item < 0]
        binds = (period >= 0) & (item >= 0) & (np.abs(price) > 1e-10)
        order = np.lexsort((item[binds], period[binds]))
        binding = Entries(period[binds][order], item[binds][order], -price[binds][order])
        values = np.clip(values, program.columns.lower, program.columns.upper)
        return Candidate(values, energy, binding, by_coupling)


def solve_by_highs(program: Program) -> Candidate | str:
    """The solution, or HiGHS's word for why there is none."""
    model = _Model(program)
    model.add_couplings(np.flatnonzero(program.couplings.lower == program.couplings.upper))
    model.add_violated(program.guess, _NEAR_RATING)
    while model.fits:
        if failure := model.highs.solve_interruptibly():
            return failure
        values, rows = model.highs.values().reshape(program.guess.shape), len(model.keys)
        model.add_violated(values)
        if len(model.keys) == rows and model.fits:
            return model.candidate(values)
    return _TOO_LARGE
