"""A RAW file's loads, shunts and generators."""

from __future__ import annotations

import numpy as np

from gridtoll.io.foreign.psse.network import Columns, Network
from gridtoll.support.omissions import Cost

# The values of WMOD: limits as stated, twice; limits from WPF; and a fixed output from WPF.
_MACHINE_MODES = _, _, _WITHIN_POWER_FACTOR, _AT_POWER_FACTOR = range(4)


def add_loads(network: Network) -> None:
    """Each is what it draws at its bus's stated voltage, less its distributed generation."""
    loads = network.records("LOAD")
    bus, live = network.bus(loads), loads["STAT"] != 0
    voltage = network.buses["VM"][bus]
    voltage[voltage == 0] = 1
    # YQ is negative for an inductive load, unlike QL and IQ.
    current, admittance = loads["IP"] + 1j * loads["IQ"], loads["YP"] - 1j * loads["YQ"]
    generation = (loads["DGENP"] + 1j * loads["DGENQ"]) * (loads["DGENF"] != 0)
    drawn = loads["PL"] + 1j * loads["QL"] + current * voltage + admittance * voltage**2
    np.add.at(network.load, bus, (drawn - generation) * live)
    network.name(
        Cost.AC_ONLY,
        "loads of constant current or admittance are taken as constant power, at bus",
        live & ((current != 0) | (admittance != 0)),
        bus,
    )


def add_shunts(network: Network) -> None:
    fixed, switched = network.records("FIXED SHUNT"), network.records("SWITCHED SHUNT")
    network.add_shunts(network.bus(fixed), (fixed["GL"] + 1j * fixed["BL"]) * (fixed["STAT"] != 0))
    bus, live = network.bus(switched), switched["STAT"] != 0
    network.add_shunts(bus, 1j * switched["BINIT"] * live)
    what = "switched shunts stay at BINIT, at bus"
    network.name(Cost.AC_ONLY, what, live & (switched["MODSW"] != 0), bus)


def generator_columns(network: Network) -> Columns:
    units = network.records("GENERATOR")
    bus, live, mode = network.bus(units), units["STAT"] != 0, units["WMOD"]
    network.name(
        Cost.AC_ONLY,
        "generators hold VS at their own bus rather than at IREG, at bus",
        live & (units["IREG"] != 0) & (np.abs(units["IREG"]) != network.number[bus]),
        bus,
    )
    what = "generators with a WMOD above 3 keep QT and QB, at bus"
    network.name(Cost.AC_ONLY, what, live & ~np.isin(mode, _MACHINE_MODES), bus)
    is_fixed, is_bounded = live & (mode == _AT_POWER_FACTOR), live & (mode == _WITHIN_POWER_FACTOR)
    factor = np.where(is_fixed | is_bounded, units["WPF"], 1)
    units.refuse((factor == 0) | (np.abs(factor) > 1), "WPF", "is not a power factor")
    mvar = units["PG"] * np.sqrt(1 - factor**2) / factor
    return {
        "row": units.rows,
        "generator": np.arange(1, len(units) + 1),
        "bus": network.number[bus],
        "in_service": live,
        "p_mw": units["PG"],
        "q_mvar": np.where(is_fixed, mvar, units["QG"]),
        "p_min_mw": units["PB"],
        "p_max_mw": units["PT"],
        "q_min_mvar": np.select([is_fixed, is_bounded], [mvar, -np.abs(mvar)], units["QB"]),
        "q_max_mvar": np.select([is_fixed, is_bounded], [mvar, np.abs(mvar)], units["QT"]),
        "v_set": units["VS"],
    }
