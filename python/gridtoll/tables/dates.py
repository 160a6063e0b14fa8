"""Dates and times as spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np

from gridtoll.support.arrays import Integers
from gridtoll.tables.names import fold

DateOrder = Literal["dmy", "mdy"]
HOUR = 3600
DAY = 24 * HOUR

_MONTHS = {
    name: number
    for names in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "ene feb mar abr may jun jul ago set oct nov dic",
    )
    for number, name in enumerate(names.split(), start=1)
}
_CLOCK = re.compile(
    r"(?:^|(?<=\d)T|[\s,]+)(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"|(?=\s*[ap]\.?\s*m))\s*(?:(?P<half>[ap])\.?\s*m\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
# Day numbers of spreadsheets for the years 1954 to 2119.
SERIAL_RANGE = (20_000, 80_000)


class DateError(ValueError):
    """Text that cannot be read as dates: what is wrong, by position."""

    def __init__(self, faults: dict[int, str]) -> None:
        super().__init__(faults)
        self.faults = faults


@dataclass(frozen=True)
class Stamps:
    """Seconds since 1970 on the writer's clock, and that clock's offset from UTC if stated."""

    seconds: Integers
    offsets: Integers | None = None
    order: DateOrder | None = None


def from_serials(days: np.typing.ArrayLike) -> Integers:
    """A spreadsheet's day numbers, to the minute, which is all that their decimals hold."""
    minutes = np.round((np.asarray(days, dtype=np.float64) + _SPREADSHEET_EPOCH) * (DAY / 60))
    return minutes.astype(np.int64) * 60


def time_of_day(text: str) -> int | None:
    """Seconds since midnight, if the text is a time alone."""
    clock = _CLOCK.match(text.strip())
    return None if clock is None else _seconds(clock)


def first_of_month(text: str) -> str:
    """A month and a year as a date. Anything else stays as it is."""
    words = _words(text)
    if len(words) != 2:
        return text
    year, month = words if len(words[0]) == 4 and words[0].isdigit() else words[::-1]
    return f"{'20' * (len(year) == 2)}{year}-{month}-01"


def _words(text: str) -> list[str]:
    return [word for word in re.findall(r"\d+|[a-z]+", fold(text)) if word not in ("de", "del")]


def parse_stamps(cells: Sequence[str], order: DateOrder | None = None) -> Stamps:
    """Reads distinct dates, with or without times.

    Whether 01/02 is in January or February is settled by a day past the 12th, or else by the
    reading under which the days follow each other, or else by `order`.
    """
    parts = [_split(cell) for cell in cells]
    days = {day: (_day(day, "dmy"), _day(day, "mdy")) for day in {part[0] for part in parts}}
    valid = [sum(pair[which] is not None for pair in days.values()) for which in (0, 1)]
    which = int(valid[1] > valid[0])
    faults = {
        index: "is not a date or time that can be read; write it as 2024-03-31 17:00"
        for index, (day, seconds, _) in enumerate(parts)
        if days[day][which] is None or seconds is None
    }
    stated = [offset is not None for _, _, offset in parts]
    if any(stated) and not all(stated):
        faults.setdefault(stated.index(False), "has no UTC offset, although other times have one")
    if faults:
        raise DateError(faults)

    differing = [index for index, (day, _, _) in enumerate(parts) if len(set(days[day])) > 1]
    if differing and valid[0] == valid[1]:
        runs = [_is_run([pair[which] or 0 for pair in days.values()]) for which in (0, 1)]
        if order is None and runs[0] == runs[1]:
            message = "is ambiguous: the day or the month could come first. Write it as 2024-03-31"
            raise DateError({differing[0]: message})
        which = int(runs[1]) if runs[0] != runs[1] else int(order == "mdy")
    seconds = [(days[day][which] or 0) * DAY + (clock or 0) for day, clock, _ in parts]
    offsets = np.array([part[2] for part in parts], dtype=np.int64) if any(stated) else None
    found: DateOrder = "mdy" if which else "dmy"
    return Stamps(np.array(seconds, dtype=np.int64), offsets, found if differing else None)


def _is_run(days: list[int]) -> bool:
    return len(days) > 1 and max(days) - min(days) == len(days) - 1


def _split(cell: str) -> tuple[str, int | None, int | None]:
    """The date's text, the seconds since midnight and the offset from UTC."""
    cell = re.sub(r"\s", " ", cell).strip()
    clock = _CLOCK.search(cell)
    if clock is None:
        return cell, 0, None
    offset = None
    if zone := clock["zone"]:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offset = (int(digits[:2]) * HOUR + int(digits[2:]) * 60) * (-1 if zone[0] == "-" else 1)
    return cell[: clock.start()], _seconds(clock), offset


def _seconds(clock: re.Match[str]) -> int | None:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = round(float((clock["second"] or "0").replace(",", ".")))
    if clock["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    seconds = hour * HOUR + minute * 60 + second
    return seconds if minute < 60 and second <= 60 and seconds <= DAY else None


def _day(text: str, order: DateOrder) -> int | None:
    """Days since 1970."""
    words = _words(text)
    if len(words) == 4 and words[0].isalpha():
        del words[0]  # the day of the week
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3:
        return None
    if len(words[0]) == 4 and words[0].isdigit():
        year, month, day = words
    elif words[0].isalpha() or (order == "mdy" and words[1].isdigit() and "." not in text):
        month, day, year = words
    else:
        day, month, year = words
    try:
        number = int(month) if month.isdigit() else _MONTHS[month[:3]]
        century = (2000 if int(year) < 70 else 1900) if len(year) == 2 else 0
        return (
            date(int(year) + century, number, int(day)).toordinal() - _EPOCH
            if len(year) in (2, 4)
            else None
        )
    except (KeyError, ValueError, OverflowError):
        return None
