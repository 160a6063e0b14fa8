"""The most hours that a table may have, checked before its cells are read."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from gridtoll.errors import InputError, Problem

MOST_HOURS = 10_000_000
_NEWLINE = ord("\n")


def require_few_hours(hours: int, source: str) -> None:
    if hours > MOST_HOURS:
        raise InputError(Problem(f"has more than {MOST_HOURS:,} hours; split the study", source))


def count_filled_lines(chunks: Iterable[bytes], most: int) -> int:
    """The lines of a text that have more than delimiters. The count stops once past `most`."""
    count, last = 0, b"\n"
    for chunk in chunks:
        text = last + chunk.translate(None, b',;|\t\r "')
        is_end = np.frombuffer(text, np.uint8) == _NEWLINE
        count += int(np.count_nonzero(is_end[:-1] & ~is_end[1:]))
        last = text[-1:]
        if count > most:
            break
    return count
