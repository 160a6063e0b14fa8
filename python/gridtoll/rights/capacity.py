"""The capacity that an auction has to sell: a network's limits in one hour."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, Memo
from gridtoll.case.hourly import Hourly, periods_in
from gridtoll.case.transfers import Interfaces, link_bounds
from gridtoll.errors import InputError, some_of, warn
from gridtoll.network.dc import DcNetwork
from gridtoll.network.limits import LimitKind, Limits
from gridtoll.network.links import Links, live_links
from gridtoll.network.ratings import RATINGS
from gridtoll.network.security import Security
from gridtoll.rights.book import Book
from gridtoll.rights.routing import Routing
from gridtoll.support.arrays import Flags, Floats, Integers, nullable, numbers, texts


@dataclass(frozen=True, eq=False)
class Capacity:
    network: DcNetwork
    security: Security | None
    # One of the case's hours, whose ratings hold.
    hour: int
    # By column of the hourly ratings, what holds in their place.
    rating: Floats | None = None

    @cached_property
    def limits(self) -> Limits:
        """With that hour as their only one."""
        if self.rating is None:
            return self.network.limits.select(np.array([self.hour]))
        return self.network.limits.with_ratings(self.rating[np.newaxis])

    @cached_property
    def bounds(self) -> Floats:
        """By limit, the lowest and the highest flow."""
        return self.limits.bounds.at(np.arange(len(self.limits)), 0)

    @cached_property
    def links(self) -> Links:
        return Links.of(self.network.case)

    @cached_property
    def routing(self) -> Routing:
        bounds = self.bounds[self.limits.of_kind(LimitKind.LINK)]
        return Routing(self.links, self.network.factorise().island(), bounds)

    @cached_property
    def reference(self) -> Integers:
        """By bus, the first slack of the islands that links join its own to."""
        grid = self.network.factorise()
        return grid.slacks()[self.links.references(grid.island())][grid.island()]

    @cached_property
    def connected(self) -> Flags:
        """The buses that a branch or a link in service reaches."""
        network, live = self.network, self.network.susceptance != 0
        ends = [
            network.from_bus[live],
            network.to_bus[live],
            self.links.bus[self.links.live].ravel(),
        ]
        return np.isin(np.arange(network.case.buses.num_rows), np.concatenate(ends))

    def flows(self, injection: Floats, link_flow: Floats) -> Floats:
        """Rows of lossless flows by limit, from rows of injections by bus and of flows by link."""
        flows = self.network.limit_flows(self.routing.with_links(injection, link_flow))
        flows[:, self.limits.of_kind(LimitKind.LINK)] = link_flow
        return flows

    @cached_property
    def linked_islands(self) -> Floats:
        """A row of ones at its buses, for each island that links join to an earlier one."""
        island = self.network.factorise().island()
        first = self.links.references(island)
        later = np.flatnonzero(first != np.arange(len(first)))
        return np.asarray(island == later[:, np.newaxis], dtype=np.float64)

    def factors(self, weights: Any) -> tuple[Floats, Floats]:
        """Per MW at each bus and on each link, the sums of the limits' flows in a sparse matrix."""
        used = np.unique(weights.indices).astype(np.int64)
        factors = np.empty((len(used), self.network.case.buses.num_rows))
        if len(used):
            self.network.monitoring().ptdf(used, [], factors)
        by_bus, ends = weights[:, used] @ factors, self.links.bus
        own = weights[:, self.limits.of_kind(LimitKind.LINK)].toarray()
        return by_bus, own + by_bus[:, ends[:, 1]] - by_bus[:, ends[:, 0]]

    def shift_flows(self, branches: Integers) -> Floats:
        """Limits by some branches: the flows that one more degree of phase shift causes."""
        network = self.network
        flows = np.empty((len(self.limits), len(branches)))
        for at, branch in enumerate(branches.tolist()):
            shift = network.shift + np.radians(np.arange(len(network.shift)) == branch, dtype=float)
            turned = replace(network, shift=shift, memo=Memo()).monitoring(self.limits)
            flows[:, at] = turned.idle_flow() - network.monitoring().idle_flow()
        return flows

    def routes(self, book: Book) -> Floats:
        """Rights by links, per MW. Between islands a right keeps to one route."""
        _, first, path = np.unique(book.path, return_index=True, return_inverse=True)
        routes = np.zeros((len(first), len(self.links)))
        if len(self.linked_islands):
            crosses = book.select(first).is_split(self.network.factorise().island())
            for at in np.flatnonzero(crosses).tolist():
                routes[at] = self.routing.route(book.paths[[first[at]]].toarray()[0])
        return np.asarray(routes[path])

    def path_flows(self, book: Book) -> Floats:
        """Rights by limits, per MW."""
        injection = book.paths.toarray()
        if len(self.linked_islands):
            flows = self.flows(injection, self.routes(book))
        else:
            flows = self.network.limit_flows(injection)
        flows -= self._idle_flow
        return flows

    @cached_property
    def _idle_flow(self) -> Floats:
        return self.network.monitoring().idle_flow()


def for_sale(case: Case, security_factor: float) -> Case:
    """The case with every rating times the factor, and with no flow that is forced."""
    if not 0 < security_factor < np.inf:
        raise InputError(f"security_factor must be positive; got {security_factor!r}")
    interfaces = Interfaces.of(case.interfaces)
    transfers = {
        "interfaces": (interfaces.bounds[interfaces.of_row], "interface"),
        "links": (np.where(live_links(case)[:, np.newaxis], link_bounds(case.links), 0), "link"),
    }
    changes: dict[str, pa.Table | Hourly] = {}
    for name, (bounds, key) in transfers.items():
        table = getattr(case, name)
        if (is_forced := (bounds[:, 0] > 0) | (bounds[:, 1] < 0)).any():
            forced = dict.fromkeys(np.array(texts(table, key))[is_forced])
            warn(
                "an auction sells capacity and forces no flow, so these "
                f"{name} may carry nothing: {some_of(forced)}"
            )
        if len(bounds) and (is_forced.any() or security_factor != 1):
            least, most = np.minimum(bounds[:, 0], 0), np.maximum(bounds[:, 1], 0)
            changes[name] = _scaled(table, {"min_mw": least, "max_mw": most}, security_factor)
    if security_factor != 1:
        ratings = [name for name in RATINGS if name in case.branches.column_names]
        columns = {name: numbers(case.branches, name) for name in ratings}
        changes["branches"] = _scaled(case.branches, columns, security_factor)
        if (hourly := case.rating_mw) is not None:
            scaled = np.asarray(hourly) * security_factor
            changes["rating_mw"] = Hourly(scaled, hourly.ids, periods_in(hourly))
    return case.replace(**changes) if changes else case


def _scaled(table: pa.Table, columns: dict[str, Floats], factor: float) -> pa.Table:
    scaled = {name: nullable(values * factor) for name, values in columns.items()}
    return pa.table({name: table[name] for name in table.column_names} | scaled)
