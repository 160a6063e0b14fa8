"""A RAW file's transformers, as branches.

Each winding is an ideal transformer, with the impedance between them. With three windings that is
a star of impedances, whose centre becomes a bus. The magnetising admittance is at the first bus.
"""

from __future__ import annotations

import numpy as np

from gridtoll.io.foreign.psse.branches import branch_columns
from gridtoll.io.foreign.psse.corrections import read_corrections
from gridtoll.io.foreign.psse.network import Columns, Network, bus_columns, stacked
from gridtoll.io.foreign.psse.records import as_number
from gridtoll.io.foreign.psse.text import Line, RawText, cells
from gridtoll.support.arrays import Complexes, Flags, Floats
from gridtoll.support.omissions import Cost

_PAIRS = ("1-2", "2-3", "3-1")
# By winding, the STAT that takes it alone out of service.
_ONLY_OUT = (4, 2, 3)
# The values of COD that move the angle, to hold MW.
_ANGLE_CONTROLS = (3, 5)
_WATTS_PER_MW = 1e6


def transformer_columns(network: Network) -> tuple[Columns, Columns, Columns]:
    """The branches of those with two windings, those of the others, and their star buses."""
    records = _records(network.raw)
    two, three = (
        _Transformers(network, [lines for lines in records if len(lines) == 2 + count], count)
        for count in (2, 3)
    )
    return two.branches(), *three.stars()


def _records(raw: RawText) -> list[list[Line]]:
    """A blank line is spacing, unless the records only add up with it as a line of defaults."""
    records, stuck = _group(raw, raw.lines("TRANSFORMER"))
    if stuck is not None:
        records, still_stuck = _group(raw, raw.sections["TRANSFORMER"])
        if still_stuck is not None:
            message = "a transformer takes four lines, or five with a third winding"
            raise raw.file.error(message, stuck.number)
    return records


def _group(raw: RawText, lines: list[Line]) -> tuple[list[list[Line]], Line | None]:
    """The records, up to a line that cannot start one."""
    records, at = list[list[Line]](), 0
    while at < len(lines):
        if lines[at].is_blank:
            at += 1
            continue
        first, second, third = [*cells(raw.file, lines[at]), "", ""][:3]
        count = 5 if as_number(third or "0") else 4
        are_buses = all(as_number(bus).is_integer() and as_number(bus) for bus in (first, second))
        if not are_buses or at + count > len(lines):
            return records, lines[at]
        records.append(lines[at : at + count])
        at += count
    return records, None


class _Transformers:
    """All those with one number of windings."""

    def __init__(self, network: Network, records: list[list[Line]], count: int) -> None:
        kinds = ["TRANSFORMER", "IMPEDANCES", *["WINDING"] * count]
        self.network = network
        self.head, self.impedances, *self.windings = (
            network.records(kind, [lines[at] for lines in records]) for at, kind in enumerate(kinds)
        )
        self.ends = [network.bus(self.head, end) for end in "IJK"[:count]]
        self.live = self.head["STAT"] != 0
        self.head.whole("K")
        for code, most in (("CW", 3), ("CZ", 3), ("CM", 2)):
            is_odd = ~np.isin(self.head[code], range(1, most + 1))
            self._name(
                Cost.UNKNOWN, "an undefined CW, CZ or CM is read as 1, in transformer", is_odd
            )
        is_excited = self.live & ((count == 2) | (self.head["STAT"] != _ONLY_OUT[0]))
        network.add_shunts(self.ends[0], self._magnetising() * is_excited)
        self.ratios = [self._ratio(at) for at in range(count)]
        self.names = network.branch_names(self.head, self.ends)

    def branches(self) -> Columns:
        """The second winding's ratio is moved to the first, and the impedance with it."""
        self._name_controls(0, self.live)
        self.head.whole("ZCOD")  # which makes no difference with two windings
        impedance = self._impedance("1-2") * self._correction(0) * self.ratios[1] ** 2
        columns = branch_columns(
            self.network, self.windings[0], self.ends, impedance, self.live, self.names
        )
        tap = self.ratios[0] / self.ratios[1]
        return columns | {"row": self.head.rows, "tap": tap, "shift_deg": self.windings[0]["ANG"]}

    def stars(self) -> tuple[Columns, Columns]:
        network, count = self.network, len(self.head)
        factors = np.array([self._correction(at) for at in range(3)])
        is_on_pairs = self.head["ZCOD"] != 0
        pairs = np.array([self._impedance(pair) for pair in _PAIRS])
        pairs *= np.where(is_on_pairs, factors, 1)
        arms = (pairs.sum(axis=0) / 2 - pairs[[1, 2, 0]]) * np.where(is_on_pairs, 1, factors)
        star, parts = network.first_star_bus + np.arange(count), []
        for at, winding in enumerate(self.windings):
            live = self.live & (self.head["STAT"] != _ONLY_OUT[at])
            self._name_controls(at, live)
            ends = self.ends[at:] + self.ends[:at]
            columns = branch_columns(network, winding, ends, arms[at], live, self.names)
            parts.append(
                columns | {"to_bus": star, "tap": self.ratios[at], "shift_deg": winding["ANG"]}
            )
        order = np.arange(3 * count).reshape(3, count).T.ravel()
        buses = {name: values[self.ends[0]] for name, values in bus_columns(network).items()} | {
            "row": self.head.rows,
            "bus": star,
            "name": np.array(self.head.texts("NAME"), dtype=object),
            "type": np.where(self.live, 1, 4),
            "v_pu": self.impedances["VMSTAR"],
            "angle_deg": self.impedances["ANSTAR"],
        }
        buses |= dict.fromkeys(("load_mw", "load_mvar", "shunt_mw", "shunt_mvar"), np.zeros(count))
        return {name: values[order] for name, values in stacked(*parts).items()}, buses

    def _name(self, cost: Cost, what: str, where: Flags) -> None:
        self.network.name(cost, what, where & self.live, *self.ends)

    def _name_controls(self, at: int, live: Flags) -> None:
        """A negative COD is a control that is switched off."""
        code = self.windings[at]["COD"] * live
        holds_mw = np.isin(code, _ANGLE_CONTROLS)
        self._name(Cost.CHANGES_RESULTS, "phase shifters stay at ANG, and hold no flow", holds_mw)
        self._name(Cost.AC_ONLY, "tap changers stay at WINDV", (code > 0) & ~holds_mw)

    def _nominal(self, at: int, needed: Flags) -> Floats:
        """A winding's nominal voltage, per unit of its bus's."""
        winding, bus_kv = self.windings[at], self.network.buses["BASKV"][self.ends[at]]
        is_own = needed & (winding["NOMV"] != 0)
        winding.refuse(is_own & (bus_kv <= 0), "NOMV", "is in kV, but the bus has no BASKV")
        return np.where(is_own, winding["NOMV"] / np.where(is_own, bus_kv, 1), 1.0)

    def _ratio(self, at: int) -> Floats:
        """Per unit of the bus's voltage. CW 2 gives kV, and CW 3 per unit of the winding's."""
        winding, code = self.windings[at], self.head["CW"]
        unit = np.where(code == 2, self.network.buses["BASKV"][self.ends[at]], 1)
        winding.refuse(unit <= 0, "WINDV", "is in kV, but the bus has no BASKV")
        ratio = winding.or_else("WINDV", unit) / unit
        return np.where(ratio == 0, 1, ratio) * self._nominal(at, code == 3)

    def _own_base(self, pair: str) -> Floats:
        base = self.impedances[f"SBASE{pair}"]
        return np.where(base > 0, base, self.network.base_mva)

    def _impedance(self, pair: str) -> Complexes:
        """On the file's base. CZ 2 gives it on its own, and CZ 3 as watts lost and its size."""
        code, base = self.head["CZ"], self._own_base(pair)
        r, x = self.impedances[f"R{pair}"], self.impedances[f"X{pair}"]
        r = np.where(code == 3, r / _WATTS_PER_MW / base, r)
        message = "is less than the resistance that the load loss gives"
        self.impedances.refuse((code == 3) & (np.abs(x) < np.abs(r)), f"X{pair}", message)
        x = np.where(code == 3, np.sign(x) * np.sqrt(np.abs(x**2 - r**2)), x)
        return (r + 1j * x) * np.where(np.isin(code, (2, 3)), self.network.base_mva / base, 1)

    def _magnetising(self) -> Complexes:
        """In MVA. CM 2 gives watts lost and the exciting current, at the winding's own voltage."""
        first, second, is_tested = self.head["MAG1"], self.head["MAG2"], self.head["CM"] == 2
        mw, mva = first / _WATTS_PER_MW, second * self._own_base("1-2")
        tested = mw - 1j * np.sqrt(np.maximum(mva**2 - mw**2, 0))
        tested /= self._nominal(0, is_tested & (tested != 0)) ** 2
        return np.where(is_tested, tested, (first + 1j * second) * self.network.base_mva)

    def _correction(self, at: int) -> Complexes:
        winding = self.windings[at]
        number, code = winding["TAB"], np.abs(winding["COD"])
        tables = read_corrections(self.network.raw, set(number[number != 0].tolist()))
        factor = np.ones(len(winding), dtype=np.complex128)
        for key, table in tables.items():
            uses = number == key
            factor[uses] = table.at(self.ratios[at][uses], winding["ANG"][uses])
            self._name(
                Cost.CHANGES_RESULTS,
                f"impedance correction table {key:g} is read by "
                f"{'angle' if table.is_by_angle else 'ratio'}, which is not what COD moves in",
                uses & (code != 0) & (np.isin(code, _ANGLE_CONTROLS) != table.is_by_angle),
            )
        what = "the impedance correction table (TAB) is missing for transformer"
        self._name(Cost.CHANGES_RESULTS, what, ~np.isin(number, [0, *tables]))
        return factor
