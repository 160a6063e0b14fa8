"""Those who pay when no transactions do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridtoll.case.case import Case
from gridtoll.case.demand import Demand, generator_buses
from gridtoll.network.injections import InjectionKind
from gridtoll.support.arrays import Column, Flags, Integers, numbers, texts


@dataclass(frozen=True)
class Agents:
    """The generators, and then the buses that have load. Results call the kind a `side`."""

    ids: list[str]
    bus: Integers
    kind: NDArray[np.str_]

    @classmethod
    def of(cls, case: Case, demand: Demand) -> Agents:
        loads = np.flatnonzero(
            demand.ever(+1) | demand.ever(-1) | (numbers(case.buses, "load_mvar", 0) != 0)
        )
        counts = {InjectionKind.GENERATOR: case.generators.num_rows, InjectionKind.LOAD: len(loads)}
        return cls(
            texts(case.generators, "generator") + case.buses["bus"].take(loads).to_pylist(),
            np.concatenate([generator_buses(case), loads]),
            np.repeat([kind.value for kind in counts], list(counts.values())),
        )

    def __len__(self) -> int:
        return len(self.ids)

    def are(self, kind: InjectionKind) -> Flags:
        return np.asarray(self.kind == kind.value)

    @property
    def load_buses(self) -> Integers:
        return self.bus[self.are(InjectionKind.LOAD)]

    def columns(self) -> dict[str, Column]:
        return {"agent": pa.array(self.ids, pa.string()), "side": pa.array(self.kind, pa.string())}


def owners_of(case: Case, agents: list[tuple[str, str]]) -> list[str | None]:
    """For some ids, each with its side, the owner of the generator or of the load's bus."""
    stated = {
        (key, kind.value): owner
        for kind, table, column in (
            (InjectionKind.GENERATOR, case.generators, "generator"),
            (InjectionKind.LOAD, case.buses, "bus"),
        )
        for key, owner in zip(texts(table, column), texts(table, "owner"), strict=True)
    }
    return [stated[agent] or None for agent in agents]


def buses_of(case: Case, agents: list[tuple[str, str]]) -> Integers:
    """For some ids, each with its side, the row of the generator's or the load's bus."""
    bus = {(key, InjectionKind.LOAD.value): at for at, key in enumerate(texts(case.buses, "bus"))}
    for key, at in zip(texts(case.generators, "generator"), generator_buses(case), strict=True):
        bus[key, InjectionKind.GENERATOR.value] = at
    return np.array([bus[agent] for agent in agents], dtype=np.int64)


def with_owners(table: pa.Table, owners: list[str | None]) -> pa.Table:
    """With a column `owner`, if any row has one."""
    return table.append_column("owner", pa.array(owners, pa.string())) if any(owners) else table


def sides(generator_share: float) -> tuple[tuple[InjectionKind, float], ...]:
    """The part that each kind of agent bears."""
    return (InjectionKind.GENERATOR, generator_share), (InjectionKind.LOAD, 1 - generator_share)
