"""A live PyPSA network."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.case.case import Case
from gridtoll.errors import InputError, Problem, raise_if_any
from gridtoll.io.foreign.hours import as_times, hourly_tables, loads, typical, varies
from gridtoll.io.foreign.libraries import calling
from gridtoll.io.foreign.pypsa_attributes import Component, Weighting
from gridtoll.io.foreign.pypsa_branches import read_branches
from gridtoll.io.foreign.pypsa_budgets import budget_rows, read_budgets
from gridtoll.io.foreign.pypsa_fields import READ, name_the_rest
from gridtoll.io.foreign.pypsa_generators import check_signs, read_generators
from gridtoll.io.foreign.pypsa_levels import Store
from gridtoll.io.foreign.pypsa_links import read_links
from gridtoll.io.foreign.pypsa_ramps import ramp_columns
from gridtoll.io.foreign.pypsa_reservoirs import fold_stores
from gridtoll.io.foreign.pypsa_storage import (
    imported_storage,
    read_storage_units,
    read_stores,
    with_own_ids,
    without_schedules,
)
from gridtoll.io.foreign.pypsa_store_buses import fed_buses
from gridtoll.network.ac import components
from gridtoll.support.arrays import Complexes, Integers
from gridtoll.support.omissions import Cost, Omissions


def from_pypsa(network: Any) -> Case:
    """Converts a PyPSA network to a case whose dispatch is PyPSA's linear optimal power flow.

    A two-way link with losses or a cost becomes a `signed` link: as in PyPSA, a reverse flow then
    gains power and earns the cost. A store on a bus of its own becomes, with its links, inflow and
    spill, one row of `storage` at the grid's bus, and reservoirs that feed each other a cascade. A
    warning names every component and attribute that a case cannot hold exactly, such as unit
    commitment or a store's hourly limits, and any that gridtoll does not know.

    Args:
        network: A `pypsa.Network` without investment periods or scenarios. An extendable asset
            has the capacity that was last optimised, or else its nominal one.

    Returns:
        A `Case` with the buses, lines, transformers, links, generators, loads, storage units and
        stores, under their own names. It has a period for each snapshot, as long as its objective
        weighting, and hourly load, availability, minimum outputs, inflow, marginal costs and
        ratings where these vary. A `p_set` holds a generator or a link at that output. Ramp limits
        are in MW per hour. `e_sum_min`, `e_sum_max` and caps on emissions are `budgets`.

    Raises:
        InputError: If the network has investment periods or scenarios, or a row is bad.
    """
    if not hasattr(network, "calculate_dependent_values"):
        raise InputError(f"expected a pypsa.Network, got {type(network).__name__}")
    return convert_pypsa(network, network.name or "PyPSA network", Omissions("from PyPSA"))


def convert_pypsa(network: Any, name: str, omissions: Omissions) -> Case:
    """`from_pypsa`, with what has been left out already."""
    parts = {kind: Component.of(network, kind, omissions) for kind in READ}
    if network.snapshots.nlevels > 1 or parts["Bus"].static.index.nlevels > 1:
        raise InputError(
            "the network has investment periods or scenarios; select one of them first"
        )
    with calling("pypsa", "PyPSA cannot work out this network's impedances"):
        network.calculate_dependent_values()
    _check_buses(parts)
    check_signs(parts["Generator"])
    name_the_rest(network, omissions)
    budgets, weighting = read_budgets(parts), Weighting.of(network, "stores")
    budgeted = {key for budget in budgets for key in budget.factors}
    parts, stores, held = _with_stores(parts, budgeted, weighting)
    storage, inflow = imported_storage(stores, weighting, omissions)
    buses, generators = parts["Bus"], parts["Generator"]
    branches = read_branches(parts["Line"], parts["Transformer"], buses)
    units, offers = read_generators(generators)
    others = {"marginal_cost": units.ids, "rating_mw": branches.table["branch"]}
    links, schedules = read_links(parts["Link"], buses, others)
    consumers = parts["Load"]
    demand = consumers.filled("p_set") + 1j * consumers.filled("q_set")
    mva = np.zeros((len(buses.static), len(network.snapshots)), dtype=np.complex128)
    for at, consumed in (
        (consumers.static["bus"], demand * -consumers.numbers("sign") * consumers.active),
        (generators.static["bus"], units.load),
        *schedules,
        *held,
    ):
        np.add.at(mva, _bus_rows(buses, at), consumed.T)
    load, supply = loads(buses.ids, mva.T, omissions), units.imported(omissions)
    table = _buses(buses, parts["ShuntImpedance"]) | load.table
    table["type"] = _bus_types(buses, generators, parts["Link"], branches.table, stores)
    supply.table |= ramp_columns(generators, units) | {
        "bus": list(generators.static["bus"]),
        "technology": list(generators.static["carrier"]),
        "on_schedule": _on_schedule(generators),
        "v_set": table["v_pu"][_bus_rows(buses, generators.static["bus"])],
    }
    snapshots = network.snapshots
    time = None if list(snapshots[:2]) == ["now"] else as_times(snapshots, "snapshots", omissions)
    limits = budget_rows(budgets, units, generators)
    is_ordered = storage or "ramp_up_mw" in supply.table
    if is_ordered and time is not None and not time.is_monotonic_increasing:
        what = "snapshots are not in order of time, which levels and ramps follow here"
        omissions.add(Cost.CHANGES_RESULTS, what)
    omissions.warn()
    return Case(
        table,
        branches.table,
        supply.table,
        links=links.table if links.table["link"] else None,
        offers=offers or None,
        storage=storage or None,
        budgets=limits or None,
        period_hours=buses.period_hours,
        name=name,
        **hourly_tables(time, len(snapshots), load, supply, branches, links, inflow),
    )


def _with_stores(
    parts: dict[str, Component], budgeted: set[str], weighting: Weighting
) -> tuple[dict[str, Component], list[Store], list[tuple[list[str], Complexes]]]:
    """What is not part of a store; the stores; and what those on a schedule consume."""
    if not (parts["StorageUnit"].ids or parts["Store"].ids):
        return parts, [], []
    (units, unit_load), (stores, store_load) = (
        without_schedules(parts[kind]) for kind in ("StorageUnit", "Store")
    )
    whole = read_storage_units(units)
    bare = with_own_ids(read_stores(stores, stores.stands_at(fed_buses(parts))), whole)
    linked, folded = fold_stores(parts, bare, budgeted, weighting)
    rest = {"Bus": parts["Bus"].select(~parts["Bus"].static.index.isin(folded))}
    for kind in ("Generator", "Link", "Load"):
        is_folded = parts[kind].stands_at(folded)
        rest[kind] = parts[kind].select(~is_folded)
        if kind != "Load":
            # Names the extendable ones.
            parts[kind].select(is_folded).capacity("p_nom")
    return parts | rest, whole + linked, [unit_load, store_load]


def _check_buses(parts: dict[str, Component]) -> None:
    known = parts["Bus"].static.index
    raise_if_any(
        [
            Problem(f"the network has no bus {bus!r}", part.kind, column=column, id=str(key))
            for part in parts.values()
            if part.kind != "global_constraints"
            for column in part.defaults.index.intersection(["bus", "bus0", "bus1"])
            for key, bus in part.static[column][~part.static[column].isin(known)].items()
        ]
    )


def _bus_rows(buses: Component, names: Any) -> Integers:
    return np.asarray(buses.static.index.get_indexer(names))


def _buses(buses: Component, shunts: Component) -> dict[str, Any]:
    at = _bus_rows(buses, shunts.static["bus"])
    conductance, susceptance = (
        np.bincount(at, shunts.numbers(name) * shunts.active, len(buses.static))
        for name in ("g_pu", "b_pu")
    )
    shunts.name(
        "the g of shunt_impedances is load in dispatch, as in PyPSA's power flow but not in its "
        "optimisation",
        shunts.flags("g"),
    )
    voltage = buses.by_snapshot("v_mag_pu_set")
    buses.name(
        "the hourly v_mag_pu_set of buses gives way to its mean", varies(voltage), Cost.AC_ONLY
    )
    table = {
        "bus": buses.ids,
        "base_kv": buses.numbers("v_nom"),
        "v_pu": typical(voltage),
        "shunt_mw": conductance,
        "shunt_mvar": susceptance,
    }
    for column, attribute, unset in (
        ("v_min", "v_mag_pu_min", 0),
        ("v_max", "v_mag_pu_max", np.inf),
    ):
        if ((limit := buses.numbers(attribute)) != unset).any():
            table[column] = np.where(limit == unset, np.nan, limit)
    x, y = buses.numbers("x"), buses.numbers("y")
    if x.any() and not ((np.abs(x) > 180) | (np.abs(y) > 90)).any():
        table |= {"lon": x, "lat": y}
    return table


def _on_schedule(generators: Component) -> Any:
    """In PyPSA one unit balances a bus: its first slack, else its first PV, else its first."""
    rank = generators.static["control"].map({"Slack": 0, "PV": 1}).fillna(2)
    order = rank.where(generators.active, 3).sort_values(kind="stable").index
    return generators.static["bus"][order].duplicated()[generators.static.index].to_numpy(bool)


def _bus_types(
    buses: Component,
    generators: Component,
    links: Component,
    branches: dict[str, Any],
    stores: list[Store],
) -> Any:
    """PyPSA's slack is an island's first slack generator, or its first generator, or first bus."""
    live = branches["in_service"]
    ends = (_bus_rows(buses, branches[end][live]) for end in ("from_bus", "to_bus"))
    island = components(len(buses.static), *ends)
    kind = np.full(len(island), "pq", dtype=object)
    units = generators.static[generators.active]
    at, control = _bus_rows(buses, units["bus"]), units["control"].to_numpy(object)
    kind[at[(control == "PV") | (control == "Slack")]] = "pv"
    generators.name(
        "a control other than PQ, PV or Slack is taken as PQ",
        ~generators.static["control"].isin(["PQ", "PV", "Slack", ""]).to_numpy(bool),
        Cost.AC_ONLY,
    )
    is_linked = buses.static.index.isin(links.static.loc[links.active, ["bus0", "bus1"]].stack())
    is_linked |= buses.static.index.isin([store.bus for store in stores if store.in_service])
    linked = np.flatnonzero(np.isin(island, island[is_linked]))
    order = np.concatenate([at[np.argsort(control != "Slack", kind="stable")], linked])
    kind[order[np.unique(island[order], return_index=True)[1]]] = "slack"
    return kind
