"""Peru's rules for generators: energy over electrical distance, and economic benefit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from gridtoll.allocation.job import Bill, Job, fraction, ratio
from gridtoll.allocation.relevance import Plants, generated_energy, relevant_generators
from gridtoll.case.case import Case, branch_ends, rows_of
from gridtoll.case.demand import generator_buses
from gridtoll.errors import InputError, raise_if_any, require_choice, some_of, warn
from gridtoll.market.dispatch import Settings, settings_of
from gridtoll.market.profit import hourly_profits
from gridtoll.network.distance import Distances
from gridtoll.network.factors import find
from gridtoll.support.arrays import Floats, Integers, TableLike, texts
from gridtoll.support.workers import Scheduler, run_all

_HOURS_PER_YEAR = 8760


def _relevant_energy(job: Job, plants: Plants, branches: Integers) -> Floats:
    """Branches by generators: the energy of those that are relevant."""
    energy, given = plants.get("energy", branches), plants.get("relevant", branches)
    relevant = relevant_generators(job, branches) if given is None else given
    return np.asarray((generated_energy(job) if energy is None else energy) * relevant)


def _bill(job: Job, branches: Integers, shares: Floats) -> Bill:
    charges = np.pad(
        shares * job.cost[branches, np.newaxis], ((0, 0), (0, job.payers - shares.shape[1]))
    )
    return job.bill(None, charges, branches)


def _note(job: Job, quantity: str, values: Floats, branches: Integers) -> None:
    job.note(
        quantity,
        values,
        *(
            (branches,)
            if values.ndim == 1
            else (branches[:, np.newaxis], np.arange(values.shape[1]))
        ),
    )


def energy_distance(job: Job, *, plants: TableLike = None) -> Iterator[Bill]:
    """The relevant generators pay by their energy over their electrical distance to the branch."""
    case, branches = job.operation.case, np.flatnonzero(job.cost)
    job.why_unpaid = "no relevant generator has any energy"
    if len(branches) == 0 or case.generators.num_rows == 0:
        return
    energy = _relevant_energy(job, Plants.of(job, plants), branches)
    bus = generator_buses(case)
    distances, island = Distances(job.operation.ac), job.operation.ac.island
    ends, columns = np.array(branch_ends(case))[:, branches], distances.columns(bus)
    sites, site = np.unique(ends, return_inverse=True)
    to_ends = (
        distances.entries(sites, sites)[site].reshape(2, -1, 1)
        + columns[np.arange(len(bus)), bus]
        - 2 * columns.T[ends]
    )
    distance = np.abs(to_ends.sum(axis=0)) / 2
    undefined = (energy > 0) & ((distance < 1e-6) | (island[ends[0], np.newaxis] != island[bus]))
    ids = texts(case.generators, "generator")
    bad = np.isin(np.arange(len(job.cost)), branches[undefined.any(axis=1)])
    raise_if_any(
        rows_of(case, "branches").problems(
            bad,
            "x",
            lambda row: (
                "its electrical distance is zero or undefined from "
                f"{some_of(np.array(ids)[undefined[branches == row][0]])}"
            ),
        )
    )
    weight = ratio(energy, distance)
    _note(job, "distance", distance, branches)
    _note(job, "energy_per_distance", weight, branches)
    yield _bill(job, branches, ratio(weight, weight.sum(axis=1, keepdims=True)))


def benefit(
    job: Job,
    *,
    plants: TableLike = None,
    branches: Iterable[str | int] | None = None,
    cost_period: str = "year",
    annual_rate: float = 0.12,
    years: int = 4,
    cut: float = 0.01,
    filter_weight: float = 0.5,
    scheduler: Scheduler = None,
) -> Iterator[Bill]:
    """Generators pay by what the branch adds to their profit, and the rest for reliability."""
    require_choice("cost_period", cost_period, ("year", "month"))
    rate, cut, filter_weight = (
        fraction(*option)
        for option in (("annual_rate", annual_rate), ("cut", cut), ("filter_weight", filter_weight))
    )
    if not (isinstance(years, int) and years > 0):
        raise InputError(f"years must be a positive whole number; got {years!r}")
    rows = (
        np.flatnonzero(job.cost)
        if branches is None
        else np.unique(find(job.operation.case, "branch", branches))
    )
    given = Plants.of(job, plants)
    annuity = float(((1 + rate) ** -np.arange(1.0, years + 1)).sum())
    job.why_unpaid = "no generator gains from it or is upstream of it" + (
        "" if branches is None else ", or it was not chosen"
    )
    gain = np.maximum(_gains(job, given, rows, annuity, scheduler), 0)

    annual = job.cost[rows] * (
        ((1 + rate) ** (np.arange(12) / 12)).sum() if cost_period == "month" else 1
    )
    benefit_ratio = ratio(gain.sum(axis=1), annual * annuity)
    k = np.where(benefit_ratio >= 0.9, 1.0, np.where(benefit_ratio <= 0.1, 0.0, benefit_ratio))
    energy = given.get("upstream_energy", rows)
    if energy is None:
        energy = _relevant_energy(job, given, rows) if (k < 1).any() else np.zeros(gain.shape)
    by_gain, by_energy = (ratio(part, part.sum(axis=1, keepdims=True)) for part in (gain, energy))
    preliminary = k[:, np.newaxis] * by_gain + (1 - k[:, np.newaxis]) * by_energy
    paid = preliminary.sum(axis=1, keepdims=True)

    kept = (preliminary >= cut) | ~(preliminary >= cut).any(axis=1, keepdims=True)
    shares = after_cut = _rescale(preliminary * kept, paid)
    if (previous := given.get("previous_payment", rows)) is not None:
        mean = (
            filter_weight * after_cut + (1 - filter_weight) * ratio(previous, annual[:, np.newaxis])
        ) * (after_cut > 0)
        shares = _rescale(mean, paid)
        _note(job, "mean_with_previous", mean * annual[:, np.newaxis], rows)
    steps = {
        "annual_cost": annual,
        "present_cost": annual * annuity,
        "benefit_ratio": benefit_ratio,
        "k": k,
        "benefit": gain,
        "energy_share": by_energy,
    }
    for quantity, values in (
        steps
        | {
            "preliminary": preliminary * annual[:, np.newaxis],
            "after_cut": after_cut * annual[:, np.newaxis],
        }
    ).items():
        _note(job, quantity, values, rows)
    yield _bill(job, rows, shares)


def _rescale(shares: Floats, total: Floats) -> Floats:
    return shares * ratio(total, shares.sum(axis=1, keepdims=True))


def _gains(job: Job, given: Plants, rows: Integers, annuity: float, scheduler: Scheduler) -> Floats:
    """Present values, branches by generators."""
    stated, with_it, without = (
        given.get(name, rows) for name in ("benefit", "profit_with", "profit_without")
    )
    if stated is not None:
        return stated
    if with_it is not None and without is not None:
        return with_it - without
    operation = job.operation
    settings = settings_of(operation.market)
    gains = np.zeros((len(rows), operation.case.generators.num_rows))
    shared = operation.case, settings, hourly_profits(operation.case, settings), operation.durations
    for index, (gain, hours) in run_all(
        _gain_per_hour, shared, enumerate(rows.tolist()), scheduler
    ):
        name = operation.case.branches["branch"][int(rows[index])].as_py()
        if hours < len(job.period):
            warn(
                f"without branch {name!r}, {len(job.period) - hours:,} hours cannot be "
                "dispatched and are left out; give the case rationing steps"
            )
        gains[index] = gain * _HOURS_PER_YEAR * annuity
    return gains


def _gain_per_hour(
    shared: tuple[Case, Settings, Floats, Floats], branch: int
) -> tuple[Floats, int]:
    """By generator, over the hours that can be dispatched both ways, and how many those are."""
    case, settings, profits, durations = shared
    live = rows_of(case, "branches").in_service() & (np.arange(case.branches.num_rows) != branch)
    others = [name for name in case.branches.column_names if name != "in_service"]
    gain = profits - hourly_profits(
        case.replace(branches=case.branches.select(others).append_column("in_service", [live])),
        settings,
    )
    solved = ~np.isnan(gain).any(axis=1)
    return ratio(
        (durations[solved, np.newaxis] * gain[solved]).sum(axis=0), durations[solved].sum()
    ), int(solved.sum())
