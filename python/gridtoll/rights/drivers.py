"""Which limits make a price difference.

    price at the sink - at the source = sum over limits l of mu_l (H[l, source] - H[l, sink])

H has the shift factors of the hour's network. Between islands the MW also take links.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.hourly import Hourly
from gridtoll.congestion.result import (
    Recovery,
    confident_rows,
    fitted_networks,
    priced_nodes,
    recovered_binding,
)
from gridtoll.market.result import Dispatch, binding_of
from gridtoll.network.binding import Binding
from gridtoll.network.dc import DcNetwork
from gridtoll.rights.capacity import Capacity
from gridtoll.support.arrays import Column, Flags, Floats, Integers

REMAINDER = "remainder"


@dataclass(frozen=True)
class Congestion:
    """The limits that bind in some periods with one network."""

    # The positions of those periods among the ones that were asked for.
    among: Integers
    limit: Integers
    # Periods by limits: the shadow prices, those that are confident, and the rent per hour.
    shadow_price: Floats
    confident: Floats
    rent: Floats
    # Limits by places.
    factors: Floats


@dataclass(frozen=True)
class Drivers:
    binding: Binding
    # By entry of `binding`.
    is_confident: Flags
    # By period, its network among the `capacities`.
    state: Integers
    capacities: list[Capacity]
    # A sparse matrix of the prices' nodes by buses, or `None` if they are a dispatch's buses.
    nodes: Any

    @classmethod
    def of(cls, prices: object, hourly: Hourly) -> Drivers | None:
        from scipy.sparse import csr_array

        if isinstance(prices, Dispatch) and "binding" in prices.tables:
            binding, nodes = binding_of(prices), None
            whole = DcNetwork.of(prices.case, prices.settings.get("susceptance", "reactance_tap"))
            networks = [(own.hours, own.network) for own in whole.topologies(binding.periods)]
            is_confident = np.ones(len(binding.hour), dtype=bool)
        elif isinstance(prices, Recovery):
            binding, networks, own = (
                recovered_binding(prices),
                fitted_networks(prices),
                priced_nodes(prices),
            )
            shape = len(own.ids), prices.case.buses.num_rows
            nodes, is_confident = (
                csr_array((own.weight, (own.column, own.bus)), shape),
                confident_rows(prices),
            )
        else:
            return None
        state = np.zeros(len(hourly), np.int64)
        for number, (hours, _) in enumerate(networks):
            state[hours] = number
        capacities = [Capacity(network, None, 0) for _, network in networks]
        return cls(binding, is_confident, state, capacities, nodes)

    @property
    def is_simulated(self) -> bool:
        return self.nodes is None

    def congestion(self, periods: Integers, weights: Any) -> Iterator[Congestion]:
        """For some periods, which may repeat, and a sparse matrix of places by nodes."""
        binding = self.binding
        on_buses = weights if self.nodes is None else weights @ self.nodes
        rent = np.nan_to_num(binding.rent()) / binding.periods.length_h[binding.hour]
        for state in np.unique(self.state[periods]).tolist():
            among = np.flatnonzero(self.state[periods] == state)
            hours, row = np.unique(periods[among], return_inverse=True)
            entry = np.flatnonzero(np.isin(binding.hour, hours))
            limits, column = np.unique(binding.limit[entry], return_inverse=True)
            if len(limits) == 0:
                continue
            values = np.zeros((3, len(hours), len(limits)))
            parts = binding.price[entry], (binding.price * self.is_confident)[entry], rent[entry]
            for total, part in zip(values, parts, strict=True):
                np.add.at(total, (np.searchsorted(hours, binding.hour[entry]), column), part)
            factors = self._factors(self.capacities[state], limits)
            price, confident, earned = values[:, row]
            yield Congestion(among, limits, price, confident, earned, (on_buses @ factors.T).T)

    def _factors(self, capacity: Capacity, limits: Integers) -> Floats:
        """Limits by buses, for a MW that is taken at the first of the islands that links join."""
        by_bus, by_link = capacity.factors(self.binding.limits.own_weights(limits))
        for island in capacity.linked_islands:
            bus = int(island.argmax())
            injection = np.bincount([bus, capacity.reference[bus]], [1, -1], len(island))
            by_bus += np.outer(by_link @ capacity.routing.route(injection.astype(float)), island)
        return by_bus

    def labels(self, limits: Integers) -> dict[str, Column]:
        """`limit`, `kind` and `outage`, with -1 for what no limit explains."""
        rest = limits < 0
        own = self.binding.limits.labels(limits[~rest])
        place = pa.array(np.cumsum(~rest) - 1, mask=rest)
        labels = {name: own[name].take(place) for name in ("limit", "kind", "outage")}
        return labels | {"kind": labels["kind"].fill_null(REMAINDER)}

    def canonical(self) -> Integers:
        """By limit, the first with its name. An outage's factor differs between networks."""
        limits = self.binding.limits
        keys = limits.monitored * (len(limits.kind) + 1) + limits.outage + 1
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        return np.asarray(first[same])
