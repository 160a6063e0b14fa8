"""What a study is asked to do, and how its hours are cut into blocks."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields

import numpy as np
import pyarrow as pa

from gridtoll._core import __version__, thread_count
from gridtoll.allocation.blocks import BLOCK_TABLES
from gridtoll.allocation.tariffs import Unit
from gridtoll.case.case import Case, hourly_of, periods_of, rows_of
from gridtoll.case.hourly import in_pieces
from gridtoll.case.schemas import HOURLY_TABLES, SCHEMAS
from gridtoll.congestion.certainty import RENT_PARTS
from gridtoll.congestion.recover import Method
from gridtoll.market.coupled.tables import STORE_TABLES, coupled_tables
from gridtoll.market.settings import Settings
from gridtoll.network.interfaces import transfer_tables
from gridtoll.support.arrays import memory_bytes

_COUPLED_MATRICES = (*STORE_TABLES, "ramp_price")
SCHEDULE_TABLES = ("budgets", "windows")
# The hourly matrices that a study can keep, and those that it keeps unless told otherwise.
MATRICES = (
    "lmp",
    "congestion",
    "generation",
    "shed",
    "flow",
    "shadow_price",
    "interface_flow",
    "link_flow",
    *_COUPLED_MATRICES,
)
USUAL_MATRICES = ("lmp", "generation")
# The core's own block. Multiples of it give the results of one call on all hours.
_CORE_HOURS = 240
_CELLS_PER_BLOCK = 12 << 20
# At its peak, a block holds up to about so many matrices of its hours by the widest of its tables.
_MATRICES_PER_BLOCK = 12
# Changes with what a block stores, since those of another layout cannot be added to new ones.
_LAYOUT = 2


@dataclass(frozen=True)
class Options:
    dispatch: Settings
    method: Method
    tolerance: float | None
    decimals: int | None
    allocate: tuple[str, ...]
    keep: tuple[str, ...]
    credit_rent: bool = False
    required_revenue: float | None = None
    tariff: Unit | None = None
    tariff_by: tuple[str, ...] = ()


def kept_matrices(case: Case, options: Options) -> list[str]:
    """Those of interfaces, links, stores and ramps are kept with any other, if the case has any."""
    if not options.keep:
        return []
    asked = [name for name in options.keep if name not in _COUPLED_MATRICES]
    coupled = [name for name in coupled_tables(case) if name in _COUPLED_MATRICES]
    return list(dict.fromkeys([*asked, *transfer_tables(case), *coupled]))


def stored_matrices(case: Case, options: Options) -> list[str]:
    """Those that are kept, and those that the study itself needs of all its hours."""
    coupled = coupled_tables(case)
    of_stores = [name for name in STORE_TABLES if name in coupled]
    # Only all blocks together show whether a budget or a ramp is passed.
    followed = ["generation"] * bool(coupled and options.dispatch.model != "dc")
    return list(dict.fromkeys([*kept_matrices(case, options), *of_stores, *followed]))


def blocks_of(case: Case) -> list[slice]:
    """The blocks depend on the case alone, so that results do not depend on the machine."""
    step = _CORE_HOURS * int(np.clip(_CELLS_PER_BLOCK // (_CORE_HOURS * _width(case)), 2, 10))
    hours = len(periods_of(case))
    return [slice(first, min(first + step, hours)) for first in range(0, hours, step)]


def _width(case: Case) -> int:
    return int(max(case.buses.num_rows, case.branches.num_rows, case.generators.num_rows))


def blocks_at_once(cases: list[Case], options: Options) -> int:
    """In this process: one for each thread, as far as half of the memory allows."""
    if options.dispatch.model == "ac":
        # Ipopt's linear solver serves one thread of a process at a time.
        return 1
    cells = max(blocks_of(case)[0].stop * _width(case) for case in cases)
    return int(np.clip(memory_bytes() / 2 / (8 * _MATRICES_PER_BLOCK * cells), 1, thread_count()))


def fingerprint(case: Case, options: Options) -> str:
    """Changes with anything that changes the results."""
    digest = hashlib.sha256(
        repr([__version__, *(getattr(options, field.name) for field in fields(options))]).encode()
    )
    # Blocks that were stored without these columns cannot be added to new ones.
    digest.update(repr((RENT_PARTS, BLOCK_TABLES, _LAYOUT)).encode())
    for name in SCHEMAS:
        table = rows_of(case, name).table
        digest.update(repr((table.column_names, table.num_rows)).encode())
        for column in table.columns:
            is_float = pa.types.is_float64(column.type)
            digest.update(
                column.to_numpy().tobytes() if is_float else repr(column.to_pylist()).encode()
            )
    periods = periods_of(case)
    digest.update(periods.ticks.tobytes() + periods.length_h.tobytes())
    digest.update((periods.timezone or "").encode())
    for schema in HOURLY_TABLES:
        if (hourly := hourly_of(case, schema.name)) is not None:
            digest.update(repr((schema.name, hourly.ids)).encode())
            for _, piece in in_pieces(hourly):
                digest.update(piece.tobytes())
    return digest.hexdigest()
