"""The results of several methods together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from gridtoll.support.arrays import numbers, texts


def stack(tables: Mapping[str, pa.Table]) -> pa.Table:
    """One below the other, with a column `method`: the last, but for an asset's `kind`."""
    return pa.concat_tables(
        table.add_column(
            table.num_columns - (table.column_names[-1] == "kind"),
            "method",
            pa.array([name] * table.num_rows, pa.string()),
        )
        for name, table in tables.items()
    )


def compare(by_agent: Mapping[str, pa.Table], column: str) -> pa.Table:
    """A row per agent and a column per method, with those who bear the most first."""
    number: dict[tuple[str, str], int] = {}
    rows = {
        name: np.array(
            [
                number.setdefault(key, len(number))
                for key in zip(texts(table, "agent"), texts(table, "side"), strict=True)
            ],
            dtype=np.int64,
        )
        for name, table in by_agent.items()
    }
    totals = {
        name: np.bincount(rows[name], numbers(table, column), len(number))
        for name, table in by_agent.items()
    }
    table = pa.table(
        {"agent": [key[0] for key in number], "side": [key[1] for key in number]} | totals
    )
    return table.take(np.argsort(-np.abs(list(totals.values())).sum(axis=0), kind="stable"))
