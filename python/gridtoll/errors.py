"""The errors and the warning that gridtoll raises."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

# More problems than this are told by kind, in at most as many lines.
_LINES_SHOWN = 12
_LONGEST_PROBLEM = 2000
# What differs between problems of one kind: a cell or a name in quotes, or a number.
_PARTICULARS = re.compile(r"""(?<!\w)(?:'[^']*'|"[^"]*")|[-+]?\d[\d.,]*(?:e[-+]?\d+)?""")
# A thread that works for a call has to run in a copy of its context.
_listeners: ContextVar[tuple[dict[str, None], ...]] = ContextVar("listeners", default=())
_is_holding: ContextVar[bool] = ContextVar("is_holding", default=False)


@dataclass(frozen=True)
class Problem:
    """One thing wrong with the input, and where it is.

    `row` is the line of a text file or the row of a sheet. In any other table the first row
    of data is 1.
    """

    message: str
    source: str | None = None
    row: int | None = None
    column: str | None = None
    id: str | None = None

    def __str__(self) -> str:
        unit = "line" if self.source and self.source.lower().endswith(".m") else "row"
        place = [
            self.source,
            None if self.row is None else f"{unit} {self.row}",
            None if self.column is None else f"column {self.column!r}",
            None if self.id is None else f"id {self.id!r}",
        ]
        where = ", ".join(part for part in place if part)
        text = f"{where}: {self.message}" if where else self.message
        half = _LONGEST_PROBLEM // 2
        return text if len(text) <= _LONGEST_PROBLEM else f"{text[:half]} ... {text[-half:]}"


class GridtollError(Exception):
    """The base of every error that gridtoll raises on purpose."""


class InputError(GridtollError, ValueError):
    """Input that cannot be used. It is also a `ValueError`.

    Args:
        problems: A message, or everything found wrong with the input.

    Attributes:
        problems: A tuple with an item per fault. Each has a `message` and, where known, its
            `source` (a file or table), `row` (a line of a file, or a row of data from 1), `column`
            and `id`. The error's text gives one line for many of a kind.
    """

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = _in_brief(self.problems)
        gap = " " if len(lines) == 1 else "\n  "
        return gap.join([f"{len(self.problems):,} problems:", *lines])


class StoppedError(InputError):
    """The machine or the cluster failed, so the same call may succeed later. `advice` says how."""

    advice = ""

    def __str__(self) -> str:
        return super().__str__() + (f". {self.advice}" if self.advice else "")


class OutOfMemoryError(StoppedError, MemoryError):
    """A `MemoryError` that says what to do."""


def _in_brief(problems: Sequence[Problem]) -> list[str]:
    """Like problems share a line: those of a column, or if need be of a file, or of all files."""
    if len(problems) <= _LINES_SHOWN:
        return [str(problem) for problem in problems]
    messages = {problem.message for problem in problems}
    kinds = {message: _PARTICULARS.sub("", message) for message in messages}
    for parts in (3, 2, 1):
        groups: dict[object, list[Problem]] = {}
        for problem in problems:
            key = kinds[problem.message], problem.source, problem.column
            groups.setdefault(key[:parts], []).append(problem)
        if len(groups) <= _LINES_SHOWN:
            break
    shown = list(groups.values())[:_LINES_SHOWN]
    rest = len(problems) - sum(map(len, shown))
    return [*map(_first_of, shown), *([f"and {rest:,} more"] if rest else [])]


def _first_of(alike: list[Problem]) -> str:
    first, *others = alike
    if not others:
        return str(first)
    where = ""
    for field, label in (("source", ""), ("column", "column "), ("row", "row "), ("id", "id ")):
        places = dict.fromkeys(getattr(problem, field) for problem in others)
        if places := {
            place: None for place in places if place not in (None, getattr(first, field))
        }:
            where = f", also in {label}{some_of(places, 3)}"
            break
    return f"{first} (and {len(others):,} more like it{where})"


class GridtollWarning(UserWarning):
    """Something in the input was left out or looks wrong, and the calculation went on."""


def warn(message: str) -> None:
    for heard in _listeners.get():
        heard[message] = None
    if not _is_holding.get():
        warnings.warn(message, GridtollWarning, stacklevel=3)


@contextmanager
def gathering_warnings() -> Iterator[dict[str, None]]:
    """Keeps each warning once, in order, whatever the filters then do with it."""
    heard: dict[str, None] = {}
    token = _listeners.set((*_listeners.get(), heard))
    try:
        yield heard
    finally:
        _listeners.reset(token)


@contextmanager
def holding_warnings() -> Iterator[dict[str, None]]:
    """Keeps each warning once, and tells no one. Unlike a filter, it holds for this thread only."""
    held: dict[str, None] = {}
    listeners, is_holding = _listeners.set((held,)), _is_holding.set(True)
    try:
        yield held
    finally:
        _is_holding.reset(is_holding)
        _listeners.reset(listeners)


def raise_if_any(problems: Sequence[Problem]) -> None:
    if problems:
        raise InputError(problems)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def some_of(names: Iterable[object], most: int = 8) -> str:
    """A list for a message, cut short."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
