"""Stores on buses of their own, folded with their links into stores at the grid's buses.

Such a bus holds a battery's charge, hydrogen or water. Its generators and loads are inflow and
spill. A link from it to the grid is a discharger, or a turbine whose third port feeds the next
reservoir; a link from the grid is a charger; and a link to another such bus is a spillway.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from graphlib import CycleError

import numpy as np

from gridtoll.io.foreign.fields import name_rows
from gridtoll.io.foreign.pypsa_attributes import Component, Weighting
from gridtoll.io.foreign.pypsa_levels import Store, as_storage
from gridtoll.io.foreign.pypsa_store_buses import Conduit, StoreBus, store_buses
from gridtoll.support.arrays import Floats
from gridtoll.support.omissions import Cost

_NO_CASCADE = (
    "stores lose some links unless each has one bus of the grid and one way downstream, "
    "with no loop"
)


class _NotAStoreError(Exception):
    """The buses do something that rows of `storage` cannot."""


@dataclass(frozen=True)
class _Way:
    """Between a store and a bus of the grid: MW there, what comes out per unit that goes in, and
    the cost of a MWh there."""

    bus: str
    mw: float
    efficiency: float
    cost: float
    # The bus downstream, and what reaches it per unit drawn.
    passes: tuple[str, float] | None = None


def fold_stores(
    parts: dict[str, Component], stores: list[Store], budgeted: set[str], weighting: Weighting
) -> tuple[list[Store], set[str]]:
    """The stores, and the buses that have become part of them.

    Buses stay, with their links, where that is exact and folding them is not. `budgeted` are the
    generators that a budget counts.
    """
    folded: list[Store] = []
    buses: set[str] = set()
    taken, omissions = {store.id for store in stores}, parts["Bus"].omissions
    for group in store_buses(parts, stores, budgeted) if stores else []:
        flaws: dict[str, list[str]] = defaultdict(list)
        unfolded = [bus.store for bus in group.values() if bus.store is not None]
        can_stay = all(link.is_plain for bus in group.values() for link in bus.links)
        try:
            made = _fold(group, taken, flaws)
            storage = as_storage(list(made.values()), weighting)
        except (_NotAStoreError, CycleError):
            if not can_stay:
                name_rows(
                    omissions, Cost.CHANGES_RESULTS, _NO_CASCADE, (one.id for one in unfolded)
                )
            continue
        release = {name: storage.release[store.id] for name, store in made.items()}
        for sink in group.keys() - made.keys():
            if not _takes_all(group[sink], group, release, weighting.hours):
                flaws["what is released to these buses has no limit"].append(sink)
        is_exact = not flaws and set(storage.flaws) <= set(as_storage(unfolded, weighting).flaws)
        if can_stay and not (is_exact and all(bus.is_only_a_store for bus in group.values())):
            continue
        folded += made.values()
        buses |= set(group)
        for what, ids in flaws.items():
            omissions.add(Cost.CHANGES_RESULTS, what, ids)
    return [store for store in stores if store.bus not in buses] + folded, buses


def _fold(
    group: dict[str, StoreBus], taken: set[str], flaws: dict[str, list[str]]
) -> dict[str, Store]:
    """By bus. One without a store, such as a run-of-river plant's, holds nothing; and a sink
    is no store at all."""
    ids = {
        name: bus.store.id if bus.store else f"bus {name}" if name in taken else name
        for name, bus in group.items()
        if not bus.is_sink
    }
    ends = (end for bus in group.values() for link in bus.links for end in link.buses)
    on_grid = next((end for end in ends if end not in group), None)
    if on_grid is None:
        raise _NotAStoreError
    sinks = group.keys() - ids.keys()
    return {name: _store(_without(sinks, group[name]), ids, on_grid, flaws) for name in ids}


def _without(sinks: set[str], bus: StoreBus) -> StoreBus:
    """A link that only leads to a sink is left with no outputs."""
    links = []
    for link in bus.links:
        lost = [efficiency for end, efficiency in link.outputs if end in sinks]
        if lost and (link.least < 0 or min(lost) < 0):
            raise _NotAStoreError
        links.append(replace(link, outputs=[port for port in link.outputs if port[0] not in sinks]))
    return replace(bus, links=links)


def _takes_all(
    sink: StoreBus, group: dict[str, StoreBus], release: dict[str, Floats], hours: Floats
) -> bool:
    arriving = np.zeros(len(hours))
    for link in (link for bus in group.values() for link in bus.links):
        for efficiency in (own for end, own in link.outputs if end == sink.name):
            arriving += efficiency * np.minimum(link.most, release.get(link.source, np.inf))
    room = sink.store.most - sink.store.initial if sink.store else 0
    return bool(hours @ np.maximum(arriving - sink.spillway, 0) <= room)


def _store(bus: StoreBus, ids: dict[str, str], on_grid: str, flaws: dict[str, list[str]]) -> Store:
    key = ids[bus.name]
    for what, named in (*bus.flaws, *(flaw for link in bus.links for flaw in link.flaws)):
        flaws[what].append(named)
    dischargers, chargers, spillways = _roles(bus, ids)
    gives, takes = _merged(dischargers, key, flaws), _merged(chargers, key, flaws)
    if gives and takes and gives.bus != takes.bus:
        raise _NotAStoreError
    onward = [link for link in spillways if link.outputs]
    passes = {way.passes for way in dischargers} | {link.outputs[0] for link in onward}
    if len(passes) > 1:
        raise _NotAStoreError
    below, factor = next(iter(passes), None) or (None, 1.0)
    if costly := [link.id for link in spillways if link.cost]:
        flaws["the cost of inflow and spill is left out"] += costly
    # What it could spill to the sea, the store downstream can.
    spillway = np.zeros(len(bus.spillway)) if onward else bus.spillway
    spillway = spillway + sum(link.most for link in onward or spillways)
    idle = _Way((gives or takes or _Way(on_grid, 0, 1, 0)).bus, 0.0, 1.0, 0.0)
    if gives is None and takes is not None:
        gives = replace(idle, efficiency=min(1, 1 / takes.efficiency))
    gives, takes = gives or idle, takes or idle
    store = replace(
        bus.store or Store(key, idle.bus, bus.inflow, spillway),
        bus=idle.bus,
        inflow=bus.inflow,
        spillway=spillway,
        discharge_mw=gives.mw,
        discharge_efficiency=gives.efficiency,
        discharge_cost=gives.cost,
        charge_mw=takes.mw,
        charge_efficiency=takes.efficiency,
        charge_cost=takes.cost,
        downstream=None if below is None else ids[below],
        downstream_factor=factor,
        spills_downstream=bool(onward),
    )
    if store.charge_mw and store.gains_energy:
        raise _NotAStoreError
    return store


def _roles(bus: StoreBus, ids: dict[str, str]) -> tuple[list[_Way], list[_Way], list[Conduit]]:
    """The bus's dischargers, chargers and spillways. A two-way link is both of the first two."""
    dischargers, chargers, spillways = [], [], []
    for link in bus.links:
        inner = [port for port in link.outputs if port[0] in ids]
        outer = [port for port in link.outputs if port[0] not in ids]
        is_two_way = link.least < 0
        if (
            max(len(inner), len(outer)) > 1
            or not all(0 < efficiency < np.inf for _, efficiency in link.outputs)
            or (len(link.outputs) > 1 and (is_two_way or link.source not in ids))
            or not (inner or link.source in ids)
            or (is_two_way and inner and link.source in ids)
        ):
            raise _NotAStoreError
        forward, backward = max(link.most, 0), -link.least
        if link.source not in ids:
            gain = inner[0][1]
            chargers.append(_Way(link.source, forward, gain, link.cost))
            if is_two_way:
                dischargers.append(_Way(link.source, backward, 1 / gain, -link.cost))
        elif outer:
            (end, gain), passes = outer[0], next(iter(inner), None)
            dischargers.append(_Way(end, forward * gain, gain, link.cost / gain, passes))
            if is_two_way:
                chargers.append(_Way(end, backward * gain, 1 / gain, -link.cost / gain))
        else:
            spillways.append(link)
    return dischargers, chargers, spillways


def _merged(ways: list[_Way], key: str, flaws: dict[str, list[str]]) -> _Way | None:
    if len({way.bus for way in ways}) > 1:
        raise _NotAStoreError
    ways = [way for way in ways if way.mw > 0] or ways[:1]
    if not ways:
        return None
    merged = replace(ways[0], mw=sum(way.mw for way in ways))
    if len({(way.efficiency, way.cost) for way in ways}) == 1:
        return merged
    flaws["the unlike links of a store have their mean efficiency and cost"].append(key)
    shares = [way.mw for way in ways] if merged.mw < np.inf else None
    efficiency, cost = np.average([(way.efficiency, way.cost) for way in ways], 0, shares).tolist()
    return replace(merged, efficiency=efficiency, cost=cost)
