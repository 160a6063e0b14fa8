"""A synthetic year of dispatch with nodal prices, factorisation included."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import gridtoll as gt
from harness import Comparison, Floats, agree, best, best_from_scratch, column, hourly_inputs, year
from peers import WarmHighs, pypsa_network

WEEK = 168


def compare() -> Iterator[Comparison]:
    yield _against_highs("case2869_pegase", "warm HiGHS, rows added when violated", 8760)
    yield _against_highs(
        "case2000_goc", "HiGHS QP, likewise; four weeks scaled to a year", 4 * WEEK
    )
    yield _against_pypsa("case1354_pegase")


def _against_highs(name: str, peer: str, hours: int) -> Comparison:
    case = year(name)
    ours, market = best_from_scratch(case, gt.dispatch)
    demand, capacity = hourly_inputs(case)

    def by_highs() -> tuple[Floats, Floats]:
        model = WarmHighs(case)
        costs, prices = zip(
            *(model.solve(demand[hour], capacity[hour]) for hour in range(hours)), strict=True
        )
        return np.array(costs), np.array(prices)

    seconds, (cost, lmp) = best(by_highs, 1)
    solved = np.flatnonzero(np.isfinite(cost))
    agree(column(market.hours, "cost")[solved], cost[solved], atol=0, rtol=1e-7)
    agree(np.asarray(market.lmp)[solved], lmp[solved], atol=1e-3)
    peer += f" (it fails in {hours - len(solved)} of {hours} hours)" * (len(solved) < hours)
    job = f"A year's dispatch, {name} ({market.highs_hours} hours passed to HiGHS)"
    return Comparison(job, peer, ours, seconds * len(demand) / hours)


def _against_pypsa(name: str) -> Comparison:
    case = year(name)
    case = case.replace(
        branches=case.branches.drop_columns(["shift_deg", "angle_min_deg", "angle_max_deg"])
    )
    ours, market = best_from_scratch(case, gt.dispatch)
    demand, capacity = (matrix[:WEEK] for matrix in hourly_inputs(case))
    network, units = pypsa_network(case), case.generators
    network.set_snapshots(range(WEEK))
    buses, ids = case.buses["bus"].to_pylist(), units["generator"].to_pylist()
    network.add("Load", buses, bus=buses, p_set=pd.DataFrame(demand, columns=buses))
    least = pd.DataFrame(np.minimum(column(units, "p_min_mw"), capacity), columns=ids)
    costs = column(units, "marginal_cost")
    network.add(
        "Generator",
        ids,
        bus=units["bus"].to_pylist(),
        p_nom=1.0,
        marginal_cost=costs,
        p_min_pu=least,
        p_max_pu=pd.DataFrame(capacity, columns=ids),
    )

    def by_pypsa(block: int) -> None:
        for first in range(0, WEEK, block):
            network.optimize(
                network.snapshots[first : first + block], io_api="direct", log_to_console=False
            )

    seconds, block = min((best(partial(by_pypsa, block), 1)[0], block) for block in (24, 56, WEEK))
    agree(
        column(market.hours, "cost")[:WEEK],
        network.generators_t.p[ids].to_numpy() @ costs,
        atol=0,
        rtol=1e-6,
    )
    peer = f"PyPSA in blocks of {block} hours; a week scaled to a year"
    return Comparison(f"A year's dispatch, {name}", peer, ours, seconds * len(market.lmp) / WEEK)
