"""PyPSA's lines and transformers, from the per-unit values that it works out itself."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from gridtoll.errors import InputError, some_of
from gridtoll.io.foreign.fields import name_rows
from gridtoll.io.foreign.hours import Imported, typical, varies
from gridtoll.io.foreign.pypsa_attributes import Component, pypsa_is_at_least
from gridtoll.network.ac import components
from gridtoll.network.dc import BASE_MVA
from gridtoll.support.arrays import Floats
from gridtoll.support.omissions import Cost

# The share by which a T model's reactance may differ from the linear model's without a word.
_SAME_REACTANCE = 1e-4


def read_branches(lines: Component, transformers: Component, buses: Component) -> Imported:
    taken = set(lines.ids)
    ids = [*lines.ids, *(f"transformer {key}" if key in taken else key for key in transformers.ids)]
    parts = [_of_lines(lines, buses), _of_transformers(transformers)]
    table: dict[str, Any] = {"branch": ids}
    table |= {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    # With no circuit in parallel a branch has an infinite impedance.
    is_open = np.isinf(table["x"]) | np.isinf(table["r"]) | (table.pop("circuits") == 0)
    table["in_service"] &= ~is_open
    for name in "rxgb":
        table[name] = np.where(is_open, np.nan, table[name])
    rating = np.hstack([part.in_mw("s_max_pu", "s_nom") for part in (lines, transformers)])
    table["rating_mw"] = rating.max(axis=0)
    angle = table.pop("angle_max_deg")
    if pypsa_is_at_least(1, 4) and np.isfinite(angle).any():
        table |= {"angle_min_deg": -angle, "angle_max_deg": angle}
    if not pypsa_is_at_least(1, 3) and _shifts_drive_flows(table):
        transformers.name(
            "phase shifts move flows in dispatch, as in PyPSA's power flow and, from version 1.3, "
            "in its optimisation",
            transformers.flags("phase_shift"),
        )
    is_joint = (table["x"] == 0) & table["in_service"]
    if _has_loop(table["from_bus"][is_joint], table["to_bus"][is_joint]):
        what = "branches without reactance form loops, whose flows dispatch cannot choose"
        name_rows(lines.omissions, Cost.CHANGES_RESULTS, what, np.array(ids)[is_joint])
    branches = Imported(table)
    branches.add_hourly("rating_mw", ids, rating, varies(rating))
    return branches


def _shared(part: Component, x_pu: Floats, turns: Floats | float = 1.0) -> dict[str, Any]:
    """`turns` is the ratio through which the impedance is seen from the second bus."""
    part.name(f"{part.kind} with an empty s_nom have no limit", np.isnan(part.numbers("s_nom")))
    for name in "rgb":
        what = f"an empty {name} of {part.kind} is taken as 0"
        part.name(what, np.isnan(part.numbers(name)) & np.isfinite(x_pu), Cost.AC_ONLY)
    return {
        "from_bus": part.static["bus0"].to_numpy(object),
        "to_bus": part.static["bus1"].to_numpy(object),
        "r": part.numbers("r_pu") * BASE_MVA * turns**2,
        "x": x_pu * BASE_MVA * turns**2,
        "g": part.numbers("g_pu") / BASE_MVA / turns**2,
        "b": part.numbers("b_pu") / BASE_MVA / turns**2,
        "angle_max_deg": part.numbers("v_ang_max", np.inf),
        "circuits": np.where(part.static["type"] == "", 1, part.numbers("num_parallel")),
        "in_service": part.active,
    }


def _of_lines(lines: Component, buses: Component) -> dict[str, Any]:
    if (bad := ~(lines.numbers("v_nom") > 0) & lines.active).any():
        raise InputError(
            f"buses need a v_nom above 0: {some_of(lines.static['bus0'][bad].unique())}"
        )
    carrier = buses.static["carrier"].reindex(lines.static["bus0"]).fillna("AC").to_numpy(object)
    lines.name(
        "lines between buses that are neither AC nor DC follow their x, though PyPSA's "
        "optimisation takes their r",
        (carrier != "AC") & (carrier != "DC"),
    )
    # A DC line's flow follows its resistance.
    table = _shared(lines, np.where(carrier == "DC", lines.numbers("r_pu"), lines.numbers("x_pu")))
    table["angle_max_deg"] = np.where(
        lines.static["carrier"] == "AC", table["angle_max_deg"], np.inf
    )
    count = len(lines.static)
    return table | {
        "tap": np.ones(count),
        "shift_deg": np.zeros(count),
        "length_km": lines.numbers("length"),
    }


def _of_transformers(transformers: Component) -> dict[str, Any]:
    ratio = transformers.numbers("tap_ratio")
    ratio = np.where(ratio == 0, 1, ratio)
    is_second = transformers.numbers("tap_side") == 1
    # PyPSA's linear models take the reactance as it is before a T model is made a pi model.
    base = transformers.numbers("s_nom")
    with np.errstate(all="ignore"):
        x_pu = np.where(base == 0, np.inf, transformers.numbers("x") / base)
        differs = np.abs(transformers.numbers("x_pu") / x_pu - 1) > _SAME_REACTANCE
    transformers.name(
        "transformers have the reactance of the pi model, as in PyPSA's linear flows",
        differs,
        Cost.AC_ONLY,
    )
    transformers.name(
        "transformers with an s_nom of 0 have no finite impedance, and are out of service",
        base == 0,
    )
    shift = transformers.by_snapshot("phase_shift")
    transformers.name("the hourly phase_shift of transformers gives way to its mean", varies(shift))
    transformers.name(
        "the phase_shift of transformers is fixed, not optimised within its range",
        transformers.numbers("phase_shift_min") < transformers.numbers("phase_shift_max"),
    )
    return _shared(transformers, x_pu, np.where(is_second, ratio, 1)) | {
        "tap": np.where(is_second, 1 / ratio, ratio),
        "shift_deg": typical(shift),
        "length_km": np.zeros(len(ratio)),
    }


def _has_loop(from_bus: Any, to_bus: Any) -> bool:
    buses, ends = np.unique(np.concatenate([from_bus, to_bus]), return_inverse=True)
    islands = set(components(len(buses), *ends.reshape(2, -1)).tolist()) if len(buses) else set()
    return len(from_bus) > len(buses) - len(islands)


def _shifts_drive_flows(table: dict[str, Any]) -> bool:
    """Whether the phase shifts around some loop do not cancel."""
    if not table["shift_deg"].any():
        return False
    neighbours = defaultdict(list)
    columns = (table[name][table["in_service"]] for name in ("from_bus", "to_bus", "shift_deg"))
    for start, end, shift in zip(*columns, strict=True):
        neighbours[start].append((end, -shift))
        neighbours[end].append((start, shift))
    angle: dict[str, float] = {}
    for root in neighbours:
        pending = [] if root in angle else [(root, 0.0)]
        while pending:
            bus, reached = pending.pop()
            if bus not in angle:
                angle[bus] = reached
                pending += [(other, reached + shift) for other, shift in neighbours[bus]]
            elif abs(angle[bus] - reached) > 1e-9:
                return True
    return False
