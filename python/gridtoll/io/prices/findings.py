"""What looks wrong in merged prices, by period."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from gridtoll.case.periods import Periods
from gridtoll.congestion.averages import flags_table
from gridtoll.errors import warn
from gridtoll.support.arrays import Flags, Integers
from gridtoll.tables.dates import HOUR

# In order of what they cost.
_MEANINGS = {
    "republished": "have other prices in a later file or row, which is used",
    "gap": "are followed by a gap",
    "missing_nodes": "lack the price of some nodes",
    "missing_components": "lack a component that other periods or nodes have",
    "components_mismatch": "have components that do not add up to the price",
    "energy_differs": "have an energy component that differs between nodes",
    "overlap": "are in more than one file, with the same prices",
}


@dataclass
class Findings:
    rows: dict[tuple[int, str], tuple[int, str]] = field(default_factory=dict)

    def add(
        self, flag: str, periods: Integers, cells: Flags, nodes: list[str], source: str = ""
    ) -> None:
        """`cells` is periods by nodes."""
        for row in np.flatnonzero(cells.any(axis=1)).tolist():
            first = f"first at {nodes[int(cells[row].argmax())]}"
            self.rows[int(periods[row]), flag] = (
                int(cells[row].sum()),
                f"{first}, in {source}" if source else first,
            )

    def add_gaps(self, periods: Periods) -> None:
        own = np.round(periods.length_h[:-1] * HOUR) if periods.is_dated else 1
        for row in np.flatnonzero(np.diff(periods.ticks) > own).tolist():
            self.rows[row, "gap"] = 0, f"the next is {periods.describe(row + 1)}"

    def report(self, periods: Periods) -> pa.Table:
        keys = sorted(self.rows)
        unit = "hours" if (periods.length_h == 1).all() else "periods"
        counts = Counter(flag for _, flag in keys)
        for flag in filter(counts.get, _MEANINGS):
            row = next(row for row, other in keys if other == flag)
            example = f"{periods.describe(row)} ({self.rows[row, flag][1]})"
            share = f"{counts[flag]:,} of {len(periods):,} {unit}"
            warn(f"prices: {share} {_MEANINGS[flag]}, from {example}")
        return flags_table(periods, self.rows)
