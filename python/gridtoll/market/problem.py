"""The DC optimal power flow of a case's hours, as the core takes it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from gridtoll import _core
from gridtoll.case.demand import Demand, Series, hourly_costs, live_generators
from gridtoll.market.generators import generator_offers, output_range
from gridtoll.market.offers import LINK_DIRECTIONS, SHEDDING, OfferKind, Offers
from gridtoll.network.dc import DcNetwork, Topology
from gridtoll.network.injections import Injections
from gridtoll.network.limits import Bounds, LimitKind, Limits, PostOutage
from gridtoll.network.links import Links
from gridtoll.support.arrays import Entries, Floats, Integers, numbers


@dataclass(frozen=True)
class Problem:
    network: DcNetwork
    limits: Limits
    offers: Offers
    costs: Floats
    demand: Demand
    min_output: Series
    available: Series
    # The network, with a row for each of the limits.
    grid: _core.Grid
    # Whether tied offers share pro rata. If not, any optimum will do.
    shares_ties: bool = True

    @classmethod
    def of(cls, network: DcNetwork, limits: Limits | None = None) -> Problem:
        """Under the network's own limits by default. Links take part if they are among them."""
        case, limits = network.case, network.limits if limits is None else limits
        demand, live = Demand.of(case), live_generators(case)
        offers, capacity = generator_offers(case, live)
        output = output_range(case, live, offers, capacity)
        steps = zip(numbers(case.rationing, "share"), numbers(case.rationing, "cost"), strict=True)
        others = [Offers.shedding(OfferKind.RATIONING, demand.ever(+1), *step) for step in steps]
        if len(limits.of_kind(LimitKind.LINK)):
            others.append(Offers.of_links(Links.of(case), limits))
        offers, grid = Offers.join(offers, *others), network.monitoring(limits)
        return cls(network, limits, offers, hourly_costs(case), demand, *output, grid)

    @property
    def hours(self) -> int:
        return len(self.demand.profile)

    @property
    def bounds(self) -> Bounds:
        return self.limits.bounds

    def after_outages(self, more: Iterable[PostOutage]) -> Problem:
        limits = self.limits.after_outages(more)
        return replace(self, limits=limits, grid=self.network.monitoring(limits))

    def during(self, topology: Topology) -> Problem:
        problem = self if len(topology.hours) == self.hours else self.select(topology.hours)
        if len(topology.out) == 0:
            return problem
        network = topology.network
        limits = network.limits.with_ratings(problem.bounds.rating)
        return replace(problem, network=network, limits=limits, grid=network.monitoring())

    def select(self, hours: Integers) -> Problem:
        return replace(
            self,
            limits=self.limits.select(hours),
            costs=self.costs[hours],
            demand=self.demand.select(hours),
            min_output=self.min_output.select(hours),
            available=self.available.select(hours),
        )

    def sent(self, taken: Entries) -> Floats:
        """MW by direction, hour and link, from the MW taken of each offer."""
        count, offers = self.network.case.links.num_rows, self.offers
        first = len(self.limits.kind) - count
        directions = (taken.where(offers.kind[taken.item] == kind) for kind in LINK_DIRECTIONS)
        return np.array(
            [own.to_matrix(self.hours, count, offers.item[own.item] - first) for own in directions]
        )

    def injections(
        self, generation: Floats, taken: Entries, storage: Floats | None = None
    ) -> Injections:
        """From the MW by generator, those taken of the other offers, and those by store."""
        shed = taken.where(self.offers.are(*SHEDDING)[taken.item])
        buses, column = np.unique(self.offers.bus[shed.item, 0], return_inverse=True)
        by_bus = buses, shed.to_matrix(self.hours, len(buses), column)
        return Injections.of(
            self.network.case, self.demand, generation, self.sent(taken), by_bus, storage
        )
