"""The errors and the warning that gridtoll raises."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_PROBLEMS_SHOWN = 200
# A thread that works for a call has to run in a copy of its context.
_listeners: ContextVar[tuple[dict[str, None], ...]] = ContextVar("listeners", default=())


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
        return f"{where}: {self.message}" if where else self.message


class GridtollError(Exception):
    """The base of every error that gridtoll raises on purpose."""


class InputError(GridtollError, ValueError):
    """Input that cannot be used. It is also a `ValueError`.

    Args:
        problems: A message, or everything found wrong with the input.

    Attributes:
        problems: A tuple with an item per fault. Each has a `message` and, where known, its
            `source` (a file or table), `row` (a line of a file, or a row of data from 1), `column`
            and `id`.
    """

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        lines = [f"  {problem}" for problem in self.problems[:_PROBLEMS_SHOWN]]
        if len(self.problems) > _PROBLEMS_SHOWN:
            lines.append(f"  and {len(self.problems) - _PROBLEMS_SHOWN} more")
        return "\n".join([f"{len(self.problems)} problems:", *lines])


class GridtollWarning(UserWarning):
    """Something in the input was left out or looks wrong, and the calculation went on."""


def warn(message: str) -> None:
    for heard in _listeners.get():
        heard[message] = None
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
