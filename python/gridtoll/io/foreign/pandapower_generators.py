"""pandapower's sources, and its controllable loads and storage, as generators."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.io.foreign.hours import Imported, Units
from gridtoll.io.foreign.pandapower_costs import Costs, has_costs
from gridtoll.io.foreign.pandapower_power import Buses
from gridtoll.io.foreign.pandapower_tables import Elements, Tables
from gridtoll.support.arrays import Complexes, Floats

Row = dict[str, Any]


def read_generators(tables: Tables, buses: Buses) -> tuple[list[Imported], list[Row]]:
    """The generators of each kind, and the offers of those with a piecewise cost."""
    parts, offers = [], []
    for kind, sign in (("ext_grid", 1), ("gen", 1), ("sgen", 1), ("load", -1), ("storage", -1)):
        elements = tables[kind]
        elements = elements if sign > 0 else elements[elements.flags("controllable")]
        if len(elements):
            part, blocks = _read(elements, sign, buses)
            parts.append(part)
            offers += blocks
    return parts, offers


def _read(elements: Elements, sign: int, buses: Buses) -> tuple[Imported, list[Row]]:
    costs = Costs.of(elements)
    setting, active, reactive = _set_points_and_limits(elements)
    (lower, upper), (least_mvar, most_mvar) = (
        (sign * limits)[::sign] for limits in (active, reactive)
    )
    offers = costs.offers(sign, lower, upper)
    has_offers = np.isin(np.arange(len(elements)), list(costs.pieces))
    # pandapower negates every term of a consumer's cost, which makes a positive square concave.
    is_concave = (sign < 0) & (costs.quadratic > 0)
    elements.name(
        "a positive quadratic term of a consumer is a cost, though pandapower's OPF negates it",
        is_concave | ((sign < 0) & (costs.reactive[1] > 0)),
    )
    units = Units(
        elements.ids,
        elements.in_service,
        lower,
        upper,
        sign * setting,
        np.where(has_offers, np.nan, sign * costs.marginal) + 0.0,
        np.where(is_concave, 1, sign) * costs.quadratic + 0.0,
    )
    if elements.kind == "sgen":
        elements.name(
            "costs of sgen that are not controllable count, unlike in pandapower's OPF",
            ~elements.flags("controllable")
            & ((np.nan_to_num(costs.marginal) != 0) | (costs.fixed != 0) | (costs.quadratic != 0)),
        )
    if elements.kind == "storage" and elements.tables.hours > 1:
        elements.name(
            "controllable storage has no level, as in pandapower's OPF, so its energy is endless",
            (lower < upper).any(axis=0) & has_costs(elements.tables),
        )
    buses.add_load(elements, units.load)
    part = units.imported(elements.tables.omissions)
    part.table |= {
        "bus": [buses.ids[at] for at in elements.bus_rows()],
        "q_min_mvar": least_mvar,
        "q_max_mvar": most_mvar,
        "v_set": elements.required("vm_pu")
        if "vm_pu" in elements.frame
        else [None] * len(elements),
        "fixed_cost": sign * costs.fixed + 0.0,
        # An external grid is a source of voltage whatever it exchanges.
        "condenser": [elements.kind == "ext_grid" or None] * len(elements),
    }
    if elements.kind == "gen":
        is_at_slack = buses.kind[elements.bus_rows()] == "slack"
        part.table["on_schedule"] = is_at_slack & ~elements.flags("slack")
    else:
        part.table["on_schedule"] = np.full(len(elements), elements.kind != "ext_grid")
    if costs.reactive.any():
        part.table["reactive_cost"] = sign * costs.reactive[0]
        part.table["reactive_quadratic_cost"] = (
            np.abs(costs.reactive[1]) if sign < 0 else costs.reactive[1]
        )
    return part, offers


def _set_points_and_limits(elements: Elements) -> tuple[Complexes, Floats, Floats]:
    """MVA by step in a power flow; and both limits of MW by step, and of MVAr, in an OPF."""
    active = np.array([elements.hourly("min_p_mw", -np.inf), elements.hourly("max_p_mw", np.inf)])
    reactive = np.array(
        [elements.numbers("min_q_mvar", -np.inf), elements.numbers("max_q_mvar", np.inf)]
    )
    if elements.kind == "ext_grid":
        return np.zeros(active[0].shape, dtype=np.complex128), active, reactive
    is_gen, scaling = elements.kind == "gen", elements.hourly("scaling")
    mw = elements.hourly("p_mw")
    mvar = np.zeros(mw.shape) if is_gen else elements.hourly("q_mvar")
    setting = (mw + 1j * mvar) * scaling
    is_fixed = ~elements.flags("controllable", is_gen)
    is_hourly = elements.has_series("p_mw") | elements.has_series("scaling")
    if not has_costs(elements.tables):
        # Nothing can be dispatched, and a series reaches a power flow only through the limits.
        is_fixed |= is_hourly
    # The OPF holds a gen at its p_mw without scaling, and an sgen within its limits.
    in_opf = mw if is_gen else np.clip(mw, *active) * scaling
    elements.name(
        "fixed outputs follow their time series, with scaling and without limits, as in "
        "pandapower's power flow but not in its OPF",
        is_fixed & is_hourly & (in_opf != setting.real) & has_costs(elements.tables),
    )
    active = np.where(is_fixed, np.where(is_hourly, setting.real, in_opf), active)
    if not is_gen:
        reactive = np.where(is_fixed, np.clip(mvar[0], *reactive) * scaling[0], reactive)
    return setting, active, reactive


def voltage_source(key: str, bus: str, v_set: float, mvar: tuple[float, float]) -> Row:
    """A generator without MW, for a converter or an equivalent that holds a voltage."""
    return {
        "generator": key,
        "bus": bus,
        "p_max_mw": 0.0,
        "q_min_mvar": mvar[0],
        "q_max_mvar": mvar[1],
        "v_set": v_set,
        "condenser": True,
        "in_service": True,
    }
