"""DC links: controllable transfers, with a loss and a cost for each MW sent.

A link that sends p >= 0 withdraws p at its sending end and injects efficiency * p at the other,
at a cost of marginal_cost * p. A signed link, as in PyPSA and MATPOWER, keeps the from end as the
sending end when p < 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtoll.case.case import Case, once_per_case, rows_of
from gridtoll.case.demand import cost_columns, live_buses
from gridtoll.network.limits import LimitKind, Limits
from gridtoll.support.arrays import Entries, Flags, Floats, Integers, numbers, texts


@dataclass(frozen=True)
class Links:
    """Arrays by link. A first axis of two is the direction: forward, then reverse."""

    ids: list[str]
    # By link, its from bus and its to bus.
    bus: Integers
    live: Flags
    # By direction, link and end, the MW injected per MW sent.
    gain: Floats
    # By direction and link, what multiplies the marginal cost.
    cost_sign: Floats
    marginal_cost: Floats
    # The column of the case's hourly `marginal_cost` that replaces it, or -1.
    cost_column: Integers

    @classmethod
    def of(cls, case: Case) -> Links:
        table = case.links
        efficiency, is_signed = numbers(table, "efficiency", 1), numbers(table, "signed", 0) != 0
        forward = np.column_stack([-np.ones(len(efficiency)), efficiency])
        reverse = np.where(is_signed[:, np.newaxis], -forward, forward[:, ::-1])
        return cls(
            texts(table, "link"),
            _link_ends(case),
            live_links(case),
            np.array([forward, reverse]),
            np.array([np.ones(len(efficiency)), np.where(is_signed, -1.0, 1.0)]),
            numbers(table, "marginal_cost", 0),
            cost_columns(case)[case.generators.num_rows :],
        )

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def is_linear(self) -> Flags:
        """Whether sending both ways at once neither loses nor costs anything."""
        is_free = (self.marginal_cost == 0) & (self.cost_column < 0)
        return np.asarray(
            ~self.gain.sum(axis=0).any(axis=1) & (is_free | (self.cost_sign.sum(axis=0) == 0))
        )

    def ideal(self) -> Links:
        """The same links without losses or costs."""
        count = len(self)
        gain = np.array([[[-1.0, 1.0]] * count, [[1.0, -1.0]] * count]).reshape(2, count, 2)
        return replace(
            self, gain=gain, marginal_cost=np.zeros(count), cost_column=np.full(count, -1)
        )

    def costs(self, hourly: Floats) -> Floats:
        """Per MWh, by direction, hour and link, given some hours of `hourly_costs`."""
        cost = np.tile(self.marginal_cost, (len(hourly), 1))
        cost[:, self.cost_column >= 0] = hourly[:, self.cost_column[self.cost_column >= 0]]
        return self.cost_sign[:, np.newaxis] * cost

    def end_injections(self, sent: Floats) -> Floats:
        """By hour, link and end, from the MW `sent` by direction, hour and link."""
        return np.asarray((sent[..., np.newaxis] * self.gain[:, np.newaxis]).sum(axis=0))

    def references(self, island: Integers) -> Integers:
        """By island, the first of the islands that links join it to."""
        first, joined = np.arange(island.max() + 1), island[self.bus[self.live]]
        while (first[joined[:, 0]] != first[joined[:, 1]]).any():
            np.minimum.at(first, joined, first[joined].min(axis=1, keepdims=True))
        return first

    def shadow_prices(
        self, limits: Limits, end_prices: Floats, costs: Floats, tolerance: Floats | float
    ) -> Entries:
        """What one more MW of each bound is worth: the price difference, net of loss and cost.

        `end_prices` are by hour, link and end, and `costs` as `costs` gives them. Entries are
        keyed by limit; those within `tolerance`, or without a price, are left out.
        """
        forward, reverse = (self.gain[:, np.newaxis] * end_prices).sum(axis=-1) - costs
        limit = limits.of_kind(LimitKind.LINK)
        bounds = limits.bounds.at(limit, np.arange(len(end_prices))[:, np.newaxis])
        # A bound that forces a flow is eased by sending less, not by sending the other way.
        at_upper = np.where(bounds[..., 1] < 0, -reverse, forward)
        at_lower = np.where(bounds[..., 0] > 0, -forward, reverse)
        return Entries.join(
            [
                Entries.of(np.where((gain > tolerance) & self.live, sign * gain, 0.0), limit)
                for sign, gain in ((1, at_upper), (-1, at_lower))
            ]
        )


def by_direction(flow: Floats) -> Floats:
    """The MW sent forward and in reverse."""
    return np.array([np.maximum(flow, 0), np.maximum(-flow, 0)])


def live_links(case: Case) -> Flags:
    if case.links.num_rows == 0:
        return np.zeros(0, dtype=bool)
    return np.asarray(
        rows_of(case, "links").in_service() & live_buses(case)[_link_ends(case)].all(axis=1)
    )


@once_per_case
def _link_ends(case: Case) -> Integers:
    links, buses = rows_of(case, "links"), rows_of(case, "buses")
    if links.table.num_rows == 0:
        return np.zeros((0, 2), dtype=np.int64)
    return np.column_stack([links.lookup(end, buses) for end in ("from_bus", "to_bus")])
