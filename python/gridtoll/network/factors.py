"""Shift factors and outage factors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gridtoll.case.case import Case, limit_labels
from gridtoll.errors import InputError, some_of
from gridtoll.network.dc import DcNetwork, Susceptance
from gridtoll.support.arrays import Floats, Integers, allocate, texts
from gridtoll.tables.names import as_id, positions


def ptdf(
    case: Case,
    branches: Iterable[str | int] | None = None,
    slack: str | int | Mapping[Any, float] | Iterable[float] | None = None,
    *,
    susceptance: Susceptance = "reactance_tap",
) -> Floats:
    """Computes the power transfer distribution factors (PTDF, or shift factors) of the DC model.

    PTDF[l,i] is the MW on branch l, from its from bus, per MW injected at bus i and withdrawn at
    the slack. Links hold their flows.

    Args:
        case: The grid, with reactances.
        branches: The ids of the rows to compute, in order; by default all.
        slack: A bus, or weights that spread the withdrawal: a mapping from bus to weight, or one
            weight per bus. An island that it does not touch keeps its own slack.
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).

    Returns:
        A NumPy matrix of branches by buses, in the case's order unless `branches` gives another.

    Raises:
        InputError: An id is unknown, a weight is negative, the network has no DC solution, or the
            matrix would not fit in memory.
    """
    network = DcNetwork.of(case, susceptance)
    grid = network.factorise()
    rows = np.arange(case.branches.num_rows) if branches is None else find(case, "branch", branches)
    shares = [] if slack is None else slack_shares(case, slack, grid.island())
    factors = allocate(
        len(rows), case.buses.num_rows, "the PTDF", "ask for some rows with branches="
    )
    grid.ptdf(rows, shares, factors)
    return factors


def lodf(case: Case, *, susceptance: Susceptance = "reactance_tap") -> Floats:
    """Computes the line outage distribution factors (LODF) of the DC model, for N-1 analysis.

    When branch k trips, the flow on branch l becomes f_l + LODF[l,k] f_k.

    Args:
        case: The grid, with reactances.
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).

    Returns:
        A NumPy matrix of branches by branches, in the case's order, with -1 on the diagonal. An
        outage that splits an island has no such factors: its column is NaN.

    Raises:
        InputError: The network has no DC solution, or the matrix would not fit in memory.
    """
    grid = DcNetwork.of(case, susceptance).factorise()
    count = case.branches.num_rows
    factors = allocate(count, count, "the LODF", "work from chosen rows of the PTDF")
    grid.lodf(factors)
    return factors


def find(case: Case, kind: str, wanted: str | int | Iterable[object]) -> Integers:
    """The rows of some buses or branches, or the numbers of some limits."""
    keys = [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else list(wanted)
    if not keys:
        return np.arange(0)
    if kind == "limit":
        rows = positions(keys, limit_labels(case), limit_labels(case, in_full=True))
        kind = (
            "branch, interface or link"
            if case.interfaces.num_rows + case.links.num_rows
            else "branch"
        )
    else:
        rows = positions(keys, texts(case.buses if kind == "bus" else case.branches, kind))
    if (rows < 0).any():
        unknown = (repr(as_id(key)) for key, row in zip(keys, rows, strict=True) if row < 0)
        raise InputError(f"the case has no {kind} {some_of(unknown)}")
    return rows


def slack_shares(case: Case, slack: Any, island: Integers) -> list[tuple[int, float]]:
    weights = np.zeros(len(island))
    named = dict(slack.items()) if hasattr(slack, "items") else None
    if named is None and (isinstance(slack, str) or not isinstance(slack, Iterable)):
        named = {slack: 1.0}
    rows = slice(None) if named is None else find(case, "bus", named)
    try:
        given = np.array(list(slack if named is None else named.values()), dtype=np.float64)
        weights[rows] = given.reshape(weights[rows].shape)
    except (TypeError, ValueError):
        raise InputError(
            f"slack must be a bus, a mapping from bus to weight, or {len(island)} weights"
        ) from None
    if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
        raise InputError("slack weights must be finite, not negative, and not all zero")
    totals = np.bincount(island, weights)
    return [(bus, weights[bus] / totals[island[bus]]) for bus in np.flatnonzero(weights).tolist()]
