"""One part of a report: a chart, a table, or both."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeAlias

import pyarrow as pa

from gridtoll.report.charts import Figure
from gridtoll.report.translations import Words

# The most rows of a table, or bars of a chart.
SHOWN = 12
# A format specification, which is empty for text, or a function that gives a cell's text.
Format: TypeAlias = str | Callable[[Any], str]


def cell_text(value: object, form: Format) -> str:
    return "" if value is None else format(value, form) if isinstance(form, str) else form(value)


def holds_numbers(table: pa.Table, name: str, form: Format) -> bool:
    """Whether a column is aligned on the right."""
    return bool(form) if isinstance(form, str) else pa.types.is_floating(table[name].type)


def rate(value: float) -> str:
    """Six significant digits or more, without an exponent: a tariff per kWh is a small number."""
    decimals = 5 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:z,.{min(max(decimals, 2), 12)}f}"


def stamp(start: datetime | int) -> str:
    """The start of a period, in local time."""
    return f"{start:%Y-%m-%d %H:%M}" if isinstance(start, datetime) else str(start)


@dataclass(frozen=True)
class Listing:
    header: list[str]
    rows: list[list[str]]
    is_number: list[bool]
    rest: str
    # How many of the last rows are totals.
    totals: int = 0

    @classmethod
    def of(
        cls, table: pa.Table, formats: Mapping[str, Format], say: Words, most: int = SHOWN
    ) -> Listing:
        """Of the columns in `formats`, those that the table has."""
        formats = {name: form for name, form in formats.items() if name in table.column_names}
        rows = [
            [cell_text(row[name], form) for name, form in formats.items()]
            for row in table.slice(0, most).to_pylist()
        ]
        return cls(
            [say(name) for name in formats],
            rows,
            [holds_numbers(table, name, form) for name, form in formats.items()],
            say("more", table.num_rows - most) if table.num_rows > most else "",
        )


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    figure: Figure | None = None
    listing: Listing | None = None
    note: str = ""
    # If the figure has a fixed width, the same for ever narrower screens.
    narrower: tuple[Figure, ...] = ()


# A sentence for the top of the report, or a section.
Part: TypeAlias = str | Section | None


def table_section(
    key: str, table: pa.Table | None, formats: Mapping[str, Format], say: Words
) -> Section | None:
    """A table, if it has rows. Its title and its headers are the words for `key` and `formats`."""
    if table is None or table.num_rows == 0:
        return None
    return Section(key, say(key), listing=Listing.of(table, formats, say))
