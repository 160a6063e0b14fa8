"""What a price file says in its name, and in the titles above its header."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import PurePath

from gridtoll.errors import InputError, some_of
from gridtoll.io.prices.markets import MARKETS, market_of
from gridtoll.io.prices.records import Market
from gridtoll.tables.dates import DAY, DateError, DateOrder, parse_stamps
from gridtoll.tables.names import fold
from gridtoll.tables.sheet import Sheet

_DATE = re.compile(r"\d{1,4}[/.-]\w+[/.-]\d{2,4}")
_DATE_IN_NAME = re.compile(r"(?<!\d)(?:19|20)\d{6}(?!\d)")
# In the year 2200.
_LAST_DAY = 84_100 * DAY
_MONTHS = "ene feb mar abr may jun jul ago sep oct nov dic"


def says(sheet: Sheet, meanings: Mapping[str, str]) -> str | None:
    """The meaning of the first pattern that whole words match, in the titles or else the name."""
    for text in (" ".join(sheet.titles), PurePath(sheet.origin.source).name):
        for words, meaning in meanings.items():
            if re.search(f"(?:^|_)(?:{words})(?:_|$)", fold(text)):
                return meaning
    return None


def market_zone(sheet: Sheet, market: Market) -> str | None:
    """What the file says of its clock holds over what its market usually keeps."""
    return (
        says(sheet, market.timezone_by_title)
        or market_of([], sheet.titles).timezone
        or market.timezone
    )


def monthly_order(sheet: Sheet, at: int) -> DateOrder | None:
    """The reading of dates that puts the first in the month of a monthly report in Spanish."""
    first = re.match(r"(\d\d?)\D(\d\d?)\D", str(sheet.columns[at][0].as_py()))
    said = first and says(sheet, {f"mes_(?:de_)?{name}[a-z0-9]*": name for name in _MONTHS.split()})
    if not (first and said):
        return None
    month = _MONTHS.split().index(said) + 1
    return "dmy" if int(first[2]) == month else "mdy" if int(first[1]) == month else None


def published(sheet: Sheet) -> int:
    """When the file was made, in seconds; 0 if it does not say."""
    stamps = []
    for market in MARKETS:
        if pattern := market.published_in_title:
            found = (re.search(pattern, title) for title in sheet.titles)
            stamps += [(match[1], market.date_order) for match in found if match]
        if (pattern := market.published_in_name) and (
            named := re.search(pattern, sheet.origin.source)
        ):
            stamps.append(("{}-{}-{} {}:{}:{}".format(*named.groups()), None))
    try:
        return int(parse_stamps([stamps[0][0]], stamps[0][1]).seconds[0]) if stamps else 0
    except DateError:
        return 0


def title_day(sheet: Sheet, order: DateOrder | None, *, required: bool) -> int | None:
    """The midnight that starts the day which a daily report names above its header.

    Failing that, one that has to name its day may do so in the file's name, as 20240331.
    """
    for title in sheet.titles:
        if (dates := _DATE.findall(title)) and not re.search("creado|generated", title):
            if len(set(dates)) > 1:
                message = f"has no column of dates, and its title names several days: {title!r}"
                raise InputError(sheet.origin.problem(message))
            return _day(sheet, dates[0], order or ("dmy" if "fecha" in title.lower() else None))
    if not required:
        return None
    if len(dates := _DATE_IN_NAME.findall(PurePath(sheet.origin.source).name)) == 1:
        sheet.notes.append("the day is that of the file's name")
        return _day(sheet, dates[0], order)
    raise InputError(
        sheet.origin.problem(
            "names no day: it needs a date column, or a title row such as 'Fecha: 20/Junio/2017'; "
            f"it has {some_of(filter(None, sheet.header), 16)}"
        )
    )


def _day(sheet: Sheet, text: str, order: DateOrder | None) -> int:
    try:
        day = int(parse_stamps([text], order).seconds[0])
    except DateError as error:
        fault = error.faults[0]
    else:
        if 0 <= day < _LAST_DAY:
            return day
        fault = "is not a plausible date"
    raise InputError(sheet.origin.problem(f"the day that it names, {text!r}, {fault}"))
