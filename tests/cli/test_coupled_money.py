"""The commands that bill and pay, on coupled hours."""

import pyarrow.parquet as pq
import pytest

import gridtoll as gt
from fixed_stores import battery_tables

# An hour at a time, the battery sees no reason to charge. With a look ahead it does.
HORIZONS = [((), True), (("--window-hours", 1), False)]
HORIZONS += [(("--window-hours", 1, "--lookahead-hours", 1), True)]


@pytest.fixture
def folder(tmp_path):
    gt.write_case(gt.Case(**battery_tables()), tmp_path / "case")
    return tmp_path / "case"


@pytest.mark.parametrize(("flags", "cycles"), HORIZONS)
def test_the_windows_decide_what_a_store_is_billed(run, folder, tmp_path, flags, cycles):
    for command, table, column in (
        ("allocate", "by_agent", "charge"),
        ("settle", "payments", "payment"),
    ):
        out = tmp_path / command
        status, printed = run(command, folder, "--method", "postage_stamp", "--out", out, *flags)
        assert (status, "warning" in printed) == (0, False)
        rows = pq.read_table(out / f"{table}.parquet").to_pylist()
        own = sum(row[column] for row in rows if row["agent"] == "battery")
        assert own == pytest.approx(160 * cycles, abs=1e-4)


def test_rights_are_paid_and_valued_on_the_windows(run, folder, tmp_path):
    rights = tmp_path / "rights.csv"
    rights.write_text("right,source_bus,sink_bus,mw\nr,hill,town,60\n")
    for command in (("payouts", "--rights", rights), ("paths", "--paths", rights)):
        status, printed = run(command[0], folder, *command[1:], "--window-hours", 1)
        assert (status, "2 of 2 windows optimal" in printed) == (0, True)
    status, printed = run("payouts", "--rights", rights, "--prices", rights, "--window-hours", 1)
    assert (status != 0, "not for --prices" in printed) == (True, True)
