"""Blocks on several threads give the same files, in whatever order they finish or are stopped."""

import threading
import time

import numpy as np
import pytest

import gridtoll as gt
from failing import contents_of
from grids import triangle
from gridtoll.errors import warn
from gridtoll.io.output import Output
from gridtoll.study import passes
from gridtoll.support.progress import shown_by
from gridtoll.support.threads import stop_if_cancelled

BLOCKS, HOURS = 6, 60


@pytest.fixture(autouse=True)
def blocks_of_ten_hours(monkeypatch):
    monkeypatch.setattr("gridtoll.study.plan._CORE_HOURS", 1)
    gt.set_threads(BLOCKS)
    yield
    gt.set_threads(None)


@pytest.fixture
def case():
    """One hour fails."""
    load = np.random.default_rng(0).uniform(50, 150, (HOURS, 1))
    load[17] = 900
    return triangle(
        load_mw=gt.Hourly(load, ["C"]),
        branches={"cost": [1, 2, 3]},
        buses={"type": ["slack", None, None]},
    )


@pytest.fixture
def expected(case, tmp_path):
    gt.set_threads(1)
    gt.run_study(case, tmp_path / "one")
    gt.set_threads(BLOCKS)
    return contents_of(tmp_path / "one")


def before_each_block(monkeypatch, action):
    run_block = passes.run_block

    def acting(case, *arguments):
        action(int(case.load_mw.time[0]) // 10)
        return run_block(case, *arguments)

    monkeypatch.setattr(passes, "run_block", acting)


def wait_until(is_so):
    deadline = time.monotonic() + 60
    while not is_so():
        assert time.monotonic() < deadline
        stop_if_cancelled()
        time.sleep(0.002)


def is_stored(folder, block):
    return (folder / f".gridtoll-work/blocks/{block}").exists()


def test_blocks_that_finish_backwards(case, expected, tmp_path, monkeypatch):
    """So all of them have to be running at once."""
    out, seen = tmp_path / "out", []
    before_each_block(
        monkeypatch, lambda at: wait_until(lambda: at == BLOCKS - 1 or is_stored(out, at + 1))
    )
    gt.run_study(case, out, on_progress=lambda done: seen.append((done, threading.get_ident())))
    assert contents_of(out) == expected
    assert seen == sorted(seen)
    assert (seen[-1][0], {thread for _, thread in seen}) == (HOURS, {threading.get_ident()})


def test_warnings_come_in_the_order_of_the_blocks(case, tmp_path, monkeypatch):
    def doubt(at):
        wait_until(lambda: at == BLOCKS - 1 or is_stored(tmp_path, at + 1))
        warn(f"block {at}")

    before_each_block(monkeypatch, doubt)
    with pytest.warns(gt.GridtollWarning) as caught:
        gt.run_study(case, tmp_path, lang=None, allocate=())
    assert [str(one.message) for one in caught] == [f"block {at}" for at in range(BLOCKS)]


def stop_with_gaps(case, folder, monkeypatch):
    """Blocks 0 and 1 are in the files, and 3 and 5 wait."""

    def stop(done):
        if all(is_stored(folder, block) for block in (0, 1, 3, 5)):
            raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        before_each_block(patched, lambda at: wait_until(lambda: at not in (2, 4)))
        with pytest.raises(KeyboardInterrupt):
            gt.run_study(case, folder, on_progress=stop)
    assert [one.name for one in threading.enumerate() if "gridtoll" in one.name] == []


@pytest.mark.parametrize(
    ("name", "damage", "again"),
    [
        ("lmp.growing", lambda data: data + b"half of a block", [2, 4]),
        ("lmp.growing", lambda data: data[:-1], [1, 2, 4]),
        ("generation.growing", lambda data: data[:30] + b"oops" + data[34:], [0, 1, 2, 4]),
        ("3/lmp.pages", lambda data: bytes(len(data)), [2, 3, 4]),
        ("5/lmp.sizes.npy", lambda data: data[:-4] + bytes(4), [2, 4, 5]),
    ],
)
def test_resuming_with_gaps(case, expected, tmp_path, monkeypatch, name, damage, again):
    stop_with_gaps(case, out := tmp_path / "out", monkeypatch)
    path, run = out / ".gridtoll-work/blocks" / name, []
    path.write_bytes(damage(path.read_bytes()))
    before_each_block(monkeypatch, run.append)
    gt.run_study(case, out)
    assert sorted(run) == again
    assert contents_of(out) == expected


def test_the_time_left_is_that_of_the_hours_left(case, tmp_path, monkeypatch):
    stop_with_gaps(case, tmp_path, monkeypatch)
    tasks, told = [], []

    class Display:
        def __init__(self, task):
            tasks.append(task)

        def refresh(self): ...

        def close(self, *, is_finished): ...

    gt.set_threads(1)
    monkeypatch.setenv("GRIDTOLL_PROGRESS", "1")
    before_each_block(monkeypatch, lambda at: told.append(tasks[-1].status()))
    with shown_by(Display):
        gt.run_study(case, tmp_path, lang=None)
    assert told[1].startswith("10 of 20 hours")
    assert told[1].endswith(" left")


def test_little_memory_means_fewer_blocks_at_once(case, tmp_path, monkeypatch):
    threads = set()
    monkeypatch.setattr("gridtoll.study.plan.memory_bytes", lambda: 5000)
    before_each_block(monkeypatch, lambda at: threads.add(threading.get_ident()))
    gt.run_study(case, tmp_path, lang=None)
    assert threads == {threading.get_ident()}


def test_the_matrices_are_on_disk_once(tmp_path, monkeypatch):
    """Just before they move, all else is there too."""
    monkeypatch.setattr("gridtoll.study.plan._CORE_HOURS", 240)
    output = np.random.default_rng(0).uniform(0, 1, (5000, 100))
    ids = [f"G{unit}" for unit in range(100)]
    units = {
        "generator": ids,
        "bus": ["C"] * 100,
        "p_max_mw": [2] * 100,
        "marginal_cost": range(100),
    }
    case = triangle(generators=units, available_mw=gt.Hourly(1 + output, ids))
    commit, sizes = Output.commit, []

    def size():
        return sum(path.stat().st_size for path in tmp_path.rglob("*") if path.is_file())

    monkeypatch.setattr(Output, "commit", lambda own: (sizes.append(size()), commit(own)))
    gt.run_study(case, tmp_path, lang=None)
    assert sizes[0] < 1.2 * size()
