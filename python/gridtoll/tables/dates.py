"""Dates and times as spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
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


class AmbiguousDates(DateError):
    """Dates that are all valid with the day first, and with the month first."""


@dataclass(frozen=True)
class Stamps:
    """Seconds since 1970 on the writer's clock, and that clock's offset from UTC if stated."""

    seconds: Integers
    offsets: Integers | None = None
    order: DateOrder | None = None
    # A time of 24:00 can only end a period.
    has_24_00: bool = False


def from_serials(days: np.typing.ArrayLike) -> Integers:
    """A spreadsheet's day numbers, to the minute, which is all that their decimals hold."""
    minutes = np.round((np.asarray(days, dtype=np.float64) + _SPREADSHEET_EPOCH) * (DAY / 60))
    return minutes.astype(np.int64) * 60


def time_of_day(text: str) -> int | None:
    """Seconds since midnight, if the text is a time alone."""
    clock = _CLOCK.match(text.strip())
    return None if clock is None else _seconds(clock)


def firsts_of_months(cells: Sequence[str | None]) -> list[str | None]:
    """Months as dates. Dates that are all firsts under one order of day and month have that one."""
    texts = [cell and _first_of_month(cell) for cell in cells]
    readings = [_readings(_split(text)[0]) if text else (0, 0) for text in texts]
    for days in zip(*readings, strict=True):
        if all(day is not None and date.fromordinal(day + _EPOCH).day == 1 for day in days):
            return [
                text and str(np.datetime64(day, "D")) for text, day in zip(texts, days, strict=True)
            ]
    return texts


def _first_of_month(text: str) -> str:
    words = _words(text)
    if len(words) != 2:
        return text
    year, month = words if len(words[0]) == 4 and words[0].isdigit() else words[::-1]
    return f"{'20' * (len(year) == 2)}{year}-{month}-01"


def _words(text: str) -> list[str]:
    return [word for word in re.findall(r"\d+|[a-z]+", fold(text)) if word not in ("de", "del")]


def parse_stamps(cells: Sequence[str], order: DateOrder | None = None) -> Stamps:
    """Reads distinct dates, with or without times.

    Whether 01/02 is in January or February is settled by a day past the 12th, or else by `order`.
    Spacing settles nothing: days in a row under one reading are months in a row under the other.
    """
    parts = [_split(cell) for cell in cells]
    days = {day: _readings(day) for day in {part[0] for part in parts}}
    valid = [sum(pair[which] is not None for pair in days.values()) for which in (0, 1)]
    which = int(valid[1] > valid[0])
    faults = {
        index: (
            "is not a date or time that can be read; write it as 2024-03-31 17:00"
            if seconds is None or days[day][1 - which] is None
            else f"has the {('month', 'day')[which]} first, unlike other dates here"
        )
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
        if order is None:
            message = (
                "is ambiguous: the day or the month could come first. Add (dd/mm/yyyy) or "
                "(mm/dd/yyyy) to the header, or write dates as 2024-03-31"
            )
            raise AmbiguousDates({differing[0]: message})
        which = int(order == "mdy")
    seconds = [(days[day][which] or 0) * DAY + (clock or 0) for day, clock, _ in parts]
    offsets = np.array([part[2] for part in parts], dtype=np.int64) if any(stated) else None
    found: DateOrder = "mdy" if which else "dmy"
    return Stamps(
        np.array(seconds, dtype=np.int64),
        offsets,
        found if differing else None,
        any(clock == DAY for _, clock, _ in parts),
    )


def is_date(cell: str) -> bool:
    return _readings(_split(cell)[0]) != (None, None)


def orders_shown(cells: Iterable[str]) -> set[DateOrder]:
    """The orders that some of these dates can only be read in."""
    readings = {_readings(day) for day in {_split(cell)[0] for cell in cells}} - {(None, None)}
    return {"mdy" if dmy is None else "dmy" for dmy, mdy in readings if None in (dmy, mdy)}


def may_be_swapped(cells: Iterable[str]) -> str | None:
    """A date that a spreadsheet set to another country's order may have turned round.

    It converts the dates that it can, which are those up to the 12th, and leaves the rest as text.
    """
    days = sorted({_split(cell)[0] for cell in cells})
    converted = {day: iso for day in days if (iso := re.fullmatch(r"\d{4}-(\d\d)-(\d\d)", day))}
    left = [_readings(day) for day in days if day not in converted]
    if not left or any(None not in pair for pair in left):
        return None
    if any(int(iso[2]) > 12 for iso in converted.values()):
        return None
    return next((day for day, iso in converted.items() if iso[1] != iso[2]), None)


def _readings(day: str) -> tuple[int | None, int | None]:
    return _day(day, "dmy"), _day(day, "mdy")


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
