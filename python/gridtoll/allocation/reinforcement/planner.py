"""The least cost of dispatch and reinforcement over all hours.

    min   sum_h w_h cost(p_h) + sum_l k_l y_l,   y >= 0
    with  1'(p_h - d_h) = 0 in each island                      [w_h lambda_h]
          lower_lh - y_l <= H_l (p_h - d_h) <= upper_lh + y_l   [w_h mu_lh]
    price = lambda_h - H'mu_h

w_h is an hour's length, y_l the MW added to a branch's ratings, normal and after an outage, and
k_l their cost. Reactances and angle limits stay as they are.

Only y ties the hours together, so this is solved by Benders decomposition: a master program
proposes y within a box around the best so far, and the usual dispatch prices it. It ends at a y
whose cost the master foresaw, and which the box does not hold back. An hour in which no branch that
can be reinforced binds has the same optimum for any y, and takes no part.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.allocation.reinforcement.hours import RaisedHours, Trial
from gridtoll.allocation.reinforcement.master import Master
from gridtoll.case.case import Case, periods_of
from gridtoll.errors import GridtollError
from gridtoll.market.problem import Problem
from gridtoll.market.settings import Settings
from gridtoll.network.dc import DcNetwork
from gridtoll.network.security import outage_rows
from gridtoll.support.arrays import Flags, Floats, OnProgress, after
from gridtoll.support.progress import tracking

NO_OPTIMUM = "the plan of dispatch and reinforcement found no optimum"
_MOST_ROUNDS = 1000
# Half the width of the box at first. It doubles or halves as the master is right or wrong.
_FIRST_REACH_MW = 20.0
_LEAST_REACH_MW = 1e-3


@dataclass(frozen=True)
class Plan:
    """An hour that is left out holds NaN."""

    added_mw: Floats
    # Money by hour, of dispatch alone and without the generators' fixed costs.
    cost: Floats
    # Hours by buses: money/MWh, and the part of it that is due to the branches reinforced.
    price: Floats
    reinforcement_price: Floats


class Planner:
    def __init__(self, case: Case, settings: Settings, per_mw: Floats) -> None:
        """`per_mw` is k by branch, and infinite for one that cannot be reinforced."""
        whole = Problem.of(DcNetwork.of(case, settings.susceptance))
        outages, periods = outage_rows(case, settings.contingencies), periods_of(case)
        self._length, self._per_mw = periods.length_h, per_mw
        self._cost = np.full(len(periods), np.nan)
        self._price = np.full((len(periods), case.buses.num_rows), np.nan)
        # The hours that can be dispatched with enough reinforcement.
        self.feasible = np.zeros(len(periods), dtype=bool)
        self._open: list[RaisedHours] = []
        for topology in whole.network.topologies(periods):
            hours = topology.hours
            part = RaisedHours(hours, whole.during(topology), outages, np.isfinite(per_mw))
            trial, self._price[hours] = part.dispatch(np.zeros(len(per_mw)))
            self._cost[hours], is_open = trial.cost, np.isnan(trial.cost)
            self.feasible[hours] = ~is_open
            if is_open.any():
                self.feasible[hours[is_open]] = part.select(is_open).feasible_without_ratings()
            is_open[trial.duals.shadow.hour[trial.duals.is_eased]] = True
            if is_open.any():
                self._open.append(part.select(is_open))

    def plan(self, wanted: Flags, near: Plan | None = None) -> Plan:
        """Over some of the feasible hours. The search starts from `near`, if there is one."""
        cost = np.where(wanted, self._cost, np.nan)
        price = np.where(wanted[:, np.newaxis], self._price, np.nan)
        added, reinforcement_price = np.zeros(len(self._per_mw)), price * 0
        parts = [part.select(wanted[part.hours]) for part in self._open if wanted[part.hours].any()]
        if parts:
            master = Master(parts, self._length, self._per_mw)
            with tracking("Reinforcement", sum(len(part.hours) for part in parts)) as report:
                added, trials = _search(master, parts, near.added_mw if near else added, report)
            for part, trial, duals in zip(parts, trials, master.duals(), strict=True):
                cost[part.hours] = trial.cost
                price[part.hours], reinforcement_price[part.hours] = part.prices(duals, added > 0)
        return Plan(added, cost * self._length, price, reinforcement_price)


def _search(
    master: Master, parts: list[RaisedHours], start: Floats, report: OnProgress
) -> tuple[Floats, list[Trial]]:
    """The optimal y, and its dispatch. Each round is reported as a pass over the hours."""
    added, centre, least, reach, is_boxed = start, start, np.inf, _FIRST_REACH_MW, True
    before = np.cumsum([0, *(len(part.hours) for part in parts[:-1])]).tolist()
    for _ in range(_MOST_ROUNDS):
        report(0)
        trials = [
            part.dispatch(added, after(report, done))[0]
            for part, done in zip(parts, before, strict=True)
        ]
        if has_failed := any(np.isnan(trial.cost).any() for trial in trials):
            master.require_feasible(trials)
        else:
            foreseen, cost, is_exact = master.learn(added, trials)
            if is_exact and not is_boxed:
                return added, trials
            if is_exact or (is_boxed and least - cost >= (least - foreseen) / 2):
                reach *= 2
            elif cost - least > least - foreseen:
                reach = max(reach / 2, _LEAST_REACH_MW)
            if is_exact or cost < least:
                centre, least = added, cost
        tried, (added, reach, is_boxed) = added, master.propose(centre, reach)
        if has_failed and np.array_equal(added, tried):
            break
    raise GridtollError(NO_OPTIMUM)
