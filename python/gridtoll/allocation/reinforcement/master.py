"""The master program, which proposes reinforcements from what dispatching others has shown.

    min   sum_l k_l y_l + sum_g W_g theta_g
    with  theta_g >= c_gi - s_gi'(y - y_i)   for each trial i   [W_g alpha_gi]

Group g is some of the hours, of length W_g in all. c_gi is their mean cost when y_i was tried, and
s_gi their mean shadow prices by branch. The alphas of a group add up to 1. At the optimum, the
trials' duals weighted by them are duals of the whole problem, which no one trial's need be.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridtoll.allocation.reinforcement.feasibility import FeasibleHour
from gridtoll.allocation.reinforcement.hours import Duals, RaisedHours, Trial
from gridtoll.allocation.reinforcement.program import Program
from gridtoll.errors import GridtollError
from gridtoll.support.arrays import Floats, Integers

# More groups take fewer rounds, and make a larger program.
_GROUPS = 128
# The master has foreseen a group's cost if it is this near: money per hour, and a share of it.
_GAP, _RELATIVE_GAP = 1e-8, 1e-12
# A reduced cost below this share of k does not hold y at the box.
_FREE = 1e-9
_NOTHING_MW = 1e-9
_WIDEST_MW = 1e9
# Making a few hours feasible does the same for most others.
_HOURS_PER_ROUND = 8


@dataclass(frozen=True)
class _Cuts:
    """One trial's rows theta + slope y >= level, for some groups, and its duals by topology."""

    groups: Integers
    rows: Integers
    slope: Any
    level: Floats
    duals: list[Duals]


class Master:
    def __init__(self, parts: list[RaisedHours], length: Floats, per_mw: Floats) -> None:
        self._parts, self._can_raise = parts, np.isfinite(per_mw)
        self._per_mw = np.where(self._can_raise, per_mw, 0)
        self._length = [length[part.hours] for part in parts]
        ends = np.cumsum([len(part.hours) for part in parts])
        self._group = np.split(np.arange(ends[-1]) % _GROUPS, ends[:-1])
        self._weight = np.bincount(np.concatenate(self._group), np.concatenate(self._length))
        self._program = Program()
        self._y, self._theta = (
            self._program.add_columns(cost, np.zeros(len(cost)), np.zeros(len(cost)))
            for cost in (self._per_mw, self._weight.astype(np.float64))
        )
        self._cuts: list[_Cuts] = []
        self._needy: dict[tuple[int, int], FeasibleHour] = {}
        # Costs are counted from the first trial's, so that the rows keep their digits.
        self._origin = self._row_duals = np.zeros(0)

    def learn(self, added: Floats, trials: list[Trial]) -> tuple[float, float, bool]:
        """The total cost as foreseen and as found, and whether they agree in every group."""
        count = len(self._weight)
        cost, slope = np.zeros(count), csr_array((count, len(added)))
        for part, trial, group, length in zip(
            self._parts, trials, self._group, self._length, strict=True
        ):
            share, shadow = (
                length / self._weight[group],
                trial.duals.shadow.where(trial.duals.is_eased),
            )
            cost += np.bincount(group, share * trial.cost, count)
            cells = group[shadow.hour], part.problem.limits.monitored[shadow.item]
            slope = slope + csr_array(
                (share[shadow.hour] * np.abs(shadow.value), cells), slope.shape
            )
        if not self._cuts:
            self._origin = cost.copy()
            self._program.set_bounds(self._theta, np.full(count, -np.inf), np.full(count, np.inf))
        gap, foreseen = _GAP + _RELATIVE_GAP * np.abs(cost), np.full(count, -np.inf)
        cost -= self._origin
        for cuts in self._cuts:
            foreseen[cuts.groups] = np.maximum(
                foreseen[cuts.groups], cuts.level - cuts.slope @ added
            )
        if len(groups := np.flatnonzero(cost - foreseen > gap)):
            self._add_cuts(groups, slope[groups], (cost + slope @ added)[groups], trials)
        totals = self._per_mw @ added + np.array([foreseen, cost]) @ self._weight
        return totals[0], totals[1], not len(groups)

    def _add_cuts(self, groups: Integers, slope: Any, level: Floats, trials: list[Trial]) -> None:
        entries, count = slope.tocoo(), len(groups)
        rows = self._program.add_rows(
            np.append(entries.row, np.arange(count)),
            np.append(entries.col, self._theta[groups]),
            np.append(entries.data, np.ones(count)),
            level,
            np.full(count, np.inf),
        )
        duals = [
            trial.duals.times(np.isin(group, groups).astype(np.float64))
            for trial, group in zip(trials, self._group, strict=True)
        ]
        self._cuts.append(_Cuts(groups, rows, slope, level, duals))

    def require_feasible(self, trials: list[Trial]) -> None:
        """Of some of the hours that these trials could not dispatch."""
        failed = [
            (number, hour)
            for number, trial in enumerate(trials)
            for hour in np.flatnonzero(np.isnan(trial.cost)).tolist()
            if (number, hour) not in self._needy
        ]
        for number, hour in failed[:: len(failed) // _HOURS_PER_ROUND + 1]:
            self._needy[number, hour] = FeasibleHour(self._program, self._parts[number], hour)

    def propose(self, centre: Floats, reach: float) -> tuple[Floats, float, bool]:
        """The best y within reach of the centre, the reach that it took to be feasible, and whether
        more would have been of use."""
        program = self._program
        while reach < _WIDEST_MW:
            lower = np.maximum(centre - reach, 0)
            program.set_bounds(self._y, lower, np.where(self._can_raise, centre + reach, 0))
            if (solution := program.solve()) is None:
                reach *= 4
                continue
            values, reduced, self._row_duals = solution
            if not sum(hour.add_broken_limits(values) for hour in self._needy.values()):
                added, noise = values[self._y], _FREE * (1 + self._per_mw)
                is_held = np.where(lower > 0, np.abs(reduced[self._y]), -reduced[self._y]) > noise
                is_boxed = not self._cuts or bool(is_held[self._can_raise].any())
                return np.where(added > _NOTHING_MW, added, 0), reach, is_boxed
        raise GridtollError("no plan of dispatch and reinforcement has a least cost")

    def duals(self) -> list[list[Duals]]:
        """By topology, the terms of the optimal duals."""
        terms: list[list[Duals]] = [[] for _ in self._parts]
        for cuts in self._cuts:
            alpha = np.zeros(len(self._weight))
            alpha[cuts.groups] = self._row_duals[cuts.rows] / self._weight[cuts.groups]
            for own, duals, group in zip(terms, cuts.duals, self._group, strict=True):
                own.append(duals.times(alpha[group]))
        for (number, hour), needy in self._needy.items():
            terms[number].append(needy.duals(self._row_duals, self._length[number][hour]))
        return terms
