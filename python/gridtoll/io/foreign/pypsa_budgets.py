"""PyPSA's limits on a generator's energy, and its global constraints, as budgets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridtoll.io.foreign.fields import name_rows
from gridtoll.io.foreign.hours import Units, typical, varies
from gridtoll.io.foreign.pypsa_attributes import Component, Weighting
from gridtoll.support.arrays import Floats
from gridtoll.support.omissions import Cost

# These bound what is built, and a case's capacities are fixed.
_OF_INVESTMENT = (
    "tech_capacity_expansion_limit",
    "transmission_expansion_cost_limit",
    "transmission_volume_expansion_limit",
)
_SENSES = {"<=": (np.nan, 1), ">=": (1, np.nan), "==": (1, 1), "=": (1, 1)}
_LEVELS = {
    "StorageUnit": ("cyclic_state_of_charge", "state_of_charge_initial", "state_of_charge_set"),
    "Store": ("e_cyclic", "e_initial", "e_set"),
}


@dataclass(frozen=True)
class Budget:
    """`factors` are by generator, per MWh at its bus. A bound that is not given is NaN."""

    id: str
    factors: dict[str, float]
    least: float
    most: float


def read_budgets(parts: dict[str, Component]) -> list[Budget]:
    generators, limits = parts["Generator"], parts["GlobalConstraint"]
    budgets = [
        budget
        for key, limit in limits.static.iterrows()
        if limit["type"] not in _OF_INVESTMENT and (budget := _of_limit(str(key), limit, parts))
    ]
    taken, ids, sign = set(limits.ids), generators.ids, generators.numbers("sign")
    least, most = generators.numbers("e_sum_min"), generators.numbers("e_sum_max")
    least, most = np.where(least > -np.inf, least, np.nan), np.where(most < np.inf, most, np.nan)
    for at in np.flatnonzero(~np.isnan(np.fmin(least, most)) & generators.active).tolist():
        key = f"generator {ids[at]}" if ids[at] in taken else ids[at]
        budgets.append(Budget(key, {ids[at]: 1 / sign[at]}, least[at], most[at]))
    return budgets


def _of_limit(key: str, limit: Any, parts: dict[str, Component]) -> Budget | None:
    generators, omissions = parts["Generator"], parts["Generator"].omissions
    rates = _rates(limit, generators)
    if rates is None or limit["sense"] not in _SENSES or limit["investment_period"] >= 0:
        what = (
            "global_constraints of an unknown type, sense, carrier_attribute or period are left out"
        )
        omissions.add(Cost.CHANGES_RESULTS, what, [key])
        return None
    factor = _by_row(generators, rates) / generators.numbers("sign")
    if limit["type"] == "primary_energy":
        efficiency = generators.by_snapshot("efficiency")
        generators.name(
            "an hourly or piecewise efficiency gives way to one factor in global_constraints",
            (varies(efficiency) | generators.has_curve("efficiency")) & (factor != 0),
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.where(factor == 0, 0, factor * typical(1 / efficiency))
    constant = limit["constant"]
    for kind, (cyclic, initial, level_set) in _LEVELS.items():
        part = parts[kind]
        rate = _by_row(part, rates) * ~part.flags(cyclic)
        drawn = part.numbers(initial) - part.by_snapshot(level_set)[-1]
        constant -= np.nansum(rate * drawn)
        what = f"the global constraint {key} does not count what is drawn from {part.kind}"
        part.name(what, (rate != 0) & np.isnan(drawn))
    members = {name: own for name, own in zip(generators.ids, factor.tolist(), strict=True) if own}
    least, most = (side * constant for side in _SENSES[limit["sense"]])
    return Budget(key, members, least, most) if members else None


def _rates(limit: Any, generators: Component) -> dict[str, float] | None:
    """By carrier, what a MWh of it counts for."""
    if limit["type"] == "operational_limit":
        return {limit["carrier_attribute"]: 1.0}
    carriers = Component.of(generators.network, "Carrier", generators.omissions)
    if limit["type"] != "primary_energy" or limit["carrier_attribute"] not in carriers.static:
        return None
    rates = np.nan_to_num(carriers.numbers(limit["carrier_attribute"]))
    return dict(zip(carriers.ids, rates.tolist(), strict=True))


def _by_row(part: Component, rates: dict[str, float]) -> Floats:
    return np.where(part.active, [rates.get(name, 0.0) for name in part.static["carrier"]], 0.0)


def budget_rows(budgets: list[Budget], units: Units, generators: Component) -> list[dict[str, Any]]:
    """Rows of `budgets`, for the generators that are in the case."""
    if not budgets:
        return []
    weighting = Weighting.of(generators.network, "generators")
    if not weighting.is_proportional:
        what = (
            "the generators weighting is not in proportion to the objective's, which is each "
            "period's length, so budgets follow the latter"
        )
        name_rows(generators.omissions, Cost.CHANGES_RESULTS, what, (one.id for one in budgets))
    # A case's output is above PyPSA's by what has become load.
    raised = dict(zip(units.ids, (weighting.hours @ units.taken_mw).tolist(), strict=True))
    rows = []
    for budget in budgets:
        factors = {key: factor for key, factor in budget.factors.items() if key in raised}
        shift = sum(factor * raised[key] for key, factor in factors.items())
        bounds = {"min": budget.least + shift, "max": budget.most + shift}
        rows += [
            {"budget": budget.id, "generator": key, "factor": factor * weighting.ratio} | bounds
            for key, factor in factors.items()
        ]
    return rows
