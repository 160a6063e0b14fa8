"""Every method runs on the 30-bus example."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import CASES, column, total
from gridtoll.allocation.methods import COST_METHODS, LOSS_METHODS
from gridtoll.allocation.methods.declaration import Payers
from gridtoll.case.case import select_hours


@pytest.fixture(scope="module")
def year():
    return gt.example("ieee30")


def test_it_is_the_published_case_with_a_congested_synthetic_year(year):
    published = gt.read_case(CASES / "ieee30")
    assert "synthetic" in year.name
    for name, hours in (("r", 1), ("x", 1), ("b", 1), ("cost", 8760)):
        assert_allclose(column(year.branches, name), hours * column(published.branches, name))
    losses = (
        gt.allocate_losses(case, "pro_rata")
        for case in (year.replace(load_profile=None), published)
    )
    assert_allclose(*(column(one.totals, "loss_mwh") for one in losses), rtol=1e-6)
    market = gt.dispatch(year)
    assert 0.2 < np.mean(column(market.hours, "congestion_rent") > 0) < 0.9
    assert total(market.hours, "shed_mw") == 0


@pytest.mark.parametrize("name", LOSS_METHODS)
def test_every_loss_method_runs_all_year(year, name):
    losses = gt.allocate_losses(year, name)
    assert losses.failed_hours == 0
    assert total(losses.by_agent, "loss_mwh") == pytest.approx(total(losses.totals, "loss_mwh"))


@pytest.mark.parametrize("name", COST_METHODS)
def test_every_cost_method_runs(year, name):
    case = select_hours(year, np.arange(0, 8760, 73))
    deals = None if Payers.AGENTS in COST_METHODS[name].bills else "example:ieee30"
    charges = gt.allocate_costs(case, name, transactions=deals)
    assert charges.failed_hours == 0
    assert total(charges.by_agent, "charge") > 0


@pytest.mark.parametrize(
    ("flags", "methods"),
    [
        ((), [name for name, one in COST_METHODS.items() if Payers.AGENTS in one.bills]),
        (
            ("--transactions", "example:ieee30"),
            [name for name, one in COST_METHODS.items() if Payers.TRANSACTIONS in one.bills],
        ),
        (("--losses",), list(LOSS_METHODS)),
        (("--method", "composite", "--option", "long_run=true"), ["composite"]),
    ],
)
def test_the_command_runs_every_method_all_year(run, tmp_path, flags, methods):
    assert run("allocate", "example:ieee30", *flags, "--out", tmp_path)[0] == 0
    assert gt.open_study(tmp_path).comparison.column_names[2:] == methods


def test_an_example_without_transactions_says_so(year):
    with pytest.raises(gt.InputError, match="mexico has no transactions"):
        gt.allocate_costs(year, "modulus", transactions="example:mexico")
