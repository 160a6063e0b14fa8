"""pandapower's tables, with the time series that its `ConstControl` objects write into them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridtoll.errors import InputError, Problem, raise_if_any
from gridtoll.io.foreign.fields import name_rows
from gridtoll.io.foreign.hours import as_times
from gridtoll.support.arrays import Flags, Floats, Integers
from gridtoll.support.omissions import Cost, Omissions

_AC_VARIABLES = ("vm_pu", "q_mvar", "min_q_mvar", "max_q_mvar")
_MOST_STEPS = 10**11


class Tables:
    """`time` labels the steps, if there are any. A series that nothing asks for is named."""

    def __init__(self, net: Any, omissions: Omissions) -> None:
        self.net, self.omissions = net, omissions
        self.time: Any = None
        self.series: dict[tuple[str, str], dict[Any, Any]] = {}
        self.used: set[tuple[str, str, Any]] = set()
        controllers = self["controller"]
        others = []
        for index, control in _in_order(controllers.frame[controllers.in_service]):
            source = getattr(control, "data_source", None)
            if type(control).__name__ != "ConstControl" or not (
                source is None or hasattr(source, "df")
            ):
                others.append(f"{type(control).__name__} {index}")
            elif source is not None:
                self._add_series(index, control, source.df)
        name_rows(omissions, Cost.CHANGES_RESULTS, "controllers are left out", others)

    def _add_series(self, index: int, control: Any, frame: Any) -> None:
        elements, names = (
            list(given) if np.ndim(given) else [given]
            for given in (control.element_index, control.profile_name)
        )
        names *= len(elements) if len(names) == 1 else 1
        fault = None
        if len(names) != len(elements):
            fault = f"has {len(names)} profiles for {len(elements)} elements"
        elif lacking := [name for name in names if name not in frame]:
            fault = f"has no profile {lacking[0]!r} in its data source"
        elif not frame.index.is_unique:
            fault = "has a time step twice in its data source"
        elif self.time is not None and not self.time.isin(frame.index).any():
            fault = "shares no time step with the controllers before it"
        if fault:
            raise InputError(Problem(fault, "controller", id=str(index)))
        if self.time is None:
            self.time = frame.index
        elif len(self.time.symmetric_difference(frame.index)):
            what = "time steps that some profiles lack are left out"
            steps = self.time.symmetric_difference(frame.index)
            name_rows(self.omissions, Cost.CHANGES_RESULTS, what, steps)
            self.time = self.time[self.time.isin(frame.index)]
        self.series.setdefault((control.element, control.variable), {}).update(
            (element, (frame[name], control.scale_factor))
            for element, name in zip(elements, names, strict=True)
        )

    @property
    def hours(self) -> int:
        return 1 if self.time is None else len(self.time)

    def labels(self) -> Any:
        """The steps as a case's hours. A JSON file keeps their times as milliseconds from 1970."""
        if self.time is None:
            return None
        time = as_times(self.time, "time steps", self.omissions)
        is_saved_time = time is not None and time.dtype.kind == "i" and time.min() > _MOST_STEPS
        return time.to_numpy().astype("datetime64[ms]") if is_saved_time else time

    def __getitem__(self, kind: str) -> Elements:
        frame = self.net.get(kind)
        if not hasattr(frame, "columns"):
            raise InputError(Problem("the network has no such table", kind))
        return Elements(self, kind, frame)

    def name_unused_series(self) -> None:
        for (kind, variable), by_index in self.series.items():
            cost = Cost.AC_ONLY if variable in _AC_VARIABLES else Cost.CHANGES_RESULTS
            ids = [f"{kind} {at}" for at in by_index if (kind, variable, at) not in self.used]
            name_rows(self.omissions, cost, f"time series of {variable} are left out", ids)


def _in_order(controllers: Any) -> list[tuple[int, Any]]:
    """As pandapower runs them, so that the last to write a value wins."""
    rows = sorted(controllers.itertuples(), key=lambda row: (np.max(row.level), np.max(row.order)))
    return [(row.Index, row.object) for row in rows]


@dataclass(frozen=True)
class Elements:
    """The rows of one table, or some of them."""

    tables: Tables
    kind: str
    frame: Any

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, rows: Flags) -> Elements:
        return self if rows.all() else Elements(self.tables, self.kind, self.frame[rows])

    @property
    def ids(self) -> list[str]:
        return [f"{self.kind} {index}" for index in self.frame.index]

    @property
    def names(self) -> list[str | None]:
        names = self.frame["name"]
        return [None if gap else str(name) for name, gap in zip(names, names.isna(), strict=True)]

    @property
    def in_service(self) -> Flags:
        return self.flags("in_service", True)

    def flags(self, column: str, default: bool = False) -> Flags:
        return np.asarray(self.numbers(column, default) != 0)

    def numbers(self, column: str, default: Floats | float = np.nan) -> Floats:
        """`default` stands for an empty cell, and for a missing column."""
        values = np.full(len(self), np.nan)
        if len(self) and column in self.frame:
            values = self._as_numbers(self.frame[column], column)
        return np.where(np.isnan(values), default, values)

    def _as_numbers(self, cells: Any, column: str) -> Floats:
        if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf":
            return np.asarray(cells.to_numpy(np.float64))
        try:
            return np.asarray(cells.to_numpy(np.float64, na_value=np.nan))
        except (TypeError, ValueError) as error:
            raise InputError(Problem(str(error), self.kind, column=column)) from None

    def hourly(self, column: str, default: float = np.nan) -> Floats:
        """Steps by rows. Without a `default`, a row in service must have a value."""
        values = np.tile(self.numbers(column, default), (self.tables.hours, 1))
        for index, (profile, scale) in self.tables.series.get((self.kind, column), {}).items():
            if index in self.frame.index:
                at = self.frame.index.get_loc(index)
                values[:, at] = self._as_numbers(profile.reindex(self.tables.time), column) * scale
                self.tables.used.add((self.kind, column, index))
        self.require(column, ~np.asarray(np.isnan(values).any(axis=0)))
        return np.where(np.isnan(values), 0.0, values)

    def required(self, column: str) -> Floats:
        values = self.numbers(column)
        self.require(column, ~np.isnan(values))
        return np.where(np.isnan(values), 0.0, values)

    def has_series(self, column: str) -> Flags:
        indices = self.tables.series.get((self.kind, column), {})
        return np.asarray(self.frame.index.isin(list(indices)))

    def require(self, column: str | None, is_good: Flags, fault: str = "is empty") -> None:
        bad = [] if is_good.all() else self.frame.index[~is_good & self.in_service]
        raise_if_any([Problem(fault, self.kind, column=column, id=str(at)) for at in bad[:1000]])

    def bus_rows(self, column: str = "bus") -> Integers:
        rows: Integers = self.tables.net.bus.index.get_indexer(self.frame[column])
        if (rows < 0).any():
            raise InputError(
                Problem(f"no bus has the index {bus}", self.kind, column=column, id=str(at))
                for at, bus in self.frame[column][rows < 0].items()
            )
        return rows

    def name(self, what: str, rows: Flags, cost: Cost = Cost.CHANGES_RESULTS) -> None:
        """Names those in service among `rows`, which may also be by step."""
        if rows.any():
            named = np.atleast_2d(rows).any(axis=0) & self.in_service
            name_rows(self.tables.omissions, cost, what, self[named].ids)
