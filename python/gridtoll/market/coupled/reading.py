"""From a window's answer to the schedule of the periods that it keeps."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtoll.market.coupled.formulation import Formulation, Part
from gridtoll.market.coupled.networks import Networks
from gridtoll.market.coupled.program import Answer, Program
from gridtoll.market.coupled.schedule import CoupledSchedule
from gridtoll.market.offers import OfferKind
from gridtoll.market.shortage import Shortage
from gridtoll.market.solve import Status
from gridtoll.network.limits import PostOutage
from gridtoll.support.arrays import Entries, Floats, sum_by


def solved_schedule(
    formulation: Formulation, networks: Networks, program: Program, answer: Answer, kept: int
) -> CoupledSchedule:
    coupling, offers, columns = formulation.coupling, formulation.offers, program.columns
    values, rows = answer.values[:kept], formulation.span.rows[:kept]
    is_output = offers.are(OfferKind.GENERATOR)
    blocks, others = np.flatnonzero(is_output), np.flatnonzero(~is_output)
    generation = sum_by(values[:, blocks], offers.item[blocks], coupling.case.generators.num_rows)
    cost = np.einsum("tj,tj->t", values, columns.price[:kept])
    if columns.slope.any():
        cost += values**2 @ columns.slope / 2
    levels, ramps, budgets = formulation.split(0.0 - answer.duals)
    binding, rent, post_outage = _binding(networks, answer.binding, kept)
    solver = "highs" if answer.by_highs else "gridtoll"
    charge, discharge, spill, level = (values[:, formulation.part(part)] for part in Part)
    return CoupledSchedule(
        rows=rows,
        status=np.full(kept, Status.OPTIMAL),
        by_highs=np.full(kept, answer.by_highs),
        open_ties=np.full(kept, answer.open_ties),
        cost=cost,
        rent=rent,
        lmp=answer.lmp[:kept],
        generation=generation,
        charge=charge,
        discharge=discharge,
        spill=spill,
        level=level,
        water_value=levels[:kept].copy(),
        ramp_price=ramps[:kept].copy(),
        binding=binding,
        taken=Entries.of(values[:, others], others),
        post_outage=post_outage,
        failures={},
        windows={0: [_window(formulation, kept, "optimal", solver, answer.gap, None)]},
        budgets=_budgets(formulation, generation, budgets),
    )


def failed_schedule(
    formulation: Formulation, status: Status, failures: list[Shortage], why: str
) -> CoupledSchedule:
    coupling, case, kept = formulation.coupling, formulation.coupling.case, len(failures)

    def unknown(*width: int) -> Floats:
        return np.full((kept, *width), np.nan)

    generation, word = unknown(case.generators.num_rows), failures[0].status.partition(":")[0]
    return CoupledSchedule(
        formulation.span.rows[:kept],
        np.full(kept, status),
        np.zeros(kept, dtype=bool),
        np.zeros(kept, dtype=bool),
        unknown(),
        unknown(),
        unknown(case.buses.num_rows),
        generation,
        charge=unknown(len(coupling.stores)),
        discharge=unknown(len(coupling.stores)),
        spill=unknown(len(coupling.stores)),
        level=unknown(len(coupling.stores)),
        water_value=unknown(len(coupling.stores)),
        ramp_price=unknown(len(coupling.ramped)),
        binding=Entries.none(),
        taken=Entries.none(),
        post_outage=(),
        failures=dict(enumerate(failures)),
        windows={0: [_window(formulation, kept, word, None, None, why)]},
        budgets=_budgets(formulation, generation, np.full(len(coupling.budgets), np.nan)),
    )


def _binding(
    networks: Networks, entries: Entries, kept: int
) -> tuple[Entries, Floats, tuple[PostOutage, ...]]:
    """With the limits after outages that bind numbered in one list, and the rent by period."""
    entries = entries.where(entries.hour < kept)
    item, bound = entries.item.copy(), np.zeros(len(entries.item))
    number: dict[PostOutage, int] = {}
    for topology, limits in enumerate(problem.limits for problem in networks.problems):
        own, first = networks.topology[entries.hour] == topology, len(limits.kind)
        bound[own] = limits.bound(item[own], entries.hour[own], entries.value[own])
        later = own & (item >= first)
        item[later] = [
            first + number.setdefault(limits.post_outage[limit - first], len(number))
            for limit in item[later].tolist()
        ]
    rent = np.bincount(entries.hour, entries.value * bound, kept).astype(np.float64)
    return Entries(entries.hour, item, entries.value), rent, tuple(number)


def _window(
    formulation: Formulation,
    kept: int,
    status: str,
    solver: str | None,
    gap: float | None,
    detail: str | None,
) -> dict[str, Any]:
    length_h = formulation.length_h
    return {
        "duration_h": float(length_h[:kept].sum()),
        "lookahead_h": float(length_h[kept:].sum()),
        "status": status,
        "solver": solver,
        "gap": gap,
        "detail": detail,
    }


def _budgets(
    formulation: Formulation, generation: Floats, shadow_price: Floats
) -> dict[int, list[dict[str, Any]]]:
    coupling, kept = formulation.coupling, len(generation)
    covers = coupling.covers[formulation.span.rows[:kept]]
    hours = covers * formulation.length_h[:kept, np.newaxis]
    used = (hours.T @ generation * coupling.factors).sum(axis=1)
    rows: dict[int, list[dict[str, Any]]] = {}
    for budget in np.flatnonzero(covers.any(axis=0)).tolist():
        least, most = formulation.span.budget_bounds[budget].tolist()
        figures = {
            "duration_h": hours[:, budget].sum(),
            "used": used[budget],
            "min": least,
            "max": most,
            "shadow_price": shadow_price[budget],
        }
        rows.setdefault(int(covers[:, budget].argmax()), []).append(
            {"budget": coupling.budgets.ids[budget]}
            | {
                name: float(value) if np.isfinite(value) else None
                for name, value in figures.items()
            }
        )
    return rows
