"""Matching names the way people do: whatever their case, accents and spacing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from gridtoll.support.arrays import Integers

_SEPARATORS = re.compile(r"[\W_]+")


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """`'Río  Escondido'` gives `'rio_escondido'`."""
    plain = unicodedata.normalize("NFKD", name).casefold()
    if not plain.isascii():
        plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    return _SEPARATORS.sub("_", plain).strip("_")


def set_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


def as_id(value: object) -> str:
    """Ids are text. A whole number is read as its digits, also when it comes as a float."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def positions(wanted: Iterable[object], ids: Sequence[str], names: Sequence[str] = ()) -> Integers:
    """Where each wanted id stands among `ids`, or -1.

    One that is not there as written may match a single id, or else a single name, once folded.
    """
    keys = [key if type(key) is str else as_id(key) for key in wanted]
    if not keys:
        return np.arange(0)
    exact = {key: index for index, key in enumerate(ids)}
    found = np.array([exact.get(key, -1) for key in keys], dtype=np.int64)
    if (found < 0).any():
        whole = {without_point(key): index for index, key in enumerate(ids)}
        for at in np.flatnonzero(found < 0):
            found[at] = whole.get(without_point(keys[at]), -1)
    for labels in (ids, names):
        if (found >= 0).all() or not labels:
            break
        folded: dict[str, int] = {}
        for index, label in enumerate(labels):
            folded[loose(label)] = -1 if loose(label) in folded or not label else index
        for at in np.flatnonzero(found < 0):
            found[at] = folded.get(loose(keys[at]), -1)
    return found


def without_point(label: str) -> str:
    """pandas writes the id 1 as 1.0 in a column that has an empty cell."""
    return label[:-2] if label.endswith(".0") and label[:-2].lstrip("-").isdigit() else label


def column_letters(column: int) -> str:
    """A spreadsheet's name for a column, from A for 0."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def loose(label: str) -> str:
    # Without a letter, punctuation is part of the id: -1 is not 1, nor 1.2 the same as 1-2.
    return fold(label) if any(character.isalpha() for character in label) else label.strip()
