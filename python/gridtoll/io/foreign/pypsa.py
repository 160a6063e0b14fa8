"""A live PyPSA network."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.errors import InputError, some_of, warn
from gridtoll.network.ac import components
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Floats

_LEFT_OUT = ("links", "storage_units", "stores", "processes", "global_constraints")
# Hourly attributes that a case holds as one value.
_HOURLY_INPUTS = {
    "generators": ("marginal_cost", "marginal_cost_quadratic", "p_set", "q_set"),
    "lines": ("s_max_pu",),
    "transformers": ("s_max_pu",),
}


def from_pypsa(network: Any) -> Case:
    """The buses, lines, transformers, generators, loads and snapshots of a `pypsa.Network`.

    A warning names everything else that would change PyPSA's own dispatch.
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
    generators, available = _generators(network, notes)
    load, reactive = (_by_bus(network, "loads", attribute) for attribute in ("p_set", "q_set"))
    varies = np.flatnonzero(np.ptp(load, axis=0))
    ids = network.buses.index
    if notes:
        warn("from PyPSA: " + "; ".join(notes))
    return Case(
        _buses(network, branches, load[0], reactive[0]),
        branches,
        generators,
        load_mw=Hourly(load[:, varies], ids[varies], time) if len(load) > 1 else None,
        available_mw=Hourly(available.to_numpy(), available.columns, time)
        if available.shape[1]
        else None,
        period_hours=network.snapshot_weightings["objective"].to_numpy(),
        name=network.name or "PyPSA network",
    )


def _active(table: Any) -> Any:
    return table["active"].to_numpy(bool) if "active" in table else np.ones(len(table), bool)


def _capacity(table: Any, name: str) -> Floats:
    """An extendable asset has the capacity that was last optimised, if any was."""
    built = table[f"{name}_extendable"] & (table[f"{name}_opt"] > 0)
    return np.asarray(np.where(built, table[f"{name}_opt"], table[name]), dtype=np.float64)


def _not_represented(network: Any) -> list[str]:
    units, lines = network.generators, network.lines
    found = [
        (f"{kind} are left out", getattr(network, kind).index)
        for kind in _LEFT_OUT
        if hasattr(network, kind)
    ]
    found += [
        (
            f"the hourly {attribute} of {kind} gives way to the static one",
            getattr(network, f"{kind}_t")[attribute].columns,
        )
        for kind, attributes in _HOURLY_INPUTS.items()
        for attribute in attributes
    ]
    found += [
        (f"extendable {kind} have a fixed capacity", table.index[table[f"{name}_extendable"]])
        for kind, table, name in (
            ("generators", units, "p_nom"),
            ("lines", lines, "s_nom"),
            ("transformers", network.transformers, "s_nom"),
        )
    ]
    sums = units.reindex(columns=["e_sum_min", "e_sum_max"]).astype(float)
    found += [
        ("committable generators may run anywhere from zero", units.index[units["committable"]]),
        (
            "ramp limits are left out",
            units.index[(units[["ramp_limit_up", "ramp_limit_down"]] < 1).any(axis=1)],
        ),
        ("limits on energy are left out", units.index[np.isfinite(sums).any(axis=1)]),
        (
            "the hourly q_set of loads gives way to its first value",
            network.loads_t["q_set"].columns,
        ),
    ]
    return [f"{what} ({some_of(names)})" for what, names in found if len(names)]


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
            (values * -table["sign"].to_numpy() * _active(table)).T,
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
            shunts[name].to_numpy(float) * _active(shunts),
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


def _branches(network: Any) -> dict[str, Any]:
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
    return {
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
        "rating_mw": np.concatenate(
            [
                _capacity(table, "s_nom") * table["s_max_pu"].to_numpy(float)
                for table in (lines, transformers)
            ]
        ),
        "length_km": np.concatenate([lines["length"].to_numpy(float), np.zeros(len(transformers))]),
        "in_service": np.concatenate([_active(lines), _active(transformers)]),
    }


def _generators(network: Any, notes: list[str]) -> tuple[dict[str, Any], Any]:
    units = network.generators
    capacity, sign = _capacity(units, "p_nom"), units["sign"].to_numpy(float)
    least, most = (
        network.get_switchable_as_dense("Generator", name)[units.index] * capacity
        for name in ("p_min_pu", "p_max_pu")
    )
    least = least.fillna(0) * ~units["committable"]
    most = most.fillna(0)
    # A case's minimum output gives way to a lower availability, so one that follows it is kept.
    floor = np.where(
        np.isclose(np.minimum(least.max().to_numpy(), most), least).all(axis=0),
        least.max(),
        least.min(),
    )
    varies = (most.max() > most.min()).to_numpy() & (sign > 0)
    for what, lost in (
        (
            "the hourly p_min_pu gives way to its least value",
            ~np.isclose(np.minimum(floor, most), least).all(axis=0),
        ),
        (
            "the hourly p_max_pu of consumers gives way to its greatest value",
            (most.max() > most.min()).to_numpy() & ~varies,
        ),
    ):
        notes += [f"{what} ({some_of(units.index[lost])})"] if lost.any() else []
    bounds = np.sort([floor * sign, most.max().to_numpy() * sign], axis=0)
    table = {
        "generator": list(units.index),
        "bus": list(units["bus"]),
        "technology": list(units["carrier"]),
        "p_mw": units["p_set"].fillna(0).to_numpy(float) * sign,
        "q_mvar": units["q_set"].fillna(0).to_numpy(float) * sign,
        "p_min_mw": bounds[0],
        "p_max_mw": bounds[1],
        "v_set": network.buses["v_mag_pu_set"].reindex(units["bus"]).to_numpy(float),
        "marginal_cost": units["marginal_cost"].to_numpy(float) / sign,
        "quadratic_cost": units["marginal_cost_quadratic"].to_numpy(float) / sign**2,
        "in_service": _active(units),
    }
    return table, most.loc[:, varies] * sign[varies]
