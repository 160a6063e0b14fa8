"""N-1 security: limits that must also hold after the outage of any one of some branches."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from gridtoll.case.case import Case
from gridtoll.errors import some_of, warn
from gridtoll.network.dc import DcNetwork
from gridtoll.network.factors import find
from gridtoll.network.limits import Bounds, PostOutage
from gridtoll.support.arrays import Floats, Integers, texts

Contingencies: TypeAlias = Literal["all"] | Iterable[str | int] | None


def outage_rows(case: Case, contingencies: Contingencies) -> Integers | None:
    if contingencies is None:
        return None
    if isinstance(contingencies, str) and contingencies == "all":
        return np.arange(case.branches.num_rows)
    return np.unique(find(case, "branch", contingencies))


@dataclass(frozen=True)
class Security:
    network: DcNetwork
    outages: Integers

    @classmethod
    def of(cls, network: DcNetwork, wanted: Integers) -> Security:
        """An outage that splits an island has no flows to limit."""
        splits = network.factorise().bridges()[wanted]
        tied = np.isinf(network.susceptance[wanted])
        is_all = len(wanted) == len(network.susceptance)
        ids = np.array(texts(network.case.branches, "branch"))
        for skipped, why in (
            (splits & (not is_all), "they split an island"),
            (tied & ~splits, "they have no reactance"),
        ):
            if skipped.any():
                warn(f"these outages are left out, as {why}: {some_of(ids[wanted[skipped]])}")
        return cls(network, wanted[~splits & ~tied & (network.susceptance[wanted] != 0)])

    def overloads(
        self,
        flows: Floats,
        emergency: Bounds,
        options: tuple[Floats, Floats] | None = None,
        *,
        most: int = 1,
    ) -> list[tuple[PostOutage, float]]:
        """The `most` outages that break each limit worst either way, with the signed excess.

        `flows` are the case's limits by the hours of `emergency`. `options` are flows that count
        only where they add, as limits by options, and the sign of each.
        """
        if len(self.outages) == 0:
            return []
        optional, signs = options or (np.empty((len(flows), 0)), np.empty(0))
        found = self.network.monitoring().screen(
            np.ascontiguousarray(flows),
            (np.ascontiguousarray(optional), signs),
            emergency,
            self.outages,
            most,
        )
        return [(PostOutage(limit, outage, factor), over) for limit, outage, factor, over in found]

    def factors(self, outages: Integers) -> Floats:
        """Outages by the case's limits: the share of the tripped flow that moves to each."""
        factors = np.empty((len(outages), len(self.network.limits)))
        self.network.monitoring().outage_factors(outages, factors)
        return factors
