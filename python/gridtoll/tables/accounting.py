"""Telling what the readers of one input left out, in as few warnings as there are costs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gridtoll.errors import warn
from gridtoll.support.omissions import Cost, Omissions

# Enough that a message seldom leaves a column or a file unnamed.
NAMES_SHOWN = 20
_open: ContextVar[Omissions | None] = ContextVar("omissions", default=None)


def tell(source: str, what: str, cost: Cost = Cost.CHANGES_RESULTS) -> None:
    """Warns at the end of the `accounting` that is open, or else at once."""
    omissions = _open.get()
    if omissions is None:
        warn(f"{source}: {what}")
        return
    part = source
    if source.startswith(omissions.source):
        rest = source.removeprefix(omissions.source)
        part = rest.lstrip("/\\, ") if rest[:1] in "/\\," else source
    omissions.add(cost, f"{part}: {what}" if part else what)


@contextmanager
def accounting(source: str) -> Iterator[None]:
    """Gathers what is told of a source. It warns also of one that is refused, as what was left out
    may be the cause."""
    if _open.get() is not None:
        yield
        return
    omissions = Omissions(source)
    token = _open.set(omissions)
    try:
        yield
    finally:
        _open.reset(token)
        omissions.warn()


@contextmanager
def on_trial() -> Iterator[None]:
    """For a look at a table that may not be used: nothing is told."""
    token = _open.set(Omissions(""))
    try:
        yield
    finally:
        _open.reset(token)
