"""Recovered congestion, added up by month and by area."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.case.case import Case, branch_ends
from gridtoll.case.periods import Periods
from gridtoll.case.transfers import Interfaces
from gridtoll.congestion.certainty import period_of_rows, recovery_status
from gridtoll.network.interfaces import interface_members
from gridtoll.network.links import Links
from gridtoll.support.arrays import Column, Flags, Floats, Integers, numbers, texts


def is_congested(hours: pa.Table) -> Flags:
    """By period. `explained` cannot tell, since losses and noise lower it too."""
    return np.asarray((numbers(hours, "binding") > 0) | (recovery_status(hours) == "unexplained"))


def by_month(periods: Periods, hours: pa.Table, parts: Mapping[str, Floats]) -> pa.Table:
    """`parts` are those of `split_rent`. Periods without dates are one month without a name."""
    starts = periods.local().labels.astype("datetime64[M]") if periods.is_dated else None
    names, month = np.unique(
        np.zeros(len(periods)) if starts is None else starts, return_inverse=True
    )
    priced = recovery_status(hours) != "no_prices"
    return pa.table(
        {
            "month": pa.array([None] if starts is None else names.astype(str), pa.string()),
            "priced_hours": _total(month, periods.length_h * priced, len(names)),
            "hours": _total(month, periods.length_h * is_congested(hours), len(names)),
            **_rents(month[period_of_rows(hours)], parts, len(names)),
        }
    )


def by_area(
    case: Case, periods: Periods, hours: pa.Table, binding: pa.Table, parts: Mapping[str, Floats]
) -> pa.Table:
    """The limits between two areas have a row of their own, so that no rent is counted twice."""
    places, place = _places(case, binding)
    count = len(places)
    period, congested = np.divmod(np.unique(period_of_rows(hours) * count + place), max(count, 1))
    table = pa.table(
        {
            "area": pa.array([areas[0] if areas else None for areas in places], pa.string()),
            "other_area": pa.array([", ".join(areas[1:]) or None for areas in places], pa.string()),
            "hours": _total(congested, periods.length_h[period], count),
            **_rents(place, parts, count),
        }
    )
    return largest_rent_first(table)


def largest_rent_first(table: pa.Table) -> pa.Table:
    return table.sort_by([("rent", "descending"), ("hours", "descending")])


def _places(case: Case, binding: pa.Table) -> tuple[list[tuple[str, ...]], Integers]:
    """The sets of areas that binding limits touch, and which of them each row has."""
    area, ends, links = (
        texts(case.buses, "area"),
        np.column_stack(branch_ends(case)),
        Links.of(case),
    )
    members = [ends[[branch for branch, _ in terms]] for terms in interface_members(case)]
    numbered: dict[tuple[str, ...], int] = {}
    place = np.zeros(binding.num_rows, dtype=np.int64)
    for kind, ids, buses in (
        ("branch", texts(case.branches, "branch"), ends),
        ("interface", Interfaces.of(case.interfaces).ids, members),
        ("link", links.ids, links.bus),
    ):
        rows = pc.equal(binding["kind"], pa.scalar(kind)).to_numpy()
        found = pc.index_in(binding["limit"].filter(rows), value_set=pa.array(ids, pa.string()))
        limits, which = np.unique(found.to_numpy(), return_inverse=True)
        touched = (sorted({area[bus] for bus in buses[limit].flat} - {""}) for limit in limits)
        own = [numbered.setdefault(tuple(areas), len(numbered)) for areas in touched]
        place[rows] = np.array(own, dtype=np.int64)[which]
    return list(numbered), place


def _rents(item: Integers, parts: Mapping[str, Floats], count: int) -> dict[str, Column]:
    rent = np.sum(list(parts.values()), axis=0)
    amounts = {"rent": rent, **parts}
    totals = {name: _total(item, np.nan_to_num(own), count) for name, own in amounts.items()}
    return totals | {"unrated": np.bincount(item[np.isnan(rent)], minlength=count)}


def _total(item: Integers, values: Floats, count: int) -> Floats:
    return np.bincount(item, values, count).astype(np.float64)
