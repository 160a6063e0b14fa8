"""Coupled hours beside PyPSA, and beside HiGHS with rows added when violated."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import gridtoll as gt
from coupled_cases import coupled
from gridtoll.market.coupled import roll, solve
from harness import Comparison, Floats, agree, best, best_from_scratch, column, hourly_inputs
from peers import pypsa_network

GRID = "case1354_pegase"
# HiGHS's methods, of which PyPSA gets the quickest.
METHODS = {
    "simplex": {"solver": "simplex"},
    "barrier": {"solver": "ipm", "run_crossover": "off"},
}


def compare() -> Iterator[Comparison]:
    for hours, span in ((24, "A day"), (48, "Two days")):
        case = coupled(GRID, hours)
        case = case.replace(
            branches=case.branches.drop_columns(["shift_deg", "angle_min_deg", "angle_max_deg"])
        )
        job = f"{span} of {GRID} with stores, budgets and ramps"
        yield from _against_peers(job, case, partial(_in_pypsa, case))
    if data := os.environ.get("GRIDTOLL_DATA"):
        import pypsa

        path = Path(data, "pypsa_models", "scigrid-de", "network.nc")
        job = "A day of SciGRID with its pumped storage"
        yield from _against_peers(job, gt.read_case(path), partial(pypsa.Network, path))


def _against_peers(job: str, case: gt.Case, build: Callable[[], Any]) -> Iterator[Comparison]:
    ours, market = best_from_scratch(case, gt.dispatch, 15)
    assert market.windows["solver"].to_pylist() == ["gridtoll"]

    def check(cost: float, lmp: Floats) -> None:
        agree(column(market.hours, "cost").sum(), cost, atol=0, rtol=1e-7)
        agree(np.abs(np.asarray(market.lmp) - lmp).mean(), 0, atol=1e-3)

    times = {}
    for name, options in METHODS.items():
        network = build()
        optimise = partial(
            network.optimize, io_api="direct", log_to_console=False, solver_options=options
        )
        times[name] = best(optimise, 2)[0]
        check(network.objective, network.buses_t.marginal_price[market.lmp.ids].to_numpy())
    method = min(times, key=times.__getitem__)
    yield Comparison(job, f"PyPSA with HiGHS's {method}", ours, times[method])

    with mock.patch.object(roll, "solve_program", lambda program, _: solve.hand_over(program)):
        seconds, lazy = best_from_scratch(case, gt.dispatch)
    check(column(lazy.hours, "cost").sum(), np.asarray(lazy.lmp))
    yield Comparison(job, "HiGHS with rows added when violated", ours, seconds)


def _in_pypsa(case: gt.Case) -> Any:
    (demand, capacity), units, stores = hourly_inputs(case), case.generators, case.storage
    network = pypsa_network(case)
    network.set_snapshots(range(len(demand)))
    buses, ids = case.buses["bus"].to_pylist(), units["generator"].to_pylist()
    network.add("Load", buses, bus=buses, p_set=pd.DataFrame(demand, columns=buses))
    budget = dict(
        zip(case.budgets["generator"].to_pylist(), column(case.budgets, "max"), strict=True)
    )
    size = np.maximum(column(units, "p_max_mw"), 1)
    network.add(
        "Generator",
        ids,
        bus=units["bus"].to_pylist(),
        p_nom=size,
        marginal_cost=column(units, "marginal_cost"),
        p_min_pu=pd.DataFrame(np.minimum(column(units, "p_min_mw"), capacity) / size, columns=ids),
        p_max_pu=pd.DataFrame(capacity / size, columns=ids),
        ramp_limit_up=column(units, "ramp_up_mw") / size,
        ramp_limit_down=column(units, "ramp_down_mw") / size,
        e_sum_max=[budget.get(key, np.inf) for key in ids],
    )
    network.add(
        "StorageUnit",
        stores["storage"].to_pylist(),
        bus=stores["bus"].to_pylist(),
        p_nom=column(stores, "discharge_mw"),
        max_hours=column(stores, "energy_mwh") / column(stores, "discharge_mw"),
        state_of_charge_initial=column(stores, "initial_mwh"),
        efficiency_store=column(stores, "charge_efficiency"),
        efficiency_dispatch=column(stores, "discharge_efficiency"),
    )
    return network
