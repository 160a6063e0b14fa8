"""Market price files, whatever their layout."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from typing import Literal

from gridtoll import _core
from gridtoll.congestion.prices import Prices
from gridtoll.errors import InputError, Problem, raise_if_any, some_of
from gridtoll.io.prices.columns import TIME_ROLES, UnknownLayout
from gridtoll.io.prices.headers import COMPONENTS, roles_of
from gridtoll.io.prices.labels import PROBLEMS_PER_FILE
from gridtoll.io.prices.merge import merge
from gridtoll.io.prices.periods import with_lengths
from gridtoll.io.prices.price_file import PriceFile, read_price_file
from gridtoll.io.prices.sheets import told_apart
from gridtoll.io.prices.sources import Source, Table, sources_in, workbook_of
from gridtoll.io.prices.stated import Stated
from gridtoll.results import records_inputs
from gridtoll.support.arrays import TableLike
from gridtoll.support.omissions import Cost, Omissions
from gridtoll.support.progress import tracking
from gridtoll.tables.accounting import NAMES_SHOWN, accounting

# Each is held whole, as text, while it is read.
_FILES_AT_ONCE = 8
_CLAUSES_SHOWN = 6


@records_inputs
@tracking("Reading prices")
def read_prices(
    paths: TableLike,
    *,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    stamps: Literal["start", "end"] | None = None,
    period_minutes: float | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
) -> Prices:
    """Reads a market's published nodal prices (LMPs) and their components.

    The layout is recognised from the header: that of CENACE, CAISO, ERCOT, ISO-NE, MISO, NYISO,
    PJM, SPP, Chile, New Zealand or gridstatus, a table of time, node and price, or one of time and
    a column for each node. Where files disagree, the one published last holds, or else the one
    given last. What looks wrong is a warning, and a row of `flags`.

    Args:
        paths: A file, folder, glob or zip archive, a table in memory, or a list of these. Files
            may be CSV, Parquet, JSON or workbooks, and gzipped. Every sheet is read.
        timezone: The IANA zone of times that state none, such as `America/Lima`. It takes the
            place of the market's own, and is needed only for a market that gridtoll does not know.
        columns: Headers by role, for those that are not recognised. The roles are `time`, or
            `date` and `hour`; `node`; and `price`, `energy`, `loss`, `congestion` and `other`.
        stamps: Whether times and numbered hours `start` or `end` their periods. By default the
            header or the market says; failing that, times are starts and numbers count from 1.
        period_minutes: The usual length of a period. An extra stamp splits a period, and a longer
            step is a gap. By default it is the market's, or else the stamps' usual step.
        date_order: `dmy` or `mdy`, for a file in which no day is past the 12th.

    Returns:
        `Prices`: `lmp` and its components per MWh, as periods by nodes, with each period labelled
        by its start. In every market, lmp = energy + loss + congestion + other.

    Raises:
        InputError: If there are no prices, a cell cannot be read, or the files do not go together:
            day-ahead and real-time prices for the same time, or periods that overlap.
    """
    stated = Stated.of(timezone, columns, stamps, period_minutes, date_order)
    is_list = isinstance(paths, list | tuple | set | Iterator)
    given = list(paths) if is_list else [paths]
    if given and is_list and all(map(_is_row, given)):
        given = [given]
    sources = [source for item in given for source in sources_in(item)]
    with (
        accounting("prices"),
        tracking("Reading prices", len(sources), unit="files") as report,
        ThreadPoolExecutor(min(_FILES_AT_ONCE, _core.thread_count())) as pool,
    ):
        started = [pool.submit(copy_context().run, _Reading, own, stated) for own in sources]
        readings = []
        for future in started:
            readings.append(future.result())
            report(len(readings))
    files = [file for reading in readings for file in reading.files]
    skipped = [problem for reading in readings for problem in reading.skipped]
    unread = [name for source in sources for name in source.unread]
    problems = [problem for reading in readings for problem in reading.problems]
    raise_if_any(_each_once(problems or ([] if files else skipped)))
    if not files:
        hint = f"; these are in no format that is read: {some_of(unread)}" * bool(unread)
        raise InputError(f"there are no price files in {some_of(given) or 'an empty list'}{hint}")
    files, others = told_apart(with_lengths(files))
    left_out = {
        "they hold no prices": [str(problem.source) for problem in skipped],
        "another sheet has the prices of their hours": others,
        "their format is not read": unread,
        "they are hidden": [name for source in sources for name in source.hidden],
    }
    _tell_omissions(files, left_out)
    return merge(files)


def _is_row(item: object) -> bool:
    return isinstance(item, dict) and not any(isinstance(cell, list) for cell in item.values())


def _each_once(problems: list[Problem]) -> list[Problem]:
    """What is wrong with many files alike is said once."""
    alike: dict[object, list[Problem]] = {}
    for own in problems:
        alike.setdefault(own if own.row else (own.message, own.column), []).append(own)
    return [
        replace(first, source=f"{first.source} and {len(rest):,} more") if rest else first
        for first, *rest in alike.values()
    ]


def _tell_omissions(files: list[PriceFile], left_out: dict[str, list[str]]) -> None:
    is_alone = len(files) == 1 and not any(left_out.values())
    omissions, told = Omissions(files[0].source if is_alone else "prices"), set[str]()
    for why, names in left_out.items():
        if names:
            omissions.add(Cost.CHANGES_RESULTS, f"skipped, as {why}: {some_of(names, NAMES_SHOWN)}")
    for file in files:
        unused = [f"columns not used ({some_of(map(repr, file.unused), NAMES_SHOWN)})"]
        for cost, clauses in (
            (Cost.CHANGES_RESULTS, file.doubts),
            (Cost.UNKNOWN, unused if file.unused else []),
        ):
            for clause in clauses:
                if len(told) < _CLAUSES_SHOWN:
                    told.add(clause)
                what = clause if clause in told else "more is in the prices' notes on"
                omissions.add(cost, what, [] if is_alone else [file.source])
    omissions.warn()


class _Reading:
    """Reads one source. One of many files or sheets is skipped if it is no table of prices."""

    def __init__(self, source: Source, stated: Stated) -> None:
        self.files: list[PriceFile] = []
        self.skipped: list[Problem] = []
        self.problems: list[Problem] = []
        try:
            for table in source.tables(stated):
                self._read(table)
        except InputError as error:
            self.problems = list(error.problems[:PROBLEMS_PER_FILE])
            if (more := len(error.problems) - PROBLEMS_PER_FILE) > 0:
                self.problems.append(Problem(f"has {more:,} more", error.problems[-1].source))

    def _read(self, table: Table) -> None:
        try:
            self.files.append(read_price_file(table.sheet, table.stated))
        except InputError as error:
            if table.is_named or _is_meant(table, error):
                raise
            if not table.is_for_people:
                self.skipped.append(error.problems[0])


def _is_meant(table: Table, error: InputError) -> bool:
    """Whether one of many tables, which cannot be read, seems to be meant as prices."""
    header = table.sheet.header
    roles = {role for name in header for role in roles_of(name)}
    roles |= {role for role, name in table.stated.columns.items() if name in header}
    if not isinstance(error, UnknownLayout):
        return bool(roles)
    if roles.isdisjoint(TIME_ROLES):
        # A workbook may well have a sheet of mean prices.
        return {"node", "lmp"} <= roles and not workbook_of(table.sheet.origin.source)
    return not roles.isdisjoint({"node", *COMPONENTS})
