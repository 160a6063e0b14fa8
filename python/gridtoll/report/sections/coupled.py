"""Coupled hours: the stores' levels, water values and spill, the budgets, and failed windows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, periods_of
from gridtoll.case.periods import hours_text
from gridtoll.report.charts import COLOURS, Figure, brief, figure, label
from gridtoll.report.contents import Contents
from gridtoll.report.section import Format, Listing, Part, Section, stamp, table_section
from gridtoll.report.stores import budget_totals, largest_stores
from gridtoll.report.translations import Words
from gridtoll.support.arrays import Floats, numbers, texts

_MOST_LISTED = 24
# Less is the solver's rounding error, or would be printed as 0.
_LEAST_MWH = 0.5
_ALL_STORES = {"color": "#1d1d1d", "width": 3, "dash": "dot"}
# Spill is drawn for all stores together.
_SPILL = {"color": COLOURS[5]}


def coupled(contents: Contents, say: Words) -> Iterator[Part]:
    if (windows := contents.having("windows")) is None or (case := contents.case) is None:
        return
    failed = windows.filter(np.array(texts(windows, "status")) != "optimal")
    if failed.num_rows < windows.num_rows:
        note = say("solved_windows") if failed.num_rows else ""
        if (stores := contents.having("stores")) is not None:
            yield from _stores(case, stores, contents, note, say)
        if (budgets := contents.having("budgets")) is not None:
            yield _budgets(budget_totals(case, budgets), note, say)
    formats: dict[str, Format] = {windows.column_names[0]: stamp, "hours": hours_text}
    formats |= {"status": say, "detail": ""}
    yield table_section(
        "failed_windows", failed.rename_columns({"duration_h": "hours"}), formats, say
    )


def _stores(
    case: Case, stores: pa.Table, contents: Contents, note: str, say: Words
) -> Iterator[Part]:
    if len(largest := largest_stores(case)) == 0:
        return
    stores = stores.append_column("energy_mwh", case.storage["energy_mwh"]).take(largest)
    given, taken, spilled = (
        numbers(stores, f"{what}_mwh").sum() for what in ("discharged", "charged", "spilled")
    )
    yield say("stores_gave", given, taken, spilled)
    if (steps := contents.having("store_steps")) is not None:
        levels, values = (
            {name: numbers(table, name) for name in table.column_names}
            for table in (contents.tables["store_levels"], contents.tables["store_values"])
        )
        is_averaged = steps.num_rows < len(periods_of(case))
        step_h = hours_text(float(np.median(numbers(steps, "duration_h"))))
        means = [say("means_over", step_h)] * is_averaged
        notes = [say("largest_stores", len(levels), len(largest))] * (len(levels) < len(largest))
        chart = _lines(steps, levels, say("level_share"), say, yaxis={"range": [-2, 102]})
        if len(largest) > 1:
            together = {say("all_stores"): numbers(steps, "level")}
            chart["data"] += _traces(steps, together, line=_ALL_STORES)
        yield Section("levels", say("levels"), chart, note=" ".join([*notes, *means]))
        yield Section(
            "water_values",
            say("water_values"),
            _lines(steps, values, say("water_value"), say, yaxis={"rangemode": "tozero"}),
            note=" ".join([say("water_values_note"), *notes, *means]),
        )
        if spilled >= _LEAST_MWH:
            spill = {say("all_stores"): numbers(steps, "spill_mw")}
            chart = _lines(steps, {}, say("spill_mw"), say, height=260)
            chart["data"] = _traces(steps, spill, line=_SPILL, fill="tozeroy")
            most = texts(stores, "storage")[numbers(stores, "spilled_mwh").argmax()]
            yield Section("spill", say("spill", spilled, most), chart, note=" ".join(means))
    energies = ("energy_mwh", "discharged_mwh", "charged_mwh", "spilled_mwh", "final_mwh")
    formats = {"storage": ""} | dict.fromkeys(energies, "z,.0f") | {"mean_water_value": "z,.2f"}
    listing = Listing.of(stores, formats, say, _MOST_LISTED)
    yield Section("stores", say("stores"), listing=listing, note=note)


def _traces(steps: pa.Table, series: Mapping[str, Floats], **style: Any) -> list[Figure]:
    starts = [start if isinstance(start, int) else stamp(start) for start in steps[0].to_pylist()]
    usual = {"type": "scatter", "mode": "lines" if len(starts) > 24 else "lines+markers"}
    return [
        usual | {"name": label(name, 40), "x": starts, "y": brief(np.round(values, 4))} | style
        for name, values in series.items()
    ]


def _lines(
    steps: pa.Table, series: Mapping[str, Floats], y: str, say: Words, **layout: Any
) -> Figure:
    is_dated = pa.types.is_timestamp(steps[0].type)
    # In figures, since Plotly has the names of months in English only.
    is_long = numbers(steps, "duration_h").sum() > 7 * 24
    dates = {"tickformat": "%Y-%m-%d" if is_long else "%H:%M<br>%Y-%m-%d"}
    dates["hoverformat"] = "%Y-%m-%d %H:%M"
    return figure(
        _traces(steps, series),
        "" if is_dated else say("period_number"),
        y,
        xaxis=(dates if is_dated else {}) | {"ticks": "outside"},
        showlegend=True,
        **layout,
    )


def _budgets(totals: pa.Table, note: str, say: Words) -> Section:
    # A budget's unit need not be the MWh.
    totals = totals.rename_columns({"mean_shadow_price": "budget_price"})
    formats = {"budget": ""} | dict.fromkeys(("used", "min", "max", "budget_price"), "z,.2f")
    listing = Listing.of(totals, formats, say, _MOST_LISTED)
    note = f"{say('budgets_note')} {note}".strip()
    return Section("budgets", say("budgets"), listing=listing, note=note)
