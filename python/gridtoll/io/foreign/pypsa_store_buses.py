"""The buses of a PyPSA network that may serve only a store, with what is attached to them."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from gridtoll.io.foreign.hours import typical, varies
from gridtoll.io.foreign.pypsa_attributes import Component
from gridtoll.io.foreign.pypsa_generators import output_limits
from gridtoll.io.foreign.pypsa_levels import Store
from gridtoll.io.foreign.pypsa_links import ELECTRIC, flow_limits, further_ports, unheld_links
from gridtoll.io.foreign.pypsa_ramps import is_ramped
from gridtoll.network.ac import components
from gridtoll.support.arrays import Flags, Floats
from gridtoll.support.omissions import Omissions

# A clause of a warning, and the id that it names.
Flaw = tuple[str, str]


@dataclass(frozen=True)
class Conduit:
    """A link. Its limits and cost are per unit that leaves `source`."""

    id: str
    source: str
    # Each bus that it feeds, with its efficiency.
    outputs: list[tuple[str, float]]
    least: float
    most: float
    cost: float
    # Whether a case can hold it as a link.
    is_plain: bool
    flaws: list[Flaw]

    @property
    def buses(self) -> list[str]:
        return [self.source, *(bus for bus, _ in self.outputs)]


@dataclass
class StoreBus:
    name: str
    store: Store | None
    is_electric: bool
    # By snapshot, the most that its generators and loads bring, and how much less they may.
    inflow: Floats
    spillway: Floats
    # Those that draw on it, and those that feed it from the grid.
    links: list[Conduit] = field(default_factory=list)
    flaws: list[Flaw] = field(default_factory=list)

    @property
    def is_sink(self) -> bool:
        """Whether it only takes what others release, as the sea does."""
        own = self.store
        if self.links or self.flaws or self.inflow.any():
            return False
        return own is None or (
            not (own.cyclic or own.level_cost or own.final > -np.inf)
            and own.least <= min(own.initial, 0)
        )

    @property
    def is_only_a_store(self) -> bool:
        """AC is PyPSA's default carrier, so there it takes a charger and a discharger to tell."""
        draws = {link.source == self.name for link in self.links if link.least >= 0}
        is_bare = not (self.inflow.any() or self.spillway.any())
        return not self.is_electric or (is_bare and len(draws) == 2)


def fed_buses(parts: dict[str, Component]) -> set[str]:
    """Those at which a store could charge: all but the ones that links only draw on."""
    buses, links = parts["Bus"].static, parts["Link"]
    is_two_way = (links.by_snapshot("p_min_pu") < 0).any(axis=0)
    fed = set(buses.index[buses["carrier"].isin(ELECTRIC)]) | set(links.static["bus0"][is_two_way])
    for port in ("bus1", *further_ports(links)):
        fed |= set(links.static[port])
    fed |= _ends(parts, "Line", "Transformer", "Generator", "Load", "StorageUnit")
    return fed | {bus for bus, count in Counter(parts["Store"].static["bus"]).items() if count > 1}


def store_buses(
    parts: dict[str, Component], stores: list[Store], budgeted: set[str]
) -> list[dict[str, StoreBus]]:
    """Groups of buses that links join, by name. Each group has a store."""
    # What stays in the case is named when it is read.
    links, generators, loads = (
        replace(part.select(part.active), omissions=Omissions(""))
        for part in (parts["Link"], parts["Generator"], parts["Load"])
    )
    conduits = _conduits(links)
    buses = _candidates(parts, stores, conduits, set(loads.static["bus"]))
    _add_generators(buses, generators.select(generators.stands_at(set(buses))), budgeted)
    consumed = loads.filled("p_set") * -loads.numbers("sign")
    for at in np.flatnonzero(loads.stands_at(set(buses))).tolist():
        buses[loads.static["bus"].iloc[at]].inflow -= consumed[:, at]
    row, pairs = {name: at for at, name in enumerate(buses)}, []
    for link in conduits:
        if own := [name for name in link.buses if name in buses]:
            buses[own[0]].links.append(link)
            pairs += [(row[own[0]], row[name]) for name in own]
    groups: dict[int, dict[str, StoreBus]] = defaultdict(dict)
    if pairs:
        labels = components(len(buses), *np.array(pairs).T).tolist()
        for label, bus in zip(labels, buses.values(), strict=True):
            groups[label][bus.name] = bus
    stocked = {store.bus for store in stores}
    return [group for group in groups.values() if not stocked.isdisjoint(group)]


def _ends(parts: dict[str, Component], *kinds: str) -> set[str]:
    tables = [parts[kind].static for kind in kinds]
    return {
        bus for table in tables for end in ("bus", "bus0", "bus1") for bus in table.get(end, [])
    }


def _candidates(
    parts: dict[str, Component], stores: list[Store], links: list[Conduit], loaded: set[str]
) -> dict[str, StoreBus]:
    held = defaultdict(list)
    for store in stores:
        if store.in_service:
            held[store.bus].append(store)
    on_grid = _ends(parts, "Line", "Transformer", "ShuntImpedance", "StorageUnit")
    on_grid |= set(parts["Store"].static["bus"]) - {store.bus for store in stores}
    # A load is a withdrawal of water only where the links cannot stay as they are.
    unheld = {bus for link in links if not link.is_plain for bus in link.buses}
    found, hours = {}, len(parts["Bus"].network.snapshots)
    for name, carrier in parts["Bus"].static["carrier"].items():
        own, is_electric = held.get(name, []), carrier in ELECTRIC
        if name in on_grid or len(own) > 1 or (is_electric and not own):
            continue
        if name not in loaded or (name in unheld and not is_electric):
            only = next(iter(own), None)
            found[name] = StoreBus(name, only, is_electric, np.zeros(hours), np.zeros(hours))
    return found


def _add_generators(buses: dict[str, StoreBus], generators: Component, budgeted: set[str]) -> None:
    """Takes out of `buses` those with a supply that has a price, or no limit."""
    lower, upper = output_limits(generators)
    has_cost = _has_any(generators, "marginal_cost", "marginal_cost_quadratic")
    has_cost |= generators.has_curve("marginal_cost")
    is_supply = (has_cost & ((upper > 0) & (lower < upper)).any(axis=0)) | np.isinf(upper).any(
        axis=0
    )
    flaws = _flaws(
        generators,
        {
            "the cost of inflow and spill is left out": has_cost,
            "ramps, commitment and budgets of inflow and spill are left out": (
                _is_constrained(generators, lower, upper) | np.isin(generators.ids, list(budgeted))
            ),
        },
    )
    for at, name in enumerate(generators.static["bus"]):
        if not is_supply[at]:
            buses[name].inflow += upper[:, at]
            buses[name].spillway += np.maximum(upper[:, at] - lower[:, at], 0)
            buses[name].flaws += flaws[at]
    for name in set(generators.static["bus"][is_supply]):
        del buses[name]


def _conduits(links: Component) -> list[Conduit]:
    lower, upper = flow_limits(links)
    cost = links.filled("marginal_cost")
    outputs: list[list[tuple[str, float]]] = [[] for _ in links.ids]
    is_hourly = varies(lower) | varies(upper) | varies(cost)
    is_curved = links.has_curve("marginal_cost") | _has_any(links, "marginal_cost_quadratic")
    is_delayed = np.zeros(len(outputs), dtype=bool)
    for port in ("bus1", *further_ports(links)):
        suffix = "" if port == "bus1" else port.removeprefix("bus")
        efficiency = links.by_snapshot(f"efficiency{suffix}", 1)
        is_used = (links.static[port].fillna("") != "").to_numpy(bool)
        is_used = is_used & (efficiency.any(axis=0) | (port == "bus1"))
        is_hourly |= is_used & varies(efficiency)
        is_curved |= is_used & links.has_curve(f"efficiency{suffix}")
        is_delayed |= is_used & (np.nan_to_num(links.numbers(f"delay{suffix}")) != 0)
        ends = zip(links.static[port], typical(efficiency).tolist(), strict=True)
        for own, end, used in zip(outputs, ends, is_used, strict=True):
            own += [end] * int(used)
    flaws = _flaws(
        links,
        {
            "hourly limits, costs and efficiencies of stores' links are averaged": is_hourly,
            "the least flow of stores' links is left out": ((lower > 0) | (upper < 0)).any(axis=0),
            "quadratic and piecewise terms of stores' links are left out": is_curved,
            "ramps and commitment of stores' links are left out": _is_constrained(
                links, lower, upper
            ),
            "delays of links are left out": is_delayed,
        },
    )
    is_plain = ~np.any(list(unheld_links(links).values()), axis=0)
    figures = (values.tolist() for values in (*map(typical, (lower, upper, cost)), is_plain))
    rows = zip(links.ids, links.static["bus0"], outputs, *figures, flaws, strict=True)
    return [Conduit(*row) for row in rows]


def _has_any(part: Component, *attributes: str) -> Flags:
    values = [np.nan_to_num(part.by_snapshot(name)) for name in attributes]
    return np.asarray(np.any(values, axis=(0, 1)))


def _is_constrained(part: Component, lower: Floats, upper: Floats) -> Flags:
    swing = (upper.max(axis=0) - lower.min(axis=0)) / np.abs(part.numbers("sign", 1))
    return is_ramped(part, swing) | part.flags("committable") | part.flags("maintainable")


def _flaws(part: Component, named: dict[str, Flags]) -> list[list[Flaw]]:
    return [
        [(what, key) for what, rows in named.items() if rows[at]] for at, key in enumerate(part.ids)
    ]
