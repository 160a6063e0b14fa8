"""Synthetic markets with known shadow prices, and what a user might know of them."""

from functools import cache

import numpy as np

import gridtoll as gt
from grids import column, pglib, with_column

DISPATCH = {"plain": {}, "losses": {"model": "dc_losses"}, "N-1": {"contingencies": "all"}}


@cache
def simulated(name, kind, hours):
    """A case with hours spread over a synthetic year, and its dispatch."""
    year = gt.example(name) if name == "mexico" else gt.synthetic_year(pglib(name), 1)
    hourly = {key: getattr(year, key) for key in ("load_profile", "load_mw", "available_mw")}
    case = year.replace(
        **{
            key: gt.Hourly(np.asarray(table)[:: 8760 // hours][:hours], table.ids)
            for key, table in hourly.items()
            if table is not None
        },
        **({"rationing": {"share": [1], "cost": [1000]}} if kind == "N-1" else {}),
    )
    return case, gt.dispatch(case, **DISPATCH[kind])


def cents(market):
    return gt.Hourly(np.round(market.lmp, 2), market.lmp.ids)


def grid_alone(case):
    return gt.Case(case.buses.select(["bus", "type"]), case.branches)


def wrong_reactances(case, seed=0):
    error = np.random.default_rng(seed).uniform(0.95, 1.05, case.branches.num_rows)
    return case.replace(
        branches=with_column(case.branches, "x", column(case.branches, "x") * error)
    )


def some_buses(prices, seed=0):
    """Without three prices in ten."""
    rank = np.random.default_rng(seed).permutation(len(prices.ids))
    return gt.Hourly(np.where(rank < 0.7 * len(rank), prices, np.nan), prices.ids)


def is_right(found, market):
    """By row of `found.binding`, whether its corridor binds in the dispatch."""
    ends = {
        row["branch"]: frozenset((row["from_bus"], row["to_bus"]))
        for row in market.case.branches.to_pylist()
    }

    def keys(rows):
        return [(row["hour"], ends.get(row["branch"], row["limit"])) for row in rows]

    # An interior-point solver leaves a trace of a shadow price on every limit.
    true = set(keys(row for row in market.binding.to_pylist() if abs(row["shadow_price"]) > 1e-4))
    return np.array([key in true for key in keys(found.binding.to_pylist())], dtype=bool)


def rent_ratio(found, market):
    return np.nansum(column(found.binding, "rent")) / np.nansum(column(market.binding, "rent"))
