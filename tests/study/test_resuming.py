"""Whatever stops a study, it says so in a line, keeps its blocks, and resumes to the same end."""

import json
import socket
import sys
import warnings

import dask
import distributed
import numpy as np
import pytest

import gridtoll as gt
from failing import assert_same_tables, contents_of, files_of_at_most, three_blocks
from grids import triangle
from gridtoll import _core
from gridtoll.errors import warn
from gridtoll.study import passes

# Dask leaves sockets for the collector, and another cluster may have its usual port.
pytestmark = pytest.mark.filterwarnings(
    "ignore:Port 8787", "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
RESUME = "The finished blocks are kept in .*: run the same study again to resume"


@pytest.fixture(scope="module")
def case():
    return three_blocks()


@pytest.fixture(scope="module")
def reference(case, tmp_path_factory):
    return gt.run_study(case, tmp_path_factory.mktemp("study"), lang=None)


@pytest.fixture
def blocks_run(monkeypatch):
    """The hours of each block that is worked out. They run in turn."""
    hours, run_block = [], passes.run_block

    def counting(case, *arguments):
        hours.append(len(case.load_mw))
        return run_block(case, *arguments)

    monkeypatch.setattr(passes, "run_block", counting)
    gt.set_threads(1)
    yield hours
    gt.set_threads(None)


@pytest.fixture
def cluster():
    with (
        dask.config.set({"distributed.scheduler.no-workers-timeout": "1s"}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
    ):
        yield cluster


def failure(case, folder, match, **options):
    with pytest.raises(gt.InputError, match=match) as caught:
        gt.run_study(case, folder, lang=None, **options)
    assert "\n" not in str(caught.value)


def stop_after_two_blocks(case, folder, **options):
    def stop(done):
        if any(folder.glob(".gridtoll-work/blocks/1")):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        gt.run_study(case, folder, lang=None, on_progress=stop, **options)
    assert "run the same study again" in caught.value.__notes__[0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
def test_a_disk_that_fills_as_a_matrix_is_saved(tmp_path, blocks_run):
    ids = [f"G{unit}" for unit in range(100)]
    units = {"generator": ids, "bus": ["C"] * 100, "p_max_mw": [2] * 100}
    case = three_blocks(generators=units | {"marginal_cost": list(range(100))})
    with files_of_at_most(100_000):
        failure(case, tmp_path / "out", "blocks: cannot be written: the disk is full.*No block was")
    assert (blocks_run, contents_of(tmp_path)) == ([2400], {})


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
def test_a_full_disk_keeps_the_blocks_and_no_draft(case, reference, tmp_path, blocks_run):
    stop_after_two_blocks(case, tmp_path)
    kept = contents_of(tmp_path)
    with files_of_at_most(1000):
        failure(case, tmp_path, f"the disk is full.*{RESUME}")
    assert contents_of(tmp_path) == kept
    with files_of_at_most(100_000):
        failure(case, tmp_path, format="csv", match=f"hours.csv: .*the disk is full.*{RESUME}")
    assert [path.name for path in tmp_path.glob("*/*")] == ["blocks"]
    assert_same_tables(gt.run_study(case, tmp_path, lang=None), reference)
    assert blocks_run == [2400, 2400, 200, 200]
    assert not (tmp_path / ".gridtoll-work").exists()


def test_out_of_memory(case, tmp_path, monkeypatch):
    monkeypatch.setattr("gridtoll.study.run.assemble", lambda *_: np.empty((1 << 28, 1 << 28)))
    with pytest.raises(MemoryError, match=f"268,435,456 by 268,435,456 values.*{RESUME}"):
        gt.run_study(case, tmp_path, lang=None)


def test_another_command_leaves_the_blocks(case, run, triangle_folder, tmp_path, blocks_run):
    stop_after_two_blocks(case, tmp_path)
    assert run("ptdf", triangle_folder, "--out", tmp_path)[0] == 0
    gt.run_study(case, tmp_path, lang=None)
    assert blocks_run == [2400, 2400, 200]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("lmp.growing", lambda data: data[:-200] + bytes(200)),
        ("1/hours.arrow", lambda data: bytes(len(data))),
        ("1/checksums.json", lambda _: b"[" * 5000),
        ("1/warnings.json", lambda _: b"{}"),
    ],
)
def test_a_damaged_block_is_run_again(case, reference, tmp_path, blocks_run, name, damage):
    stop_after_two_blocks(case, tmp_path)
    path = tmp_path / ".gridtoll-work/blocks" / name
    path.write_bytes(damage(path.read_bytes()))
    assert_same_tables(gt.run_study(case, tmp_path, lang=None), reference)
    assert blocks_run == [2400, 2400, 2400, 200]


@pytest.mark.parametrize("way", ["at once", "resumed", "on a cluster"])
def test_warnings_are_those_of_one_dispatch_of_all_hours(case, tmp_path, monkeypatch, request, way):
    run_block = passes.run_block

    def doubting(case, *arguments):
        warn("the same in every block")
        warn(f"in {len(case.load_mw):,} hours, something is odd")
        return run_block(case, *arguments)

    monkeypatch.setattr(passes, "run_block", doubting)
    scheduler = request.getfixturevalue("cluster") if way == "on a cluster" else None
    if way == "resumed":
        with pytest.warns(gt.GridtollWarning, match="the same in every block"):
            stop_after_two_blocks(case, tmp_path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study = gt.run_study(case, tmp_path, lang=None, scheduler=scheduler)
    told = tuple(str(one.message) for one in caught if one.category is gt.GridtollWarning)
    assert told == ("the same in every block", "in 5,000 hours, something is odd")
    assert study.warnings == gt.open_study(tmp_path).warnings == told


def test_a_scenario_has_its_own_warnings(tmp_path):
    loop = {"branch": "AA", "from_bus": "A", "to_bus": "A", "x": 0.1}
    scenarios = {"loop": {"branches": [*triangle().branches.to_pylist(), loop]}, "plain": {}}
    with pytest.warns(gt.GridtollWarning, match="to itself") as caught:
        gt.run_study(triangle(), tmp_path, scenarios=scenarios, lang=None)
    stored = [len(gt.open_study(tmp_path / name).warnings) for name in ("", "loop", "plain")]
    assert (len(caught), stored) == (1, [0, 1, 0])


@pytest.mark.parametrize(
    ("scenarios", "words"),
    [
        (["dry"], "each name its changes"),
        ({"dry": 7}, "each name its changes"),
        (json.dumps({"dry": {}}), "each name its changes"),
        ({2030: {}}, "becomes a folder's"),
        ({"dry": {"seed": 7}}, "'dry' changes seed.*synthetic_year"),
    ],
)
def test_scenarios_of_the_wrong_shape(tmp_path, scenarios, words):
    failure(triangle(), tmp_path, words, scenarios=scenarios)


def test_a_cluster_in_this_process_leaves_its_threads(case, reference, tmp_path, cluster):
    gt.set_threads(3)
    try:
        assert_same_tables(gt.run_study(case, tmp_path, lang=None, scheduler=cluster), reference)
        assert _core.thread_count() == 3
    finally:
        gt.set_threads(None)
    assert cluster.status.name == "running"


@pytest.mark.parametrize("lost", ["scheduler", "workers"])
def test_a_cluster_that_is_lost(case, reference, tmp_path, cluster, blocks_run, lost):
    def lose(done):
        if lost == "scheduler":
            cluster.close()
        for worker in list(cluster.workers.values()):
            cluster.sync(worker.close)

    words = "connection to the Dask scheduler at tcp" if lost == "scheduler" else "had no worker"
    address = cluster.scheduler_address
    failure(case, tmp_path, f"{words}.*{RESUME}", scheduler=address, on_progress=lose)
    blocks_run.clear()
    assert_same_tables(gt.run_study(case, tmp_path, lang=None), reference)
    assert len(blocks_run) < 3


def test_no_worker_from_the_start(case, tmp_path, cluster):
    cluster.sync(cluster.workers[0].close)
    failure(case, tmp_path / "out", "had no worker for 1 s.*No block was", scheduler=cluster)
    assert contents_of(tmp_path) == {}


def test_workers_in_a_queue_are_waited_for(case, reference, tmp_path):
    class Job(distributed.deploy.ProcessInterface):
        def __init__(self, *_, **__):
            super().__init__()

    local = {"host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"cls": distributed.Scheduler, "options": local | {"dashboard": False}}
    told = []

    def start_a_worker(message, *_):
        told.append(str(message))
        queue.worker_spec["late"] = {"cls": distributed.Worker, "options": local}
        queue.scale(2)

    with (
        distributed.SpecCluster({"queued": {"cls": Job}}, scheduler) as queue,
        dask.config.set({"distributed.scheduler.no-workers-timeout": "1s"}),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("always", gt.GridtollWarning)
        warnings.showwarning = start_a_worker
        study = gt.run_study(case, tmp_path, lang=None, scheduler=queue)
    assert_same_tables(study, reference)
    assert len(told) == 1
    assert "no worker yet" in told[0]


def test_a_worker_with_another_version(case, tmp_path, cluster, monkeypatch):
    monkeypatch.setattr(gt, "__version__", "0.0.1")
    failure(case, tmp_path, "worker at tcp.* has gridtoll 0.0.1; install", scheduler=cluster)


def test_the_error_of_a_task_is_its_own(case, tmp_path, cluster):
    failure(case, tmp_path, "nowhere", scheduler=cluster, contingencies=["nowhere"])


def test_what_is_not_a_scheduler(case, tmp_path, cluster, monkeypatch):
    failure(case, tmp_path, "a worker's address", scheduler=cluster.workers[0].address)
    failure(case, tmp_path, "scheme 'tpc'", scheduler="tpc" + cluster.scheduler_address[3:])
    for wrong in ("", 8786, True):
        failure(case, tmp_path, "scheduler must be an address", scheduler=wrong)
    with distributed.Client(cluster) as client:
        pass
    failure(case, tmp_path, "is lost", scheduler=client)
    cluster.close()
    failure(case, tmp_path, "its cluster is closed", scheduler=cluster)
    monkeypatch.setattr("gridtoll.support.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{port.getsockname()[1]}"
        failure(case, tmp_path, f"at {address} .no answer.", scheduler=address)
        port.listen()
        failure(case, tmp_path, f"at {address} .no answer.", scheduler=address)
