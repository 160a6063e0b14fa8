"""Zones, as weighted sets of buses."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.case.hourly import Hourly, periods_in
from gridtoll.case.schemas import CATALOGUE_COLUMNS, ZONES
from gridtoll.case.validate import with_plain_ids
from gridtoll.errors import Problem, some_of, warn
from gridtoll.support.arrays import Floats, Integers, numbers, texts
from gridtoll.tables.names import fold, loose, positions
from gridtoll.tables.rows import Rows
from gridtoll.tables.sheet import Origin, Sheet, as_text
from gridtoll.tables.typed import read_typed

_NOT_APPLICABLE = ("", "no_aplica")


@dataclass(frozen=True)
class Zones:
    """Zone `zone[i]` has `weight[i]` of bus `bus[i]`. Each zone's weights add up to 1."""

    ids: list[str]
    zone: Integers
    bus: Integers
    weight: Floats

    @classmethod
    def of(cls, zones: Rows, buses: Rows) -> Zones:
        ids, zone = np.unique(np.array(texts(zones.table, "zone"), dtype=str), return_inverse=True)
        weight = numbers(zones.table, "weight", 1)
        share = weight / np.bincount(zone, weight)[zone]
        used = share > 0
        return cls(ids.tolist(), zone[used], zones.lookup("bus", buses)[used], share[used])

    def entries(self, zones: Integers) -> tuple[Integers, Integers, Floats]:
        """The position in `zones`, the bus and the weight of each of their members."""
        order = np.argsort(self.zone, kind="stable")
        starts, ends = (
            np.searchsorted(self.zone[order], zones, side) for side in ("left", "right")
        )
        rows = order[np.concatenate([np.arange(0), *map(np.arange, starts, ends)])]
        return np.repeat(np.arange(len(zones)), ends - starts), self.bus[rows], self.weight[rows]


def read_zones(sheet: Sheet, buses: Rows, problems: list[Problem]) -> Rows | None:
    """A table of zone, bus and weight, or CENACE's catalogue, with buses spelled as their ids."""
    if set(CATALOGUE_COLUMNS) <= {fold(name) for name in sheet.header}:
        return _from_catalogue(sheet, buses, problems)
    table = read_typed(sheet, ZONES, problems)
    if table is None:
        return None
    rows, written = Rows(table, ZONES, sheet.origin), texts(table, "bus")
    bus = _find_buses(written, buses)
    unknown = (bus < 0) & np.array([bool(name) for name in written], dtype=bool)
    problems += rows.problems(
        unknown, "bus", lambda row: f"no bus has the id or name {written[row]!r}"
    )
    # One zone, however its rows spell it.
    names = texts(table, "zone")
    spelling: dict[str, str] = {}
    names = [spelling.setdefault(loose(name), name) for name in names]
    zone = np.unique(np.array(names, dtype=str), return_inverse=True)[1]
    if "weight" in table.column_names and table["weight"].null_count < table.num_rows:
        weighted = np.bincount(zone, np.isfinite(numbers(table, "weight")))[zone] > 0
        problems += rows.lacking("weight", weighted, "the zone's other buses have weights")
    weightless = np.bincount(zone, numbers(table, "weight", 1))[zone] == 0
    problems += rows.problems(weightless, "weight", "every weight of this zone is zero")
    for column, values in (
        ("zone", pa.array(names, pa.string())),
        ("bus", buses.table["bus"].take(pa.array(bus, mask=bus < 0))),
    ):
        table = table.set_column(table.column_names.index(column), column, values)
    return Rows(table, ZONES, sheet.origin)


def _find_buses(names: list[str], buses: Rows) -> Integers:
    return positions(names, texts(buses.table, "bus"), texts(buses.table, "name"))


def _from_catalogue(sheet: Sheet, buses: Rows, problems: list[Problem]) -> Rows | None:
    """Each NodoP is a zone of one region, and counts once towards its load zone."""
    columns = dict(zip(map(fold, sheet.header), sheet.columns, strict=True))
    zones, nodes, regions, systems = (
        [cell or "" for cell in as_text(columns[name]).to_pylist()]
        if name in columns
        else [""] * len(sheet)
        for name in (*CATALOGUE_COLUMNS, "sistema")
    )
    bus = _find_buses(regions, buses)
    # The catalogue covers three unconnected systems, of which a case is seldom more than one.
    matched = Counter(system for system, row in zip(systems, bus, strict=True) if row >= 0)
    ours = {system for system, count in Counter(systems).items() if 10 * matched[system] > count}
    rows = [
        row
        for row in range(len(sheet))
        if systems[row] in ours and fold(regions[row]) not in _NOT_APPLICABLE
    ]
    if not rows:
        problems.append(
            sheet.origin.problem(
                "its regions are not the ids or names of the case's buses: "
                f"{some_of(dict.fromkeys(regions))}"
            )
        )
        return None
    if strays := [row for row in rows if bus[row] < 0]:
        names = some_of(dict.fromkeys(regions[row] for row in strays), 20)
        warn(
            f"{sheet.origin.source}: no bus has the name of these regions, so their zones are "
            f"left out: {names}"
        )
    incomplete = {zones[row] for row in strays}
    members = Counter(
        (zones[row], bus[row])
        for row in rows
        if zones[row] not in incomplete and fold(zones[row]) not in _NOT_APPLICABLE
    )
    members.update((nodes[row], bus[row]) for row in rows if bus[row] >= 0 and nodes[row])
    table = pa.table(
        {
            "zone": pa.array([zone for zone, _ in members], pa.string()),
            "bus": buses.table["bus"].take(np.array([row for _, row in members], dtype=np.int64)),
            "weight": pa.array(list(members.values()), pa.float64()),
        }
    )
    sheet.notes.append("CENACE's catalogue of NodosP")
    return Rows(table, ZONES, Origin(sheet.origin.source))


def spread_load(
    load: Hourly, origin: Origin, zones: Zones, buses: Rows, problems: list[Problem]
) -> Hourly | None:
    """Load by bus, from load by zone or by bus. `None` if that cannot be told."""
    ids = texts(buses.table, "bus")
    load = with_plain_ids(load, [*zones.ids, *ids], origin, "load_mw")
    zone, bus = positions(load.ids, zones.ids), positions(load.ids, ids)
    if (zone < 0).sum() > (bus < 0).sum() or (zone < 0).all():
        return load
    column, members, weight = zones.entries(zone)
    if (bus >= 0).all():
        if (members == bus[column]).all():
            return load
        problems.append(origin.problem("every column is both a bus and a zone; rename the zones"))
        return None
    repeated = np.isin(zone, [key for key, count in Counter(zone.tolist()).items() if count > 1])
    bad = np.flatnonzero((zone < 0) | repeated).tolist()
    problems += [
        origin.problem(
            "no zone has this name" if zone[at] < 0 else "this zone has two columns",
            column=load.ids[at],
        )
        for at in bad
    ]
    if bad:
        return None
    served, member = np.unique(members, return_inverse=True)
    shares = np.zeros((len(zone), len(served)))
    np.add.at(shares, (column, member), weight)
    return Hourly(np.asarray(load) @ shares, [ids[row] for row in served], periods_in(load))
