"""What a header states about its times: which end of the period, the order of dates, the zone."""

from __future__ import annotations

import re

from gridtoll.tables.dates import DateOrder
from gridtoll.tables.names import fold
from gridtoll.tables.timezones import is_zone

_ENDS = frozenset({"he", "end", "ending", "ended", "ends", "fin", "final", "termino"})
_STARTS = frozenset({"hb", "start", "starting", "begin", "beginning", "inicio", "inicial"})
_ORDERS: dict[DateOrder, str] = {
    "dmy": r"(^|_)(dd?_?m{1,2}_?(y+|a+)|dia_mes_ano|day_month_year)(_|$)",
    "mdy": r"(^|_)(m{1,2}_?dd?_?(y+|a+)|mes_dia_ano|month_day_year)(_|$)",
}


def header_words(header: str) -> list[str]:
    """`'HourEnding'` gives `['hour', 'ending']`."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header)).split("_")


def states_end(header: str) -> bool | None:
    """Whether the labels end their periods, or `None` if the header does not say."""
    words = {re.sub(r"^(hour|interval|period)", "", word) for word in header_words(header)}
    if words & _ENDS or re.search(r"\b0?1 ?(-|a|to) ?2[45]\b", header):
        return True
    return False if words & _STARTS or re.search(r"\b0 ?(-|a|to) ?23\b", header) else None


def stated_order(text: str) -> DateOrder | None:
    """As in `fecha (dd/mm/aaaa)`."""
    return next((order for order, form in _ORDERS.items() if re.search(form, fold(text))), None)


def stated_zone(header: str) -> str | None:
    """As in `time (America/Lima)`, `time (UTC-6)` or `time_utc`."""
    named = re.search(r"[A-Za-z]+(/[\w+-]+)+", header)
    if named and is_zone(named[0]):
        return named[0]
    if offset := re.search(r"(?:UTC|GMT) ?([+-])(\d\d?)(?::?(\d\d))?", header, re.IGNORECASE):
        zone = f"{offset[1]}{int(offset[2]):02}:{offset[3] or '00'}"
        return zone if is_zone(zone) else None
    return "UTC" if {"utc", "gmt"} & set(header_words(header)) else None
