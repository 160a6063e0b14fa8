"""Interfaces and DC links: the bounds on what they transfer, and the checks on their rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.errors import Problem
from gridtoll.support.arrays import Floats, Integers, numbers, texts
from gridtoll.tables.rows import Rows

_BOUNDS = ("min_mw", "max_mw")


@dataclass(frozen=True)
class Interfaces:
    """The interfaces in the order in which they first appear. `of_row` is each member's."""

    ids: list[str]
    of_row: Integers
    # By interface, min_mw and max_mw as they are first given, or NaN.
    bounds: Floats

    @classmethod
    def of(cls, table: pa.Table) -> Interfaces:
        number: dict[str, int] = {}
        of_row = np.array(
            [number.setdefault(key, len(number)) for key in texts(table, "interface")], np.int64
        )
        bounds = np.full((len(number), 2), np.nan)
        for side, column in enumerate(_BOUNDS):
            values = numbers(table, column)
            given = np.flatnonzero(~np.isnan(values))
            owners, first = np.unique(of_row[given], return_index=True)
            bounds[owners, side] = values[given[first]]
        return cls(list(number), of_row, bounds)


def link_bounds(table: pa.Table) -> Floats:
    """By link, min_mw and max_mw."""
    least, most = (numbers(table, column) for column in _BOUNDS)
    return np.column_stack([np.where(np.isnan(least), -most, least), most])


def check_interfaces(rows: Rows, branches: Rows | None, links: Rows | None) -> list[Problem]:
    interfaces, problems = Interfaces.of(rows.table), rows.repeated("interface", "branch")
    if branches:
        members = texts(rows.table, "branch")
        link_ids = set(texts(links.table, "link") if links else ())
        problems += rows.problems(
            (rows.lookup("branch", branches) < 0) & rows.table["branch"].is_valid().to_numpy(),
            "branch",
            lambda row: (
                f"branch {members[row]!r} is not in branches"
                + "; a link cannot be a member" * (members[row] in link_ids)
            ),
        )
    stated = interfaces.bounds[interfaces.of_row]
    for column, first in zip(_BOUNDS, stated.T, strict=True):
        problems += _differing(rows, column, first)
    is_first = np.isin(np.arange(len(stated)), np.unique(interfaces.of_row, return_index=True)[1])
    least, most = stated.T
    problems += rows.problems(
        is_first & np.isnan(stated).all(axis=1),
        "max_mw",
        "the interface has neither min_mw nor max_mw; give one, or inf for no limit",
    )
    return problems + rows.problems(
        is_first & ((least > most) | (least == np.inf) | (most == -np.inf)),
        "min_mw",
        lambda row: f"is {least[row]:g}, above max_mw ({most[row]:g})",
    )


def _differing(rows: Rows, column: str, first: Floats) -> list[Problem]:
    own = numbers(rows.table, column)
    return rows.problems(
        ~np.isnan(own) & (own != first),
        column,
        lambda row: (
            f"is {own[row]:g}, but an earlier row of this interface has {first[row]:g}; "
            "give it on one row, or alike on all"
        ),
    )


def check_links(rows: Rows) -> list[Problem]:
    table, live = rows.table, rows.in_service()
    least, most = link_bounds(table).T
    problems = rows.crossed("min_mw", "max_mw", live)
    problems += rows.problems(
        live & (most < 0) & np.isnan(numbers(table, "min_mw")),
        "max_mw",
        "is negative, so the link needs a min_mw",
    )
    problems += rows.problems(numbers(table, "efficiency") == 0, "efficiency", "must be above 0")
    return problems + rows.problems(
        live
        & (numbers(table, "marginal_cost") < 0)
        & (least < 0)
        & (most > 0)
        & (numbers(table, "signed", 0) == 0),
        "marginal_cost",
        "is negative, so the link would earn by sending power both ways at once",
    )
