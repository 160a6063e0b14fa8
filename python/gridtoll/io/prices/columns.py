"""Which column of a price file holds what.

The roles are `node`, with `node_id` and `node_type` for nodes of one name; the `COMPONENTS` of a
price; `component` and `amount`, for a row per part; the `TIME_ROLES`, with `year`, `month`,
`minute`, `duration` (h) and `repeated` (true in the second of a doubled hour); `run`; `unit`;
`is_current` (false in rows since corrected); and `row_mark` (D in rows of data).
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from difflib import get_close_matches

from gridtoll.errors import InputError, some_of
from gridtoll.io.prices.headers import (
    COMPONENTS,
    hour_of_column,
    is_bare_side,
    is_index,
    is_irrelevant,
    plain,
    roles_of,
)
from gridtoll.io.prices.runs import run_in
from gridtoll.io.prices.stated import HOW_TO_MAP, Stated
from gridtoll.tables.dates import HOUR
from gridtoll.tables.names import fold
from gridtoll.tables.sheet import Sheet

# `run_time` is a stamp that holds over all others in its file.
TIME_ROLES = ("run_time", "time", "date", "hour", "period", "interval")
# The header is told from the rows above it by this many of its cells.
_HEADERS_COUNTED = 40
_PRICE = re.compile(r"-?\d{1,4}([.,]\d*)?")


class UnknownLayout(InputError):
    """A table whose columns do not make prices."""


def unknown_layout(sheet: Sheet, lack: str) -> UnknownLayout:
    names = some_of((repr(name) for name in sheet.header if name), 16)
    message = (
        f"is not a table of prices: {lack}; expected columns of time, node and price, or of time "
        f"and one for each node; it has {names}. {HOW_TO_MAP}"
    )
    return UnknownLayout(sheet.origin.problem(message))


def count_known(cells: list[str], stated: Stated) -> int:
    named = {fold(header) for header in stated.columns.values()}
    known = sum(
        bool(roles_of(cell)) for cell in cells[:_HEADERS_COUNTED] if cell.lstrip("+-.0123456789")
    )
    return known + (2 * len(named & set(map(fold, cells))) if named else 0)


@dataclass(frozen=True)
class Columns:
    """Where a file has each kind of column."""

    # The plain headers.
    names: list[str]
    at: dict[str, int]
    # Every column of dates, times or numbered periods, with its role.
    times: dict[int, str]
    # Columns named for a time of the day: see `hour_of_column`.
    hours: dict[int, tuple[int, bool]]
    # Those that are neither used nor known to be irrelevant, if the nodes run down the rows.
    unused: list[int]
    # Those whose cells may name a market run.
    labels: list[int]

    @classmethod
    def of(cls, sheet: Sheet, stated: Stated) -> Columns:
        given = {role: _find(sheet, role, header) for role, header in stated.columns.items()}
        roles = _roles(sheet)
        for role, at in given.items():
            roles[at] = {role: -1}
        ranked: dict[str, list[int]] = {}
        for _, at, role in sorted(
            (rank, at, role) for at, own in enumerate(roles) for role, rank in own.items()
        ):
            ranked.setdefault(role, []).append(at)
        if "node" in ranked or "node_id" in ranked or "lmp" in given:
            _keep_one_run(sheet, ranked, given)
        first = {role: found[0] for role, found in ranked.items() if found}
        names = [plain(name) for name in sheet.header]
        if "total" in names and "lmp" not in first and {"node", "congestion"} <= first.keys():
            first["lmp"] = names.index("total")
            roles[first["lmp"]] = {"lmp": 0}
        if "node" not in first and "node_id" in first:
            first["node"] = first["node_id"]
        elif "node" in given and first.get("node_id") != given["node"]:
            first.pop("node_id", None)
        times = {at: role for role in TIME_ROLES for at in ranked.get(role, [])}
        if not times and sheet.header and is_index(sheet.header[0]):
            times = {0: "time"}
        hours = {} if "lmp" in first or "time" in given else _hours(sheet, first, times)
        if "component" in first and first["component"] == first.get("amount"):
            del first["amount" if hours else "component"]
        spare = [at for role in COMPONENTS if role not in given for at in ranked.get(role, [])[1:]]
        if not first.keys().isdisjoint(COMPONENTS):
            spare += ranked.get("amount", [])
        unknown = [
            at
            for at, name in enumerate(sheet.header)
            if not (roles[at] or at in hours or at in times or is_irrelevant(name))
        ]
        unused = sorted(spare + unknown)
        labels = [*ranked.get("run", []), *ranked.get("component", [])[:1]]
        labels += [at for at, name in enumerate(names) if name in ("type", "tipo")]
        return cls(names, first, times, hours, unused, labels)

    @property
    def has_price(self) -> bool:
        return any(role in self.at for role in (*COMPONENTS, "amount"))

    @property
    def is_long(self) -> bool:
        """Whether the nodes run down the rows."""
        return "node" in self.at and (bool(self.hours) or self.has_price)


def _roles(sheet: Sheet) -> list[dict[str, int]]:
    """By column, those of its header, unless its place or its cells show another meaning."""
    roles = [roles_of(name) for name in sheet.header]
    has_price = any(own.keys() & {*COMPONENTS, "amount"} for own in roles)
    for at, name in enumerate(sheet.header):
        if not roles[at]:
            continue
        cell = str(sheet.columns[at][0].as_py()) if len(sheet) else ""
        # In a wide table these may be the names of nodes.
        may_be_node = is_bare_side(name) or "row_mark" in roles[at]
        may_be_node |= plain(name) in ("hub", "zone", "zona") and not has_price
        is_least = plain(name) == "min" and not (at and "hour" in roles[at - 1])
        if is_least or (may_be_node and _PRICE.fullmatch(cell)):
            roles[at] = {}
    return roles


def _find(sheet: Sheet, role: str, header: str) -> int:
    for same in (str.strip, fold, plain):
        found = [at for at, name in enumerate(sheet.header) if same(name) == same(header)]
        if len(found) == 1:
            return found[0]
        if found:
            names = some_of(repr(sheet.header[at]) for at in found)
            raise InputError(sheet.origin.problem(f"{header!r} could be any of {names}"))
    near = get_close_matches(header, sheet.header, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"it has {some_of(sheet.header, 16)}"
    message = f"has no column {header!r} for the {role.replace('lmp', 'price')}; {hint}"
    raise UnknownLayout(sheet.origin.problem(message))


def _keep_one_run(sheet: Sheet, ranked: dict[str, list[int]], given: dict[str, int]) -> None:
    """Drops the columns of another market run than the price that the user names."""
    runs = {at: run_in(sheet.header[at]) for role in COMPONENTS for at in ranked.get(role, [])}
    chosen = [runs[at] for at in given.values() if at in runs]
    named = {run: sheet.header[at] for at, run in reversed(runs.items()) if run}
    if not chosen and len(named) > 1:
        both = " and ".join(f"{run} prices in {name!r}" for run, name in sorted(named.items()))
        message = f"has both {both}; name one with columns={{'price': ...}} or --column price=..."
        raise InputError(sheet.origin.problem(message))
    for role in ranked.keys() & set(COMPONENTS):
        if chosen and len(named) > 1:
            ranked[role] = [
                at for at in ranked[role] if runs[at] == chosen[0] or at == given.get(role)
            ]
    for role in ("node", *COMPONENTS):
        names = [sheet.header[at] for at in ranked.get(role, [])]
        if names and names.count(names[0]) > 1:
            raise InputError(
                sheet.origin.problem("there are two columns of this name", column=names[0])
            )


def _hours(
    sheet: Sheet, first: dict[str, int], times: dict[int, str]
) -> dict[int, tuple[int, bool]]:
    if {"time", "hour"} & set(times.values()) and "node" not in first:
        return {}
    hours = {at: hour for at, name in enumerate(sheet.header) if (hour := hour_of_column(name))}
    if len(hours) > 1 or (hours and "node" in first and "amount" not in first):
        return hours
    numbers = {at: int(name) for at, name in enumerate(sheet.header) if name.isdecimal()}
    whole_day = sorted(numbers.values()) in ([*range(24)], [*range(1, 25)], [*range(1, 26)])
    if whole_day or ("node" in first and len(numbers) > 1 and max(numbers.values()) <= 25):
        return {at: (number * HOUR, False) for at, number in numbers.items()}
    return {}
