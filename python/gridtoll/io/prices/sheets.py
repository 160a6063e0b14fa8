"""What a table that does not say what it holds is, by its name and by the tables beside it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np

from gridtoll.io.prices.headers import component_named
from gridtoll.io.prices.periods import share_time
from gridtoll.io.prices.price_file import PriceFile
from gridtoll.io.prices.sources import name_of, workbook_of


def told_apart(files: list[PriceFile]) -> tuple[list[PriceFile], list[str]]:
    """The tables of prices, and the names of the sheets that seem to hold something else."""
    files, others = _with_named_parts(files), list[str]()
    books = defaultdict[str, list[int]](list)
    for at, file in enumerate(files):
        if book := workbook_of(file.source):
            books[book].append(at)
    for members in books.values():
        sheets = _with_named_nodes([files[at] for at in members])
        for at, sheet in zip(members, sheets, strict=True):
            files[at] = sheet
        others += [own.source for at, own in enumerate(sheets) if _is_other(at, sheets)]
    return [file for file in files if file.source not in others], others


def _with_named_parts(files: list[PriceFile]) -> list[PriceFile]:
    """Wide tables are components if their sheets or files are named for several."""
    parts = [(own.is_wide and component_named(name_of(own.source))) or "lmp" for own in files]
    if len(set(parts)) == 1:
        return list(files)
    return [
        file if part == "lmp" else replace(file, parts={part: file.parts["lmp"]})
        for file, part in zip(files, parts, strict=True)
    ]


def _are_rivals(one: PriceFile, other: PriceFile) -> bool:
    is_alike = one.run == other.run and not one.parts.keys().isdisjoint(other.parts)
    return is_alike and share_time(one, other)


def _with_named_nodes(sheets: list[PriceFile]) -> list[PriceFile]:
    """Sheets that name no node are each a node, unless they follow each other in time."""
    nameless = [sheet for sheet in sheets if not sheet.names_nodes]
    if not any(_are_rivals(*pair) for pair in pairwise(nameless)):
        return sheets
    return [own if own.names_nodes else replace(own, nodes=[name_of(own.source)]) for own in sheets]


def _says_price(sheet: PriceFile) -> bool:
    return not (sheet.is_wide and sheet.names_nodes) or bool(component_named(name_of(sheet.source)))


def _is_other(at: int, sheets: list[PriceFile]) -> bool:
    """A wide sheet may as well hold loads. It is no republication of another in its workbook."""
    sheet = sheets[at]
    return not _says_price(sheet) and any(
        place != at
        and (_says_price(other) or (place < at and not set(sheet.nodes).isdisjoint(other.nodes)))
        and _are_rivals(sheet, other)
        and 2 * np.isin(sheet.keys, other.keys).sum() > len(sheet.keys)
        for place, other in enumerate(sheets)
    )
