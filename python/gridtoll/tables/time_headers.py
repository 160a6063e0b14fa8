"""Which headers are of times, and what they state: the end or start, the date order, the zone."""

from __future__ import annotations

import re

from gridtoll.tables.dates import DateOrder
from gridtoll.tables.names import fold, set_of
from gridtoll.tables.timezones import is_zone

TIME_HEADERS = set_of(
    "time timestamp time_stamp datetime date_time snapshot tiempo fecha_hora fecha_y_hora"
)
DATE_HEADERS = set_of("date day fecha dia")
HOUR_HEADERS = set_of("hour he period hora periodo")
_ENDS = frozenset({"he", "end", "ending", "ended", "ends", "fin", "final", "termino"})
_STARTS = frozenset({"hb", "start", "starting", "begin", "beginning", "inicio", "inicial"})
_QUALIFIERS = (_ENDS | _STARTS | {"utc", "gmt", "local", "de"}) - {"he"}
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


def is_bare_hour(header: str) -> bool:
    return header.strip().lower() in ("hour", "hora")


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


def time_columns(header: list[str]) -> list[int]:
    """Where a table keeps its time: in one column, in a date and an hour, or nowhere."""
    kinds = [_kind_of(name) for name in header]
    # Of a start and an end, the start is the label.
    time, date, hour = (
        min(
            (at for at, found in enumerate(kinds) if found == kind),
            key=lambda at: bool(states_end(header[at])),
            default=None,
        )
        for kind in ("time", "date", "hour")
    )
    if date is not None and (hour is not None or time is not None):
        return [at for at in (date, time if hour is None else hour) if at is not None]
    return [at for at in (time, date, hour) if at is not None][:1]


def end_column(header: list[str], start: int) -> int | None:
    """Where a table states the end of each period, beside a column of starts."""
    ends = (at for at, name in enumerate(header) if _kind_of(name) == "time" and states_end(name))
    return next((at for at in ends if at != start), None)


def _kind_of(header: str) -> str | None:
    if header[:1].isdigit():
        return None
    words = header_words(re.sub(r"[(\[].*?[)\]]", "", header))
    name = "_".join(word for word in words if word not in _QUALIFIERS) or "_".join(words)
    if name in TIME_HEADERS or (name == "interval" and states_end(header) is not None):
        return "time"
    return "date" if name in DATE_HEADERS else "hour" if name in HOUR_HEADERS else None
