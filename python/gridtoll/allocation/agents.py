"""Those who pay when no transactions do."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridtoll.case.case import Case
from gridtoll.case.demand import Demand, generator_buses, storage_buses
from gridtoll.network.injections import InjectionKind
from gridtoll.network.stores import store_names, told_apart
from gridtoll.support.arrays import Column, Flags, Integers, numbers, texts

SIDES = (InjectionKind.GENERATOR.value, InjectionKind.LOAD.value)


@dataclass(frozen=True)
class Agents:
    """The units, which are the generators and then the stores; the buses that have load; and the
    stores again, as loads. Results call the kind a `side`."""

    ids: list[str]
    bus: Integers
    kind: NDArray[np.str_]
    # The buses that have load, without those of stores.
    load_buses: Integers

    @classmethod
    def of(cls, case: Case, demand: Demand) -> Agents:
        loads = np.flatnonzero(
            demand.ever(+1) | demand.ever(-1) | (numbers(case.buses, "load_mvar", 0) != 0)
        )
        stores, sites = store_names(case), storage_buses(case)
        ids = {
            InjectionKind.GENERATOR: texts(case.generators, "generator") + stores,
            InjectionKind.LOAD: case.buses["bus"].take(loads).to_pylist() + stores,
        }
        return cls(
            [key for side in ids.values() for key in side],
            np.concatenate([generator_buses(case), sites, loads, sites]),
            np.repeat([kind.value for kind in ids], [len(side) for side in ids.values()]),
            loads,
        )

    def __len__(self) -> int:
        return len(self.ids)

    def are(self, kind: InjectionKind) -> Flags:
        return np.asarray(self.kind == kind.value)

    @property
    def units(self) -> int:
        """How many of the first agents are on the generators' side."""
        return int(self.are(InjectionKind.GENERATOR).sum())

    def columns(self) -> dict[str, Column]:
        return {"agent": pa.array(self.ids, pa.string()), "side": pa.array(self.kind, pa.string())}


def owners_of(case: Case, agents: list[tuple[str, str]]) -> list[str | None]:
    """For some ids, each with its side, the owner of the generator, the store or the load's bus.

    A store without one is its own, so that its two sides share an account.
    """
    stated = {
        (key, kind.value): owner
        for kind, table, column in (
            (InjectionKind.GENERATOR, case.generators, "generator"),
            (InjectionKind.LOAD, case.buses, "bus"),
        )
        for key, owner in zip(texts(table, column), texts(table, "owner"), strict=True)
    }
    owners = texts(case.storage, "owner")
    selves = told_apart(store_names(case), {*stated.values(), *owners})
    stated |= _by_store(case, [owner or own for owner, own in zip(owners, selves, strict=True)])
    return [stated[agent] or None for agent in agents]


def buses_of(case: Case, agents: list[tuple[str, str]]) -> Integers:
    """For some ids, each with its side, the row of its bus."""
    bus = {(key, InjectionKind.LOAD.value): at for at, key in enumerate(texts(case.buses, "bus"))}
    for key, at in zip(texts(case.generators, "generator"), generator_buses(case), strict=True):
        bus[key, InjectionKind.GENERATOR.value] = at
    bus |= _by_store(case, storage_buses(case).tolist())
    return np.array([bus[agent] for agent in agents], dtype=np.int64)


def _by_store(case: Case, values: list[Any]) -> dict[tuple[str, str], Any]:
    """Each store's value, under its name on either side."""
    named = zip(store_names(case), values, strict=True)
    return {(name, side): value for name, value in named for side in SIDES}


def with_owners(table: pa.Table, owners: list[str | None]) -> pa.Table:
    """With a column `owner`, if any row has one."""
    return table.append_column("owner", pa.array(owners, pa.string())) if any(owners) else table


def sides(generator_share: float) -> tuple[tuple[InjectionKind, float], ...]:
    """The part that each kind of agent bears."""
    return (InjectionKind.GENERATOR, generator_share), (InjectionKind.LOAD, 1 - generator_share)
