"""Proportional sharing: what leaves a bus is made up like what enters it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridtoll import _core
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Flows:
    """Matrices have a row per hour: MW by agent, and into and out of each branch and link."""

    buses: int
    from_bus: Integers
    to_bus: Integers
    agent_bus: Integers
    power: Floats
    sent: Floats
    received: Floats

    @classmethod
    def of(cls, snapshots: Snapshots, *matrices: Floats) -> Flows:
        operation = snapshots.operation
        power, sent, received = matrices or (snapshots.power, snapshots.sent, snapshots.received)
        from_bus, to_bus = np.ascontiguousarray(operation.assets.ends)
        return cls(
            operation.case.buses.num_rows,
            from_bus,
            to_bus,
            operation.agents.bus,
            *map(np.ascontiguousarray, (power, sent, received)),
        )

    def select(self, hours: slice) -> Flows:
        return replace(
            self, power=self.power[hours], sent=self.sent[hours], received=self.received[hours]
        )

    def trace(
        self, amount: Floats, weight: Floats, *, upstream: bool, with_detail: bool = False
    ) -> dict[str, Any]:
        """Shares each asset's amount among those who inject what it carries, or withdraw it."""
        return _core.trace(
            self, np.ascontiguousarray(np.atleast_2d(amount)), weight, upstream, with_detail
        )
