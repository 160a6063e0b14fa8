"""How far each generator may stray from the DC schedule when its hours are dispatched one by one.

With p its DC output, a step from one period to the next leaves the slacks

    ramp_up h_t - (p_t - p_(t-1))    and    ramp_down h_t + (p_t - p_(t-1))

The two periods take half of each, so no ramp is passed however both of them use theirs. A member of
a budget that binds has no leeway in the budget's span.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.case.case import Case
from gridtoll.market.coupled.model import Coupling
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.support.arrays import Flags, Floats

# A budget binds if its shadow price is above this, or if it is within this share of a bound.
_BINDING = 1e-6


@dataclass(frozen=True)
class HeldSchedule(CoupledSchedule):
    """A schedule of which any cut can be followed without knowing the other hours."""

    # MW by generator, infinite for one that nothing holds.
    may_fall: Floats
    may_rise: Floats


def with_leeway(case: Case, schedule: CoupledSchedule) -> HeldSchedule:
    """`case` has just the hours of the schedule. Add the leeway first and cut it afterwards, since
    it depends on the hours around."""
    if isinstance(schedule, HeldSchedule):
        return schedule
    coupling = Coupling.of(case)
    leeway = np.full((2, *schedule.generation.shape), np.inf)
    leeway[:, coupling.order[:, np.newaxis], coupling.ramped] = _within_ramps(coupling, schedule)
    leeway[:, _binding(coupling, schedule) @ (coupling.factors != 0)] = 0
    return HeldSchedule(**vars(schedule), may_fall=leeway[0], may_rise=leeway[1])


def ramp_slacks(coupling: Coupling, generation: Floats) -> Floats:
    """MW by way (down, then up), step in order of time, and generator with a ramp limit."""
    step = np.diff(generation[coupling.order[:, np.newaxis], coupling.ramped], axis=0)
    length_h = coupling.periods.length_h[coupling.order[1:], np.newaxis]
    down, up = coupling.ramp_mw.T
    return np.array([down * length_h + step, up * length_h - step])


def _within_ramps(coupling: Coupling, schedule: CoupledSchedule) -> Floats:
    slacks = ramp_slacks(coupling, schedule.generation)
    # Beside an hour that failed, a ramp starts afresh.
    half = np.where(np.isnan(slacks), np.inf, np.maximum(slacks, 0) / 2)
    half = np.pad(half, ((0, 0), (1, 1), (0, 0)), constant_values=np.inf)
    # To rise is to step further up from the period before, and further down to the one after.
    return np.asarray(np.minimum(half[:, :-1], half[::-1, 1:]))


def _binding(coupling: Coupling, schedule: CoupledSchedule) -> Flags:
    """Periods by budgets. Each window's row holds until the budget's next one."""
    place = np.argsort(coupling.order)
    column = {key: at for at, key in enumerate(coupling.budgets.ids)}
    binds = np.ones(coupling.covers.shape, dtype=bool)
    for start in sorted(schedule.budgets, key=place.__getitem__):
        for row in schedule.budgets[start]:
            used, price = row["used"] or 0, row["shadow_price"] or 0
            room = (abs(row[side] - used) for side in ("min", "max") if row[side] is not None)
            is_spent = min(room, default=np.inf) <= _BINDING * max(abs(used), 1)
            binds[place[start] :, column[row["budget"]]] = is_spent or abs(price) > _BINDING
    return binds[place] & coupling.covers
