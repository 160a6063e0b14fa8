"""Recovered shadow prices, restated as those of limits after an outage.

A limit l with branch k out acts on prices as l and k together, in the proportion of
their outage factor. Of all the ways to state an hour's prices, a dispatch takes the one with the
least rent, which is a small linear program.
"""

from __future__ import annotations

import numpy as np

from gridtoll.congestion.estimates import Estimates
from gridtoll.congestion.observations import Observations
from gridtoll.network.limits import Limits, PostOutage
from gridtoll.network.security import Security
from gridtoll.support.arrays import Floats, Integers, sum_by

_UNRATED_MW = 1e7
# A limit after an outage must save this share of the rent to be preferred.
_HANDICAP = 1e-7


def restate(
    found: Estimates, observations: Observations, security: Security, limits: Limits
) -> tuple[Estimates, Limits]:
    """Also gives the `limits`, followed by those after outages that the answer names."""
    from scipy.optimize import linprog

    rows: list[tuple[int, int, float, float, int]] = []
    menus: dict[tuple[int, ...], tuple[list[PostOutage], Floats, Floats]] = {}
    numbers: dict[PostOutage, int] = {}
    emergency = security.network.limits.emergency.widest()
    starts = np.flatnonzero(np.diff(found.hour, prepend=-1)).tolist()
    for start, end in zip(starts, [*starts[1:], len(found.hour)], strict=False):
        own = start + np.argsort(found.limit[start:end])
        hour = int(found.hour[start])
        groups = {
            limit: group
            for group in found.group[own].tolist()
            if group >= 0
            for limit in found.groups[group]
        }
        members = np.union1d(found.limit[own], list(groups)).astype(np.int64)
        present = np.isfinite(observations.prices[hour])
        key = (*found.limit[own].tolist(), -1, *members.tolist(), hash(present.tobytes()))
        if key not in menus:
            menus[key] = _menu(
                observations, security, emergency, found.limit[own], members, present
            )
        menu, effect, rent = menus[key]
        # What the fit cannot tell from zero need not be accounted for.
        slack, target = 4 * found.standard_error[own], found.shadow_price[own]
        both = np.hstack([effect, -effect])
        bounds = np.concatenate([target + slack, slack - target])
        amounts = linprog(rent, np.vstack([both, -both]), bounds).x
        assert amounts is not None, "each limit without an outage is on the menu, and explains it"
        chosen = np.flatnonzero(np.abs(amounts[: len(menu)] - amounts[len(menu) :]) > 1e-12)
        inverse = np.linalg.pinv(effect[:, chosen] / slack[:, np.newaxis])
        for at, price, error in zip(
            chosen, inverse @ (target / slack), np.linalg.norm(inverse, axis=1) / 4, strict=True
        ):
            if abs(price) > 4 * error:
                own_limit, outage, _ = menu[at]
                limit = (
                    own_limit
                    if outage < 0
                    else numbers.setdefault(menu[at], len(limits) + len(numbers))
                )
                rows.append((hour, limit, price, error, groups.get(own_limit, -1)))
    hours, named, prices, errors, groups_of = np.array(rows, dtype=np.float64).reshape(-1, 5).T
    restated = Estimates(
        hours.astype(np.int64),
        named.astype(np.int64),
        prices,
        errors,
        groups_of.astype(np.int64),
        found.groups,
    )
    return restated, limits.after_outages(numbers)


def _menu(
    observations: Observations,
    security: Security,
    emergency: Floats,
    chosen: Integers,
    members: Integers,
    present: np.typing.NDArray[np.bool_],
) -> tuple[list[PostOutage], Floats, Floats]:
    """Limits, of which those with an outage of -1 have none; their effects in terms of the
    chosen; and their rents per unit either way."""
    grid = observations.grid
    factors = np.empty((len(members), len(grid.island())))
    grid.ptdf(members, [], factors)
    island = np.zeros(len(present), dtype=np.int64)
    island[observations.node] = grid.island()[observations.bus]
    patterns = sum_by(
        factors[:, observations.bus] * observations.weight, observations.node, len(present)
    )[:, present]
    island = island[present]
    patterns -= (sum_by(patterns, island, island.max() + 1) / np.maximum(np.bincount(island), 1))[
        :, island
    ]
    alone = np.linalg.lstsq(patterns[np.searchsorted(members, chosen)].T, patterns.T)[0]

    can_trip, moved = np.isin(members, security.outages), np.zeros((len(members), len(members)))
    moved[:, can_trip] = security.factors(members[can_trip])[:, members].T
    np.fill_diagonal(moved, 0)
    watched, tripped = np.nonzero(np.abs(moved) > 1e-6)
    factor = moved[watched, tripped]
    effect = np.hstack([alone, alone[:, watched] + factor * alone[:, tripped]])
    bounds = np.vstack(
        [observations.bounds[members], emergency[members[watched]] * (1 + _HANDICAP)]
    )
    rent = np.minimum(np.abs(bounds), _UNRATED_MW)[:, ::-1].T.ravel()
    later = zip(members[watched].tolist(), members[tripped].tolist(), factor.tolist(), strict=True)
    menu = [PostOutage(limit, -1, 0.0) for limit in members.tolist()]
    return [*menu, *(PostOutage(*limit) for limit in later)], effect, rent
