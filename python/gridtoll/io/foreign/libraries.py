"""Calling PyPSA and pandapower, which are optional and talkative."""

from __future__ import annotations

import importlib
import logging
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gridtoll.errors import InputError, Problem

_LONGEST_REASON = 160


@contextmanager
def calling(library: str, failure: str, source: str | None = None) -> Iterator[Any]:
    """Gives the library, silenced. Whatever it raises becomes one line that starts `failure`."""
    root, logger, sink = logging.getLogger(), logging.getLogger(library), logging.NullHandler()
    propagates, logger.propagate = logger.propagate, False
    logger.addHandler(sink)
    # PyPSA sets up the root logger for the whole program, unless that has a handler.
    root.addHandler(sink)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield _imported(library, source)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Neither library has a base class for its errors.
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        reason = textwrap.shorten(reason, _LONGEST_REASON, placeholder=" ...")
        raise InputError(Problem(f"{failure}: {reason or type(error).__name__}", source)) from None
    finally:
        root.removeHandler(sink)
        logger.removeHandler(sink)
        logger.propagate = propagates


def _imported(library: str, source: str | None) -> Any:
    try:
        return importlib.import_module(library)
    except ImportError:
        message = f"is read through {library}, which is not installed: pip install {library}"
        raise InputError(Problem(message, source)) from None
