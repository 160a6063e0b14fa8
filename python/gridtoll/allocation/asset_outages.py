"""What each branch or link adds to the generators' profits.

When branch k is out, the shift factors of limit l become H_l + LODF[l,k] H_k. An hour's DC optimum
and its prices, lambda - H'mu, therefore stand if LODF[l,k] = 0 for every limit that binds and no
flow f_l + LODF[l,k] f_k breaks its limit. Only the other hours are dispatched again. Profits
follow from prices alone, so tied offers need not share in them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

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
        return [_Base.of(whole, topology) for topology in whole.network.topologies(periods)]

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
            parts = [base.without(asset) for base in self._bases]
            hours, without = map(np.concatenate, zip(*parts, strict=True))
        else:
            hours, without = np.arange(len(self.durations)), self._dispatched(self._without(asset))
            # A window that fails on one side alone leaves other levels and budgets to the next.
            if is_coupled(self.case) and (np.isnan(without) != np.isnan(self.profits)).any():
                return np.full(without.shape[1], np.nan), 0
        gain, solved = np.subtract(self.profits[hours], without, out=without), self._is_known.copy()
        solved[hours] = ~np.isnan(gain.sum(axis=1))
        gain[~solved[hours]] = 0
        return ratio(self.durations[hours] @ gain, self.durations[solved].sum()), int(solved.sum())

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
        return cls(topology, problem, order[is_solved[order]], binding, profits, flow, peak, room)

    def without(self, branch: int) -> tuple[Integers, Floats]:
        """The case's hours whose profits may change, and those profits."""
        hours = self.order[self._changes(branch)[self.order]]
        if len(hours) == 0:
            return hours, self.profits[:0]
        outage = Topology(self.problem.network, np.arange(len(hours)), np.array([branch]))
        problem = replace(self.problem.select(hours).during(outage), shares_ties=False)
        return self.topology.hours[hours], _profits(problem, solve(problem))

    def _changes(self, branch: int) -> Flags:
        """By hour, whether the optimum may not stand without the branch."""
        factors = np.empty((1, len(self.flow)))
        self.problem.grid.outage_factors(np.array([branch]), factors)
        factor = factors[0]
        # Without a bridge the islands are others, and with them the prices.
        changes = np.full(self.problem.hours, np.isnan(factor).any())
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
