"""Stores as arrays with their defaults, and the checks on their rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.errors import Problem
from gridtoll.support.arrays import Flags, Floats, Integers, numbers, texts
from gridtoll.tables.rows import Rows


@dataclass(frozen=True)
class Stores:
    """By row of `storage`. A level that is not given is NaN."""

    ids: list[str]
    discharge_mw: Floats
    charge_mw: Floats
    energy_mwh: Floats
    min_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    standing_loss: Floats
    initial_mwh: Floats
    final_mwh: Floats
    marginal_cost: Floats
    downstream_factor: Floats
    cyclic: Flags
    spills_downstream: Flags
    # The row of the store downstream, or -1.
    downstream: Integers

    @classmethod
    def of(cls, rows: Rows) -> Stores:
        table = rows.table
        defaults = {
            **dict.fromkeys(("discharge_mw", "charge_mw", "energy_mwh", "min_mwh"), 0.0),
            **dict.fromkeys(("standing_loss", "marginal_cost"), 0.0),
            **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 1.0),
            **dict.fromkeys(("initial_mwh", "final_mwh"), np.nan),
            "downstream_factor": 1.0,
        }
        has_cascade = any(texts(table, "downstream"))
        return cls(
            ids=texts(table, "storage"),
            cyclic=numbers(table, "cyclic", 0) != 0,
            spills_downstream=numbers(table, "spills_downstream", 1) != 0,
            downstream=rows.lookup("downstream", rows)
            if has_cascade
            else np.full(table.num_rows, -1),
            **{name: numbers(table, name, default) for name, default in defaults.items()},
        )

    def __len__(self) -> int:
        return len(self.ids)

    def steps_to_the_sea(self) -> Integers:
        """How many stores lie downstream of each. A cascade that loops gives the count of all."""
        steps, at = np.zeros(len(self), dtype=np.int64), self.downstream
        while (at >= 0).any() and steps.max() < len(self):
            steps += at >= 0
            at = np.where(at >= 0, self.downstream[at], -1)
        return steps


def check_storage(rows: Rows, buses: Rows | None) -> list[Problem]:
    if rows.table.num_rows == 0:
        return []
    stores, problems = Stores.of(rows), rows.unknown("bus", buses) if buses else []
    for column in ("min_mwh", "initial_mwh", "final_mwh"):
        problems += rows.crossed(column, "energy_mwh")
    for column in ("initial_mwh", "final_mwh"):
        problems += rows.crossed("min_mwh", column)
    for column in ("charge_efficiency", "discharge_efficiency"):
        problems += rows.problems(numbers(rows.table, column) == 0, column, "must be above 0")
    problems += rows.problems(
        stores.standing_loss == 1, "standing_loss", "must be below 1: it is a share, per hour"
    )
    if any(texts(rows.table, "downstream")):
        problems += rows.unknown("downstream", rows) + _loops(rows, stores)
    return problems


def _loops(rows: Rows, stores: Stores) -> list[Problem]:
    def loop_from(row: int) -> list[int]:
        path = [row]
        while (following := int(stores.downstream[path[-1]])) not in path:
            path.append(following)
        return [*path, row] if following == row else []

    endless = np.flatnonzero(stores.steps_to_the_sea() == len(stores)).tolist()
    loops = {row: loop for row in endless if (loop := loop_from(row)) and row == min(loop)}
    return rows.problems(
        np.isin(np.arange(len(stores)), list(loops)),
        "downstream",
        lambda row: f"the cascade loops: {' to '.join(stores.ids[at] for at in loops[row])}",
    )
