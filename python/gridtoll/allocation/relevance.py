"""Which generators are relevant to a branch, and what users say about them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.allocation.job import Job
from gridtoll.allocation.tracing import Flows
from gridtoll.case.case import branch_ends, rows_of
from gridtoll.case.demand import generator_buses, live_generators
from gridtoll.case.market_schemas import PLANTS
from gridtoll.errors import Problem
from gridtoll.network.ac import components
from gridtoll.support.arrays import Flags, Floats, Integers, TableLike, numbers
from gridtoll.tables.rows import Rows, read_rows

_RELEVANT_SHARE = 0.01


@dataclass(frozen=True)
class Plants:
    """Figures by branch and generator. Without a column of branches, each row is for all."""

    job: Job
    rows: Rows | None

    @classmethod
    def of(cls, job: Job, table: TableLike) -> Plants:
        case = job.operation.case

        def check(rows: Rows) -> list[Problem]:
            problems = rows.unknown("generator", rows_of(case, "generators")) + rows.repeated(
                "branch", "generator"
            )
            if "branch" in rows.table.column_names:
                problems += rows.unknown("branch", rows_of(case, "branches"))
                problems += rows.lacking(
                    "branch", np.ones(rows.table.num_rows, bool), "other rows name a branch"
                )
            return problems

        return cls(job, None if table is None else read_rows(table, PLANTS, check))

    def get(self, name: str, branches: Integers) -> Floats | None:
        """Branches by generators, with zero for an empty cell; `None` without the column."""
        columns = self.rows.table.column_names if self.rows else []
        column = next((column for column in (name, f"{name}_musd") if column in columns), None)
        if self.rows is None or column is None:
            return None
        case = self.job.operation.case
        values = numbers(self.rows.table, column, 0) * (1 if column == name else 1e6)
        matrix = np.zeros((len(branches), case.generators.num_rows))
        generator = self.rows.lookup("generator", rows_of(case, "generators"))
        if "branch" not in columns:
            matrix[:, generator] = values
            return matrix
        branch = self.rows.lookup("branch", rows_of(case, "branches"))
        wanted = np.isin(branch, branches)
        matrix[np.searchsorted(branches, branch[wanted]), generator[wanted]] = values[wanted]
        return matrix


def generated_energy(job: Job) -> Floats:
    """MWh by generator."""
    count = job.operation.case.generators.num_rows
    return sum(
        (state.durations @ np.maximum(state.power[:, :count], 0) for state in job.states()),
        np.zeros(count),
    )


def relevant_generators(job: Job, branches: Integers) -> Flags:
    """Those that supply over 1 % of the energy through each branch, unless their side imports."""
    case = job.operation.case
    through = np.zeros((case.branches.num_rows, case.generators.num_rows))
    total = np.zeros(len(through))
    for state in job.states():
        carried = np.abs(state.sent) * np.isin(np.arange(len(through)), branches)
        found = Flows.of(state).trace(carried, state.durations, upstream=True, with_detail=True)
        own = found["agent"] < through.shape[1]
        through[found["branch"][own], found["agent"][own]] += found["amount"][own]
        total += found["by_branch"]
    return np.asarray(
        (through > _RELEVANT_SHARE * total[:, np.newaxis])[branches]
        & ~_in_importing_area(job, branches)
    )


def _in_importing_area(job: Job, branches: Integers) -> Flags:
    """Only a corridor that is an area's one link has an upstream side to speak of."""
    operation, case = job.operation, job.operation.case
    start, end = branch_ends(case)
    bus = generator_buses(case)
    live = operation.dc.susceptance != 0
    capacity = np.where(live_generators(case), numbers(case.generators, "p_max_mw", np.inf), 0)
    energy = generated_energy(job)
    importing = np.zeros((len(branches), len(bus)), dtype=bool)
    low, high = np.minimum(start, end), np.maximum(start, end)
    areas = []
    for row, branch in enumerate(branches.tolist()):
        kept = live & ((low != low[branch]) | (high != high[branch]))
        part = components(case.buses.num_rows, start[kept], end[kept])
        if part[start[branch]] != part[end[branch]]:
            areas += [(row, part == part[side[branch]]) for side in (start, end)]
    if not areas:
        return importing
    inside = np.array([area for _, area in areas], dtype=np.float64)
    peak, consumed = np.zeros((2, len(areas)))
    for first in range(0, len(job.period), 240):
        hours = slice(first, first + 240)
        demand = operation.demand.select(hours).matrix() @ inside.T
        peak = np.maximum(peak, demand.max(axis=0))
        consumed = consumed + operation.durations[hours] @ demand
    for (row, area), most, used in zip(areas, peak, consumed, strict=True):
        importing[row] |= (
            area[bus] & (capacity[area[bus]].sum() < most) & (energy[area[bus]].sum() < used)
        )
    return importing
