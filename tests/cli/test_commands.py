import json

import pandas as pd
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import gridtoll as gt


def test_the_main_job(run, tmp_path, mexico):
    status, printed = run("study", "example:mexico", "--out", tmp_path, "--decimals", 2)
    hours, market = pd.read_parquet(tmp_path / "hours.parquet"), gt.dispatch(mexico)
    assert status == 0
    assert market.corridors["corridor"][0].as_py() in printed
    assert "100.00% of hours right" in printed
    assert_allclose(hours["cost"], market.hours["cost"], rtol=0, atol=0)
    assert_allclose(
        pd.read_parquet(tmp_path / "lmp.parquet").iloc[:, 1:], market.lmp, rtol=0, atol=0
    )
    assert_allclose(
        pd.read_parquet(tmp_path / "corridors.parquet")["rent"].sum(),
        hours["congestion_rent"].sum(),
        rtol=1e-3,
    )
    assert json.loads((tmp_path / "gridtoll.json").read_text())["gridtoll_format_version"] == 2
    assert pq.read_schema(tmp_path / "binding.parquet").metadata[b"gridtoll_format_version"] == b"2"


@pytest.mark.parametrize("format", ["parquet", "csv", "xlsx"])
def test_the_single_steps_feed_each_other(run, triangle_folder, tmp_path, format):
    read = {"parquet": pd.read_parquet, "csv": pd.read_csv, "xlsx": pd.read_excel}[format]
    out = ("--out", tmp_path / "out", "--format", format)
    assert run("dispatch", triangle_folder, *out)[0] == 0
    assert (
        run("recover", triangle_folder, "--prices", tmp_path / "out" / f"lmp.{format}", *out)[0]
        == 0
    )
    assert run("ptdf", triangle_folder, "--branch", "AC", "--slack", "C", *out)[0] == 0
    assert read(tmp_path / "out" / f"binding.{format}")["shadow_price"].tolist() == [
        pytest.approx(60)
    ]
    assert_allclose(
        read(tmp_path / "out" / f"ptdf.{format}").set_index("branch"),
        [[2 / 3, 1 / 3, 0]],
        atol=1e-12,
    )


def test_several_price_files_may_follow_the_flag(run, triangle_folder, tmp_path):
    for hour in range(2):
        (tmp_path / f"{hour}.csv").write_text(f"hour,A,B,C\n{hour},10,30,50\n")
    assert (
        "2 of 2 hours congested"
        in run("recover", triangle_folder, "--prices", tmp_path / "0.csv", tmp_path / "1.csv")[1]
    )


def test_any_case_can_have_a_synthetic_year(run, triangle_folder):
    assert (
        "8,760 of 8,760 hours optimal" in run("dispatch", triangle_folder, "--synthetic-year", 3)[1]
    )


@pytest.mark.parametrize("command", ["study", "dispatch"])
def test_failed_hours_exit_with_3_and_the_others_are_written(
    run, triangle_folder, tmp_path, command
):
    (triangle_folder / "load_mw.csv").write_text("hour,C\n0,150\n1,900\n")
    status, printed = run(command, triangle_folder, "--out", tmp_path / "out")
    assert status == 3
    assert "680 MW of load cannot be served" in printed
    assert pd.read_parquet(tmp_path / "out" / "lmp.parquet")["C"].isna().tolist() == [False, True]


def test_check_says_how_it_read_and_lists_every_problem(run, triangle_folder):
    (triangle_folder / "branches.csv").write_bytes(
        "Línea;from_bus;to_bus;x\nAB;A;Z;0,1\nBC;B;C;[red]\n".encode("cp1252")
    )
    status, printed = run("check", triangle_folder)
    assert status == 2
    for part in (
        "windows-1252",
        "semicolons",
        "'Línea' is branch",
        "row 2, column 'to_bus', id 'AB'",
        "row 3, column 'x', id 'BC': '[red]'",
    ):
        assert part in printed


def test_check_writes_a_template(run, tmp_path, triangle_folder):
    status, printed = run("check", triangle_folder, "--out", tmp_path / "t.xlsx")
    assert (status, "ready for dispatch" in printed) == (0, True)
    assert gt.read_case(tmp_path / "t.xlsx").buses.num_rows == 3


@pytest.mark.parametrize(
    "arguments",
    [
        ("study", "nowhere"),
        ("study", "example:mars"),
        ("dispatch", "example:mexico", "--format", "pdf"),
        ("study", "example:mexico", "--synthetic-year", "-1"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(run, tmp_path, arguments):
    assert run(*arguments, "--out", tmp_path / "out")[0] == 2
    assert not (tmp_path / "out").exists()


def test_other_files_are_never_overwritten(run, triangle_folder, tmp_path):
    out = tmp_path / "out"
    assert [
        run("dispatch", triangle_folder, "--out", out, "--format", "csv")[0] for _ in range(2)
    ] == [0, 0]
    (out / "lmp.csv").write_text("my edits")
    status, printed = run("dispatch", triangle_folder, "--out", out, "--format", "csv")
    assert (status, (out / "lmp.csv").read_text()) == (2, "my edits")
    assert "lmp.csv: was not written by gridtoll" in printed
    assert run("study", triangle_folder, "--out", triangle_folder)[0] == 2


def test_a_full_disk_leaves_the_earlier_results_whole(run, triangle_folder, tmp_path, monkeypatch):
    def fill_up(path, parts):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    run("dispatch", triangle_folder, "--out", tmp_path / "out")
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    monkeypatch.setattr("gridtoll.io.output.write_parquet", fill_up)
    status, printed = run("dispatch", triangle_folder, "--out", tmp_path / "out")
    assert (status, "No space left" in printed) == (2, True)
    assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
