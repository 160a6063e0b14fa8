"""The most hours that a table may have, checked before its cells are read."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa

from gridtoll.errors import InputError, Problem
from gridtoll.tables import packing
from gridtoll.tables.files import File
from gridtoll.tables.headers import HeaderTest
from gridtoll.tables.reader import read_table

MOST_HOURS = 10_000_000
_CHUNK_BYTES = 1 << 20
_NEWLINE = ord("\n")


def require_few_hours(hours: int, source: str) -> None:
    if hours > MOST_HOURS:
        raise InputError(Problem(f"has more than {MOST_HOURS:,} hours; split the study", source))


def require_few_hours_in(path: Path, is_header: HeaderTest) -> None:
    """Of a Parquet or text file. Any other, or one that is damaged, is left to its reader."""
    hours = 0
    with suppress(*packing.DAMAGE, pa.ArrowException):
        # A pipe can be read only once.
        hours = _count_rows(path, is_header) if path.is_file() else 0
    require_few_hours(hours, str(path))


def _count_rows(path: Path, is_header: HeaderTest) -> int:
    """Exact only near the limit."""
    with packing.open_unpacked(path) as file:
        start = file.read(_CHUNK_BYTES)
        if start.startswith(b"PAR1"):
            import pyarrow.parquet as pq

            return int(pq.read_metadata(path).num_rows)
        if not packing.is_lines(start):
            return 0
        likely_lines = path.stat().st_size * start.count(b"\n") / len(start)
        if not packing.is_gzipped(path) and likely_lines < MOST_HOURS / 4:
            return 0
        lines = _count_filled_lines(chain([start], iter(lambda: file.read(_CHUNK_BYTES), b"")))
    if lines <= MOST_HOURS:
        return lines
    top = start[: start.rindex(b"\n") + 1]
    return lines - _count_filled_lines([top]) + len(read_table(File(str(path), top), is_header))


def _count_filled_lines(chunks: Iterable[bytes]) -> int:
    """The lines of a text that have more than delimiters. The count stops far past the limit."""
    count, last = 0, b"\n"
    for chunk in chunks:
        text = last + chunk.translate(None, b',;|\t\r "')
        is_end = np.frombuffer(text, np.uint8) == _NEWLINE
        count += int(np.count_nonzero(is_end[:-1] & ~is_end[1:]))
        last = text[-1:]
        if count > 2 * MOST_HOURS:
            break
    return count
