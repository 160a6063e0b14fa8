"""The lines that commands print about dispatch and recovery."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pyarrow as pa

from gridtoll.cli.terminal import say, show
from gridtoll.congestion.score import Score
from gridtoll.support.arrays import numbers, texts


def summarise_dispatch(hours: pa.Table) -> bool:
    """Returns whether every hour has an optimum."""
    status = texts(hours, "status")
    optimal = sum(word.endswith("optimal") for word in status)
    by_highs = texts(hours, "solver").count("highs")
    cost, rent = (np.nansum(numbers(hours, column)) for column in ("cost", "congestion_rent"))
    shed = np.nansum(numbers(hours, "shed_mw") * numbers(hours, "duration_h"))
    say(
        f"Dispatch: {optimal:,} of {len(status):,} hours "
        + (
            "locally optimal"
            if "ipopt" in texts(hours, "solver")
            else f"optimal, {by_highs:,} passed to HiGHS"
        )
    )
    say(
        f"Cost {cost:,.2f}, congestion rent {rent:,.2f}"
        + (f", {shed:,.1f} MWh rationed" if shed else "")
    )
    for failure, count in Counter(status).items():
        if not failure.endswith("optimal"):
            first = hours.slice(status.index(failure), 1).to_pylist()[0]
            say(
                f"{count:,} hours {failure}; the first is {first[hours.column_names[0]]}: "
                f"{first['detail']}"
            )
    return optimal == len(status)


def summarise_recovery(hours: pa.Table, status_column: str = "status") -> bool:
    """Returns whether every hour had prices."""
    status = texts(hours, status_column)
    explained = numbers(hours, "explained")
    binding = numbers(hours, "binding")
    congested = (explained < 1) | (binding > 0)
    line = f"Recovery: {congested.sum():,} of {len(status):,} hours congested"
    if congested.any():
        line += (
            f"; a median of {np.median(binding[congested]):g} limits explains a median "
            f"{np.median(explained[congested]):.1%} of the price spread"
        )
    say(line)
    if count := status.count("unexplained"):
        say(
            f"{count:,} hours are unexplained: this network accounts for less than 90% of their "
            "spread"
        )
    if count := status.count("no_prices"):
        say(f"{count:,} hours have no prices")
    return not count


def summarise_score(score: Score) -> None:
    say(
        f"Against the dispatch's own shadow prices: {score.hours_right:.2%} of hours right, "
        f"precision {score.precision:.3f}, recall {score.recall:.3f}"
    )


def show_corridors(corridors: pa.Table) -> None:
    if corridors.num_rows == 0:
        say("No corridor is congested.")
        return
    show(
        corridors,
        {
            "corridor": "",
            **({"kind": ""} if set(texts(corridors, "kind")) != {"branch"} else {}),
            "branches": "",
            "hours": ",.0f",
            "mean_shadow_price": ",.2f",
            "rent": ",.0f",
        },
    )
