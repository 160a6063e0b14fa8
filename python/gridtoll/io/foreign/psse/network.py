"""What the readers of a RAW file's sections share: its buses, and what has been left out."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridtoll.io.foreign.psse.records import Records
from gridtoll.io.foreign.psse.text import Line, RawText
from gridtoll.support.arrays import Flags, Integers
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.tables.sheet import Origin, Sheet, as_column

# A table's columns, with the file's line of each row under "row".
Columns = dict[str, Any]
_BEFORE_STAR_BUSES = 100_000


class Network:
    def __init__(self, raw: RawText, omissions: Omissions) -> None:
        self.raw, self.omissions = raw, omissions
        self._opened: list[Records] = []
        self._parallel: dict[str, int] = {}
        case = self.records("CASE")
        case.refuse(case["SBASE"] <= 0, "SBASE", "must be above 0")
        self.base_mva = float(case["SBASE"][0])
        if case["IC"].any():
            what = "it holds changes to another case (IC is 1), and is read as a whole one"
            omissions.add(Cost.CHANGES_RESULTS, what)
        self.buses = buses = self.records("BUS")
        self.number = buses.whole("I")
        self._row_of = {number: row for row, number in enumerate(self.number.tolist())}
        self.first_star_bus = int(self.number.max(initial=_BEFORE_STAR_BUSES)) + 1
        # By bus, the MVA that its load draws, and G + jB of its shunt in MVA.
        self.load = np.zeros(len(buses), dtype=np.complex128)
        self.shunt = buses["GL"] + 1j * buses["BL"]

    def records(self, kind: str, lines: list[Line] | None = None) -> Records:
        self._opened.append(Records(self.raw, kind, lines))
        return self._opened[-1]

    def bus(self, records: Records, field: str = "I") -> Integers:
        """The rows of the buses that a field names. A minus sign marks the metered end."""
        numbers = np.abs(records.whole(field)).tolist()
        rows = np.array([self._row_of.get(number, -1) for number in numbers], dtype=np.int64)
        records.refuse(rows < 0, field, "no bus has this number")
        return rows

    def add_shunts(self, bus: Integers, mva: ArrayLike) -> None:
        np.add.at(self.shunt, bus, mva)

    def labels(self, *ends: Integers) -> list[str]:
        """Buses' numbers, joined as in 4-7 for a branch."""
        numbers = zip(*(self.number[bus].tolist() for bus in ends), strict=True)
        return ["-".join(map(str, row)) for row in numbers]

    def branch_names(self, records: Records, ends: list[Integers]) -> list[str]:
        """One without a NAME is called 4-7, and the next between those buses 4-7-2."""
        names = []
        for name, label in zip(records.texts("NAME"), self.labels(*ends), strict=True):
            count = self._parallel[label] = self._parallel.get(label, 0) + 1
            names.append(name or (label if count == 1 else f"{label}-{count}"))
        return names

    def name(self, cost: Cost, what: str, where: Flags, *ends: Integers) -> None:
        if where.any():
            self.omissions.add(cost, what, self.labels(*(bus[where] for bus in ends)))

    def name_unread_fields(self) -> None:
        for records in self._opened:
            records.name_the_rest(self.omissions)

    def sheet(self, columns: Columns) -> Sheet:
        given = {name: values for name, values in columns.items() if values is not None}
        origin = Origin(self.raw.file.name, given.pop("row"))
        return Sheet(origin, list(given), [as_column(values) for values in given.values()])


def stacked(*parts: Columns) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def bus_columns(network: Network) -> Columns:
    buses = network.buses
    return {
        "row": buses.rows,
        "bus": network.number,
        "name": np.array(buses.texts("NAME"), dtype=object),
        # A generator bus at a reactive limit may be written as -2.
        "type": np.abs(buses.whole("IDE")),
        "area": buses.whole("AREA"),
        "base_kv": buses["BASKV"],
        "v_min": buses["NVLO"],
        "v_max": buses["NVHI"],
        "v_pu": buses["VM"],
        "angle_deg": buses["VA"],
        "load_mw": network.load.real,
        "load_mvar": network.load.imag,
        "shunt_mw": network.shunt.real,
        "shunt_mvar": network.shunt.imag,
    }
