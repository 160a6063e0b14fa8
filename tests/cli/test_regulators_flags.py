"""The flags that take a regulator from a cost to tariffs and receipts.

In the triangle, GA makes 90 MW and GB 60, for 150 MW of load at C. Nodal prices pay AB 200 an
hour, BC 1,400 and AC 3,200.
"""

import re

import pytest

import gridtoll as gt
from grids import by_key, total, triangle

HOURS = {"time": ["2025-01-31 23:00", "2025-02-01 00:00"], "C": [150, 150]}


@pytest.fixture
def folder(tmp_path):
    case = triangle(
        buses={"base_kv": [400, 230, 230], "area": ["N", "S", "S"]},
        branches={"cost": [10_000] * 3, "r": [0.01] * 3, "owner": ["Wires", "Wires", "Pylons"]},
        generators={"owner": ["Acme", "Acme"]},
        load_mw=HOURS,
    )
    gt.write_case(case, tmp_path / "case")
    return tmp_path / "case"


@pytest.mark.parametrize("format", ["parquet", "csv", "xlsx"])
@pytest.mark.parametrize("command", [("allocate", "--method"), ("study", "--allocate")])
def test_a_required_revenue_less_the_rent_becomes_tariffs(run, folder, tmp_path, command, format):
    flags = [
        "--required-revenue",
        "39600",
        "--credit-rent",
        "--tariff",
        "kwh",
        "--tariff-by",
        "voltage,area",
    ]
    out = "--out", tmp_path / "out", "--format", format
    status, printed = run(command[0], folder, command[1], "postage_stamp", *flags, *out)
    assert status == 0
    assert re.search(r"load +230 +S +15,000.00 +300,000.00 +kWh +0.0500000", printed)
    assert re.search(r"15,000\S* +15,000\S* +0\S* +9,600\S* +39,600", printed)
    tariffs = gt.open_study(tmp_path / "out").tariffs
    assert tariffs["area"].to_pylist() == ["S", "N", "S"]
    assert tariffs["charge"].to_pylist() == pytest.approx([6000, 9000, 15_000])
    assert tariffs["tariff"].to_pylist() == pytest.approx([0.05] * 3)


def test_the_tariffs_of_several_methods_stand_side_by_side(run, folder):
    printed = run("study", folder, "--allocate", "postage_stamp,tracing", "--tariff", "mwh")[1]
    assert re.search(r"load +300.00 +MWh +50.0000 +50.0000", printed)


def test_the_market_sets_the_rent_that_is_credited(run, folder, tmp_path):
    flags = "--method", "tracing", "--credit-rent", "--market", "dc_losses"
    case = gt.read_case(folder)
    market = gt.dispatch(case, model="dc_losses")
    expected = gt.allocate_costs(case, "tracing", market=market, credit_rent=True).credited
    assert expected != pytest.approx(9600)
    for command, table in (("allocate", "by_asset"), ("settle", "by_line_owner")):
        assert run(command, folder, *flags, "--out", tmp_path / command)[0] == 0
        stored = gt.open_study(tmp_path / command)
        assert total(stored[table], "credited") == pytest.approx(expected)


def test_settle_says_who_pays_and_who_receives(run, folder, tmp_path):
    flags = "--credit-rent", "--required-revenue", 60_000, "--out", tmp_path / "out"
    status, printed = run("settle", folder, *flags)
    assert status == 0
    assert "60,000.00 cost + 0.00 adjustment = 50,400.00 received + 9,600.00 credited" in printed
    stored = gt.open_study(tmp_path / "out")
    assert by_key(stored.by_owner, "owner", "invoiced") == {"Acme": 25_200, "C": 25_200}
    received = by_key(stored.by_line_owner, "owner", "received")
    assert received == {"Pylons": 20_000 - 6400, "Wires": 40_000 - 3200}


def test_settle_never_takes_other_results_than_those_asked_for(run, folder, tmp_path):
    out = tmp_path / "out"
    run("allocate", folder, "--method", "postage_stamp", "--by-month", "--out", out)
    assert "Settling the charges by postage_stamp" in run("settle", out)[1]
    status, printed = run("settle", out, "--method", "tracing")
    assert (status, "has no charges by tracing" in printed) == (2, True)
    run("allocate", folder, "--method", "postage_stamp", "--out", out)
    assert "allocate costs with --by-month" in run("settle", out)[1]


def test_a_folder_of_usage_may_have_assets(run, tmp_path):
    (tmp_path / "usage.csv").write_text("month,agent,energy\n2025-01,G,3\n2025-01,H,1\n")
    (tmp_path / "activos.csv").write_text(
        "mes;línea;propietario;costo;cobrado\n2025-01;L1;Red;60;60\n2025-01;L2;Otra;20;20\n"
    )
    printed = run("settle", tmp_path, "--base-charge", 100, "--method", "tracing")[1]
    assert re.search(r"Red +60.00 +15.00 +75.00", printed)
    assert "--method is for a case, and is not used" in printed


def test_a_composite_charge_is_printed_in_its_parts(run, folder, tmp_path):
    """A MW more on AC costs 125, and saves 120 in the two hours, so it is not built."""
    deals = tmp_path / "deals.csv"
    deals.write_text("transaction,source_bus,sink_bus,mw,opportunity_cost\nT,A,C,15,7\n")
    flags = "--method", "composite", "--transactions", deals, "--option", "long_run=true"
    assert re.search(
        r"T +1,200.00 +7.00 +0.00 +3,000.00 +4,207.00", run("allocate", folder, *flags)[1]
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("allocate --tariff-by area", "tariff_by needs a tariff"),
        ("study --tariff-by area", "tariff_by needs a tariff"),
        ("allocate --tariff mwh --tariff-by zone", "side, voltage, area"),
        ("allocate --required-revenue -5", "zero or more"),
        ("study --required-revenue nan", "zero or more"),
        ("settle --required-revenue inf", "zero or more"),
        ("allocate --losses --credit-rent", "losses take only"),
        ("allocate --losses --tariff mwh", "losses take only"),
        ("allocate --method long_run_marginal", "needs transactions"),
        ("allocate --currency <b>", "currency must be a short name"),
    ],
)
def test_bad_flags_are_refused(run, folder, arguments, words):
    command, *flags = arguments.split()
    status, printed = run(command, folder, *flags)
    assert (status, words in printed) == (2, True)
