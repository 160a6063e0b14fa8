"""Reading and extending Google-style docstrings, so that each fact is written once."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented")
_STEP, _WIDTH = " " * 4, 92
_TITLE = re.compile(r"^([A-Z][a-z]+):$", re.M)
_ENTRY = re.compile(r"^    \**(\w+): ?(.*(?:\n        .*)*)", re.M)


def docstring_of(owner: object) -> str:
    return inspect.cleandoc(owner.__doc__ or "")


def sections(owner: object) -> dict[str, str]:
    """The text under each title, such as `Args`. The opening text is under the empty one."""
    parts = ["", *_TITLE.split(docstring_of(owner))]
    return {title: text.strip("\n") for title, text in zip(parts[::2], parts[1::2], strict=True)}


def entries(owner: object, title: str) -> dict[str, str]:
    """The `name: text` items of one section."""
    return dict(_ENTRY.findall(sections(owner).get(title, "")))


def wrapped(text: str, depth: int = 1) -> str:
    """An item of a section, or at depth 2 a note under one, with a hanging indent."""
    return textwrap.fill(
        " ".join(text.split()),
        _WIDTH,
        initial_indent=_STEP * depth,
        subsequent_indent=_STEP * (depth + 1),
        break_on_hyphens=False,
    )


def borrows_attributes(*lenders: type) -> Callable[[Documented], Documented]:
    """Replaces `{Class.name}` in a docstring's items by what that class says of its attribute."""
    lent = {lender.__name__: entries(lender, "Attributes") for lender in lenders}

    def fill(entry: re.Match[str]) -> str:
        text, count = re.subn(r"\{(\w+)\.(\w+)\}", lambda name: lent[name[1]][name[2]], entry[0])
        return wrapped(text) if count else text

    def borrow(owner: Documented) -> Documented:
        owner.__doc__ = _ENTRY.sub(fill, docstring_of(owner))
        return owner

    return borrow
