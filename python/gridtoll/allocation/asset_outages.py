"""What each branch or link adds to the generators' profits.

When branch k is out, the shift factors of limit l become H_l + LODF[l,k] H_k. An hour's DC optimum
and its prices, lambda - H'mu, therefore stand if LODF[l,k] = 0 for every limit that binds and no
flow f_l + LODF[l,k] f_k breaks its limit. In most other congested hours the same offers stay
marginal and the same limits bind, and the core finds the new prices from that basis. Only the rest
are dispatched again. Profits follow from prices alone, so tied offers need not share.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridtoll import _core
from gridtoll.allocation.billing import ratio
from gridtoll.allocation.profits import generator_profits, market_profits
from gridtoll.case.case import Case, periods_of, rows_of
from gridtoll.case.demand import is_coupled
from gridtoll.case.outages import warn_of_outages_elsewhen
from gridtoll.market.dispatch import dispatch
from gridtoll.market.problem import Problem
from gridtoll.market.settings import Settings
from gridtoll.market.solve import Solution, Status, solve
from gridtoll.network.dc import DcNetwork, Topology
from gridtoll.support.arrays import Entries, Flags, Floats, Integers
from gridtoll.support.progress import unreported

# A smaller outage factor, or a smaller overload in MW, is rounding error.
_LEAST_FACTOR, _LEAST_MW = 1e-12, 1e-7
# Of hours by buses, in all the dispatches that run side by side.
_MOST_CELLS = 1 << 25


@dataclass(frozen=True)
class AssetOutages:
    """It pickles without the base dispatch, which each worker makes for itself."""

    case: Case
    settings: Settings
    durations: Floats

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_bases"}

    @property
    def _has_shortcut(self) -> bool:
        is_plain = self.settings.model == "dc" and self.settings.contingencies is None
        return is_plain and not is_coupled(self.case)

    @cached_property
    def _bases(self) -> list[_Base]:
        periods = periods_of(self.case)
        warn_of_outages_elsewhen(self.case, periods)
        whole = Problem.of(DcNetwork.of(self.case, self.settings.susceptance))
        whole = replace(whole, shares_ties=False)
        return [_Base.of(whole, topology) for topology in whole.network.topologies(periods)]

    def prepare_threads(self) -> int:
        """Works out what all the assets share, and gives how many may then be taken at once."""
        if not self._has_shortcut or not self._is_known.any():
            return 1
        cells = len(self.durations) * self.case.buses.num_rows
        return max(1, min(_core.thread_count(), _MOST_CELLS // cells))

    @cached_property
    def profits(self) -> Floats:
        """With every asset: per hour, hours by generators and stores."""
        if not self._has_shortcut:
            return self._dispatched(self.case)
        profits = np.empty((len(self.durations), self.case.generators.num_rows))
        for base in self._bases:
            profits[base.topology.hours] = base.profits
        return profits

    @cached_property
    def _is_known(self) -> Flags:
        return np.asarray(~np.isnan(self.profits).any(axis=1))

    def gain(self, asset: int) -> tuple[Floats, int]:
        """By generator, the mean over the hours that can be dispatched both ways, and how many
        those are. NaN if coupled hours cannot be compared."""
        if self._has_shortcut and asset < self.case.branches.num_rows:
            parts = [base.without(asset, self.durations) for base in self._bases]
            hours, without, by_basis = map(np.concatenate, zip(*parts, strict=True))
        else:
            by_basis = self.profits[:0]
            hours, without = np.arange(len(self.durations)), self._dispatched(self._without(asset))
            # A window that fails on one side alone leaves other levels and budgets to the next.
            if is_coupled(self.case) and (np.isnan(without) != np.isnan(self.profits)).any():
                return np.full(without.shape[1], np.nan), 0
        gain, solved = np.subtract(self.profits[hours], without, out=without), self._is_known.copy()
        solved[hours] = ~np.isnan(gain.sum(axis=1))
        gain[~solved[hours]] = 0
        total = self.durations[hours] @ gain + by_basis.sum(axis=0)
        return ratio(total, self.durations[solved].sum()), int(solved.sum())

    def _dispatched(self, case: Case) -> Floats:
        with unreported():
            return market_profits(dispatch(case, **vars(self.settings)))

    def _without(self, asset: int) -> Case:
        count = self.case.branches.num_rows
        name, row = ("branches", asset) if asset < count else ("links", asset - count)
        rows = rows_of(self.case, name)
        live = rows.in_service() & (np.arange(rows.table.num_rows) != row)
        others = [column for column in rows.table.column_names if column != "in_service"]
        table = rows.table.select(others).append_column("in_service", [live])
        return self.case.replace(**{name: table})


@dataclass(frozen=True)
class _Base:
    """The DC dispatch of one topology's hours with every asset."""

    topology: Topology
    problem: Problem
    # The hours that have an optimum, with those that are alike together: each starts from the last.
    order: Integers
    binding: Entries
    vertices: _core.Vertices
    generation: Floats
    profits: Floats
    # Limits by hours; and by limit, the largest size of flow and the least room to either bound.
    flow: Floats
    peak: Floats
    room: Floats

    @classmethod
    def of(cls, whole: Problem, topology: Topology) -> _Base:
        problem = whole.during(topology)
        solution = solve(problem)
        injection = problem.injections(solution.generation, solution.taken).net()
        is_solved = solution.status == Status.OPTIMAL
        injection[~is_solved] = 0
        flow = np.ascontiguousarray(problem.network.limit_flows(injection).T)
        least = flow.min(axis=1, where=is_solved, initial=np.inf)
        most = flow.max(axis=1, where=is_solved, initial=-np.inf)
        lowest = problem.bounds.rating.min(axis=0, keepdims=True)
        lower, upper = replace(problem.bounds, rating=lowest).at(np.arange(len(flow)), 0).T
        peak, room = (
            np.maximum(np.maximum(most, -least), 0),
            np.minimum(upper - most, least - lower),
        )
        binding, profits = solution.binding, _profits(problem, solution)
        limits = np.bincount(binding.hour, np.sqrt(binding.item + 2), problem.hours)
        order = np.lexsort((solution.lmp[:, 0], limits))
        order, generation = order[is_solved[order]], solution.generation
        priced, taken = ((own.hour, own.item, own.value) for own in (binding, solution.taken))
        vertices = _core.Vertices(problem, solution.lmp, generation, priced, taken)
        return cls(
            topology, problem, order, binding, vertices, generation, profits, flow, peak, room
        )

    def without(self, branch: int, durations: Floats) -> tuple[Integers, Floats, Floats]:
        """The case's hours that are dispatched again, and their profits. Then in one row, the
        branch's gain over all the hours whose basis stands."""
        factors, gain = np.empty((1, len(self.flow))), np.zeros((1, self.profits.shape[1]))
        self.problem.grid.outage_factors(np.array([branch]), factors)
        # Without a bridge the islands are others, and with them the prices.
        hours = self.order
        if not np.isnan(factors).any():
            changes = self._changes(branch, factors[0])
            asked = durations[self.topology.hours] * changes
            standing, gain[0] = self.vertices.without(
                self.problem, branch, factors[0], (self.flow, self.generation), asked
            )
            changes[standing] = False
            hours = hours[changes[hours]]
        if len(hours) == 0:
            return hours, self.profits[:0], gain
        outage = Topology(self.problem.network, np.arange(len(hours)), np.array([branch]))
        problem = self.problem.select(hours).during(outage)
        return self.topology.hours[hours], _profits(problem, solve(problem)), gain

    def _changes(self, branch: int, factor: Floats) -> Flags:
        """By hour, whether the optimum may not stand without the branch."""
        changes = np.zeros(self.problem.hours, dtype=bool)
        moves = np.abs(factor) > _LEAST_FACTOR
        changes[self.binding.hour[moves[self.binding.item]]] = True
        at_risk = moves & (np.abs(factor) * self.peak[branch] > self.room)
        at_risk[branch] = False
        for limit in np.flatnonzero(at_risk).tolist():
            flow = self.flow[limit] + factor[limit] * self.flow[branch]
            is_hourly = (self.problem.bounds.column[limit] >= 0).any()
            lower, upper = self.problem.bounds.at(limit, np.arange(len(flow) if is_hourly else 1)).T
            changes |= (flow < lower - _LEAST_MW) | (flow > upper + _LEAST_MW)
        return changes


def _profits(problem: Problem, solution: Solution) -> Floats:
    return generator_profits(
        problem.network.case, problem.offers, solution.lmp, solution.generation, problem.costs
    )
