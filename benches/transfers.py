"""A synthetic year with links, interfaces and hourly costs, beside the same year without."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import gridtoll as gt
from harness import (
    Comparison,
    agree,
    best_from_scratch,
    bus_rows,
    column,
    hourly_inputs,
    in_turns,
    incidence,
    year,
)

LINKS, INTERFACES, MEMBERS, FUELS = 10, 20, 4, 5
CHECKED_HOURS = (0, 2500, 4815, 8000)


def compare() -> Iterator[Comparison]:
    plain = year("case2869_pegase")
    for moves, by_unit in (("with five fuels", 0.0), ("each on its own, by 10 %", 0.1)):
        case = with_transfers(plain, by_unit)
        ours, theirs = in_turns(
            *(lambda one=one: best_from_scratch(one, gt.dispatch, 1)[0] for one in (case, plain))
        )
        market = gt.dispatch(case)
        cost = column(market.hours, "cost")
        agree(
            cost[list(CHECKED_HOURS)],
            [_by_highs(case, hour) for hour in CHECKED_HOURS],
            atol=0,
            rtol=1e-7,
        )
        kinds = market.binding["kind"].to_pylist()
        bound = " and ".join(
            f"{kinds.count(kind) / len(cost):.1f} {kind}s" for kind in ("link", "interface")
        )
        job = (
            f"A year's dispatch, case2869_pegase with {LINKS} links, {INTERFACES} interfaces and "
            f"costs that move {moves} ({bound} bind an hour; {market.highs_hours} hours passed to "
            f"HiGHS, {np.isnan(cost).sum()} failed)"
        )
        yield Comparison(job, "gridtoll on the plain year", ours, theirs)


def with_transfers(case: gt.Case, by_unit: float) -> gt.Case:
    """Lossy links between buses drawn at random, and interfaces of heavily loaded branches, held
    to 97 % of the flow that they pass in one hour of twenty. Every generator's cost follows one of
    a few fuels, whose prices change every hour, times noise of its own of up to `by_unit`."""
    rng, time = np.random.default_rng(0), case.load_profile.time
    ends = rng.choice(case.buses["bus"].to_pylist(), (2, LINKS), replace=False).tolist()
    links = {"link": [f"D{at}" for at in range(LINKS)], "from_bus": ends[0], "to_bus": ends[1]}
    links |= {"max_mw": [200] * LINKS, "efficiency": [0.98] * LINKS, "marginal_cost": [0.1] * LINKS}
    base = column(case.generators, "marginal_cost")
    fuel = np.exp(np.cumsum(rng.normal(0, 0.003, (len(time), FUELS)), axis=0))
    cost = base * fuel[:, rng.integers(FUELS, size=len(base))]
    cost *= rng.uniform(1 - by_unit, 1 + by_unit, cost.shape)
    case = case.replace(
        links=links, marginal_cost=gt.Hourly(cost, case.generators["generator"].to_pylist(), time)
    )
    flow = gt.dispatch(case).flow
    mean = np.asarray(flow).mean(axis=0)
    loaded = rng.permutation(np.argsort(-np.abs(mean))[:400])[: INTERFACES * MEMBERS]
    interfaces = []
    for number, members in enumerate(loaded.reshape(INTERFACES, MEMBERS)):
        signs = np.sign(mean[members])
        most = 0.97 * np.percentile(np.asarray(flow)[:, members] @ signs, 95)
        interfaces += [
            {"interface": f"I{number}", "branch": flow.ids[member], "factor": sign, "max_mw": most}
            for member, sign in zip(members, signs, strict=True)
        ]
    return case.replace(interfaces=interfaces)


def _by_highs(case: gt.Case, hour: int) -> float:
    """One hour's cost. The variables are outputs, both ways of each link, flows and angles."""
    demand, capacity = (matrix[hour] for matrix in hourly_inputs(case))
    branches, links, unit = case.branches, case.links, sparse.eye_array(len(demand), format="csr")
    near, far = (unit[bus_rows(case, links[end])].T for end in ("from_bus", "to_bus"))
    kept = sparse.diags_array(column(links, "efficiency"))
    supply = sparse.hstack(
        [unit[bus_rows(case, case.generators["bus"])].T, far @ kept - near, near @ kept - far]
    )
    edges, reactance = incidence(case), column(branches, "x") * column(branches, "tap", 1) / 100
    shift, rating = np.radians(column(branches, "shift_deg")), column(branches, "rating_mw", np.inf)
    by_angle = np.sort(
        [
            (np.radians(column(branches, f"angle_{end}_deg")) - shift) / reactance
            for end in ("min", "max")
        ],
        axis=0,
    )
    ids = branches["branch"].to_pylist()
    members = [supply.shape[1] + ids.index(key) for key in case.interfaces["branch"].to_pylist()]
    equations = sparse.block_array(
        [[supply, -edges.T, None], [None, sparse.diags_array(reactance), -edges]]
    )
    sums = sparse.coo_array(
        (column(case.interfaces, "factor"), (np.arange(len(members)) // MEMBERS, members)),
        (INTERFACES, equations.shape[1]),
    )
    price = np.r_[np.asarray(case.marginal_cost)[hour], np.tile(column(links, "marginal_cost"), 2)]
    bounds = [
        np.c_[np.minimum(column(case.generators, "p_min_mw"), capacity), capacity],
        np.tile(np.c_[np.zeros(LINKS), column(links, "max_mw")], (2, 1)),
        np.c_[np.fmax(-rating, by_angle[0]), np.fmin(rating, by_angle[1])],
        np.tile([-np.inf, np.inf], (len(demand), 1)),
    ]
    bounds[-1][0] = 0
    result = linprog(
        np.pad(price, (0, equations.shape[1] - len(price))),
        sums,
        column(case.interfaces, "max_mw")[::MEMBERS],
        equations,
        np.r_[demand, -shift],
        np.vstack(bounds),
    )
    return float(result.fun)
