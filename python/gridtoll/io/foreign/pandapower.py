"""A live pandapower network."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.case.case import Case
from gridtoll.errors import InputError
from gridtoll.io.foreign.fields import name_rows
from gridtoll.io.foreign.hours import hourly_tables, loads
from gridtoll.io.foreign.pandapower_branches import Branches, as_rows
from gridtoll.io.foreign.pandapower_costs import name_other_costs
from gridtoll.io.foreign.pandapower_fields import name_the_rest
from gridtoll.io.foreign.pandapower_generators import read_generators
from gridtoll.io.foreign.pandapower_links import dc_lines
from gridtoll.io.foreign.pandapower_power import Buses
from gridtoll.io.foreign.pandapower_tables import Tables
from gridtoll.network.ac import components
from gridtoll.support.omissions import Cost, Omissions

Row = dict[str, Any]


def from_pandapower(net: Any) -> Case:
    """Converts a pandapower network, with its costs and time series, to a case.

    Buses keep their index, and other ids are like `line 3`, `gen 0` or `dcline 1`. As in
    pandapower's own optimal power flow, a line or transformer has a limit only with a
    `max_loading_percent`, and a `dcline` runs only in the direction of its `p_mw`. A warning names
    every table and column that a case cannot hold, any that gridtoll does not know, and the buses
    that no slack supplies.

    Args:
        net: A `pandapowerNet` with an external grid or a slack generator. It is not changed.

    Returns:
        A `Case` with lines, transformers, impedances and bus switches as branches, and `dcline`
        as links. The `ConstControl` series of power, its limits and its price give the hours.

    Raises:
        InputError: If pandapower cannot build its own model of the network, or a row is bad.
    """
    if not (hasattr(net, "keys") and {"bus", "line", "ext_grid"} <= set(net.keys())):
        raise InputError(f"expected a pandapower network, got {type(net).__name__}")
    return convert_pandapower(net, net.name or "pandapower network", Omissions("from pandapower"))


def convert_pandapower(net: Any, name: str, omissions: Omissions) -> Case:
    """`from_pandapower`, with the source that its warnings name."""
    tables = Tables(net, omissions)
    name_the_rest(tables)
    buses = Buses(tables)
    if "slack" not in buses.kind[buses.in_service]:
        raise InputError("the network has no external grid in service and no slack generator")
    branches = Branches(tables, buses)
    supply, offers = read_generators(tables, buses)
    links, converters = dc_lines(tables["dcline"], buses)
    name_other_costs(tables)
    tables.name_unused_series()
    load = loads(buses.ids, buses.load, omissions)
    generators = [row for part in supply for row in as_rows(part.table)]
    generators += converters + branches.sources
    rows = as_rows(buses.table() | load.table) + buses.added
    used = {row["bus"] for row in generators if row["in_service"]}
    used |= {buses.ids[at] for at in np.flatnonzero(buses.load.any(axis=0))}
    name_rows(
        omissions,
        Cost.CHANGES_RESULTS,
        "no slack supplies these buses, so their load and generation are left out",
        [key for key in _isolate_unsupplied(rows, branches.rows) if key in used],
    )
    time = tables.labels()
    omissions.warn()
    return Case(
        rows,
        branches.rows,
        generators,
        links=links.table if links.table["link"] else None,
        offers=offers or None,
        name=name,
        **hourly_tables(time, tables.hours, load, *supply, links),
    )


def _isolate_unsupplied(buses: list[Row], branches: list[Row]) -> list[str]:
    """As pandapower does with the buses in service that have no path to a slack, and says which."""
    live = {bus["bus"]: at for at, bus in enumerate(buses) if bus["type"] != "isolated"}
    joined = [
        (live[branch["from_bus"]], live[branch["to_bus"]])
        for branch in branches
        if branch["in_service"] and branch["from_bus"] in live and branch["to_bus"] in live
    ]
    island = components(len(buses), *np.array(joined, dtype=np.int64).reshape(-1, 2).T)
    supplied = np.isin(island, island[[bus["type"] == "slack" for bus in buses]])
    unsupplied = [key for key, at in live.items() if not supplied[at]]
    for key in unsupplied:
        buses[live[key]]["type"] = "isolated"
    return unsupplied
