"""What the user states about price files, which holds over what they seem to say."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from gridtoll.errors import InputError, require_choice
from gridtoll.tables.dates import DAY, DateOrder
from gridtoll.tables.names import as_id, fold

ROLES = ("time", "date", "hour", "node", "price", "energy", "loss", "congestion", "other")
HOW_TO_MAP = (
    'Say which is which: columns={"time": ..., "node": ..., "price": ...}, or --column time=... '
    "--column node=... --column price=..."
)
HOW_TO_STATE_LENGTH = "period_minutes (--period-minutes)"
HOW_TO_STATE_SIDE = "stamps (--stamps) as start or end"


@dataclass(frozen=True)
class Stated:
    timezone: str | None = None
    # Headers by role.
    columns: Mapping[str, str] = field(default_factory=dict)
    ends: bool | None = None
    # The usual length of a period, in seconds.
    step: int | None = None
    date_order: DateOrder | None = None

    @classmethod
    def of(
        cls,
        timezone: str | None,
        columns: Mapping[str, str] | None,
        stamps: str | None,
        period_minutes: float | None,
        date_order: DateOrder | None,
    ) -> Stated:
        if timezone is not None:
            try:
                ZoneInfo(timezone)
            except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
                message = f"unknown time zone {timezone!r}; write it as America/Lima"
                raise InputError(message) from None
        if stamps is not None:
            require_choice("stamps", stamps, ("start", "end"))
        if date_order is not None:
            require_choice("date_order", date_order, ("dmy", "mdy"))
        ends = None if stamps is None else stamps == "end"
        return cls(timezone, _by_role(columns), ends, _seconds(period_minutes), date_order)


def _by_role(columns: Mapping[str, str] | None) -> dict[str, str]:
    if columns is None:
        return {}
    if not isinstance(columns, Mapping):
        raise InputError('columns must give a header for each role, as {"node": "Barra"}')
    headers = {"price" if role == "lmp" else role: as_id(name) for role, name in columns.items()}
    for role, header in headers.items():
        require_choice("each key of columns", role, ROLES)
        if len(roles := [own for own in headers if fold(headers[own]) == fold(header)]) > 1:
            raise InputError(f"the column {header!r} cannot be both {' and '.join(roles)}")
    return {"lmp" if role == "price" else role: header for role, header in headers.items()}


def _seconds(minutes: object) -> int | None:
    if minutes is None:
        return None
    seconds = 60 * float(minutes) if isinstance(minutes, Real) else 0
    if isinstance(minutes, bool) or not 1 <= seconds <= DAY:
        raise InputError(f"period_minutes must be a number above 0, up to 1440; got {minutes!r}")
    return round(seconds)
