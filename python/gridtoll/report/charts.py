"""Plotly figures, as plain data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridtoll.report.translations import Words
from gridtoll.support.arrays import Floats

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#f0e442"]
# Of confident, ambiguous and unexplained rent.
PART_COLOURS = (COLOURS[0], COLOURS[4], "#999999")
# Plotly's own suffixes are English: its B is a thousandth of a Spanish billón.
_IN_FULL = {"exponentformat": "none", "separatethousands": True}
Figure = dict[str, Any]


def label(text: str, most: int = 60) -> str:
    """Plotly reads tags in its labels."""
    return escape(text if len(text) < most else text[: most - 3] + "...", quote=False)


def brief(values: ArrayLike) -> Any:
    """Lists of five significant digits, with `None` for a gap."""
    array = np.asarray(values, dtype=np.float64)
    if array.ndim > 1:
        return [brief(row) for row in array]
    return [float(f"{value:.5g}") if isfinite(value) else None for value in array.tolist()]


def in_money(series: Mapping[str, Floats], what: str, say: Words) -> tuple[dict[str, Floats], str]:
    """Amounts in a unit that keeps the ticks short, and the title of their axis."""
    if max(np.abs(values).max(initial=0) for values in series.values()) < 2e6:
        return dict(series), say(what)
    return {name: values / 1e6 for name, values in series.items()}, say(f"{what}_millions")


def colour_bar(title: str) -> Figure:
    return {"title": {"text": title, "side": "right"}, "thickness": 14} | _IN_FULL


def figure(traces: list[Figure], x: str, y: str, **layout: Any) -> Figure:
    axes = {
        name: {"title": {"text": text}, "automargin": True, "gridcolor": "#e6e6e6"}
        | _IN_FULL
        | layout.pop(name, {})
        for name, text in (("xaxis", x), ("yaxis", y))
    }
    usual = {
        "height": 380,
        "colorway": COLOURS,
        "margin": {"t": 30, "r": 20, "b": 50, "l": 60},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "plot_bgcolor": "white",
    }
    return {"data": traces, "layout": usual | axes | layout}


def bars(
    names: list[str], series: Mapping[str, ArrayLike], x: str, *, stacked: Sequence[str] = ()
) -> Figure:
    """Horizontal, with the first on top. Series stand side by side, or `stacked` in colours."""
    places = list(range(len(names)))
    traces: list[dict[str, Any]] = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": brief(values),
            "y": places,
            "hoverinfo": "x+name",
        }
        for name, values in series.items()
    ]
    # The colours repeat from here on.
    for trace in traces[len(COLOURS) :]:
        trace["marker"] = {"pattern": {"shape": "/", "size": 4, "solidity": 0.5}}
    ticks = {
        "tickvals": places,
        "ticktext": [label(name) for name in names],
        "autorange": "reversed",
        "showgrid": False,
        "zeroline": False,
        "ticklabelstandoff": 6,
    }
    return figure(
        traces,
        x,
        "",
        yaxis=ticks,
        height=120 + len(names) * (28 if stacked else 20 + 8 * len(series)),
        showlegend=len(series) > 1,
        barmode="relative" if stacked else "group",
        colorway=list(stacked or COLOURS),
    )
