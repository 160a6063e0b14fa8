"""Standard output and error that may be closed or full, while the results are still written."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any, TextIO


class Stream:
    """Drops what is printed after a failure, and keeps the failure for the command's end."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.failure: OSError | None = None
        if stream and hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")

    def write(self, text: str) -> int:
        if self._stream and not self.failure:
            try:
                self._stream.write(text)
            except OSError as error:
                self._give_up(self._stream, error)
        return len(text)

    def flush(self) -> None:
        if self._stream and not self.failure:
            try:
                self._stream.flush()
            except OSError as error:
                self._give_up(self._stream, error)

    def isatty(self) -> bool:
        return bool(self._stream and self._stream.isatty())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _give_up(self, stream: TextIO, error: OSError) -> None:
        self.failure = error
        # Python flushes what is left as it exits, and would fail again.
        with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
