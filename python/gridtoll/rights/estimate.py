"""A quick estimate of a large auction, which says which limits and bids are worth solving for.

It is the proximal method of multipliers (Rockafellar, 1976). Each round maximises
c'x - |x - x0|^2 / 2k within G x <= room, where x0 is the round before. At shadow prices y that is
x = clip(x0 + k (c - G'y)), so the dual is smooth, and L-BFGS-B takes a few steps on it. No result
rests on the estimate: the exact solve adds whatever it missed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize

from gridtoll.rights.constraints import Constraints
from gridtoll.support.arrays import Floats

# By round, the margin that moves a bid by its whole size, as a share of the usual price.
_SOFTNESS = (0.8, 0.4, 0.2, 0.2, 0.2, 0.1, 0.1, 0.1)
_MOST_ROUNDS, _STEPS = 40, 40
# The rounds go on while more than this share of the rows are new.
_SETTLED = 0.01
# The rows that a round may add, over all segments, and at least for each.
_NEW_ROWS, _NEW_ROWS_EACH = 400, 60
# A row without a price is dropped when this share of its room is free.
_SLACK = 0.05


@dataclass(frozen=True)
class Columns:
    """Maximise value'x within least <= x <= most. `unit` is the value of a usual price."""

    value: Floats
    least: Floats
    most: Floats
    unit: Floats


def estimate(rows: Constraints, columns: Columns) -> tuple[Floats, Floats]:
    """Leaves in `rows` those that probably bind. Returns by column its probable value, and its
    margin over what it would pay, as a share of the usual price."""
    width = columns.most - columns.least
    width = np.minimum(width, 10 * np.median(width[np.isfinite(width) & (width > 0)]))
    centre = columns.least + width / 2 * (columns.value != 0)
    values = np.where(
        columns.value > 0, columns.least + width, np.clip(0, columns.least, columns.most)
    )
    duals, most = np.zeros(len(rows)), max(_NEW_ROWS_EACH, _NEW_ROWS // len(rows.segments))
    for number in range(_MOST_ROUNDS):
        new = rows.add_broken(values, most)
        duals = np.append(duals, np.zeros(new))
        if len(rows) == 0 or (number >= len(_SOFTNESS) and new <= _SETTLED * len(rows)):
            break
        softness = _SOFTNESS[min(number, len(_SOFTNESS) - 1)] * columns.unit
        values, duals = _round(rows, columns, centre, width, softness, duals)
        # The first rounds are too rough to be drawn back to.
        centre = values if number > 1 else centre
        kept = (duals != 0) | (rows.room - rows.times(values) < _SLACK * np.abs(rows.room))
        kept[: rows.equations] = True
        rows.keep(kept)
        duals = duals[kept]
    return values, (columns.value - rows.costs(duals)) / columns.unit


def _round(
    rows: Constraints,
    columns: Columns,
    centre: Floats,
    width: Floats,
    softness: Floats,
    duals: Floats,
) -> tuple[Floats, Floats]:
    step, stiffness = width / softness, softness / np.where(width, width, np.inf)
    is_near = np.abs(columns.value - rows.costs(duals)) < softness
    curvature = rows.squares(step * (0.03 + is_near))
    scale = 1 / np.sqrt(curvature + 1e-6 * curvature.mean() + 1e-12)

    def respond(duals: Floats) -> tuple[Floats, Floats]:
        margin = columns.value - rows.costs(duals)
        return np.clip(centre + step * margin, columns.least, columns.most), margin

    def dual(scaled: Floats) -> tuple[float, Floats]:
        values, margin = respond(scaled * scale)
        worth = margin @ values - stiffness @ (values - centre) ** 2 / 2
        return worth + rows.room @ (scaled * scale), (rows.room - rows.times(values)) * scale

    least = np.where(np.arange(len(rows)) < rows.equations, -np.inf, 0)
    found = minimize(
        dual,
        duals / scale,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(least, np.inf),
        options={"maxiter": _STEPS, "maxcor": 5, "ftol": 0, "gtol": 0},
    )
    return respond(found.x * scale)[0], found.x * scale
