"""Independent tasks, or chains of them, in this process or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import Any, TypeAlias, TypeVar

from gridtoll.errors import InputError, warn

# `None`, the address of a Dask scheduler, or a Dask `Client` or cluster.
Scheduler: TypeAlias = Any
Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


def run_all(
    work: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Iterable[tuple[int, Task]],
    scheduler: Scheduler,
    then: Callable[[int], Task | None] = lambda key: None,
) -> Iterator[tuple[int, Result]]:
    """Each task's key and result, as it finishes. `shared` goes to each worker once.

    Once a result has been taken, `then` gives the task of that key that waited for it, if any.
    """
    if scheduler is None:
        for key, task in tasks:
            yield key, work(shared, task)
            while (following := then(key)) is not None:
                yield key, work(shared, following)
        return
    try:
        from gridtoll.support.cluster import connected
    except ImportError:
        raise InputError(
            "a scheduler needs the extra 'dask': pip install 'gridtoll[dask]'"
        ) from None
    waiting = iter(tasks)
    if (first := next(waiting, None)) is None:
        return
    told: set[str] = set()
    with (
        connected(scheduler) as cluster,
        closing(cluster.run(work, shared, chain([first], waiting), then)) as finished,
    ):
        for key, (result, messages) in finished:
            for message in messages:
                if message not in told:
                    warn(message)
            told.update(messages)
            yield key, result
