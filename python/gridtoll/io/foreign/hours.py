"""Another program's values, hours by rows, as a case's static columns and hourly tables."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridtoll.case.hourly import Hourly
from gridtoll.io.foreign.fields import name_rows
from gridtoll.support.arrays import Complexes, Flags, Floats
from gridtoll.support.omissions import Cost, Omissions


@dataclass
class Imported:
    """A table of a case, and its columns of the hourly tables, by table and id."""

    table: dict[str, Any]
    hourly: dict[str, dict[str, Floats]] = field(default_factory=dict)

    def add_hourly(self, name: str, ids: Sequence[str], values: Floats, wanted: Flags) -> None:
        self.hourly[name] = {ids[at]: values[:, at] for at in np.flatnonzero(wanted).tolist()}


def hourly_tables(time: Any, hours: int, *parts: Imported) -> dict[str, Any]:
    """Keywords of `Case`. An empty `load_mw` holds the hours, if nothing else does."""
    columns: dict[str, dict[str, Floats]] = {}
    for part in parts:
        for name, by_id in part.hourly.items():
            columns.setdefault(name, {}).update(by_id)
    tables = {
        name: Hourly(np.column_stack(list(by_id.values())), by_id, time)
        for name, by_id in columns.items()
        if by_id
    }
    if hours > 1 or time is not None:
        tables.setdefault("load_mw", Hourly(np.empty((hours, 0)), [], time))
    return tables


def as_times(index: Any, kind: str, omissions: Omissions) -> Any:
    """A pandas index as the times or numbers of the hours; None if its labels are neither."""
    import pandas as pd

    index = index.infer_objects()
    if index.dtype.kind in "Miu":
        return index
    labels = index.astype(str)
    # Both libraries leave the times of some of their files as text.
    if labels.str.match(r"\d{4}-\d\d-\d\d").all():
        has_offsets = labels.str.contains(r":\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)$").all()
        with suppress(ValueError):
            return pd.to_datetime(labels, format="ISO8601", utc=bool(has_offsets))
    omissions.add(Cost.UNKNOWN, f"{kind} that are not times are numbered from 0", labels)
    return None


def varies(values: Floats) -> Flags:
    return np.asarray(values.max(axis=0) > values.min(axis=0))


def typical(values: Floats) -> Floats:
    """The mean over the hours, without rounding those that are constant."""
    return np.asarray(np.where(varies(values), values.mean(axis=0), values[0]))


def loads(ids: list[str], mva: Complexes, omissions: Omissions) -> Imported:
    """The load of each bus. One whose MVAr do not follow its MW gets an hourly power factor."""
    mw, mvar = mva.real, mva.imag
    # A case holds the MVAr of a bus whose own MW are zero, whatever its hourly MW.
    is_held = (mw == 0).any(axis=0) & ~varies(mvar) & (mvar[0] != 0)
    own_mw = np.where(is_held, 0.0, mw[0])
    by_default = np.where(own_mw == 0, 1.0, mw / np.where(own_mw == 0, 1.0, own_mw)) * mvar[0]
    differs = ~np.isclose(by_default, mvar, rtol=1e-12, atol=1e-12).all(axis=0)
    factor = np.divide(np.abs(mw), np.abs(mva), out=np.ones(mw.shape), where=mw != 0)
    imported = Imported({"load_mw": own_mw, "load_mvar": mvar[0]})
    imported.add_hourly("load_mw", ids, mw, varies(mw))
    has_factor = differs & mw.any(axis=0)
    imported.add_hourly("power_factor", ids, np.where(mw * mvar < 0, -factor, factor), has_factor)
    for what, named in (
        ("are zero in hours without MW", has_factor & ((mw == 0) & (mvar != 0)).any(axis=0)),
        ("keep their first value without MW", differs & ~has_factor),
    ):
        name_rows(omissions, Cost.AC_ONLY, f"hourly MVAr of buses {what}", np.array(ids)[named])
    return imported


@dataclass(frozen=True)
class Units:
    """Generators, hours by `ids`. A power flow runs them at `setting`, and a dispatch between
    `lower` and `upper`."""

    ids: list[str]
    live: Flags
    lower: Floats
    upper: Floats
    setting: Complexes
    marginal_cost: Floats
    quadratic_cost: Floats

    @property
    def taken_mw(self) -> Floats:
        """What each has to consume, where that varies: an availability cannot be negative."""
        return np.asarray(np.where(varies(self.upper), np.maximum(-self.upper, 0), 0))

    @property
    def load(self) -> Complexes:
        """What a generator of a case cannot do, as load at its bus."""
        return np.asarray(self.live * (self.taken_mw - 1j * (self.setting - self.setting[0]).imag))

    def imported(self, omissions: Omissions) -> Imported:
        taken = self.taken_mw
        lower, upper, mw = self.lower + taken, self.upper + taken, self.setting.real + taken
        cost = self.marginal_cost - 2 * self.quadratic_cost * taken
        has_availability = varies(upper)
        # A case's minimum gives way to a lower availability, so one that follows it is static.
        is_static = ~varies(lower) | (
            has_availability & (np.minimum(lower.max(axis=0), upper) == lower).all(axis=0)
        )
        floor = np.where(is_static, lower.max(axis=0), lower.min(axis=0))
        generators = Imported(
            {
                "generator": self.ids,
                "p_mw": mw.max(axis=0),
                "q_mvar": self.setting[0].imag,
                "p_min_mw": np.minimum(floor, upper.max(axis=0)),
                "p_max_mw": upper.max(axis=0),
                "marginal_cost": typical(cost),
                "quadratic_cost": self.quadratic_cost,
                "in_service": self.live,
            }
        )
        generators.add_hourly("available_mw", self.ids, upper, has_availability)
        generators.add_hourly("min_mw", self.ids, lower, ~is_static)
        generators.add_hourly("marginal_cost", self.ids, cost, varies(cost))
        scheduled = np.minimum(mw.max(axis=0), np.where(has_availability, upper, np.inf))
        for cost_of_it, what, named in (
            (
                Cost.CHANGES_RESULTS,
                "what generators have to consume in each hour is load at their bus",
                taken > 0,
            ),
            (
                Cost.CHANGES_RESULTS,
                "minimum outputs above the maximum give way to it",
                lower > upper + 1e-9,
            ),
            (
                Cost.AC_ONLY,
                "a power flow without a market runs generators at their highest set point, up to "
                "the hour's limit",
                ~np.isclose(scheduled, mw, rtol=1e-12) & (taken == 0),
            ),
            (
                Cost.AC_ONLY,
                "hourly changes in the MVAr of generators are load at their bus",
                self.setting.imag != self.setting[0].imag,
            ),
        ):
            ids = np.array(self.ids)[named.any(axis=0) & self.live]
            name_rows(omissions, cost_of_it, what, ids)
        return generators


def offer_blocks(
    generator: str, starts: Floats, prices: Floats, least: float, most: float
) -> list[dict[str, Any]]:
    """Rows of `offers`, from each price's first MW. The outer prices go on to the limits."""
    edges = np.clip([-np.inf, *starts[1:], np.inf], min(least, 0), max(most, 0))
    return [
        {"generator": generator, "mw": mw, "price": price}
        for mw, price in zip(np.diff(edges).tolist(), prices.tolist(), strict=True)
    ]
