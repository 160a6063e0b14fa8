"""Stores in PyPSA's terms, as rows of `storage` whose levels follow the same equation.

With w the snapshots' `stores` weighting, PyPSA has

    e_t = (1 - loss)^w_t e_(t-1) + w_t (eta_c c_t - d_t / eta_d + inflow_t - spill_t)

in any unit, and takes no loss from the initial level. A case has MWh and the periods' lengths.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from gridtoll.io.foreign.pypsa_attributes import Weighting
from gridtoll.support.arrays import Floats

# Stands in for a level without a limit, since a case's stores are finite.
_ENDLESS = 1e9
_SPILLS_MORE = "stores may spill what PyPSA makes them keep or discharge"
_ENDS_AT_LEAST = "stores end at their last e_min_pu, and not above it"


@dataclass(frozen=True)
class Store:
    """Power is in MW at `bus`. Levels, and flows by snapshot, are in the store's own unit."""

    id: str
    bus: str
    inflow: Floats
    # The most that PyPSA lets it spill: to `downstream` if it `spills_downstream`.
    spillway: Floats
    in_service: bool = True
    discharge_mw: float = 0.0
    charge_mw: float = 0.0
    discharge_efficiency: float = 1.0
    charge_efficiency: float = 1.0
    least: float = 0.0
    most: float = 0.0
    initial: float = 0.0
    final: float = np.nan
    may_end_higher: bool = False
    cyclic: bool = False
    standing_loss: float = 0.0
    # Per MWh given, per MWh taken, and per unit by which its flows lower the level.
    discharge_cost: float = 0.0
    charge_cost: float = 0.0
    level_cost: float = 0.0
    downstream: str | None = None
    downstream_factor: float = 1.0
    spills_downstream: bool = False

    @property
    def mwh_per_unit(self) -> float:
        """1, unless an efficiency would then exceed 1, as a turbine's MW per m3/s does."""
        gives, stores = self.discharge_efficiency, self.charge_efficiency
        if gives <= 0 or (self.charge_mw and self.gains_energy):
            return 1.0  # The case refuses the figures as they were given.
        return max(gives, 1 / max(stores, 1))

    @property
    def gains_energy(self) -> bool:
        return self.discharge_efficiency * self.charge_efficiency > 1 + 1e-9


@dataclass
class Storage:
    """Rows of `storage`, their inflow in MW, and by clause the stores that are not as in PyPSA."""

    rows: list[dict[str, Any]] = field(default_factory=list)
    inflow_mw: dict[str, Floats] = field(default_factory=dict)
    flaws: dict[str, list[str]] = field(default_factory=dict)
    # By store and snapshot, the most that can leave it, in its own unit.
    release: dict[str, Floats] = field(default_factory=dict)

    def note(self, what: str, store: Store, holds: object) -> None:
        if holds and store.in_service:
            self.flaws.setdefault(what, []).append(store.id)


def as_storage(stores: list[Store], weighting: Weighting) -> Storage:
    """Raises graphlib's `CycleError` if a cascade loops."""
    storage, by_id = Storage(), {store.id: store for store in stores}
    above: dict[str, list[str]] = {key: [] for key in by_id}
    for store in stores:
        if store.downstream is not None:
            above[store.downstream].append(store.id)
    # By store, the most that can reach it from upstream.
    arriving = {key: np.zeros(len(weighting.hours)) for key in by_id}
    rows = {}
    for key in TopologicalSorter(above).static_order():
        store = by_id[key]
        store, release = _bounded(store, arriving[key], weighting.hours)
        storage.release[key] = release
        if store.downstream is not None:
            turbined = store.discharge_mw / store.discharge_efficiency
            passed = release if store.spills_downstream else np.minimum(release, turbined)
            arriving[store.downstream] += store.downstream_factor * passed
        in_cascade = bool(above[key]) or store.downstream is not None
        levels, inflow = _levels(store, weighting, storage)
        if in_cascade or store.charge_mw == 0:
            _check_free_spill(store, arriving[key], release, weighting.hours, storage)
        else:
            _check_spill_of_inflow(store, inflow, storage)
        cost = _cost(store, in_cascade, storage)
        rows[key] = _row(store, by_id) | levels | {"marginal_cost": cost}
        if inflow.any() and store.in_service:
            storage.inflow_mw[key] = inflow * store.mwh_per_unit
    storage.rows = [rows[key] for key in by_id]
    return storage


def _bounded(store: Store, arriving: Floats, hours: Floats) -> tuple[Store, Floats]:
    """With limits that it cannot reach in place of infinite ones; and the most it can release."""
    least = store.least if store.least > -np.inf else -_ENDLESS
    most = store.most if store.most < np.inf else max(store.initial, 0) + _ENDLESS
    swing = (max(most, store.initial, 0) - min(least, store.initial, 0)) / hours
    charge_mw, discharge_mw = store.charge_mw, store.discharge_mw
    release = swing + np.maximum(store.inflow, 0) + arriving
    if charge_mw < np.inf:
        release = release + charge_mw * store.charge_efficiency
    if discharge_mw == np.inf:
        discharge_mw = 2 * release.max() * store.discharge_efficiency
    if charge_mw == np.inf:
        drawn = store.discharge_mw / store.discharge_efficiency
        room = swing - np.minimum(store.inflow, 0) + (drawn if drawn < np.inf else 0)
        charge_mw = 2 * room.max() / store.charge_efficiency
    bounded = replace(store, least=least, most=most, charge_mw=charge_mw, discharge_mw=discharge_mw)
    return bounded, release


def _row(store: Store, by_id: dict[str, Store]) -> dict[str, Any]:
    scale = store.mwh_per_unit
    charge_efficiency = store.charge_efficiency * scale if store.charge_mw else 1.0
    row = {
        "storage": store.id,
        "bus": store.bus,
        "discharge_mw": store.discharge_mw,
        "charge_mw": store.charge_mw,
        "charge_efficiency": _within(charge_efficiency, 0, 1),
        "discharge_efficiency": store.discharge_efficiency / scale,
        "cyclic": store.cyclic,
        "in_service": store.in_service,
    }
    if store.downstream is None:
        return row
    return row | {
        "downstream": store.downstream,
        "downstream_factor": store.downstream_factor * by_id[store.downstream].mwh_per_unit / scale,
        "spills_downstream": store.spills_downstream,
    }


def _levels(
    store: Store, weighting: Weighting, storage: Storage
) -> tuple[dict[str, float], Floats]:
    """The columns of levels, and the inflow that makes up for what they cannot say."""
    hours, floor, loss = weighting.hours, min(store.least, 0), store.standing_loss
    storage.note("levels that may be negative count from their lowest, in stores", store, floor)
    kept = (1 - loss) ** hours if 0 <= loss < 1 else np.ones(len(hours))
    inflow = store.inflow - floor * (1 - kept) / hours
    initial = np.nan
    if not store.cyclic:
        wanted = store.initial / max(kept[0], 1e-300)
        initial = min(max(wanted, store.least), store.most)
        if initial != wanted:
            inflow[0] += (store.initial - initial * kept[0]) / hours[0]
    levels = {
        "energy_mwh": store.most,
        "min_mwh": store.least,
        "initial_mwh": initial,
        "final_mwh": _within(store.final, store.least, store.most),
    }
    scale = store.mwh_per_unit / weighting.ratio
    if weighting.ratio != 1 and 0 < loss < 1:
        loss = 1 - (1 - loss) ** weighting.ratio
    columns = {name: (level - floor) * scale for name, level in levels.items()}
    return columns | {"standing_loss": loss}, inflow


def _within(value: float, least: float, most: float) -> float:
    """Undoes rounding. What is further out is left for the case to refuse."""
    nearest = min(max(value, least), most)
    return nearest if abs(nearest - value) <= 1e-9 * abs(nearest) else value


def _check_free_spill(
    store: Store, arriving: Floats, release: Floats, hours: Floats, storage: Storage
) -> None:
    """A case lets it spill without limit. Unless it has a reason to empty itself, it is enough
    that PyPSA lets it spill what would overflow."""
    has_to_fall = store.final < store.initial and not (store.cyclic or store.may_end_higher)
    needed = store.inflow + arriving
    if not store.cyclic:
        needed[0] += max(store.initial - store.most, 0) / hours[0]
    if store.charge_mw > 0 or store.spills_downstream or has_to_fall:
        needed = release
    storage.note(_SPILLS_MORE, store, (store.spillway < needed * (1 - 1e-12)).any())
    storage.note(
        _ENDS_AT_LEAST, store, store.may_end_higher and (store.cyclic or store.charge_mw > 0)
    )


def _check_spill_of_inflow(store: Store, inflow: Floats, storage: Storage) -> None:
    ours = np.maximum(inflow, 0)
    differs = ~np.isclose(ours, store.spillway, rtol=1e-12, atol=1e-12)
    storage.note(_SPILLS_MORE, store, (differs & (ours > store.spillway)).any())
    storage.note(
        "stores that can charge spill no more than their inflow",
        store,
        (differs & (ours < store.spillway)).any(),
    )
    storage.note(_ENDS_AT_LEAST, store, store.may_end_higher)


def _cost(store: Store, in_cascade: bool, storage: Storage) -> float:
    """Per MWh given. A store that ends where it began, and loses nothing, gives all it takes."""
    ends_as_it_began = store.cyclic or (store.final == store.initial and not store.may_end_higher)
    is_closed = ends_as_it_began and store.standing_loss == 0
    is_alone = not (in_cascade or store.inflow.any() or store.spillway.any())
    cost, gives = store.discharge_cost, store.discharge_efficiency
    if gives <= 0 or store.charge_efficiency <= 0:
        return cost
    if is_alone and store.charge_mw == 0:
        return cost + store.level_cost / gives
    storage.note(
        "the marginal_cost of stores, which charging earns back, is left out",
        store,
        store.level_cost and not is_closed,
    )
    if is_closed and is_alone:
        return cost + store.charge_cost / (store.charge_efficiency * gives)
    storage.note("the cost of charging stores is left out", store, store.charge_cost)
    return cost
