"""Tasks side by side on threads of this process, which stop when their caller does."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextvars import ContextVar, copy_context
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
_POLL_SECONDS = 0.05
# A task that has not looked whether to stop for this long is interrupted.
_GRACE_SECONDS = 1.0
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class _Cancelled(BaseException):
    pass


def stop_if_cancelled() -> None:
    """For a task to call now and then, since Ctrl-C reaches the main thread only."""
    if (stop := _stop.get()) is not None and stop.is_set():
        raise _Cancelled


def on_threads(
    work: Callable[[Task], Result],
    tasks: Iterable[tuple[int, Task]],
    then: Callable[[int], Task | None],
    at_once: int,
    meanwhile: Callable[[], None],
) -> Generator[tuple[int, Result], None, None]:
    """Each task's key and result, as it finishes. No thread outlives the generator's `close`."""
    waiting, stop = iter(tasks), threading.Event()
    running: dict[int, threading.Thread] = {}
    finished: SimpleQueue[tuple[int, Any, BaseException | None]] = SimpleQueue()

    def run(key: int, task: Task) -> None:
        try:
            _stop.set(stop)
            finished.put((key, work(task), None))
        except BaseException as error:
            finished.put((key, None, error))

    def start(key: int, task: Task) -> None:
        running[key] = threading.Thread(
            target=copy_context().run, args=(run, key, task), name=f"gridtoll task {key}"
        )
        running[key].start()

    try:
        while True:
            for key, task in islice(waiting, at_once - len(running)):
                start(key, task)
            if not running:
                return
            try:
                key, result, error = finished.get(timeout=_POLL_SECONDS)
            except Empty:
                meanwhile()
                continue
            running.pop(key).join()
            if error is not None:
                raise error
            yield key, result
            del result
            if (following := then(key)) is not None:
                start(key, following)
    finally:
        stop.set()
        _wait_for([thread for thread in running.values() if thread.is_alive()])


def _wait_for(threads: list[threading.Thread]) -> None:
    deadline = time.monotonic() + _GRACE_SECONDS
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    for thread in threads:
        if thread.is_alive() and thread.ident is not None:
            # It is raised between two bytecodes, as Ctrl-C is in the main thread.
            ctypes.pythonapi.PyThreadState_SetAsyncExc(
                ctypes.c_ulong(thread.ident), ctypes.py_object(_Cancelled)
            )
    for thread in threads:
        thread.join()
