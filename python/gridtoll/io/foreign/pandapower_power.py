"""A pandapower network's buses: what they consume, and the voltages that they hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.io.foreign.pandapower_tables import Elements, Tables
from gridtoll.support.arrays import Complexes, Floats

Row = dict[str, Any]
# What pandapower's OPF allows a bus without limits of its own.
_ANY_VOLTAGE = 0.0, 2.0


class Buses:
    """pandapower's own buses as arrays, and as `added` those that its model makes up."""

    def __init__(self, tables: Tables) -> None:
        self._buses = buses = tables["bus"]
        self.ids = [str(index) for index in buses.frame.index]
        self.in_service, self.base_kv = buses.in_service, buses.required("vn_kv")
        self.kind = np.full(len(buses), "pq", dtype=object)
        self.load = np.zeros((tables.hours, len(buses)), dtype=np.complex128)
        # MVA drawn at 1 per unit.
        self.shunt = np.zeros(len(buses), dtype=np.complex128)
        self.added: list[Row] = []
        self._angle = np.full(len(buses), np.nan)
        self._limits = np.array(
            [
                buses.numbers("min_vm_pu", _ANY_VOLTAGE[0]),
                buses.numbers("max_vm_pu", _ANY_VOLTAGE[1]),
            ]
        )
        self._own_limits = self._limits.copy()
        self._add_loads(tables)
        self._add_shunts(tables)
        self._hold_voltages(tables["gen"], tables["ext_grid"])

    def add_load(self, elements: Elements, mva: Complexes) -> None:
        np.add.at(
            self.load.T,
            elements.bus_rows(),
            np.broadcast_to(mva, (len(self.load), len(elements))).T,
        )

    def add_bus(self, key: str, beside: int, kind: str = "pq", *, is_free: bool = False) -> str:
        """A bus with the voltage level of another and, unless `is_free`, its limits."""
        least, most = _ANY_VOLTAGE if is_free else self._own_limits[:, beside]
        row = {"bus": key, "type": kind, "base_kv": self.base_kv[beside]}
        self.added.append(row | {"v_min": least, "v_max": most})
        return key

    def _add_loads(self, tables: Tables) -> None:
        for kind in ("load", "storage"):
            fixed = tables[kind][~tables[kind].flags("controllable")]
            self.add_load(
                fixed, (fixed.hourly("p_mw") + 1j * fixed.hourly("q_mvar")) * _scale(fixed)
            )
        motors = tables["motor"]
        motors = motors[motors.in_service]
        efficiency, factor = motors.required("efficiency_percent"), motors.required("cos_phi")
        motors.require("efficiency_percent", efficiency > 0, "must be above 0")
        motors.require("cos_phi", (factor != 0) & (np.abs(factor) <= 1), "must be from 0 to 1")
        mw = motors.hourly("pn_mech_mw") * motors.hourly("loading_percent") / efficiency
        self.add_load(motors, mw * _scale(motors) * (1 + 1j * np.sqrt(1 / factor**2 - 1)))
        for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
            phased = tables[kind]
            mva = (
                sign
                * _scale(phased)
                * sum(
                    phased.hourly(f"p_{phase}_mw") + 1j * phased.hourly(f"q_{phase}_mvar")
                    for phase in "abc"
                )
            )
            self.add_load(phased, mva)
            phased.name(
                "the three phases add up to a load, as in pandapower's AC power flow but not in "
                "its DC flow or OPF",
                mva != 0,
            )
        for kind in ("ward", "xward"):
            wards = tables[kind]
            self.add_load(
                wards, (wards.hourly("ps_mw") + 1j * wards.hourly("qs_mvar")) * wards.in_service
            )
            drawn = wards.required("pz_mw") + 1j * wards.required("qz_mvar")
            np.add.at(self.shunt, wards.bus_rows(), drawn * wards.in_service)

    def _add_shunts(self, tables: Tables) -> None:
        shunts = tables["shunt"][tables["shunt"].in_service]
        is_tabled = shunts.flags("step_dependency_table")
        stepped, tabled = shunts[~is_tabled], shunts[is_tabled]
        drawn = np.zeros(len(shunts), dtype=np.complex128)
        each = stepped.required("p_mw") + 1j * stepped.required("q_mvar")
        drawn[~is_tabled] = each * stepped.required("step")
        if len(tabled):
            table = tables.net.get("shunt_characteristic_table")
            rows = () if table is None else table.itertuples()
            steps = {(row.id_characteristic, row.step): row.p_mw + 1j * row.q_mvar for row in rows}
            keys = zip(
                tabled.numbers("id_characteristic_table"), tabled.numbers("step"), strict=True
            )
            drawn[is_tabled] = [steps.get(key, np.nan) for key in keys]
            shunts.require("step", ~np.isnan(drawn), "is not in shunt_characteristic_table")
        base_kv = self.base_kv[shunts.bus_rows()]
        drawn *= (base_kv / shunts.numbers("vn_kv", base_kv)) ** 2
        np.add.at(self.shunt, shunts.bus_rows(), drawn)

    def _hold_voltages(self, gens: Elements, grids: Elements) -> None:
        """In an OPF, a source that is not controllable holds its bus at its `vm_pu`."""
        gens, grids = gens[gens.in_service], grids[grids.in_service]
        self.kind[gens.bus_rows()] = "pv"
        self.kind[gens.bus_rows()[gens.flags("slack")]] = "slack"
        self.kind[grids.bus_rows()] = "slack"
        self._angle[grids.bus_rows()] = grids.numbers("va_degree")
        np.maximum.at(self._limits[0], gens.bus_rows(), gens.numbers("min_vm_pu", -np.inf))
        np.minimum.at(self._limits[1], gens.bus_rows(), gens.numbers("max_vm_pu", np.inf))
        for fixed in (grids[~grids.flags("controllable")], gens[~gens.flags("controllable", True)]):
            self._limits[:, fixed.bus_rows()] = fixed.required("vm_pu")

    def table(self) -> dict[str, Any]:
        """Without the loads and the buses that were added."""
        return {
            "bus": self.ids,
            "name": self._buses.names,
            "type": np.where(self.in_service, self.kind, "isolated"),
            "base_kv": self.base_kv,
            "v_min": self._limits[0],
            "v_max": self._limits[1],
            "angle_deg": self._angle,
            "shunt_mw": self.shunt.real,
            "shunt_mvar": 0.0 - self.shunt.imag,
        }


def _scale(elements: Elements) -> Floats:
    return np.where(elements.hourly("in_service", 1) != 0, elements.hourly("scaling"), 0.0)
