"""From a dispatch to invoices and receipts: nothing is lost between the steps."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from costed_grids import linked_grid
from numpy.testing import assert_allclose

import gridtoll as gt
from grids import by_key, column, random_grid, total, triangle, with_column

pytestmark = pytest.mark.filterwarnings("ignore:nodal prices pay")
MONTHS = np.array(["2025-01-10", "2025-01-20", "2025-02-10", "2025-03-05", "2025-03-25"], "M8[s]")
METHODS = ["postage_stamp", "tracing", "areas_of_influence", "equivalent_bilateral_exchanges"]


def dated(seed):
    """A grid without tied offers, in five unequal periods of three months, with some owners."""
    rng = np.random.default_rng(seed)
    case = linked_grid(seed) if seed % 3 == 0 else random_grid(seed, hours=5)
    changes = {"period_hours": rng.choice([0.5, 1, 4], 5)}
    for name in ("buses", "generators", "branches", "links"):
        if (table := getattr(case, name)).num_rows:
            owners = rng.choice(["Acme", "=Bolt", "007", ""], table.num_rows)
            changes[name] = table.append_column("owner", [owners])
    slacks = np.isin(case.buses["bus"].to_pylist(), ["1", "a1", "b1", "c1"])
    changes["buses"] = with_column(changes["buses"], "type", np.where(slacks, "slack", "pq"))
    for name in ("load_mw", "available_mw", "min_mw", "marginal_cost", "rating_mw"):
        if (hourly := getattr(case, name)) is not None:
            changes[name] = gt.Hourly(np.asarray(hourly), hourly.ids, MONTHS)
    return case.replace(**changes)


def chain(case, method, **options):
    market = gt.dispatch(case)
    return gt.allocate_costs(case, method, market=market, by_month=True, **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5])
def test_the_books_balance(seed, method):
    charges = chain(dated(seed), method, credit_rent=seed % 2, required_revenue=50_000)
    factors = {"month": ["2025-01", "2025-02", "2025-03"], "update_factor": [1, 1.1, 1.25]}
    for terms in ({}, {"months": factors}, {"base_charge": 1234.56}):
        settled = gt.settle(charges, **terms)
        for month, invoiced in by_key(settled.months, "month", "invoiced").items():
            assert total(settled.payments, "invoice", month=month) == invoiced
            assert total(settled.receipts, "received", month=month) == invoiced
        assert total(settled.by_owner, "invoiced") == total(settled.by_line_owner, "received")
        for table in (settled.receipts, settled.by_line_owner):
            paid = sum(column(table, name) for name in ("payment", "credited", "unallocated"))
            assert_allclose(column(table, "cost") + column(table, "adjustment"), paid, atol=1e-5)
        owners = settled.by_line_owner
        assert [total(owners, name) for name in ("cost", "credited", "unallocated")] == (
            pytest.approx(
                [50_000, charges.credited, total(charges.unallocated, "amount")], abs=1e-6
            )
        )
    free = gt.settle(charges, annual_rate=0)
    assert float(total(free.by_owner, "invoiced", owner="Acme")) == pytest.approx(
        total(charges.by_agent, "charge", owner="Acme"), abs=0.3
    )
    assert float(total(free.by_line_owner, "received", owner="Acme")) == pytest.approx(
        total(charges.by_asset, "charged", owner="Acme"), abs=0.03
    )


def renamed(case, rng):
    """The same case with other ids in another order, and the new id of each old one."""
    tables = {
        name: getattr(case, name)
        for name in ("buses", "branches", "generators", "links", "interfaces")
    }
    keys = ("bus", "from_bus", "to_bus", "branch", "generator", "link")
    old = sorted(
        {
            key
            for table in tables.values()
            for name in keys
            if name in table.column_names
            for key in table[name].to_pylist()
        }
    )
    new = {key: f"x{number}" for key, number in zip(old, rng.permutation(len(old)), strict=True)}
    changes = {
        name: pa.table(
            {
                header: [new[key] for key in cells] if header in keys else cells
                for header, cells in table.to_pydict().items()
            }
        ).take(rng.permutation(table.num_rows))
        for name, table in tables.items()
        if table.num_rows
    }
    for name in ("load_mw", "available_mw", "min_mw", "marginal_cost", "rating_mw"):
        if (hourly := getattr(case, name)) is not None:
            ids = [new[key] for key in hourly.ids]
            changes[name] = gt.Hourly(np.asarray(hourly)[:, ::-1], ids[::-1], MONTHS)
    return case.replace(**changes), new


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [0, 3, 6, 9])
def test_ids_and_the_order_of_rows_change_no_bill(seed, method):
    case = dated(seed)
    assert not np.asarray(gt.dispatch(case).shed).any()
    other, new = renamed(case, np.random.default_rng(seed))
    ours, theirs = (gt.settle(chain(one, method, credit_rent=True)) for one in (case, other))
    paid = {(row["month"], row["agent"], row["side"]): row for row in theirs.payments.to_pylist()}
    for row in ours.payments.to_pylist():
        twin = paid[row["month"], new[row["agent"]], row["side"]]
        assert twin["payment"] == pytest.approx(row["payment"], abs=1e-6)
        assert abs(twin["invoice"] - row["invoice"]) <= Decimal("0.01")
    for owner in ("Acme", "=Bolt", "007"):
        assert total(theirs.receipts, "payment", owner=owner) == pytest.approx(
            total(ours.receipts, "payment", owner=owner)
        )


def test_each_step_inherits_the_case_the_warnings_and_the_market():
    hours = {"time": MONTHS[:2]}
    case = triangle(
        branches={"cost": [9000] * 3, "r": [0, 0, 0.05]},
        min_mw=hours | {"GB": [90, 0]},
        available_mw=hours | {"GB": [80, 200]},
    )
    with pytest.warns(gt.GridtollWarning, match="gives way"):
        market = gt.dispatch(case, susceptance="series")
    charges = gt.allocate_costs(
        case, "postage_stamp", market=market, by_month=True, credit_rent=True
    )
    assert charges.credited == pytest.approx(total(market.hours, "congestion_rent"))
    settled = gt.settle(charges)
    assert (settled.case, settled.warnings) == (case, charges.warnings)
    assert market.warnings[0] in settled.warnings


@pytest.mark.parametrize("format", ["parquet", "csv", "xlsx"])
def test_stored_charges_settle_as_they_did_in_memory(run, tmp_path, format):
    case, flags = dated(0), ("--by-month", "--credit-rent", "--format", format)
    gt.write_case(case, tmp_path / "case")
    for method in ("areas_of_influence", "all"):
        out = tmp_path / method
        assert run("allocate", tmp_path / "case", "--method", method, *flags, "--out", out)[0] == 0
    expected, out = (
        gt.settle(chain(case, "areas_of_influence", credit_rent=True)),
        tmp_path / "areas_of_influence",
    )
    files = {name: out / f"{name}.{format}" for name in ("by_agent", "by_asset")}
    assert run("settle", out, "--out", tmp_path / "one")[0] == 0
    assert (
        run(
            "settle", tmp_path / "all", "--method", "areas_of_influence", "--out", tmp_path / "some"
        )[0]
        == 0
    )
    printed = run(
        "settle",
        tmp_path / "case",
        "--method",
        "areas_of_influence",
        "--credit-rent",
        "--out",
        tmp_path / "direct",
    )[1]
    assert "Who receives" in printed
    for settled in (
        gt.settle(files["by_agent"], assets=files["by_asset"]),
        gt.settle(gt.open_study(out)),
        *(gt.open_study(tmp_path / name) for name in ("one", "some", "direct")),
    ):
        assert settled.by_owner.to_pylist() == expected.by_owner.to_pylist()
        assert by_key(settled.by_line_owner, "owner", "received") == by_key(
            expected.by_line_owner, "owner", "received"
        )
    choices = by_key(gt.open_study(out).choices, "choice", "value")
    assert (choices["credit_rent"], choices["reference"]) == ("true", "a1, b1, c1")
    with pytest.raises(gt.InputError, match=r"column 'method'.*several methods"):
        gt.settle(gt.open_study(tmp_path / "all"))
    assert "has no charges by benefit" in run("settle", out, "--method", "benefit")[1]
    assert "are for a case" in run("settle", out, "--credit-rent")[1]


def test_agents_with_one_id_get_an_invoice_each_and_owners_are_kept():
    case = triangle(
        branches={"cost": [100] * 3, "owner": ["Wires", "Wires", None]},
        generators={"generator": ["C", "GB"], "owner": [None, "Acme"]},
        load_mw={"time": MONTHS[:1], "C": [150]},
    )
    charges = gt.allocate_costs(case, "postage_stamp", by_month=True)
    for usage in (charges, charges.by_agent):
        invoiced = by_key(gt.settle(usage).by_owner, "owner", "invoiced")
        assert invoiced == {"generator C": 90, "Acme": 60, "load C": 150}
    received = by_key(gt.settle(charges).by_line_owner, "owner", "received")
    assert received == {"Wires": 200, "AC": 100}


def test_an_agent_that_is_sold_is_invoiced_to_each_months_owner():
    usage = {"month": ["2025-03", "2025-01", "2025-02", "2025-04"], "agent": ["G"] * 4}
    usage |= {"owner": ["New", None, "Old", None], "charge": [4, 1, 2, 8]}
    assert by_key(gt.settle(usage).by_owner, "owner", "invoiced") == {"Old": 3, "New": 12}


def test_an_owner_whose_name_is_typed_in_ways_that_look_alike_gets_one_invoice():
    usage = {"month": ["2025-01"] * 3, "agent": list("abc"), "charge": [1, 2, 4]}
    usage["owner"] = ["Peña Red", "Peña\u00a0Red", "Pen\u0303a  Red"]
    assert by_key(gt.settle(usage).by_owner, "owner", "invoiced") == {"Peña Red": 7}


def test_credits_keep_their_sign_where_they_cancel_the_charges():
    usage = {"month": ["2025-01"] * 2 + ["2025-02"] * 2, "agent": list("abab")}
    settled = gt.settle(usage | {"charge": [100, -100, 50, -50]})
    assert by_key(settled.by_owner, "owner", "invoiced") == {"a": 150, "b": -150}
    # The year's sum is 0.01, which no interest may be divided by.
    settled = gt.settle(usage | {"charge": [200, -100, 100, -199.99]})
    assert_allclose(np.array(settled.by_owner["invoiced"], float), [300, -300], atol=1)
    with pytest.raises(gt.InputError, match="net use in 2025-02"):
        gt.settle(usage | {"charge": [200, -100, 100, -199.99]}, base_charge=10)


def test_a_company_that_sells_and_buys_gets_one_invoice_and_short_run_money_has_no_line_owner():
    deals = {"transaction": ["s", "t"], "source_bus": ["A", "C"], "sink_bus": ["C", "A"]}
    deals |= {"seller": ["X", None], "buyer": [None, "X"], "mw": [5, 2]}
    case = triangle(load_mw={"time": MONTHS[:1], "C": [150]})
    settled = gt.settle(gt.allocate_costs(case, "marginal", transactions=deals, by_month=True))
    invoiced = by_key(settled.by_owner, "owner", "invoiced")
    assert invoiced == {"X": 100 - 40, "generator C": -40, "load C": 100}
    assert by_key(settled.by_line_owner, "owner", "received") == {None: 120}


def test_nothing_to_pay_settles_to_nothing():
    case = triangle(load_mw={"time": MONTHS[:1], "C": [150]})
    settled = gt.settle(gt.allocate_costs(case, "postage_stamp", required_revenue=0, by_month=True))
    assert (total(settled.months, "invoiced"), settled.receipts.num_rows) == (0, 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"cost": [11]}, "row 1, column 'cost', id 'L': is 11.00, but charged"),
        ({"cost": [7], "charged": [7]}, "adds up to 7.00 in 2025-01, but the charges to 10.00"),
        ({"month": ["2025-02"]}, "row 1, column 'month', id 'L'"),
        ({"charged": ["ten"]}, "row 1, column 'charged'"),
    ],
)
def test_assets_that_do_not_match_the_usage_are_refused(change, words):
    usage = {"month": ["2025-01"], "agent": ["G"], "charge": [10]}
    assets = {"month": ["2025-01"], "branch": ["L"], "cost": [10], "charged": [10]}
    with pytest.raises(gt.InputError, match=words):
        gt.settle(usage, assets=assets | change)


def test_charges_that_are_not_by_month_are_refused():
    with pytest.raises(gt.InputError, match="by_month=True"):
        gt.settle(gt.allocate_costs(triangle(branches={"cost": [1] * 3}), "tracing"))
