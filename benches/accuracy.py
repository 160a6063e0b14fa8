"""How often each method of recovery is right, on sampled hours of synthetic years."""

from __future__ import annotations

import numpy as np

import gridtoll as gt
from harness import column, path_of

CASES = ("mexico", "case118_ieee", "case300_ieee", "case1354_pegase")
METHODS = ("sparse", "least_squares", "screened")
EVERY = 73
SEEDS = range(40)


def report() -> None:
    print("Hours right, and F1 for shadow prices above 1; means of 40 seeds where random.\n")
    print(f"| Case | Prices | {' | '.join(METHODS)} |\n|---|---|{'---|' * len(METHODS)}")
    for name in CASES:
        case = (
            gt.example(name)
            if name == "mexico"
            else gt.synthetic_year(gt.read_case(path_of(name)), 1)
        )
        market = gt.dispatch(case)
        exact = np.asarray(market.lmp)[::EVERY]
        truth = gt.Hourly(np.asarray(market.shadow_price)[::EVERY], market.shadow_price.ids)
        cents = np.round(exact, 2)
        rngs = [np.random.default_rng(seed) for seed in SEEDS]
        trials = {
            "exact": [(case, exact)],
            "in cents": [(case, cents)],
            "reactances off by up to 5 %": [(_wrong(case, rng), cents) for rng in rngs],
            "70 % of buses": [
                (
                    case,
                    np.where(rng.permutation(cents.shape[1]) < 0.7 * cents.shape[1], cents, np.nan),
                )
                for rng in rngs
            ],
        }
        for label, runs in trials.items():
            cells = []
            for method in METHODS:
                found = (
                    gt.recover_shadow_prices(grid, gt.Hourly(prices, market.lmp.ids), method=method)
                    for grid, prices in runs
                )
                scores = [gt.score_recovery(one, truth, threshold=1) for one in found]
                right, f1 = np.mean([(score.hours_right, score.f1) for score in scores], axis=0)
                cells.append(f"{right:.0%}, {f1:.2f}")
            print(f"| {name} | {label} | {' | '.join(cells)} |", flush=True)


def _wrong(case: gt.Case, rng: np.random.Generator) -> gt.Case:
    x = column(case.branches, "x") * rng.uniform(0.95, 1.05, case.branches.num_rows)
    return case.replace(branches=case.branches.drop_columns("x").append_column("x", [x]))
