"""The results of several methods together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from gridtoll.allocation.agents import SIDES
from gridtoll.support.arrays import numbers, texts

# A side with less than this share of a method's amounts has only its rounding error.
_NOTHING = 1e-9


def stack(tables: Mapping[str, pa.Table]) -> pa.Table:
    """One below the other, with a column `method`: the last, but for `owner` and `kind`."""
    return pa.concat_tables(
        table.add_column(
            len(set(table.column_names) - {"owner", "kind"}),
            "method",
            pa.array([name] * table.num_rows, pa.string()),
        )
        for name, table in tables.items()
    )


def unstack(table: pa.Table) -> dict[str, pa.Table]:
    method = np.array(texts(table, "method"))
    return {
        name: table.filter(method == name).drop_columns("method")
        for name in dict.fromkeys(method.tolist())
    }


def compare(by_agent: Mapping[str, pa.Table], column: str) -> pa.Table:
    """A row per agent and a column per method, with the largest amount under any of them first."""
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
    return _largest_first(
        pa.table({"agent": [key[0] for key in number], "side": [key[1] for key in number]} | totals)
    )


def _largest_first(comparison: pa.Table) -> pa.Table:
    amounts = [numbers(comparison, method) for method in comparison.column_names[2:]]
    return comparison.take(np.argsort(-np.abs(amounts).max(axis=0), kind="stable"))


def by_side(comparison: pa.Table, method: str) -> list[float]:
    """What generators bear in all, and what loads do."""
    side = np.array(texts(comparison, "side"))
    return [float(numbers(comparison, method)[side == name].sum()) for name in SIDES]


def by_sides_billed(comparison: pa.Table) -> dict[tuple[str, ...], pa.Table]:
    """A comparison of the methods that bill both sides, and one for each side billed alone.

    Bills are comparable only within these. A method that bills no one is in none.
    """
    side, groups = np.array(texts(comparison, "side")), dict[tuple[str, ...], list[str]]()
    for method in comparison.column_names[2:]:
        size = np.abs(numbers(comparison, method))
        billed = tuple(name for name in SIDES if size[side == name].sum() > _NOTHING * size.sum())
        groups.setdefault(billed, []).append(method)
    return {
        billed: _largest_first(
            comparison.filter(np.isin(side, billed)).select(["agent", "side", *groups[billed]])
        )
        for billed in (SIDES, SIDES[:1], SIDES[1:])
        if billed in groups
    }


def books(comparison: pa.Table, by_asset: Mapping[str, pa.Table]) -> pa.Table:
    """A row per method, in which generators + loads + unallocated + credited = cost."""
    return pa.Table.from_pylist(
        [
            {"method": method}
            | dict(zip(("generators", "loads"), by_side(comparison, method), strict=True))
            | {
                name: float(numbers(table, name).sum())
                for name in ("charged", "unallocated", "credited", "cost", "surplus")
            }
            for method, table in by_asset.items()
        ]
    )
