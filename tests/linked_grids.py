"""Synthetic grids with links, interfaces and hourly tables, and an independent LP of them."""

import numpy as np
from scipy.optimize import linprog

import gridtoll as gt
from grids import column
from oracles import at_buses, hour_data, incidence, susceptances, values


def two_islands(link=(), **tables):
    """N at 10 and S at 50 serve 100 MW at S, over a link of 60 MW and nothing else."""
    plain = {
        "buses": {"bus": ["N", "S"], "load_mw": [0, 100]},
        "generators": {
            "generator": ["GN", "GS"],
            "bus": ["N", "S"],
            "p_max_mw": [500, 500],
            "marginal_cost": [10, 50],
        },
        "links": [{"link": "NS", "from_bus": "N", "to_bus": "S", "max_mw": 60} | dict(link)],
    }
    return gt.Case(**(plain | tables))


def linked_grid(seed, *, hours=6, hourly=True, forced=True, tied=False, quadratic=False):
    """One to three meshed islands, and a bus that only a link reaches. With `forced`, some links
    must carry a flow and some are signed. With `tied`, numbers are round and often equal."""
    rng = np.random.default_rng(seed)

    def draw(low, high, shape, step):
        drawn = rng.uniform(low, high, shape)
        return np.maximum(np.round(drawn / step), 1) * step if tied else drawn

    def some(ids, share):
        return [key for key in ids if rng.random() < share]

    ends, firsts, count = [], [], 0
    for size in rng.integers(3, 7, 1 + seed % 3).tolist():
        ends += [(count + int(rng.integers(bus)), count + bus) for bus in range(1, size)]
        ends += [tuple(count + rng.choice(size, 2, replace=False)) for _ in range(size - 1)]
        firsts.append(count)
        count += size
    joins = [(int(rng.integers(first)), first) for first in (*firsts[1:], count)]
    joins += [tuple(rng.choice(count, 2, replace=False)) for _ in range(2)]
    buses, units = [f"B{bus}" for bus in range(count + 1)], [f"G{unit}" for unit in range(count)]
    branches, most = [f"L{row}" for row in range(len(ends))], draw(15, 70, len(joins), 20)
    # The first link has a branch's id, as it may in other programs' files.
    links = ["L0", *(f"D{row}" for row in range(1, len(joins)))]
    interfaces = []
    for name in ("east", "west", "north"):
        bound = draw(10, 50, 2, 10)
        sides = ({"min_mw": -bound[0]}, {"max_mw": bound[1]})
        bounds = [sides[0], sides[1], sides[0] | sides[1]][rng.integers(3)]
        interfaces += [
            {"interface": name, "branch": member, "factor": rng.choice([1, -1, 0.5])} | bounds
            for member in rng.choice(branches, rng.integers(1, 4), replace=False).tolist()
        ]
    cost, timed = draw(5, 60, count, 20), {}
    if hourly:
        rated = [*some(branches, 0.3), "east", "link L0"]
        timed = {
            "marginal_cost": gt.Hourly(
                np.c_[draw(5, 60, (hours, count), 20), draw(0.1, 4, hours, 2)], [*units, "D1"]
            ),
            "min_mw": gt.Hourly(rng.choice([0, 0, 4], (hours, 2)), units[:2]),
            "rating_mw": gt.Hourly(draw(10, 80, (hours, len(rated)), 20), rated),
        }
    return gt.Case(
        {"bus": buses},
        {
            "branch": branches,
            "from_bus": [buses[start] for start, _ in ends],
            "to_bus": [buses[end] for _, end in ends],
            "r": np.full(len(ends), 0.01),
            "x": draw(0.05, 0.3, len(ends), 0.1),
            "rating_mw": draw(20, 90, len(ends), 20),
            "owner": rng.choice(["ISA", "CFE"], len(ends)).tolist(),
        },
        {
            "generator": units,
            "bus": rng.choice(buses[:-1], count).tolist(),
            "p_max_mw": draw(30, 150, count, 50),
            "marginal_cost": cost,
            "quadratic_cost": rng.uniform(0.01, 0.1, count) * (rng.random(count) < 0.6) * quadratic,
        },
        interfaces=interfaces,
        links={
            "link": links,
            "from_bus": [buses[start] for start, _ in joins],
            "to_bus": [buses[end] for _, end in joins],
            "max_mw": most,
            "min_mw": most * rng.choice([-1, -1, -0.5, 0, 0.05 * forced], len(joins)),
            "efficiency": rng.choice([1, 0.97, 0.9], len(joins)),
            "marginal_cost": rng.choice([0, 0, 1.5], len(joins)),
            "signed": (rng.random(len(joins)) < 0.2) & forced,
        },
        rationing={"share": [1], "cost": [500]} if seed % 5 else None,
        load_mw=gt.Hourly(draw(1, 40, (hours, len(buses)), 10), buses),
        **timed,
    )


def _hourly(table, hour, default, *headers):
    given = [key for key in headers if table is not None and key in table.ids]
    return table[given[0]][hour] if given else default


def _rated(lower, upper, rating):
    """An hourly rating replaces the wider bound that is given, and caps the other."""
    if rating is None:
        return lower, upper
    wider = max(size for size in (-lower, upper) if np.isfinite(size))
    return tuple(
        sign * (size if np.isinf(size) else rating if size == wider else min(size, rating))
        for sign, size in ((-1, -lower), (1, upper))
    )


def flow_limits(case, hour):
    """The weights on the branches of every branch and interface, and their bounds."""
    ids = case.branches["branch"].to_pylist()
    rating = values(case.branches, "rating_mw", np.inf)
    rating = [_hourly(case.rating_mw, hour, mw, key) for key, mw in zip(ids, rating, strict=True)]
    weights, bounds = list(np.eye(len(ids))), [(-mw, mw) for mw in rating]
    rows = case.interfaces.to_pylist()
    for name in dict.fromkeys(row["interface"] for row in rows):
        own = [row for row in rows if row["interface"] == name]
        weights.append(sum(row.get("factor", 1) * weights[ids.index(row["branch"])] for row in own))
        stated = (
            next((row[key] for row in own if row.get(key) is not None), far)
            for key, far in (("min_mw", -np.inf), ("max_mw", np.inf))
        )
        bounds.append(_rated(*stated, _hourly(case.rating_mw, hour, None, name)))
    return np.array(weights).reshape(len(bounds), len(ids)), np.array(bounds).reshape(-1, 2)


def link_columns(case, hour, *, ideal=False):
    """For each direction of each link: MW by bus per MW sent, the cost, and the bounds."""
    start, end = (at_buses(case, case.links[name]) for name in ("from_bus", "to_bus"))
    taken = case.branches["branch"].to_pylist()
    columns = []
    for link, near, far in zip(case.links.to_pylist(), start, end, strict=True):
        key, kept = link["link"], 1 if ideal else link.get("efficiency", 1)
        cost = 0 if ideal else _hourly(case.marginal_cost, hour, link.get("marginal_cost", 0), key)
        rating = _hourly(case.rating_mw, hour, None, f"link {key}" if key in taken else key)
        least, most = _rated(link.get("min_mw", -link["max_mw"]), link["max_mw"], rating)
        back = (near - kept * far, -cost) if link.get("signed") else (kept * near - far, cost)
        columns += [(kept * far - near, cost, (max(least, 0), max(most, 0)))]
        columns += [(*back, (max(-most, 0), max(-least, 0)))]
    return columns


def every_state(case, secure):
    """The susceptances of the network, and after each outage that splits no island."""
    b, edges = susceptances(case), incidence(case)
    states = [b * (np.arange(len(b)) != out) for out in range(len(b) * secure)]
    rank = np.linalg.matrix_rank
    return [b, *(state for state in states if rank(edges[state != 0]) == rank(edges[b != 0]))]


def solve_network(case, hour, columns, load, secure=False):
    """The least cost of some (MW by bus, cost, bounds) columns, with angles for every state."""
    edges, (weights, bounds) = incidence(case), flow_limits(case, hour)
    supply, states = np.array([entry[0] for entry in columns]).T, every_state(case, secure)
    balances, limits = [], []
    for at, b in enumerate(states):
        flow = np.kron(np.eye(len(states))[at], b[:, None] * edges)
        balances.append(np.hstack([supply, -edges.T @ flow]))
        limits.append(np.hstack([np.zeros((len(weights), len(columns))), weights @ flow]))
    lower, upper = np.tile(bounds.clip(-1e7, 1e7).T, len(states))
    angles = len(load) * len(states)
    result = linprog(
        np.pad([entry[1] for entry in columns], (0, angles)),
        np.vstack([*limits, -np.vstack(limits)]),
        np.r_[upper, -lower],
        np.vstack(balances),
        np.tile(load, len(states)),
        [*(entry[2] for entry in columns), *[(None, None)] * angles],
    )
    assert result.status in (0, 2), result.message
    return result.fun if result.status == 0 else None


def least_cost(case, hour, *, secure=False, more_load=0, output=None):
    """An hour's least cost, or `None`. Quadratic costs are taken by their tangents at `output`."""
    load, _, most = hour_data(case, hour)
    units, sites = case.generators.to_pylist(), at_buses(case, case.generators["bus"])
    curvature = values(case.generators, "quadratic_cost", 0)
    output = 0 * most if output is None else output
    columns = link_columns(case, hour)
    for unit, site, mw, rise in zip(units, sites, most, 2 * curvature * output, strict=True):
        cost = _hourly(case.marginal_cost, hour, unit.get("marginal_cost"), unit["generator"])
        least = _hourly(case.min_mw, hour, unit.get("p_min_mw", 0), unit["generator"])
        columns.append((site, cost + rise, (min(least, mw), mw)))
    for step in case.rationing.to_pylist():
        sheds = zip(np.eye(len(load)), load * step["share"], strict=True)
        columns += [(site, step["cost"], (0, mw)) for site, mw in sheds]
    cost = solve_network(case, hour, columns, load + more_load, secure)
    return None if cost is None else cost - curvature @ output**2


def surplus(market):
    """By hour, what loads pay less what generators are paid, at the nodal prices."""
    case, lmp = market.case, np.asarray(market.lmp)
    load = np.array([hour_data(case, hour)[0] for hour in range(len(lmp))]) - market.shed
    output = np.asarray(market.generation) @ at_buses(case, case.generators["bus"])
    return (lmp * (load - output)).sum(axis=1) * column(market.hours, "duration_h")
