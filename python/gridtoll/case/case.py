"""A grid with its generators, its load and the hours to study."""

from __future__ import annotations

import copy
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from gridtoll.case.arrays import Floats, Integers, TableLike
from gridtoll.case.clock import Clock
from gridtoll.case.hourly import Hourly, as_hourly, clock_of, rows_of_hourly
from gridtoll.case.schema import HOURLY_TABLES, TABLES
from gridtoll.case.sheet import Origin, Sheet, as_sheet
from gridtoll.case.typed import read_typed
from gridtoll.case.validate import (
    Rows,
    check_hourly,
    check_same_hours,
    check_tables,
    standard_bus_types,
)
from gridtoll.case.zones import Zones, read_zones, spread_load
from gridtoll.errors import InputError, Problem, raise_if_any

_MOST_BUSES, _MOST_HOURS = 1_000_000, 10_000_000


class Memo(dict[str, Any]):
    """Results worth keeping, which a copy in another process works out again."""

    def __reduce__(self) -> tuple[type[Memo], tuple[()]]:
        return Memo, ()


class Case:
    """A checked, unchangeable set of tables.

    Each argument is a PyArrow table, a pandas or Polars frame, a dict of columns or a file's
    path; an hourly one may also be an `Hourly`. With `zones`, the columns of `load_mw` may be
    zones. Raises `InputError` with every bad row at once.

    `period_hours` is the length of each row of the hourly tables, as one number or one per
    row. By default it is the step between their times, or 1.
    """

    def __init__(
        self,
        buses: TableLike,
        branches: TableLike = None,
        generators: TableLike = None,
        *,
        offers: TableLike = None,
        rationing: TableLike = None,
        outages: TableLike = None,
        on_off_hours: TableLike = None,
        zones: TableLike = None,
        load_mw: TableLike = None,
        power_factor: TableLike = None,
        load_profile: TableLike = None,
        available_mw: TableLike = None,
        period_hours: Any = None,
        name: str = "case",
    ) -> None:
        self.name = name
        # What has been worked out from the network alone. Selections of hours share it.
        self._memo = Memo()
        self._rows: dict[str, Rows] = {}
        self._hourly: dict[str, tuple[Hourly, Origin]] = {}
        if isinstance(period_hours, Sheet):
            period_hours = np.asarray(as_hourly(period_hours, "period_hours")[0]).ravel()
        self._period_hours = period_hours
        problems: list[Problem] = []
        self._read_tables(
            problems,
            buses=buses,
            branches=branches,
            generators=generators,
            offers=offers,
            rationing=rationing,
            outages=outages,
            on_off_hours=on_off_hours,
        )
        self._read_zones(problems, zones)
        self._read_hourly(
            problems,
            load_mw=load_mw,
            power_factor=power_factor,
            load_profile=load_profile,
            available_mw=available_mw,
        )
        sources = list(dict.fromkeys(problem.source for problem in problems))
        raise_if_any(
            sorted(problems, key=lambda problem: (sources.index(problem.source), problem.row or 0))
        )
        clocks = [clock_of(hourly) for hourly, _ in self._hourly.values()]
        self._clock = max(
            clocks,
            key=lambda clock: (clock.is_dated, bool(clock.timezone)),
            default=Clock.counting(1),
        )
        self._durations = _durations(period_hours, self._clock)

    def _read_tables(self, problems: list[Problem], **given: TableLike) -> None:
        for schema in TABLES:
            table = given[schema.name]
            if isinstance(table, Rows):
                self._rows[schema.name] = table
                continue
            try:
                sheet = (
                    Sheet(Origin(schema.name), [], [])
                    if table is None
                    else as_sheet(table, schema.name)
                )
            except InputError as error:
                problems += error.problems
                continue
            if schema.name == "buses" and len(sheet) > _MOST_BUSES:
                raise InputError(
                    sheet.origin.problem(f"has more than {_MOST_BUSES:,} buses; reduce the network")
                )
            if (typed := read_typed(sheet, schema, problems)) is not None:
                self._rows[schema.name] = Rows(typed, schema, sheet.origin)
        if "buses" in self._rows:
            self._rows["buses"] = standard_bus_types(self._rows["buses"], problems)
        problems += check_tables(self._rows)

    def _read_zones(self, problems: list[Problem], zones: TableLike) -> None:
        if "buses" not in self._rows:
            return
        zones = zones.table if isinstance(zones, Rows) else zones
        try:
            sheet = Sheet(Origin("zones"), [], []) if zones is None else as_sheet(zones, "zones")
        except InputError as error:
            problems += error.problems
            return
        before = len(problems)
        rows = read_zones(sheet, self._rows["buses"], problems)
        if rows is not None and len(problems) == before:
            self._rows["zones"] = rows

    def _read_hourly(self, problems: list[Problem], **given: TableLike) -> None:
        for schema in HOURLY_TABLES:
            if given[schema.name] is None:
                continue
            try:
                hourly, origin = as_hourly(given[schema.name], schema.name)
            except InputError as error:
                problems += error.problems
                continue
            if len(hourly) > _MOST_HOURS:
                raise InputError(
                    origin.problem(f"has more than {_MOST_HOURS:,} hours; split the study")
                )
            if schema.name == "load_mw" and "zones" in self._rows and self.zones.num_rows:
                before = len(problems)
                check_hourly(hourly, schema, origin, None, problems)
                by_bus = spread_load(hourly, origin, zones_of(self), self._rows["buses"], problems)
                if by_bus is None or len(problems) > before:
                    continue
                hourly = by_bus
            hourly = check_hourly(hourly, schema, origin, self._rows.get(schema.of), problems)
            for earlier in self._hourly.values():
                if mismatch := check_same_hours(earlier, (hourly, origin)):
                    problems += mismatch
                    break
            self._hourly[schema.name] = hourly, origin

    @property
    def buses(self) -> pa.Table:
        return self._rows["buses"].table

    @property
    def branches(self) -> pa.Table:
        return self._rows["branches"].table

    @property
    def generators(self) -> pa.Table:
        return self._rows["generators"].table

    @property
    def offers(self) -> pa.Table:
        return self._rows["offers"].table

    @property
    def rationing(self) -> pa.Table:
        return self._rows["rationing"].table

    @property
    def outages(self) -> pa.Table:
        return self._rows["outages"].table

    @property
    def on_off_hours(self) -> pa.Table:
        return self._rows["on_off_hours"].table

    @property
    def zones(self) -> pa.Table:
        return self._rows["zones"].table

    @property
    def load_mw(self) -> Hourly | None:
        return hourly_of(self, "load_mw")

    @property
    def power_factor(self) -> Hourly | None:
        return hourly_of(self, "power_factor")

    @property
    def load_profile(self) -> Hourly | None:
        return hourly_of(self, "load_profile")

    @property
    def available_mw(self) -> Hourly | None:
        return hourly_of(self, "available_mw")

    def replace(self, **changes: Any) -> Case:
        """A new case with some of `Case`'s arguments changed. `None` removes a table."""
        kept: dict[str, Any] = {name: hourly for name, (hourly, _) in self._hourly.items()}
        kept |= self._rows | {"period_hours": self._period_hours, "name": self.name}
        return Case(**(kept | changes))

    def __repr__(self) -> str:
        return f"<Case {self.name}: {describe_size(self)}>"


def rows_of(case: Case, table: str) -> Rows:
    return case._rows[table]


def branch_ends(case: Case) -> tuple[Integers, Integers]:
    """The rows of each branch's from bus and to bus."""
    if "ends" not in case._memo:
        case._memo["ends"] = [
            case._rows["branches"].lookup(end, case._rows["buses"])
            for end in ("from_bus", "to_bus")
        ]
    from_bus, to_bus = case._memo["ends"]
    return from_bus, to_bus


def memo_of(case: Case) -> Memo:
    return case._memo


def zones_of(case: Case) -> Zones:
    return Zones.of(case._rows["zones"], case._rows["buses"])


def hourly_of(case: Case, table: str) -> Hourly | None:
    return case._hourly[table][0] if table in case._hourly else None


def periods_of(case: Case) -> tuple[Clock, Floats]:
    """The label and the length in hours of each period."""
    return case._clock, case._durations


# A case's hourly tables, with the labels and lengths of their rows.
Hours: TypeAlias = tuple[dict[str, tuple[Hourly, Origin]], Clock, Floats]


def take_hours(case: Case, rows: slice | Integers) -> Hours:
    tables = {
        name: (rows_of_hourly(hourly, rows), Origin(origin.source))
        for name, (hourly, origin) in case._hourly.items()
    }
    return tables, case._clock[rows], case._durations[rows]


def with_hours(case: Case, hours: Hours) -> Case:
    part = copy.copy(case)
    part._hourly, part._clock, part._durations = hours
    part._period_hours = part._durations
    return part


def select_hours(case: Case, rows: slice | Integers) -> Case:
    return with_hours(case, take_hours(case, rows))


def durations_for(case: Case, clock: Clock) -> Floats:
    """The lengths of some other table's periods, which may be the case's own."""
    if len(clock) == len(case._clock) and np.array_equal(clock.ticks, case._clock.ticks):
        return case._durations
    return clock.durations()


def require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, got {type(case).__name__}; read a file with read_case")


def describe_size(case: Case, *, hours: bool = True) -> str:
    counts = (
        (case.buses.num_rows, "bus", "buses"),
        (case.branches.num_rows, "branch", "branches"),
        (case.generators.num_rows, "generator", "generators"),
        (len(case._clock), "hour", "hours"),
    )
    return ", ".join(
        f"{count:,} {one if count == 1 else many}" for count, one, many in counts[: 3 + hours]
    )


def _durations(period_hours: Any, clock: Clock) -> Floats:
    if period_hours is None:
        return clock.durations()
    try:
        durations = np.broadcast_to(np.asarray(period_hours, dtype=np.float64), len(clock)).copy()
    except (TypeError, ValueError):
        raise InputError(f"period_hours must be one number, or {len(clock)} of them") from None
    if not (np.isfinite(durations) & (durations > 0)).all():
        raise InputError("period_hours must be positive")
    return durations
