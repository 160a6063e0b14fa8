"""Shows how far a long call has got, and how long it has left.

    with tracking("Dispatch", hours, on_progress) as report:
        ...
        report(finished)

The outermost of nested blocks has the one display. As with warnings, a thread that works for a
call has to run in a copy of its context. Work done for it in another process is `unreported`.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from time import monotonic
from typing import Protocol, TypeVar

from gridtoll.support.arrays import OnProgress

SWITCH = "GRIDTOLL_PROGRESS"
_OFF = ("0", "off", "no", "false")
_TICK_SECONDS = 0.25
# The first line waits for an estimate that is worth having, of a call that is worth a line.
_SETTLING_SECONDS, _LONG_SECONDS = 5.0, 30.0
# Lines are this share of the time so far apart, or more, so that a night's log stays short.
_SPACING = 0.25
Value = TypeVar("Value")


class Task:
    """Counted work. Its thread writes it, and the display's thread reads it."""

    def __init__(self, label: str, total: int | None, unit: str) -> None:
        self.label, self.total, self.unit = label, total, unit
        self.started = monotonic()
        # The task within this one that is running.
        self.step: Task | None = None
        # What is done, the pass, and when and from what count the pass began: replaced together.
        self._state = 0, 1, self.started, 0

    @property
    def done(self) -> int:
        return self._state[0]

    def report(self, done: int) -> None:
        """A count that falls begins another pass over the same work."""
        before, number, since, first = self._state
        is_anew = done < before
        self._state = (
            (done, number + 1, monotonic(), done) if is_anew else (done, number, since, first)
        )

    def seconds_left(self) -> float | None:
        """Of this pass, at its mean pace."""
        done, _, since, first = self._state
        if self.total is None or not first < done < self.total:
            return None
        return (monotonic() - since) * (self.total - done) / (done - first)

    def telling(self) -> Task:
        """Itself, or while it has counted nothing, a step that counts."""
        step = self.step
        own = step.telling() if step and not self.done else self
        return own if own.total else self

    def status(self) -> str:
        own, elapsed = self.telling(), duration(monotonic() - self.started)
        if not own.total:
            return f"{elapsed} so far"
        done, number, _, _ = own._state
        step = f"{own.label.lower()}, " * (own.label != self.label)
        again = f" in pass {number}" * (number > 1)
        left = own.seconds_left()
        outlook = ", finishing" * (done >= own.total)
        if left is not None:
            outlook = f", about {duration(left)} left" + " of this step" * bool(step or again)
        count = f"{min(done, own.total):,} of {own.total:,} {own.unit}"
        return f"{step}{count}{again} after {elapsed}{outlook}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


class Display(Protocol):
    def refresh(self) -> None: ...

    def close(self, *, is_finished: bool) -> None: ...


class Lines:
    """Occasional lines on standard error, which suit a log, a notebook and several threads."""

    def __init__(self, task: Task) -> None:
        self._task, self._due, self._has_spoken = task, _SETTLING_SECONDS, False

    def refresh(self) -> None:
        elapsed = monotonic() - self._task.started
        left = self._task.telling().seconds_left()
        if elapsed >= self._due and elapsed + (left or 0) >= _LONG_SECONDS:
            self._due = elapsed + max(_LONG_SECONDS, _SPACING * elapsed)
            self._write(self._task.status())

    def close(self, *, is_finished: bool) -> None:
        if self._has_spoken and is_finished:
            self._write(f"done in {duration(monotonic() - self._task.started)}")

    def _write(self, text: str) -> None:
        self._has_spoken = True
        # A stream that is missing, closed or full is no reason to lose a calculation.
        with suppress(AttributeError, OSError, ValueError):
            sys.stderr.write(f"gridtoll: {self._task.label}: {text}\n")
            sys.stderr.flush()


_running: ContextVar[Task | None] = ContextVar("running", default=None)
_display: ContextVar[Callable[[Task], Display]] = ContextVar("display", default=Lines)


@contextmanager
def tracking(
    label: str,
    total: int | None = None,
    on_progress: OnProgress | None = None,
    *,
    unit: str = "hours",
) -> Iterator[OnProgress]:
    """Gives the function to call with how many of `total` are finished.

    That is the caller's own `on_progress` if there is one, and then nothing within is shown.
    Without a `total`, the display has the time so far, and the count of any block within.
    """
    task, outer = Task(label, total, unit), _running.get()
    with _set(_running, task):
        if on_progress is not None:
            yield on_progress
        elif outer is not None:
            outer.step = task
            try:
                yield task.report
            finally:
                outer.step = None
        elif os.environ.get(SWITCH, "").lower() in _OFF:
            yield task.report
        else:
            with _refreshing(_display.get()(task)):
                yield task.report


def unreported() -> AbstractContextManager[object]:
    """For work whose progress is shown by another process."""
    return tracking("", None, lambda done: None)


def shown_by(display: Callable[[Task], Display]) -> AbstractContextManager[None]:
    return _set(_display, display)


@contextmanager
def _set(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def _refreshing(display: Display) -> Iterator[None]:
    """From a thread, so that a long solve which reports nothing still shows that it is alive."""
    is_over, is_finished = threading.Event(), False

    def refresh() -> None:
        while not is_over.wait(_TICK_SECONDS):
            display.refresh()

    thread = threading.Thread(target=refresh, name="gridtoll progress", daemon=True)
    with suppress(RuntimeError):  # the process may have no more threads
        thread.start()
    try:
        yield
        is_finished = True
    finally:
        is_over.set()
        if thread.is_alive():
            thread.join()
        display.close(is_finished=is_finished)
