"""The prices that rights are settled on, by place and by slot of a calendar."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly, as_hourly, periods_in
from gridtoll.case.rights_schemas import PATHS
from gridtoll.congestion.prices import Prices, congestion_signal
from gridtoll.congestion.result import Recovery, priced_nodes, published_congestion
from gridtoll.errors import InputError, raise_if_any, some_of, warn
from gridtoll.market.result import Dispatch
from gridtoll.rights.book import Book, Places, number_rows
from gridtoll.rights.calendar import Calendar, span_of
from gridtoll.rights.drivers import Drivers
from gridtoll.rights.result import defined
from gridtoll.rights.terms import CLASS, END, OPEN, START, Timeline, has_term
from gridtoll.support.arrays import Flags, Floats, Integers, TableLike, texts
from gridtoll.tables.names import positions
from gridtoll.tables.rows import Rows

PriceSource = Dispatch | Recovery | Prices | TableLike


@dataclass(frozen=True)
class Stretch:
    """Slots of one month in which the network has the same islands."""

    slots: Integers
    # Slots by the places in use, and a last column without a price.
    prices: Floats
    # By right, its source's and its sink's column. One whose ends are parted has no price.
    ends: Integers
    # By right, its first slot among these and the one after its last.
    term: Integers


@dataclass(frozen=True)
class Spreads:
    """The congestion prices at the ends of a book's rights."""

    book: Book
    hourly: Hourly
    calendar: Calendar
    # The limits behind the prices, if they are known.
    drivers: Drivers | None

    @classmethod
    def of(
        cls,
        rows: Rows,
        prices: PriceSource,
        auction: object,
        tables: dict[str, TableLike],
        *,
        timezone: str | None,
        window: tuple[object, object],
    ) -> Spreads:
        """`tables` are the zones, the classes and the holidays that the user gives."""
        hourly, case, places = _nodes(prices, auction, tables)
        if len(hourly) == 0:
            raise InputError("the prices have no hours")
        by_class = rows.schema is PATHS
        timeline = Timeline.of(periods_in(hourly), [rows], case, timezone, by_class=by_class)
        book = Book.of(rows, places, timeline)
        calendar = Calendar.of(
            timeline, _span(book, timeline, window), book.terms, by_class=by_class
        )
        if not (calendar.period >= 0).any():
            raise InputError("no period of the prices lies between start and end")
        return cls(book, hourly, calendar, Drivers.of(prices, hourly))

    @cached_property
    def _places(self) -> tuple[Any, Integers]:
        """The weights on the nodes of the places in use, and each right's two among them."""
        used, ends = np.unique([self.book.source, self.book.sink], return_inverse=True)
        return self.book.places.weights[used], ends.reshape(2, -1).T

    @property
    def weights(self) -> Any:
        return self._places[0]

    @cached_property
    def lengths(self) -> Floats:
        """The calendar's, and a last class of all the hours that the prices have."""
        calendar = self.calendar
        return np.column_stack([calendar.lengths, calendar.length_h * (calendar.period >= 0)])

    @cached_property
    def classes(self) -> Integers:
        """By right, its column of `lengths`. One without a term lacks no hour."""
        terms = self.book.terms
        return np.where(has_term(terms), terms[:, CLASS], self.lengths.shape[1] - 1)

    def hours(self, month: slice) -> Floats:
        """By right, the hours that it covers, with a price or without."""
        covered = self.calendar.hours(self.book.terms, month)
        return np.where(has_term(self.book.terms), covered, self.lengths[month, -1].sum())

    def stretches(self, month: slice) -> Iterator[Stretch]:
        calendar, (weights, ends) = self.calendar, self._places
        slots = np.arange(len(calendar))[month]
        kinds, parted = self._parted
        for kind in np.unique(kinds[slots]).tolist():
            own = slots[kinds[slots] == kind]
            prices = np.full((len(own), weights.shape[0] + 1), np.nan)
            period = calendar.period[own]
            prices[period >= 0, :-1] = (weights @ np.asarray(self.hourly)[period[period >= 0]].T).T
            term = np.searchsorted(calendar.start[own], self.book.terms[:, [START, END]])
            yield Stretch(
                own, prices, np.where(parted[kind][:, np.newaxis], weights.shape[0], ends), term
            )

    @cached_property
    def _parted(self) -> tuple[Integers, list[Flags]]:
        """By slot a number, and for each number the rights whose ends lie in separate islands.

        Each island's congestion prices count from its own slack, so they cannot be compared.
        """
        if self.drivers is None or not self.drivers.is_simulated or len(self.book) == 0:
            return np.zeros(len(self.calendar), np.int64), [np.zeros(len(self.book), dtype=bool)]
        flags = np.array([self.book.is_split(own.reference) for own in self.drivers.capacities])
        first, kind = number_rows([own.tobytes().hex() for own in np.packbits(flags, axis=1)])
        return kind[self.drivers.state[self.calendar.period]], list(flags[first])

    def warn_of_missing(self, missing: Floats) -> None:
        """A missing price is counted. These are the ones that the prices themselves do not show."""
        is_parted = np.any(self._parted[1], axis=0)
        has_gaps = has_term(self.book.terms) & (self.calendar.period < 0).any()
        for among, why in (
            (is_parted, "their source and sink are in separate islands"),
            (has_gaps, "the prices lack some hours of their terms"),
        ):
            if (is_short := among & (missing > 0)).any():
                names = some_of(dict.fromkeys(self.book.select(is_short).names))
                warn(f"some hours of {names} count for nothing, as {why}; see missing_hours")


def _nodes(
    prices: PriceSource, auction: object, tables: dict[str, TableLike]
) -> tuple[Hourly, Case, Places]:
    """The prices by node, a case with the classes, and the places that rights may name."""
    if isinstance(prices, Dispatch):
        case = defined(prices.case, auction, **tables)
        return prices.congestion, case, Places.of(case)
    grid: Case | None
    if isinstance(prices, Recovery):
        hourly, grid = published_congestion(prices), prices.case
    else:
        signal = congestion_signal(prices) if isinstance(prices, Prices) else prices
        hourly, grid = as_hourly(signal, "prices")[0], getattr(auction, "case", None)
    nodes = Case({"bus": hourly.ids}, zones=tables["zones"])
    classes = {name: table for name, table in tables.items() if name != "zones"}
    case, places = defined(grid or nodes, auction, **classes), Places.of(nodes)
    if grid is None or tables["zones"] is not None:
        return hourly, case, places
    column = positions(texts(grid.buses, "bus"), hourly.ids)
    if isinstance(prices, Recovery):
        matched = priced_nodes(prices)
        # A zone of one bus may be one of several, each with its own price.
        is_bus = positions(matched.ids, texts(grid.zones, "zone"))[matched.column] < 0
        column[matched.bus[is_bus]] = matched.column[is_bus]
    return hourly, case, _with_hubs(places, Places.of(grid), column)


def _with_hubs(nodes: Places, grid: Places, column: Integers) -> Places:
    """The nodes, and then the buses and zones of a grid that consist of nodes."""
    from scipy import sparse

    priced = np.flatnonzero(column >= 0)
    shape = grid.buses, nodes.buses
    weights = grid.weights @ sparse.csr_array(
        (np.ones(len(priced)), (priced, column[priced])), shape
    )
    whole = np.flatnonzero(abs(grid.weights) @ (column < 0) == 0)
    names = nodes.names + [grid.names[at] for at in whole.tolist()]
    return replace(
        nodes, names=names, weights=sparse.vstack([nodes.weights, weights[whole]], "csr")
    )


def _span(book: Book, timeline: Timeline, window: tuple[object, object]) -> tuple[int, int]:
    """The time to settle. No term may reach beyond the prices, within the window."""
    first, last = span_of(timeline)
    priced = f"the prices run from {timeline.describe(first)} to {timeline.describe(last)}"
    limits = timeline.window(*window)
    for name, limit in zip(("start", "end"), limits.tolist(), strict=True):
        if abs(limit) < OPEN and not first <= limit <= last:
            raise InputError(f"{name} is {timeline.describe(limit)}, but {priced}")
    terms = book.terms[:, :CLASS]
    is_outside = ((terms < first) | (terms > last)) & (np.abs(terms) < OPEN)
    is_outside |= np.column_stack([terms[:, START] >= last, terms[:, END] <= first])
    is_outside &= np.where(terms <= first, limits[START] == -OPEN, limits[END] == OPEN)
    advice = f"{priced}; to settle part of a term, give start and end"
    side = is_outside.argmax(axis=1)

    def fault(row: int) -> str:
        return f"is {timeline.describe(terms[row, side[row]])}, but {advice}"

    problems = book.rows.problems(is_outside[:, START], "start", fault)
    problems += book.rows.problems(side == END, "end", fault)
    raise_if_any(sorted(problems, key=lambda problem: problem.row or 0))
    return max(first, int(limits[START])), min(last, int(limits[END]))
