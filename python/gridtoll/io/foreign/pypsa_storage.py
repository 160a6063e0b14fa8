"""PyPSA's storage units and stores, each at the bus that it stands on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.io.foreign.fields import name_rows
from gridtoll.io.foreign.hours import Imported, typical, varies
from gridtoll.io.foreign.pypsa_attributes import Component, Weighting
from gridtoll.io.foreign.pypsa_levels import Store, as_storage
from gridtoll.support.arrays import Complexes, Flags, Floats
from gridtoll.support.omissions import Cost, Omissions


def without_schedules(part: Component) -> tuple[Component, tuple[list[str], Complexes]]:
    """Those that a dispatch is free to run; and what the others consume, with their buses."""
    setting, sign = part.set_points(), part.numbers("sign")
    is_set = ~np.isnan(setting)
    is_scheduled, is_reversed = np.asarray(is_set.all(axis=0)), ~(sign > 0)
    part.name(f"{part.kind} with a p_set are load at their bus", is_scheduled)
    part.name(f"a p_set of {part.kind} in only some snapshots is left out", is_set & ~is_scheduled)
    part.name(f"{part.kind} with a sign of 0 or less are left out", is_reversed & ~is_scheduled)
    mva = (setting + 1j * np.nan_to_num(part.by_snapshot("q_set"))) * sign
    is_load = is_scheduled & part.active
    free = part.select(~is_scheduled & ~is_reversed)
    free.name(f"the q_set of {part.kind} is left out", _is_given(free, "q_set"), Cost.AC_ONLY)
    return free, (list(part.static["bus"][is_load]), -mva[:, is_load])


def read_storage_units(units: Component) -> list[Store]:
    sign, inflow = units.numbers("sign"), units.filled("inflow")
    discharge, charge = units.in_mw("p_max_pu", "p_nom"), -units.in_mw("p_min_pu", "p_nom")
    units.name(
        "a p_min_pu above 0 or p_max_pu below 0 of storage_units is taken as 0",
        np.minimum(discharge, charge) < 0,
    )
    discharge, charge = np.maximum([discharge, charge], 0) + 0.0
    stored = _steady(units, "efficiency_store")
    for what, named in (
        ("the hourly p_max_pu of storage_units gives way to its mean", varies(discharge)),
        ("the hourly p_min_pu of storage_units gives way to its mean", varies(charge)),
        ("storage_units with an efficiency_store of 0 do not charge", (stored == 0) & (charge > 0)),
        (
            "the spill_cost of storage_units is left out",
            _is_given(units, "spill_cost") & (inflow > 0),
        ),
    ):
        units.name(what, named)
    for attribute in ("p_dispatch_set", "p_store_set"):
        is_set = ~np.isnan(units.by_snapshot(attribute))
        units.name(f"the {attribute} of storage_units is left out", is_set)
    hours = units.numbers("max_hours")
    columns = _shared(units, "state_of_charge_initial", "state_of_charge_set") | {
        "discharge_mw": typical(discharge) * sign,
        "charge_mw": np.where(stored == 0, 0, typical(charge)) * sign,
        "discharge_efficiency": _steady(units, "efficiency_dispatch"),
        "charge_efficiency": np.where(stored == 0, 1, stored),
        "most": hours * np.where(hours == 0, 0, units.capacity("p_nom")) * sign,
        "cyclic": units.flags("cyclic_state_of_charge"),
        "discharge_cost": _steady(units, "marginal_cost") / sign,
    }
    return _as_stores(units, columns, inflow * sign)


def read_stores(stores: Component, is_fed: Flags) -> list[Store]:
    """Their power has no limit. `is_fed` says which have anything at their bus to charge from."""
    sign = stores.numbers("sign")
    least, most = (stores.in_mw(name, "e_nom") * sign for name in ("e_min_pu", "e_max_pu"))
    columns = _shared(stores, "e_initial", "e_set")
    floor, ceiling = least.min(axis=0), most.max(axis=0)
    # Users state a last level by narrowing the last snapshot's bounds.
    is_free = np.isnan(columns["final"])
    is_pinned = is_free & (least[-1] == most[-1]) & (floor < ceiling)
    has_target = is_free & ~is_pinned & (least[-1] > floor) & (least[:-1] == floor).all(axis=0)
    differs = (least != floor) | (most != ceiling)
    is_met = (least[-1] <= columns["final"]) & (columns["final"] <= most[-1])
    differs[-1] &= ~(is_met | is_pinned | has_target)
    stores.name("the hourly e_min_pu and e_max_pu of stores give way to their widest", differs)
    columns |= {
        "discharge_mw": np.full(len(sign), np.inf),
        "charge_mw": np.where(is_fed, np.inf, 0),
        "least": floor,
        "most": ceiling,
        "final": np.where(is_pinned | has_target, least[-1], columns["final"]),
        "may_end_higher": has_target,
        "cyclic": stores.flags("e_cyclic"),
        "level_cost": _steady(stores, "marginal_cost") / sign,
    }
    return _as_stores(stores, columns, np.zeros(least.shape))


def _shared(part: Component, initial: str, level_set: str) -> dict[str, Floats | Flags]:
    sign, level = part.numbers("sign"), part.by_snapshot(level_set)
    what = f"the {level_set} of {part.kind} is left out before the last snapshot"
    part.name(what, ~np.isnan(level[:-1]))
    for attribute in ("marginal_cost_quadratic", "marginal_cost_storage"):
        part.name(f"the {attribute} of {part.kind} is left out", _is_given(part, attribute))
    part.name(f"piecewise costs of {part.kind} are left out", part.has_curve("marginal_cost"))
    return {
        "in_service": part.active,
        "initial": part.filled(initial)[0] * sign,
        "final": level[-1] * sign,
        "standing_loss": _steady(part, "standing_loss"),
    }


def _is_given(part: Component, attribute: str) -> Flags:
    return np.asarray(np.nan_to_num(part.by_snapshot(attribute)) != 0)


def _steady(part: Component, attribute: str) -> Floats:
    values = part.filled(attribute)
    part.name(f"the hourly {attribute} of {part.kind} gives way to its mean", varies(values))
    return typical(values)


def _as_stores(part: Component, columns: dict[str, Floats | Flags], inflow: Floats) -> list[Store]:
    return [
        Store(
            key,
            bus,
            inflow[:, at],
            np.maximum(inflow[:, at], 0),
            **{name: values[at].item() for name, values in columns.items()},
        )
        for at, (key, bus) in enumerate(zip(part.ids, part.static["bus"], strict=True))
    ]


def with_own_ids(stores: list[Store], units: list[Store]) -> list[Store]:
    """A store may have a storage unit's name."""
    taken = {unit.id for unit in units}
    return [replace(one, id=f"store {one.id}") if one.id in taken else one for one in stores]


def imported_storage(
    stores: list[Store], weighting: Weighting, omissions: Omissions
) -> tuple[list[dict[str, object]], Imported]:
    """The rows of `storage`, and their hourly inflow."""
    storage = as_storage(stores, weighting)
    live = [store.id for store in stores if store.in_service]
    if not weighting.is_proportional:
        what = (
            "the stores weighting is not in proportion to the objective's, which is each period's "
            "length, so levels follow the latter"
        )
        name_rows(omissions, Cost.CHANGES_RESULTS, what, live)
    if weighting.ratio != 1:
        what = (
            "periods last their objective weighting and not their stores weighting, so levels are "
            f"{1 / weighting.ratio:.6g} times PyPSA's"
        )
        name_rows(omissions, Cost.CHANGES_RESULTS, what, live)
    for what, ids in storage.flaws.items():
        omissions.add(Cost.CHANGES_RESULTS, what, ids)
    columns = dict.fromkeys(name for row in storage.rows for name in row)
    rows = [columns | row for row in storage.rows]
    return rows, Imported({}, {"inflow_mw": storage.inflow_mw})
