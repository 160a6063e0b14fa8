"""Who is billed: each payer's charge goes to one agent, or to a seller and a buyer."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.allocation.agents import owners_of, with_owners
from gridtoll.allocation.billing import Billing
from gridtoll.support.arrays import Floats, Integers, texts


@dataclass(frozen=True)
class Role:
    """By payer, the party that bears `share` of its charge, with that party's side and bus."""

    party: Integers
    sides: list[str]
    bus: Integers
    share: float


class Parties:
    def __init__(self, billing: Billing, seller_share: float) -> None:
        agents, deals = billing.operation.agents, billing.given
        self.payer_ids = deals.ids if deals else agents.ids
        number: dict[tuple[str, str], int] = {}

        def role(ids: list[str], sides: list[str], bus: Integers, share: float) -> Role:
            party = [number.setdefault(key, len(number)) for key in zip(ids, sides, strict=True)]
            return Role(np.array(party, dtype=np.int64), sides, bus, share)

        if deals:
            ends = (
                ("seller", "generator", deals.source, seller_share),
                ("buyer", "load", deals.sink, 1 - seller_share),
            )
            self.roles = [
                role(deals.party(name), [side] * billing.payers, bus, share)
                for name, side, bus, share in ends
            ]
            # One that has a name is a company, and the same one on either side.
            named = {(key, end[1]) for end in ends for key in texts(deals.rows.table, end[0])}
            self._owners = [key[0] if key in named else None for key in number]
        else:
            self.roles = [role(agents.ids, agents.kind.tolist(), agents.bus, 1.0)]
            self._owners = owners_of(billing.operation.case, list(number))
        self.columns = pa.table(
            {
                "agent": pa.array([key[0] for key in number], pa.string()),
                "side": pa.array([key[1] for key in number], pa.string()),
            }
        )

    def totals(self, by_payer: Floats) -> pa.Table:
        charge = sum(
            np.bincount(role.party, by_payer * role.share, self.columns.num_rows)
            for role in self.roles
        )
        table = self.columns.append_column("charge", pa.array(charge, pa.float64()))
        return with_owners(table, self._owners)
