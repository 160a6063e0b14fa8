"""What the terminal says of a study's stores and budgets, and of its scenarios side by side."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from gridtoll.case.periods import hours_text
from gridtoll.cli.terminal import say, show
from gridtoll.report.section import Format
from gridtoll.study.stored import Study
from gridtoll.support.arrays import nullable, numbers, texts

_FAILED = "hours\nfailed"


def compare_scenarios(studies: Mapping[str, Study]) -> pa.Table:
    """A row for each, over the hours that it solved."""
    rows = [_totals(study) for study in studies.values()]
    columns = {name: nullable([row[name] for row in rows]) for name in rows[0]}
    return pa.table({"scenario": list(studies)} | columns)


def _totals(study: Study) -> dict[str, float]:
    hours = study["hours"]
    solved = np.array([status.endswith("optimal") for status in texts(hours, "status")])
    length_h, price = numbers(hours, "duration_h"), numbers(hours, "mean_lmp")
    stores = study["stores"] if "stores" in study.tables else pa.table({})
    totals = {
        "cost": numbers(hours, "cost", 0).sum(),
        "mean\nprice": length_h[solved] @ price[solved] / (length_h[solved].sum() or np.nan),
        "congestion\nrent": numbers(hours, "congestion_rent", 0).sum(),
        "rationed\nMWh": length_h @ numbers(hours, "shed_mw", 0),
        "spilled\nMWh": numbers(stores, "spilled_mwh").sum(),
        "last level\nMWh": numbers(stores, "final_mwh").sum(),
    }
    return {name: own if solved.any() else np.nan for name, own in totals.items()} | {
        _FAILED: length_h[~solved].sum()
    }


def show_scenarios(comparison: pa.Table) -> bool:
    """Returns whether every hour of every scenario has an optimum."""
    formats: dict[str, Format] = {"scenario": ""}
    for name in comparison.column_names[1:]:
        # Energy that no scenario rations, spills or stores takes no column.
        if not name.endswith("MWh") or (numbers(comparison, name, 0) >= 0.5).any():
            formats[name] = "z,.2f" if name.endswith("price") else "z,.0f"
    is_whole = not numbers(comparison, _FAILED).any()
    if is_whole:
        del formats[_FAILED]
        say("Scenarios:")
    else:
        formats[_FAILED] = hours_text
        say("Scenarios, whose totals leave out the hours that failed, and so do not compare:")
    show(comparison, formats, most=comparison.num_rows)
    return is_whole
