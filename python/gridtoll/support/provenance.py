"""What went into a run, for its report: the files, the options and the warnings."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from gridtoll.errors import gathering_warnings


@dataclass
class Record:
    # Each file's SHA-256.
    files: dict[str, str] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)


# Not a context variable: files are read on several threads.
_open: list[Record] = []


def is_recording() -> bool:
    return bool(_open)


def current_record() -> Record:
    return _open[-1] if _open else Record()


@contextmanager
def recording(**options: Any) -> Iterator[None]:
    with gathering_warnings() as warnings:
        _open.append(Record(options=options, warnings=warnings))
        try:
            yield
        finally:
            _open.pop()
