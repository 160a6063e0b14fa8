"""Recovered shadow prices, restated as those of limits after an outage.

A limit on branch l with branch k out acts on prices as l and k together, in the proportion of
their outage factor. Of all the ways to state an hour's prices, a dispatch takes the one with the
least rent, which is a small linear program.
"""

from __future__ import annotations

import numpy as np

from gridtoll.case.arrays import Floats, Integers, sum_by
from gridtoll.congestion.evidence import Evidence
from gridtoll.congestion.fits import Found
from gridtoll.network.security import Security

_UNRATED_MW = 1e7
# A limit after an outage must save this share of the rent to be preferred.
_HANDICAP = 1e-7


def restate(found: Found, evidence: Evidence, security: Security) -> Found:
    from scipy.optimize import linprog

    rows: list[tuple[int, int, float, float, int, int]] = []
    menus: dict[tuple[int, ...], tuple[Integers, Integers, Floats, Floats]] = {}
    starts = np.flatnonzero(np.diff(found.hour, prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], len(found.hour)], strict=False):
        own = start + np.argsort(found.branch[start:end])
        hour = int(found.hour[start])
        groups = {
            branch: group
            for group in found.group[own].tolist()
            if group >= 0
            for branch in found.groups[group]
        }
        members = np.union1d(found.branch[own], list(groups)).astype(np.int64)
        present = np.isfinite(evidence.prices[hour])
        key = (*found.branch[own].tolist(), -1, *members.tolist(), hash(present.tobytes()))
        if key not in menus:
            menus[key] = _menu(evidence, security, found.branch[own], members, present)
        branch, outage, effect, limits = menus[key]
        # What the fit cannot tell from zero need not be accounted for.
        slack, target = 4 * found.standard_error[own], found.shadow_price[own]
        both = np.hstack([effect, -effect])
        bounds = np.concatenate([target + slack, slack - target])
        amounts = linprog(limits, np.vstack([both, -both]), bounds).x
        assert amounts is not None, "each branch's own limit is on the menu, and explains it"
        chosen = np.flatnonzero(np.abs(amounts[: len(branch)] - amounts[len(branch) :]) > 1e-12)
        inverse = np.linalg.pinv(effect[:, chosen] / slack[:, np.newaxis])
        for at, price, error in zip(
            chosen, inverse @ (target / slack), np.linalg.norm(inverse, axis=1) / 4, strict=True
        ):
            if abs(price) > 4 * error:
                rows.append(
                    (hour, branch[at], price, error, groups.get(branch[at], -1), outage[at])
                )
    hours, branches, prices, errors, groups_of, outages = (
        np.array(rows, dtype=np.float64).reshape(-1, 6).T
    )
    return Found(
        hours.astype(np.int64),
        branches.astype(np.int64),
        prices,
        errors,
        groups_of.astype(np.int64),
        found.groups,
        outages.astype(np.int64),
    )


def _menu(
    evidence: Evidence,
    security: Security,
    chosen: Integers,
    members: Integers,
    present: np.typing.NDArray[np.bool_],
) -> tuple[Integers, Integers, Floats, Floats]:
    """Each limit's branch, outage, effect in terms of the chosen, and rent per unit either way."""
    network, grid = security.network, evidence.grid
    factors = np.empty((len(members), len(grid.island())))
    grid.ptdf(members, [], factors)
    island = np.zeros(len(present), dtype=np.int64)
    island[evidence.node] = grid.island()[evidence.bus]
    patterns = sum_by(factors[:, evidence.bus] * evidence.weight, evidence.node, len(present))[
        :, present
    ]
    island = island[present]
    patterns -= (sum_by(patterns, island, island.max() + 1) / np.maximum(np.bincount(island), 1))[
        :, island
    ]
    alone = np.linalg.lstsq(patterns[np.searchsorted(members, chosen)].T, patterns.T)[0]

    transfer = factors[:, network.from_bus[members]] - factors[:, network.to_bus[members]]
    can_trip = np.isin(members, security.outages)
    moved = (
        transfer / np.where(can_trip, 1 - transfer.diagonal(), np.inf) * (1 - np.eye(len(members)))
    )
    watched, tripped = np.nonzero(np.abs(moved) > 1e-6)
    effect = np.hstack([alone, alone[:, watched] + moved[watched, tripped] * alone[:, tripped]])
    limits = np.vstack(
        [
            np.column_stack([network.min_flow, network.max_flow])[members],
            network.emergency_limits()[members[watched]] * (1 + _HANDICAP),
        ]
    )
    rent = np.minimum(np.abs(limits), _UNRATED_MW)[:, ::-1].T.ravel()
    return (
        np.concatenate([members, members[watched]]),
        np.concatenate([np.full(len(members), -1), members[tripped]]),
        effect,
        rent,
    )
