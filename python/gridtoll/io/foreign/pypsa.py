"""A live PyPSA network."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.errors import InputError, some_of, warn
from gridtoll.io.foreign.pypsa_attributes import (
    Imported,
    active,
    in_mw,
    name_in,
    varies,
)
from gridtoll.io.foreign.pypsa_generators import read_generators
from gridtoll.io.foreign.pypsa_links import read_links
from gridtoll.network.ac import components
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Floats

_LEFT_OUT = ("storage_units", "stores", "processes", "global_constraints")


def from_pypsa(network: Any) -> Case:
    """Converts a PyPSA network to a case whose dispatch is PyPSA's linear optimal power flow.

    A two-way link with losses or a cost becomes a `signed` link: as in PyPSA, a reverse flow then
    gains power and earns the cost. A warning names everything else that would change PyPSA's own
    dispatch, such as storage, ramp limits, unit commitment and links with more than two ports.

    Args:
        network: A `pypsa.Network` without investment periods or scenarios. An extendable asset
            has the capacity that was last optimised, or else its nominal one.

    Returns:
        A `Case` with the buses, lines, transformers, links, generators and loads, under their own
        names. It has a period for each snapshot, as long as its objective weighting, and hourly
        load, availability, minimum outputs, marginal costs and ratings where these vary.

    Raises:
        InputError: If the network has investment periods or scenarios, or a row is bad.
    """
    if not hasattr(network, "calculate_dependent_values"):
        raise InputError(f"expected a pypsa.Network, got {type(network).__name__}")
    if network.snapshots.nlevels > 1 or network.buses.index.nlevels > 1:
        raise InputError(
            "the network has investment periods or scenarios; select one of them first"
        )
    network.calculate_dependent_values()
    notes = _not_represented(network)
    time = network.snapshots if network.snapshots.dtype.kind in "Mi" else None
    branches = _branches(network)
    generators, links = read_generators(network, notes), read_links(network, notes)
    load, reactive = (_by_bus(network, "loads", attribute) for attribute in ("p_set", "q_set"))
    varying = np.flatnonzero(np.ptp(load, axis=0))
    ids = network.buses.index
    if notes:
        warn("from PyPSA: " + "; ".join(notes))

    def hourly(name: str, owners: Imported, key: str) -> Hourly | None:
        """A link is written in full where one of the table's other owners has its id."""
        taken = set(owners.table[key])
        columns = owners.hourly.get(name, {}) | {
            f"link {link}" if link in taken else link: values
            for link, values in links.hourly.get(name, {}).items()
        }
        return Hourly(np.column_stack(list(columns.values())), columns, time) if columns else None

    return Case(
        _buses(network, branches.table, load[0], reactive[0]),
        branches.table,
        generators.table,
        links=links.table or None,
        load_mw=Hourly(load[:, varying], ids[varying], time) if len(load) > 1 else None,
        available_mw=hourly("available_mw", generators, "generator"),
        min_mw=hourly("min_mw", generators, "generator"),
        marginal_cost=hourly("marginal_cost", generators, "generator"),
        rating_mw=hourly("rating_mw", branches, "branch"),
        period_hours=network.snapshot_weightings["objective"].to_numpy(),
        name=network.name or "PyPSA network",
    )


def _not_represented(network: Any) -> list[str]:
    notes: list[str] = []
    for kind in _LEFT_OUT:
        if hasattr(network, kind):
            name_in(notes, f"{kind} are left out", getattr(network, kind).index)
    for kind in ("lines", "transformers"):
        table = getattr(network, kind)
        name_in(
            notes,
            f"extendable {kind} have a fixed capacity",
            table.index[table["s_nom_extendable"]],
        )
    name_in(
        notes,
        "the hourly q_set of loads gives way to its first value",
        network.loads_t["q_set"].columns,
    )
    return notes


def _by_bus(network: Any, kind: str, attribute: str) -> Floats:
    """Consumption, snapshots by buses."""
    table = getattr(network, kind)
    total = np.zeros((len(network.buses), len(network.snapshots)))
    if len(table):
        values = (
            network.get_switchable_as_dense("Load", attribute)[table.index].fillna(0).to_numpy()
        )
        np.add.at(
            total,
            _bus_rows(network, table["bus"]),
            (values * -table["sign"].to_numpy() * active(table)).T,
        )
    return total.T


def _bus_rows(network: Any, names: Any) -> Any:
    rows = network.buses.index.get_indexer(names)
    if (rows < 0).any():
        raise InputError(f"the network has no bus {some_of(np.asarray(names)[rows < 0])}")
    return rows


def _buses(
    network: Any, branches: dict[str, Any], load: Floats, reactive: Floats
) -> dict[str, Any]:
    buses, units, shunts = network.buses, network.generators, network.shunt_impedances
    live = branches["in_service"]
    ends = tuple(_bus_rows(network, branches[end][live]) for end in ("from_bus", "to_bus"))
    island = components(len(buses), *ends)
    kind = np.full(len(buses), "pq", dtype=object)
    at = _bus_rows(network, units["bus"])
    kind[at[(units["control"] != "PQ").to_numpy()]] = "pv"
    # PyPSA's slack is an island's first slack generator, or else its first generator.
    order = at[np.argsort((units["control"] != "Slack").to_numpy(), kind="stable")]
    kind[order[np.unique(island[order], return_index=True)[1]]] = "slack"
    conductance, susceptance = (
        np.bincount(
            _bus_rows(network, shunts["bus"]),
            shunts[name].to_numpy(float) * active(shunts),
            len(buses),
        )
        for name in ("g_pu", "b_pu")
    )
    table = {
        "bus": list(buses.index),
        "type": kind,
        "base_kv": buses["v_nom"].to_numpy(),
        "load_mw": load,
        "load_mvar": reactive,
    }
    table |= {"shunt_mw": conductance, "shunt_mvar": susceptance}
    if buses["x"].any() and buses["x"].abs().max() <= 180 and buses["y"].abs().max() <= 90:
        table |= {"lon": buses["x"].to_numpy(), "lat": buses["y"].to_numpy()}
    return table


def _branches(network: Any) -> Imported:
    lines, transformers = network.lines, network.transformers
    # A DC line's flow follows its resistance.
    is_dc = network.buses["carrier"].reindex(lines["bus0"]).to_numpy() == "DC"

    def both(name: str, of_lines: Any = None) -> Any:
        first = (
            lines[name].to_numpy() if of_lines is None else np.broadcast_to(of_lines, len(lines))
        )
        return np.concatenate([first, transformers[name].to_numpy()])

    tap, is_second = both("tap_ratio", 1.0).astype(float), both("tap_side", 0) == 1
    if is_second.any() and (tap[is_second] != 1).any():
        warn(
            "from PyPSA: taps on the second winding are put on the first, which changes AC "
            "flows only"
        )
    rating = np.hstack(
        [
            in_mw(network, component, "s_max_pu", table, "s_nom")
            for component, table in (("Line", lines), ("Transformer", transformers))
        ]
    )
    table = {
        "branch": [
            *lines.index,
            *(
                f"transformer {name}" if name in lines.index else name
                for name in transformers.index
            ),
        ],
        "from_bus": both("bus0").astype(object),
        "to_bus": both("bus1").astype(object),
        "r": both("r_pu").astype(float) * BASE_MVA,
        "x": both("x_pu", np.where(is_dc, lines["r_pu"], lines["x_pu"])).astype(float) * BASE_MVA,
        "g": both("g_pu").astype(float) / BASE_MVA,
        "b": both("b_pu").astype(float) / BASE_MVA,
        "tap": tap,
        "shift_deg": both("phase_shift", 0.0).astype(float),
        "rating_mw": rating.max(axis=0),
        "length_km": np.concatenate([lines["length"].to_numpy(float), np.zeros(len(transformers))]),
        "in_service": np.concatenate([active(lines), active(transformers)]),
    }
    branches = Imported(table)
    branches.add_hourly("rating_mw", table["branch"], rating, varies(rating))
    return branches
