"""PyPSA's links: p leaves bus0 and efficiency * p reaches bus1, whatever the sign of p."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from gridtoll.io.foreign.pypsa_attributes import (
    Imported,
    active,
    by_snapshot,
    holds_set_points,
    in_mw,
    name_in,
    name_operating_limits,
    typical,
    varies,
)
from gridtoll.support.arrays import Flags, Floats

_ELECTRIC = ("AC", "DC", "")


def read_links(network: Any, notes: list[str]) -> Imported:
    links = _representable(network, notes)
    if not len(links):
        return Imported({})
    ids = list(links.index)
    efficiency, cost, setting = (
        by_snapshot(network, "Link", name, links)
        for name in ("efficiency", "marginal_cost", "p_set")
    )
    lower, upper = (
        in_mw(network, "Link", name, links, "p_nom") for name in ("p_min_pu", "p_max_pu")
    )
    lower = np.where(links["committable"].to_numpy(bool), np.minimum(lower, 0), lower)
    is_held = ~np.isnan(setting) & (
        holds_set_points() | links.index.isin(network.links_t["p_set"].columns)
    )
    lower, upper = np.where(is_held, setting, [lower, upper])
    least, most = lower.min(axis=0), upper.max(axis=0)
    rating = np.maximum(upper, -lower)
    is_rated = varies(rating) & np.isfinite(rating).all(axis=0)
    imported = Imported(
        {
            "link": ids,
            "from_bus": list(links["bus0"]),
            "to_bus": list(links["bus1"]),
            "max_mw": most,
            "min_mw": least,
            "efficiency": typical(efficiency),
            "marginal_cost": typical(cost),
            "signed": (least < 0) & ((efficiency != 1) | (cost != 0)).any(axis=0),
            "p_mw": setting[0],
            "in_service": active(links),
        }
    )
    imported.add_hourly("marginal_cost", ids, cost, varies(cost))
    imported.add_hourly("rating_mw", ids, rating, is_rated)
    is_electric = network.buses["carrier"].isin(_ELECTRIC)
    for what, named in (
        ("the hourly efficiency of links gives way to its mean", varies(efficiency)),
        (
            "the hourly p_min_pu, p_max_pu or p_set of links is widened to what one hourly "
            "rating can express",
            ~_is_expressed(lower, upper, np.where(is_rated, rating, np.inf)),
        ),
        (
            "the hourly p_set of links gives way to its first value in power flow",
            varies(np.nan_to_num(setting)),
        ),
        (
            "quadratic costs of links are left out",
            by_snapshot(network, "Link", "marginal_cost_quadratic", links).any(axis=0),
        ),
        ("delays of links are left out", links.filter(regex="^delay$").to_numpy().any(axis=1)),
        (
            "links to buses that are neither AC nor DC count as transmission, in rent and charges",
            ~links[["bus0", "bus1"]].isin(list(network.buses.index[is_electric])).all(axis=1),
        ),
    ):
        name_in(notes, what, links.index[named])
    name_operating_limits(network, "links", links, notes)
    return imported


def _representable(network: Any, notes: list[str]) -> Any:
    links = network.links
    if not len(links):
        return links
    ports = [name for name in links if re.fullmatch(r"bus\d+", name) and int(name[3:]) > 1]
    efficiency = by_snapshot(network, "Link", "efficiency", links)
    left_out = np.zeros(len(links), dtype=bool)
    for what, bad in (
        ("with more than two ports", (links[ports].fillna("") != "").any(axis=1).to_numpy(bool)),
        (
            "with an efficiency above 1, or of 0 or less",
            ~((efficiency >= 0) & (efficiency <= 1)).all(axis=0) | ~efficiency.any(axis=0),
        ),
        ("from a bus to itself", (links["bus0"] == links["bus1"]).to_numpy(bool)),
    ):
        name_in(notes, f"links {what} are left out", links.index[bad & ~left_out])
        left_out |= bad
    return links[~left_out]


def _is_expressed(lower: Floats, upper: Floats, rating: Floats) -> Flags:
    """Whether the widest bounds, each capped by the hour's rating, are those of every hour."""
    capped = np.maximum(lower.min(axis=0), -rating), np.minimum(upper.max(axis=0), rating)
    return np.asarray(np.isclose(capped, [lower, upper], rtol=1e-12, atol=0).all(axis=(0, 1)))
