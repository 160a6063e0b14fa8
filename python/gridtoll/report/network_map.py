"""The drawing of a network."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, branch_ends
from gridtoll.case.transfers import Interfaces
from gridtoll.network.interfaces import interface_members
from gridtoll.network.links import Links
from gridtoll.report.contents import Contents
from gridtoll.report.section import COLOURS, Figure, Section, brief, corridor_names, figure, label
from gridtoll.report.translations import Words
from gridtoll.support.arrays import Floats, Integers, numbers, texts
from gridtoll.tables.names import positions

_MOST_BUSES, _MOST_CORRIDORS = 500, 25
_COLOUR_OF = {"branch": COLOURS[1], "interface": COLOURS[3], "link": COLOURS[2]}


def network_map(contents: Contents, say: Words) -> Section | None:
    case = contents.case
    corridors = contents.tables.get("corridors")
    prices = contents.tables.get("buses")
    if case is None or corridors is None:
        return None
    corridors, ids = corridors.slice(0, _MOST_CORRIDORS), texts(case.buses, "bus")
    spans = _spans(case, corridors)
    shown, points, is_geographic = _place(
        case, np.unique(np.hstack([np.zeros((2, 0), int), *spans]))
    )
    links = Links.of(case)

    def lines(ends: Integers, **style: object) -> Figure:
        """One segment for each pair of buses that is shown, with a point halfway to hover on."""
        start, end = points[ends[:, np.isin(ends, shown).all(axis=0)]]
        path = np.array([start, (start + end) / 2, end, np.full(start.shape, np.nan)])
        return _trace(path.T.reshape(2, -1), mode="lines", **style)

    traces = [
        lines(np.array(branch_ends(case)), line={"color": "#b5b5b5", "width": 1}, hoverinfo="skip")
    ]
    traces += [
        lines(
            ends[:, np.newaxis],
            line={"color": COLOURS[2], "width": 2, "dash": "dash"},
            text=f"{say('link')} {label(name)}",
            hoverinfo="text",
        )
        for name, ends, is_live in zip(links.ids, links.bus, links.live, strict=True)
        if is_live and np.isin(ends, shown).all()
    ]
    rent, kinds = np.abs(numbers(corridors, "rent", 0)), texts(corridors, "kind")
    for name, kind, ends, amount in zip(
        corridor_names(corridors, say), kinds, spans, rent, strict=True
    ):
        width = 2 + 9 * np.sqrt(amount / max(rent.max(), 1e-9))
        traces.append(
            lines(
                ends,
                line={"color": _COLOUR_OF[kind], "width": width},
                text=f"{label(name)}<br>{say('rent')}: {amount:,.0f}",
                hoverinfo="text",
            )
        )

    hot = {bus for ends in spans[:8] for bus in ends[:, 0].tolist()}
    names = [label(name or key) for name, key in zip(texts(case.buses, "name"), ids, strict=True)]
    marker: Figure = {
        "size": 13 if len(shown) < 100 else 7,
        "color": COLOURS[0],
        "line": {"color": "white", "width": 1},
    }
    hover = [names[bus] for bus in shown]
    if prices is not None and np.isfinite(mean := numbers(prices, "mean_lmp")[shown]).any():
        least, most = np.nanpercentile(mean, [2, 98])
        marker |= {
            "color": brief(mean),
            "cmin": least,
            "cmax": max(most, least + 0.01),
            "colorscale": "Viridis",
            "colorbar": {"title": {"text": say("mean_price"), "side": "right"}},
        }
        hover = [f"{name}: {price:,.2f}" for name, price in zip(hover, mean, strict=True)]
    written = [names[bus] if len(shown) < 20 or bus in hot else "" for bus in shown]
    traces.append(
        _trace(
            points[shown].T,
            mode="markers+text",
            marker=marker,
            text=written,
            textposition="top center",
            hovertext=hover,
            hoverinfo="text",
        )
    )
    notes = [say("map_part", len(shown), len(ids))] * (len(shown) < len(ids)) + [
        say("map_drawn")
    ] * (not is_geographic)
    notes += [say("map_links")] * bool(links.live.any()) + [say("map_interfaces")] * (
        "interface" in kinds
    )
    drawing = figure(
        traces,
        "",
        "",
        height=560,
        showlegend=False,
        xaxis={"visible": False},
        yaxis={"visible": False, "scaleanchor": "x"},
    )
    return Section(
        "map", say("map" if corridors.num_rows else "map_flat"), drawing, note=" ".join(notes)
    )


def _spans(case: Case, corridors: pa.Table) -> list[Integers]:
    """For each corridor, the from and the to buses that it is drawn between: an interface has
    those of every member."""
    ids, ends = texts(case.buses, "bus"), np.array(branch_ends(case))
    members = dict(zip(Interfaces.of(case.interfaces).ids, interface_members(case), strict=True))
    own = np.array([positions(texts(corridors, end), ids) for end in ("from_bus", "to_bus")])
    return [
        ends[:, [branch for branch, _ in members[name]]] if kind == "interface" else own[:, [row]]
        for row, (name, kind) in enumerate(
            zip(texts(corridors, "corridor"), texts(corridors, "kind"), strict=True)
        )
    ]


def _trace(points: Floats, **style: object) -> Figure:
    return {"type": "scatter", "x": brief(points[0]), "y": brief(points[1])} | style


def _place(case: Case, hot: Integers) -> tuple[Integers, Floats, bool]:
    """The buses to show, each bus's point, and whether those are places on Earth."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    count = case.buses.num_rows
    start, end = np.hstack([branch_ends(case), Links.of(case).bus.T])
    graph = coo_array((np.ones(len(start)), (start, end)), shape=(count, count)).tocsr()

    def hops_from(buses: list[int]) -> Floats:
        return dijkstra(graph, directed=False, unweighted=True, indices=buses, min_only=True)

    hops = hops_from(hot.tolist() or [0])
    shown = np.sort(np.argsort(hops, kind="stable")[:_MOST_BUSES])
    lat, lon = numbers(case.buses, "lat"), numbers(case.buses, "lon")
    if np.isfinite(lat + lon)[shown].all():
        return shown, np.column_stack([lon * np.cos(np.radians(lat[shown].mean())), lat]), True
    points = np.full((count, 2), np.nan)
    # One bus at a time, since each gives a row as long as the whole network.
    apart = [hops_from([bus])[shown] for bus in shown.tolist()]
    points[shown] = _embed(np.array(apart))
    return shown, points, False


def _embed(distance: Floats) -> Floats:
    """Points about that far apart: classical scaling, then stress majorisation."""
    distance = np.where(np.isfinite(distance), distance, distance[np.isfinite(distance)].max() + 2)
    squares = distance**2 - (distance**2).mean(axis=0)
    values, vectors = np.linalg.eigh(-(squares - squares.mean(axis=1, keepdims=True)) / 2)
    points = np.random.default_rng(0).normal(0, 0.1, (len(distance), 2))
    points[:, : min(2, len(values))] += (vectors * np.sqrt(np.maximum(values, 0)))[:, :-3:-1]
    weight = 1 / np.where(distance, distance, np.inf) ** 2
    for _ in range(60 * (len(points) > 1)):
        flat = points @ [1, 1j]
        pull = weight * distance / np.maximum(np.abs(flat[:, np.newaxis] - flat), 1e-9)
        points = (
            points
            + ((weight - pull) @ points + pull.sum(axis=1, keepdims=True) * points)
            / weight.sum(axis=1, keepdims=True)
        ) / 2
    return points
