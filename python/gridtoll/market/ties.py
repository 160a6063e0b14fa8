"""Tied offers, where the core's sharing of them does not reach."""

from __future__ import annotations

import numpy as np

from gridtoll.errors import warn
from gridtoll.market.offers import Offers
from gridtoll.market.solve import Solution
from gridtoll.market.supply_program import OfferHour
from gridtoll.support.arrays import Floats


def share_at_buses(offers: Offers, hour: OfferHour, mw: Floats) -> Floats:
    """MW by offer, with the flat offers of one kind, site and price sharing as in the DC model.

    No network can tell them apart, so the flows and the prices stay as they are.
    """
    flat = np.flatnonzero((offers.slope == 0) & (hour.upper > hour.lower))
    keys = np.column_stack([offers.kind, offers.bus, offers.gain, hour.price])[flat]
    _, pool, members = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    is_tied = members[pool.ravel()] > 1
    tied, pool = flat[is_tied], pool.ravel()[is_tied]
    lower, upper = hour.lower[tied], hour.upper[tied]
    rest = np.clip(0, lower, upper)
    total = np.bincount(pool, mw[tied] - rest)[pool]
    room = np.where(total > 0, upper - rest, rest - lower)
    whole = np.bincount(pool, room)[pool]
    shared = mw.copy()
    shared[tied] = rest + total * room / np.where(whole > 0, whole, 1)
    return shared


def open_tie_hours(solution: Solution) -> dict[int, str]:
    hours = np.flatnonzero(solution.open_ties).tolist()
    if hours:
        warn(
            f"in {len(hours):,} hours, tied offers at different buses could not be made to share; "
            "`detail` marks them. Cost and prices are optimal, but generation and flows may depend "
            "on the order of the rows. Give those offers slightly different prices"
        )
    return dict.fromkeys(hours, "tied offers at different buses do not share")
