"""A live pandapower network."""

from __future__ import annotations

import copy
import warnings
from typing import Any

import numpy as np

from gridtoll.case.case import Case
from gridtoll.errors import InputError, some_of, warn
from gridtoll.io.foreign.pandapower_links import dc_lines
from gridtoll.io.foreign.pandapower_power import Injections
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Floats

Row = dict[str, Any]
_LEFT_OUT = (
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "line_dc",
    "asymmetric_load",
    "asymmetric_sgen",
    "motor",
)
_WINDINGS = ("hv", "mv", "lv")


def from_pandapower(net: Any) -> Case:
    """Converts a pandapower network, with its costs and time series, to a case.

    Buses keep their index, and other ids are like `line 3`, `gen 0` or `dcline 1`. As in
    pandapower's own optimal power flow, a branch has a limit only with a `max_loading_percent`,
    and a `dcline` runs only in the direction of its `p_mw`. A warning names everything that a
    case cannot hold.

    Args:
        net: A `pandapowerNet` with an external grid or a slack generator. It is not changed.

    Returns:
        A `Case` with lines, transformers, impedances and bus switches as branches, and `dcline`
        as links. The `ConstControl` series of active power give its hourly load and availability.

    Raises:
        InputError: If pandapower cannot build its own model of the network, or a row is bad.
    """
    if not (hasattr(net, "keys") and {"bus", "line", "ext_grid"} <= set(net.keys())):
        raise InputError(f"expected a pandapower network, got {type(net).__name__}")
    notes = [
        f"{kind} is left out ({some_of(net[kind].index)})"
        for kind in _LEFT_OUT
        if kind in net and len(net[kind])
    ]
    power = Injections(net, notes)
    branches, stars = _branches(net, notes)
    buses = power.buses()
    links = dc_lines(net, buses, notes)
    if notes:
        warn("from pandapower: " + "; ".join(notes))
    return Case(
        buses + stars,
        branches + _couplers(net),
        power.generators,
        links=links or None,
        offers=power.offers or None,
        load_mw=power.hourly_load(),
        available_mw=power.hourly_availability(),
        name=net.name or "pandapower network",
    )


def _per_unit(net: Any) -> tuple[Floats, dict[str, tuple[int, int]], int]:
    """pandapower's own model of each branch, with tap changers and transformer bases applied."""
    import pandapower
    from pandapower.pypower.idx_brch import BR_G

    closed: Any = copy.deepcopy(net)
    closed.switch = closed.switch.iloc[:0]
    for kind in ("bus", "line", "trafo", "trafo3w", "impedance"):
        closed[kind]["in_service"] = True
    api: Any = pandapower
    if not closed.ext_grid["in_service"].any() and not closed.gen["slack"].any():
        raise InputError("the network has no external grid in service and no slack generator")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            api.rundcpp(closed)
    except Exception as error:  # pandapower has no base class for these.
        raise InputError(
            f"pandapower cannot build its own model of this network: {error}"
        ) from None
    return closed._ppc["branch"].real, closed._pd2ppc_lookups["branch"], BR_G


def _branches(net: Any, notes: list[str]) -> tuple[list[Row], list[Row]]:
    """The branches, and the buses at the centres of three-winding transformers."""
    model, ranges, conductance = _per_unit(net)
    rebase = BASE_MVA / net.sn_mva
    opened = net.switch[~net.switch["closed"].astype(bool)]
    cut = set(zip(opened["et"], opened["element"], opened["bus"], strict=True))
    rows, stars = [], []

    def add(
        kind: str, at: int, element: Any, ends: tuple[Any, Any], rating: float, suffix: str = ""
    ) -> None:
        cells = model[ranges[kind][0] + at]
        switch = {"line": "l", "trafo": "t", "trafo3w": "t3"}.get(kind)
        rows.append(
            {
                "branch": f"{kind} {element.Index}{suffix}",
                "name": None if element.name is None else str(element.name),
                "from_bus": str(ends[0]),
                "to_bus": str(ends[1]),
                "r": cells[2] * rebase,
                "x": cells[3] * rebase,
                "g": cells[conductance] / rebase,
                "b": cells[4] / rebase,
                "tap": cells[8],
                "shift_deg": cells[9],
                "rating_mw": rating
                * float(getattr(element, "max_loading_percent", None) or np.nan)
                / 100,
                "length_km": getattr(element, "length_km", np.nan),
                "in_service": bool(element.in_service)
                and not any((switch, element.Index, bus) in cut for bus in ends),
            }
        )

    for at, line in enumerate(net.line.itertuples()):
        rating = (
            line.max_i_ka
            * line.df
            * line.parallel
            * net.bus.at[line.from_bus, "vn_kv"]
            * np.sqrt(3)
        )
        add("line", at, line, (line.from_bus, line.to_bus), rating)
    for at, trafo in enumerate(net.trafo.itertuples()):
        add(
            "trafo",
            at,
            trafo,
            (trafo.hv_bus, trafo.lv_bus),
            trafo.sn_mva * trafo.df * trafo.parallel,
        )
    for at, trafo in enumerate(net.trafo3w.itertuples()):
        star = f"trafo3w {trafo.Index}"
        stars.append({"bus": star, "type": "pq", "base_kv": net.bus.at[trafo.hv_bus, "vn_kv"]})
        for order, winding in enumerate(_WINDINGS):
            bus = getattr(trafo, f"{winding}_bus")
            ends = (bus, star) if winding == "hv" else (star, bus)
            add(
                "trafo3w",
                at + order * len(net.trafo3w),
                trafo,
                ends,
                getattr(trafo, f"sn_{winding}_mva"),
                f" {winding}",
            )
    for at, impedance in enumerate(net.impedance.itertuples()):
        add("impedance", at, impedance, (impedance.from_bus, impedance.to_bus), np.nan)
        if (impedance.rft_pu, impedance.xft_pu) != (impedance.rtf_pu, impedance.xtf_pu):
            notes.append(f"impedance {impedance.Index} has its from-to values in both directions")
    return rows, stars


def _couplers(net: Any) -> list[Row]:
    """A switch between buses is a branch, mostly without impedance."""
    rows = []
    for switch in net.switch[net.switch["et"] == "b"].itertuples():
        ohms = np.nan_to_num(getattr(switch, "z_ohm", 0.0))
        # pandapower gives a switch twice as much resistance as reactance.
        x = ohms * BASE_MVA / net.bus.at[switch.bus, "vn_kv"] ** 2 / np.sqrt(5)
        ends = {"from_bus": str(switch.bus), "to_bus": str(switch.element)}
        rows.append(
            {
                "branch": f"switch {switch.Index}",
                "r": 2 * x,
                "x": x,
                "in_service": bool(switch.closed),
            }
            | ends
        )
    return rows
