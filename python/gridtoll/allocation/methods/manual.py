"""The methods' declarations as help, for docstrings and for the command line."""

from __future__ import annotations

import inspect
import json
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from gridtoll.allocation.methods.declaration import Method, Payers

Function = TypeVar("Function", bound=Callable[..., Any])
_PAYERS = {Payers.AGENTS: "generators and loads", Payers.TRANSACTIONS: "transactions"}
_STEP = " " * 4


def _wrapped(text: str, first: int, rest: int, width: int) -> list[str]:
    return textwrap.wrap(
        text,
        width,
        initial_indent=_STEP * first,
        subsequent_indent=_STEP * rest,
        break_on_hyphens=False,
    )


def _scope(method: Method[Any]) -> str:
    payers = ", or ".join(words for kind, words in _PAYERS.items() if kind in method.bills)
    return f"Bills {payers}. Needs {method.needs}."


def lists_methods(methods: Iterable[Method[Any]]) -> Callable[[Function], Function]:
    """Ends a function's docstring with a section `Methods:`."""
    lines = ["Methods:"]
    for method in methods:
        lines += _wrapped(f"{method.name}: {method.rule} {_scope(method)}", 1, 2, 92)
        for name, default in method.defaults.items():
            lines += _wrapped(f"- `{name}={default!r}`: {method.options[name]}", 2, 3, 92)
        lines += _wrapped(f"Source: {method.source}.", 2, 3, 92)
    return _appending("\n".join(lines))


def command_lists_methods(
    title: str, methods: Iterable[Method[Any]], *, with_options: bool = True
) -> Callable[[Function], Function]:
    """Ends a command's help with the methods, each by the first sentence of its rule."""
    # A paragraph that starts with a backspace keeps its lines.
    lines = ["\b", f"{title}:"]
    for method in methods:
        lines += _wrapped(f"{method.name}: {method.rule.split('. ')[0].rstrip('.')}.", 0, 2, 76)
        for name, default in method.defaults.items() if with_options else ():
            shown = default if isinstance(default, str) else json.dumps(default)
            option = name if default is None else f"{name}={shown}"
            lines += _wrapped(f"{option}: {method.options[name]}", 1, 2, 76)
    return _appending("\n".join(lines))


def _appending(section: str) -> Callable[[Function], Function]:
    def append(function: Function) -> Function:
        function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\n{section}\n"
        return function

    return append
