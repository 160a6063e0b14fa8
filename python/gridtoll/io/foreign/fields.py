"""Denying by default: a field of another program that no importer knows is named."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from gridtoll.errors import some_of
from gridtoll.support.omissions import Cost, Omissions

# Numbers that only tell rows apart, or group them.
_LABEL = re.compile(
    r"(.*_)?(id|idx|uid|uuid|index|name|label|code|ref|zone|area|region|country|owner|lat|lon)",
    re.IGNORECASE,
)


def name_rows(omissions: Omissions, cost: Cost, what: str, ids: Iterable[object]) -> None:
    """Adds `what`, if it holds for any id."""
    if listed := list(ids):
        omissions.add(cost, what, listed)


def name_added_columns(omissions: Omissions, kind: str, columns: Any) -> None:
    """Names the columns, of a frame or a dict, that the installed library does not define.

    A later version of it may have written them, or they may be misspelt. Text and ids are taken for
    the user's own labels.
    """
    named = [
        name
        for name, column in columns.items()
        if not _LABEL.fullmatch(str(name)) and _has_quantities(column.dropna().infer_objects())
    ]
    if named:
        omissions.add(Cost.UNKNOWN, f"unknown columns of {kind} are left out ({some_of(named)})")


def _has_quantities(column: Any) -> bool:
    return column.dtype.kind in "biuf" and bool(column.any())
