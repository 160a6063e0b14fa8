"""Every timed job beside the same job in the last release, with their answers compared.

The release is built from this repository's history into `out/`, unless GRIDTOLL_RELEASE names a
folder that holds its package. Each version runs in a process of its own, and they take turns.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import gridtoll as gt
from allocation import SOLVED, ac_hours
from auction import market
from harness import Comparison, agree, best, best_from_scratch, column, in_turns, path_of, year
from reading import cenace_files

RELEASE = "327eab4"
ROOT = Path(__file__).parent.parent
# A case or none, what to time, and the numbers to compare in its result.
Job = tuple[gt.Case | None, Callable[..., Any], Callable[[Any], Any]]


def first_hours(case: gt.Case, hours: int) -> gt.Case:
    tables = {"load_profile": case.load_profile, "available_mw": case.available_mw}
    return case.replace(
        **{key: gt.Hourly(np.asarray(own)[:hours], own.ids) for key, own in tables.items()}
    )


def _dispatch(name: str, hours: int = 8760, **options: Any) -> Job:
    case = first_hours(year(name), hours)
    return case, partial(gt.dispatch, **options), lambda found: column(found.hours, "cost")


def _recovery(name: str, method: str, repeats: bool = True) -> Job:
    market = gt.dispatch(case := year(name))
    lmp = market.lmp
    scale = 1 if repeats else np.random.default_rng(0).uniform(0.9, 1.1, (len(lmp), 1))
    # The last digit, which differs between versions, must not decide a half cent.
    cents = gt.Hourly(np.round(np.round(scale * np.asarray(lmp), 6), 2), lmp.ids)
    work = partial(gt.recover_shadow_prices, prices=cents, method=method)
    if method != "sparse":
        return case, work, lambda found: column(found.branches, "mean_shadow_price")
    # Several fits round to the same cents, so each version is held against the dispatch.
    truth = gt.Hourly(scale * np.asarray(market.shadow_price), market.shadow_price.ids)
    return case, work, lambda found: [gt.score_recovery(found, truth, threshold=1).hours_right]


def _tracing() -> Job:
    case = year("case1354_pegase")
    case = case.replace(
        branches=case.branches.append_column("cost", [np.ones(case.branches.num_rows)])
    )
    work = partial(gt.allocate_costs, method="tracing", market=gt.dispatch(case))
    return case, work, lambda charges: column(charges.by_agent, "charge")


def _ac_flows() -> Job:
    case, generation, _ = ac_hours()
    return (
        case,
        lambda case: gt.power_flow(case, generation=generation).flow,
        lambda flow: np.mean(flow, 0),
    )


def _losses() -> Job:
    work = partial(gt.allocate_losses, method="aumann_shapley")
    return (
        gt.read_case(SOLVED / "case9241pegase.m"),
        work,
        lambda found: column(found.by_agent, "loss_mw"),
    )


def _auction(name: str, count: int, **options: Any) -> Job:
    case, bids = market(name, count)
    return case, partial(gt.auction, bids=bids, **options), lambda cleared: [cleared.objective]


def _study(case: gt.Case) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return gt.run_study(case, folder).hours


JOBS: dict[str, Callable[[], Job]] = {
    "Full PTDF, case9241_pegase": lambda: (
        gt.read_case(path_of("case9241_pegase")),
        gt.ptdf,
        lambda factors: factors[::50].sum(axis=1),
    ),
    **{
        f"A year's dispatch, {name}": partial(_dispatch, name)
        for name in ("case1354_pegase", "case2869_pegase", "case2000_goc")
    },
    "480 hours of dispatch, case13659_pegase": partial(_dispatch, "case13659_pegase", 480),
    "A year's N-1 dispatch, Mexican example": partial(_dispatch, "mexico", contingencies="all"),
    "A year of `sparse`, case2869_pegase": partial(_recovery, "case2869_pegase", "sparse"),
    "The same, with no two hours' prices alike": partial(
        _recovery, "case2869_pegase", "sparse", repeats=False
    ),
    **{
        f"A year of `{method}`, Mexican example": partial(_recovery, "mexico", method)
        for method in ("least_squares", "screened")
    },
    "Reading CENACE's prices": lambda: (
        None,
        partial(gt.read_prices, cenace_files()),
        lambda prices: np.nanmean(prices.lmp, 0),
    ),
    "A year of tracing, case1354_pegase": _tracing,
    "960 hours of AC flows, case2869pegase": _ac_flows,
    "Aumann-Shapley losses, case9241pegase": _losses,
    "An auction of 5,000 bids, case2869_pegase": partial(_auction, "case2869_pegase", 5000),
    "20,000 bids with every outage, case1354_pegase": partial(
        _auction, "case1354_pegase", 20_000, contingencies="all"
    ),
    "A year's study, case1354_pegase": lambda: (
        year("case1354_pegase"),
        _study,
        lambda hours: column(hours, "congestion_rent"),
    ),
}


def compare() -> Iterator[Comparison]:
    with start_worker(None) as ours, start_worker(released_package()) as theirs:
        for name in JOBS:
            if "CENACE" in name and not cenace_files():
                continue
            agree(*(ask(worker, name, "answer") for worker in (ours, theirs)), atol=1e-6, rtol=1e-7)
            seconds = in_turns(*(partial(ask, worker, name, "time") for worker in (ours, theirs)))
            yield Comparison(name, f"gridtoll at {RELEASE}", *seconds)


def released_package() -> Path:
    folder = Path(os.environ.get("GRIDTOLL_RELEASE") or ROOT / "out" / f"gridtoll-{RELEASE}")
    if not (folder / "gridtoll").is_dir():
        source = f"git+{ROOT.resolve().as_uri()}@{RELEASE}"
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*install, folder, source], check=True)
    return folder


def start_worker(package: Path | None, script: str = __file__) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, script],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | ({"PYTHONPATH": str(package)} if package else {}),
    )


def ask(worker: subprocess.Popen[str], name: str, what: str) -> Any:
    assert worker.stdout is not None
    print(json.dumps([name, what]), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def serve(jobs: Mapping[str, Callable[[], Job]]) -> None:
    warnings.simplefilter("ignore")
    prepare = lru_cache(maxsize=1)(lambda name: jobs[name]())
    for name, what in map(json.loads, sys.stdin):
        case, work, numbers = prepare(name)
        run = partial(best, work) if case is None else partial(best_from_scratch, case, work)
        seconds, result = run(1)
        answer = np.asarray(numbers(result)).tolist() if what != "time" else None
        del result
        # A short job is timed by its best of several runs, as page faults can triple one.
        if repeats := min(round(1.2 / seconds), 5) * (what == "time"):
            seconds = min(seconds, run(repeats)[0])
        print(
            json.dumps({"answer": answer, "time": seconds, "both": [seconds, answer]}[what]),
            flush=True,
        )


if __name__ == "__main__":
    serve(JOBS)
