"""One part of a report: a chart, a table, or both."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from gridtoll.report.translations import Words
from gridtoll.support.arrays import texts

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#f0e442"]
Figure = dict[str, Any]


@dataclass(frozen=True)
class Listing:
    header: list[str]
    rows: list[list[str]]
    is_number: list[bool]
    rest: str

    @classmethod
    def of(cls, table: pa.Table, formats: Mapping[str, str], say: Words, most: int = 12) -> Listing:
        rows = [
            ["" if row[name] is None else format(row[name], spec) for name, spec in formats.items()]
            for row in table.slice(0, most).to_pylist()
        ]
        rest = say("more", table.num_rows - most) if table.num_rows > most else ""
        return cls(
            [say(name) for name in formats], rows, [bool(spec) for spec in formats.values()], rest
        )


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    figure: Figure | None = None
    listing: Listing | None = None
    note: str = ""


def limit_name(name: str, kind: str, say: Words) -> str:
    """Anything but a branch, or a corridor of them, says what it is."""
    return name if kind == "branch" else f"{say(kind)} {name}"


def corridor_names(corridors: pa.Table, say: Words) -> list[str]:
    rows = zip(texts(corridors, "corridor"), texts(corridors, "kind"), strict=True)
    return [limit_name(name, kind, say) for name, kind in rows]


def label(text: str, most: int = 60) -> str:
    """Plotly reads tags in its labels."""
    return escape(text if len(text) < most else text[: most - 3] + "...", quote=False)


def brief(values: ArrayLike) -> Any:
    """Lists of five significant digits, with `None` for a gap."""
    array = np.asarray(values, dtype=np.float64)
    if array.ndim > 1:
        return [brief(row) for row in array]
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in array.tolist()]


def figure(traces: list[Figure], x: str, y: str, **layout: Any) -> Figure:
    axes = {
        name: {"title": {"text": text}, "automargin": True, "gridcolor": "#e6e6e6"}
        | layout.pop(name, {})
        for name, text in (("xaxis", x), ("yaxis", y))
    }
    usual = {
        "height": 380,
        "colorway": COLOURS,
        "margin": {"t": 30, "r": 20, "b": 50, "l": 60},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "plot_bgcolor": "white",
    }
    return {"data": traces, "layout": usual | axes | layout}


def bars(names: list[str], series: Mapping[str, ArrayLike], x: str, **layout: Any) -> Figure:
    """Horizontal, with the first on top."""
    places = list(range(len(names)))
    traces = [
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
    ticks = {
        "tickvals": places,
        "ticktext": [label(name) for name in names],
        "autorange": "reversed",
        "showgrid": False,
        "zeroline": False,
    }
    return figure(
        traces,
        x,
        "",
        yaxis=ticks,
        height=120 + len(names) * (16 + 8 * len(series)),
        showlegend=len(series) > 1,
        **layout,
    )
