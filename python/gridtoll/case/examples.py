"""Where the examples that ship with gridtoll are."""

from __future__ import annotations

import os
from pathlib import Path

from gridtoll.errors import InputError, require_choice
from gridtoll.support.arrays import TableLike

EXAMPLES = Path(__file__).parent.parent / "examples"
# The seed of each one's synthetic year.
EXAMPLE_SEEDS = {"mexico": 0, "ieee30": 0, "hydro": 0}


def example_table(table: TableLike, name: str) -> TableLike:
    """The file of that name if `table` is written as `example:ieee30`, or else `table` itself."""
    if not (isinstance(table, str | os.PathLike) and str(table).startswith("example:")):
        return table
    example = str(table).removeprefix("example:")
    require_choice("the example", example, EXAMPLE_SEEDS)
    if not (path := EXAMPLES / example / f"{name}.csv").exists():
        raise InputError(f"the example {example} has no {name}")
    return path
