"""Peru's rule for generators by economic benefit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing

import numpy as np

from gridtoll.allocation.asset_outages import AssetOutages
from gridtoll.allocation.assets import Assets
from gridtoll.allocation.billing import Bill, Billing, fraction, ratio
from gridtoll.allocation.methods.declaration import cost_method
from gridtoll.allocation.methods.relevance import (
    Plants,
    bill_generators,
    note_by_asset,
    relevant_energy,
)
from gridtoll.allocation.methods.sources import BEJAR
from gridtoll.case.demand import is_coupled
from gridtoll.errors import InputError, require_choice, some_of, warn
from gridtoll.support.arrays import Floats, Integers, TableLike
from gridtoll.support.progress import tracking
from gridtoll.support.workers import Scheduler, run_all
from gridtoll.tables.names import as_id

_HOURS_PER_YEAR = 8760


@cost_method(
    needs="profits, or offers and rationing",
    source=BEJAR,
    options={
        "plants": "A table by generator, and optionally by branch or link, that states relevant, "
        "energy, upstream_energy, benefit (or profit_with and profit_without, as present values) "
        "or previous_payment. A suffix _musd means millions.",
        "branches": "The branches and links to allocate. By default all that have a cost.",
        "cost_period": "Whether a cost is that of a 'year' or of a 'month'.",
        "annual_rate": "The discount rate, as a fraction.",
        "years": "The horizon of the present values.",
        "cut": "Shares below this are dropped, and the rest rescaled.",
        "filter_weight": "The weight of the new payment in its mean with the previous one.",
        "scheduler": "A Dask client or address, on which to run the dispatches.",
    },
    slow_above=2e9,
)
def benefit(
    billing: Billing,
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
    """Economic benefit: generator g pays the share k B_g / sum(B) + (1 - k) E_g / sum(E). B_g is
    the present value of what the asset adds to its profit, and E_g its energy if it is relevant.
    k is sum(B) over the present cost, but 1 from 0.9 up and 0 up to 0.1. Unless profits are given,
    they are those of all hours' dispatch with and without each branch or link, scaled to a
    year. A store is a generator whose profit is net of what it pays to charge."""
    require_choice("cost_period", cost_period, ("year", "month"))
    rate, cut, filter_weight = (
        fraction(*option)
        for option in (("annual_rate", annual_rate), ("cut", cut), ("filter_weight", filter_weight))
    )
    if not (isinstance(years, int) and years > 0):
        raise InputError(f"years must be a positive whole number; got {years!r}")
    rows = np.flatnonzero(billing.cost) if branches is None else _chosen(billing.assets, branches)
    given = Plants.of(billing, plants)
    annuity = float(((1 + rate) ** -np.arange(1.0, years + 1)).sum())
    billing.why_unpaid = "no generator gains from it or is upstream of it" + (
        "" if branches is None else ", or it was not chosen"
    )
    gain = np.maximum(_gains(billing, given, rows, annuity, scheduler), 0)
    if (is_unknown := np.isnan(gain).any(axis=1)).any():
        warn(
            "the coupled hours cannot be dispatched without each of these, so no gain is known and "
            "their cost is unallocated; give the case rationing steps, or state the benefit in "
            f"plants: {some_of(billing.assets.ids[row] for row in rows[is_unknown])}"
        )
        billing.why_unpaid += ", or the case cannot be dispatched without it"
        rows, gain = rows[~is_unknown], gain[~is_unknown]

    annual = billing.cost[rows] * (
        ((1 + rate) ** (np.arange(12) / 12)).sum() if cost_period == "month" else 1
    )
    benefit_ratio = ratio(gain.sum(axis=1), annual * annuity)
    k = np.where(benefit_ratio >= 0.9, 1.0, np.where(benefit_ratio <= 0.1, 0.0, benefit_ratio))
    energy = given.get("upstream_energy", rows)
    if energy is None:
        energy = relevant_energy(billing, given, rows) if (k < 1).any() else np.zeros(gain.shape)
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
        note_by_asset(billing, "mean_with_previous", mean * annual[:, np.newaxis], rows)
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
        note_by_asset(billing, quantity, values, rows)
    yield bill_generators(billing, rows, shares)


def _chosen(assets: Assets, names: Iterable[str | int]) -> Integers:
    keys = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    rows = assets.find(keys)
    if (rows < 0).any():
        unknown = (repr(as_id(key)) for key, row in zip(keys, rows, strict=True) if row < 0)
        raise InputError(f"the case has no {assets.noun} {some_of(unknown)}")
    return np.unique(rows)


def _rescale(shares: Floats, total: Floats) -> Floats:
    return shares * ratio(total, shares.sum(axis=1, keepdims=True))


def _gains(
    billing: Billing, given: Plants, rows: Integers, annuity: float, scheduler: Scheduler
) -> Floats:
    """Present values, assets by generators and stores. NaN where they cannot be known."""
    stated, with_it, without = (
        given.get(name, rows) for name in ("benefit", "profit_with", "profit_without")
    )
    if stated is not None:
        return stated
    if with_it is not None and without is not None:
        return with_it - without
    operation = billing.operation
    outages = AssetOutages(operation.case, operation.settings, operation.durations)
    gains, left_out = np.zeros((len(rows), operation.agents.units)), [0] * len(rows)
    with tracking("Dispatch without each asset", len(rows), unit="assets") as report:
        if is_coupled(operation.case) and np.isnan(outages.profits).all():
            raise InputError(f"no hour can be dispatched{operation.why_no_dispatch()}")
        at_once = outages.prepare_threads() if scheduler is None and len(rows) else 1
        tasks = enumerate(rows.tolist())
        with closing(
            run_all(AssetOutages.gain, outages, tasks, scheduler, at_once=at_once)
        ) as done:
            for count, (index, (gain, hours)) in enumerate(done, start=1):
                gains[index] = gain * _HOURS_PER_YEAR * annuity
                left_out[index] = 0 if np.isnan(gain).any() else len(billing.period) - hours
                report(count)
    for row, hours in zip(rows.tolist(), left_out, strict=True):
        if hours:
            warn(
                f"without {billing.assets.kinds[row]} {billing.assets.ids[row]!r}, {hours:,} hours "
                "cannot be dispatched and are left out; give the case rationing steps"
            )
    return gains
