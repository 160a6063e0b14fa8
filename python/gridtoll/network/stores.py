"""A store is a generator while it discharges, and a load while it charges."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, rows_of
from gridtoll.case.demand import live_stores
from gridtoll.errors import holding_warnings
from gridtoll.results import Result
from gridtoll.support.arrays import texts


def store_names(case: Case) -> list[str]:
    """What bills call each store: its id, or `storage 7` if a generator or a bus is also 7."""
    if case.storage.num_rows == 0:
        return []
    others = {*texts(case.generators, "generator"), *texts(case.buses, "bus")}
    return told_apart(texts(case.storage, "storage"), others)


def told_apart(stores: list[str], others: set[str]) -> list[str]:
    """The stores' names, with the word storage before any that is also one of the `others`."""
    taken, names = others | set(stores), []
    for name in stores:
        if name in others:
            name = f"storage {name}"
            while name in taken:
                name += "'"
            taken.add(name)
        names.append(name)
    return names


def stores_as_units(case: Case, market: Result | None, *, are_idle: bool) -> Case:
    """For a power flow, the case with a generator for each store after its own.

    A store then holds a voltage and covers losses by the same rules as any other unit. But an AC
    `market` chose its voltages with no MVAr from stores, and they give none.
    """
    if case.storage.num_rows == 0:
        return case
    units = {
        "generator": [f"\0{key}" for key in texts(case.storage, "storage")],
        "bus": case.storage["bus"],
        "in_service": live_stores(case) & (not are_idle),
    }
    if market is not None and "voltage" in market.tables:
        units["mvar_per_mw"] = np.zeros(case.storage.num_rows)
    table = pa.concat_tables([case.generators, pa.table(units)], promote_options="default")
    # Whatever this case would be warned of, the user's own has been.
    with holding_warnings():
        return case.replace(generators=replace(rows_of(case, "generators"), table=table))
