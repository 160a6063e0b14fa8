"""The drawing of a network. Its unit is the pixel, so that labels can be kept apart."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from html import unescape

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, branch_ends
from gridtoll.case.periods import hours_text
from gridtoll.case.transfers import Interfaces
from gridtoll.network.interfaces import interface_members
from gridtoll.network.links import Links
from gridtoll.report.charts import COLOURS, Figure, brief, colour_bar, figure, in_money, label
from gridtoll.report.contents import Contents
from gridtoll.report.map_layout import LABEL_SIZE, place_buses, place_labels
from gridtoll.report.names import corridor_names
from gridtoll.report.section import SHOWN, Section
from gridtoll.report.translations import Words
from gridtoll.support.arrays import Flags, Floats, Integers, numbers, texts
from gridtoll.tables.names import positions

_MOST_CORRIDORS = 25
_COLOUR_OF = {"branch": COLOURS[1], "interface": COLOURS[3], "link": COLOURS[2]}
# For a desk, a tablet and a phone.
_WIDTHS = (940, 640, 330)
_MOST_HEIGHT, _PADDING, _KEY_HEIGHT = 560, 28, 56
# A corridor has an arrow each way in which it binds for this share of its hours.
_OFTEN = 0.25
_FONT = {"family": "Arial, Helvetica, sans-serif", "size": LABEL_SIZE, "color": "#222"}


def network_map(contents: Contents, say: Words) -> Section | None:
    case, congested = contents.case, contents.tables.get("corridors")
    if case is None or congested is None:
        return None
    corridors, buses = congested.slice(0, _MOST_CORRIDORS), contents.tables.get("buses")
    spans = _spans(case, corridors)
    shown, points, is_geographic = place_buses(
        case, np.unique(np.hstack([np.zeros((2, 0), int), *spans]))
    )
    prices = np.full(len(shown), np.nan) if buses is None else numbers(buses, "mean_lmp")[shown]
    names = [
        name or key
        for name, key in zip(*(texts(case.buses, own) for own in ("name", "bus")), strict=True)
    ]
    wide, *narrower = (
        _Map(case, corridors, spans, shown, *_fit(points, shown, width), prices, say).draw(names)
        for width in _WIDTHS
    )
    notes = {
        say("map_arrows"): corridors.num_rows,
        say("map_most", corridors.num_rows, congested.num_rows): len(congested) > len(corridors),
        say("map_part", len(shown), len(points)): len(shown) < len(points),
        say("map_drawn"): not is_geographic,
        say("map_links"): Links.of(case).live.any(),
        say("map_interfaces"): "interface" in texts(corridors, "kind"),
    }
    note = " ".join(text for text, applies in notes.items() if applies)
    title = say("map" if corridors.num_rows else "map_flat")
    return Section("map", title, wide, note=note, narrower=tuple(narrower))


def _fit(points: Floats, shown: Integers, width: int) -> tuple[Floats, Floats]:
    """The points in pixels, and the width and the height of their frame."""
    low, high = points[shown].min(axis=0), points[shown].max(axis=0)
    room = np.array([width, _MOST_HEIGHT]) - 2 * _PADDING
    scale = (room / np.maximum(high - low, 1e-9)).min()
    frame = np.array([width, np.ceil(max((high - low)[1] * scale, 100)) + 2 * _PADDING])
    return (points - (low + high) / 2) * scale + frame / 2, frame


@dataclass(frozen=True)
class _Map:
    case: Case
    corridors: pa.Table
    spans: list[Integers]
    shown: Integers
    points: Floats
    frame: Floats
    # By bus that is shown.
    prices: Floats
    say: Words

    @property
    def _scale(self) -> float:
        """Marks are smaller on a phone."""
        return 1.0 if self.frame[0] > 500 else 0.7

    @property
    def _radius(self) -> float:
        return (6 if len(self.shown) < 100 else 3.5) * self._scale

    @cached_property
    def _is_shown(self) -> Flags:
        return np.isin(np.arange(len(self.points)), self.shown)

    def _thickness(self, share: Floats) -> Floats:
        """Of a corridor with this share of the largest rent."""
        return np.asarray((2 + 9 * np.sqrt(share)) * self._scale)

    def draw(self, names: list[str]) -> Figure:
        """`names` are by bus."""
        rent = np.abs(numbers(self.corridors, "rent", 0))
        widths = self._thickness(rent / max(rent.max(initial=0), 1e-9))
        arrows, marks = self._arrows(widths)
        shapes, key = self._width_key(rent.max()) if rent.any() else ([], [])
        below = _KEY_HEIGHT * (bool(key) + bool(np.isfinite(self.prices).any())) + 10
        width, height = self.frame.tolist()
        return figure(
            [*self._network(), *self._corridors(widths), self._buses(names, bool(key)), arrows],
            "",
            "",
            width=width,
            height=height + below,
            margin={"t": 0, "r": 0, "b": below, "l": 0, "autoexpand": False},
            showlegend=False,
            xaxis={"visible": False, "range": [0, width]},
            yaxis={"visible": False, "range": [0, height], "scaleanchor": "x"},
            annotations=[*self._labels(names, marks), *key],
            shapes=shapes,
        )

    def _segments(self, ends: Integers) -> Floats:
        """The points of the starts and of the ends, for the pairs of buses that are shown."""
        return self.points[ends[:, self._is_shown[ends].all(axis=0)]]

    def _lines(self, ends: Integers, **style: object) -> Figure:
        """Each has a point halfway to hover on."""
        start, end = self._segments(ends)
        path = np.array([start, (start + end) / 2, end, np.full(start.shape, np.nan)])
        return _trace(path.T.reshape(2, -1), mode="lines", **style)

    def _network(self) -> list[Figure]:
        links, grey = Links.of(self.case), {"color": "#b5b5b5", "width": 1}
        return [self._lines(np.array(branch_ends(self.case)), line=grey, hoverinfo="skip")] + [
            self._lines(
                ends[:, np.newaxis],
                line={"color": COLOURS[2], "width": 2, "dash": "dash"},
                text=f"{self.say('link')} {label(name)}",
                hoverinfo="text",
            )
            for name, ends, is_live in zip(links.ids, links.bus, links.live, strict=True)
            if is_live and self._is_shown[ends].all()
        ]

    def _corridors(self, widths: Floats) -> list[Figure]:
        say, traces = self.say, []
        for name, row, ends, width in zip(
            corridor_names(self.corridors, say),
            self.corridors.to_pylist(),
            self.spans,
            widths,
            strict=True,
        ):
            text = f"{label(name)}<br>{say('hours')}: {hours_text(row['hours'])}"
            text += "" if row["rent"] is None else f"<br>{say('rent')}: {row['rent']:,.0f}"
            line = {"color": _COLOUR_OF[row["kind"]], "width": width}
            traces.append(self._lines(ends, line=line, text=text, hoverinfo="text"))
        return traces

    def _arrows(self, widths: Floats) -> tuple[Figure, Floats]:
        """Also gives their points."""
        forward = numbers(self.corridors, "forward_hours") / numbers(self.corridors, "hours")
        rows = []
        for ends, share, width in zip(self.spans, forward, widths, strict=True):
            ways = [way for way, own in ((1, share), (-1, 1 - share)) if own >= _OFTEN]
            size = 0.6 * width + 12 * self._scale
            for start, end in zip(*self._segments(ends), strict=True):
                along = (end - start) / max(float(np.hypot(*(end - start))), 1e-9)
                for way in ways:
                    middle = (start + end) / 2 + way * along * 0.6 * size * (len(ways) - 1)
                    rows.append([*middle, np.degrees(np.arctan2(*(way * along))), size])
        arrows = np.array(rows).reshape(-1, 4)
        marker = {
            "symbol": "arrow",
            "angle": brief(arrows[:, 2]),
            "size": brief(arrows[:, 3]),
            "color": "#222",
            "opacity": 1,
            "line": {"color": "white", "width": 0.7},
        }
        # Plotly puts an arrow's tip on its point.
        angle = np.radians(arrows[:, 2])
        tips = arrows[:, :2].T + np.array([np.sin(angle), np.cos(angle)]) * arrows[:, 3] / 2
        trace = _trace(tips, name="direction", mode="markers", marker=marker, hoverinfo="skip")
        return trace, arrows[:, :2]

    def _buses(self, names: list[str], is_below_key: bool) -> Figure:
        marker: Figure = {
            "size": 2 * self._radius,
            "color": COLOURS[0],
            "line": {"color": "white", "width": 1},
        }
        if np.isfinite(self.prices).any():
            least, most = np.nanpercentile(self.prices, [2, 98])
            bar = colour_bar("") | {
                "orientation": "h",
                "thickness": 10,
                "lenmode": "pixels",
                "len": 320,
                "x": 0,
                "xanchor": "left",
                "y": -_KEY_HEIGHT * is_below_key / self.frame[1],
                "yanchor": "top",
                "ypad": 0,
                "tickangle": 0,
                "nticks": 6,
                "outlinewidth": 0,
                "tickfont": _FONT,
                "title": {"text": self.say("mean_price"), "side": "top", "font": _FONT},
            }
            marker |= {
                # A bus without a price is grey.
                "color": ["#ccc" if price is None else price for price in brief(self.prices)],
                "cmin": least,
                "cmax": max(most, least + 0.01),
                "colorscale": "Viridis",
                "colorbar": bar,
            }
        hover = [
            label(names[bus]) + (f": {price:,.2f}" if np.isfinite(price) else "")
            for bus, price in zip(self.shown, self.prices, strict=True)
        ]
        points = self.points[self.shown].T
        return _trace(points, mode="markers", marker=marker, hovertext=hover, hoverinfo="text")

    def _labels(self, names: list[str], arrows: Floats) -> list[Figure]:
        """The ends of the largest corridors come first; of a small network, every bus follows."""
        wanted = [bus for ends in self.spans[:SHOWN] for bus in ends[:, 0].tolist()]
        wanted += self.shown.tolist() * (len(self.shown) < 20)
        row_of = {bus: row for row, bus in enumerate(self.shown.tolist())}
        written = {row_of[bus]: label(names[bus], 26) for bus in wanted if bus in row_of}
        start, end = self._segments(np.hstack([np.zeros((2, 0), int), *self.spans]))
        points = self.points[self.shown]
        centres = place_labels(
            {row: unescape(text) for row, text in written.items()},
            points,
            self._radius,
            arrows,
            np.linspace(start, end, 16).reshape(-1, 2),
            self.frame,
        )
        return [
            {
                "text": written[row],
                "font": _FONT,
                "bgcolor": "rgba(255,255,255,0.75)",
                "borderpad": 0,
                "borderwidth": 0,
                "x": points[row, 0],
                "y": points[row, 1],
                "ax": centre[0] - points[row, 0],
                "ay": points[row, 1] - centre[1],
                # A thin line ties a label to its bus.
                "arrowhead": 0,
                "arrowwidth": 0.7,
                "arrowcolor": "#555",
                "standoff": self._radius,
            }
            for row, centre in centres.items()
        ]

    def _width_key(self, largest: float) -> tuple[list[Figure], list[Figure]]:
        """Lines for three rents, and their texts. Plotly's own legend would draw them thinner."""
        step = 10 ** np.floor(np.log10(largest))
        rents = np.floor(largest / step) * step * np.array([0.01, 0.2, 1])
        scaled, title = in_money({"": rents}, "rent", self.say)
        (width, height), paper = self.frame.tolist(), {"xref": "paper", "yref": "paper"}

        def text(words: str, x: float, y: float) -> Figure:
            place = {"x": x / width, "y": -y / height, "xanchor": "left", "yanchor": "middle"}
            return paper | place | {"text": words, "font": _FONT, "showarrow": False}

        lines, words = [], [text(title, 8, 14)]
        for x, amount, thickness in zip(
            (10, 110, 210), scaled[""], self._thickness(rents / largest), strict=True
        ):
            ends = {"x0": x / width, "x1": (x + 30) / width, "y0": -35 / height, "y1": -35 / height}
            style = {"color": _COLOUR_OF["branch"], "width": thickness}
            lines.append(paper | ends | {"type": "line", "line": style})
            words.append(text(f"{amount:,.10g}", x + 34, 35))
        return lines, words


def _spans(case: Case, corridors: pa.Table) -> list[Integers]:
    """For each corridor, the buses that its positive flow leaves and reaches: an interface has
    those of every member."""
    ids, ends = texts(case.buses, "bus"), np.array(branch_ends(case))
    members = dict(zip(Interfaces.of(case.interfaces).ids, interface_members(case), strict=True))
    own = np.array([positions(texts(corridors, end), ids) for end in ("from_bus", "to_bus")])
    return [
        np.column_stack(
            [ends[:: -1 if factor < 0 else 1, branch] for branch, factor in members[name]]
        )
        if kind == "interface"
        else own[:, [row]]
        for row, (name, kind) in enumerate(
            zip(texts(corridors, "corridor"), texts(corridors, "kind"), strict=True)
        )
    ]


def _trace(points: Floats, **style: object) -> Figure:
    return {"type": "scatter", "x": brief(points[0]), "y": brief(points[1])} | style
