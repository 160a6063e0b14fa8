"""What a price file says in its name, and in the titles above its header."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import PurePath

from gridtoll.errors import InputError
from gridtoll.io.prices.markets import MARKETS, Market, market_of
from gridtoll.tables.dates import DateError, DateOrder, parse_stamps
from gridtoll.tables.names import fold
from gridtoll.tables.sheet import Sheet

_DATE = re.compile(r"\d{1,4}[/.-]\w+[/.-]\d{2,4}")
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


def report_month(sheet: Sheet) -> int | None:
    """The month of a monthly report in Spanish, from 1."""
    said = says(sheet, {f"mes_(?:de_)?{name}[a-z0-9]*": name for name in _MONTHS.split()})
    return None if said is None else _MONTHS.split().index(said) + 1


def published(sheet: Sheet) -> int:
    """When the file was made, in seconds; 0 if it does not say."""
    stamps = []
    for market in MARKETS:
        if pattern := market.published_in_title:
            stamps += [match[1] for title in sheet.titles if (match := re.search(pattern, title))]
        if (pattern := market.published_in_name) and (
            named := re.search(pattern, sheet.origin.source)
        ):
            stamps.append("{}-{}-{} {}:{}:{}".format(*named.groups()))
    try:
        return int(parse_stamps(stamps[:1], "dmy").seconds[0]) if stamps else 0
    except DateError:
        return 0


def title_day(sheet: Sheet, order: DateOrder | None, *, required: bool) -> int | None:
    """The midnight that starts the day which a daily report names above its header."""
    for title in sheet.titles:
        if (date := _DATE.search(title)) and "creado" not in title:
            try:
                return int(
                    parse_stamps(
                        [date[0]], order or ("dmy" if "fecha" in title.lower() else None)
                    ).seconds[0]
                )
            except DateError as error:
                raise InputError(
                    sheet.origin.problem(f"the day in the title, {date[0]!r}, {error.faults[0]}")
                ) from None
    if required:
        raise InputError(
            sheet.origin.problem(
                "names no day: it needs a date column, or a title row such as 'Fecha: "
                "20/Junio/2017'"
            )
        )
    return None
