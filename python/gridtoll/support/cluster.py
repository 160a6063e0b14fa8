"""A Dask cluster, watched so that the loss of its scheduler or its workers is told."""

from __future__ import annotations

import asyncio
import importlib
import os
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import distributed
from dask import config
from dask.utils import parse_timedelta

from gridtoll import _core
from gridtoll.errors import InputError, Problem, StoppedError, holding_warnings, warn
from gridtoll.support.system_errors import reason_for

_CONNECT_SECONDS = 10
# A worker that is being restarted is back well within this.
_NO_WORKERS_SECONDS = 15
_NO_WORKERS_SETTING = "distributed.scheduler.no-workers-timeout"
# What a scheduler that has this setting raises, in the versions that do.
_NO_WORKER = getattr(distributed.scheduler, "NoWorkerError", ())
_ANSWER_SECONDS = 30
_LOOK_SECONDS, _POLL_SECONDS = 0.5, 0.005
_INTERPRETER = uuid.uuid4()


@contextmanager
def connected(scheduler: Any) -> Iterator[Cluster]:
    """From an address, a Dask cluster or a client. The caller's own stay open."""
    if isinstance(scheduler, distributed.Client) and not scheduler.asynchronous:
        yield Cluster(scheduler, getattr(scheduler.scheduler, "address", None))
        return
    is_cluster = isinstance(scheduler, distributed.deploy.Cluster) and not scheduler.asynchronous
    address = scheduler.scheduler_address if is_cluster else scheduler
    if not isinstance(address, str) or not address.strip():
        raise InputError(
            "scheduler must be an address such as tcp://HOST:8786, or a Dask client or cluster "
            f"that is not asynchronous; got {scheduler!r}"
        )
    try:
        if not is_cluster:
            scheduler = address.strip()
            # On a thread, since a notebook's own already runs an event loop.
            with ThreadPoolExecutor(1) as thread:
                thread.submit(asyncio.run, _greet(scheduler)).result()
        elif scheduler.status.name != "running":
            raise ConnectionError("its cluster is closed")
        client = distributed.Client(scheduler, timeout=_ANSWER_SECONDS, set_as_default=False)
    except Exception as error:  # Dask raises a dozen kinds for a bad address.
        why = reason_for(error)
        is_silent = not why or why.startswith("Timed out")
        raise _stopped(
            f"cannot reach the Dask scheduler at {address} ({'no answer' if is_silent else why}); "
            "start it, or give the address that it prints, such as tcp://HOST:8786"
        ) from None
    try:
        yield Cluster(client, address)
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=_CONNECT_SECONDS)


async def _greet(address: str) -> None:
    """A client would wait for ever on another program's port, and be slow to drop a bad address."""
    settings = distributed.Security().get_connection_args("client")
    async with (
        asyncio.timeout(_CONNECT_SECONDS),
        distributed.rpc(address, connection_args=settings) as server,
    ):
        if (await server.identity()).get("type") == "Worker":
            raise ConnectionError("that is a worker's address")


class Cluster:
    """Dask itself waits for ever for a worker, and for a scheduler that has fallen silent."""

    def __init__(self, client: Any, address: str | None) -> None:
        self._client = client
        self._name = f"the Dask scheduler at {address}" if address else "the Dask scheduler"
        self._patience = parse_timedelta(
            config.get(_NO_WORKERS_SETTING, None) or _NO_WORKERS_SECONDS
        )
        self._threads, self._is_queued = 0, False
        self._looked = self._had_workers = time.monotonic()

    def run(
        self,
        work: Callable[[Any, Any], Any],
        shared: Any,
        tasks: Iterator[tuple[int, Any]],
        then: Callable[[int], Any],
    ) -> Generator[tuple[int, tuple[Any, list[str]]], None, None]:
        """Each task's key, with its result and its warnings, as it finishes."""
        self._look()
        # Unlike scattered data, the result of a task survives the death of its worker.
        held = self._submit(bytes, pickle.dumps((_on_worker, _this_process(), work, shared)))
        guarded, running = _if_version_is(_core.__version__), dict[int, Any]()
        try:
            while True:
                # Results wait on the workers, so only a few tasks are let out ahead.
                for key, task in islice(tasks, max(2 * max(self._threads, 1) - len(running), 0)):
                    running[key] = self._submit(guarded, held, pickle.dumps(task))
                if not running:
                    return
                self._wait(lambda: any(future.done() for future in running.values()))
                # What has finished is handed over before a failure is told.
                key = max(
                    running,
                    key=lambda key: (running[key].status == "finished", running[key].done()),
                )
                yield key, self._fetch(running[key])
                running.pop(key).release()
                if (task := then(key)) is not None:
                    running[key] = self._submit(guarded, held, pickle.dumps(task))
        finally:
            for future in (held, *running.values()):
                future.release()

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            try:
                return self._client.submit(function, *arguments, pure=False)
            except Exception:
                self._look()
                raise

    def _fetch(self, future: Any) -> tuple[Any, list[str]]:
        """On a thread, since the worker that holds the result may die meanwhile."""
        fetched: Future[Any] = Future()

        def fetch() -> None:
            try:
                fetched.set_result(future.result())
            except BaseException as error:
                fetched.set_exception(error)

        threading.Thread(target=fetch, daemon=True).start()
        self._wait(fetched.done)
        try:
            refusal, outcome = fetched.result()
        except distributed.KilledWorker:
            raise _stopped(
                "a task killed every Dask worker that ran it, perhaps for want of memory; give "
                "the workers more, or fewer threads"
            ) from None
        except _NO_WORKER:
            raise self._no_worker() from None
        except MemoryError:
            raise _stopped(
                "a Dask worker ran out of memory; give it more, or fewer threads"
            ) from None
        except (CancelledError, OSError) as error:
            self._look()
            raise _stopped(f"{self._name} gave up a task: {reason_for(error)}") from None
        if refusal:
            raise _stopped(f"{refusal}; install gridtoll {_core.__version__} on every worker")
        return outcome[0], outcome[1]

    def _wait(self, is_ready: Callable[[], bool]) -> None:
        while not is_ready():
            time.sleep(_POLL_SECONDS)
            if time.monotonic() - self._looked > _LOOK_SECONDS:
                self._look()

    def _look(self) -> None:
        """Counts the workers' threads. Fails without a scheduler, or long without a worker."""
        threads = None
        if self._client.status == "running":
            with suppress(OSError, CancelledError, RuntimeError, AttributeError):
                threads = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
        if threads is None:
            raise _stopped(f"the connection to {self._name} is lost; start it, or connect, again")
        now = time.monotonic()
        # The wait starts when the workers are first missed, however long ago they were last seen.
        if threads or self._threads:
            self._had_workers = now
        self._threads, self._looked = sum(threads.values()), now
        if now - self._had_workers <= self._patience:
            return
        # A job queue or a cloud may take hours to start the workers that it was asked for.
        own = self._client.cluster
        if isinstance(own, distributed.LocalCluster) or not getattr(own, "plan", None):
            raise self._no_worker()
        if not self._is_queued:
            self._is_queued = True
            warn(f"{self._name} has no worker yet; waiting for those that its cluster asked for")

    def _no_worker(self) -> StoppedError:
        return _stopped(
            f"{self._name} has had no worker for {self._patience:g} s; start one, or raise "
            f"Dask's {_NO_WORKERS_SETTING} to wait longer"
        )


def _stopped(message: str) -> StoppedError:
    return StoppedError(Problem(message))


def _if_version_is(version: str) -> Callable[[bytes, bytes], tuple[str | None, Any]]:
    """A nested function travels as its code, so it runs even where gridtoll is not installed."""

    def gridtoll_task(shared: bytes, task: bytes) -> tuple[str | None, Any]:
        worker = f"the Dask worker at {distributed.get_worker().address}"
        try:
            found = getattr(importlib.import_module("gridtoll"), "__version__", "of no version")
            if found != version:
                return f"{worker} has gridtoll {found}", None
            on_worker, *arguments = pickle.loads(shared)
        except (ImportError, AttributeError) as error:
            return f"{worker} cannot load gridtoll ({error})", None
        return None, on_worker(*arguments, pickle.loads(task))

    return gridtoll_task


def _this_process() -> tuple[uuid.UUID, int]:
    return _INTERPRETER, os.getpid()


def _on_worker(
    caller: tuple[uuid.UUID, int], work: Callable[[Any, Any], Any], shared: Any, task: Any
) -> tuple[Any, list[str]]:
    # The tasks of a worker share one pool, with as many threads as Dask was told it has. A worker
    # in the caller's process shares the caller's.
    if caller != _this_process():
        _core.set_threads(distributed.get_worker().state.nthreads)
    with holding_warnings() as messages:
        result = work(shared, task)
    return result, list(messages)
