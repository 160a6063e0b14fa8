"""A grid with its generators, its load and the hours to study."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridtoll.case.hourly import Hourly, as_hourly, period_lengths, periods_in, rows_of_hourly
from gridtoll.case.manual import describes_case_tables
from gridtoll.case.matching import in_order_of
from gridtoll.case.periods import Periods
from gridtoll.case.schemas import HOURLY_TABLES, RATING_MW, TABLES, ZONES, HourlySchema
from gridtoll.case.spans import warn_of_idle_outages
from gridtoll.case.time_of_use import as_holidays
from gridtoll.case.validate import (
    check_hourly,
    check_tables,
    column_ids,
    standard_bus_types,
    warn_of_self_loops,
)
from gridtoll.case.zones import Zones, read_zones, spread_load
from gridtoll.errors import InputError, Problem, raise_if_any
from gridtoll.support.arrays import Integers, TableLike, texts
from gridtoll.tables.clock import Clock
from gridtoll.tables.reader import read_sheet
from gridtoll.tables.rows import Rows
from gridtoll.tables.sheet import Origin, Sheet
from gridtoll.tables.typed import read_typed

_MOST_BUSES = 1_000_000
Array = TypeVar("Array", bound=NDArray[Any])


class Memo(dict[str, Any]):
    """Results worth keeping, which a copy in another process works out again."""

    def __reduce__(self) -> tuple[type[Memo], tuple[()]]:
        return Memo, ()


@describes_case_tables
class Case:
    """A grid with its generators, its load and the hours to study: checked, unchangeable tables.

    A table is a PyArrow table, a pandas or Polars frame, a dict of columns, a list of rows or a
    file's path. Only what a calculation uses is needed, and unknown columns are kept. Ids are text,
    and money is in any one currency. Each table is also an attribute.

    The tables from `load_mw` to `rating_mw` are hourly: an `Hourly`, or a column `time` or `hour`
    and then a column per id. All have the same hours, in any order. A case with none is one hour.

    Args:
        {tables}
        name: What summaries and reports call it.

    Raises:
        InputError: With every bad row at once, each with its file, row, column and id.
    """

    def __init__(
        self,
        buses: TableLike,
        branches: TableLike = None,
        generators: TableLike = None,
        *,
        interfaces: TableLike = None,
        links: TableLike = None,
        offers: TableLike = None,
        rationing: TableLike = None,
        storage: TableLike = None,
        budgets: TableLike = None,
        outages: TableLike = None,
        on_off_hours: TableLike = None,
        time_of_use: TableLike = None,
        holidays: TableLike = None,
        zones: TableLike = None,
        load_mw: TableLike = None,
        power_factor: TableLike = None,
        load_profile: TableLike = None,
        available_mw: TableLike = None,
        min_mw: TableLike = None,
        inflow_mw: TableLike = None,
        marginal_cost: TableLike = None,
        rating_mw: TableLike = None,
        period_hours: Any = None,
        name: str = "case",
    ) -> None:
        self.name = name
        # What has been worked out from the network alone. Selections of hours share it.
        self._memo = Memo()
        self._rows: dict[str, Rows] = {}
        self._hourly: dict[str, tuple[Hourly, Origin]] = {}
        problems: list[Problem] = []
        self._read_tables(
            problems,
            buses=buses,
            branches=branches,
            interfaces=interfaces,
            links=links,
            generators=generators,
            offers=offers,
            rationing=rationing,
            storage=storage,
            budgets=budgets,
            outages=outages,
            on_off_hours=on_off_hours,
            time_of_use=time_of_use,
            holidays=as_holidays(holidays),
        )
        self._read_zones(problems, zones)
        self._read_hourly(
            problems,
            load_mw=load_mw,
            power_factor=power_factor,
            load_profile=load_profile,
            available_mw=available_mw,
            min_mw=min_mw,
            inflow_mw=inflow_mw,
            marginal_cost=marginal_cost,
            rating_mw=rating_mw,
        )
        sources = list(dict.fromkeys(problem.source for problem in problems))
        raise_if_any(
            sorted(problems, key=lambda problem: (sources.index(problem.source), problem.row or 0))
        )
        clocks = [periods_in(hourly) for hourly, _ in self._hourly.values()]
        starts = max(
            clocks,
            key=lambda clock: (
                clock.is_dated,
                bool(clock.timezone),
                len(clocks) > 1 and clock.states_lengths(),
            ),
            default=Periods.of(Clock.counting(1)),
        )
        self._period_hours = period_lengths(period_hours, starts)
        self._periods = Periods.of(starts, self._period_hours)
        # Without hours of its own, a case's outages are for those of prices or of an auction.
        if self._hourly and not isinstance(outages, Rows):
            warn_of_idle_outages(self._rows["outages"], self._periods)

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
                    else read_sheet(table, schema.name, schema.count_known)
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
        # Branches that `replace` passes on were warned of when they were read.
        if "branches" in self._rows and not isinstance(given["branches"], Rows):
            warn_of_self_loops(self._rows["branches"])

    def _read_zones(self, problems: list[Problem], zones: TableLike) -> None:
        if "buses" not in self._rows:
            return
        zones = zones.table if isinstance(zones, Rows) else zones
        try:
            sheet = (
                Sheet(Origin("zones"), [], [])
                if zones is None
                else read_sheet(zones, "zones", ZONES.count_known)
            )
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
            if schema.name == "load_mw" and "zones" in self._rows and self.zones.num_rows:
                before = len(problems)
                check_hourly(hourly, schema, origin, None, problems)
                by_bus = spread_load(hourly, origin, zones_of(self), self._rows["buses"], problems)
                if by_bus is None or len(problems) > before:
                    continue
                hourly = by_bus
            hourly = check_hourly(hourly, schema, origin, self._rows, problems)
            try:
                self._hourly[schema.name] = self._in_order(hourly, origin)
            except InputError as error:
                problems += error.problems

    def _in_order(self, hourly: Hourly, origin: Origin) -> tuple[Hourly, Origin]:
        """An hourly table in the order of an earlier one, if it can be with labels of its kind."""
        if not self._hourly:
            return hourly, origin
        own = periods_in(hourly)

        def likeness(table: tuple[Hourly, Origin]) -> tuple[bool, bool]:
            other = periods_in(table[0])
            return other.is_dated == own.is_dated, bool(other.timezone) == bool(own.timezone)

        earlier, whose = max(self._hourly.values(), key=likeness)
        return in_order_of(periods_in(earlier), whose.source, hourly, origin, may_lack_labels=False)

    @property
    def buses(self) -> pa.Table:
        return self._rows["buses"].table

    @property
    def branches(self) -> pa.Table:
        return self._rows["branches"].table

    @property
    def interfaces(self) -> pa.Table:
        return self._rows["interfaces"].table

    @property
    def links(self) -> pa.Table:
        return self._rows["links"].table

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
    def storage(self) -> pa.Table:
        return self._rows["storage"].table

    @property
    def budgets(self) -> pa.Table:
        return self._rows["budgets"].table

    @property
    def outages(self) -> pa.Table:
        return self._rows["outages"].table

    @property
    def on_off_hours(self) -> pa.Table:
        return self._rows["on_off_hours"].table

    @property
    def time_of_use(self) -> pa.Table:
        return self._rows["time_of_use"].table

    @property
    def holidays(self) -> pa.Table:
        return self._rows["holidays"].table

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

    @property
    def min_mw(self) -> Hourly | None:
        return hourly_of(self, "min_mw")

    @property
    def inflow_mw(self) -> Hourly | None:
        return hourly_of(self, "inflow_mw")

    @property
    def marginal_cost(self) -> Hourly | None:
        return hourly_of(self, "marginal_cost")

    @property
    def rating_mw(self) -> Hourly | None:
        return hourly_of(self, "rating_mw")

    def replace(self, **changes: Any) -> Case:
        """Makes a case with some tables changed, and leaves this one as it is.

        Args:
            **changes: Arguments of `Case`. `None` removes a table.

        Returns:
            The new `Case`, checked again.

        Raises:
            InputError: A row is bad, or names an id that is no longer there.
        """
        kept: dict[str, Any] = {name: hourly for name, (hourly, _) in self._hourly.items()}
        kept |= self._rows | {"period_hours": self._period_hours, "name": self.name}
        case = Case(**(kept | changes))
        has_new_hours = not np.array_equal(case._periods.ticks, self._periods.ticks)
        if case._hourly and has_new_hours and "outages" not in changes:
            warn_of_idle_outages(case._rows["outages"], case._periods)
        return case

    def __repr__(self) -> str:
        return f"<Case {self.name}: {describe_size(self)}>"


def rows_of(case: Case, table: str) -> Rows:
    return case._rows[table]


def once_per_case(compute: Callable[[Case], Array]) -> Callable[[Case], Array]:
    """Keeps an array that depends on none of the case's hours, and makes it read-only."""

    @wraps(compute)
    def kept(case: Case) -> Array:
        if compute.__name__ not in case._memo:
            case._memo[compute.__name__] = values = compute(case)
            values.flags.writeable = False
        return cast("Array", case._memo[compute.__name__])

    return kept


@once_per_case
def _branch_ends(case: Case) -> Integers:
    branches, buses = case._rows["branches"], case._rows["buses"]
    return np.array([branches.lookup(end, buses) for end in ("from_bus", "to_bus")])


def branch_ends(case: Case) -> tuple[Integers, Integers]:
    """The rows of each branch's from bus and to bus."""
    from_bus, to_bus = _branch_ends(case)
    return from_bus, to_bus


def memo_of(case: Case) -> Memo:
    return case._memo


def zones_of(case: Case) -> Zones:
    return Zones.of(case._rows["zones"], case._rows["buses"])


def hourly_of(case: Case, table: str) -> Hourly | None:
    return case._hourly[table][0] if table in case._hourly else None


def origin_of(case: Case, table: str) -> Origin:
    """Where an hourly table came from."""
    return case._hourly[table][1]


def limit_labels(case: Case, *, in_full: bool = False) -> list[str]:
    """What users call the branches, interfaces and links, as in the headers of `rating_mw`."""
    return column_ids(RATING_MW, case._rows, in_full=in_full)


def hourly_columns(case: Case, schema: HourlySchema) -> Integers:
    """For each id of the tables that an hourly one is of, its column there, or -1."""
    hourly = hourly_of(case, schema.name)
    column = {key: at for at, key in enumerate(hourly.ids)} if hourly is not None else {}
    return np.array([column.get(key, -1) for key in column_ids(schema, case._rows)], dtype=np.int64)


def periods_of(case: Case) -> Periods:
    return case._periods


# A case's hourly tables, with the periods of their rows.
Hours: TypeAlias = tuple[dict[str, tuple[Hourly, Origin]], Periods]


def take_hours(case: Case, rows: slice | Integers) -> Hours:
    tables = {
        name: (rows_of_hourly(hourly, rows), origin.select(np.arange(len(hourly))[rows]))
        for name, (hourly, origin) in case._hourly.items()
    }
    return tables, case._periods[rows]


def with_hours(case: Case, hours: Hours) -> Case:
    part = copy.copy(case)
    part._hourly, part._periods = hours
    part._period_hours = part._periods.length_h
    return part


def select_hours(case: Case, rows: slice | Integers) -> Case:
    return with_hours(case, take_hours(case, rows))


def require_case(case: object) -> None:
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, got {type(case).__name__}; read a file with read_case")


def describe_size(case: Case, *, hours: bool = True) -> str:
    counts = [
        (case.buses.num_rows, "bus", "buses"),
        (case.branches.num_rows, "branch", "branches"),
        (len(set(texts(case.interfaces, "interface"))) or None, "interface", "interfaces"),
        (case.links.num_rows or None, "link", "links"),
        (case.generators.num_rows, "generator", "generators"),
        (case.storage.num_rows or None, "store", "stores"),
        (len(set(texts(case.budgets, "budget"))) or None, "budget", "budgets"),
    ]
    sizes = [
        f"{count:,} {one if count == 1 else many}"
        for count, one, many in counts
        if count is not None
    ]
    return ", ".join([*sizes, case._periods.describe_length()] if hours else sizes)
