"""Hours in which so many limits bind that the first basis comes from the interior-point method."""

import numpy as np
import pytest
from scipy.optimize import linprog

import gridtoll as gt

BUSES = 400


def crowded(seed, reactance_of_first):
    """A ring with chords, a generator at each bus, and ratings that keep most power near home."""
    rng = np.random.default_rng(seed)
    ids = np.arange(BUSES)
    start = np.r_[ids, ids[::4]]
    end = (start + np.r_[np.ones(BUSES, int), rng.integers(2, 9, BUSES // 4)]) % BUSES
    branches = {
        "branch": np.arange(len(start)),
        "from_bus": start,
        "to_bus": end,
        "x": np.r_[reactance_of_first, rng.uniform(0.05, 0.2, len(start) - 1)],
        "rating_mw": rng.uniform(5, 15, len(start)),
    }
    units = {"generator": ids, "bus": ids, "p_max_mw": np.full(BUSES, 120.0)}
    return gt.Case(
        {"bus": ids, "load_mw": rng.uniform(30, 60, BUSES)},
        branches,
        units | {"marginal_cost": rng.uniform(10, 90, BUSES)},
    )


@pytest.mark.parametrize(("seed", "reactance_of_first"), [(0, 0.1), (1, 0.0)])
def test_cost_and_prices_are_those_of_a_full_linear_program(seed, reactance_of_first):
    case = crowded(seed, reactance_of_first)
    market, factors = gt.dispatch(case), np.asarray(gt.ptdf(case))
    load, rating = case.buses["load_mw"].to_numpy(), case.branches["rating_mw"].to_numpy()
    peer = linprog(
        case.generators["marginal_cost"].to_numpy(),
        np.vstack([factors, -factors]),
        np.r_[rating + factors @ load, rating - factors @ load],
        np.ones((1, BUSES)),
        [load.sum()],
        bounds=(0, 120),
    )
    assert market.binding.num_rows > 200
    assert market.highs_hours == 0
    assert market.hours["cost"][0].as_py() == pytest.approx(peer.fun, rel=1e-9)
    lmp = peer.eqlin.marginals + peer.ineqlin.marginals @ np.vstack([factors, -factors])
    np.testing.assert_allclose(np.asarray(market.lmp)[0], lmp, atol=1e-4)
