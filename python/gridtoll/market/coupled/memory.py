"""Whether a window fits in memory, known before any of it is built."""

from __future__ import annotations

from gridtoll.case.periods import hours_text
from gridtoll.errors import InputError
from gridtoll.market.coupled.formulation import Part
from gridtoll.market.coupled.model import Coupling
from gridtoll.market.coupled.windows import Window
from gridtoll.market.problem import Problem
from gridtoll.support.arrays import memory_bytes

# Bytes that a period takes for each of these, fitted to a year of case1354_pegase.
_PER_COLUMN, _PER_COUPLING, _PER_BUS, _PER_FACTOR_ENTRY = 290, 150, 40, 13
# The share of ramps that comes near to binding, and the limits that do in a period.
_TIGHT_RAMPS, _TIGHT_LIMITS = 0.06, 25
_USUAL_WINDOWS_H = (4380, 2190, 720, 168, 72, 24, 12, 6, 3, 1)


def bytes_per_period(coupling: Coupling, problem: Problem) -> float:
    stores, ramps = len(coupling.stores), len(coupling.ramped)
    budgets = int(coupling.covers.sum(axis=1).max(initial=0))
    front = stores + int(coupling.stores.cyclic.sum()) + _TIGHT_RAMPS * ramps + budgets
    front += min(_TIGHT_LIMITS, len(problem.limits))
    return (
        _PER_COLUMN * (len(problem.offers) + len(Part) * stores)
        + _PER_COUPLING * (stores + ramps)
        + _PER_BUS * len(problem.demand.area)
        + _PER_FACTOR_ENTRY * front**2
    )


def require_room(coupling: Coupling, problem: Problem, windows: list[Window]) -> None:
    periods = max(window.seen - window.start for window in windows)
    each, memory = bytes_per_period(coupling, problem), memory_bytes()
    if periods * each <= memory:
        return
    # Half of the memory is left for the results.
    fits_h = memory / 2 / each * float(coupling.periods.length_h.min())
    window_h = next((hours for hours in _USUAL_WINDOWS_H if 1.5 * hours <= fits_h), fits_h)
    advice = f"window_hours={hours_text(window_h).replace(',', '')}"
    if window_h > 1 and window_h != fits_h:
        advice += f" with lookahead_hours={min(window_h // 2, 168):.0f}"
    raise InputError(
        f"{periods:,} coupled periods as one problem would take about {periods * each / 1e9:,.1f} "
        f"GB, and there are {memory / 1e9:,.1f}; {advice} would fit"
    )
