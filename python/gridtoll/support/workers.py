"""Independent tasks, in this process or on a Dask cluster."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from gridtoll import _core
from gridtoll.errors import GridtollWarning, InputError, warn

# `None`, the address of a Dask scheduler, or a Dask `Client`.
Scheduler: TypeAlias = Any
Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")
_CONNECT_SECONDS = 10


def run_all(
    work: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Iterable[tuple[int, Task]],
    scheduler: Scheduler,
) -> Iterator[tuple[int, Result]]:
    """Each task's key and result, as it finishes. `shared` goes to each worker once."""
    if scheduler is None:
        yield from ((key, work(shared, task)) for key, task in tasks)
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs the extra 'dask': pip install 'gridtoll[dask]'"
        ) from None
    try:
        connection = (
            distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            if isinstance(scheduler, str)
            else nullcontext(scheduler)
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {scheduler}: {error}") from None
    with connection as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Unlike scattered data, the result of a task survives the death of its worker.
        held = client.submit(_Parcel.open, _Parcel(shared), pure=False)
        waiting = iter(tasks)
        running = distributed.as_completed(loop=client.loop)
        keys = {}

        def submit(count: int) -> None:
            for key, task in islice(waiting, count):
                future = client.submit(_on_worker, work, held, _Parcel(task), pure=False)
                keys[future.key] = key
                running.add(future)

        # Results wait on the workers, so only a few tasks are let out ahead.
        submit(2 * max(sum(client.nthreads().values()), 1))
        for future in running:
            try:
                result, messages = future.result()
            except distributed.KilledWorker as error:
                raise InputError(
                    f"a task killed every worker that ran it, perhaps for want of memory: {error}"
                ) from None
            submit(1)
            for message in messages:
                warn(message)
            yield keys[future.key], result


class _Parcel:
    """Keeps Dask from looking inside a value for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def open(self) -> Any:
        return self.value


def _on_worker(
    work: Callable[[Any, Any], Any], shared: Any, task: _Parcel
) -> tuple[Any, list[str]]:
    import distributed

    # The tasks of a worker share one pool, with as many threads as Dask was told it has.
    _core.set_threads(distributed.get_worker().state.nthreads)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", GridtollWarning)
        result = work(shared, task.value)
    return result, [
        str(warning.message) for warning in caught if warning.category is GridtollWarning
    ]
