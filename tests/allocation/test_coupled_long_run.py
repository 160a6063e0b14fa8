"""Charges that dispatch again, where stores, budgets and ramps couple the hours."""

import numpy as np
import pytest

import coupled_grids
import gridtoll as gt
from coupled_grids import full_optimum
from fixed_stores import battery_tables, costed_tables, quietly

DEAL = {"transaction": "t", "source_bus": "b0", "sink_bus": "b1", "mw": 8}
TO_TOWN = [{"transaction": "t", "source_bus": "hill", "sink_bus": "town", "mw": 15}]


def charge(case, method, deals, **options):
    charges = gt.allocate_costs(case, method, transactions=deals, **options)
    return sum(charges.by_transaction["charge"].to_pylist())


def with_deal(tables, mw):
    more = np.zeros((len(tables["period_hours"]), len(tables["buses"]["bus"])))
    more[:, :2] = -mw, mw
    return more


def congested_tables(seed):
    tables = costed_tables(seed, periods=5, buses=4, quadratic=False)
    for line in tables["branches"]:
        line["rating_mw"] /= 4
    return tables


@pytest.fixture
def reinforcing(monkeypatch):
    """Gives the full model a variable for the MW added to each branch, at its cost per MW."""
    plain = coupled_grids._flows

    def flows(model, tables, out, *rest):
        if not hasattr(model, "added"):
            model.added = {
                line["branch"]: model.variable(0, np.inf, line["cost"] / line["rating_mw"])
                for line in tables["branches"]
            }
        balances = plain(model, tables, out, *rest)
        lines = [line for line in tables["branches"] if line["branch"] not in out]
        for column, line in enumerate(lines, len(model.columns) - len(lines)):
            model.columns[column] = (-np.inf, np.inf, 0, 0)
            for sign in (1, -1):
                terms = [(column, sign), (model.added[line["branch"]], -1)]
                model.row(terms, -np.inf, line["rating_mw"])
        return balances

    monkeypatch.setattr(coupled_grids, "_flows", flows)


def compare_long_run(seed):
    tables, outages = congested_tables(seed), ["l4", "l5"] * (seed % 3 == 0)
    case = gt.Case(**tables)
    market = quietly(gt.dispatch, case, contingencies=outages or None)
    optima = [
        full_optimum(tables, outages, more_load=with_deal(tables, mw)) for mw in (0, 7.99, 8, 8.01)
    ]
    if None in optima:
        return False
    base, less, with_it, more = (optimum.cost for optimum in optima)
    incremental, marginal = (
        quietly(charge, case, f"long_run_{method}", [DEAL], market=market)
        for method in ("incremental", "marginal")
    )
    assert incremental == pytest.approx(with_it - base, abs=1e-5)
    # At a kink, any price between the two slopes is right.
    assert (with_it - less) * 800 - 1e-4 <= marginal <= (more - with_it) * 800 + 1e-4
    return True


def test_long_run_charges_are_those_of_a_full_model_with_reinforcement(reinforcing):
    assert sum(compare_long_run(seed) for seed in range(8)) >= 6


def test_an_idle_store_leaves_the_parts_of_a_long_run_charge_as_they_were():
    tables = battery_tables(load_mw={"hour": [2, 0, 1], "town": [30, 100, 80]})
    idle = [tables["storage"][0] | {"energy_mwh": 0}]
    with_it, without = (
        gt.allocate_costs(
            gt.Case(**tables | {"storage": storage}),
            "composite",
            transactions=TO_TOWN,
            long_run=True,
        ).by_part.to_pylist()[0]
        for storage in (idle, None)
    )
    assert with_it == pytest.approx(without)
    assert with_it["reinforcement"] == pytest.approx(15 * 1200 / 60)


def test_long_run_charges_refuse_rolling_windows():
    case = gt.Case(**battery_tables())
    with pytest.raises(gt.InputError, match="market without window_hours"):
        charge(case, "long_run_marginal", TO_TOWN, market=gt.dispatch(case, window_hours=1))


@pytest.mark.parametrize("seed", [2, 4, 6])
def test_the_incremental_charge_is_the_change_in_the_full_model(seed):
    tables = costed_tables(seed, periods=5, quadratic=False)
    base, with_it = (full_optimum(tables, more_load=with_deal(tables, mw)).cost for mw in (0, 8))
    found = quietly(charge, gt.Case(**tables), "incremental", [DEAL])
    assert found == pytest.approx(with_it - base, abs=1e-3)


def test_the_market_s_windows_hold_when_it_is_dispatched_again():
    case = gt.Case(**battery_tables())
    # With foresight the deal also takes 5 MW of the line from the battery, in the first hour.
    assert charge(case, "incremental", TO_TOWN) == pytest.approx(20 * 40)
    rolling = gt.dispatch(case, window_hours=1)
    charges = gt.allocate_costs(case, "incremental", transactions=TO_TOWN, market=rolling)
    assert charges.by_transaction["charge"].to_pylist() == pytest.approx([15 * 40])
    assert {"choice": "window_hours", "value": "1"} in charges.choices.to_pylist()


def test_costs_are_not_compared_across_a_window_that_fails_on_one_side():
    case = gt.Case(**battery_tables(load_mw={"hour": [0, 1, 2], "town": [30, 250, 30]}))
    market = gt.dispatch(case, window_hours=1)
    with pytest.raises(gt.InputError, match="1 coupled hours can be dispatched only with it or"):
        quietly(charge, case, "incremental", TO_TOWN, market=market)


def test_a_store_s_benefit_is_net_of_what_it_pays_to_charge():
    charges = gt.allocate_costs(gt.Case(**battery_tables()), "benefit", by_branch=True)
    gain = {
        row["payer"]: row["value"]
        for row in charges.workings.to_pylist()
        if row["quantity"] == "benefit"
    }
    annuity = sum(1.12**-year for year in range(1, 5))
    assert gain == pytest.approx(
        {"wind": 0, "gas": 0, "battery": 20 * (50 - 10) / 2 * 8760 * annuity}, abs=1
    )


def test_an_asset_that_the_coupled_hours_cannot_do_without_has_no_known_benefit():
    case = gt.Case(**battery_tables(load_mw={"hour": [0, 1], "town": [30, 250]}))
    with pytest.warns(gt.GridtollWarning, match="no gain is known.*: line"):
        charges = gt.allocate_costs(case, "benefit")
    (rest,) = charges.unallocated.to_pylist()
    assert rest["amount"] == 1200
    assert "cannot be dispatched without it" in rest["reason"]
