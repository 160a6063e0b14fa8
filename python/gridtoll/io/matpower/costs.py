"""MATPOWER's generator costs as marginal, quadratic and fixed costs, or as blocks."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridtoll.support.arrays import Floats, Integers

_PIECEWISE, _POLYNOMIAL = 1, 2


@dataclass(frozen=True)
class CostCurve:
    fixed: float
    marginal: float = np.nan
    quadratic: float = 0.0
    # (MW, price), from zero or from a negative minimum output.
    blocks: tuple[tuple[float, float], ...] = ()


def read_cost(row: list[float], least: float, most: float) -> CostCurve:
    """One row of `gencost`. Raises `ValueError` with the reason if it cannot be represented."""
    model, count = (row[0], row[3]) if len(row) > 3 else (0, 0)
    if model not in (_PIECEWISE, _POLYNOMIAL) or not count >= 0 or not float(count).is_integer():
        raise ValueError("the cost model must be 1 or 2, and NCOST a whole number")
    needed = int(count) * (2 if model == _PIECEWISE else 1)
    values = row[4 : 4 + needed]
    if len(values) < needed or not np.isfinite(values).all():
        raise ValueError(f"NCOST is {count:g}, so the row needs {needed} finite numbers after it")
    if model == _PIECEWISE:
        return _piecewise(np.array(values[::2]), np.array(values[1::2]), least, most)
    if any(values[:-3]):
        raise ValueError(
            "the cost is cubic or higher; only quadratic and piecewise costs are solved"
        )
    quadratic, marginal, fixed = [0.0, 0.0, 0.0, *values][-3:]
    return CostCurve(fixed, marginal, quadratic)


def unread_cells(table: Floats) -> Integers:
    """The rows with numbers other than zero beyond those that their NCOST calls for."""
    if table.shape[1] <= 4:
        return np.arange(0)
    needed = table[:, 3] * np.where(table[:, 0] == _PIECEWISE, 2, 1)
    is_beyond = np.arange(table.shape[1] - 4) >= needed[:, np.newaxis]
    return np.flatnonzero((is_beyond & (np.nan_to_num(table[:, 4:]) != 0)).any(axis=1))


def _piecewise(mw: Floats, cost: Floats, least: float, most: float) -> CostCurve:
    """MATPOWER takes the highest of the segments' lines, each extended without end."""
    if len(mw) < 2 or (np.diff(mw) <= 0).any():
        raise ValueError("a piecewise cost needs two or more points in rising order of MW")
    slopes = np.diff(cost) / np.diff(mw)
    intercepts = cost[:-1] - slopes * mw[:-1]
    # (the output from which a line is the highest, its slope, its intercept)
    hull: list[tuple[float, float, float]] = []
    for slope, intercept in sorted(zip(slopes.tolist(), intercepts.tolist(), strict=True)):
        start = -np.inf
        while hull:
            since, last_slope, last_intercept = hull[-1]
            start = (
                (last_intercept - intercept) / (slope - last_slope)
                if slope > last_slope
                else -np.inf
            )
            if start > since:
                break
            hull.pop()
        hull.append((start if hull else -np.inf, slope, intercept))

    fixed = float(intercepts.max())
    edges = np.clip([*(line[0] for line in hull), np.inf], min(least, 0), max(most, 0)).tolist()
    blocks = [
        (end - start, line[1])
        for (start, end), line in zip(pairwise(edges), hull, strict=True)
        if end > start
    ]
    if len(blocks) < 2:
        return CostCurve(fixed, blocks[0][1] if blocks else float(slopes[intercepts.argmax()]))
    return CostCurve(fixed, blocks=tuple(blocks))
