"""A coupled program to a certified optimum: by the core, and by HiGHS where that is not enough."""

from __future__ import annotations

from gridtoll import _core
from gridtoll.market.coupled.program import Answer, Candidate, Program
from gridtoll.market.solve import Status
from gridtoll.support.arrays import Entries, OnProgress


def solve_program(program: Program, on_progress: OnProgress | None = None) -> Answer | Status:
    """The optimum, or why there is none. Progress is in periods, by the share of the work done."""
    answer = by_core(program, None, on_progress)
    return hand_over(program) if answer is Status.UNVERIFIED else answer


def hand_over(program: Program) -> Answer | Status:
    """HiGHS's answer has to pass the core's check as well."""
    from gridtoll.market.coupled.highs import solve_by_highs

    found = solve_by_highs(program)
    if isinstance(found, str):
        return Status.INFEASIBLE if "infeasible" in found else Status.UNVERIFIED
    return by_core(program, found, None)


def by_core(
    program: Program, candidate: Candidate | None, on_progress: OnProgress | None
) -> Answer | Status:
    found = _core.solve_coupled(program, candidate, on_progress)
    if status := found.pop("status"):
        return Status(status)
    return Answer(binding=Entries(*found.pop("binding")), by_highs=candidate is not None, **found)
