"""Published prices, tied to the buses of a network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll import _core
from gridtoll.case.arrays import Flags, Floats, Integers, texts
from gridtoll.case.hourly import Hourly
from gridtoll.case.names import positions
from gridtoll.case.sheet import Origin
from gridtoll.errors import InputError, raise_if_any, some_of, warn
from gridtoll.network.dc import DcNetwork


@dataclass(frozen=True)
class Evidence:
    """Prices, hours by nodes. Node `node[i]` has `weight[i]` of the price at `bus[i]`."""

    grid: _core.Grid
    prices: Floats
    node: Integers
    bus: Integers
    weight: Floats
    excluded: Flags

    @classmethod
    def of(cls, network: DcNetwork, prices: Hourly, origin: Origin, excluded: Flags) -> Evidence:
        buses, ids = network.case.buses, prices.ids
        bus = positions(ids, texts(buses, "bus"), texts(buses, "name"))
        values = np.asarray(prices)
        if len(prices) == 0:
            raise InputError(origin.problem("there are no hours"))
        if (bus < 0).all():
            raise InputError(origin.problem(f"no column is a bus of the case: {some_of(ids)}"))
        if (bus < 0).any():
            unknown = [key for key, row in zip(ids, bus, strict=True) if row < 0]
            warn(
                f"{origin.source}: left out, as they are not buses of the case: {some_of(unknown, 20)}"
            )
            values, bus = values[:, bus >= 0], bus[bus >= 0]
        return cls(
            network.factorise(),
            np.ascontiguousarray(values),
            np.arange(len(bus)),
            bus,
            np.ones(len(bus)),
            excluded,
        )
