"""Which generators hold a voltage and cover the losses, in each hour of a market's dispatch.

A load-flow case says so itself, by its buses' types. A dispatch starts and stops units, so the
slack bus may be idle, and is then only the reference for angles.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gridtoll.case.demand import condensers, generator_buses, live_generators
from gridtoll.network.ac import SLACK, AcNetwork
from gridtoll.network.injections import InjectionKind, Injections
from gridtoll.network.links import live_links
from gridtoll.results import Result
from gridtoll.support.arrays import Flags, Floats, Integers, numbers, sum_by, texts

# MW within which a unit is idle. An interior point leaves traces below it.
_IDLE_MW = 1e-3


@dataclass(frozen=True)
class Roles:
    # Hours by generators: whether it runs or is a condenser, whether it holds its bus's voltage,
    # and the MW in proportion to which it covers what its island lacks.
    is_on: Flags
    holds: Flags
    covers: Floats
    # Hours by buses: the voltage held, or zero, and the share of what the island lacks.
    held: Floats
    share: Floats
    # By bus, its island's slack.
    slack: Integers

    @classmethod
    def of(cls, network: AcNetwork, output: Floats, voltage: Floats | None) -> Roles:
        """`voltage` is the market's own by hour and bus, if its model has any."""
        case, island, count = network.case, network.island, len(network.shunt)
        bus, is_slack = generator_buses(case), network.kind == SLACK
        is_on = ((np.abs(output) > _IDLE_MW) | condensers(case)) & ~network.dead[bus]
        covers = np.where(output > _IDLE_MW, output, 0)

        def in_island(values: Floats | Flags) -> Floats:
            return sum_by(values.astype(np.float64), island[bus], island.max() + 1)[:, island[bus]]

        may_hold = (np.array(texts(case.buses, "type")) != "pq") | (voltage is not None)
        holds = is_on & may_hold[bus] & np.isnan(numbers(case.generators, "mvar_per_mw"))
        # Something has to set an island's voltage, even if every running unit is typed pq.
        holds |= (covers > 0) & (in_island(holds) == 0)
        converters = np.zeros(count, bool) if network.converters is None else network.converters
        holds &= ~converters[bus]

        setting = numbers(case.generators, "v_set", 0)
        # Few buses have units, so their sums are taken before they are spread over all.
        sites, site = np.unique(bus, return_inverse=True)
        total, stated, holders = (
            sum_by(holds * weight, site, len(sites))
            for weight in (setting, np.sign(setting), np.ones(len(bus)))
        )
        is_held = np.tile(converters, (len(output), 1))
        is_held[:, sites] |= holders > 0
        if voltage is None:
            held = np.tile(network.bus_voltage, (len(output), 1))
            held[:, sites] = np.where(stated > 0, total / np.maximum(stated, 1), held[:, sites])
        else:
            held = np.nan_to_num(voltage)
        held *= is_held
        share = sum_by(covers / np.maximum(in_island(covers), _IDLE_MW), bus, count)
        share += converters / np.maximum(np.bincount(island, converters), 1)[island]
        of_island = np.zeros(island.max() + 1, dtype=np.int64)
        of_island[island[is_slack]] = np.flatnonzero(is_slack)
        slack = np.where(network.dead, np.arange(count), of_island[island])
        return cls(
            is_on, holds, covers, np.ascontiguousarray(held), np.ascontiguousarray(share), slack
        )

    def select(self, hours: Flags) -> Roles:
        hourly = ("is_on", "holds", "covers", "held", "share")
        return replace(self, **{name: getattr(self, name)[hours] for name in hourly})


def voltages_of(market: Result, hours: Integers) -> Floats | None:
    """Hours by buses, the voltages that an AC market chose."""
    voltage = getattr(market, "voltage", None) if "voltage" in market.tables else None
    return None if voltage is None else np.asarray(voltage)[hours]


def as_dispatched(
    network: AcNetwork, injections: Injections, voltage: Floats | None
) -> Iterator[tuple[Integers, AcNetwork, Roles]]:
    """The rows of the hours, grouped by the islands in which no unit produces.

    The link ends that feed such an island stand in for its units, or all of them if none feeds it.
    The network's case has its stores as units.
    """
    case, island, count = network.case, network.island, network.island.max() + 1
    output, bus = injections.output(), generator_buses(case)
    ends = injections[InjectionKind.LINK_END]
    # An hour without a dispatch is NaN, and fails as such.
    producing = sum_by(np.where(output <= _IDLE_MW, 0.0, 1.0), island[bus], count) > 0
    # An island that has no unit at all keeps the slack that it is given.
    given = np.setdiff1d(
        island[np.array(texts(case.buses, "type")) == "slack"],
        island[bus[live_generators(case)]],
    )
    stopped = ~producing & ~np.isin(np.arange(count), given)
    home, feeds = island[ends.bus], ends.mw > _IDLE_MW
    unfed = sum_by(feeds.astype(np.float64), home, count) == 0
    stands_in = (feeds | unfed[:, home]) & stopped[:, home] & np.repeat(live_links(case), 2)
    patterns, which = np.unique(np.hstack([stopped, stands_in]), axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        converters = np.isin(np.arange(len(island)), ends.bus[pattern[count:]])
        own = replace(network, stopped=pattern[island], converters=converters)
        rows = np.flatnonzero(which.ravel() == number)
        yield rows, own, Roles.of(own, output[rows], None if voltage is None else voltage[rows])
