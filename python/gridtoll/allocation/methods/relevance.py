"""Which generators are relevant to a branch or link, and what users say about them.

The stores count among the generators here, after the case's own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import Bill, Billing
from gridtoll.allocation.flow_tracing import Flows
from gridtoll.allocation.importing_areas import in_importing_area
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.case.case import rows_of
from gridtoll.case.market_schemas import PLANTS
from gridtoll.errors import Problem
from gridtoll.support.arrays import Flags, Floats, Integers, TableLike, numbers, texts
from gridtoll.tables.rows import Rows, read_rows

_RELEVANT_SHARE = 0.01


@dataclass(frozen=True)
class Plants:
    """Figures by asset and generator. Without a column of branches, each row is for all."""

    billing: Billing
    rows: Rows | None

    @classmethod
    def of(cls, billing: Billing, table: TableLike) -> Plants:
        def check(rows: Rows) -> list[Problem]:
            problems = rows.unknown("generator", _units(billing)) + rows.repeated(
                "branch", "generator"
            )
            if "branch" in rows.table.column_names:
                problems += billing.assets.unknown(rows)
                problems += rows.lacking(
                    "branch", np.ones(rows.table.num_rows, bool), "other rows name a branch"
                )
            return problems

        return cls(billing, None if table is None else read_rows(table, PLANTS, check))

    def get(self, name: str, assets: Integers) -> Floats | None:
        """Assets by generators, with zero for an empty cell; `None` without the column."""
        columns = self.rows.table.column_names if self.rows else []
        column = next((column for column in (name, f"{name}_musd") if column in columns), None)
        if self.rows is None or column is None:
            return None
        values = numbers(self.rows.table, column, 0) * (1 if column == name else 1e6)
        matrix = np.zeros((len(assets), self.billing.operation.agents.units))
        generator = self.rows.lookup("generator", _units(self.billing))
        if "branch" not in columns:
            matrix[:, generator] = values
            return matrix
        asset = self.billing.assets.find(texts(self.rows.table, "branch"))
        wanted = np.isin(asset, assets)
        matrix[np.searchsorted(assets, asset[wanted]), generator[wanted]] = values[wanted]
        return matrix


def _units(billing: Billing) -> Rows:
    """The ids that `plants` may name."""
    agents, generators = billing.operation.agents, rows_of(billing.operation.case, "generators")
    ids = pa.array(agents.ids[: agents.units], pa.string())
    return replace(generators, table=pa.table({"generator": ids}))


def relevant_energy(billing: Billing, plants: Plants, assets: Integers) -> Floats:
    """Assets by generators: the energy of those that are relevant."""
    energy, relevant = plants.get("energy", assets), plants.get("relevant", assets)
    if relevant is None:
        supplies, generated = _suppliers(billing, assets)
        relevant = np.asarray(supplies & ~in_importing_area(billing.operation, assets, generated))
    elif energy is None:
        generated = sum(map(_generated, billing.snapshots()), np.zeros(relevant.shape[1]))
    return np.asarray((generated if energy is None else energy) * relevant)


def bill_generators(billing: Billing, assets: Integers, shares: Floats) -> Bill:
    return billing.bill(None, shares * billing.cost[assets, np.newaxis], assets)


def note_by_asset(billing: Billing, quantity: str, values: Floats, assets: Integers) -> None:
    """`values` are by asset, or by asset and generator."""
    if values.ndim == 1:
        billing.note(quantity, values, assets)
    else:
        billing.note(quantity, values, assets[:, np.newaxis], np.arange(values.shape[1]))


def _generated(snapshots: Snapshots) -> Floats:
    """MWh by generator."""
    output = snapshots.power[:, : snapshots.operation.agents.units]
    return np.asarray(snapshots.durations @ np.maximum(output, 0))


def _suppliers(billing: Billing, assets: Integers) -> tuple[Flags, Floats]:
    """The generators that supply over 1 % of the energy through each asset, and all their MWh."""
    through = np.zeros((len(billing.assets), billing.operation.agents.units))
    total, generated = np.zeros(len(through)), np.zeros(through.shape[1])
    is_wanted = np.isin(np.arange(len(through)), assets)
    for snapshots in billing.snapshots():
        carried = np.abs(snapshots.sent)
        carried *= is_wanted
        found = Flows.of(snapshots).trace(
            carried, snapshots.durations, upstream=True, with_detail=True
        )
        own = found["agent"] < through.shape[1]
        through[found["branch"][own], found["agent"][own]] += found["amount"][own]
        total += found["by_branch"]
        generated += _generated(snapshots)
    return (through > _RELEVANT_SHARE * total[:, np.newaxis])[assets], generated
