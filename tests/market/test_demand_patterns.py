"""Demand by area is solved once for each area, and demand by bus once for each hour."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import column

BUSES, HOURS = 48, 19


@pytest.mark.parametrize("areas", [1, 6, 7, 30, 31])
def test_profiles_give_the_dispatch_of_the_same_load_by_bus(areas):
    rng = np.random.default_rng(areas)
    rows = np.arange(BUSES)
    load = rng.uniform(10, 30, BUSES)
    profile = rng.uniform(0.5, 1.5, (HOURS, areas))
    hours = {"time": np.datetime64("2025-01-01T00:00:00") + 3600 * np.arange(HOURS)}
    half = BUSES // 2
    case = gt.Case(
        buses={
            "bus": rows,
            "load_mw": load,
            "shunt_mw": rng.uniform(0, 2, BUSES),
            "area": [f"a{row % areas}" for row in rows],
        },
        # Two islands, each a ring with one branch of no reactance.
        branches={
            "branch": rows,
            "from_bus": rows,
            "to_bus": rows // half * half + (rows + 1) % half,
            "x": np.where(rows % half == 5, 0, rng.uniform(0.05, 0.2, BUSES)),
            "rating_mw": np.full(BUSES, 70.0),
        },
        generators={
            "generator": rows[::3],
            "bus": rng.permutation(rows[::3]),
            "p_max_mw": np.full(BUSES // 3, 200.0),
            "marginal_cost": rng.uniform(10, 90, BUSES // 3),
        },
    )
    by_area = {f"a{area}": profile[:, area] for area in range(areas)}
    by_bus = {str(row): load[row] * profile[:, row % areas] for row in rows}
    ours = gt.dispatch(case.replace(load_profile=hours | by_area))
    theirs = gt.dispatch(case.replace(load_mw=hours | by_bus))
    assert ours.highs_hours == theirs.highs_hours == 0
    assert (column(ours.hours, "congestion_rent") > 0).all()
    assert_allclose(ours.lmp, theirs.lmp, atol=1e-8)
    assert_allclose(ours.generation, theirs.generation, atol=1e-8)
