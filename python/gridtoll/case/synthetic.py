"""A seeded, synthetic year of load, sun, wind and inflow for any case."""

from __future__ import annotations

import re

import numpy as np

from gridtoll.case.case import Case, periods_of, require_case
from gridtoll.case.demand import live_buses, live_generators
from gridtoll.case.hourly import Hourly
from gridtoll.case.periods import Periods
from gridtoll.case.schemas import HOURLY_TABLES
from gridtoll.case.yearly_budgets import budgets_for
from gridtoll.errors import InputError
from gridtoll.support.arrays import Floats, numbers, texts
from gridtoll.tables.clock import Clock
from gridtoll.tables.names import fold

_HOURS = 8760
_START = np.datetime64("2025-01-01T00", "s")
_SOLAR = re.compile(r"solar|fotovolt|photovolt|(^|_)(rt)?pv($|_)")
_WIND = re.compile(r"wind|eolic|viento")
# The lowest load stays this far above the generators' minimum output, which the network also
# has to deliver.
_ABOVE_MINIMUM = 0.35
# The standard deviation of the logarithm of an inflow.
_INFLOW_SPREAD = 0.3


def synthetic_year(case: Case, seed: int = 0) -> Case:
    """Gives a case 8,760 synthetic hours, those of 2025, in place of its own.

    Each area's load follows daily, weekly and seasonal cycles and peaks at the buses' `load_mw`.
    Generators whose `technology` is solar or wind follow the weather. Each store's inflow varies
    about its own monthly means, or about its mean with a rainy season if the case's hours do not
    reach every month, so that some seeds are wet years and some dry.

    A budget of all the case's hours is scaled to the year, one dated within 2025 stays, and any
    other is dropped. A warning names those scaled or dropped.

    Args:
        case: The grid. Its own hourly tables and outages are dropped.
        seed: A whole number, zero or more. The same seed gives the same year.

    Returns:
        A `Case` with a `load_profile`, with `available_mw` if it has sun or wind, and with
        `inflow_mw` if it had one.

    Raises:
        InputError: The seed is negative or not a whole number.
    """
    require_case(case)
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number, zero or more; got {seed!r}")
    rng = np.random.default_rng(seed)
    time = _START + np.arange(_HOURS) * np.timedelta64(1, "h")
    areas = sorted(set(texts(case.buses, "area")) - {""}) or ["all"]
    profile = _load(rng, len(areas), _lowest_load(case))

    capacity = numbers(case.generators, "p_max_mw")
    technologies = [fold(name) for name in texts(case.generators, "technology")]
    names, columns = [], []
    for pattern, weather in ((_SOLAR, _sun), (_WIND, _wind)):
        rows = [
            row
            for row, name in enumerate(technologies)
            if pattern.search(name) and 0 <= capacity[row] < np.inf
        ]
        names += [case.generators["generator"][row].as_py() for row in rows]
        columns.append(weather(rng, len(rows)) * capacity[rows])
    hourly = dict.fromkeys(schema.name for schema in HOURLY_TABLES) | {
        "load_profile": Hourly(profile, areas, time),
        "available_mw": Hourly(np.hstack(columns), names, time) if names else None,
    }
    if (inflow := case.inflow_mw) is not None:
        mw = _inflow(rng, np.asarray(inflow), periods_of(case))
        hourly["inflow_mw"] = Hourly(mw, inflow.ids, time)
    return case.replace(
        **hourly,
        budgets=budgets_for(case, Periods.of(Clock(time))),
        outages=None,
        period_hours=None,
        name=f"{case.name} (synthetic year, seed {seed})",
    )


def _lowest_load(case: Case) -> float:
    load = numbers(case.buses, "load_mw", 0)[live_buses(case)].sum()
    minimum = numbers(case.generators, "p_min_mw", 0)[live_generators(case)].sum()
    share = float(np.clip(minimum / load, 0, 1)) if load > 0 else 0.0
    return max(0.55, share + _ABOVE_MINIMUM * (1 - share))


def _cycle(period_hours: float, peak_hour: float | Floats) -> Floats:
    hours = np.arange(_HOURS, dtype=np.float64)[:, np.newaxis]
    return np.asarray(np.cos(2 * np.pi * (hours - peak_hour) / period_hours), dtype=np.float64)


def _weather(rng: np.random.Generator, count: int, memory_hours: float) -> Floats:
    """Standard normal series that drift, with half of their variance in common."""
    shocks = rng.standard_normal((_HOURS, count + 1))
    kernel = np.exp(-np.arange(_HOURS) / memory_hours)[:, np.newaxis]
    spectrum = np.fft.rfft(shocks, axis=0) * np.fft.rfft(kernel / np.linalg.norm(kernel), axis=0)
    drift = np.fft.irfft(spectrum, _HOURS, axis=0)
    return np.asarray((drift[:, 1:] + drift[:, :1]) / np.sqrt(2), dtype=np.float64)


def _load(rng: np.random.Generator, areas: int, lowest: float) -> Floats:
    lag = rng.uniform(-1, 1, areas)
    # The year starts on a Wednesday.
    weekend = ((np.arange(_HOURS) // 24 + 2) % 7 >= 5)[:, np.newaxis]
    shape = (
        _cycle(24, 16 + lag)
        + 0.35 * _cycle(12, 9 + lag)
        + rng.uniform(0.5, 1.1, areas) * _cycle(_HOURS, 24 * (200 + 10 * lag))
        - 0.45 * weekend
        + 0.15 * _weather(rng, areas, 36)
    )
    unit = (shape - shape.min(axis=0)) / np.ptp(shape, axis=0)
    return np.asarray(np.round(lowest + (1 - lowest) * unit, 6))


def _sun(rng: np.random.Generator, plants: int) -> Floats:
    height = _cycle(24, 12 + rng.uniform(-0.5, 0.5, plants)) + 0.2 * _cycle(_HOURS, 24 * 172)
    clearness = np.clip(0.85 + 0.18 * _weather(rng, plants, 12), 0.15, 1)
    return np.round(np.clip(height, 0, 1) * clearness, 6)


def _wind(rng: np.random.Generator, farms: int) -> Floats:
    speed = (
        7.5 + 1.2 * _cycle(_HOURS, 24 * 20) + 0.6 * _cycle(24, 22) + 2.8 * _weather(rng, farms, 20)
    )
    return np.round(np.clip((speed - 3) / 9, 0, 1) ** 2, 6)


def _inflow(rng: np.random.Generator, own: Floats, periods: Periods) -> Floats:
    """What is drawn from a store does not depend on the weather."""
    usual = _usual_inflow(own, periods)
    wetness = np.exp(_INFLOW_SPREAD * _weather(rng, own.shape[1], 500) - _INFLOW_SPREAD**2 / 2)
    return np.round(usual * np.where(usual > 0, wetness, 1), 6)


def _usual_inflow(own: Floats, periods: Periods) -> Floats:
    month = periods.local().ticks.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
    hours = (month == np.arange(12)[:, np.newaxis]) * periods.length_h
    if not (periods.is_dated and hours.any(axis=1).all()):
        mean = np.average(own, axis=0, weights=periods.length_h)
        return np.asarray(mean * (1 + 0.6 * _cycle(_HOURS, 24 * 45) * (mean > 0)))
    middles = (np.arange(12) + 0.5) * _HOURS / 12
    means = hours @ own / hours.sum(axis=1, keepdims=True)
    return np.column_stack(
        [np.interp(np.arange(_HOURS), middles, store, period=_HOURS) for store in means.T]
    )
