"""What gridtoll has to know about a market to read its price files."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from gridtoll.tables.dates import DateOrder

DAY_AHEAD, REAL_TIME = "day-ahead", "real-time"


@dataclass(frozen=True)
class WebService:
    """The keys of a JSON answer: of its list of nodes, of each one's hours, and of its title."""

    nodes: str
    hours: str
    title: tuple[str, ...]


@dataclass(frozen=True)
class Report:
    """One of a market's series of prices: how long its periods are, and how they are labelled."""

    minutes: int
    # Times that start or end their period, or the day's hours numbered from 1.
    stamps: Literal["start", "end", "hour_ending"]
    run: str | None = None
    # It is this report if it has these headers, or else these words in a title or in its name.
    known_by: str = ""
    known_by_title: str | None = None
    # A pattern for its stamps as text, where only that tells it from the market's hourly report.
    written_as: str | None = None


@dataclass(frozen=True)
class Market:
    """Headers are folded and without their units, and a list of them is separated by spaces."""

    name: str

    # A file is this market's if it has one of these headers, or all of some that are joined by
    # `+`, or else these words in a title.
    known_by: str = ""
    known_by_title: str | None = None

    # These hold for the files that are this market's.
    currency: str | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    # A file that does not say which it is, is the first that its stamps fit.
    reports: tuple[Report, ...] = ()
    # When clocks change, whether numbered hours go by the clock (1, 2, 4 ... 24) or are counted
    # from midnight (1 ... 23).
    numbering: Literal["clock", "count"] | None = None
    # Whether it has rows, priced zero, for the hour that clocks skip.
    pads_skipped_hour: bool = False
    # Whether a file may hold a period twice, solved again; the later row then holds.
    repeats_periods: bool = False
    # Whether it publishes lmp = energy + loss - congestion.
    subtracts_congestion: bool = False
    # Patterns for words in the titles or the file's name, and the time zone that each means. The
    # first that matches holds.
    timezone_by_title: Mapping[str, str] = field(default_factory=dict)
    # Whether a file without a column of dates has to name its day in a title or in its name.
    names_day_in_title: bool = False
    # Whether rows may end in cells that have no header.
    has_unnamed_cells: bool = False

    # These hold for any file, since people rename and drop a market's other columns.
    # Headers by role; `columns.py` lists the roles.
    columns: Mapping[str, str] = field(default_factory=dict)
    # Headers that say nothing about a price.
    irrelevant: str = ""
    # The start of its headers for the hours of a day, which then imply its `date_order`.
    hour_prefix: str | None = None
    # Types of node that share their names with other nodes, and what is added to those names.
    suffix_by_type: Mapping[str, str] = field(default_factory=dict)
    # Headers of prices whose unit they do not show, and that unit.
    units: Mapping[str, str] = field(default_factory=dict)
    # Patterns for whole words in a header, a cell, a title or a file's name, and their market run.
    run_words: Mapping[str, str] = field(default_factory=dict)
    # Patterns for when a file was published: in a title, with a group for the stamp, and in its
    # name, with a group each from the year to the second.
    published_in_title: str | None = None
    published_in_name: str | None = None
    web_service: WebService | None = None
