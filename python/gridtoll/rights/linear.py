"""The FTR auction on a lossless DC network, by HiGHS.

Maximises the bids' value, subject to each bus's balance, f = B (angle difference - shift) on each
branch, and every limit. With an angle per bus and a flow per limit the model stays sparse. Limits
after an outage, and those that options take up, join it only when an answer breaks them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from gridtoll.errors import InputError, some_of
from gridtoll.network.controls import Controls
from gridtoll.network.limits import LimitKind
from gridtoll.network.links import by_direction
from gridtoll.rights.outcome import Outcome
from gridtoll.rights.usage import Side, Usage
from gridtoll.solvers.highs import LinearProgram
from gridtoll.support.arrays import Floats, Integers

# Limits are widened by this share to pick, of all optimal prices, those with the least rent.
_WIDENING = 1e-6
_NO_PRICE = 1e-9


class LinearAuction:
    """Columns: awards, flows by limit, angles, phase shifts, and the size of each link's flow.
    Rows: balances, the equations of branches, interfaces and links, and the sides that joined."""

    def __init__(self, usage: Usage, controls: Controls, *, link_toll: float = 0.0) -> None:
        """`link_toll` is charged for each MW on a link."""
        self._usage, self._bids, self._sides = usage, usage.bids, list[Side]()
        capacity, bids = usage.capacity, usage.bids
        network, (least, most) = capacity.network, capacity.bounds.T
        buses, links = network.case.buses.num_rows, len(capacity.links)
        widths = [len(bids), len(least), buses, len(controls.row), links]
        _, self._flows, self._angles, self._shifts, _ = np.split(
            np.arange(sum(widths)), np.cumsum(widths[:-1])
        )
        is_tie, live = np.isinf(network.susceptance), network.susceptance != 0
        # Angles are in units that keep the coefficients of a typical branch near 1.
        self._angle_unit = (
            1 / np.median(np.abs(network.susceptance[live & ~is_tie]))
            if (live & ~is_tie).any()
            else 1.0
        )
        free = np.where(np.isin(np.arange(buses), network.factorise().slacks()), 0, np.inf)
        self._program = LinearProgram(
            np.concatenate(
                [-bids.sign * bids.price, np.zeros(sum(widths[1:4])), np.full(links, link_toll)]
            ),
            np.concatenate([bids.least, least, -free, controls.least, np.zeros(links)]),
            np.concatenate([bids.most, most, free, controls.most, np.full(links, np.inf)]),
            solver="ipm",
        )
        self._width = sum(widths)
        equations, target = self._equations(controls)
        self._program.add_rows(equations, target, target)
        link_flow = self._flows[capacity.limits.of_kind(LimitKind.LINK)]
        rows, size = np.arange(links), np.arange(self._width - links, self._width)
        for sign in (1, -1):
            sizes = self._matrix(links, (rows, size, 1.0), (rows, link_flow, -sign))
            self._program.add_rows(sizes, np.zeros(links), np.full(links, np.inf))
        self._first_side = len(target) + 2 * links

    def _matrix(self, count: int, *terms: tuple[Integers, Integers, Floats | float]) -> Any:
        """Some rows of the model, from (row, column, value) terms."""
        row, column, value = map(
            np.concatenate, zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        )
        matrix = sparse.csr_array((value.astype(np.float64), (row, column)), (count, self._width))
        matrix.eliminate_zeros()
        return matrix

    def _equations(self, controls: Controls) -> tuple[Any, Floats]:
        capacity, bids, flows = self._usage.capacity, self._bids, self._flows
        network, limits, links = capacity.network, capacity.limits, capacity.links
        branch, interface, link = (limits.of_kind(kind) for kind in LimitKind)
        live = (network.susceptance != 0).astype(np.float64)
        paths = (bids.paths * (bids.sign * ~bids.is_option)[:, np.newaxis]).tocoo()
        balances = self._matrix(
            len(self._angles),
            (paths.col, paths.row, -paths.data),
            (network.from_bus, flows[branch], 1.0),
            (network.to_bus, flows[branch], -1.0),
            (links.bus[:, 0], flows[link], 1.0),
            (links.bus[:, 1], flows[link], -1.0),
        )
        reactance = np.where(
            live, 1 / np.where(live, network.susceptance, 1) / self._angle_unit, 1.0
        )
        at, member, weight = limits.weights(interface)
        definitions = self._matrix(
            len(branch) + len(interface),
            (branch, flows[branch], reactance),
            (branch, self._angles[network.from_bus], -live),
            (branch, self._angles[network.to_bus], live),
            (controls.row, self._shifts, np.pi / 180 / self._angle_unit * live[controls.row]),
            (interface, flows[interface], 1.0),
            (interface[at], flows[member], -weight),
        )
        shift = -network.shift * live / self._angle_unit
        target = np.concatenate([self._usage.held_injection, shift, np.zeros(len(interface))])
        return sparse.vstack([balances, definitions]), target

    def clear(self) -> Outcome:
        values = self._run()
        self._program.set_options(solver="simplex")
        while new := self._usage.broken(
            values[self._flows], values[: len(self._bids)], self._sides
        ):
            self._add(new)
            values = self._run()
        self._widen(_WIDENING)
        self._run()
        return self._read(values, *self._program.duals())

    def _run(self) -> Floats:
        if (failure := self._program.solve()) is None:
            return self._program.values()
        if "infeasible" in failure and self._bids.least.any():
            raise InputError(
                "the network cannot carry the minimum quantities of these bids: "
                f"{some_of(np.array(self._bids.ids)[self._bids.least > 0])}"
            )
        raise InputError(f"the auction has no optimum; HiGHS reports: {failure}")

    def _add(self, sides: list[Side]) -> None:
        usage, options = self._usage, np.flatnonzero(self._bids.is_option)
        terms = []
        for row, side in enumerate(sides):
            use = usage.of_options(side)
            taken = options[use > 1e-10]
            own, weight = usage.limits.own_terms(side.limit)
            columns = np.concatenate([taken, self._flows[own]])
            values = [use[use > 1e-10] * self._bids.sign[taken], side.direction * np.array(weight)]
            terms.append((np.full(len(columns), row), columns, np.concatenate(values)))
        room = np.array([usage.room(side) for side in sides])
        self._program.add_rows(self._matrix(len(sides), *terms), np.full(len(room), -np.inf), room)
        self._sides += sides

    def _widen(self, share: float) -> None:
        capacity = self._usage.capacity
        # A link that is out of service has no capacity to price.
        rows = np.setdiff1d(
            np.arange(len(self._flows)),
            capacity.limits.of_kind(LimitKind.LINK)[~capacity.links.live],
        )
        least, most = capacity.bounds[rows].T
        self._program.set_column_bounds(
            self._flows[rows],
            least - share * (1 + np.abs(least)),
            most + share * (1 + np.abs(most)),
        )
        for row, side in enumerate(self._sides, start=self._first_side):
            room = self._usage.room(side) + share * (1 + abs(self._usage.bound(side)))
            self._program.set_row_bounds(row, -np.inf, room)

    def _priced(self, column_duals: Floats, row_duals: Floats) -> list[tuple[Side, float]]:
        capacity, price = self._usage.capacity, -column_duals[self._flows]
        live = np.concatenate(
            [
                capacity.network.susceptance != 0,
                [True] * len(capacity.limits.members),
                capacity.links.live,
            ]
        )
        own = np.flatnonzero((np.abs(price) > _NO_PRICE) & (live != 0)).tolist()
        later = zip(self._sides, row_duals[self._first_side :], strict=True)
        return [(Side(limit, np.sign(price[limit])), abs(price[limit])) for limit in own] + [
            (side, -dual) for side, dual in later if dual < -_NO_PRICE
        ]

    def _read(self, values: Floats, column_duals: Floats, row_duals: Floats) -> Outcome:
        usage, bids, capacity = self._usage, self._bids, self._usage.capacity
        awards, flow = np.clip(values[: len(bids)], bids.least, bids.most), values[self._flows]
        priced, price = self._priced(column_duals, row_duals), -row_duals[: len(self._angles)]
        clearing_price = -(bids.paths @ price)
        clearing_price[bids.is_option] = 0
        firm_rent, option_rent = np.zeros((2, len(flow)))
        options = (awards * bids.sign)[bids.is_option]
        awarded = options != 0
        sold = np.column_stack(
            [flow - usage.held_flow, usage.bid_options[:, awarded] * options[awarded]]
        )
        for side, dual in priced:
            use = usage.of_options(side)
            clearing_price[bids.is_option] += dual * use
            members, parts = usage.by_member(side, sold)
            firm_rent[members] += dual * parts[:, 0]
            option_rent[members] += dual * parts[:, 1:] @ (use[awarded] > 0)
        network, on_branches = capacity.network, flow[: capacity.limits.branches]
        sent = by_direction(flow[capacity.limits.of_kind(LimitKind.LINK)])
        return Outcome(
            is_local=False,
            awards=awards,
            clearing_price=clearing_price,
            price=price,
            angle=values[self._angles] * self._angle_unit,
            across=on_branches / np.where(network.susceptance, network.susceptance, np.inf),
            p_from=on_branches,
            p_to=-on_branches,
            link_sent=sent,
            link_ends=capacity.links.ideal().end_injections(sent[:, np.newaxis])[0],
            limits=usage.limits,
            binding=np.array([side.limit for side, _ in priced], dtype=np.int64),
            shadow_price=np.array([side.direction * dual for side, dual in priced]),
            bound=np.array([usage.bound(side) for side, _ in priced]) + 0.0,
            held_flow=usage.held_flow,
            capacity_rent=firm_rent + option_rent,
            option_rent=option_rent,
            generation=np.zeros(network.case.generators.num_rows),
            operating_cost=0.0,
            controls=values[self._shifts],
        )


def with_links_rerouted(usage: Usage) -> Usage:
    """For the rights that are held alone: the links carry the least that makes them feasible, if
    anything does."""
    capacity = usage.capacity
    if not (capacity.links.live.any() and usage.broken_by_held()):
        return usage
    try:
        controls = Controls.of(capacity.network.case, None, "dc")
        forward, reverse = LinearAuction(usage, controls, link_toll=1.0).clear().link_sent
    except InputError:
        return usage
    return Usage(capacity, usage.bids, usage.held, forward - reverse)
