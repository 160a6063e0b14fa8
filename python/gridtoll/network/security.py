"""Limits that must also hold after the outage of any one of some branches."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from gridtoll.case.arrays import Floats, Integers, texts
from gridtoll.case.case import Case
from gridtoll.errors import some_of, warn
from gridtoll.network.dc import DcNetwork
from gridtoll.network.factors import find

Contingencies: TypeAlias = Literal["all"] | Iterable[str | int] | None
# The branch, the branch that is out, and the share of that one's flow that moves over.
Monitor: TypeAlias = tuple[int, int, float]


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
        self, flows: Floats, options: tuple[Floats, Floats] | None = None, *, most: int = 1
    ) -> list[tuple[int, int, float, float]]:
        """Monitors with their excess, for flows that are branches by hours."""
        if len(self.outages) == 0:
            return []
        optional, signs = options or (np.empty((len(flows), 0)), np.empty(0))
        return self.network.factorise().screen(
            np.ascontiguousarray(flows),
            (np.ascontiguousarray(optional), signs),
            self.network.emergency_limits(),
            self.outages,
            most,
        )
