"""Dispatch and recovery under the limits that hold after an outage."""

import numpy as np
import pytest
from scipy.optimize import linprog

import gridtoll as gt
from grids import column, pglib, rationed_grid, total, with_column
from oracles import at_buses, every_ptdf, hour_data, values


@pytest.mark.parametrize("seed", range(10))
def test_secure_dispatch_equals_one_model_with_every_outage(seed):
    case = rationed_grid(seed)
    market = gt.dispatch(case, contingencies="all")
    factors = np.vstack(every_ptdf(case, True))
    supply = np.hstack([at_buses(case, case.generators["bus"]).T, np.eye(9)])
    rating = np.resize(values(case.branches, "rating_mw"), len(factors))
    for hour, row in enumerate(market.hours.to_pylist()):
        load, _, most = hour_data(case, hour)
        cost = np.r_[values(case.generators, "marginal_cost"), [900] * 9]
        rows = np.vstack([factors, -factors]) @ supply
        limits = np.r_[rating + factors @ load, rating - factors @ load]
        assert row["cost"] == pytest.approx(
            linprog(
                cost,
                rows,
                limits,
                np.ones((1, len(cost))),
                load.sum(),
                np.c_[0 * cost, np.r_[most, load]],
            ).fun
        )
        assert total(market.binding, "rent", hour=hour) == pytest.approx(row["congestion_rent"])


def test_limits_after_an_outage_are_recovered_from_prices():
    case = pglib("118_ieee")
    case = case.replace(
        branches=with_column(
            case.branches, "emergency_rating_mw", 1.5 * column(case.branches, "rating_mw")
        ),
        load_profile={"hour": range(40), "1": np.linspace(0.6, 0.85, 40)},
        rationing={"share": [1], "cost": [500]},
    )
    market = gt.dispatch(case, contingencies="all")
    found = gt.recover_shadow_prices(case, market.lmp, contingencies="all")
    assert market.binding["outage"].null_count < market.binding.num_rows / 2
    assert (
        gt.score_recovery(found, market).f1
        > 0.95
        > gt.score_recovery(
            gt.recover_shadow_prices(case, market.lmp, contingencies=None), market
        ).f1
    )
    assert total(found.binding, "rent") == pytest.approx(total(market.binding, "rent"), rel=1e-4)
