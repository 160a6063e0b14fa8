"""The clearing of some bids on one or more segments, by whichever model the auction has."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa

from gridtoll.errors import InputError
from gridtoll.network.controls import Controls
from gridtoll.network.dc import DcNetwork
from gridtoll.rights.accounts import accounts
from gridtoll.rights.awards import Awards
from gridtoll.rights.book import Book
from gridtoll.rights.existing import held_on, honoured, require_cover, require_feasible
from gridtoll.rights.outcome import Outcome
from gridtoll.rights.segments import Segment
from gridtoll.rights.usage import Offering, Usage
from gridtoll.support.arrays import Integers
from gridtoll.support.progress import tracking

Done = TypeVar("Done")
Tables = dict[str, pa.Table]
_LINEAR = "the model 'dc', with no controls but phase shifts"


@dataclass(frozen=True)
class Clearing:
    """The rules of one round."""

    network: DcNetwork
    model: str
    controls: Controls
    outages: Integers | None
    share: float
    remedy: str
    with_reactive: bool
    # By step of the work, its last inputs and its result. One hour is mostly like the one before.
    _last: dict[str, tuple[object, Any]] = field(default_factory=dict)

    @property
    def is_linear(self) -> bool:
        return self.model == "dc" and self.controls.is_linear

    def check(self, bids: Book, held: Book) -> None:
        if self.is_linear:
            return
        for is_asked, what in (
            (self.outages is not None, "contingencies need"),
            (self.share != 1, "capacity_share needs"),
            (self.remedy == "honour", "honouring infeasible rights needs"),
        ):
            if is_asked:
                raise InputError(f"{what} {_LINEAR}")
        for book in (bids, held):
            book.refuse(book.is_option, "kind", f"options need {_LINEAR}")

    def clear(self, bids: Book, held: Book, segments: list[Segment]) -> tuple[Awards, list[Tables]]:
        """The awards of the bids that the segments have, and the tables of each segment."""
        rows = np.unique(np.concatenate([own.bids for own in segments]))
        own_bids = bids.select(rows)
        merged, place = self._again("bids", rows.tobytes(), own_bids.merged)
        members = [np.unique(place[np.searchsorted(rows, own.bids)]) for own in segments]
        usages = [self._held_on(own, held) for own in segments]
        for own in segments:
            require_cover(bids, own.bids, held.select(own.held))
        solve = self._linear if self.is_linear else self._nonlinear
        outcomes = solve(merged, rows.tobytes(), list(zip(segments, usages, members, strict=True)))

        (mw, hours, price, reactive), tables = np.zeros((4, len(merged))), []
        # A linear auction is one solve, which has no count.
        counted = None if self.is_linear or len(segments) == 1 else len(segments)
        with tracking("Auction", counted, unit="segments") as report:
            for own, usage, among, outcome in zip(segments, usages, members, outcomes, strict=True):
                mw[among] = outcome.awards
                hours[among] += own.hours
                price[among] += own.hours * outcome.clearing_price
                reactive[among] += own.hours * outcome.reactive.get("right_price", np.nan)
                books = accounts(
                    own,
                    self.model,
                    merged.select(among),
                    self.controls,
                    outcome,
                    with_reactive=self.with_reactive,
                )
                if self.remedy == "honour":
                    books["adjustments"] = honoured(usage, held.select(own.held))
                tables.append(books)
                report(len(tables))
        by_step = (hours[place], (price / hours)[place], (reactive / hours)[place])
        return Awards(rows, 0 * rows, own_bids.shares_of(mw, place), *by_step), tables

    def _again(self, step: str, inputs: object, work: Callable[[], Done]) -> Done:
        if step not in self._last or self._last[step][0] != inputs:
            self._last[step] = inputs, work()
        return cast("Done", self._last[step][1])

    def _held_on(self, segment: Segment, held: Book) -> Usage:
        def load() -> Usage:
            own, offering = held.select(segment.held), Offering(self.share, self.remedy == "honour")
            is_cut_off = own.is_split(segment.capacity.reference)
            if self.remedy == "refuse":
                own.refuse_split(is_cut_off, segment.when)
            usage = held_on(segment.capacity, own.select(~is_cut_off), offering)
            if not (offering.honours or self.controls.kind):
                require_feasible(usage, segment.when)
            return usage

        return self._again("held", (segment.capacity, segment.held.tobytes()), load)

    def _linear(
        self, bids: Book, key: bytes, parts: list[tuple[Segment, Usage, Integers]]
    ) -> Iterator[Outcome]:
        from gridtoll.rights.constraints import Feasibility
        from gridtoll.rights.linear import LinearAuction

        def solve() -> Iterator[Outcome]:
            tests = [
                Feasibility(usage, own.hours, among, bids.select(among), self.controls)
                for own, usage, among in parts
            ]
            return LinearAuction(bids, tests).outcomes()

        if len(parts) > 1:
            return solve()
        return iter(self._again("outcome", (key, parts[0][1]), lambda: list(solve())))

    def _nonlinear(
        self, bids: Book, key: bytes, parts: list[tuple[Segment, Usage, Integers]]
    ) -> Iterator[Outcome]:
        from gridtoll.rights.nonlinear import NonlinearAuction

        spans = np.bincount(np.concatenate([among for _, _, among in parts]))
        message = f"its hours differ in their rights or their network, which needs {_LINEAR}"
        bids.refuse(spans > 1, "end", message)
        for own, usage, among in parts:
            inputs = key, among.tobytes(), own.held.tobytes(), id(own.capacity.network)
            make = partial(
                NonlinearAuction,
                own.capacity,
                bids.select(among),
                usage.held,
                self.controls,
                self.model,
            )
            yield self._again("program", inputs, make).clear(usage, own.hour)
