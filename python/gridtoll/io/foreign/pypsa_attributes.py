"""The attributes that PyPSA's components share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridtoll.errors import some_of
from gridtoll.support.arrays import Flags, Floats


@dataclass
class Imported:
    """A table of a case, and its columns of the hourly tables, by table and id."""

    table: dict[str, Any]
    hourly: dict[str, dict[str, Floats]] = field(default_factory=dict)

    def add_hourly(self, name: str, ids: Sequence[str], values: Floats, wanted: Flags) -> None:
        self.hourly[name] = {ids[at]: values[:, at] for at in np.flatnonzero(wanted).tolist()}


def name_in(notes: list[str], what: str, names: Any) -> None:
    if len(names):
        notes.append(f"{what} ({some_of(names)})")


def active(table: Any) -> Any:
    return table["active"].to_numpy(bool) if "active" in table else np.ones(len(table), bool)


def capacity(table: Any, name: str) -> Floats:
    """An extendable asset has the capacity that was last optimised, if any was."""
    built = table[f"{name}_extendable"] & (table[f"{name}_opt"] > 0)
    return np.asarray(np.where(built, table[f"{name}_opt"], table[name]), dtype=np.float64)


def by_snapshot(network: Any, component: str, attribute: str, table: Any) -> Floats:
    """Snapshots by the rows of `table`, whether the attribute is static or a series."""
    dense = network.get_switchable_as_dense(component, attribute)
    return np.asarray(dense[table.index], dtype=np.float64)


def in_mw(network: Any, component: str, attribute: str, table: Any, nominal: str) -> Floats:
    """`by_snapshot` for a share of the capacity. A zero share of an infinite one is zero."""
    share = np.nan_to_num(by_snapshot(network, component, attribute, table), posinf=np.inf)
    return np.asarray(share * np.where(share == 0, 0.0, capacity(table, nominal)))


def varies(values: Floats) -> Flags:
    return np.asarray(values.max(axis=0) > values.min(axis=0))


def typical(values: Floats) -> Floats:
    """The mean over the snapshots, without rounding those that are constant."""
    return np.asarray(np.where(varies(values), values.mean(axis=0), values[0]))


def holds_set_points() -> bool:
    """From version 1, PyPSA's optimisation holds a component at any `p_set` that it has."""
    import pypsa

    return not pypsa.__version__.startswith("0.")


def name_operating_limits(network: Any, kind: str, table: Any, notes: list[str]) -> None:
    """Names what a case lacks of PyPSA's model of generators and of links."""
    series = getattr(network, f"{kind}_t")
    ramps = ["ramp_limit_up", "ramp_limit_down"]
    ramped = (table[ramps] < 1).any(axis=1) | table.index.isin(
        [name for ramp in ramps if ramp in series for name in series[ramp].columns]
    )
    for what, named in (
        (f"extendable {kind} have a fixed capacity", table["p_nom_extendable"]),
        (f"committable {kind} may run anywhere from zero", table["committable"]),
        (f"ramp limits of {kind} are left out", ramped),
    ):
        name_in(notes, what, table.index[named])
