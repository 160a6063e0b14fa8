"""pandapower's branches and switches, from the per-unit model that it builds itself."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from gridtoll.io.foreign.libraries import calling
from gridtoll.io.foreign.pandapower_fields import empty_network
from gridtoll.io.foreign.pandapower_generators import voltage_source
from gridtoll.io.foreign.pandapower_power import Buses
from gridtoll.io.foreign.pandapower_tables import Elements, Tables
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Floats
from gridtoll.support.omissions import Cost

Row = dict[str, Any]
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_BRANCHES = (*_SWITCHED, "impedance")
_WINDINGS = ("hv", "mv", "lv")


class Branches:
    """`rows` of the case's branches, and the `sources` of voltage behind some of them."""

    def __init__(self, tables: Tables, buses: Buses) -> None:
        self._buses = buses
        self.rows: list[Row] = []
        self.sources: list[Row] = []
        switches = tables["switch"]
        opened = switches.frame[~switches.flags("closed", True)]
        self._cut = set(
            zip(opened["et"], opened["element"], opened["bus"].astype(str), strict=True)
        )
        lines, trafos, impedances = tables["line"], tables["trafo"], tables["impedance"]
        line_ends, trafo_ends, impedance_ends = (
            [self._ids_of(elements, f"{end}_bus") for end in ends]
            for elements, ends in (
                (lines, ("from", "to")),
                (trafos, ("hv", "lv")),
                (impedances, ("from", "to")),
            )
        )
        self._dead = {
            key for key, live in zip(buses.ids, buses.in_service, strict=True) if not live
        }
        self._model = _per_unit(tables.net)
        line_kv = buses.base_kv[lines.bus_rows("from_bus")]
        self._add(
            lines, line_ends, _rating(lines, lines.numbers("max_i_ka") * line_kv * np.sqrt(3))
        )
        self._add(trafos, trafo_ends, _rating(trafos, trafos.numbers("sn_mva")))
        self._add_three_windings(tables["trafo3w"])
        self._add(impedances, impedance_ends, impedances.numbers("sn_mva"))
        self._add_couplers(switches[(switches.frame["et"] == "b").to_numpy(bool)])
        self._add_equivalents(tables["xward"])

    def _ids_of(self, elements: Elements, column: str) -> list[str]:
        return [self._buses.ids[at] for at in elements.bus_rows(column)]

    def _add(
        self, elements: Elements, ends: list[list[str]], rating: Floats, winding: str = ""
    ) -> None:
        if not len(elements):
            return
        first = _WINDINGS.index(winding) * len(elements) if winding else 0
        model = {
            name: values[first : first + len(elements)]
            for name, values in self._model[elements.kind].items()
        }
        is_finite = np.asarray(np.isfinite(list(model.values())).all(axis=0))
        elements.require(None, is_finite, "has an empty or infinite electrical parameter")
        elements.name(
            "branches that differ at their two ends have the from end's values at both",
            np.abs(model.pop("asymmetry")) > 1e-9,
            Cost.AC_ONLY,
        )
        columns = model | {
            "branch": [f"{key} {winding}".rstrip() for key in elements.ids],
            "name": elements.names,
            "from_bus": ends[0],
            "to_bus": ends[1],
            # A rating of zero is no limit in pandapower.
            "rating_mw": np.where(rating == 0, np.nan, rating),
            "length_km": elements.numbers("length_km"),
            "in_service": elements.in_service.tolist(),
        }
        for index, row in zip(elements.frame.index, as_rows(columns), strict=True):
            self.rows.append(row | self._opened(elements, index, row) if row["in_service"] else row)

    def _opened(self, elements: Elements, index: int, row: Row) -> Row:
        """A branch that is open at one end still draws its charging, so it gets a bus there."""
        kind = elements.kind
        open_ends = [
            end
            for end in ("from_bus", "to_bus")
            if (_SWITCHED.get(kind), index, row[end]) in self._cut
            or (kind == "line" and row[end] in self._dead)
        ]
        if len(open_ends) != 1 or not (row["g"] or row["b"]):
            return {"in_service": not open_ends}
        beside = elements.tables.net.bus.index.get_loc(int(row[open_ends[0]]))
        return {
            open_ends[0]: self._buses.add_bus(f"{row['branch']} open end", beside, is_free=True)
        }

    def _add_three_windings(self, trafos: Elements) -> None:
        stars = [
            self._buses.add_bus(key, beside)
            for key, beside in zip(trafos.ids, trafos.bus_rows("hv_bus"), strict=True)
        ]
        first = len(self.rows)
        for winding in _WINDINGS:
            outer = self._ids_of(trafos, f"{winding}_bus")
            rating = (
                trafos.numbers(f"sn_{winding}_mva") * trafos.numbers("max_loading_percent") / 100
            )
            self._add(
                trafos, [outer, stars] if winding == "hv" else [stars, outer], rating, winding
            )
        windings = self.rows[first:]
        self.rows[first:] = [row for at in range(len(stars)) for row in windings[at :: len(stars)]]

    def _add_couplers(self, switches: Elements) -> None:
        """A switch between buses is a branch, mostly without impedance."""
        base_kv = self._buses.base_kv[switches.bus_rows()]
        # pandapower gives a switch twice as much resistance as reactance.
        x = np.maximum(switches.numbers("z_ohm", 0), 0) * BASE_MVA / base_kv**2 / np.sqrt(5)
        switches.name(
            "z_ohm is split into r and x as in pandapower's power flow, not as in its DC OPF",
            (x > 0) & switches.flags("closed", True),
        )
        self.rows += as_rows(
            {
                "branch": switches.ids,
                "from_bus": self._ids_of(switches, "bus"),
                "to_bus": self._ids_of(switches, "element"),
                "r": 2 * x,
                "x": x,
                "in_service": switches.flags("closed", True).tolist(),
            }
        )

    def _add_equivalents(self, xwards: Elements) -> None:
        """An extended ward has a source of voltage behind an impedance."""
        xwards = xwards[xwards.in_service]
        columns = (xwards.required(name) for name in ("r_ohm", "x_ohm", "vm_pu"))
        for key, at, r, x, voltage in zip(xwards.ids, xwards.bus_rows(), *columns, strict=True):
            per_ohm = BASE_MVA / self._buses.base_kv[at] ** 2
            ends = {"from_bus": self._buses.ids[at], "to_bus": self._buses.add_bus(key, at, "pv")}
            self.rows.append(
                {"branch": key, "r": r * per_ohm, "x": x * per_ohm, "in_service": True} | ends
            )
            self.sources.append(voltage_source(key, key, voltage, (-np.inf, np.inf)))


def as_rows(columns: dict[str, Any]) -> list[Row]:
    cells = (
        values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values()
    )
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def _rating(elements: Elements, mva: Floats) -> Floats:
    share = elements.numbers("max_loading_percent") / 100
    return mva * share * elements.numbers("df", 1) * elements.numbers("parallel", 1)


def _per_unit(net: Any) -> dict[str, dict[str, Floats]]:
    """By table, pandapower's model of each branch, with tap changers and bases applied."""
    with calling("pandapower", "pandapower cannot build its own model of this network") as library:
        bare = copy.deepcopy(empty_network())
        for name, table in net.items():
            if name in ("f_hz", "sn_mva", "bus", *_BRANCHES) or "characteristic" in str(name):
                bare[name] = copy.deepcopy(table)
        bare.bus["in_service"] = True
        # With no branch in service there is nothing to solve, but each one is still modelled.
        for kind in _BRANCHES:
            bare[kind]["in_service"] = False
        library.create_ext_grid(bare, bare.bus.index[0])
        library.rundcpp(bare)
        cells, places = bare._ppc["branch"].real, library.pypower.idx_brch
        ranges = bare._pd2ppc_lookups["branch"]
    rebase = BASE_MVA / net.sn_mva
    uneven = [places.BR_R_ASYM, places.BR_X_ASYM, places.BR_G_ASYM, places.BR_B_ASYM]
    model = {
        "r": cells[:, places.BR_R] * rebase,
        "x": cells[:, places.BR_X] * rebase,
        "g": cells[:, places.BR_G] / rebase,
        "b": cells[:, places.BR_B] / rebase,
        "tap": cells[:, places.TAP],
        "shift_deg": cells[:, places.SHIFT],
        "asymmetry": np.abs(cells[:, uneven]).sum(axis=1),
    }
    return {
        kind: {name: values[slice(*span)] for name, values in model.items()}
        for kind, span in ranges.items()
    }
