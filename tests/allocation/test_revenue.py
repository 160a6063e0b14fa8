"""Crediting the rent, a required revenue, and tariffs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from costed_grids import linked_grid
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, total, triangle, with_column
from gridtoll.allocation.methods import COST_METHODS
from gridtoll.allocation.methods.declaration import Payers
from release.surface import TRANSACTIONS, sample_case

pytestmark = pytest.mark.filterwarnings("ignore:nodal prices pay")


def assert_balanced(found):
    rest, assets = total(found.unallocated, "amount"), found.by_asset
    charged = total(found.by_agent, "charge")
    assert charged + rest + found.credited == pytest.approx(found.cost)
    assert [total(assets, name) for name in ("charged", "unallocated", "credited", "cost")] == (
        pytest.approx([charged, rest, found.credited, found.cost], abs=1e-6)
    )
    assert total(assets, "income") == pytest.approx(found.credited + found.surplus)


def test_the_triangle_by_hand():
    """Prices of 10, 30 and 50, and flows of 10, 70 and 80 MW, earn 200, 1,400 and 3,200."""
    case = triangle(branches={"cost": [1000, 2000, 3000]})
    with pytest.warns(gt.GridtollWarning, match="200.00 more than the cost of AC"):
        found = gt.allocate_costs(case, "tracing", credit_rent=True)
    assert_allclose(column(found.by_asset, "income"), [200, 1400, 3200])
    assert_allclose(column(found.by_asset, "charged"), [800, 600, 0], atol=1e-9)
    assert (found.cost, found.credited, found.surplus) == pytest.approx((6000, 4600, 200))
    # GA supplies all of AB and a seventh of BC.
    assert by_key(found.by_agent, "agent", "charge") == pytest.approx(
        {"GA": 400 + 300 / 7, "GB": 300 * 6 / 7, "C": 700}
    )
    assert_balanced(found)


def test_a_negative_income_adds_to_the_cost():
    """With AC rated 60, 30 MW flow from B at 30 to A at 10."""
    case = triangle(branches={"rating_mw": [None, None, 60], "cost": [0, 5000, 5000]})
    found = gt.allocate_costs(case, "tracing", credit_rent=True)
    assert_allclose(column(found.by_asset, "credited"), [-600, 1800, 2400])
    assert_allclose(column(found.by_asset, "charged"), [600, 3200, 2600])
    assert_balanced(found)


@pytest.mark.parametrize("revenue", [None, 90_000])
@pytest.mark.parametrize("name", COST_METHODS)
def test_every_method_allocates_the_cost_less_the_rent(name, revenue):
    """The same as without a credit, on a case that states the net costs."""
    case, method = sample_case().replace(period_hours=[0.5, 3]), COST_METHODS[name]
    cost = np.array([10_000, 20_000, 15_000])
    options = {"by_month": True} | ({"model": "ac"} if "AC" in method.needs else {})
    options |= {} if Payers.AGENTS in method.bills else {"transactions": TRANSACTIONS}

    def costing(values):
        columns = case.branches.to_pydict() | {"cost": values, "reinforcement_cost": [9] * 3}
        buses = with_column(case.buses, "type", ["slack", "pv", "pq"])
        return case.replace(buses=buses, branches=columns)

    found = gt.allocate_costs(
        costing(cost), name, credit_rent=True, required_revenue=revenue, **options
    )
    # The flows are 10, 70 and 80 MW, and then 20, 60 and 80.
    income = 0.5 * np.array([200, 1400, 3200]) + 3 * np.array([400, 1200, 3200])
    plain = gt.allocate_costs(costing(cost * (2 if revenue else 1) - income), name, **options)
    assert_allclose(column(found.by_agent, "charge"), column(plain.by_agent, "charge"), atol=1e-6)
    assert found.credited == pytest.approx(income.sum())
    assert total(found.by_asset, "income", month="2025-01") == pytest.approx(2400)
    assert_balanced(found)


@pytest.mark.parametrize("seed", range(4))
def test_with_links_and_interfaces_the_incomes_add_up_to_the_rent(seed):
    case = linked_grid(seed).replace(period_hours=[1, 2, 0.25, 1, 5])
    market = gt.dispatch(case, contingencies="all" if seed % 2 else None)
    found = gt.allocate_costs(case, "tracing", market=market, credit_rent=True)
    assert total(found.by_asset, "income") == pytest.approx(total(market.hours, "congestion_rent"))
    earned = total(found.by_asset, "income", kind="link")
    assert earned == pytest.approx(total(market.binding, "rent", kind="link"))
    assert_balanced(found)


@pytest.mark.parametrize("model", ["dc_losses", "ac"])
def test_with_losses_the_incomes_are_what_loads_pay_less_what_generators_earn(model):
    case = sample_case()
    market = gt.dispatch(case, model=model)
    price = np.asarray(market.lmp)
    kept = price[:, 2] @ [150, 140] - (price[:, :2] * np.asarray(market.generation)).sum()
    found = gt.allocate_costs(case, "tracing", market=market, credit_rent=True)
    assert total(found.by_asset, "income") == pytest.approx(kept, rel=1e-6)
    assert_balanced(found)


def test_a_failed_hour_earns_nothing_and_its_part_is_unallocated():
    case = triangle(branches={"cost": [4000] * 3}, load_mw={"hour": [0, 1], "C": [150, 900]})
    with pytest.warns(gt.GridtollWarning, match="1 hours have no dispatch"):
        found = gt.allocate_costs(case, "tracing", credit_rent=True)
    assert (found.credited, total(found.unallocated, "amount")) == pytest.approx((4800, 3600))
    assert_balanced(found)


def test_a_credit_needs_nodal_prices():
    case = triangle(branches={"cost": [1] * 3})
    with pytest.raises(gt.InputError, match="single_node"):
        gt.allocate_costs(
            case, "postage_stamp", market=gt.dispatch(case, model="single_node"), credit_rent=True
        )
    with pytest.raises(gt.InputError, match="runs at its p_mw"):
        gt.allocate_costs(
            triangle(branches={"cost": [1] * 3}, generators={"p_mw": [90, 60]}),
            "tracing",
            credit_rent=True,
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"required_revenue": bad}, "zero or more") for bad in (-1, np.nan, np.inf, "9", True)),
        ({"credit_rent": "no"}, "true or false"),
        ({"tariff": "mw"}, "mwh, kwh, kw_month"),
        ({"tariff_by": "area"}, "needs a tariff"),
        ({"tariff": "mwh", "tariff_by": ["zone"]}, "side, voltage, area"),
        ({"tariff": "mwh", "tariff_by": "area"}, "column 'area'"),
        ({"tariff": "mwh", "tariff_by": "voltage"}, "row 3, column 'base_kv', id 'C'"),
    ],
)
def test_bad_options_are_refused(options, words):
    case = triangle(buses={"base_kv": [230, 230, None]}, branches={"cost": [1] * 3})
    with pytest.raises(gt.InputError, match=words):
        gt.allocate_costs(case, "tracing", **options)


def test_a_required_revenue_stands_in_for_costs_where_only_their_sum_counts():
    found = gt.allocate_costs(triangle(), "postage_stamp", required_revenue=6000, credit_rent=True)
    assert by_key(found.by_agent, "agent", "charge") == pytest.approx(
        {"GA": 360, "GB": 240, "C": 600}
    )
    assert found.by_asset["branch"].to_pylist() == [None]
    assert_balanced(found)
    part = gt.allocate_costs(
        triangle(), "composite", transactions=TRANSACTIONS, required_revenue=600
    )
    assert total(part.by_part, "existing_system") == pytest.approx(600 * 5 / 150)
    assert_balanced(part)
    for method, options in (("tracing", {}), ("postage_stamp", {"by_voltage": True})):
        with pytest.raises(gt.InputError, match=r"column 'cost'.*needs each branch's cost"):
            gt.allocate_costs(triangle(), method, required_revenue=6000, **options)


def test_a_postage_stamp_of_30_and_70_per_kwh_needs_no_network():
    case = gt.Case(
        {"bus": [1], "load_mw": [200]}, None, {"generator": ["G"], "bus": [1], "p_mw": [200]}
    )
    found = gt.allocate_costs(
        case, "postage_stamp", generator_share=0.3, required_revenue=20_000, tariff="kwh"
    )
    assert by_key(found.tariffs, "side", "tariff") == pytest.approx(
        {"generator": 0.03, "load": 0.07}
    )


@pytest.mark.parametrize("unit", ["mwh", "kwh", "kw_month"])
@pytest.mark.parametrize("by", ["side", "voltage", "area", ["area", "voltage"]])
def test_tariffs_times_metered_quantities_are_the_charges(unit, by):
    case = gt.example("ieee30")
    market = gt.dispatch(case)
    found = gt.allocate_costs(
        case, "tracing", market=market, credit_rent=True, by_month=True, tariff=unit, tariff_by=by
    )
    buses = case.buses.to_pandas().set_index("bus")
    time = pd.date_range("2025", periods=8760, freq="h")
    load = {bus: case.load_profile[row.area] * row.load_mw for bus, row in buses.iterrows()}
    sides = {
        "generator": (np.asarray(market.generation), case.generators["bus"].to_pylist()),
        "load": (np.column_stack(list(load.values())), list(load)),
    }
    tariffs = found.tariffs.to_pandas()
    keys = [name for name in ("base_kv", "area") if name in tariffs]
    assert len(keys) == (0 if by == "side" else 1 if isinstance(by, str) else 2)
    for side, (mw, at) in sides.items():
        hourly = pd.DataFrame(mw, time)
        quantity = hourly.resample("MS").max().sum() if unit == "kw_month" else hourly.sum()
        payers = buses.loc[at].assign(
            side=side, used=quantity.to_numpy() * (1 if unit == "mwh" else 1000)
        )
        billed = payers.merge(tariffs, on=["side", *keys])
        assert (billed["used"] * billed["tariff"]).sum() == pytest.approx(
            total(found.by_agent, "charge", side=side)
        )
        used = billed.groupby(["side", *keys])[["used", "quantity"]].agg(
            {"used": "sum", "quantity": "first"}
        )
        assert_allclose(used["quantity"], used["used"], atol=1e-6)
    assert list(tariffs["tariff"].isna()) == list(tariffs["quantity"] == 0)
    collected = tariffs["tariff"].fillna(0) * tariffs["quantity"]
    assert_allclose(collected, tariffs["charge"], atol=1e-6)


def test_a_part_of_a_month_counts_as_that_part_and_a_clock_change_does_not():
    def kw_months(time):
        case = triangle(load_mw=pd.DataFrame({"time": time, "C": 100.0}))
        found = gt.allocate_costs(case, "postage_stamp", required_revenue=1, tariff="kw_month")
        return total(found.tariffs, "quantity", side="load")

    assert kw_months(pd.date_range("2025-04-01", periods=480, freq="30min")) == pytest.approx(
        1e5 / 3
    )
    march = pd.date_range("2025-03-01", periods=743, freq="h", tz="Europe/Madrid")
    assert kw_months(march) == pytest.approx(1e5)


def test_an_hour_without_a_dispatch_is_said_to_be_missing_from_the_quantities():
    case = triangle(load_mw={"hour": [0, 1], "C": [150, 900]})
    with pytest.warns(gt.GridtollWarning, match="1 hours have no dispatch, so the quantities"):
        found = gt.allocate_costs(case, "postage_stamp", required_revenue=300, tariff="mwh")
    assert by_key(found.tariffs, "side", "quantity") == pytest.approx(
        {"generator": 150, "load": 150}
    )


def test_transactions_have_tariffs_too():
    found = gt.allocate_costs(
        sample_case(),
        "mw_mile_distance",
        transactions=TRANSACTIONS,
        seller_share=0.25,
        tariff="mwh",
    )
    assert by_key(found.tariffs, "side", "tariff") == pytest.approx({"generator": 15, "load": 45})


def test_a_charge_on_a_group_without_energy_is_named():
    """A condenser pays by its reactive power."""
    case = gt.example("ieee30").replace(load_profile=None)
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        found = gt.allocate_costs(case, "aumann_shapley", tariff="mwh", tariff_by="voltage")
    assert "groups without any MWh: generators at 11 kV" in found.warnings[-1]
    assert found.tariffs["tariff"].null_count == 1
