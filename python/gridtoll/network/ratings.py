"""A case's limits, from its ratings, angle limits, interfaces and links."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, hourly_columns, origin_of, periods_of, rows_of
from gridtoll.case.schemas import RATING_MW
from gridtoll.case.transfers import Interfaces, link_bounds
from gridtoll.errors import raise_if_any
from gridtoll.network.interfaces import interface_members
from gridtoll.network.limits import Bounds, LimitKind, Limits
from gridtoll.network.links import live_links
from gridtoll.support.arrays import Floats, Integers, numbers

RATINGS = ("rating_mw", "rating_from_mw", "rating_to_mw", "emergency_rating_mw")
_UNBOUNDED = np.array([-np.inf, np.inf])


def case_limits(case: Case, susceptance: Floats, shift: Floats) -> Limits:
    """A branch of zero susceptance is out of service, and has no bounds."""
    rating = np.ascontiguousarray(
        np.empty((len(periods_of(case)), 0)) if case.rating_mw is None else case.rating_mw
    )
    count = case.branches.num_rows
    column = _rating_columns(case, 0, count)
    normal, emergency = _branch_bounds(case, susceptance, shift, column, rating)
    ids = case.branches["branch"].combine_chunks()
    limits = Limits(ids, np.full(count, LimitKind.BRANCH.value), emergency, normal)
    if case.interfaces.num_rows or case.links.num_rows:
        limits = _with_transfers(case, limits)
    if case.rating_mw is not None:
        _require_room(case, limits)
    return limits


def _with_transfers(case: Case, branches: Limits) -> Limits:
    interfaces, links = Interfaces.of(case.interfaces), link_bounds(case.links)
    counts = len(branches), len(interfaces.ids), len(links)
    kind = np.repeat(np.arange(len(LimitKind)), counts)
    column = _rating_columns(case, counts[0], sum(counts[1:]))
    live = live_links(case)
    transfers = _transfer_bounds(
        np.vstack([interfaces.bounds, np.where(live[:, np.newaxis], links, 0.0)]),
        np.where(np.append(np.ones(counts[1], bool), live), column, -1),
        branches.bounds.rating,
    )
    ids = [branches.ids, pa.array(interfaces.ids, pa.string()), *case.links["link"].chunks]
    return Limits(
        pa.concat_arrays(ids),
        kind,
        # A link holds its flow when a branch trips.
        branches.emergency.followed_by(transfers).lift(kind == LimitKind.LINK),
        branches.bounds.followed_by(transfers),
        interface_members(case),
    )


def unrated(case: Case, branches: int) -> Limits:
    """For a network that is not the case's own."""
    bounds = Bounds.none(branches, len(periods_of(case)))
    return Limits(pa.nulls(branches, pa.string()), np.zeros(branches, np.int64), bounds, bounds)


def end_ratings(case: Case, hour: int | None = None) -> Floats:
    """The most that may enter each branch at its from end, and at its to end.

    An hourly rating takes the place of both: that of the `hour`, or else its highest.
    """
    ends = _fixed_end_ratings(case)
    if case.rating_mw is not None:
        rating = np.asarray(case.rating_mw)
        row = rating.max(axis=0) if hour is None else rating[hour]
        column = _rating_columns(case, 0, case.branches.num_rows)
        ends[:, column >= 0] = row[column[column >= 0]]
    return ends


def _fixed_end_ratings(case: Case) -> Floats:
    both = numbers(case.branches, "rating_mw", np.inf)
    ends = np.array([numbers(case.branches, f"rating_{end}_mw") for end in ("from", "to")])
    return np.where(np.isnan(ends), both, ends)


def _rating_columns(case: Case, first: int, count: int) -> Integers:
    """For some consecutive limits, the column of the hourly ratings, or -1."""
    if case.rating_mw is None:
        return np.full(count, -1)
    return hourly_columns(case, RATING_MW)[first : first + count]


def _branch_bounds(
    case: Case, susceptance: Floats, shift: Floats, column: Integers, rating: Floats
) -> tuple[Bounds, Bounds]:
    """Ratings, tightened by the flows at which the angle limits are reached; and post-outage."""
    most, back = np.where(column < 0, _fixed_end_ratings(case), np.inf)
    rated, columns = np.column_stack([-back, most]), np.column_stack([column, column])
    emergency = numbers(case.branches, "emergency_rating_mw")[:, np.newaxis]
    after = Bounds(
        np.where(np.isnan(emergency), rated, emergency * [-1, 1]),
        np.where(np.isnan(emergency), columns, -1),
        rating,
    )
    least, most = flows_at_angle_limits(case, susceptance, shift).T
    rated = np.column_stack([np.maximum(rated[:, 0], least), np.minimum(rated[:, 1], most)])
    message = "no flow within the rating keeps the angle within its limits"
    raise_if_any(
        rows_of(case, "branches").problems(rated[:, 0] > rated[:, 1], "angle_min_deg", message)
    )
    return Bounds(rated, columns, rating).lift(susceptance == 0), after.lift(susceptance == 0)


def flows_at_angle_limits(case: Case, susceptance: Floats, shift: Floats) -> Floats:
    """By branch, the least and the most flow that keep its angle within its limits."""
    table, angled = case.branches, np.isfinite(susceptance) & (susceptance != 0)
    degrees = [numbers(table, "angle_min_deg", -np.inf), numbers(table, "angle_max_deg", np.inf)]
    across = (np.radians(degrees) - shift).T
    flow = np.sort(across * np.where(angled, susceptance, 1)[:, np.newaxis], axis=1)
    return np.where(angled[:, np.newaxis], flow, _UNBOUNDED)


def _transfer_bounds(stated: Floats, column: Integers, rating: Floats) -> Bounds:
    """An hourly rating replaces the wider of the stated bounds and caps the other. A side with
    none, which is NaN, stays open."""
    outward = stated * [-1, 1]
    is_wider = outward == np.fmax.reduce(outward, axis=1, keepdims=True)
    is_rated = ~np.isnan(stated) & (column >= 0)[:, np.newaxis]
    return Bounds(
        np.where(np.isnan(stated) | (is_rated & is_wider & (outward >= 0)), _UNBOUNDED, stated),
        np.where(is_rated, column[:, np.newaxis], -1),
        rating,
    )


def _require_room(case: Case, limits: Limits) -> None:
    """An hourly rating has to leave room for a flow that must be carried."""
    bounds = limits.bounds
    least = np.maximum(bounds.fixed[:, 0], -bounds.fixed[:, 1])
    column = bounds.column.max(axis=1, initial=-1)
    raise_if_any(
        [
            origin_of(case, "rating_mw").problem(
                f"is {bounds.rating[row, column[limit]]:g} at {periods_of(case).describe(row)}, "
                f"but {limits.describe(limit)} has to carry {least[limit]:g} MW",
                row,
                case.rating_mw.ids[column[limit]] if case.rating_mw else None,
            )
            for limit in np.flatnonzero((least > 0) & (column >= 0)).tolist()
            for row in np.flatnonzero(bounds.rating[:, column[limit]] < least[limit])[:20].tolist()
        ]
    )
