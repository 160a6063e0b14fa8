"""The drawing of a network."""

from __future__ import annotations

import numpy as np

from gridtoll.case.arrays import Floats, Integers, numbers, texts
from gridtoll.case.case import Case, branch_ends
from gridtoll.case.names import positions
from gridtoll.report.facts import Facts
from gridtoll.report.section import COLOURS, Figure, Section, brief, figure, label
from gridtoll.report.words import Words

_MOST_BUSES, _MOST_CORRIDORS = 500, 25


def network_map(facts: Facts, say: Words) -> Section | None:
    case = facts.case
    corridors = facts.tables.get("corridors")
    prices = facts.tables.get("buses")
    if case is None or corridors is None:
        return None
    corridors, ids = corridors.slice(0, _MOST_CORRIDORS), texts(case.buses, "bus")
    hot = np.array(
        [positions(texts(corridors, end), ids) for end in ("from_bus", "to_bus")], dtype=np.int64
    )
    shown, points, is_geographic = _place(case, np.unique(hot))
    ends = np.array(branch_ends(case))
    ends = ends[:, np.isin(ends, shown).all(axis=0)]
    lines = np.vstack([points[ends], np.full((1, ends.shape[1], 2), np.nan)]).T.reshape(2, -1)
    traces = [_trace(lines, mode="lines", line={"color": "#b5b5b5", "width": 1}, hoverinfo="skip")]
    rent = np.abs(numbers(corridors, "rent", 0))
    for name, pair, amount in zip(texts(corridors, "corridor"), hot.T, rent, strict=True):
        along = np.linspace(points[pair[0]], points[pair[1]], 3).T
        width = 2 + 9 * np.sqrt(amount / max(rent.max(), 1e-9))
        traces.append(
            _trace(
                along,
                mode="lines",
                line={"color": COLOURS[1], "width": width},
                text=f"{label(name)}<br>{say('rent')}: {amount:,.0f}",
                hoverinfo="text",
            )
        )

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
    written = [names[bus] if len(shown) < 20 or bus in hot[:, :8] else "" for bus in shown]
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


def _trace(points: Floats, **style: object) -> Figure:
    return {"type": "scatter", "x": brief(points[0]), "y": brief(points[1])} | style


def _place(case: Case, hot: Integers) -> tuple[Integers, Floats, bool]:
    """The buses to show, each bus's point, and whether those are places on Earth."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    count = case.buses.num_rows
    graph = coo_array(
        (np.ones(case.branches.num_rows), branch_ends(case)), shape=(count, count)
    ).tocsr()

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
