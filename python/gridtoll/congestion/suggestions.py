"""What a recovery suggests adding to its case: outages, and interfaces."""

from __future__ import annotations

from itertools import combinations

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.case.periods import Periods
from gridtoll.congestion.estimates import Estimates
from gridtoll.network.limits import Limits
from gridtoll.support.arrays import Entries, Floats, Integers

# Two branches keep a fixed ratio if, over this many periods or more, they bind together in this
# share of either's, their size varies by this factor, and nine ratios in ten are within this share.
_LEAST_PERIODS = 12
_TOGETHER = 0.7
_VARYING = 1.3
_STEADY = 0.03
# The branches that bind most often are the only ones compared.
_MOST_BRANCHES = 200


def suspected_outages(case: Case, periods: Periods, switched: Entries) -> pa.Table:
    branch, first, entry = np.unique(switched.item, return_index=True, return_inverse=True)
    last = np.zeros(len(branch), dtype=np.int64)
    np.maximum.at(last, entry, switched.hour)
    ends = {name: case.branches[name].take(branch) for name in ("branch", "from_bus", "to_bus")}
    hours = np.bincount(entry, periods.length_h[switched.hour], len(branch)).astype(np.float64)
    return pa.table(
        ends
        | {
            "state": pa.array(
                np.where(switched.value[first] < 0, "out", "in_service"), pa.string()
            ),
            "first": periods[switched.hour[first]].to_arrow(),
            "last": periods[last].to_arrow(),
            "hours": hours,
        }
    ).sort_by([("hours", "descending")])


def suggested_interfaces(limits: Limits, periods: Periods, rows: Estimates) -> pa.Table:
    """Branches whose shadow prices keep a fixed ratio are probably one limit on a weighted sum of
    their flows. The factors are those ratios, scaled so that the largest is 1 in size."""
    rows = rows.where(rows.limit < limits.branches)
    counts = np.bincount(rows.limit, minlength=limits.branches)
    often = np.sort(np.argsort(-counts, kind="stable")[:_MOST_BRANCHES])
    often = often[counts[often] >= _LEAST_PERIODS]
    rows = rows.where(np.isin(rows.limit, often))
    prices = np.zeros((len(often), len(periods)))
    prices[np.searchsorted(often, rows.limit), rows.hour] = rows.shadow_price
    binds = (prices != 0).astype(np.float32)
    together = binds @ binds.T
    leader = list(range(len(often)))
    for first, second in combinations(range(len(often)), 2):
        is_frequent = together[first, second] >= max(
            _LEAST_PERIODS, _TOGETHER * counts[often[[first, second]]].max()
        )
        is_free = leader[first] == first and leader[second] == second
        if is_free and is_frequent and _is_steady(prices[first], prices[second]):
            leader[second] = first
    sets = [np.flatnonzero(np.equal(leader, own)) for own in sorted(set(leader))]
    listed = [
        row
        for number, members in enumerate((own for own in sets if len(own) > 1), start=1)
        for row in _members(f"suggested_{number}", often[members], prices[members], limits, periods)
    ]
    text, number = pa.string(), pa.float64()
    schema = pa.schema({"interface": text, "branch": text, "factor": number, "hours": number})
    return pa.Table.from_pylist(listed, schema)


def _is_steady(first: Floats, second: Floats) -> bool:
    both = (first != 0) & (second != 0)
    ratio, size = second[both] / first[both], np.abs(first[both])
    usual = np.median(ratio)
    small, large = np.quantile(size, [0.05, 0.95])
    is_steady = np.quantile(np.abs(ratio - usual), 0.9) < _STEADY * abs(usual)
    return bool(is_steady and large > _VARYING * small)


def _members(
    name: str, branches: Integers, prices: Floats, limits: Limits, periods: Periods
) -> list[dict[str, object]]:
    leads = prices[0] != 0
    ratios = [
        np.median((own / np.where(leads, prices[0], 1))[leads & (own != 0)]) for own in prices
    ]
    factors = np.sign(np.median(prices[0, leads])) * np.array(ratios) / np.abs(ratios).max()
    hours = periods.length_h[prices.all(axis=0)].sum()
    return [
        {"interface": name, "branch": key, "factor": factor, "hours": hours}
        for key, factor in zip(limits.ids.take(branches).to_pylist(), factors, strict=True)
    ]
