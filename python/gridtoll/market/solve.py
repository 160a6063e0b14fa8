"""Every hour of a problem: by the core first, and by HiGHS where that is not enough."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any

import numpy as np

from gridtoll import _core
from gridtoll.market.problem import Problem
from gridtoll.support.arrays import Entries, Flags, Floats, Integers, OnProgress, allocate

# Steps per watched limit after which the core gives an hour up. It needs one or two.
STEPS_PER_LIMIT = 100


class Status(IntEnum):
    """As the core numbers them."""

    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    UNVERIFIED = 3


@dataclass
class Solution:
    """Cost and rent are per hour of time. Hours without an optimum hold NaN."""

    status: Integers
    by_highs: Flags
    # The hours in which tied offers at different buses could not be made to share.
    open_ties: Flags
    cost: Floats
    rent: Floats
    lmp: Floats
    generation: Floats
    # Shadow prices by limit, and MW by offer of those that are not generators'.
    binding: Entries
    taken: Entries
    # What only the lossy and AC models have: matrices, and marks by hour.
    extra: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, columns: dict[str, Any], lmp: Floats, generation: Floats) -> Solution:
        """From what the core returns, and the matrices that it filled."""
        open_ties, cost, rent = (columns[name] for name in ("open_ties", "cost", "rent"))
        by_highs = np.zeros(len(lmp), dtype=bool)
        return cls(
            columns["status"], by_highs, open_ties, cost, rent, lmp, generation, *_entries(columns)
        )

    @classmethod
    def join(cls, parts: list[tuple[Integers, Solution]]) -> Solution:
        """Each part comes with the hours that it numbers from zero."""
        if len(parts) == 1:
            return parts[0][1]
        order = np.argsort(np.concatenate([hours for hours, _ in parts]))
        joined: dict[str, Any] = {}
        for name in (column.name for column in fields(cls)):
            pieces = [getattr(part, name) for _, part in parts]
            if isinstance(pieces[0], Entries):
                joined[name] = Entries.join(
                    [
                        replace(piece, hour=hours[piece.hour])
                        for (hours, _), piece in zip(parts, pieces, strict=True)
                    ]
                )
            elif isinstance(pieces[0], dict):
                joined[name] = {
                    key: np.concatenate([piece[key] for piece in pieces])[order]
                    for key in pieces[0]
                }
            else:
                joined[name] = np.concatenate(pieces)[order]
        return cls(**joined)

    def select(self, hours: Integers) -> Solution:
        """Some of its hours, in rising order."""
        changes: dict[str, Any] = {"extra": {key: own[hours] for key, own in self.extra.items()}}
        for name, own in vars(self).items():
            if isinstance(own, np.ndarray):
                changes[name] = own[hours]
            elif isinstance(own, Entries):
                kept = own.where(np.isin(own.hour, hours))
                changes[name] = replace(kept, hour=np.searchsorted(hours, kept.hour))
        return replace(self, **changes)

    def put(self, hours: Integers, part: Solution) -> None:
        """Overwrites some hours with a solution that numbers them from zero."""
        for name, new in vars(part).items():
            own = getattr(self, name)
            if isinstance(new, np.ndarray):
                own[hours] = new
            elif isinstance(new, Entries):
                pieces = [own.where(~np.isin(own.hour, hours)), replace(new, hour=hours[new.hour])]
                setattr(self, name, Entries.join(pieces))
        for key, values in part.extra.items():
            self.extra[key][hours] = values


def solve(problem: Problem, on_progress: OnProgress | None = None) -> Solution:
    buses, generators = len(problem.demand.area), len(problem.available.base)
    lmp = allocate(problem.hours, buses, "the prices", "study fewer hours at a time")
    generation = allocate(
        problem.hours, generators, "the generation", "study fewer hours at a time"
    )
    columns = _core.solve_dispatch(problem, STEPS_PER_LIMIT, lmp, generation, on_progress)
    solution = Solution.of(columns, lmp, generation)
    hand_over(problem, solution, np.flatnonzero(solution.status == Status.UNVERIFIED))
    return solution


def hand_over(problem: Problem, solution: Solution, hours: Integers) -> None:
    """Solves some hours by HiGHS, whose answers have to pass the core's check as well."""
    if len(hours) == 0:
        return
    from gridtoll.market.fallback import solve_hour

    binding, taken = [solution.binding], [solution.taken]
    likely = np.array([], dtype=np.int64)
    for hour in hours.tolist():
        solution.by_highs[hour] = True
        candidate = solve_hour(problem, hour, likely)
        if isinstance(candidate, str):
            solution.status[hour] = (
                Status.INFEASIBLE if "infeasible" in candidate else Status.UNVERIFIED
            )
            continue
        columns = _core.verify_dispatch(
            problem, hour, candidate, solution.lmp[hour], solution.generation[hour]
        )
        for name in ("status", "open_ties", "cost", "rent"):
            getattr(solution, name)[hour] = columns[name][0]
        for parts, entries in zip((binding, taken), _entries(columns, hour), strict=True):
            parts.append(entries)
        likely = binding[-1].item
    solution.binding, solution.taken = Entries.join(binding), Entries.join(taken)


def _entries(columns: dict[str, Any], first_hour: int = 0) -> tuple[Entries, Entries]:
    return (
        Entries(
            columns["binding_hour"] + first_hour,
            columns["binding_limit"],
            columns["binding_price"],
        ),
        Entries(columns["taken_hour"] + first_hour, columns["taken_offer"], columns["taken_mw"]),
    )
