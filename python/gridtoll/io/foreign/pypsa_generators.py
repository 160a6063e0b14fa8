"""PyPSA's generators, with their set points, costs, minimum outputs and availability."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gridtoll.errors import InputError, some_of
from gridtoll.io.foreign.hours import Units, offer_blocks, typical, varies
from gridtoll.io.foreign.pypsa_attributes import Component
from gridtoll.io.foreign.pypsa_ramps import from_initial_output
from gridtoll.support.arrays import Floats


def check_signs(generators: Component) -> None:
    if (is_zero := generators.numbers("sign") == 0).any():
        raise InputError(
            f"generators have a sign of 0: {some_of(generators.static.index[is_zero])}"
        )


def output_limits(generators: Component) -> Floats:
    """The least and the most MW that each gives its bus, by snapshot."""
    sign, is_committable = generators.numbers("sign"), generators.flags("committable")
    least, most = (generators.in_mw(name, "p_nom") for name in ("p_min_pu", "p_max_pu"))
    least = np.where(is_committable, np.minimum(least, 0), least)
    most = np.where(is_committable, np.maximum(most, 0), most)
    generators.name_commitment()
    bounds = generators.hold_at_set_points(*from_initial_output(generators, least, most))
    return np.asarray(np.where(sign > 0, bounds, bounds[::-1]) * sign)


def read_generators(generators: Component) -> tuple[Units, list[dict[str, Any]]]:
    """The generators, and the offers of those with a piecewise cost."""
    sign, (lower, upper) = generators.numbers("sign"), output_limits(generators)
    quadratic = generators.by_snapshot("marginal_cost_quadratic", 0) / sign**2
    generators.name(
        "the hourly quadratic cost of generators gives way to its mean", varies(quadratic)
    )
    active, reactive = (np.nan_to_num(generators.by_snapshot(name)) for name in ("p_set", "q_set"))
    units = Units(
        generators.ids,
        generators.active,
        lower,
        upper,
        (active + 1j * reactive) * sign,
        generators.by_snapshot("marginal_cost") / sign,
        typical(quadratic),
    )
    return _with_cost_curves(generators, units)


def _with_cost_curves(generators: Component, units: Units) -> tuple[Units, list[dict[str, Any]]]:
    """A curve has outputs per unit of `p_nom`, each with the price of the step up to it."""
    has_curve, offers = generators.has_curve("marginal_cost"), []
    scale = generators.numbers("p_nom") * generators.numbers("sign")
    cost, is_shifted = units.marginal_cost.copy(), units.taken_mw.any(axis=0)
    is_averaged = has_curve & (is_shifted | (units.quadratic_cost != 0))
    falls = np.zeros(len(has_curve), dtype=bool)
    for at in np.flatnonzero(has_curve).tolist():
        curve = generators.curves["marginal_cost"][generators.static.index[at]].dropna()
        edges = curve["p_pu"].to_numpy(float) * scale[at]
        prices = curve["marginal_cost"].to_numpy(float)[1:] / generators.numbers("sign")[at]
        cost[:, at] = np.average(prices, weights=np.diff(edges))
        if scale[at] < 0:
            edges, prices = edges[::-1], prices[::-1]
        if not is_averaged[at]:
            falls[at] = (np.diff(prices) < 0).any()
            limits = units.lower[:, at].min(), units.upper[:, at].max()
            offers += offer_blocks(units.ids[at], edges[:-1], prices, *limits)
    generators.name("piecewise costs that fall are taken cheapest step first", falls)
    generators.name("piecewise costs of generators give way to their mean", is_averaged)
    return replace(units, marginal_cost=cost), offers
