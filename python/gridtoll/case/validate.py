"""The checks that span columns or tables."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.case.budgets import check_budgets
from gridtoll.case.hourly import Hourly, in_pieces, periods_in
from gridtoll.case.network_schemas import BUS_TYPES
from gridtoll.case.schemas import HourlySchema
from gridtoll.case.storage import check_storage
from gridtoll.case.time_of_use import check_holidays, check_time_of_use
from gridtoll.case.transfers import check_interfaces, check_links
from gridtoll.errors import Problem, some_of, warn
from gridtoll.support.arrays import Flags, numbers, texts
from gridtoll.support.omissions import Cost
from gridtoll.tables.accounting import tell
from gridtoll.tables.asides import is_total
from gridtoll.tables.names import fold, positions
from gridtoll.tables.rows import Rows
from gridtoll.tables.sheet import Origin

# A table, its column, and the table whose ids that holds.
_REFERENCES = (
    *((table, end, "buses") for table in ("branches", "links") for end in ("from_bus", "to_bus")),
    ("generators", "bus", "buses"),
    ("storage", "bus", "buses"),
    ("offers", "generator", "generators"),
    ("budgets", "generator", "generators"),
    ("on_off_hours", "generator", "generators"),
    ("outages", "branch", "branches"),
    ("interfaces", "branch", "branches"),
)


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


def check_tables(tables: dict[str, Rows]) -> list[Problem]:
    """Checks whichever tables could be read, once bus 1.0 has been respelled there as bus 1."""
    for name, column, target in _REFERENCES:
        if name in tables and target in tables:
            tables[name] = tables[name].respelled(column, tables[target])
    buses, branches, generators, offers, rationing = (
        tables.get(name) for name in ("buses", "branches", "generators", "offers", "rationing")
    )
    problems = []
    if buses:
        if buses.table.num_rows == 0:
            problems.append(buses.origin.problem("there are no buses"))
        problems += buses.crossed("v_min", "v_max")
    if branches:
        problems += _check_ends(branches, buses)
        problems += branches.crossed("angle_min_deg", "angle_max_deg")
    if links := tables.get("links"):
        problems += links.problems(_is_self_loop(links), "to_bus", "is the same bus as from_bus")
        problems += _check_ends(links, buses) + check_links(links)
    if interfaces := tables.get("interfaces"):
        problems += check_interfaces(interfaces, branches, links)
    if generators:
        problems += generators.crossed("p_min_mw", "p_max_mw", generators.in_service())
        problems += generators.crossed("q_min_mvar", "q_max_mvar", generators.in_service())
        if buses:
            problems += generators.unknown("bus", buses)
        for table in (offers, tables.get("on_off_hours")):
            problems += table.unknown("generator", generators) if table else []
    if storage := tables.get("storage"):
        problems += check_storage(storage, buses)
    if budgets := tables.get("budgets"):
        problems += check_budgets(budgets, generators)
    if branches and (outages := tables.get("outages")):
        problems += outages.unknown("branch", branches) + _check_periods(outages)
    if classes := tables.get("time_of_use"):
        problems += check_time_of_use(classes)
    if holidays := tables.get("holidays"):
        problems += check_holidays(holidays)
    if rationing and (total := numbers(rationing.table, "share", 0).sum()) > 1 + 1e-9:
        message = (
            f"the shares add up to {total:g}; each is the width of its own step, so the most is 1"
        )
        problems.append(rationing.origin.problem(message, column="share"))
    return problems


def warn_of_self_loops(branches: Rows) -> None:
    """Operators' models have them where a closed switch has merged a branch's two buses."""
    if (looped := _is_self_loop(branches)).any():
        ids = np.array(texts(branches.table, "branch"))[looped]
        warn(f"branches from a bus to itself carry no flow: {some_of(ids)}")


def _is_self_loop(rows: Rows) -> Flags:
    same = pc.equal(rows.table["from_bus"], rows.table["to_bus"])
    return np.asarray(pc.fill_null(same, False).to_numpy() & rows.in_service())


def _check_ends(rows: Rows, buses: Rows | None) -> list[Problem]:
    return rows.unknown("from_bus", buses) + rows.unknown("to_bus", buses) if buses else []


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
    tables: Mapping[str, Rows] | None,
    problems: list[Problem],
) -> Hourly:
    """Returns the table with each id spelled as its owner spells it."""
    if tables is not None and all(owner.name in tables for owner in schema.of):
        hourly = with_plain_ids(hourly, column_ids(schema, tables), origin, schema.name)
    values, ids, clock = np.asarray(hourly), hourly.ids, periods_in(hourly)
    if len(hourly) == 0:
        problems.append(origin.problem("there are no hours"))
    problems += [
        origin.problem(f"{clock.describe(row)} occurs twice", row, clock.column)
        for row in clock.repeats().tolist()
    ]
    for first, piece in in_pieces(hourly):
        bad = ~((piece >= schema.least) & (piece <= schema.most))
        if not schema.may_be_infinite:
            bad |= np.isinf(piece)
        for row, at in (
            np.argwhere(bad)[: max(1000 - len(problems), 1)].tolist() if bad.any() else []
        ):
            fault = (
                "is empty" if np.isnan(piece[row, at]) else f"{piece[row, at]:g} is out of range"
            )
            problems.append(
                origin.problem(f"{fault} at {clock.describe(first + row)}", first + row, ids[at])
            )
    if tables is None or any(owner.name not in tables for owner in schema.of):
        return hourly
    known = column_ids(schema, tables)
    if schema.column and known == [""] and len(ids) == 1:
        return hourly  # one profile, for a grid without areas
    found = positions(ids, known)
    if (found < 0).any():
        in_full = positions(ids, column_ids(schema, tables, in_full=True))
        found = np.where(found < 0, in_full, found)
    owners = " or ".join(f"{schema.column or owner.key} in {owner.name}" for owner in schema.of)
    taken = set()
    for key, at in zip(ids, found.tolist(), strict=True):
        if at < 0 or at in taken:
            fault = (
                f"no {owners} has this id" if at < 0 else f"is a second column for {known[at]!r}"
            )
            problems.append(origin.problem(fault, column=key))
        taken.add(at)
    return (
        hourly
        if -1 in taken or len(taken) < len(ids)
        else Hourly(values, [known[at] for at in found], clock)
    )


def with_plain_ids(hourly: Hourly, known: list[str], origin: Origin, table: str) -> Hourly:
    """Of the columns that no id names, `Total` is left out, and `Bus 7 (MW)` is read as `7`."""
    ids, totals = hourly.ids, []
    strangers = np.flatnonzero(positions(ids, known) < 0).tolist() if len(known) > 0 else []
    if not strangers:
        return hourly
    units = r"\s*[(\[]MW[)\]]|[\s_]MW" if table.endswith("_mw") else r"\s*[(\[].*/MWh[)\]]"
    bare = [re.sub(f"(?i)({units})$", "", ids[at]) for at in strangers]
    short = [re.sub(r"(?i)^(bus|node|nodo|barra)[\s_]*", "", name) for name in bare]
    found = positions(bare, known)
    if table in ("load_mw", "power_factor"):
        found = np.where(found < 0, positions(short, known), found)
    for at, row in zip(strangers, found.tolist(), strict=True):
        if row >= 0 and known[row] not in ids:
            ids[at] = known[row]
        elif is_total(ids[at]) and len(ids) > 1:
            totals.append(at)
    values = np.asarray(hourly)
    if totals:
        named = some_of(repr(ids[at]) for at in totals)
        tell(origin.source, f"skipped as totals: column {named}", Cost.UNKNOWN)
        values = np.delete(values, totals, axis=1)
    kept = [key for at, key in enumerate(ids) if at not in totals]
    return Hourly(values, kept, periods_in(hourly))


def column_ids(
    schema: HourlySchema, tables: Mapping[str, Rows], *, in_full: bool = False
) -> list[str]:
    """The headers that an hourly table may have. An id that an earlier one of its tables has too
    is written in full, as in `link 7`."""
    known: list[str] = []
    for owner in schema.of:
        ids = dict.fromkeys(texts(tables[owner.name].table, schema.column or owner.key))
        taken = set(known)
        known += [f"{owner.key} {key}" if in_full or key in taken else key for key in ids]
    return known
