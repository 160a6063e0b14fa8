"""The DC dispatch of coupled hours, window by window."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridtoll.case.case import Case
from gridtoll.errors import warn
from gridtoll.market.coupled.diagnosis import Relaxation, shortages, summary
from gridtoll.market.coupled.formulation import Formulation, Part, Span
from gridtoll.market.coupled.memory import require_room
from gridtoll.market.coupled.model import Coupling
from gridtoll.market.coupled.networks import Networks, Topologies
from gridtoll.market.coupled.program import Answer, Program
from gridtoll.market.coupled.reading import failed_schedule, solved_schedule
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.market.coupled.solve import solve_program
from gridtoll.market.coupled.windows import Carried, Horizon, Window, warn_of_horizon, windows_of
from gridtoll.market.offers import OfferKind, Offers
from gridtoll.market.problem import Problem
from gridtoll.market.settings import Settings
from gridtoll.market.shortage import UNBOUNDED, Shortage
from gridtoll.market.solve import Status
from gridtoll.network.dc import DcNetwork
from gridtoll.network.security import outage_rows
from gridtoll.support.arrays import OnProgress

# A price above this share of the cost of rationing may be tied with it.
_TIED = 1 - 1e-6
_UNVERIFIED = Shortage("failed", "neither solver's answer passed the optimality check")
_UNEXPLAINED = Shortage("infeasible", "there is no schedule, and what it lacks could not be found")
_NO_FLOW_FITS = Shortage(
    "infeasible: short of transmission",
    "no dispatch keeps every flow within its limits, even with all load shed; check the phase "
    "shifts, the angle limits, and any flow that a link or an interface must carry",
)


class Rolling:
    """A case's windows. Each depends on those before it through what is `Carried` alone."""

    def __init__(self, case: Case, settings: Settings) -> None:
        self.problem = Problem.of(DcNetwork.of(case, settings.susceptance))
        self.coupling = Coupling.of(case)
        self.windows = windows_of(self.coupling, settings)
        require_room(self.coupling, self.problem, self.windows)
        self.coupling.warn_of_doubts()
        warn_of_horizon(self.coupling, self.windows)
        self.start = Carried.at_start(self.coupling, len(self.windows) > 1)
        self._horizon = Horizon(self.coupling, self.problem)
        self._topologies = Topologies(self.problem, outage_rows(case, settings.contingencies))

    def join(self, parts: list[CoupledSchedule]) -> CoupledSchedule:
        return CoupledSchedule.join(parts, len(self.problem.limits))

    def run(
        self, windows: list[Window], carried: Carried, on_progress: OnProgress | None = None
    ) -> Iterator[tuple[CoupledSchedule, Carried]]:
        """The schedule of each of some consecutive windows, with the state after it."""
        for window in windows:
            schedule, carried = self._solve(window, carried, _within(window, on_progress))
            if on_progress:
                on_progress(window.stop)
            yield schedule, carried

    def program(self, span: Span) -> tuple[Formulation, Networks, Program]:
        formulation = Formulation(self.coupling, self.problem.offers, span)
        networks = self._topologies.during(span.rows)
        guess = networks.guess(formulation.width)
        columns, demand = formulation.columns(networks.problems[0])
        guess[:, formulation.part(Part.LEVEL)] = formulation.steady_levels()
        couplings, length_h = formulation.couplings(), formulation.length_h
        return formulation, networks, networks.program(columns, couplings, demand, length_h, guess)

    def spans(self, window: Window, carried: Carried) -> Iterator[Span]:
        return self._horizon.spans(window, carried)

    def _solve(
        self, window: Window, carried: Carried, on_progress: OnProgress | None
    ) -> tuple[CoupledSchedule, Carried]:
        kept = window.stop - window.start
        for span in self.spans(window, carried):
            formulation, networks, program = self.program(span)
            program, answer = _solve_securely(networks, program, on_progress)
            if isinstance(answer, Answer):
                schedule = solved_schedule(formulation, networks, program, answer, kept)
                return schedule, self._after(carried, schedule, formulation, answer)
            if (status := answer) != Status.INFEASIBLE:
                break
        if status == Status.INFEASIBLE:
            failures, why = _diagnose(formulation, networks, program)
        else:
            failure = UNBOUNDED if status == Status.UNBOUNDED else _UNVERIFIED
            failures, why = [failure] * kept, failure.detail
        if len(self.windows) > 1:
            warn(
                "after a window without a solution, levels go on from where they last were and "
                "ramps start afresh; `windows` says which failed, and why"
            )
        schedule = failed_schedule(formulation, status, failures[:kept], why)
        return schedule, self._horizon.after_failure(window, carried)

    def _after(
        self, carried: Carried, schedule: CoupledSchedule, formulation: Formulation, answer: Answer
    ) -> Carried:
        coupling, rows = self.coupling, schedule.rows
        cycle = answer.values[-1, formulation.part(Part.LEVEL)]
        hours = coupling.covers[rows] * coupling.periods.length_h[rows, np.newaxis]
        return Carried(
            schedule.level[-1],
            np.where(np.isnan(carried.level_mwh), cycle, carried.final_mwh),
            schedule.generation[-1, coupling.ramped],
            carried.spent + (hours.T @ schedule.generation * coupling.factors).sum(axis=1),
        )


def _within(window: Window, on_progress: OnProgress | None) -> OnProgress | None:
    """A window may be solved more than once, and progress never goes back."""
    if on_progress is None:
        return None
    reached = 0

    def report(done: int) -> None:
        nonlocal reached
        reached = max(reached, done * (window.stop - window.start) // (window.seen - window.start))
        on_progress(min(window.start + reached, window.stop - 1))

    return report


def _solve_securely(
    networks: Networks, program: Program, on_progress: OnProgress | None
) -> tuple[Program, Answer | Status]:
    while True:
        answer = _solve_sparingly(networks.problems[0].offers, program, on_progress)
        if not isinstance(answer, Answer) or not networks.tighten(program, answer.values):
            return program, answer
        program = networks.program(
            program.columns, program.couplings, program.demand, program.length_h, answer.values
        )


def _solve_sparingly(
    offers: Offers, program: Program, on_progress: OnProgress | None
) -> Answer | Status:
    """Nearly every bus may shed load, and few ever do. So periods that shed none on their own are
    first solved without rationing, which is optimal if no price comes above its cost."""
    columns, steps = program.columns, np.flatnonzero(offers.are(OfferKind.RATIONING))
    calm = np.flatnonzero(~program.guess[:, steps].any(axis=1))[:, np.newaxis]
    if len(steps) and len(calm):
        upper = columns.upper.copy()
        upper[calm, steps] = 0
        answer = solve_program(replace(program, columns=replace(columns, upper=upper)), on_progress)
        if isinstance(answer, Answer):
            is_dear = answer.lmp[calm, offers.bus[steps, 0]] >= columns.price[calm, steps] * _TIED
            if not (is_dear & (columns.upper[calm, steps] > 0)).any():
                return answer
    return solve_program(program, on_progress)


def _diagnose(
    formulation: Formulation, networks: Networks, program: Program
) -> tuple[list[Shortage], str]:
    relaxation = Relaxation.of(formulation, program)
    relaxed, answer = _solve_securely(networks, relaxation.program, None)
    if not isinstance(answer, Answer):
        failure = _NO_FLOW_FITS if answer == Status.INFEASIBLE else _UNEXPLAINED
        return [failure] * program.periods, failure.detail
    limits = [problem.limits for problem in networks.problems]
    faults = replace(relaxation, program=relaxed).faults(answer, limits)
    found = shortages(faults, program.periods)
    return found, summary(faults) or found[0].detail
