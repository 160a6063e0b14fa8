"""Published prices, tied to the buses of a network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll import _core
from gridtoll.case.case import Case, zones_of
from gridtoll.errors import InputError, some_of, warn
from gridtoll.support.arrays import Flags, Floats, Integers, texts
from gridtoll.tables.names import positions
from gridtoll.tables.sheet import Origin


@dataclass(frozen=True)
class Nodes:
    """Column `column[i]` of the prices has `weight[i]` of the price at `bus[i]`."""

    ids: list[str]
    column: Integers
    bus: Integers
    weight: Floats

    @classmethod
    def match(cls, case: Case, ids: list[str], origin: Origin) -> Nodes:
        """A name that is both a zone's and a bus's is taken as most of the other columns are."""
        bus = positions(ids, texts(case.buses, "bus"), texts(case.buses, "name"))
        if case.zones.num_rows == 0 and (bus >= 0).all():
            return cls(ids, np.arange(len(ids)), bus, np.ones(len(ids)))
        zones = zones_of(case)
        zone = positions(ids, zones.ids)
        if (zone >= 0).sum() < (bus >= 0).sum():
            zone[bus >= 0] = -1
        kinds = "buses of the case or zones" if zones.ids else "buses of the case"
        unknown = [key for key, lost in zip(ids, (bus < 0) & (zone < 0), strict=True) if lost]
        if len(unknown) == len(ids):
            advice = "" if zones.ids else "; if they are zones or NodosP, give the zones as well"
            raise InputError(origin.problem(f"the nodes are not {kinds}: {some_of(ids)}{advice}"))
        if unknown:
            warn(
                f"{origin.source}: {len(unknown)} nodes are left out, as they are not {kinds}: "
                f"{some_of(unknown, 40)}"
            )
        if not zones.ids and 2 * len(unknown) > len(ids):
            warn(
                f"{origin.source}: most nodes are unknown; if they are zones, give the zones, or "
                "those named like a bus are taken for it"
            )
        column, members, weight = zones.entries(zone)
        own = np.flatnonzero((zone < 0) & (bus >= 0))
        return cls(
            ids,
            np.concatenate([own, column]),
            np.concatenate([bus[own], members]),
            np.concatenate([np.ones(len(own)), weight]),
        )


@dataclass(frozen=True)
class Observations:
    """Prices, hours by nodes. Node `node[i]` has `weight[i]` of the price at `bus[i]`."""

    grid: _core.Grid
    # By limit of the grid, its usual bounds, and whether it is known never to bind.
    bounds: Floats
    excluded: Flags
    prices: Floats
    node: Integers
    bus: Integers
    weight: Floats
    # By node, its column of the published prices.
    column: Integers

    @classmethod
    def of(
        cls, grid: _core.Grid, bounds: Floats, excluded: Flags, prices: Floats, nodes: Nodes
    ) -> Observations:
        if np.array_equal(nodes.column, np.arange(len(nodes.ids))):
            prices = np.ascontiguousarray(prices)
            own = nodes.column
            return cls(grid, bounds, excluded, prices, own, nodes.bus, nodes.weight, own)
        island = grid.island()[nodes.bus]
        home = np.zeros(len(nodes.ids), dtype=np.int64)
        home[nodes.column] = island
        split = np.unique(nodes.column[island != home[nodes.column]])
        kept = ~np.isin(nodes.column, split)
        if not kept.any():
            raise InputError("every zone lies in several islands, whose prices are unrelated")
        if len(split):
            warn(
                "zones that lie in several islands are left out: "
                f"{some_of(nodes.ids[at] for at in split)}"
            )
        columns, node = np.unique(nodes.column[kept], return_inverse=True)
        if len(columns) < len(nodes.ids):
            prices = np.take(prices, columns, axis=1)
        return cls(
            grid,
            bounds,
            excluded,
            np.ascontiguousarray(prices),
            node,
            nodes.bus[kept],
            nodes.weight[kept],
            columns,
        )
