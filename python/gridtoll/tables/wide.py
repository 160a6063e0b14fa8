"""Hourly tables, which have a column per id: their units, their asides, and joining their parts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gridtoll.errors import InputError, Problem, raise_if_any, some_of
from gridtoll.tables.accounting import tell
from gridtoll.tables.asides import (
    refuse_other_table,
    skip_asides,
    skip_units,
    tell_of_surroundings,
    without_footnotes,
    without_side_notes,
)
from gridtoll.tables.numerals import refuse_percentages
from gridtoll.tables.sheet import Origin, Sheet, as_text
from gridtoll.tables.time_headers import time_columns
from gridtoll.tables.vocabulary import MONEY, is_remark, meaning_of, spelled, unit_in

_RATIOS = ("power_factor", "load_profile")
_POWERS = ("flows", "generation", "load", "shed")


def count_time_headers(cells: list[str]) -> int:
    """`Schema.count_known` for an hourly table, whose other headers are ids."""
    return len(time_columns(cells[:10]))


@dataclass(frozen=True)
class WideHeader:
    """The header test of the hourly table of this name."""

    name: str

    def __call__(self, cells: list[str]) -> int:
        return count_time_headers(cells)

    @property
    def units(self) -> tuple[str, ...]:
        """Those that its values may be said to be in."""
        if self.name in _RATIOS:
            return ("pu",)
        if self.name == "inflow_mw":
            return ("mw",)  # its periods are often weeks, in which MWh are not MW
        is_power = self.name.endswith("_mw") or self.name in _POWERS
        return ("mw", "mva", "mwh") if is_power else ("mwh", MONEY)


def wide_data(sheet: Sheet, kind: WideHeader) -> Sheet:
    """The table without its units, totals, footers and remarks. Refuses values in another unit."""
    sheet = replace(without_side_notes(without_footnotes(sheet)))
    tell_of_surroundings(sheet)
    refuse_other_table(sheet, kind)
    times = time_columns(sheet.header[:10]) or [0] * (sheet.header[:1] == [""])
    for at, cell in skip_units(sheet).items():
        if at not in times and unit_in(cell) not in kind.units:
            message = (
                f"is in {cell}, but {kind.name} has to be in {spelled(kind.units[0])}; convert it"
            )
            raise InputError(sheet.origin.problem(message, column=sheet.header[at]))
    for title in sheet.titles if kind.name.endswith("_mw") else ():
        if meaning_of(title).unit in ("percent", "mvar", "pu", "m3", "gwh"):
            tell(sheet.origin.source, f"values are taken as MW, despite the title {title[:60]!r}")
    if times:
        skip_asides(sheet, times, are_times=True)
    worded = [at for at in range(len(sheet.header)) if at not in times and _has_words(sheet, at)]
    remarks = [at for at in worded if is_remark(sheet.header[at])]
    texts = [at for at in worded if at not in remarks and _is_text(sheet, at)]
    raise_if_any([_refusal(sheet, at, kind) for at in texts])
    if remarks:
        sheet.notes.append(f"not used: {some_of(sheet.header[at] for at in remarks)}")
        sheet = sheet.without(remarks)
    if kind.name not in _RATIOS:
        raise_if_any(refuse_percentages(sheet, range(len(sheet.columns))))
    return sheet


def _has_words(sheet: Sheet, at: int) -> bool:
    """A bus may be named Fuente, but then its column starts with a number."""
    return len(sheet) > 0 and not re.match(r"[-+$]?[\d.]", str(sheet.columns[at][0].as_py()))


def _is_text(sheet: Sheet, at: int) -> bool:
    if not pa.types.is_string(sheet.columns[at].type) or time_columns([sheet.header[at]]):
        return False
    cells = sheet.columns[at][:50].to_pylist()
    return len(cells) > 1 and all(
        re.match(r"(?i)(?!inf|n\W?[ad]\b|nan|us\$)[^\W\d]", cell or "") for cell in cells
    )


def _refusal(sheet: Sheet, at: int, kind: WideHeader) -> Problem:
    message = (
        f"holds text such as {sheet.columns[at][0].as_py()!r}, but {kind.name} has a row per "
        "period and a column of numbers per id"
    )
    return sheet.origin.problem(message, column=sheet.header[at])


def continues(sheets: Sequence[Sheet]) -> bool:
    """Whether hourly tables are parts of one: they have the same columns, and no time in common."""
    header = sheets[0].header
    if not time_columns(header) or len(set(header)) < len(header):
        return False
    if any(sorted(sheet.header) != sorted(header) or sheet.values for sheet in sheets):
        return False
    seen: set[tuple[str, ...]] = set()
    for sheet in sheets:
        labels = (as_text(sheet.columns[at]).to_pylist() for at in time_columns(sheet.header))
        times = set(zip(*labels, strict=True))
        if not seen.isdisjoint(times):
            return False
        seen |= times
    return True


def joined(sheets: Sequence[Sheet], source: str) -> Sheet:
    """The parts of a table, one below another. Each row keeps the name of its part."""
    first, columns = sheets[0], []
    for name in first.header:
        parts = [sheet.columns[sheet.header.index(name)] for sheet in sheets]
        is_mixed = len({part.type for part in parts}) > 1
        columns.append(pa.concat_arrays([as_text(part) if is_mixed else part for part in parts]))
    sources = np.array([sheet.origin.source for sheet in sheets], dtype=object)
    origin = Origin(
        source,
        np.concatenate([sheet.origin.select(np.arange(len(sheet))).rows for sheet in sheets]),
        np.repeat(sources, [len(sheet) for sheet in sheets]),
    )
    notes = [
        f"joined from {len(sheets)} parts",
        *(note for sheet in sheets for note in sheet.notes),
    ]
    return replace(first, origin=origin, columns=columns, notes=notes)
