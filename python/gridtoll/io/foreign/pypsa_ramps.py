"""PyPSA's ramp limits, which are shares of capacity per snapshot, as MW per hour."""

from __future__ import annotations

import numpy as np

from gridtoll.io.foreign.hours import Units, varies
from gridtoll.io.foreign.pypsa_attributes import Component
from gridtoll.support.arrays import Flags, Floats


def ramp_steps(part: Component) -> Floats:
    """Down and then up, by snapshot and row: the most that p may change on entering a snapshot."""
    steps = []
    for way, switch in (("down", "shut_down"), ("up", "start_up")):
        share, name = part.by_snapshot(f"ramp_limit_{way}"), f"ramp_limit_{switch}"
        if np.isnan(part.defaults.at[name, "default"]):
            # PyPSA fills an empty limit with 1 where that of switching is given.
            share = np.where(np.isnan(share) & ~np.isnan(part.numbers(name)), 1, share)
        with np.errstate(invalid="ignore"):
            step = np.where(share == 0, 0, share * part.capacity("p_nom"))
        steps.append(np.where(np.isnan(step), np.inf, step))
    return np.array(steps)


def is_ramped(part: Component, swing: Floats) -> Flags:
    """Whether a ramp limit may bind, where p stays within a range as wide as `swing`."""
    steps = ramp_steps(part).min(axis=(0, 1))
    has_start = np.isfinite(part.numbers("p_init")) | (part.numbers("up_time_before") == 0)
    return np.asarray((steps < swing) | (has_start & np.isfinite(steps)))


def from_initial_output(part: Component, lower: Floats, upper: Floats) -> Floats:
    """Both bounds of p, with those of the first snapshot within a ramp of `p_init`."""
    (down, up), before = ramp_steps(part)[:, 0], part.numbers("p_init")
    was_off = part.numbers("up_time_before") == 0
    part.name(
        f"ramp limits of {part.kind} that start from an up_time_before of 0 do not hold in the "
        "first snapshot",
        was_off & np.isfinite(up),
    )
    bounds, before = np.array([lower, upper]), np.where(was_off, np.nan, before)
    bounds[:, 0] = np.fmax(lower[0], before - down), np.fmin(upper[0], before + up)
    return bounds


def ramp_columns(generators: Component, units: Units) -> dict[str, Floats]:
    """A limit that cannot bind is left empty, so that it does not couple the hours."""
    sign, hours = generators.numbers("sign"), generators.period_hours[1:, np.newaxis]
    steps = ramp_steps(generators)[:, 1:]
    steps = np.where(sign > 0, steps, steps[::-1]) * np.abs(sign)
    swing = units.upper.max(axis=0) - units.lower.min(axis=0)
    binds = (steps < swing).any(axis=1)
    if not binds.any() or not (hours > 0).all():
        return {}
    steps = np.minimum(steps, swing)
    rate = (steps / hours).max(axis=1)
    is_same = np.isclose(np.minimum(rate[:, np.newaxis] * hours, swing), steps, 1e-12, 0)
    for what, named in (
        (
            "ramp limits whose MW per hour differ between snapshots give way to the widest",
            binds & ~is_same.all(axis=1),
        ),
        (
            "ramp limits of committable generators also hold when they start and stop",
            binds & generators.flags("committable"),
        ),
        (
            "ramp limits do not count what generators have to consume",
            binds & varies(units.taken_mw),
        ),
    ):
        generators.name(what, named)
    down, up = np.where(binds & np.isfinite(rate), rate, np.nan)
    return {"ramp_up_mw": up, "ramp_down_mw": down}
