"""The lines that commands print about dispatch and recovery."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gridtoll.case.periods import hours_text
from gridtoll.cli.terminal import say, show
from gridtoll.congestion.breakdowns import is_congested
from gridtoll.congestion.certainty import RENT_PARTS
from gridtoll.congestion.score import Score
from gridtoll.congestion.summary import Summary
from gridtoll.report.findings import basis, period_of, rent_parts
from gridtoll.report.names import branch_ids, suggested_sums
from gridtoll.report.section import Format
from gridtoll.report.translations import Words
from gridtoll.support.arrays import Flags, numbers, texts

_FAILED_WINDOWS_SHOWN = 5
_SPLIT = "% confident/\nambiguous/\nunexplained"
_DOUBTS = {
    "ambiguous": "are ambiguous: the prices are explained, but the limits may be others",
    "unexplained": "are unexplained: this network does not reproduce their prices",
    "no_prices": "have no prices",
}


def summarise_dispatch(
    hours: pa.Table, currency: str | None = None, windows: pa.Table | None = None
) -> bool:
    """Returns whether every hour has an optimum. `windows` are those of coupled hours."""
    status, length = texts(hours, "status"), numbers(hours, "duration_h")
    optimal = np.array([word.endswith("optimal") for word in status])
    by_highs = length[np.array(texts(hours, "solver")) == "highs"].sum()
    money = Words("en", currency).money
    cost, rent = (np.nansum(numbers(hours, column)) for column in ("cost", "congestion_rent"))
    shed = np.nansum(numbers(hours, "shed_mw") * length)
    say(
        f"Dispatch: {hours_text(length[optimal].sum())} of {hours_text(length.sum())} hours "
        + (
            "locally optimal"
            if "locally optimal" in texts(hours, "status")
            else f"optimal, {hours_text(by_highs)} passed to HiGHS"
        )
    )
    say(
        f"Cost {money(cost, 2)}, congestion rent {money(rent, 2)}"
        + (f", {shed:,.1f} MWh rationed" if shed else "")
    )
    is_told = optimal if windows is None else optimal | _summarise_windows(windows, hours)
    _summarise_failures(hours.filter(~is_told))
    return bool(optimal.all())


def _summarise_windows(windows: pa.Table, hours: pa.Table) -> Flags:
    """Returns the hours of the windows that failed, whose faults it has told."""
    count, has_failed = windows.num_rows, np.array(texts(windows, "status")) != "optimal"
    say(
        "Coupled hours: one problem"
        if count == 1
        else f"Coupled hours: {count - has_failed.sum():,} of {count:,} windows optimal"
    )
    failed = windows.filter(has_failed)
    for row in failed.slice(0, _FAILED_WINDOWS_SHOWN).to_pylist():
        say(
            f"{hours_text(row['duration_h'])} hours from {row[windows.column_names[0]]} "
            f"{row['status']}: {row['detail']}"
        )
    if (more := failed.num_rows - _FAILED_WINDOWS_SHOWN) > 0:
        say(f"and {more:,} more; the table windows has them all")
    starts, now = (table.column(0).to_numpy() for table in (windows, hours))
    return np.asarray(has_failed[np.searchsorted(starts, now, side="right") - 1])


def _summarise_failures(hours: pa.Table) -> None:
    status, length = texts(hours, "status"), numbers(hours, "duration_h")
    for failure in dict.fromkeys(status):
        first = hours.slice(status.index(failure), 1).to_pylist()[0]
        count = hours_text(length[np.array(status) == failure].sum())
        say(
            f"{count} hours {failure}; the first is {first[hours.column_names[0]]}: "
            f"{first['detail']}"
        )


def summarise_recovery(summary: Summary, hours: pa.Table, currency: str | None) -> bool:
    """Returns whether every hour had prices."""
    words, congested = Words("en", currency), is_congested(hours)
    say(f"Period: {period_of(summary, words)}")
    some, whole = hours_text(summary.congested_hours), hours_text(summary.hours)
    line = f"Recovery: {some} of {whole} hours congested"
    if congested.any():
        line += (
            f"; a median of {np.median(numbers(hours, 'binding')[congested]):g} limits explains a "
            f"median {np.median(numbers(hours, 'explained')[congested]):.1%} of the price spread"
        )
    say(line)
    for status, meaning in _DOUBTS.items():
        if length := summary.hours_by_status[status]:
            say(f"{hours_text(length)} hours {meaning}")
    if parts := rent_parts(summary, words):
        say(f"Recovered rent: {words.money(summary.rent)}")
        width = max(len(part.amount) for part in parts)
        for part in parts:
            say(f"  {part.name:<12}{part.amount:>{width}} {part.percent:>6}  {part.meaning}")
    for line in (*basis(summary, words), words.money_note()):
        say(line)
    return not summary.hours_by_status["no_prices"]


def summarise_suggestions(interfaces: pa.Table) -> None:
    for name, members in suggested_sums(interfaces).items():
        say(f"Probably one limit ({name} in suggested_interfaces): {members}")


def summarise_score(score: Score) -> None:
    say(
        f"Against the dispatch's own shadow prices: {score.hours_right:.2%} of hours right, "
        f"precision {score.precision:.3f}, recall {score.recall:.3f}"
    )


def show_corridors(corridors: pa.Table) -> None:
    if corridors.num_rows == 0:
        say("No corridor is congested.")
        return
    # Headers of several lines leave the table narrow enough for a terminal.
    headers = {"branches": "branch\nids", "mean_shadow_price": "mean\nshadow\nprice"}
    formats: dict[str, Format] = {
        "corridor": "",
        **({"kind": ""} if set(texts(corridors, "kind")) != {"branch"} else {}),
        headers["branches"]: branch_ids,
        "hours": hours_text,
        headers["mean_shadow_price"]: ",.2f",
        "rent": ",.0f",
    }
    if set(RENT_PARTS) <= set(corridors.column_names):
        sizes = np.abs([numbers(corridors, name, 0) for name in RENT_PARTS]).T
        shares = [
            "/".join(f"{share:3.0f}" for share in 100 * row / row.sum()) if row.any() else ""
            for row in sizes
        ]
        corridors = corridors.append_column(_SPLIT, [shares])
        formats[_SPLIT] = ""
    show(corridors.rename_columns(headers), formats)
