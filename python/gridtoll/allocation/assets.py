"""What is paid for: the branches, and then the links."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, branch_ends, hourly_columns, rows_of
from gridtoll.case.schemas import RATING_MW
from gridtoll.case.transfers import link_bounds
from gridtoll.errors import InputError, Problem, raise_if_any
from gridtoll.network.links import Links
from gridtoll.support.arrays import Column, Flags, Floats, Integers, numbers, texts
from gridtoll.tables.names import positions
from gridtoll.tables.rows import Rows


@dataclass(frozen=True)
class Assets:
    case: Case

    def __len__(self) -> int:
        return self.branch_count + int(self.case.links.num_rows)

    @property
    def branch_count(self) -> int:
        return int(self.case.branches.num_rows)

    @cached_property
    def links(self) -> Links:
        return Links.of(self.case)

    @cached_property
    def is_link(self) -> Flags:
        return np.arange(len(self)) >= self.branch_count

    @cached_property
    def ids(self) -> list[str]:
        return texts(self.case.branches, "branch") + self.links.ids

    @cached_property
    def kinds(self) -> list[str]:
        return ["branch"] * self.branch_count + ["link"] * len(self.links)

    @cached_property
    def owners(self) -> list[str | None]:
        tables = self.case.branches, self.case.links
        return [owner or None for table in tables for owner in texts(table, "owner")]

    @cached_property
    def ends(self) -> Integers:
        """The from buses, and the to buses."""
        return np.hstack([branch_ends(self.case), self.links.bus.T])

    @property
    def has_costs(self) -> bool:
        return "cost" in (*self.case.branches.column_names, *self.case.links.column_names)

    @cached_property
    def cost(self) -> Floats:
        """For all the case's hours together. An empty cell is no cost."""
        tables = self.case.branches, self.case.links
        return np.concatenate([numbers(table, "cost", 0) for table in tables])

    def require_costs(self) -> None:
        if not self.has_costs:
            has_only_links = len(self) > self.branch_count == 0
            rows = rows_of(self.case, "links" if has_only_links else "branches")
            message = f"allocation needs each {rows.schema.key}'s cost"
            raise InputError(rows.origin.problem(message, column="cost"))

    @cached_property
    def link_capacity(self) -> Floats:
        """The MW that each link may send forward, and in reverse."""
        least, most = link_bounds(self.case.links).T
        return np.array([np.maximum(most, 0), np.maximum(-least, 0)])

    @cached_property
    def highest_rating(self) -> Floats:
        """The most that each is ever rated for, in its own table or in the hourly `rating_mw`."""
        case, count = self.case, self.branch_count
        rating = np.append(numbers(case.branches, "rating_mw"), self.link_capacity.max(axis=0))
        if case.rating_mw is not None:
            column = hourly_columns(case, RATING_MW)
            column = np.append(column[:count], column[len(column) - len(self.links) :])
            hourly = np.asarray(case.rating_mw).max(axis=0)[column[column >= 0]]
            stated = rating[column >= 0]
            rating[column >= 0] = np.fmax(np.where(np.isinf(stated), np.nan, stated), hourly)
        return rating

    def ratings(self, needed: Flags) -> Floats:
        """The highest ratings of those that are `needed`, which must have one."""
        rating, count = self.highest_rating, self.branch_count
        branches, links = rows_of(self.case, "branches"), rows_of(self.case, "links")
        lacking, unusable = needed & np.isnan(rating), needed & np.isin(rating, (0, np.inf))
        message = "must be positive and finite for this method"
        raise_if_any(
            branches.lacking(
                "rating_mw", lacking[:count], "this method divides the cost by a rating"
            )
            + branches.problems(unusable[:count], "rating_mw", message)
            + links.problems(unusable[count:], "max_mw", message)
        )
        return np.where(needed, rating, 0.0)

    @cached_property
    def names(self) -> list[str]:
        """What users call them. A link that has a branch's id is written as in `link 7`."""
        branches = self.ids[: self.branch_count]
        taken = set(branches)
        return branches + [f"link {key}" if key in taken else key for key in self.links.ids]

    @property
    def noun(self) -> str:
        return "branch or link" if len(self.links) else "branch"

    def find(self, names: Iterable[object]) -> Integers:
        """The number of each, or -1."""
        in_full = [""] * self.branch_count + [f"link {key}" for key in self.links.ids]
        return positions(names, self.names, in_full if len(self.links) else ())

    def unknown(self, rows: Rows) -> list[Problem]:
        """The rows of a table whose `branch` is no asset."""
        is_link = self.find(texts(rows.table, "branch")) >= self.branch_count
        named = {rows.origin.row(row) for row in np.flatnonzero(is_link).tolist()}
        problems = rows.unknown("branch", rows_of(self.case, "branches"))
        return [problem for problem in problems if problem.row not in named]

    def labels(self, assets: Integers) -> tuple[Column, Column]:
        """The ids and the kinds of some, with nulls for -1."""
        rows = pa.array(assets, pa.int64(), mask=assets < 0)
        ids, kinds = (pa.array(own, pa.string()).take(rows) for own in (self.ids, self.kinds))
        return ids, kinds
