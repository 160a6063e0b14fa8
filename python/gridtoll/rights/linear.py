"""The FTR auction on a lossless DC network, for any number of segments at once.

    max  sum over bids j of sign_j price_j hours_j x_j
    s.t. sum over the bids that cover segment s of use_slj x_j + levers <= room_sl    [y_sl]

for each side l of each limit, after each outage. The shadow price per MWh is y over the segment's
hours, so a bid clears at the mean, by hours, of its path's price in its segments.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gridtoll.errors import InputError, some_of
from gridtoll.network.dc import DcNetwork
from gridtoll.network.limits import LimitKind
from gridtoll.network.links import by_direction
from gridtoll.rights.book import Book
from gridtoll.rights.constraints import Constraints, Feasibility
from gridtoll.rights.estimate import Columns
from gridtoll.rights.option_flows import OptionFlows
from gridtoll.rights.outcome import Outcome
from gridtoll.rights.sifting import NoOptimumError, Sifting
from gridtoll.rights.usage import Side, Usage
from gridtoll.support.arrays import Flags, Floats

_NO_PRICE = 1e-9


class LinearAuction:
    def __init__(self, bids: Book, segments: list[Feasibility], *, link_toll: float = 0.0) -> None:
        """`link_toll` is charged for each MW on a link."""
        self._rows = rows = Constraints(segments, len(bids))
        # Hours are in units that keep the objective near the prices.
        self._unit_h = float(np.mean([own.hours for own in segments]))
        hours = np.zeros(len(bids))
        for own in segments:
            hours[own.members] += own.hours / self._unit_h
        usual = np.median(np.abs(bids.price[bids.price != 0])) if bids.price.any() else 1.0
        parts = [
            [
                bids.sign * bids.price * hours,
                bids.least,
                bids.most,
                usual * np.where(hours, hours, 1),
            ]
        ]
        for own in segments:
            live, controls = np.tile(own.usage.capacity.links.live, 2), own.controls
            parts += [
                [
                    -link_toll * live,
                    0.0 * live,
                    np.where(live, np.inf, 0),
                    np.full(len(live), usual),
                ],
                [
                    0 * controls.least,
                    controls.least,
                    controls.most,
                    np.full(len(controls.row), usual),
                ],
            ]
        try:
            columns = Columns(*map(np.concatenate, zip(*parts, strict=True)))
            self._values, self._duals = Sifting(rows, columns).solve()
        except NoOptimumError as failure:
            if "infeasible" in str(failure) and bids.least.any():
                raise InputError(
                    "the network cannot carry the minimum quantities of these bids: "
                    f"{some_of(np.array(bids.ids)[bids.least > 0])}"
                ) from None
            raise InputError(f"the auction has no optimum; HiGHS reports: {failure}") from None
        self.awards = self._values[: len(bids)]

    def levers(self, number: int) -> tuple[Floats, Floats]:
        """A segment's link flows and phase shifts."""
        return self._rows.segments[number].levers(self._values[self._rows.levers_of(number)])

    def outcomes(self) -> Iterator[Outcome]:
        """By segment, for the bids that cover it."""
        return map(self._outcome, range(len(self._rows.segments)))

    def _outcome(self, number: int) -> Outcome:
        rows = self._rows
        segment = rows.segments[number]
        usage, bids, capacity = segment.usage, segment.bids, segment.usage.capacity
        own = np.flatnonzero(rows.segment == number)
        is_balance, per_mwh = own < rows.equations, self._unit_h / segment.hours
        priced = sorted(
            (side, row)
            for row in own.tolist()
            if (side := rows.sides[row]) is not None and self._duals[row] > _NO_PRICE
        )
        sides, binding = [side for side, _ in priced], [row for _, row in priced]
        dual, factors = self._duals[binding] * per_mwh, usage.sensitivities(sides)
        price = -dual @ factors.by_bus
        price -= per_mwh * self._duals[own[is_balance]] @ capacity.linked_islands

        awards, options = self.awards[segment.members], bids.select(bids.is_option)
        clearing_price = -(bids.paths @ price)
        clearing_price[bids.is_option] = dual @ usage.use(factors, options)
        flow = segment.flow(self.awards, self._values[rows.levers_of(number)])
        sold = OptionFlows.of(capacity, bids, awards * bids.sign)
        is_loaded = usage.use(factors, sold.paths) > 0
        firm_rent, option_rent = _rents(
            usage, dict(zip(sides, dual, strict=True)), flow - usage.held_flow, sold, is_loaded
        )

        network, on_branches = capacity.network, flow[: capacity.limits.branches]
        across = on_branches / np.where(network.susceptance, network.susceptance, np.inf)
        shifts = self.levers(number)[1]
        turned = network.shift + np.bincount(segment.controls.row, np.radians(shifts), len(across))
        sent = by_direction(flow[capacity.limits.of_kind(LimitKind.LINK)])
        return Outcome(
            is_local=False,
            awards=awards,
            clearing_price=clearing_price,
            price=price,
            angle=_angles(network, across + turned),
            across=across,
            p_from=on_branches,
            p_to=-on_branches,
            link_sent=sent,
            link_ends=capacity.links.ideal().end_injections(sent[:, np.newaxis])[0],
            limits=usage.limits,
            binding=np.array([side.limit for side in sides], dtype=np.int64),
            shadow_price=dual * [side.direction for side in sides],
            bound=rows.bound[binding] + 0.0,
            held_flow=usage.held_flow,
            capacity_rent=firm_rent + option_rent,
            option_rent=option_rent,
            generation=np.zeros(network.case.generators.num_rows),
            operating_cost=0.0,
            controls=shifts,
        )


def _rents(
    usage: Usage, prices: dict[Side, float], firm: Floats, sold: OptionFlows, is_loaded: Flags
) -> Floats:
    """By limit, what the obligations pay it, and in a second row the options. `is_loaded` is the
    priced sides by the options' paths."""
    terms = [usage.by_member(side) for side in prices]
    limits = np.unique([limit for _, read, _ in terms for limit in read]).astype(np.int64)
    optional, rents = sold.on(limits) * np.sign(sold.mw), np.zeros((2, len(firm)))
    for (members, read, weights), price, own in zip(terms, prices.values(), is_loaded, strict=True):
        rents[0, members] += price * (weights @ firm[read])
        rents[1, members] += price * (weights @ (optional[np.searchsorted(limits, read)] @ own))
    return rents


def _angles(network: DcNetwork, difference: Floats) -> Floats:
    """By bus and from its slack's, given the difference along each branch in service."""
    live, count = np.flatnonzero(network.susceptance), network.case.buses.num_rows
    unit = sparse.eye_array(count, format="csr")
    slacks = unit[network.factorise().slacks()]
    ends = unit[network.from_bus[live]] - unit[network.to_bus[live]]
    normal = (ends.T @ ends + slacks.T @ slacks).tocsc()
    angle = np.asarray(spsolve(normal, ends.T @ difference[live])).reshape(-1)
    return np.asarray(angle - (slacks @ angle)[network.factorise().island()])
