"""A command that cannot write or print ends in one line, and leaves earlier results whole."""

import errno
import os
import resource
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import gridtoll as gt
from failing import contents_of, files_of_at_most, limited
from grids import triangle

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and devices")
COMMANDS = {
    "study": [],
    "dispatch": [],
    "recover": ["--prices", "prices.csv"],
    "allocate": ["--method", "postage_stamp"],
    "auction": ["--bids", "bids.csv"],
    "payouts": ["--rights", "rights.csv"],
    "paths": ["--source", "A", "--sink", "C"],
    "ptdf": [],
}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    buses = {"type": ["slack", "pv", "pq"]}
    gt.write_case(triangle(buses=buses, branches={"cost": [9] * 3}), "case")
    Path("prices.csv").write_text("time,A,B,C\n2024-03-13 00:00,10,30,50\n")
    Path("bids.csv").write_text("bid,source_bus,sink_bus,max_mw,price\nB1,A,C,100,5\n")
    Path("rights.csv").write_text("right,source_bus,sink_bus,mw\nR1,A,C,10\n")


def errors_in(printed):
    return [line for line in printed.splitlines() if line.startswith("error")]


@pytest.mark.parametrize("format", ["parquet", "csv", "xlsx"])
@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_leaves_nothing(run, command, format):
    words = (command, "case", *COMMANDS[command], "--format", format, "--out", "new/out")
    with files_of_at_most(20):
        status, printed = run(*words)
    (line,) = errors_in(printed)
    assert (status, "new/out" in line, "the disk is full" in line) == (2, True, True)
    assert not Path("new").exists()


@pytest.mark.parametrize("format", ["parquet", "csv", "xlsx"])
def test_wherever_the_disk_fills_the_earlier_results_stay(run, format):
    words = ("dispatch", "case", "--format", format, "--out", "out")
    assert run(*words)[0] == 0
    before = contents_of(Path("out"))
    gt.write_case(triangle(buses={"load_mw": [0, 0, 60]}), "case")
    largest = max(map(len, before.values()))
    # In CSV, the manifest is the largest file, and is written last.
    for size in (0, largest // 4, largest // 2, largest * 4 // 5):
        with files_of_at_most(size):
            status, printed = run(*words)
        assert (status, len(errors_in(printed))) == (2, 1)
        assert contents_of(Path("out")) == before


def test_a_disk_that_fills_as_the_tables_are_moved_in(run, monkeypatch):
    run("dispatch", "case", "--out", "out")
    before, write = contents_of(Path("out")), Path.write_text

    def fill_up(path, text, **options):
        if '"complete": true' in text:
            raise OSError(errno.ENOSPC, "")
        return write(path, text, **options)

    monkeypatch.setattr(Path, "write_text", fill_up)
    assert "out: cannot be written: the disk is full" in run("ptdf", "case", "--out", "out")[1]
    assert contents_of(Path("out")) == before


@pytest.mark.parametrize("out", ["copy", "copy.xlsx"])
def test_a_case_that_does_not_fit(run, out):
    before = contents_of(Path())
    with files_of_at_most(20):
        (line,) = errors_in(run("check", "case", "--out", out)[1])
    assert ("the disk is full" in line, contents_of(Path())) == (True, before)


def test_a_report_that_does_not_fit(run):
    with files_of_at_most(100_000):
        status, printed = run("auction", "case", *COMMANDS["auction"], "--out", "out")
    assert (status, "the disk is full" in printed, Path("out").exists()) == (2, True, False)


def test_a_study_without_a_folder_does_not_offer_to_resume(run, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with files_of_at_most(20):
        (line,) = errors_in(run("study", "case")[1])
    assert "the disk is full" in line
    assert line.endswith("With --out, a study is kept in that folder, and can be resumed")


@pytest.mark.parametrize(
    ("out", "words"),
    [("bids.csv", "it is a file"), ("bids.csv/out", "Not a directory"), ("x" * 300, "too long")],
)
def test_a_folder_that_cannot_be_made(run, out, words):
    status, printed = run("dispatch", "case", "--out", out)
    assert (status, words in errors_in(printed)[0]) == (2, True)


def test_too_many_open_files(run):
    words = ("dispatch", "case", "--out", "out")
    assert run(*words)[0] == 0
    before = contents_of(Path("out"))
    with Path(os.devnull).open() as file:
        first_free = file.fileno()
    for spare in (0, 1):
        with limited(resource.RLIMIT_NOFILE, first_free + spare):
            status, printed = run(*words)
        assert (status, "too many files are open" in errors_in(printed)[0]) == (2, True)
    assert gt.open_study("out").tables
    assert contents_of(Path("out")).items() >= before.items()


def test_out_of_memory(run, monkeypatch):
    monkeypatch.setattr("gridtoll.cli.dispatch.solve", lambda *_, **__: bytes(1 << 60))
    status, printed = run("dispatch", "case", "--out", "out")
    assert errors_in(printed) == ["error: out of memory; study fewer hours, or keep fewer tables"]
    assert (status, Path("out").exists()) == (2, False)


def test_a_fault_of_our_own_is_not_hidden(run, monkeypatch):
    monkeypatch.setattr("gridtoll.cli.dispatch.solve", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run("dispatch", "case")


def test_a_reader_that_has_left_does_not_stop_the_writing():
    reading, writing = os.pipe()
    os.close(reading)
    words = [sys.executable, "-m", "gridtoll", "dispatch", "case", "--out", "out"]
    with os.fdopen(writing, "w") as pipe:
        done = subprocess.run(words, stdout=pipe, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert gt.open_study("out").hourly("lmp")["C"] == pytest.approx([50])


def test_a_summary_that_is_lost_is_told_and_the_tables_are_written(run):
    with Path("/dev/full").open("w") as full, redirect_stdout(full):
        status, said = run("dispatch", "case", "--out", "out")
    assert (status, said.count("\n")) == (2, 1)
    assert said.startswith("error: standard output: cannot be written: the disk is full")
    assert gt.open_study("out").hourly("lmp")["C"] == pytest.approx([50])


def test_no_streams_at_all(run, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(sys, "stdout", None)
        patched.setattr(sys, "stderr", None)
        assert run("dispatch", "case", "--out", "out")[0] == 0
    assert "lmp" in gt.open_study("out").tables


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_tells_and_stores_the_warnings_of_its_case_once(run, command):
    with Path("case/branches.csv").open("a") as file:
        header = Path("case/branches.csv").read_text().splitlines()[0].replace('"', "").split(",")
        loop = {"branch": "AA", "from_bus": "A", "to_bus": "A", "x": "0.1", "cost": "0"}
        file.write(",".join(loop.get(name, "") for name in header) + "\n")
    status, printed = run(command, "case", *COMMANDS[command], "--out", "out")
    told = [line[len("warning: ") :] for line in printed.splitlines() if line.startswith("warning")]
    assert (status, sum("to itself" in line for line in told)) == (0, 1)
    assert gt.open_study("out").warnings == tuple(told)


def test_an_option_that_is_nested_too_deeply(run):
    status, printed = run("allocate", "case", "--option", "share=" + "[" * 5000)
    assert (status, "nested too deeply" in printed) == (2, True)
