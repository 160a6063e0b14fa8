"""Warnings on where the prices and the case disagree, and on what would settle it."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case
from gridtoll.congestion.estimates import Fits
from gridtoll.congestion.sparse import SparseFit
from gridtoll.errors import some_of, warn
from gridtoll.network.binding import Corridors
from gridtoll.support.arrays import Integers, texts

# A corridor is worth a warning if it has this share of the rows.
_NOTABLE_SHARE = 0.05


def advise(case: Case, fits: Fits, sparse: list[SparseFit], node_ids: list[str]) -> None:
    branch_ids = texts(case.branches, "branch")
    if any(fit.lacks_resistances for fit in sparse):
        warn(
            "the prices seem to include losses, but the case has no resistances, so no line is "
            "named with confidence; give the branches' r, or the prices' congestion part"
        )
    if wrong := sorted({branch for fit in sparse for branch in fit.wrong_reactances}):
        warn(
            "the prices do not agree with the reactance of branches "
            f"{some_of(branch_ids[at] for at in wrong)}; the small shadow prices that would make "
            "up for it are left out, so check x, tap and the susceptance option"
        )
    if len(fits.switched.hour):
        warn(
            "the prices point to branches that were not in the state that the case gives them: "
            f"{_most_often(fits.switched.item, branch_ids)}; they are in suspected_outages, and "
            "not counted as congested"
        )
    if len(fits.dead.hour):
        warn(
            f"{len(fits.dead.hour):,} prices are left out as those of dead nodes, which markets "
            f"publish as 0 or as a penalty: {_most_often(fits.dead.item, node_ids)}"
        )
    if fits.with_outages and (twins := _plain_twins(case, fits, sparse)):
        warn(
            f"the market is N-1 secure, and branches {some_of(branch_ids[at] for at in twins)} "
            "have parallel circuits: if they bind after the outage of one, the prices are the "
            'same, but the rent is less, by half for two alike; contingencies="all" takes them so'
        )


def _most_often(items: Integers, ids: list[str]) -> str:
    distinct, counts = np.unique(items, return_counts=True)
    return some_of((ids[at] for at in distinct[np.argsort(-counts, kind="stable")]), 5)


def _plain_twins(case: Case, fits: Fits, sparse: list[SparseFit]) -> list[int]:
    """The branches with parallel circuits that are often named, and never with an outage."""
    corridor = Corridors.of(case, fits.limits).of_limit
    limit = np.concatenate([fit.rows.limit for fit in sparse])
    has_outage = np.concatenate([fit.outage for fit in sparse]) >= 0
    has_twin = np.bincount(corridor)[corridor] > 1
    if (has_twin[limit] & has_outage).sum() > (has_twin[limit] & ~has_outage).sum():
        return []
    rows = np.bincount(limit[~has_outage], minlength=len(corridor))
    return list(np.flatnonzero(has_twin & (rows > _NOTABLE_SHARE * len(limit))).tolist())
