"""One kind of PyPSA's components, with its attributes by snapshot."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridtoll.errors import InputError, Problem
from gridtoll.io.foreign.fields import name_rows
from gridtoll.support.arrays import Flags, Floats
from gridtoll.support.omissions import Cost, Omissions


def pypsa_is_at_least(*version: int) -> bool:
    import pypsa

    return tuple(map(int, re.findall(r"\d+", pypsa.__version__)[:2])) >= version


@dataclass(frozen=True)
class Component:
    """`kind` is PyPSA's plural. `curves` are the piecewise attributes of version 1.3 on."""

    network: Any
    omissions: Omissions
    kind: str
    static: Any
    series: Any
    curves: Any
    defaults: Any

    @classmethod
    def of(cls, network: Any, name: str, omissions: Omissions) -> Component:
        held = network.components[name]
        if isinstance(held, dict):  # Before version 0.33.
            tables = network.df(name), network.pnl(name)
            return cls(network, omissions, held["list_name"], *tables, {}, held["attrs"])
        parts = held.static, held.dynamic, getattr(held, "piecewise", {}), held.defaults
        return cls(network, omissions, held.list_name, *parts)

    @property
    def ids(self) -> list[str]:
        return [str(name) for name in self.static.index]

    @property
    def active(self) -> Flags:
        return self.flags("active", True)

    def flags(self, attribute: str, default: bool = False) -> Flags:
        return np.asarray(self.numbers(attribute, default) != 0)

    def numbers(self, attribute: str, default: float = np.nan) -> Floats:
        """`default` serves a version of PyPSA that lacks the attribute."""
        if attribute not in self.static:
            return np.full(len(self.static), float(default))
        try:
            return np.asarray(self.static[attribute], dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(Problem(str(error), self.kind, column=attribute)) from None

    def by_snapshot(self, attribute: str, default: float = np.nan) -> Floats:
        """Snapshots by rows, whether the attribute is static or a series."""
        values = np.empty((len(self.network.snapshots), len(self.static)))
        values[:] = self.numbers(attribute, default)
        series = self.series.get(attribute)
        if series is not None and len(series.columns) and self.defaults["varying"].get(attribute):
            rows = self.static.index.get_indexer(series.columns)
            values[:, rows[rows >= 0]] = series.reindex(self.network.snapshots).loc[:, rows >= 0]
        return values

    def filled(self, attribute: str) -> Floats:
        """`by_snapshot`, for an attribute that must have a value."""
        values = self.by_snapshot(attribute)
        self.name(f"an empty {attribute} of {self.kind} is taken as 0", np.isnan(values))
        return np.where(np.isnan(values), 0.0, values)

    def capacity(self, nominal: str) -> Floats:
        """An extendable asset has its set capacity, or else the one that was last optimised."""
        own, built = self.numbers(nominal), self.numbers(f"{nominal}_opt")
        if not _is_optimised(self.network) and not built.any():
            built = np.clip(own, self.numbers(f"{nominal}_min"), self.numbers(f"{nominal}_max"))
        chosen = self.numbers(f"{nominal}_set")
        built = np.where(np.isnan(chosen), built, chosen)
        is_extendable = self.flags(f"{nominal}_extendable")
        self.name(f"extendable {self.kind} have a fixed capacity", is_extendable & np.isnan(chosen))
        # A solver may leave a capacity a hair below zero.
        return np.where(is_extendable, np.maximum(built, 0), own)

    def in_mw(self, attribute: str, nominal: str) -> Floats:
        """`by_snapshot` for a share of the capacity. A zero share of an infinite one is zero."""
        share = self.filled(attribute)
        return np.asarray(share * np.where(share == 0, 0.0, self.capacity(nominal)))

    def hold_at_set_points(self, lower: Floats, upper: Floats) -> Floats:
        """Both bounds, at any `p_set`. Before version 1, only a series holds PyPSA's dispatch."""
        setting = self.by_snapshot("p_set")
        is_series = self.static.index.isin(self.series["p_set"].columns)
        is_held = ~np.isnan(setting) & (is_series | pypsa_is_at_least(1))
        # A network made for power flow alone states no capacities.
        is_beyond = ((setting < lower - 1e-6) | (setting > upper + 1e-6)) & self.flags("p_nom")
        self.name(f"{self.kind} are held at a p_set beyond their limits", is_held & is_beyond)
        return np.where(is_held, setting, [lower, upper])

    def has_curve(self, attribute: str) -> Flags:
        curve = self.curves.get(attribute)
        names = [] if curve is None else curve.dropna(how="all", axis=1).columns.unique(0)
        return np.asarray(self.static.index.isin(names))

    def name(self, what: str, rows: Flags, cost: Cost = Cost.CHANGES_RESULTS) -> None:
        """Names the active ones among `rows`, which may also be by snapshot."""
        named = np.atleast_2d(rows).any(axis=0) & self.active
        name_rows(self.omissions, cost, what, self.static.index[named])

    def name_operating_limits(self, lower: Floats, upper: Floats) -> None:
        """Names what a case lacks of PyPSA's model of generators and of links."""
        is_committable = self.flags("committable")
        swing = upper.max(axis=0) - lower.min(axis=0)
        ramp = np.fmin(self.by_snapshot("ramp_limit_up"), self.by_snapshot("ramp_limit_down"))
        is_ramped = (ramp * np.nan_to_num(self.capacity("p_nom")) < swing).any(axis=0)
        is_ramped |= np.isfinite(ramp).any(axis=0) & np.isfinite(self.numbers("p_init"))
        is_ramped |= (self.numbers("up_time_before") == 0) & (
            self.numbers("ramp_limit_start_up") < 1
        )
        self.name(f"committable {self.kind} may run anywhere from zero", is_committable)
        self.name(f"ramp limits of {self.kind} are left out", is_ramped)
        self.name(f"the maintenance of {self.kind} is left out", self.flags("maintainable"))


def _is_optimised(network: Any) -> bool:
    """From version 1 the objective is private, and asking for a missing one is logged."""
    held = vars(network)
    return held.get("_objective", held.get("objective")) is not None
