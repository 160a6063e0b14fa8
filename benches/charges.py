"""The methods of cost allocation that go through hours, agents and branches.

The release would take hours over a year, so it gives the answers, and its time, for a few hours.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

import gridtoll as gt
from allocation import SOLVED
from harness import Comparison, agree, best, best_from_scratch, column, year
from release import RELEASE, Job, ask, first_hours, released_package, serve, start_worker

GRID = "case1354_pegase"
BY_SHIFT_FACTORS = ("areas_of_influence", "energy_distance", "equivalent_bilateral_exchanges")
BY_CURRENTS = ("aumann_shapley", "zbus")
SAMPLE_HOURS = 24
RTS_GMLC = Path(os.environ.get("GRIDTOLL_DATA", "")) / "rts_gmlc" / "case"


def _costed(case: gt.Case, per_unit: float = 1e3) -> gt.Case:
    cost = np.abs(column(case.branches, "x")) * per_unit
    return case.replace(branches=case.branches.append_column("cost", [cost]))


@cache
def _market(hours: int) -> tuple[gt.Case, gt.Dispatch]:
    case = _costed(first_hours(year(GRID), hours))
    return case, gt.dispatch(case)


def _job(case: gt.Case, method: str, market: gt.Dispatch | None = None) -> Job:
    work = partial(gt.allocate_costs, method=method, market=market)
    return case, work, lambda charges: column(charges.by_agent, "charge")


def _on_hours(method: str, hours: int) -> Job:
    case, market = _market(hours)
    return _job(case, method, market)


def _on_solved_flow(method: str) -> Job:
    return _job(_costed(gt.read_case(SOLVED / "case1354pegase.m")), method)


def _with_own_loads() -> Job:
    """No two loads follow one profile, so that none can be taken together."""
    case = _market(8760)[0]
    base, random = column(case.buses, "load_mw"), np.random.default_rng(0)
    buses = np.flatnonzero(base)
    load = np.asarray(case.load_profile)[:, :1] * base[buses]
    load *= random.uniform(0.98, 1.0, load.shape)
    case = case.replace(load_mw=gt.Hourly(load, case.buses["bus"].take(buses).to_pylist()))
    return _job(case, "equivalent_bilateral_exchanges", gt.dispatch(case))


def _benefit(read: Callable[[], gt.Case]) -> Job:
    """The gains are compared: energy shares move with ties, which the release leaves open."""

    def gains(charges: gt.Charges) -> np.ndarray:
        return column(charges.workings.filter(pc.field("quantity") == "benefit"), "value")

    work = partial(gt.allocate_costs, method="benefit", by_branch=True)
    return _costed(read(), 1e7), work, gains


BENEFITS = {"case73_ieee_rts": partial(_benefit, partial(year, "case73_ieee_rts"))}
if RTS_GMLC.is_dir():
    BENEFITS["RTS-GMLC"] = partial(_benefit, partial(gt.read_case, RTS_GMLC))
JOBS: dict[str, Callable[[], Job]] = {
    **{name: partial(_on_hours, name, SAMPLE_HOURS) for name in BY_SHIFT_FACTORS + BY_CURRENTS},
    **{f"solved {name}": partial(_on_solved_flow, name) for name in BY_CURRENTS},
    **BENEFITS,
}


def _run(job: Job, repeats: int = 1) -> tuple[float, np.ndarray]:
    case, work, numbers = job
    with warnings.catch_warnings(action="ignore"):
        seconds, charges = best_from_scratch(case, work, repeats)
    assert charges.failed_hours == 0
    return seconds, numbers(charges)


def _one_product(agents: int) -> float:
    random = np.random.default_rng(0)
    left = random.random((8760, agents))
    right = random.random((agents, year(GRID).branches.num_rows))
    return best(lambda: left @ right)[0]


def compare() -> Iterator[Comparison]:
    with start_worker(released_package(), __file__) as release:
        peer = "one NumPy product of hours x agents x branches"
        for method in BY_SHIFT_FACTORS:
            agree(_run(JOBS[method]())[1], ask(release, method, "answer"), atol=1e-6, rtol=1e-7)
            ours, charges = _run(_on_hours(method, 8760), 2)
            product = _one_product(len(charges))
            yield Comparison(f"A year of `{method}`, {GRID}", peer, ours, product)
        job = "The same, with each load's own hours"
        yield Comparison(job, peer, _run(_with_own_loads())[0], product)
        for method in BY_CURRENTS:
            # In the release the slack covers a dispatch's losses, so only a solved flow is alike.
            solved = f"solved {method}"
            agree(_run(JOBS[solved]())[1], ask(release, solved, "answer"), atol=1e-5, rtol=1e-7)
            theirs = ask(release, method, "time") * 8760 / SAMPLE_HOURS
            peer = f"gridtoll at {RELEASE}, scaled from {SAMPLE_HOURS} hours"
            ours = _run(_on_hours(method, 8760))[0]
            yield Comparison(f"A year of `{method}` costs, {GRID}", peer, ours, theirs)
        for name, prepare in BENEFITS.items():
            (ours, charges), (theirs, expected) = _run(prepare(), 2), ask(release, name, "both")
            agree(charges, expected, atol=1e-3, rtol=1e-7)
            yield Comparison(f"A year of `benefit`, {name}", f"gridtoll at {RELEASE}", ours, theirs)


if __name__ == "__main__":
    serve(JOBS)
