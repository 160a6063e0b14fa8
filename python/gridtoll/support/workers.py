"""Independent tasks, or chains of them, on threads of this process or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from itertools import chain
from typing import Any, TypeAlias, TypeVar

from gridtoll._core import thread_count
from gridtoll.errors import InputError, warn
from gridtoll.support.threads import on_threads

# `None`, the address of a Dask scheduler, or a Dask `Client` or cluster.
Scheduler: TypeAlias = Any
Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """Their results, from as many threads as calculations may use."""
    finished = run_all(lambda _, job: job(), None, enumerate(jobs), None, at_once=thread_count())
    with closing(finished):
        results = dict(finished)
    return [results[key] for key in range(len(jobs))]


def run_all(
    work: Callable[[Shared, Task], Result],
    shared: Shared,
    tasks: Iterable[tuple[int, Task]],
    scheduler: Scheduler,
    then: Callable[[int], Task | None] = lambda key: None,
    *,
    at_once: int = 1,
    meanwhile: Callable[[], None] = lambda: None,
) -> Generator[tuple[int, Result], None, None]:
    """Each task's key and result, as it finishes. `shared` goes to each worker once.

    Once a result has been taken, `then` gives the task of that key that waited for it, if any.
    Without a scheduler, `at_once` tasks run side by side until the generator is closed, and the
    caller's thread calls `meanwhile` as it waits for them.
    """
    if scheduler is None and at_once > 1:
        yield from on_threads(partial(work, shared), tasks, then, at_once, meanwhile)
        return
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
