"""Studies give the same results however they are run, and their stored form stays readable."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import gridtoll as gt
from grids import CASES, column, pglib, total, triangle


@pytest.fixture(scope="module")
def reference(mexico, tmp_path_factory):
    return gt.run_study(mexico, tmp_path_factory.mktemp("study"), lang=None)


def assert_identical(study, reference):
    assert study.tables == reference.tables
    for name in reference.tables:
        assert study[name].equals(reference[name]), name


def stop_after(folder, blocks):
    def report(done):
        if all((folder / f".gridtoll-work/blocks/{at}").exists() for at in range(blocks)):
            raise KeyboardInterrupt

    return report


def test_blocks_add_up_to_the_whole_year(mexico, reference):
    market = gt.dispatch(mexico)
    for method in ("postage_stamp", "tracing", "areas_of_influence"):
        stored = reference.charges.to_pandas().query("method == @method")["charge"]
        assert_allclose(
            stored,
            column(gt.allocate_costs(mexico, method, market=market).by_agent, "charge"),
            rtol=1e-9,
        )
    assert_allclose(
        column(reference.corridors, "mean_shadow_price"),
        column(market.corridors, "mean_shadow_price"),
    )
    assert_array_equal(reference.hourly("lmp", [31]), market.lmp["31"][:, None])


def test_other_programs_read_the_tables(reference):
    path = reference.path / "hours.parquet"
    costs = (
        pd.read_parquet(path)["cost"].sum(),
        pl.read_parquet(path)["cost"].sum(),
        duckdb.sql(f"select sum(cost) from '{path}'").fetchall()[0][0],
    )
    assert costs == pytest.approx([total(reference.hours, "cost")] * 3)


@pytest.mark.parametrize("threads", [1, 5])
def test_any_number_of_threads(mexico, reference, tmp_path, threads):
    gt.set_threads(threads)
    try:
        with threadpool_limits(threads):
            before = threadpool_info()
            assert_identical(gt.run_study(mexico.replace(), tmp_path, lang=None), reference)
            assert threadpool_info()[: len(before)] == before
    finally:
        gt.set_threads(None)


def test_losses_do_not_depend_on_the_threads_of_numpy():
    case = gt.synthetic_year(pglib("118_ieee"))
    market, shares = gt.dispatch(case), []
    for threads in (1, 3):
        with threadpool_limits(threads):
            shares.append(gt.allocate_losses(case, "aumann_shapley", market=market).by_agent)
    assert shares[0].equals(shares[1])


def test_a_stopped_study_resumes(mexico, reference, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        gt.run_study(mexico, tmp_path, lang=None, on_progress=stop_after(tmp_path, 2))
    with pytest.raises(gt.InputError, match="unfinished"):
        gt.open_study(tmp_path)
    next(tmp_path.rglob("1/lmp.sizes.npy")).write_bytes(b"cut short")
    seen = []
    assert_identical(gt.run_study(mexico, tmp_path, lang=None, on_progress=seen.append), reference)
    assert min(seen) >= 2400


def test_changed_inputs_are_noticed(mexico, reference, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        gt.run_study(
            gt.synthetic_year(mexico, 1), tmp_path, lang=None, on_progress=stop_after(tmp_path, 1)
        )
    with pytest.warns(gt.GridtollWarning, match="starts again"):
        assert_identical(gt.run_study(mexico, tmp_path, lang=None), reference)


def test_a_killed_study_resumes_and_keeps_others_out_meanwhile(mexico, reference, tmp_path):
    code = (
        "import gridtoll as gt, os, sys\nfirst = sys.argv[1] + '/.gridtoll-work/blocks/0'\n"
        "gt.run_study(gt.example('mexico'), sys.argv[1], "
        "on_progress=lambda done: os.path.exists(first) and (print(flush=True), input()))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        with pytest.raises(gt.InputError, match="another gridtoll run"):
            gt.run_study(mexico, tmp_path)
        child.kill()
    assert_identical(gt.run_study(mexico, tmp_path, lang=None), reference)


def test_a_full_disk_keeps_the_finished_blocks(mexico, reference, tmp_path, monkeypatch):
    def fill_up(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr("gridtoll.io.output.write_parquet", fill_up)
        with pytest.raises(gt.InputError, match="No space"):
            gt.run_study(mexico, tmp_path, lang=None)
    monkeypatch.setattr("gridtoll.study.passes.run_block", None)
    assert_identical(gt.run_study(mexico, tmp_path, lang=None), reference)


def test_ctrl_c_stops_rust_before_it_has_finished():
    case, seen = gt.synthetic_year(pglib("9241_pegase")), []

    def report(done):
        seen.append(done)
        if len(seen) == 1:
            threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()

    # A process started in the background inherits a SIGINT that is ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            gt.dispatch(case, on_progress=report)
    finally:
        signal.signal(signal.SIGINT, inherited)
    assert seen[-1] < 8760


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker(mexico, reference, tmp_path):
    import dask
    from distributed import Client, LocalCluster

    with (
        # So that the libraries are loaded once for all workers.
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done):
            while victims:
                os.kill(victims.pop(), signal.SIGKILL)

        study = gt.run_study(
            mexico,
            tmp_path,
            scenarios={"wet": {"synthetic_year": 1}},
            lang=None,
            scheduler=cluster.scheduler_address,
            on_progress=kill_one,
        )
        small = triangle(branches={"cost": [9, 9, 9]}, rationing={"share": [1], "cost": [100]})
        assert gt.allocate_costs(small, "benefit", scheduler=client).by_agent.equals(
            gt.allocate_costs(small, "benefit").by_agent
        )
    assert not victims
    assert_identical(study, reference)
    assert_array_equal(
        gt.open_study(tmp_path / "wet").hourly("lmp"), gt.dispatch(gt.synthetic_year(mexico, 1)).lmp
    )


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_large_inputs_are_read_in_pieces(tmp_path, monkeypatch, format):
    load = gt.Hourly(
        np.random.default_rng(0).uniform(0, 50, (3000, 3)),
        "ABC",
        pd.date_range("2024-01-01", periods=3000, freq="h"),
    )
    gt.write_case(triangle(load_mw=load), tmp_path / "case", format=format)
    monkeypatch.setattr("gridtoll.io.spool.PIECE_BYTES", 5000)
    assert gt.read_case(tmp_path / "case").load_mw.to_arrow().equals(load.to_arrow())
    assert_array_equal(
        gt.run_study(gt.read_case(tmp_path / "case"), tmp_path / "out", lang=None).hourly("lmp"),
        gt.dispatch(triangle(load_mw=load)).lmp,
    )
    if format == "csv":
        with (tmp_path / "case" / "load_mw.csv").open("a") as file:
            file.write("2025-01-01,1,oops,1\n")
        with pytest.raises(gt.InputError, match="row 3002, column 'B'"):
            gt.read_case(tmp_path / "case")


@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_studies_in_other_formats_open_too(tmp_path, format):
    study, usual = (
        gt.run_study(
            triangle(branches={"branch": ["01", "02", "03"]}),
            tmp_path / name,
            format=name,
            lang=None,
        )
        for name in (format, "parquet")
    )
    for name in usual.tables:
        assert study[name].to_pylist() == [pytest.approx(row) for row in usual[name].to_pylist()], (
            name
        )


def test_format_1_opens():
    assert_allclose(gt.open_study(CASES / "format1" / "study").hourly("lmp"), [[10, 30, 50]])
    assert_allclose(gt.dispatch(gt.read_case(CASES / "format1" / "case")).lmp, [[10, 30, 50]])


def test_python_threads_share_a_case(mexico, reference):
    case = mexico.replace()
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(
            lambda _: gt.recover_shadow_prices(case, gt.dispatch(case).lmp), range(4)
        ):
            assert_allclose(
                column(found.binding, "shadow_price"),
                column(reference.binding, "shadow_price"),
                atol=1e-9,
            )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_child_processes(start):
    import multiprocessing

    expected = gt.ptdf(triangle())
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert_array_equal(pool.apply_async(gt.ptdf, [triangle()]).get(60), expected)
