"""PyPSA's links: p leaves bus0 and efficiency * p reaches bus1, whatever the sign of p."""

from __future__ import annotations

import re

import numpy as np

from gridtoll.io.foreign.hours import Imported, typical, varies
from gridtoll.io.foreign.pypsa_attributes import Component
from gridtoll.io.foreign.pypsa_ramps import is_ramped
from gridtoll.support.arrays import Flags, Floats
from gridtoll.support.omissions import Cost

ELECTRIC = ("AC", "DC", "")


def read_links(
    links: Component, buses: Component, others: dict[str, list[str]]
) -> tuple[Imported, list[tuple[list[str], Floats]]]:
    """The links, and what those that a case cannot schedule consume at each of their ends.

    `others` are the ids that each hourly table has for generators or branches.
    """
    links = _representable(links)
    lower, upper = flow_limits(links)
    is_scheduled = (lower == upper).all(axis=0) & varies(lower) & links.active
    links.name(
        "links with an hourly schedule are load at one end and negative load at the other",
        is_scheduled,
    )
    sent = lower[:, is_scheduled]
    ends = links.static[is_scheduled]
    received = sent * links.by_snapshot("efficiency")[:, is_scheduled]
    kept = links.select(~is_scheduled)
    imported = _as_links(kept, lower[:, ~is_scheduled], upper[:, ~is_scheduled], others)
    electric = buses.static.index[buses.static["carrier"].isin(ELECTRIC)]
    kept.name(
        "links to buses that are neither AC nor DC count as transmission, in rent and charges",
        ~kept.static[["bus0", "bus1"]].isin(list(electric)).all(axis=1).to_numpy(bool),
    )
    return imported, [(list(ends["bus0"]), sent), (list(ends["bus1"]), -received)]


def flow_limits(links: Component) -> Floats:
    """The least and the most that leaves bus0, by snapshot."""
    lower, upper = (links.in_mw(name, "p_nom") for name in ("p_min_pu", "p_max_pu"))
    lower = np.where(links.flags("committable"), np.minimum(lower, 0), lower)
    links.name_commitment()
    swing = upper.max(axis=0) - lower.min(axis=0)
    links.name("ramp limits of links are left out", is_ramped(links, swing))
    return links.hold_at_set_points(lower, upper)


def _as_links(
    links: Component, lower: Floats, upper: Floats, others: dict[str, list[str]]
) -> Imported:
    efficiency, cost, setting = (
        links.by_snapshot(name) for name in ("efficiency", "marginal_cost", "p_set")
    )
    least, most = lower.min(axis=0), upper.max(axis=0)
    rating = np.maximum(upper, -lower)
    is_rated = varies(rating) & np.isfinite(rating).all(axis=0)
    length = links.numbers("length")
    imported = Imported(
        {
            "link": links.ids,
            "from_bus": list(links.static["bus0"]),
            "to_bus": list(links.static["bus1"]),
            "max_mw": most,
            "min_mw": least,
            "efficiency": typical(efficiency),
            "marginal_cost": typical(cost),
            "signed": (least < 0) & ((efficiency != 1) | (cost != 0)).any(axis=0),
            "p_mw": setting[0],
            "in_service": links.active,
        }
        | ({"length_km": length} if length.any() else {})
    )
    for name, values, wanted in (
        ("marginal_cost", cost, varies(cost)),
        ("rating_mw", rating, is_rated),
    ):
        taken = set(others[name])
        ids = [f"link {link}" if link in taken else link for link in links.ids]
        imported.add_hourly(name, ids, values, wanted)
    for what, named in (
        ("the hourly efficiency of links gives way to its mean", varies(efficiency)),
        (
            "the hourly p_min_pu, p_max_pu or p_set of links is widened to what one hourly "
            "rating can express",
            ~_is_expressed(lower, upper, np.where(is_rated, rating, np.inf)),
        ),
        (
            "quadratic costs of links are left out",
            links.by_snapshot("marginal_cost_quadratic", 0) != 0,
        ),
        ("piecewise costs of links are left out", links.has_curve("marginal_cost")),
        ("piecewise efficiencies of links are left out", links.has_curve("efficiency")),
        ("delays of links are left out", links.flags("delay")),
    ):
        links.name(what, named)
    links.name(
        "the hourly p_set of links gives way to its first value in power flow",
        varies(np.nan_to_num(setting)),
        Cost.AC_ONLY,
    )
    return imported


def further_ports(links: Component) -> list[str]:
    return [name for name in links.static if re.fullmatch(r"bus([2-9]|\d\d+)", str(name))]


def unheld_links(links: Component) -> dict[str, Flags]:
    """Those that cannot be a case's links, by the reason."""
    table, efficiency = links.static, links.by_snapshot("efficiency")
    has_more_ports = (table[further_ports(links)].fillna("") != "").any(axis=1)
    is_share = ((efficiency >= 0) & (efficiency <= 1)).all(axis=0) & efficiency.any(axis=0)
    return {
        "with more than two ports": has_more_ports.to_numpy(bool),
        "with an efficiency above 1, or of 0 or less": ~is_share,
        "from a bus to itself": (table["bus0"] == table["bus1"]).to_numpy(bool),
    }


def _representable(links: Component) -> Component:
    left_out = np.zeros(len(links.static), dtype=bool)
    for what, bad in unheld_links(links).items():
        links.name(f"links {what} are left out", bad & ~left_out)
        left_out |= bad
    return links.select(~left_out)


def _is_expressed(lower: Floats, upper: Floats, rating: Floats) -> Flags:
    """Whether the widest bounds, each capped by the hour's rating, are those of every hour."""
    capped = np.maximum(lower.min(axis=0), -rating), np.minimum(upper.max(axis=0), rating)
    return np.asarray(np.isclose(capped, [lower, upper], rtol=1e-12, atol=0).all(axis=(0, 1)))
