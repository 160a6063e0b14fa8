"""The variables of a dispatch: blocks of output, load that may be shed, and flows on links."""

from __future__ import annotations

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridtoll.network.limits import LimitKind, Limits
from gridtoll.network.links import Links
from gridtoll.support.arrays import Flags, Floats, Integers


class OfferKind(IntEnum):
    """As the core numbers them, each with what its `item` is."""

    # The generator whose output between `start` and `end` this is.
    GENERATOR = 0
    # A share of a bus's demand, of `end - start`: in a step of rationing, or beyond them all.
    RATIONING = 1
    UNSERVED = 2
    # The generator whose minimum output may be withdrawn again.
    SPILL = 3
    # The limit of the link that this is one direction of.
    LINK_FORWARD = 4
    LINK_REVERSE = 5


SHEDDING = (OfferKind.RATIONING, OfferKind.UNSERVED)
LINK_DIRECTIONS = (OfferKind.LINK_FORWARD, OfferKind.LINK_REVERSE)


@dataclass(frozen=True)
class Offers:
    """Each injects `gain` times its MW at two buses, and costs `price * mw + slope * mw**2 / 2`.

    With a `cost_column`, its price is `cost_sign` times that column of the hourly costs.
    """

    kind: Integers
    item: Integers
    bus: Integers
    gain: Floats
    start: Floats
    end: Floats
    price: Floats
    slope: Floats
    cost_column: Integers
    cost_sign: Floats

    @classmethod
    def at_buses(
        cls,
        kind: OfferKind,
        item: ArrayLike,
        bus: Integers,
        span: tuple[ArrayLike, ArrayLike],
        price: ArrayLike,
        slope: ArrayLike = 0,
        cost_column: ArrayLike = -1,
    ) -> Offers:
        count = len(bus)
        start, end, price, slope = (
            np.full(count, column, dtype=np.float64) for column in (*span, price, slope)
        )
        return cls(
            np.full(count, kind, dtype=np.int64),
            np.full(count, item, dtype=np.int64),
            np.column_stack([bus, bus]),
            np.tile([1.0, 0.0], (count, 1)),
            start,
            end,
            price,
            slope,
            np.full(count, cost_column, dtype=np.int64),
            np.ones(count),
        )

    @classmethod
    def shedding(cls, kind: OfferKind, buses: Flags, share: float, price: float) -> Offers:
        return cls.at_buses(kind, -1, np.flatnonzero(buses), (0, share), price)

    @classmethod
    def of_links(cls, links: Links, limits: Limits) -> Offers:
        """Every link in service forward, and then each in reverse."""
        direction, link = np.nonzero(np.tile(links.live, (2, 1)))
        sign, zero = links.cost_sign[direction, link], np.zeros(len(link))
        return cls(
            OfferKind.LINK_FORWARD + direction,
            limits.of_kind(LimitKind.LINK)[link],
            links.bus[link],
            links.gain[direction, link],
            zero,
            zero,
            sign * links.marginal_cost[link],
            zero,
            links.cost_column[link],
            sign,
        )

    @classmethod
    def join(cls, *parts: Offers) -> Offers:
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, rows: Flags | Integers) -> Offers:
        return Offers(*(getattr(self, field.name)[rows] for field in fields(self)))

    def are(self, *kinds: OfferKind) -> Flags:
        return np.isin(self.kind, kinds)

    def prices(self, costs: Floats) -> Floats:
        """Hours by offers, given the hourly costs of those hours."""
        prices, is_hourly = np.tile(self.price, (len(costs), 1)), self.cost_column >= 0
        prices[:, is_hourly] = costs[:, self.cost_column[is_hourly]] * self.cost_sign[is_hourly]
        return prices

    def weigh(self, by_bus: NDArray[Any]) -> Floats:
        """From values by bus, on the last axis, to what one MW of each offer adds up of them."""
        return np.asarray((by_bus[..., self.bus] * self.gain).sum(axis=-1))

    def by_bus(self, mw: Floats, buses: int) -> Floats:
        """What some MW by offer inject at each bus."""
        injected = (self.gain * mw[:, np.newaxis]).ravel()
        return np.bincount(self.bus.ravel(), injected, buses).astype(np.float64)

    def by_generator(self, mw: Floats, generators: int) -> Floats:
        own = self.are(OfferKind.GENERATOR)
        return np.bincount(self.item[own], mw[own], generators).astype(np.float64)
