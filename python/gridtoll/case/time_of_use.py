"""Time-of-use classes, such as peak and off-peak, and the holidays that they follow."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa

from gridtoll.errors import Problem, warn
from gridtoll.support.arrays import Flags, Integers, TableLike, numbers, texts
from gridtoll.tables.clock import Clock
from gridtoll.tables.dates import DAY, HOUR
from gridtoll.tables.names import fold, loose
from gridtoll.tables.rows import Rows
from gridtoll.tables.schema import Field, Schema

CLASS_HEADERS = "tou class bloque bloque_horario clase periodo_horario"
TIME_OF_USE = Schema(
    "time_of_use",
    "time_of_use",
    (
        Field("time_of_use", "text", CLASS_HEADERS, required=True, about="The class's name."),
        Field(
            "days",
            "text",
            "day dias dia",
            required=True,
            about="Days and ranges, as `mon-fri`, `sun` or `sat-sun, holiday`; or `all`. A holiday "
            "counts as `holiday` alone, whatever its weekday.",
        ),
        Field(
            "first_hour",
            aliases="primera_hora hora_inicial",
            required=True,
            least=0,
            most=23,
            about="The first hour of those days, by its beginning, from 0.",
        ),
        Field(
            "last_hour",
            aliases="ultima_hora hora_final",
            required=True,
            least=0,
            most=23,
            about="The last hour, included. If it is before the first, the hours between are the "
            "ones left out.",
        ),
    ),
    aliases="bloques_horarios",
    unique=False,
    about="The classes of hours that a right may cover, in local time. A class may have several "
    "rows.",
)
HOLIDAYS = Schema(
    "holidays",
    "holiday",
    (
        Field(
            "date",
            "time",
            "holiday holidays day time fecha dia festivo feriado",
            required=True,
            about="The day.",
        ),
    ),
    aliases="festivos feriados dias_festivos",
    unique=False,
    about="A row per day that `time_of_use` counts as a holiday, or a plain list of dates.",
)

_HOLIDAY = 7
_DAYS = {
    word: day
    for day, words in enumerate(
        (
            "mon monday lun lunes",
            "tue tues tuesday mar martes",
            "wed wednesday mie miercoles",
            "thu thur thurs thursday jue jueves",
            "fri friday vie viernes",
            "sat saturday sab sabado sabados",
            "sun sunday dom domingo domingos",
        )
    )
    for word in words.split()
}
_GROUPS = {
    word: list(days)
    for words, days in (
        ("holiday holidays festivo festivos feriado feriados", [_HOLIDAY]),
        ("weekday weekdays laborable laborables", range(5)),
        ("weekend weekends", range(5, 7)),
        ("all todos", range(8)),
    )
    for word in words.split()
}


def _days_in(text: str) -> list[int] | None:
    """From Monday as 0. `None` if a word is not understood."""
    ranges = re.sub(r"\s*[-\u2013]\s*|\s+(?:to|a)\s+", "_", text.strip().lower())
    days = []
    for part in re.split(r"[\s,;/+&]+", ranges):
        words = fold(part).split("_")
        if len(words) <= 2 and all(word in _DAYS for word in words):
            first, last = _DAYS[words[0]], _DAYS[words[-1]]
            days += [(first + step) % 7 for step in range((last - first) % 7 + 1)]
        elif fold(part) in _GROUPS:
            days += _GROUPS[fold(part)]
        elif part not in ("", "and", "y"):
            return None
    return days or None


def check_time_of_use(rows: Rows) -> list[Problem]:
    written = texts(rows.table, "days")
    problems = rows.problems(
        np.array([bool(text) and _days_in(text) is None for text in written], dtype=bool),
        "days",
        lambda row: f"{written[row]!r} should be days such as mon-fri, sat-sun, sun or holiday",
    )
    for name in ("first_hour", "last_hour"):
        problems += rows.problems(
            numbers(rows.table, name, 0) % 1 > 0, name, "must be a whole hour"
        )
    return problems


def check_holidays(rows: Rows) -> list[Problem]:
    column = rows.table["date"]
    is_number = column.is_valid().to_numpy() & (not pa.types.is_timestamp(column.type))
    return rows.problems(is_number, "date", "should be a date, such as 2025-12-25")


def as_holidays(given: TableLike) -> TableLike:
    """A plain list of dates as a table."""
    if isinstance(given, list | tuple | set) and not any(isinstance(row, Mapping) for row in given):
        return {"date": [day.isoformat() if isinstance(day, date) else day for day in given]}
    is_flat = isinstance(given, pa.Array | pa.ChunkedArray) or getattr(given, "ndim", 0) == 1
    return {"date": given} if is_flat else given


@dataclass(frozen=True)
class TimeOfUse:
    """Class 0 is every hour, and has no name."""

    names: list[str]
    # By class, day of the week or holiday, and hour of the day.
    week: Flags
    # In days from 1970.
    holidays: Integers

    @classmethod
    def of(cls, classes: pa.Table, holidays: pa.Table) -> TimeOfUse:
        spelling = {"": ""}
        written = [spelling.setdefault(loose(name), name) for name in texts(classes, "time_of_use")]
        names = list(spelling.values())
        week = np.zeros((len(names), _HOLIDAY + 1, 24), dtype=bool)
        week[0] = True
        spans = (numbers(classes, name).astype(int) for name in ("first_hour", "last_hour"))
        for name, days, first, last in zip(written, texts(classes, "days"), *spans, strict=True):
            hours = (first + np.arange((last - first) % 24 + 1)) % 24
            week[names.index(name)][np.ix_(_days_in(days) or [], hours)] = True
        dates = holidays["date"]
        seconds = np.asarray(dates.cast(pa.int64()).to_numpy(), dtype=np.int64)
        local = Clock.from_seconds(seconds, getattr(dates.type, "tz", None)).local()
        return cls(names, week, local.ticks // DAY)

    def covers(self, wall_seconds: Integers) -> Flags:
        """By local time and class."""
        day = wall_seconds // DAY
        # 1 January 1970 was a Thursday.
        kind = np.where(np.isin(day, self.holidays), _HOLIDAY, (day + 3) % 7)
        if (kind == _HOLIDAY).any() and not self.week[1:, _HOLIDAY].any():
            warn("no row of time_of_use has the day `holiday`, so holidays belong to no class")
        return np.asarray(self.week[:, kind, wall_seconds % DAY // HOUR].T)
