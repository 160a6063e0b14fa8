"""Where the buses of a map go, and their labels."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import Case, branch_ends
from gridtoll.network.links import Links
from gridtoll.report.hops import Graph
from gridtoll.support.arrays import Floats, Integers, numbers
from gridtoll.support.blas import one_blas_thread

_MOST_BUSES = 500
_SUBSPACE = 12
LABEL_SIZE = 12
_LABEL_HEIGHT = 16
# So many of the first labels may cover a bus, rather than be left out of a crowded map.
_INSISTENT = 6
# From the edge of a bus to its label, in pixels, and the ways that a label may lie from it.
_GAPS = (2, 14, 28)
_WAYS = np.exp(1j * np.radians([90, 270, 0, 180, 45, 135, 315, 225, 20, 160, 340, 200]))


def place_buses(case: Case, hot: Integers) -> tuple[Integers, Floats, bool]:
    """The buses to show, each bus's point, and whether those are places on Earth."""
    count = case.buses.num_rows
    graph = Graph(count, np.hstack([branch_ends(case), Links.of(case).bus.T]))
    shown = graph.nearest(hot if len(hot) else np.zeros(1, np.int64), _MOST_BUSES)
    lat, lon = numbers(case.buses, "lat"), numbers(case.buses, "lon")
    if np.isfinite(lat + lon)[shown].all():
        return shown, np.column_stack([lon * np.cos(np.radians(lat[shown].mean())), lat]), True
    points = np.full((count, 2), np.nan)
    points[shown] = _embed(graph.hops_between(shown))
    return shown, points, False


@one_blas_thread()
def _embed(distance: Floats) -> Floats:
    """Points about that far apart: classical scaling, then stress majorisation."""
    distance = np.where(np.isfinite(distance), distance, distance[np.isfinite(distance)].max() + 2)
    squares = distance**2 - (distance**2).mean(axis=0)
    inner = -(squares - squares.mean(axis=1, keepdims=True)) / 2
    random = np.random.default_rng(0)
    points = random.normal(0, 0.1, (len(distance), 2))
    # Only the two largest eigenvalues are wanted, which a few steps of subspace iteration find.
    basis = random.normal(size=(len(distance), _SUBSPACE))
    for _ in range(_SUBSPACE):
        basis = np.linalg.qr(inner @ basis)[0]
    values, vectors = np.linalg.eigh(basis.T @ inner @ basis)
    axes = (basis @ vectors * np.sqrt(np.maximum(values, 0)))[:, :-3:-1]
    points[:, : axes.shape[1]] += axes
    return _majorise(points, distance) if len(points) > 1 else points


def _majorise(start: Floats, distance: Floats) -> Floats:
    """Lowers sum((|p_i - p_j| - d_ij)^2 / d_ij^2). Single precision is finer than a pixel."""
    points = start.astype(np.float32)
    inverse = (1 / np.where(distance, distance, np.inf)).astype(np.float32)
    weight = inverse**2
    total = weight.sum(axis=1, keepdims=True)
    pull, across = np.empty_like(weight), np.empty_like(weight)
    for _ in range(60):
        x, y = points.T.copy()
        np.square(np.subtract(x[:, np.newaxis], x, out=pull), out=pull)
        pull += np.square(np.subtract(y[:, np.newaxis], y, out=across), out=across)
        pull += 1e-8
        np.divide(inverse, np.sqrt(pull, out=pull), out=pull)
        away = pull.sum(axis=1, keepdims=True) * points - pull @ points
        points = (points + (weight @ points + away) / total) / 2
    return points.astype(np.float64)


def place_labels(
    names: dict[int, str],
    points: Floats,
    radius: float,
    marks: Floats,
    lines: Floats,
    frame: Floats,
) -> dict[int, Floats]:
    """The centre of the label of each row of `points` that has room for one, in the order given.

    Everything is in pixels. A label stays in the `frame`, off other labels, and as a rule off the
    `points` and `marks`. Of the places left it takes a near one that hides little of the `lines`,
    which are points along them.
    """
    solid = np.vstack([points, marks])
    centres, sizes = np.empty((0, 2)), np.empty((0, 2))
    placed: dict[int, Floats] = {}
    ways = np.tile(np.column_stack([_WAYS.real, _WAYS.imag]), (len(_GAPS), 1))
    gaps = np.repeat(_GAPS, len(_WAYS))
    for row, name in names.items():
        half = np.array([_width(name), _LABEL_HEIGHT]) / 2
        reach = ways * (radius + 1 + gaps[:, np.newaxis]) * 1.3
        tries = points[row] + reach + half * np.round(ways * 1.45).clip(-1, 1)
        is_free = ((tries >= half) & (tries <= frame - half)).all(axis=1)
        is_free &= _covered(tries, half + sizes + 1, centres) == 0
        is_clear = is_free & (_covered(tries, half + radius, solid) == 0)
        if is_clear.any() or len(placed) >= _INSISTENT:
            is_free = is_clear
        if is_free.any():
            # A label beside another bus would be taken for that one's.
            beside = _covered(tries, half + radius + 8, np.delete(points, row, axis=0))
            cost = np.where(
                is_free, gaps + 4 * _covered(tries, half + 3, lines) + 20 * beside, np.inf
            )
            placed[row] = tries[cost.argmin()]
            centres, sizes = np.vstack([centres, placed[row]]), np.vstack([sizes, half])
    return placed


def _covered(centres: Floats, half: Floats, points: Floats) -> Integers:
    """How many of the points lie in the box round each centre."""
    wide, high = (np.abs(centres[:, [at]] - points[:, at]) < half[..., at] for at in (0, 1))
    return np.asarray((wide & high).sum(axis=1))


def _width(text: str) -> float:
    """At least what it takes in Arial, since only a browser can measure it."""

    def ems(letter: str) -> float:
        if letter in "mwMW@%" or ord(letter) > 0x2FF:
            return 1.05
        return 0.34 if letter in "ijlftrí .,-" else 0.78 if letter.isupper() else 0.58

    return 4 + LABEL_SIZE * sum(map(ems, text))
