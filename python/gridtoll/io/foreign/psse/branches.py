"""A RAW file's lines and switching devices, and what every kind of branch has."""

from __future__ import annotations

import numpy as np

from gridtoll.io.emergency_ratings import emergency_ratings
from gridtoll.io.foreign.psse.fields import FURTHER_RATINGS
from gridtoll.io.foreign.psse.network import Columns, Network
from gridtoll.io.foreign.psse.records import Records
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Complexes, Flags, Integers
from gridtoll.support.omissions import Cost


def line_columns(network: Network) -> Columns:
    """What the shunts at a line's two ends do not have in common goes to their buses."""
    lines = network.records("BRANCH")
    ends, live = [network.bus(lines, end) for end in "IJ"], lines["STAT"] != 0
    at_i, at_j = (lines["B"] / 2 + lines[f"B{end}"] for end in "IJ")
    common = np.where(np.abs(at_i) <= np.abs(at_j), at_i, at_j)
    for bus, shunt in zip(ends, (lines["GI"] + 1j * at_i, lines["GJ"] + 1j * at_j), strict=True):
        network.add_shunts(bus, (shunt - 1j * common) * network.base_mva * live)
    columns = branch_columns(network, lines, ends, lines["R"] + 1j * lines["X"], live)
    return columns | {"b": 2 * common * network.base_mva / BASE_MVA}


def switch_columns(network: Network) -> Columns:
    devices = network.records("SWITCHING DEVICE")
    ends = [network.bus(devices, end) for end in "IJ"]
    return branch_columns(network, devices, ends, 1j * devices["X"], devices["STAT"] != 0)


def branch_columns(
    network: Network,
    records: Records,
    ends: list[Integers],
    impedance: Complexes,
    live: Flags,
    names: list[str] | None = None,
) -> Columns:
    """`records` have the ratings, and `impedance` is on the file's base."""
    normal, count = records["RATEA"], len(records)
    emergency, is_lower = emergency_ratings(normal, records["RATEB"], records["RATEC"])
    has_further = np.any([records[name] != 0 for name in FURTHER_RATINGS], axis=0)
    for what, where in (
        ("second and third ratings below the first are not used after an outage", is_lower),
        ("only RATE1 limits a branch, and these have it empty", has_further & (normal == 0)),
    ):
        network.name(Cost.CHANGES_RESULTS, what, where & live, *ends)
    return {
        "row": records.rows,
        "name": np.array(names or network.branch_names(records, ends), dtype=object),
        "from_bus": network.number[ends[0]],
        "to_bus": network.number[ends[1]],
        "r": impedance.real * BASE_MVA / network.base_mva,
        "x": impedance.imag * BASE_MVA / network.base_mva,
        "b": np.zeros(count),
        "tap": np.ones(count),
        "shift_deg": np.zeros(count),
        "rating_mw": np.where(normal == 0, np.nan, normal),
        "emergency_rating_mw": np.full(count, np.nan) if emergency is None else emergency,
        "in_service": live,
    }
