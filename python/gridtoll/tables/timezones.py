"""Time zones: from the clock on the wall to UTC, and from written offsets back to a zone."""

from __future__ import annotations

import zoneinfo
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridtoll.support.arrays import Flags, Integers

# Of the zones that keep the same clock, the one that a grid's users would name.
_USUAL = (
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "America/Mexico_City",
    "America/Mazatlan",
    "America/Santiago",
    "America/Sao_Paulo",
    "America/Asuncion",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def is_zone(name: str) -> bool:
    try:
        utc_offsets(np.zeros(1, dtype=np.int64), name)
    except pa.ArrowException:
        return False
    return True


def utc_offsets(instants: Integers, zone: str) -> Integers:
    wall = pc.local_timestamp(pa.array(instants, pa.timestamp("s", zone)))
    return np.asarray(wall.cast(pa.int64()).to_numpy() - instants)


def from_the_wall(wall: Integers, again: Flags | bool, zone: str) -> tuple[Integers, Flags]:
    """Wall times in UTC, and which do not exist. `again` picks the second of a doubled hour."""
    naive = pa.array(wall, pa.timestamp("s"))
    first, second = (
        pc.assume_timezone(naive, zone, ambiguous=which, nonexistent="latest")
        .cast(pa.int64())
        .to_numpy()
        for which in ("earliest", "latest")
    )
    instants = np.where(again, second, first)
    return instants, instants + utc_offsets(instants, zone) != wall


def zone_with(instants: Integers, offsets: Integers, noted: Sequence[str]) -> str:
    """A zone whose clocks show these instants as they were written, or else UTC.

    Those that the file's writer `noted` are tried first.
    """
    for zone in filter(is_zone, noted):
        if np.array_equal(utc_offsets(instants, zone), offsets):
            return zone
    if (offsets == offsets[0]).all():
        hours, minutes = divmod(abs(int(offsets[0])) // 60, 60)
        return f"{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}" if offsets[0] else "UTC"
    some = np.unique(offsets, return_index=True)[1]
    return next(
        (
            zone
            for zone in _candidates()
            if np.array_equal(utc_offsets(instants[some], zone), offsets[some])
            and np.array_equal(utc_offsets(instants, zone), offsets)
        ),
        "UTC",
    )


def _candidates() -> Iterator[str]:
    yield from filter(is_zone, _USUAL)
    yield from filter(is_zone, sorted(zoneinfo.available_timezones()))
