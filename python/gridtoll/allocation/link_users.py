"""Passes what falls on a link to the agents whose power it carries.

To the AC network a link is two injections, and methods charge them like any other. The receiving
end stands for the generators upstream of the link, and the sending end for the loads downstream
of it. Tracing finds both, hour by hour, through any further links.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from gridtoll.allocation.billing import Bill, Billing
from gridtoll.allocation.flow_tracing import Flows
from gridtoll.allocation.snapshots import IDLE_MW, Snapshots
from gridtoll.support.arrays import Complexes, Flags, Floats, Integers

_UPSTREAM = (True, False)


class LinkUsers:
    """Amounts that are "owed" are by hour, side (upstream, then downstream) and link."""

    def __init__(self, snapshots: Snapshots) -> None:
        self._snapshots, self._assets = snapshots, snapshots.operation.assets
        self._agents, self.count = len(snapshots.operation.agents), len(self._assets.links)
        self.shape = len(snapshots.hours), len(_UPSTREAM), self.count

    @cached_property
    def _flows(self) -> Flows:
        return Flows.of(self._snapshots)

    @cached_property
    def _is_busy(self) -> Flags:
        size = np.abs(self._snapshots.link_power)
        return np.asarray(size[:, ::2] + size[:, 1::2] >= 2 * IDLE_MW)

    @cached_property
    def place_of_ends(self) -> Integers:
        """By hour and link end, where its amounts stand among the flattened owed ones."""
        hour, end = np.indices((self.shape[0], 2 * self.count))
        side = (self._snapshots.link_power < 0).astype(np.int64)
        return np.asarray(np.ravel_multi_index((hour, side, end // 2), self.shape), np.int64)

    def owed_by_ends(self, amounts: Floats) -> Floats:
        """From amounts by hour and link end."""
        owed = np.bincount(self.place_of_ends.ravel(), amounts.ravel(), int(np.prod(self.shape)))
        return owed.astype(np.float64).reshape(self.shape)

    def owed_by_links(self, amounts: Floats, generator_share: float) -> Floats:
        """From amounts by hour and link."""
        return np.stack([amounts * generator_share, amounts * (1 - generator_share)], axis=1)

    def _trace(
        self, amounts: Floats, upstream: bool, hours: slice, with_detail: bool = False
    ) -> dict[str, Any]:
        by_asset = np.zeros((len(amounts), len(self._assets)))
        by_asset[:, self._assets.branch_count :] = amounts * self._is_busy[hours]
        return self._flows.select(hours).trace(
            by_asset, np.ones(len(amounts)), upstream=upstream, with_detail=with_detail
        )

    def by_agent(self, owed: Floats) -> Floats:
        """Added up over the hours. What an idle link owes reaches no one."""
        total = np.zeros(self._agents)
        for side, upstream in enumerate(_UPSTREAM):
            if owed[:, side].any():
                total += self._trace(owed[:, side], upstream, slice(None))["by_agent"]
        return total

    @cached_property
    def shares(self) -> Any:
        """A sparse matrix: for each of the flattened owed amounts, each agent's share."""
        from scipy.sparse import csr_array

        entries = []
        for hour, side in np.ndindex(self.shape[:2]):
            one = np.ones((1, self.count))
            found = self._trace(one, _UPSTREAM[side], slice(hour, hour + 1), with_detail=True)
            link = found["branch"] - self._assets.branch_count
            row = (hour * len(_UPSTREAM) + side) * self.count + link
            entries.append((found["amount"], row, found["agent"]))
        share, row, agent = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((share, (row, agent)), shape=(int(np.prod(self.shape)), self._agents))

    @cached_property
    def reached(self) -> Floats:
        """The part of each of the flattened owed amounts that reaches an agent."""
        busy = self._is_busy.astype(np.float64)
        for upstream in _UPSTREAM:
            found = self._trace(busy, upstream, slice(None))["by_branch"]
            # Only power that circulates, with no source or no sink, needs a look at each hour.
            if np.abs(found[self._assets.branch_count :] - busy.sum(axis=0)).max() > 1e-9:
                return np.asarray(self.shares.sum(axis=1))
        return np.broadcast_to(busy[:, np.newaxis], self.shape).ravel()

    def energy(self, mva: Complexes) -> Complexes:
        """MVAh by agent, from MVA by hour and participant."""
        durations = self._snapshots.durations
        total = (durations @ mva)[: self._agents]
        if self.count:
            ends = mva[:, self._agents :] * durations[:, np.newaxis]
            total = total + self.by_agent(self.owed_by_ends(ends.real))
            if np.iscomplexobj(ends):
                total = total + 1j * self.by_agent(self.owed_by_ends(ends.imag))
        return np.asarray(total)

    def own_losses(self, generator_share: float) -> Floats:
        """MWh by agent, of what the links themselves lose."""
        lost = self._snapshots.link_losses * self._snapshots.durations[:, np.newaxis]
        return self.by_agent(self.owed_by_links(lost, generator_share))


class LinkCharges:
    """Gathers what the links' ends are charged in some hours, to bill it to their users."""

    def __init__(self, billing: Billing, snapshots: Snapshots) -> None:
        self._billing, self._snapshots, self._users = billing, snapshots, LinkUsers(snapshots)
        self._owed = np.zeros(int(np.prod(self._users.shape)))
        self._by_asset = np.zeros(len(billing.assets))
        self._detail: Any = None

    def add(self, branches: Integers, charges: Floats) -> None:
        """`charges` have a row for each hour and link end, and a column per branch."""
        self._add(self._users.place_of_ends.ravel(), branches, charges)

    def _add(self, place: Integers, assets: Integers, charges: Floats) -> None:
        np.add.at(self._owed, place, charges.sum(axis=1))
        self._by_asset[assets] += self._users.reached[place] @ charges
        if self._billing.with_detail:
            from scipy.sparse import csr_array

            row, column = np.nonzero(charges)
            shape = len(self._by_asset), len(place)
            detail = csr_array((charges[row, column], (assets[column], row)), shape=shape)
            detail = detail @ self._users.shares[place]
            self._detail = detail if self._detail is None else self._detail + detail

    def bills(self, generator_share: float) -> list[Bill]:
        """With the links' own cost, of which those upstream bear `generator_share`."""
        users, snapshots = self._users, self._snapshots
        links = np.flatnonzero(self._billing.assets.is_link)
        if len(links) == 0:
            return []
        cost = users.owed_by_links(
            np.outer(snapshots.weight, self._billing.cost[links]), generator_share
        )
        place = np.arange(cost.size).reshape(cost.shape)
        for at in range(len(links)):
            self._add(place[..., at].ravel(), links[at : at + 1], cost[..., at].reshape(-1, 1))
        by_agent = users.by_agent(self._owed.reshape(users.shape))
        return [Bill(snapshots.period, by_agent, self._by_asset, self._detail)]
