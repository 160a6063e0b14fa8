"""What a pandapower network's buses consume and produce."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from gridtoll.case.hourly import Hourly
from gridtoll.errors import some_of
from gridtoll.support.arrays import Floats

Row = dict[str, Any]
# The sign that turns each kind's power into generation, and whether it is dispatched by default.
_KINDS = {
    "ext_grid": (1, True),
    "gen": (1, True),
    "sgen": (1, False),
    "load": (-1, False),
    "storage": (-1, False),
}


def _number(element: Any, name: str, default: float) -> float:
    value = getattr(element, name, None)
    return default if value is None or value != value else float(value)


class Injections:
    def __init__(self, net: Any, notes: list[str]) -> None:
        self._net, self._notes = net, notes
        self.generators: list[Row] = []
        self.offers: list[Row] = []
        self._at_bus: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        self._extra_load: dict[int, Floats] = {}
        self._available: dict[str, Floats] = {}
        self._time: Any = None
        self._series = self._read_controllers()
        for kind, (sign, by_default) in _KINDS.items():
            for element in net[kind].itertuples():
                is_dispatched = kind == "ext_grid" or bool(
                    _number(element, "controllable", by_default)
                )
                if sign > 0 or is_dispatched:
                    self._add_generator(kind, element, sign, is_dispatched)
                elif element.in_service:
                    self._add_load(kind, element)
        self._add_shunts()
        unused = [f"{variable} of {kind} {index}" for kind, index, variable in self._series]
        notes += [f"these time series are left out ({some_of(unused)})"] if unused else []

    def _read_controllers(self) -> dict[tuple[str, int, str], Floats]:
        series, others = {}, []
        for row in self._net.controller[
            self._net.controller["in_service"].astype(bool)
        ].itertuples():
            control = row.object
            frame = getattr(getattr(control, "data_source", None), "df", None)
            if type(control).__name__ != "ConstControl" or frame is None:
                others.append(f"{type(control).__name__} {row.Index}")
                continue
            self._time = frame.index
            for index, name in zip(
                np.atleast_1d(control.element_index).tolist(),
                np.atleast_1d(control.profile_name).tolist(),
                strict=True,
            ):
                series[control.element, index, control.variable] = (
                    frame[name].to_numpy(float) * control.scale_factor
                )
        self._notes += [f"controllers are left out ({some_of(others)})"] if others else []
        return series

    def _add_load(self, kind: str, element: Any) -> None:
        totals, mw = self._at_bus[element.bus], element.p_mw * element.scaling
        totals["load_mw"] += mw
        totals["load_mvar"] += element.q_mvar * element.scaling
        if (hourly := self._series.pop((kind, element.Index, "p_mw"), None)) is not None:
            self._extra_load[element.bus] = (
                hourly * element.scaling - mw + self._extra_load.get(element.bus, 0.0)
            )
        if any(
            value
            for name, value in element._asdict().items()
            if name.startswith("const_") and value == value
        ):
            self._notes.append(f"load {element.Index} is taken as constant power")

    def _add_generator(self, kind: str, element: Any, sign: int, is_dispatched: bool) -> None:
        key = f"{kind} {element.Index}"
        scale = sign * _number(element, "scaling", 1)
        mw = _number(element, "p_mw", 0) * scale
        hourly = (
            self._series.pop((kind, element.Index, "max_p_mw" if is_dispatched else "p_mw"), None)
            if sign > 0
            else None
        )
        if hourly is not None:
            self._available[key] = hourly * (1 if is_dispatched else scale)
            mw = mw if is_dispatched else float(self._available[key].max())
        active, reactive = (
            sorted(
                [
                    sign * _number(element, f"min_{name}", -np.inf),
                    sign * _number(element, f"max_{name}", np.inf),
                ]
            )
            for name in ("p_mw", "q_mvar")
        )
        active = active if is_dispatched else [mw, mw]
        row = {
            "generator": key,
            "bus": str(element.bus),
            "p_mw": mw,
            "q_mvar": _number(element, "q_mvar", 0) * scale,
        }
        row |= {
            "p_min_mw": active[0],
            "p_max_mw": active[1],
            "q_min_mvar": reactive[0],
            "q_max_mvar": reactive[1],
        }
        row |= {"v_set": _number(element, "vm_pu", np.nan), "in_service": bool(element.in_service)}
        # An external grid is a source of voltage whatever it exchanges.
        row |= {"condenser": True} if kind == "ext_grid" else {}
        self.generators.append(row | self._cost(kind, element.Index, sign, row))

    def _cost(self, kind: str, index: int, sign: int, row: Row) -> Row:
        polynomial, pieces = (
            table[(table["et"] == kind) & (table["element"] == index)]
            for table in (self._net.poly_cost, self._net.pwl_cost)
        )
        for cost in polynomial.itertuples():
            return {
                "fixed_cost": cost.cp0_eur,
                "marginal_cost": sign * cost.cp1_eur_per_mw,
                "quadratic_cost": cost.cp2_eur_per_mw2,
            }
        for cost in pieces[pieces["power_type"] == "p"].itertuples():
            blocks = sorted(
                (min(sign * low, sign * high), sign * price) for low, high, price in cost.points
            )
            least = row["p_min_mw"] = (
                max(row["p_min_mw"], blocks[0][0]) if np.isinf(row["p_min_mw"]) else row["p_min_mw"]
            )
            edges = np.clip(
                [-np.inf, *(start for start, _ in blocks[1:]), np.inf],
                min(least, 0),
                max(row["p_max_mw"], 0),
            )
            self.offers += [
                {"generator": row["generator"], "mw": mw, "price": price}
                for mw, (_, price) in zip(np.diff(edges), blocks, strict=True)
            ]
        return {"marginal_cost": 0.0} if len(self._net.poly_cost) or len(self._net.pwl_cost) else {}

    def _add_shunts(self) -> None:
        net = self._net
        for shunt in net.shunt[net.shunt["in_service"].astype(bool)].itertuples():
            base_kv = net.bus.at[shunt.bus, "vn_kv"]
            scale = shunt.step * (base_kv / _number(shunt, "vn_kv", base_kv)) ** 2
            self._at_bus[shunt.bus]["shunt_mw"] += shunt.p_mw * scale
            self._at_bus[shunt.bus]["shunt_mvar"] -= shunt.q_mvar * scale
        for kind in ("ward", "xward"):
            for ward in net[kind][net[kind]["in_service"].astype(bool)].itertuples():
                parts = {
                    "load_mw": ward.ps_mw,
                    "load_mvar": ward.qs_mvar,
                    "shunt_mw": ward.pz_mw,
                    "shunt_mvar": -ward.qz_mvar,
                }
                for column, amount in parts.items():
                    self._at_bus[ward.bus][column] += amount
                self._notes += (
                    [f"the voltage source of xward {ward.Index} is left out"]
                    if kind == "xward"
                    else []
                )

    def buses(self) -> list[Row]:
        net = self._net
        gens, grids = (table[table["in_service"].astype(bool)] for table in (net.gen, net.ext_grid))
        slacks = {*grids["bus"], *gens["bus"][gens["slack"].astype(bool)]}
        held = set(gens["bus"])
        angles = dict(zip(grids["bus"], grids["va_degree"], strict=True))
        return [
            {
                "bus": str(bus.Index),
                "name": None if bus.name is None else str(bus.name),
                "type": "isolated"
                if not bus.in_service
                else "slack"
                if bus.Index in slacks
                else "pv"
                if bus.Index in held
                else "pq",
                "base_kv": bus.vn_kv,
                "v_min": _number(bus, "min_vm_pu", np.nan),
                "v_max": _number(bus, "max_vm_pu", np.nan),
                "angle_deg": angles.get(bus.Index),
            }
            | self._at_bus[bus.Index]
            for bus in net.bus.itertuples()
        ]

    def hourly_load(self) -> Hourly | None:
        return self._hourly(
            {
                str(bus): extra + self._at_bus[bus]["load_mw"]
                for bus, extra in self._extra_load.items()
            }
        )

    def hourly_availability(self) -> Hourly | None:
        return self._hourly(self._available)

    def _hourly(self, columns: dict[str, Floats]) -> Hourly | None:
        return (
            Hourly(np.column_stack(list(columns.values())), columns, self._time)
            if columns
            else None
        )
