"""What a dispatch's links earn, and the hours in which one would have to run both ways."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.errors import some_of, warn
from gridtoll.market.problem import Problem
from gridtoll.market.solve import Solution
from gridtoll.network.limits import LimitKind
from gridtoll.network.links import Links
from gridtoll.support.arrays import Entries

# The share of its end prices within which a link's margin is the solver's tolerance.
_NO_MARGIN = {"gridtoll": 2e-7, "ipopt": 1e-6}
_NOTHING_MW = 1e-3


def price_links(problem: Problem, solution: Solution, *, with_costs: bool = True) -> Solution:
    """Adds the shadow prices and the rent of the links' bounds."""
    if len(problem.limits.of_kind(LimitKind.LINK)) == 0:
        return solution
    links = Links.of(problem.network.case)
    prices = solution.lmp[:, links.bus]
    noise = _NO_MARGIN["ipopt" if solution.extra else "gridtoll"] * (
        1 + np.abs(prices).sum(axis=-1)
    )
    found = links.shadow_prices(
        problem.limits, prices, links.costs(problem.costs) * with_costs, noise
    )
    bound = problem.limits.bound(found.item, found.hour, found.value)
    found, bound = found.where(~np.isnan(bound)), bound[~np.isnan(bound)]
    rent = solution.rent + np.bincount(found.hour, found.value * bound, problem.hours)
    return replace(solution, rent=rent, binding=Entries.join([solution.binding, found]))


def two_way_hours(problem: Problem, solution: Solution) -> dict[int, str]:
    """At negative prices a lossy link is paid to waste power, which no real one can do."""
    links = Links.of(problem.network.case)
    both = (problem.sent(solution.taken).min(axis=0) > _NOTHING_MW) & ~links.is_linear
    if not both.any():
        return {}
    ids, hours = np.array(links.ids), np.flatnonzero(both.any(axis=1)).tolist()
    warn(
        f"in {len(hours):,} hours, negative prices make link {some_of(ids[both.any(axis=0)])} send "
        "power both ways at once to waste it; `detail` marks them. Let the surplus be curtailed, "
        "or make the link one-way"
    )
    return {hour: f"link {some_of(ids[both[hour]])} sends both ways at once" for hour in hours}
