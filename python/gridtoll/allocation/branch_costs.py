"""The costs of branches in some hours, handed to the core to be charged by use."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridtoll.allocation.billing import Bill, Billing
from gridtoll.allocation.link_users import LinkCharges
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.support.arrays import Floats, Integers

_CELLS_PER_BLOCK = 4 << 20


@dataclass(frozen=True)
class BranchCosts:
    """The first six fields are as the core takes them."""

    branches: Integers
    cost: Floats
    weight: Floats
    bus: Integers
    agents: int
    with_detail: bool
    billing: Billing
    period: int

    @classmethod
    def of(
        cls, billing: Billing, snapshots: Snapshots, branches: Integers, part: float = 1.0
    ) -> BranchCosts:
        return cls(
            branches,
            billing.cost[branches] * part,
            snapshots.weight,
            billing.operation.participant_bus,
            billing.payers,
            billing.with_detail,
            billing,
            snapshots.period,
        )

    @classmethod
    def in_blocks(cls, billing: Billing, snapshots: Snapshots) -> Iterator[BranchCosts]:
        """All that have a cost, in blocks whose detail and link ends' charges fit in memory."""
        costed = np.flatnonzero(billing.cost[: billing.assets.branch_count])
        depth = max(billing.payers * billing.with_detail, snapshots.link_power.size, 1)
        step = max(8, _CELLS_PER_BLOCK // depth)
        for first in range(0, len(costed), step):
            yield cls.of(billing, snapshots, costed[first : first + step])

    def bill(self, charged: dict[str, Floats], links: LinkCharges) -> Bill:
        """The agents' part of what the core has found. That of link ends is added to `links`."""
        count = len(self.branches)
        if len(charged["by_end"]):
            links.add(self.branches, charged["by_end"].reshape(count, -1).T)
        by_asset = np.zeros(len(self.billing.assets))
        by_asset[self.branches] = charged["by_branch"]
        cells = np.flatnonzero(charged["detail"])
        row, payer = np.divmod(cells, max(self.agents, 1))
        detail = self.billing.sparse(self.branches[row], payer, charged["detail"][cells])
        return Bill(self.period, charged["by_agent"], by_asset, detail)
