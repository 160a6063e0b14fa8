"""The checks that span columns or tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.case.arrays import Flags, Integers, TableLike, numbers, texts
from gridtoll.case.hourly import Hourly, clock_of, in_pieces
from gridtoll.case.names import fold, positions
from gridtoll.case.schema import BUS_TYPES, HourlySchema, Schema
from gridtoll.case.sheet import Origin, as_sheet
from gridtoll.case.typed import read_typed
from gridtoll.errors import InputError, Problem, raise_if_any


@dataclass(frozen=True)
class Rows:
    """A typed table that can say where its rows came from."""

    table: pa.Table
    schema: Schema
    origin: Origin

    def problems(
        self, bad: Flags, column: str, message: str | Callable[[int], str]
    ) -> list[Problem]:
        rows = np.flatnonzero(bad).tolist()
        ids = [str(key) for key in texts(self.table, self.schema.key)] if rows else []
        return [
            self.origin.problem(
                message if isinstance(message, str) else message(row), row, column, ids[row] or None
            )
            for row in rows
        ]

    def lookup(self, column: str, target: Rows) -> Integers:
        """The row of `target` that each cell names, or -1."""
        found = pc.index_in(
            self.table[column], value_set=target.table[target.schema.key].combine_chunks()
        )
        rows = (pc.fill_null(found, -1) if found.null_count else found).to_numpy()
        return np.asarray(rows, dtype=np.int64)

    def unknown(self, column: str, target: Rows) -> list[Problem]:
        bad = (self.lookup(column, target) < 0) & self.table[column].is_valid().to_numpy()
        cells = self.table[column]
        return self.problems(
            bad,
            column,
            lambda row: (
                f"{target.schema.key} {cells[row].as_py()!r} is not in {target.schema.name}"
            ),
        )

    def crossed(self, low: str, high: str, among: Flags | None = None) -> list[Problem]:
        lows, highs = numbers(self.table, low), numbers(self.table, high)
        bad = (lows > highs) | (lows == np.inf) | (highs == -np.inf)
        return self.problems(
            bad if among is None else bad & among,
            low,
            lambda row: f"is {lows[row]:g}, above {high} ({highs[row]:g})",
        )

    def lacking(self, column: str, among: Flags, need: str) -> list[Problem]:
        """One problem for a column that is absent, or one for each empty cell."""
        if column not in self.table.column_names:
            return (
                [self.origin.problem(f"{need}, and there is no such column", column=column)]
                if among.any()
                else []
            )
        if self.table[column].null_count == 0:
            return []
        return self.problems(
            among & self.table[column].is_null().to_numpy(), column, f"is empty, and {need}"
        )

    def repeated(self, *columns: str) -> list[Problem]:
        """Rows that agree with an earlier one in those of the columns that there are."""
        present = [name for name in columns if name in self.table.column_names]
        first: dict[tuple[object, ...], int] = {}
        keys = zip(*(self.table[name].to_pylist() for name in present), strict=True)
        earlier = np.array(
            [first.setdefault(key, row) for row, key in enumerate(keys)], dtype=np.int64
        )
        return self.problems(
            earlier != np.arange(len(earlier)),
            present[-1],
            lambda row: f"repeats row {self.origin.row(earlier[row])}",
        )

    def in_service(self) -> Flags:
        return numbers(self.table, "in_service", 1).astype(bool)


def read_rows(
    table: TableLike, schema: Schema, check: Callable[[Rows], list[Problem]] = lambda rows: []
) -> Rows:
    """Any table as typed rows. Raises with all of its problems, and those that `check` finds."""
    sheet, problems = as_sheet(table, schema.name), list[Problem]()
    typed = read_typed(sheet, schema, problems)
    if typed is None:
        raise InputError(problems)
    rows = Rows(typed, schema, sheet.origin)
    raise_if_any(sorted(problems + check(rows), key=lambda problem: problem.row or 0))
    return rows


def standard_bus_types(buses: Rows, problems: list[Problem]) -> Rows:
    if "type" not in buses.table.column_names:
        return buses
    written = texts(buses.table, "type")
    kinds = [BUS_TYPES.get(fold(word)) for word in written]
    bad = np.array(
        [bool(word) and not kind for word, kind in zip(written, kinds, strict=True)], dtype=bool
    )
    problems += buses.problems(
        bad, "type", lambda row: f"{written[row]!r} should be slack, pv, pq or isolated"
    )
    table = buses.table.set_column(
        buses.table.column_names.index("type"), "type", pa.array(kinds, pa.string())
    )
    return Rows(table, buses.schema, buses.origin)


def check_tables(tables: Mapping[str, Rows]) -> list[Problem]:
    """Checks whichever tables could be read."""
    buses, branches, generators, offers, rationing = (
        tables.get(name) for name in ("buses", "branches", "generators", "offers", "rationing")
    )
    problems = []
    if buses:
        if buses.table.num_rows == 0:
            problems.append(buses.origin.problem("there are no buses"))
        problems += buses.crossed("v_min", "v_max")
    if branches:
        ends = branches.table["from_bus"], branches.table["to_bus"]
        looped = pc.fill_null(pc.equal(*ends), False).to_numpy() & branches.in_service()
        problems += branches.problems(looped, "to_bus", "is the same bus as from_bus")
        problems += branches.crossed("angle_min_deg", "angle_max_deg")
        if buses:
            problems += branches.unknown("from_bus", buses) + branches.unknown("to_bus", buses)
    if generators:
        problems += generators.crossed("p_min_mw", "p_max_mw", generators.in_service())
        problems += generators.crossed("q_min_mvar", "q_max_mvar", generators.in_service())
        if buses:
            problems += generators.unknown("bus", buses)
        for table in (offers, tables.get("on_off_hours")):
            problems += table.unknown("generator", generators) if table else []
    if branches and (outages := tables.get("outages")):
        problems += outages.unknown("branch", branches) + _check_periods(outages)
    if rationing and (total := numbers(rationing.table, "share", 0).sum()) > 1 + 1e-9:
        message = (
            f"the shares add up to {total:g}; each is the width of its own step, so the most is 1"
        )
        problems.append(rationing.origin.problem(message, column="share"))
    return problems


def _check_periods(outages: Rows) -> list[Problem]:
    table = outages.table
    if "end" not in table.column_names or table["end"].null_count == table.num_rows:
        return []
    if pa.types.is_timestamp(table["start"].type) != pa.types.is_timestamp(table["end"].type):
        return [
            outages.origin.problem(
                "start and end must both be times, or both numbers", column="end"
            )
        ]
    start, end = (table[name].cast(pa.int64()).to_numpy() for name in ("start", "end"))
    return outages.problems(
        end <= start, "end", "must be after start: it is the first hour back in service"
    )


def check_hourly(
    hourly: Hourly,
    schema: HourlySchema,
    origin: Origin,
    owner: Rows | None,
    problems: list[Problem],
) -> Hourly:
    """Returns the table with each id spelled as its owner spells it."""
    values, ids, clock = np.asarray(hourly), hourly.ids, clock_of(hourly)
    if len(hourly) == 0:
        problems.append(origin.problem("there are no hours"))
    problems += [
        origin.problem(f"{clock.describe(row)} occurs twice", row, clock.column)
        for row in clock.repeats().tolist()
    ]
    for first, piece in in_pieces(hourly):
        bad = ~(np.isfinite(piece) & (piece >= schema.least) & (piece <= schema.most))
        for row, at in (
            np.argwhere(bad)[: max(1000 - len(problems), 1)].tolist() if bad.any() else []
        ):
            fault = (
                "is empty" if np.isnan(piece[row, at]) else f"{piece[row, at]:g} is out of range"
            )
            problems.append(
                origin.problem(f"{fault} at {clock.describe(first + row)}", first + row, ids[at])
            )
    if owner is None:
        return hourly
    known = list(dict.fromkeys(texts(owner.table, schema.column)))
    if known == [""] and len(ids) == 1:
        return hourly  # one profile, for a grid without areas
    found = positions(ids, known).tolist()
    taken = set()
    for key, at in zip(ids, found, strict=True):
        if at < 0 or at in taken:
            fault = (
                f"no {schema.column} in {schema.of} has this id"
                if at < 0
                else f"is a second column for {known[at]!r}"
            )
            problems.append(origin.problem(fault, column=key))
        taken.add(at)
    return (
        hourly
        if -1 in taken or len(taken) < len(ids)
        else Hourly(values, [known[at] for at in found], clock)
    )


def check_same_hours(first: tuple[Hourly, Origin], other: tuple[Hourly, Origin]) -> list[Problem]:
    ours, theirs, origin = clock_of(first[0]), clock_of(other[0]), other[1]
    if len(ours) != len(theirs):
        return [origin.problem(f"has {len(theirs)} hours, but {first[1].source} has {len(ours)}")]
    if ours.is_dated != theirs.is_dated:
        return []
    if (ours.timezone is None) != (theirs.timezone is None):
        ours, theirs = ours.local(), theirs.local()
    return [
        origin.problem(
            f"is {theirs.describe(row)}, but {first[1].source} has {ours.describe(row)} here",
            row,
            theirs.column,
        )
        for row in np.flatnonzero(ours.ticks != theirs.ticks)[:1].tolist()
    ]
