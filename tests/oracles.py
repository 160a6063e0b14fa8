"""Independent, slow versions of the calculations, written from their definitions."""

import numpy as np
from scipy.optimize import linprog

from grids import with_column


def values(table, name, default=np.nan):
    cells = table[name].to_pylist() if name in table.column_names else [None] * table.num_rows
    return np.array([default if cell is None else cell for cell in cells], dtype=float)


def at_buses(case, names):
    """A matrix with a row per name and a 1 at its bus."""
    ids = case.buses["bus"].to_pylist()
    return np.eye(len(ids))[[ids.index(name) for name in names.to_pylist()]]


def incidence(case):
    return at_buses(case, case.branches["from_bus"]) - at_buses(case, case.branches["to_bus"])


def susceptances(case):
    return (
        100
        * values(case.branches, "in_service", 1)
        / values(case.branches, "x")
        / values(case.branches, "tap", 1)
    )


def dense_ptdf(case, slack=0):
    weighted = susceptances(case)[:, None] * incidence(case)
    factors = weighted @ np.linalg.pinv(incidence(case).T @ weighted)
    return factors - factors[:, [slack]]


def hour_data(case, hour):
    """The load by bus, and the least and greatest output by generator."""
    load = values(case.buses, "load_mw", 0)
    most = values(case.generators, "p_max_mw")
    for hourly, target, ids in (
        (case.load_mw, load, case.buses["bus"]),
        (case.available_mw, most, case.generators["generator"]),
    ):
        for key in hourly.ids if hourly else []:
            target[ids.to_pylist().index(key)] = hourly[key][hour]
    return load, np.minimum(values(case.generators, "p_min_mw", 0), most), most


def angle_dispatch(case, hour, price=None):
    """The least cost of an hour by HiGHS, with bus angles as variables; `None` if infeasible."""
    load, least, most = hour_data(case, hour)
    links, b, buses = incidence(case), susceptances(case), len(load)
    flow = b[:, None] * links
    forced = b * np.radians(values(case.branches, "shift_deg", 0))
    steps = case.rationing.to_pylist()
    supply = np.hstack([at_buses(case, case.generators["bus"]).T, *(np.eye(buses) for _ in steps)])
    price = values(case.generators, "marginal_cost") if price is None else price
    cost = np.concatenate(
        [price, *(np.full(buses, step["cost"]) for step in steps), np.zeros(buses)]
    )
    bounds = [
        *zip(least, most, strict=True),
        *((0, step["share"] * mw) for step in steps for mw in load),
        (0, 0),
        *[(None, None)] * (buses - 1),
    ]
    rating = values(case.branches, "rating_mw", 1e7)
    limits = np.hstack([np.zeros((len(b), supply.shape[1])), flow])
    result = linprog(
        cost,
        np.vstack([limits, -limits]),
        np.concatenate([rating + forced, rating - forced]),
        np.hstack([supply, -links.T @ flow]),
        load - links.T @ forced,
        bounds,
    )
    assert result.status in (0, 2), result.message
    return result.fun if result.status == 0 else None


def pypower_case(path):
    """A MATPOWER file's plain tables, read without gridtoll."""
    import re

    text = re.sub(r"%.*", "", path.read_text())
    tables = {
        name: np.array(
            [row.split() for row in re.split(r"[;\n]", body) if row.strip()], dtype=float
        )
        for name, body in re.findall(r"mpc\.(bus|gen|branch|gencost) = \[(.*?)\]", text, re.S)
    }
    tables["gen"] = np.pad(tables["gen"], ((0, 0), (0, max(21 - tables["gen"].shape[1], 0))))
    return tables | {
        "version": "2",
        "baseMVA": float(re.search(r"mpc.baseMVA = ([\d.]+)", text)[1]),
    }


def sparse_dispatch(case, hour, output):
    """A bound on an hour's cost from the costs' tangents at `output`, which it meets only at the
    optimum. It is for grids of any size: `None` if infeasible, and NaN if HiGHS cannot tell."""
    from scipy import sparse

    row = {key: at for at, key in enumerate(case.buses["bus"].to_pylist())}
    unit = sparse.eye_array(case.buses.num_rows, format="csr")
    start, end, site = (
        unit[[row[key] for key in ids.to_pylist()]]
        for ids in (case.branches["from_bus"], case.branches["to_bus"], case.generators["bus"])
    )
    alive = np.array(
        [kind != "isolated" for kind in case.buses["type"].to_pylist()]
        if "type" in case.buses.column_names
        else [True] * len(row),
        dtype=float,
    )
    live = values(case.branches, "in_service", 1) * (start @ alive) * (end @ alive)
    running = values(case.generators, "in_service", 1) * (site @ alive)
    x = values(case.branches, "x") * values(case.branches, "tap", 1)
    shift = np.radians(values(case.branches, "shift_deg", 0))
    with np.errstate(divide="ignore"):
        by_angle = np.sort(
            [
                100 / x * (np.radians(values(case.branches, f"angle_{name}_deg", far)) - shift)
                for name, far in (("min", -np.inf), ("max", np.inf))
            ],
            axis=0,
        )
    rating = values(case.branches, "rating_mw", np.inf)
    load, least, most = hour_data(case, hour)
    steps = case.rationing.to_pylist()
    flows = np.where(live, [np.maximum(-rating, by_angle[0]), np.minimum(rating, by_angle[1])], 0).T
    links = ((start - end) * live[:, None]).tocsr()
    quadratic = values(case.generators, "quadratic_cost", 0) * running
    matrix = sparse.block_array(
        [
            [sparse.hstack([site.T, *[unit] * len(steps)]), -links.T, None],
            [None, sparse.diags_array(np.where(live, x, 1)), -links],
        ]
    )
    cost = np.concatenate(
        [
            values(case.generators, "marginal_cost") + 2 * quadratic * output,
            *(np.full(len(load), step["cost"]) for step in steps),
        ]
    )
    bounds = np.vstack(
        [
            np.c_[least, most] * running[:, None],
            *(np.c_[0 * load, step["share"] * load] for step in steps),
            flows,
            np.tile([-np.inf, np.inf], (len(load), 1)),
        ]
    )
    bounds[-len(load)] = 0
    target = np.r_[(load + values(case.buses, "shunt_mw", 0)) * alive, -100 * shift * live]
    result = linprog(
        np.pad(cost, (0, matrix.shape[1] - len(cost))),
        None,
        None,
        matrix,
        target,
        bounds,
        "highs-ipm" if len(load) > 500 else "highs",
        options={"time_limit": 60},
    )
    constant = values(case.generators, "fixed_cost", 0) @ running - quadratic @ output**2
    return result.fun + constant if result.status == 0 else None if result.status == 2 else np.nan


def every_ptdf(case, secure):
    """The network, and each one that an outage leaves whole, solved from scratch."""
    lives = [
        np.arange(case.branches.num_rows) != out
        for out in range(-1, case.branches.num_rows * secure)
    ]
    whole = (
        live
        for live in lives
        if np.linalg.matrix_rank(incidence(case)[live]) == case.buses.num_rows - 1
    )
    return [
        dense_ptdf(case.replace(branches=with_column(case.branches, "in_service", live)))
        for live in whole
    ]
