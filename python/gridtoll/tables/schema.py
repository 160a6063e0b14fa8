"""What a table is expected to hold: its columns, their values and their other names."""

from __future__ import annotations

import re
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Literal

from gridtoll.tables.names import fold

TIME_HEADERS = frozenset(
    {
        "time",
        "timestamp",
        "time_stamp",
        "datetime",
        "date_time",
        "snapshot",
        "tiempo",
        "fecha_hora",
        "fecha_y_hora",
    }
)
DATE_HEADERS = frozenset({"date", "day", "fecha", "dia"})
HOUR_HEADERS = frozenset({"hour", "hour_ending", "he", "period", "hora", "periodo"})

FLAGS = dict.fromkeys(
    ("1", "1_0", "true", "t", "yes", "y", "on", "si", "s", "verdadero"), True
) | dict.fromkeys(("0", "0_0", "false", "f", "no", "n", "off", "falso"), False)


@dataclass(frozen=True)
class Field:
    """A column. `aliases` are other headers for it, folded and separated by spaces."""

    name: str
    kind: Literal["text", "number", "flag", "time", "month"] = "number"
    aliases: str = ""
    # The units that a header may state in brackets.
    units: str = ""
    required: bool = False
    least: float = -inf
    most: float = inf
    may_be_infinite: bool = False
    _: KW_ONLY
    # What it means, with its unit and its default, for `help()` and the reference.
    about: str


@dataclass(frozen=True)
class Schema:
    """A table. `key` is the column that names a row in messages."""

    name: str
    key: str
    fields: tuple[Field, ...]
    aliases: str = ""
    unique: bool = True
    # The folded headers of another layout that the table may come in.
    other_headers: tuple[str, ...] = ()
    _: KW_ONLY
    about: str

    def field_for(self, header: str) -> Field | None:
        folded = fold(header)
        named = [
            field
            for field in self.fields
            if folded == field.name or folded in field.aliases.split()
        ]
        if named:
            return named[0]
        base = fold(re.sub(r"[(\[].*?[)\]]", "", header))
        return self.field_for(base) if base and base != folded else None

    def count_known(self, cells: list[str]) -> int:
        """How many of a row's cells are headers of this table."""
        return sum(
            self.field_for(cell) is not None or fold(cell) in self.other_headers
            for cell in cells[:100]
        )


def stated_unit(header: str) -> str | None:
    unit = re.search(r"[(\[](.*?)[)\]]", header)
    return fold(unit[1]).replace("p_u", "pu") if unit else None


def time_columns(header: list[str]) -> list[int]:
    """Where a table keeps its time: in one column, in a date and an hour, or nowhere."""
    folded = [fold(name) for name in header]
    time, date, hour = (
        next((at for at, name in enumerate(folded) if name in names), None)
        for names in (TIME_HEADERS, DATE_HEADERS, HOUR_HEADERS)
    )
    if date is not None and (hour is not None or time is not None):
        return [at for at in (date, time if hour is None else hour) if at is not None]
    return [at for at in (time, date, hour) if at is not None][:1]


def count_time_headers(cells: list[str]) -> int:
    """`Schema.count_known` for an hourly table, whose other headers are ids."""
    return len(time_columns(cells[:10]))
