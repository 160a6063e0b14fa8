"""Synthetic years of rights with terms, and an independent auction of them, hour by hour."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from scipy.optimize import linprog

import gridtoll as gt
from grids import rationed_grid, triangle, with_column
from oracles import every_ptdf, incidence, values

PATH = {"source_bus": "A", "sink_bus": "C"}
CLASSES = [
    {"time_of_use": "peak", "days": "mon-fri", "first_hour": 7, "last_hour": 22},
    {"time_of_use": "off", "days": "mon-fri", "first_hour": 23, "last_hour": 6},
    {"time_of_use": "off", "days": "sat-sun, holiday", "first_hour": 0, "last_hour": 23},
]
HOLIDAYS = [date(2023, 1, 2), date(2023, 5, 1), date(2023, 9, 18), date(2023, 12, 25)]
ZONE = ZoneInfo("America/Santiago")
MONTHS = [datetime(2023 + month // 12, month % 12 + 1, 1, tzinfo=ZONE) for month in range(13)]
YEAR = [
    (MONTHS[0].astimezone(UTC) + timedelta(hours=hour)).astimezone(ZONE) for hour in range(8760)
]


def stamps(first, hours):
    start = datetime.fromisoformat(first)
    return [start + timedelta(hours=hour) for hour in range(hours)]


def timed_triangle(first="2023-07-03", hours=24, load=150, **tables):
    """By default from a Monday. A MW from A to C earns 40 an hour, and 120 of them fit."""
    return triangle(
        load_mw={"time": stamps(first, hours), "C": np.broadcast_to(load, hours)}, **tables
    )


def class_of(time):
    is_peak = time.weekday() < 5 and 7 <= time.hour <= 22 and time.date() not in HOLIDAYS
    return "peak" if is_peak else "off"


def year_case(seed, *, changing=True):
    """Nine buses and a hub. If `changing`, with an outage and a derating in most months."""
    case, rng = rationed_grid(seed), np.random.default_rng(seed)
    time = pa.array([int(hour.timestamp()) for hour in YEAR], pa.timestamp("s", ZONE.key))
    ids, links = case.branches["branch"].to_pylist(), incidence(case)
    spare = [
        key for at, key in enumerate(ids) if np.linalg.matrix_rank(np.delete(links, at, 0)) == 8
    ]
    firsts = [month + timedelta(days=int(rng.integers(20))) for month in MONTHS[:12]]
    outages = [
        {"branch": rng.choice(spare), "start": first, "end": first + timedelta(days=4)}
        for first in firsts
    ]
    rating = values(case.branches, "rating_mw")[0] * rng.choice([1, 1, 1, 0.7], 365).repeat(24)
    return case.replace(
        load_mw={"time": time} | {str(bus): rng.uniform(1, 40, 8760) for bus in range(1, 10)},
        available_mw=None,
        rating_mw={"time": time, ids[0]: rating} if changing else None,
        outages=outages if changing else None,
        zones={"zone": ["hub"] * 3, "bus": ["1", "4", "7"], "weight": [0.5, 0.25, 0.25]},
        time_of_use=CLASSES,
        holidays=HOLIDAYS,
    )


def term_bids(seed, count=60):
    """Months, quarters and the year, in two classes and round the clock."""
    rng, bids = np.random.default_rng(seed), []
    for number in range(count):
        months = int(rng.choice([1, 1, 3, 12]))
        first = int(rng.integers(12 // months)) * months
        source, sink = rng.choice([*map(str, range(1, 10)), "hub"], 2, replace=False).tolist()
        bids.append(
            {
                "bid": f"b{number}",
                "bidder": f"trader {number % 4}",
                "source_bus": source,
                "sink_bus": sink,
                "kind": str(rng.choice(["obligation", "obligation", "option"])),
                "max_mw": rng.uniform(5, 60),
                "price": rng.uniform(-1, 9),
                "start": MONTHS[first],
                "end": MONTHS[first + months],
                "time_of_use": [None, "peak", "off"][rng.integers(3)],
            }
        )
    return bids


def in_force(rows):
    """Hours of the year by rows."""
    seconds = np.array([time.timestamp() for time in YEAR])[:, np.newaxis]
    classes = np.array([class_of(time) for time in YEAR])[:, np.newaxis]
    start, end = ([row[name].timestamp() for row in rows] for name in ("start", "end"))
    named = np.array([row.get("time_of_use") or "" for row in rows], dtype=str)
    return (seconds >= start) & (seconds < end) & ((named == "") | (named == classes))


def injections(case, rows):
    """Buses by rows, per MW that is bought."""
    places = {key: np.eye(9)[at] for at, key in enumerate(case.buses["bus"].to_pylist())}
    places["hub"] = sum(row["weight"] * places[row["bus"]] for row in case.zones.to_pylist())
    return np.array([places[row["source_bus"]] - places[row["sink_bus"]] for row in rows]).T


def signs(rows):
    return np.array([-1 if row.get("side") == "sell" else 1 for row in rows])


def feasibility(case, rows, secure):
    """Of every distinct hour of the year: the use of each limit by each row, and its rating."""
    ids, covered = case.branches["branch"].to_pylist(), in_force(rows)
    is_out = np.zeros((8760, len(ids)))
    for outage, hours in zip(
        case.outages.to_pylist(), in_force(case.outages.to_pylist()).T, strict=True
    ):
        is_out[hours, ids.index(outage["branch"])] = 1
    rating = np.tile(values(case.branches, "rating_mw"), (8760, 1))
    if case.rating_mw is not None:
        rating[:, 0] = np.asarray(case.rating_mw)[:, 0]
    is_option = [row.get("kind") == "option" for row in rows]
    uses, bounds, known = [], [], {}
    for hour in np.unique(np.hstack([covered, is_out, rating]), axis=0, return_index=True)[1]:
        if (key := is_out[hour].tobytes()) not in known:
            known[key] = _factors(case, is_out[hour] == 0, secure)
        for factors in known[key]:
            for flows in (sign * factors @ injections(case, rows) for sign in (1, -1)):
                uses.append(np.where(is_option, flows.clip(0), flows) * covered[hour] * signs(rows))
                bounds.append(rating[hour])
    return np.vstack(uses), np.concatenate(bounds)


def _factors(case, live, secure):
    plain = gt.Case(case.buses, case.branches.filter(live))
    by_live = every_ptdf(
        plain.replace(branches=with_column(plain.branches, "in_service", live[live])), secure
    )
    return [np.eye(len(live))[:, live] @ factors for factors in by_live]


def independent_auction(case, bids, secure=False):
    """The objective, the awards, the clearing prices and the income."""
    use, bound = feasibility(case, bids, secure)
    hours = in_force(bids).sum(axis=0)
    value = signs(bids) * hours * [bid["price"] for bid in bids]
    solved = linprog(-value, use, bound, bounds=[(0, bid["max_mw"]) for bid in bids])
    dual = -solved.ineqlin.marginals
    return -solved.fun, solved.x, signs(bids) * (dual @ use) / hours, dual @ bound
