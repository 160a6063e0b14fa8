"""Tied offers in the lossy and AC models. The core shares those of the DC model.

Offers at one bus share in closed form. Between buses, losses leave one optimum, unless the price is
zero or no resistance lies between them. Then the hour is solved again, with every untied offer
fixed where it is:

    minimise  cost + epsilon sum_j (x_j - a_j)^2 / (2 w_j)

As in the core, a_j is the point of offer j's range that is nearest to zero, and w_j the MW from
there to the end of the range on the side of x_j. The prices stay those of the first solve.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.errors import warn
from gridtoll.market.offers import LINK_DIRECTIONS, Offers
from gridtoll.market.solve import Solution
from gridtoll.market.supply_program import OfferHour, Supply
from gridtoll.network.ac import components
from gridtoll.network.dc import BASE_MVA
from gridtoll.solvers.ipopt import Point, Program
from gridtoll.support.arrays import Flags, Floats, numbers

# As shares of the hour's typical price: the margin within which an offer is tied, what epsilon
# adds to its price, and by how much the cost of a MW may differ between the two solves.
_TIED, _TILT, _SAME_COST = 1e-6, 1e-4, 1e-6
# Ipopt's duals are no more exact where prices are lower than this.
_LEAST_TYPICAL_PRICE = 10.0
# Tied offers that use less than this have nothing to share.
_NOTHING_MW = 1e-4
_MIDWAY_MW = 0.1


class Sharing:
    """`penalty` belongs in the objective, and is zero but in `level`."""

    def __init__(self, program: Program, supply: Supply) -> None:
        self._program, self._supply = program, supply
        offers, network, math = supply.problem.offers, supply.problem.network, program.math
        rest, up, down = (program.parameter(name, len(offers)) for name in ("rest", "up", "down"))
        use = supply.output - rest
        self.penalty = math.dot(math.if_else(use > 0, up, down), use**2) / 2
        self._is_link = offers.are(*LINK_DIRECTIONS)
        lossless = (numbers(network.case.branches, "r", 0) == 0) & (network.susceptance != 0)
        self._lossless_part = components(
            network.case.buses.num_rows,
            np.r_[network.from_bus[lossless], offers.bus[self._is_link, 0]],
            np.r_[network.to_bus[lossless], offers.bus[self._is_link, 1]],
        )

    def level(
        self,
        hour: OfferHour,
        point: Point,
        lmp: Floats,
        parameters: dict[str, Floats],
        bounds: dict[str, tuple[Floats, Floats]],
    ) -> Point | None:
        """The optimum in which the buses share, with `point`'s duals. None if it was not found."""
        offers, mw = self._supply.problem.offers, self._supply.taken(point)
        typical = max(float(np.median(np.abs(lmp))), _LEAST_TYPICAL_PRICE)
        noise = _TIED * np.maximum(typical, np.abs(hour.price))
        is_tied = np.abs((offers.gain * lmp[offers.bus]).sum(axis=1) - hour.price) <= noise
        # However inexact the duals, only a tied offer stops midway.
        is_tied |= np.minimum(mw - hour.lower, hour.upper - mw) > _MIDWAY_MW
        is_tied &= (offers.slope == 0) & (hour.upper > hour.lower) & ~self._is_link
        shares = self._with_rivals(is_tied, np.abs(hour.price) <= noise)
        rest = np.clip(0, hour.lower, hour.upper)
        used = np.abs(mw - rest)[shares].sum()
        if used < _NOTHING_MW:
            return point
        widths = np.where(shares, [hour.upper - rest, rest - hour.lower], 0)
        epsilon = _TILT * typical * np.where(mw >= rest, widths[0], widths[1]).sum() / used
        up, down = epsilon * BASE_MVA / np.where(widths > 0, widths, np.inf)
        weights = {"rest": rest / BASE_MVA, "up": up, "down": down}
        least, most = (
            np.where(is_tied | self._is_link, bound, point.values["output"])
            for bound in bounds["output"]
        )
        shared = self._program.solve(
            parameters | weights, bounds | {"output": (least, most)}, after=point
        )
        dearer = hour.price @ (self._supply.taken(shared) - mw)
        if "reactive_cost" in point.values:
            dearer += (shared.values["reactive_cost"] - point.values["reactive_cost"]).item()
        if shared.failure or abs(dearer) > _SAME_COST * typical * np.abs(mw).sum():
            return None
        return replace(point, values=shared.values)

    def _with_rivals(self, is_tied: Flags, is_free: Flags) -> Flags:
        """The tied offers that one at another bus can replace at no cost in losses."""
        bus = self._supply.problem.offers.bus[:, 0]
        group = np.where(is_free, 0, 1 + self._lossless_part[bus])
        sites = np.unique(np.column_stack([group, bus])[is_tied], axis=0)
        return np.asarray(
            is_tied & (np.bincount(sites[:, 0], minlength=group.max(initial=0) + 1)[group] > 1)
        )


def share_at_buses(
    offers: Offers, hour: OfferHour, mw: Floats, pools: Floats | None = None
) -> Floats:
    """MW by offer, with the flat offers of one kind, site and price sharing as in the DC model.

    No network can tell them apart, so the flows and the prices stay as they are. Offers
    whose rows of `pools` differ are kept apart.
    """
    flat = np.flatnonzero((offers.slope == 0) & (hour.upper > hour.lower))
    apart = [] if pools is None else [pools]
    keys = np.column_stack([offers.kind, offers.bus, offers.gain, hour.price, *apart])[flat]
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
