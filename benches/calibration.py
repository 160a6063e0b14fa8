"""How often recovery is right on markets with losses and N-1 limits, and whether it knows."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

import gridtoll as gt
from harness import column, use_test_helpers

use_test_helpers()
import markets  # noqa: E402
from new_zealand import RUNS, NewZealand  # noqa: E402

HOURS = {"mexico": 120, "118_ieee": 120, "162_ieee_dtc": 120, "300_ieee": 120, "1354_pegase": 40}
SEEDS = range(3)
# The dispatch, and what is wrong with the user's data.
KINDS = (
    ("plain", ""),
    ("N-1", ""),
    ("losses", ""),
    ("losses", "no loads or generators"),
    ("plain", "wrong reactances"),
    ("N-1", "wrong reactances"),
    ("losses", "wrong reactances"),
    ("plain", "70 % of buses"),
    ("N-1", "70 % of buses"),
    ("losses", "70 % of buses"),
)


def report() -> None:
    print(f"| Market | Data | {' | '.join(HOURS)} | Confident | Of those, right |")
    print(f"|---|---|{'---|' * (len(HOURS) + 2)}")
    for kind, fault in KINDS:
        cells, confidence, right = [], [], []
        for name, hours in HOURS.items():
            # The Mexican example has no resistances.
            if (name, kind) == ("mexico", "losses"):
                cells.append("")
                continue
            case, market = markets.simulated(name, kind, hours)
            found = _recoveries(case, markets.cents(market), fault)
            f1 = np.mean([gt.score_recovery(one, market, threshold=1).f1 for one in found])
            rent = np.mean([markets.rent_ratio(one, market) for one in found])
            cells.append(f"{f1:.2f}, {rent - 1:+z.0%}")
            confidence += [column(one.binding, "confidence") for one in found]
            right += [markets.is_right(one, market) for one in found]
        is_sure = np.concatenate(confidence) >= 0.9
        shares = f"{is_sure.mean():.0%} | {np.concatenate(right)[is_sure].mean():.1%}"
        print(f"| {kind} | {fault or 'complete'} | {' | '.join(cells)} | {shares} |", flush=True)
    if "GRIDTOLL_DATA" in os.environ:
        _new_zealand(NewZealand(Path(os.environ["GRIDTOLL_DATA"]) / "nz_2019"))


def _recoveries(case: gt.Case, prices: gt.Hourly, fault: str) -> list[gt.Recovery]:
    if fault == "wrong reactances":
        given = [(markets.wrong_reactances(case, seed), prices) for seed in SEEDS]
    elif fault == "70 % of buses":
        given = [(case, markets.some_buses(prices, seed)) for seed in SEEDS]
    else:
        given = [(markets.grid_alone(case) if fault else case, prices)]
    return [gt.recover_shadow_prices(*own) for own in given]


def _new_zealand(market: NewZealand) -> None:
    print()
    for name, case_of in (
        ("prices alone", lambda run: market.case),
        ("with injections", market.with_injections),
    ):
        found = {run: gt.recover_shadow_prices(case_of(run), market.hourly(run)) for run in RUNS}
        figures = (f"{key} {value:.3f}" for key, value in market.score(found).items())
        print(f"New Zealand, {name}: {', '.join(figures)}")
