"""A year of synthetic rights with terms: their auction, their payouts and their paths' values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import gridtoll as gt
from auction import market, paths
from harness import Comparison, Floats, agree, best, best_from_scratch, column, incidence, year

CLASSES = [
    {"time_of_use": "peak", "days": "mon-fri", "first_hour": 7, "last_hour": 22},
    {"time_of_use": "off", "days": "mon-fri", "first_hour": 23, "last_hour": 6},
    {"time_of_use": "off", "days": "sat-sun", "first_hour": 0, "last_hour": 23},
]
_OUTAGES_A_MONTH = 10


@dataclass(frozen=True)
class Segment:
    hours: float
    bids: Any
    # By branch, zero if it is out.
    susceptance: Floats


def _months(first: str) -> Any:
    return (np.datetime64(first, "M") + np.arange(13)).astype("datetime64[D]")


def _terms(count: int, months: Any) -> dict[str, Any]:
    """Months, quarters and the year; peak, off-peak and round the clock."""
    rng = np.random.default_rng(1)
    length = rng.choice([1, 3, 12], count, p=[0.6, 0.25, 0.15])
    first = rng.integers(12, size=count) // length * length
    return {
        "start": months[first].astype("datetime64[s]"),
        "end": months[first + length].astype("datetime64[s]"),
        "time_of_use": rng.choice(["peak", "off", ""], count),
    }


def _is_whole(links: Any) -> bool:
    return bool(connected_components(links.T @ links)[0] == 1)


def year_market(name: str, count: int) -> tuple[gt.Case, dict[str, Any], list[Segment]]:
    """Other branches are out in each month. The segments are worked out here, for the peers."""
    (case, bids), months, rng = market(name, count), _months("2025-01"), np.random.default_rng(2)
    bids |= _terms(count, months)
    links, outages, segments = incidence(case), [], []
    b = 1 / (column(case.branches, "x") * column(case.branches, "tap"))
    for start, end in pairwise(months):
        live = np.ones(len(b), dtype=bool)
        while np.count_nonzero(~live) < _OUTAGES_A_MONTH:
            trial = live & (np.arange(len(b)) != rng.integers(len(b)))
            live = trial if _is_whole(links[trial]) else live
        outages += [
            {"branch": key, "start": str(start), "end": str(end)}
            for key in case.branches["branch"].filter(~live).to_pylist()
        ]
        peak = 16 * np.busday_count(start, end)
        for kind, hours in (("peak", peak), ("off", 24 * (end - start).astype(int) - peak)):
            covers = (bids["start"] <= start) & (start < bids["end"])
            segments.append(
                Segment(hours, covers & np.isin(bids["time_of_use"], [kind, ""]), b * live)
            )
    return case.replace(outages=outages, time_of_use=CLASSES), bids, segments


def compare() -> Iterator[Comparison]:
    case, bids, segments = year_market("case1354_pegase", 20_000)
    ours, cleared = best_from_scratch(case, lambda case: gt.auction(case, bids))
    job = "An auction of 20,000 bids for twelve months and two classes, case1354_pegase"
    for form, peer in ((_on_angles, "on angles"), (_on_flows, "on flows and angles")):
        seconds, objective = best(partial(_by_highs, case, bids, segments, form), 1)
        agree(cleared.objective, objective, atol=0, rtol=1e-8)
        yield Comparison(job, f"one full HiGHS model {peer}, barrier", ours, seconds)


def _on_angles(links: Any, b: Floats, rating: Floats) -> tuple[Any, Any, Any, Floats]:
    """The network's columns in the balances, in other equations and in the limits; their bound."""
    flows = (links * b[:, None]).tocsr()[:, 1:]
    nothing = sparse.csr_array((0, flows.shape[1]))
    return (
        -links.T @ flows,
        nothing,
        sparse.vstack([flows, -flows]),
        np.full(flows.shape[1], np.inf),
    )


def _on_flows(links: Any, b: Floats, rating: Floats) -> tuple[Any, Any, Any, Floats]:
    angles = links.shape[1] - 1
    balance = sparse.hstack([-links.T, sparse.csr_array((angles + 1, angles))])
    law = sparse.hstack(
        [sparse.diags_array(1 / np.where(b, b, 1)), -(links * (b != 0)[:, None]).tocsr()[:, 1:]]
    )
    nothing = sparse.csr_array((0, balance.shape[1]))
    return balance, law, nothing, np.append(rating, np.full(angles, np.inf))


def _by_highs(case: gt.Case, bids: dict[str, Any], segments: list[Segment], form: Any) -> float:
    """The barrier, since the simplex takes several times as long."""
    links, rating = incidence(case), column(case.branches, "rating_mw", 1e9)
    count, injections = len(bids["bid"]), paths(case, bids).T
    balance, law, limits, size = zip(
        *(form(links, own.susceptance, rating) for own in segments), strict=True
    )
    awards = sparse.vstack([injections * own.bids for own in segments])
    equations = sparse.block_array(
        [[awards, sparse.block_diag(balance)], [None, sparse.block_diag(law)]]
    )
    limits, size = sparse.block_diag(limits), np.concatenate(size)
    hours = sum(own.hours * own.bids for own in segments) / 365
    solved = linprog(
        np.pad(-bids["price"] * hours, (0, len(size))),
        sparse.hstack([sparse.csr_array((limits.shape[0], count)), limits]),
        np.resize(rating, limits.shape[0]),
        equations,
        np.zeros(equations.shape[0]),
        np.vstack([np.c_[np.zeros(count), bids["max_mw"]], np.c_[-size, size]]),
        "highs-ipm",
    )
    return float(-365 * solved.fun)


def _worst_excess(case: gt.Case, injection: Floats, b: Floats, *, secure: bool) -> float:
    """In MW, with each column of injections, on a network factorised again for each outage."""
    links, worst = incidence(case), -np.inf
    rating = column(case.branches, "rating_mw", np.inf)[:, None]
    for out in [-1, *np.flatnonzero(b * secure)]:
        own = b * (np.arange(len(b)) != out)
        if _is_whole(links[own != 0]):
            flows = (links * own[:, None]).tocsr()
            angles = splu((links.T @ flows)[1:, 1:].tocsc()).solve(injection[1:])
            worst = max(worst, (np.abs(flows[:, 1:] @ angles) - rating).max())
    return worst


def _checked_year(name: str, *, secure: bool) -> str:
    case, bids, segments = year_market(name, 20_000)
    outages = "all" if secure else None
    seconds, cleared = best(lambda: gt.auction(case, bids, contingencies=outages), 1)
    mw, injections = column(cleared.awards, "mw"), paths(case, bids).T
    for month in zip(segments[::2], segments[1::2], strict=True):
        injection = np.column_stack([injections @ (mw * own.bids) for own in month])
        agree(_worst_excess(case, injection, month[0].susceptance, secure=secure), 0, atol=1e-5)
    return f"{seconds:.3g} s; {cleared.binding.num_rows:,} limits bind"


def secure_year() -> str:
    return _checked_year("case1354_pegase", secure=True)


def large_year() -> str:
    return _checked_year("case9241_pegase", secure=False)


def _held(count: int) -> tuple[gt.Dispatch, dict[str, Any]]:
    case, rng = year("case1354_pegase").replace(time_of_use=CLASSES), np.random.default_rng(3)
    first = str(case.load_profile.to_arrow()[0][0].as_py())[:7]
    bids = market("case1354_pegase", count)[1]
    rights = {name: bids[name] for name in ("source_bus", "sink_bus")} | _terms(
        count, _months(first)
    )
    return gt.dispatch(case), rights | {
        "right": bids["bid"],
        "holder": rng.integers(200, size=count),
        "mw": bids["max_mw"] / 3,
        "kind": rng.choice(["obligation", "option"], count),
        "clearing_price": bids["price"],
    }


def _targets(prices: gt.Dispatch, rights: dict[str, Any], rows: Any) -> Floats:
    """Per MW of some rights, in NumPy."""
    lmp, targets = np.asarray(prices.lmp), []
    time = prices.hours["time"].to_numpy().astype("datetime64[h]")
    hour = time.astype(int) % 24
    is_peak = np.is_busday(time.astype("datetime64[D]")) & (hour >= 7) & (hour <= 22)
    for row in rows:
        source, sink = (
            prices.lmp.ids.index(rights[end][row]) for end in ("source_bus", "sink_bus")
        )
        spread = lmp[:, sink] - lmp[:, source]
        spread = spread.clip(0) if rights["kind"][row] == "option" else spread
        in_class = {"peak": is_peak, "off": ~is_peak, "": True}[rights["time_of_use"][row]]
        targets.append(
            np.nansum(
                spread[(rights["start"][row] <= time) & (time < rights["end"][row]) & in_class]
            )
        )
    return np.array(targets)


def payouts() -> str:
    (prices, rights), sample = _held(100_000), np.arange(0, 100_000, 100)
    seconds, paid = best(lambda: gt.pay_rights(pa.table(rights), prices), 1)
    expected = _targets(prices, rights, sample) * rights["mw"][sample]
    agree(column(paid.by_right, "target")[sample], expected, atol=1e-6, rtol=1e-9)
    short = paid.hours["is_adequate"].to_pylist().count(False)
    return f"{seconds:.3g} s; {short:,} hours are cut"


def path_values() -> str:
    prices, rights = _held(1000)
    seconds, worth = best(lambda: gt.value_paths(pa.table(rights), prices), 1)
    values = np.where(
        rights["kind"] == "option",
        *(column(worth.by_path, name) for name in ("option", "obligation")),
    )
    agree(values, _targets(prices, rights, range(1000)), atol=1e-6, rtol=1e-9)
    return f"{seconds:.3g} s; {worth.limits.num_rows:,} parts by limit"
