"""What the operating system refused, in words that say what to do."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from gridtoll.errors import OutOfMemoryError, Problem, StoppedError

_MEANINGS = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "your share of the disk is full",
    errno.EFBIG: "the disk is full, or takes no file this large",
    errno.EROFS: "the disk is read-only",
    errno.EMFILE: "too many files are open; close some, or raise `ulimit -n`",
    errno.ENFILE: "too many files are open on this machine",
    errno.ENOMEM: "out of memory",
}


def reason_for(error: Exception) -> str:
    """Without the error's number and the name of a library's own file."""
    if isinstance(error, MemoryError):
        return _MEANINGS[errno.ENOMEM]
    number = getattr(error, "errno", None) or 0
    if number not in errno.errorcode:
        return " ".join(str(error).split())
    words = os.strerror(number)
    return f"{_MEANINGS[number]} ({words})" if number in _MEANINGS else words


@contextmanager
def writing_to(place: str | os.PathLike[str]) -> Iterator[None]:
    """Turns the system's refusal to write into one line that names the place."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        problem = Problem(f"cannot be written: {reason_for(error)}", str(place))
        raise StoppedError(problem) from None


@contextmanager
def within_memory() -> Iterator[None]:
    """Gives a `MemoryError` advice, and the size of the array if NumPy has told it."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        shape = " by ".join(f"{size:,}" for size in getattr(error, "shape", ()))
        what = f"out of memory for {shape} values" if shape else "out of memory"
        raise OutOfMemoryError(f"{what}; study fewer hours, or keep fewer tables") from None
