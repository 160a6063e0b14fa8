"""A coupled program to a certified optimum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridtoll.market.coupled.program import UNLIMITED, Answer, Program
from gridtoll.market.solve import Status


def solve_program(
    program: Program, on_progress: Callable[[int], object] | None = None
) -> Answer | Status:
    """The optimum, or why there is none. Progress is in periods, by the share of the work done."""
    from gridtoll.market.coupled.highs import solve_by_highs

    found = solve_by_highs(program)
    if isinstance(found, str):
        return Status.INFEASIBLE if "infeasible" in found else Status.UNVERIFIED
    if (np.abs(found.values[:, program.columns.gain.any(axis=1)]) >= UNLIMITED / 2).any():
        return Status.UNBOUNDED
    lmp = np.empty(program.demand.shape)
    for period, topology in enumerate(program.topology.tolist()):
        grid, (limits, prices) = program.grids[topology], found.binding.at(period)
        factors = np.empty((len(limits), lmp.shape[1]))
        grid.ptdf(limits, [], factors)
        lmp[period] = found.energy_price[period, grid.island()] - prices @ factors
    if on_progress:
        on_progress(program.periods)
    return Answer(**vars(found), lmp=lmp, gap=0.0, by_highs=True, open_ties=False)
