import threading
import time
from contextlib import closing

import pytest

from gridtoll.errors import holding_warnings, warn
from gridtoll.support.threads import stop_if_cancelled
from gridtoll.support.workers import run_all


def test_so_many_tasks_run_at_once_and_no_more_are_made():
    meeting, made, taken = threading.Barrier(4, timeout=60), [], []

    def tasks():
        for key in range(12):
            made.append(key)
            assert len(made) - len(taken) <= 4
            yield key, key

    def work(factor, task):
        meeting.wait()
        warn("heard by the caller")
        return factor * task

    with holding_warnings() as heard:
        for one in run_all(work, 10, tasks(), None, at_once=4):
            taken.append(one)
    assert sorted(taken) == [(key, 10 * key) for key in range(12)]
    assert list(heard) == ["heard by the caller"]


@pytest.mark.parametrize("looks", [True, False])
@pytest.mark.parametrize("cause", [KeyboardInterrupt, MemoryError])
def test_no_task_outlives_a_failure(monkeypatch, looks, cause):
    """That of the caller, or of another task. A task need not look whether to stop."""
    monkeypatch.setattr("gridtoll.support.threads._GRACE_SECONDS", 60 if looks else 0)
    began, ended = threading.Event(), []

    def work(_, task):
        if task == "fail":
            began.wait()
            raise cause
        deadline = time.monotonic() + 30
        try:
            began.set()
            while time.monotonic() < deadline:
                time.sleep(0.001)
                if looks:
                    stop_if_cancelled()
        finally:
            ended.append(time.monotonic() < deadline)

    def meanwhile():
        if began.is_set() and cause is KeyboardInterrupt:
            raise cause

    tasks = enumerate(["spin"] + ["fail"] * (cause is MemoryError))
    finished = run_all(work, None, tasks, None, at_once=2, meanwhile=meanwhile)
    with pytest.raises(cause), closing(finished):
        list(finished)
    assert ended == [True]
