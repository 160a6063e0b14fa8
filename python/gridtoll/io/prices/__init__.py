"""Market price files, whatever their layout."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from gridtoll import _core
from gridtoll.congestion.prices import Prices
from gridtoll.errors import InputError, Problem, raise_if_any, some_of, warn
from gridtoll.io.prices.columns import count_known
from gridtoll.io.prices.merge import merge
from gridtoll.io.prices.price_file import PriceFile, read_price_file
from gridtoll.io.prices.web_service import read_json
from gridtoll.results import records_inputs
from gridtoll.support.arrays import TableLike
from gridtoll.tables.files import File, is_litter
from gridtoll.tables.format_version import MANIFEST
from gridtoll.tables.reader import TABLE_SUFFIXES, read_table
from gridtoll.tables.sheet import Sheet, as_sheet

_SUFFIXES = (*TABLE_SUFFIXES, ".json", ".zip")
_ZIPS_IN_ZIPS = 2
# Each is held whole, as text, while it is read.
_FILES_AT_ONCE = 8


@records_inputs
def read_prices(paths: TableLike, *, timezone: str | None = None) -> Prices:
    """Reads a market's published nodal prices (LMPs) and their components.

    The layout is recognised from the header: that of CENACE, NYISO, MISO, CAISO, PJM, SPP or
    gridstatus, a table of time, node and price, or one of time and a column for each node. Where
    files disagree, the one published last holds, or else the one given last. What looks wrong is
    a warning, and a row of `flags`.

    Args:
        paths: A file, folder, glob or zip archive, a table in memory, or a list of these. Files
            may be CSV, Parquet, JSON or workbooks, and gzipped.
        timezone: The IANA zone of times that state none, such as `America/Lima`. It takes the
            place of the market's own, and is needed only for a market that gridtoll does not know.

    Returns:
        `Prices`: `lmp`, `energy`, `loss` and `congestion` per MWh, as hours by nodes, with each
        hour labelled by its start. In every market, lmp = energy + loss + congestion.

    Raises:
        InputError: If there are no prices, a cell cannot be read, or the files do not go together.
    """
    if timezone is not None:
        try:
            ZoneInfo(timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"unknown time zone {timezone!r}; write it as America/Lima") from None
    is_list = isinstance(paths, list | tuple | set | Iterator)
    given = list(paths) if is_list else [paths]
    if (
        given
        and all(
            isinstance(item, dict) and not any(isinstance(cell, list) for cell in item.values())
            for item in given
        )
        and is_list
    ):
        given = [given]
    sources = [source for item in given for source in _expand(item)]

    def read(source: tuple[TableLike, bool]) -> _Reading:
        return _Reading(source[0], timezone, is_named=source[1])

    with ThreadPoolExecutor(min(_FILES_AT_ONCE, _core.thread_count())) as pool:
        started = [pool.submit(copy_context().run, read, source) for source in sources]
        readings = [future.result() for future in started]
    raise_if_any([problem for reading in readings for problem in reading.problems])
    files = [file for reading in readings for file in reading.files]
    skipped = [name for reading in readings for name in reading.skipped]
    if not files:
        raise InputError(f"there are no price files in {some_of(given) or 'an empty list'}")
    if skipped:
        warn(f"skipped, as they hold no prices: {some_of(skipped)}")
    return merge(files)


def _expand(item: TableLike) -> list[tuple[TableLike, bool]]:
    """Each source, and whether the user named it."""
    if not isinstance(item, str | os.PathLike):
        return [(item, True)]
    path = Path(item).expanduser()
    if path.is_dir():
        inside = [entry for entry in sorted(path.rglob("*")) if entry.is_file()]
        return [
            (entry, False) for entry in inside if _may_hold_prices(str(entry.relative_to(path)))
        ]
    if path.exists() or not any(sign in str(path) for sign in "*?["):
        return [(path, True)]
    matches = sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
    if not matches:
        raise InputError(Problem("no file matches this pattern", str(path)))
    files = (source for match in matches for source, _ in _expand(match))
    return [(file, False) for file in dict.fromkeys(files) if _may_hold_prices(file.name)]


def _may_hold_prices(name: str) -> bool:
    return (
        not is_litter(name)
        and Path(name).name != MANIFEST
        and name.lower().removesuffix(".gz").endswith(_SUFFIXES)
    )


class _Reading:
    """Reads one source. A file found in a folder is skipped if no header is known in it."""

    def __init__(self, source: TableLike, timezone: str | None, *, is_named: bool) -> None:
        self.files: list[PriceFile] = []
        self.skipped: list[str] = []
        self.problems: list[Problem] = []
        try:
            if isinstance(source, Path):
                sheets = _sheets(File.read(source), _ZIPS_IN_ZIPS, is_named)
            else:
                sheets = iter([(as_sheet(source, "prices"), True)])
            for sheet, is_meant in sheets:
                if is_meant or count_known(sheet.header):
                    self.files.append(read_price_file(sheet, timezone))
                else:
                    self.skipped.append(sheet.origin.source)
        except InputError as error:
            self.problems += error.problems


def _sheets(file: File, depth: int, is_named: bool) -> Iterator[tuple[Sheet, bool]]:
    if file.is_archive and depth:
        members = [member for member in file.members() if _may_hold_prices(Path(member.name).name)]
        for member in members:
            yield from _sheets(member, depth - 1, is_named and len(members) == 1)
    elif file.data[:64].translate(None, b" \t\r\n\0\xef\xbb\xbf\xff\xfe")[
        :1
    ] == b"{" or file.name.lower().removesuffix(".gz").endswith(".json"):
        yield read_json(file), is_named
    else:
        yield read_table(file, count_known), is_named
