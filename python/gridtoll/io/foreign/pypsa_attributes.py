"""One kind of PyPSA's components, with its attributes by snapshot."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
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

    @property
    def period_hours(self) -> Floats:
        return np.asarray(self.network.snapshot_weightings["objective"], dtype=np.float64)

    def select(self, rows: Flags) -> Component:
        return replace(self, static=self.static[rows])

    def stands_at(self, buses: set[str]) -> Flags:
        """The rows with any port at one of these buses."""
        ports = [name for name in self.static if re.fullmatch(r"bus\d*", str(name))]
        return np.asarray(self.static[ports].isin(buses).any(axis=1), dtype=bool)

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
        own, is_extendable = self.numbers(nominal), self.flags(f"{nominal}_extendable")
        if not is_extendable.any():
            return own
        built = self.numbers(f"{nominal}_opt")
        if not _is_optimised(self.network) and not built.any():
            built = np.clip(own, self.numbers(f"{nominal}_min"), self.numbers(f"{nominal}_max"))
        chosen = self.numbers(f"{nominal}_set")
        built = np.where(np.isnan(chosen), built, chosen)
        self.name(f"extendable {self.kind} have a fixed capacity", is_extendable & np.isnan(chosen))
        # A solver may leave a capacity a hair below zero.
        return np.where(is_extendable, np.maximum(built, 0), own)

    def in_mw(self, attribute: str, nominal: str) -> Floats:
        """`by_snapshot` for a share of the capacity. A zero share of an infinite one is zero."""
        share = self.filled(attribute)
        return np.asarray(share * np.where(share == 0, 0.0, self.capacity(nominal)))

    def set_points(self) -> Floats:
        """`p_set` where it holds PyPSA's dispatch, which before version 1 only a series does."""
        is_series = self.static.index.isin(self.series["p_set"].columns)
        return np.where(is_series | pypsa_is_at_least(1), self.by_snapshot("p_set"), np.nan)

    def hold_at_set_points(self, lower: Floats, upper: Floats) -> Floats:
        """Both bounds, at any `p_set`."""
        setting = self.set_points()
        is_held = ~np.isnan(setting)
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
        if (named := np.atleast_2d(rows).any(axis=0)).any():
            name_rows(self.omissions, cost, what, self.static.index[named & self.active])

    def name_commitment(self) -> None:
        """Names what a case lacks of PyPSA's model of generators and of links."""
        self.name(f"committable {self.kind} may run anywhere from zero", self.flags("committable"))
        self.name(f"the maintenance of {self.kind} is left out", self.flags("maintainable"))


@dataclass(frozen=True)
class Weighting:
    """A weighting of the snapshots, taken as `ratio` times the objective's, which gives `hours`."""

    hours: Floats
    ratio: float
    is_proportional: bool

    @classmethod
    def of(cls, network: Any, name: str) -> Weighting:
        own, lengths = (
            network.snapshot_weightings[key].to_numpy(float) for key in (name, "objective")
        )
        # The case refuses a period that has no length.
        lengths = np.where(lengths > 0, lengths, 1)
        ratio = float(own.sum() / lengths.sum())
        ratio = ratio if ratio > 0 and abs(ratio - 1) > 1e-12 else 1.0
        return cls(ratio * lengths, ratio, np.allclose(own, ratio * lengths, rtol=1e-9, atol=0))


def _is_optimised(network: Any) -> bool:
    """From version 1 the objective is private, and asking for a missing one is logged."""
    held = vars(network)
    return held.get("_objective", held.get("objective")) is not None
