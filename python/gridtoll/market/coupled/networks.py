"""The networks of a run of periods, with the limits after outages that it turns out to need."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from gridtoll.case.case import periods_of
from gridtoll.market.coupled.program import Columns, Couplings, Program
from gridtoll.market.offers import OfferKind
from gridtoll.market.problem import Problem
from gridtoll.market.secure import new_limits, solve_securely
from gridtoll.market.solve import Solution, Status
from gridtoll.network.dc import DcNetwork
from gridtoll.network.limits import LimitKind
from gridtoll.network.security import Security
from gridtoll.support.arrays import Floats, Integers, sum_by


@dataclass
class Topologies:
    """Those of a whole case. The ones in use are kept factorised from window to window."""

    whole: Problem
    outages: Integers | None
    _in_use: dict[int, tuple[DcNetwork, Security | None]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._all = self.whole.network.topologies(periods_of(self.whole.network.case))
        self._of_period = np.empty(self.whole.hours, dtype=np.int64)
        for number, topology in enumerate(self._all):
            self._of_period[topology.hours] = number

    def during(self, rows: Integers) -> Networks:
        used, topology = np.unique(self._of_period[rows], return_inverse=True)
        self._in_use = {
            number: self._in_use.get(number) or self._open(number) for number in used.tolist()
        }
        problem = self.whole.select(rows)
        problems = [
            problem
            if network is problem.network
            else replace(
                problem,
                network=network,
                limits=network.limits.with_ratings(problem.bounds.rating),
                grid=network.monitoring(),
            )
            for network, _ in self._in_use.values()
        ]
        return Networks(problems, [security for _, security in self._in_use.values()], topology)

    def _open(self, number: int) -> tuple[DcNetwork, Security | None]:
        network = self._all[number].network
        return network, None if self.outages is None else Security.of(network, self.outages)


@dataclass
class Networks:
    # By topology. Each problem has all of the periods.
    problems: list[Problem]
    security: list[Security | None]
    # By period.
    topology: Integers

    def guess(self, width: int) -> Floats:
        """The dispatch of each period on its own, with idle stores: NaN if it has none."""
        guess = np.zeros((len(self.topology), width))
        for number, whole in enumerate(self.problems):
            periods = np.flatnonzero(self.topology == number)
            own = whole if len(self.problems) == 1 else whole.select(periods)
            own, solution = solve_securely(
                replace(own, shares_ties=False), self.security[number], None
            )
            if own.limits.post_outage:
                self.problems[number] = whole.after_outages(own.limits.post_outage)
            guess[periods, : len(own.offers)] = _by_offer(own, solution)
            guess[periods[solution.status != Status.OPTIMAL]] = np.nan
        return guess

    def program(
        self,
        columns: Columns,
        couplings: Couplings,
        demand: Floats,
        length_h: Floats,
        guess: Floats,
    ) -> Program:
        limits = [problem.limits for problem in self.problems]
        return Program(
            [problem.grid for problem in self.problems],
            [own.bounds.lift(own.kind[own.monitored] == LimitKind.LINK) for own in limits],
            self.topology,
            length_h,
            demand,
            columns,
            couplings,
            guess,
        )

    def tighten(self, program: Program, values: Floats) -> bool:
        """Adds the limits after outages that some values break. Whether there were any."""
        if self.security[0] is None:
            return False
        columns, injection, has_grown = program.columns, -program.demand, False
        for bus, gain in zip(columns.bus.T, columns.gain.T, strict=True):
            injection += sum_by(values * gain, bus, injection.shape[1])
        for number, (problem, security) in enumerate(
            zip(self.problems, self.security, strict=True)
        ):
            periods = np.flatnonzero(self.topology == number)
            if security and (new := new_limits(problem, security, periods, injection.__getitem__)):
                self.problems[number], has_grown = problem.after_outages(new), True
        return has_grown


def _by_offer(problem: Problem, solution: Solution) -> Floats:
    offers = problem.offers
    mw = solution.taken.to_matrix(problem.hours, len(offers), solution.taken.item)
    own = np.flatnonzero(offers.are(OfferKind.GENERATOR))
    span = offers.start[own], offers.end[own]
    mw[:, own] = np.clip(solution.generation[:, offers.item[own]], *span) - np.clip(0, *span)
    return mw
