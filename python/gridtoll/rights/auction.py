"""The auction of transmission rights, for one period or hour by hour."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, periods_of, require_case
from gridtoll.case.periods import Periods
from gridtoll.errors import InputError, require_choice
from gridtoll.network.controls import Controls
from gridtoll.network.dc import DcNetwork, Susceptance
from gridtoll.network.security import Contingencies, Security, outage_rows
from gridtoll.results import Result, records_inputs
from gridtoll.rights.accounts import accounts, parties
from gridtoll.rights.book import Book, Places
from gridtoll.rights.capacity import Capacity, for_sale
from gridtoll.rights.outcome import Outcome
from gridtoll.rights.usage import Usage
from gridtoll.support.arrays import Integers, OnProgress, TableLike, numbers
from gridtoll.support.blas import one_blas_thread
from gridtoll.tables.clock import Clock

MODELS = ("dc", "dc_losses", "ac")


@dataclass(frozen=True, repr=False)
class Auction(Result):
    """The result of `auction`. Hour by hour, each table but `parties` starts with the hour."""

    objective: float
    """The value of the awards to the bidders, less the cost of losses."""
    awards: pa.Table
    """bid, mw, clearing_price, payment, and the bid's terms."""
    buses: pa.Table
    """bus, price, angle_deg."""
    branches: pa.Table
    """branch, capacity_payment, admittance_payment, line_payment, flows, and marginal values."""
    generators: pa.Table
    """generator, mw, loss_payment."""
    binding: pa.Table
    """branch, outage, limit_mw, shadow_price, limit, kind."""
    controls: pa.Table
    """element, control, setting."""
    parties: pa.Table
    """party, role, net_balance."""
    hours: pa.Table
    """A row per period: status, objective, bid_value, income, paid."""
    links: pa.Table = field(default_factory=lambda: pa.table({}))
    """link, flow_mw, loss_mw, shadow_price, capacity_payment, line_payment, owner."""

    def _preview(self) -> pa.Table:
        return self.awards

    def _summary(self) -> str:
        return (
            f"Auction: {numbers(self.awards, 'mw').sum():,.1f} MW awarded, objective "
            f"{self.objective:,.2f}"
        )


@one_blas_thread()
@records_inputs
def auction(
    case: Case,
    bids: TableLike,
    *,
    model: Literal["dc", "dc_losses", "ac"] = "dc",
    existing_rights: TableLike = None,
    contingencies: Contingencies = None,
    controls: TableLike = None,
    zones: TableLike = None,
    security_factor: float = 1.0,
    hourly: bool = False,
    reactive_payments: bool = False,
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> Auction:
    """Awards the bids of greatest value that the network can carry beside the existing rights.

    There is one period, on the case's first hour, unless `hourly` is set or the bids have a column
    `time` or `hour`. Equal bids share pro rata. Where several prices would clear a DC auction,
    those with the least rent on the limits are taken. Options and contingencies need a lossless
    DC model whose only controls are phase shifts.
    """
    require_case(case)
    require_choice("model", model, MODELS)
    if reactive_payments and model != "ac":
        raise InputError("reactive_payments needs the model 'ac'")
    case = for_sale(case if zones is None else case.replace(zones=zones), security_factor)
    places, whole = Places.of(case), DcNetwork.of(case, susceptance)
    book, held = Book.bids(places, bids), Book.rights(places, existing_rights)
    if len(book) == 0:
        raise InputError(book.rows.origin.problem("there are no bids"))
    market = _Market(
        model, held, Controls.of(case, controls, model), outage_rows(case, contingencies)
    )
    market.check(book)
    clock, own_hour, hour_of_bid = _periods(case, book, hourly)
    durations = np.ones(1) if clock is None else clock.length_h

    results: dict[int, dict[str, pa.Table] | InputError] = {}
    for topology in whole.topologies(periods_of(case)[:1] if clock is None else clock):
        network, solver = topology.network, None
        for hour in topology.hours.tolist():
            own = book if hour_of_bid is None else book.select(hour_of_bid == hour)
            try:
                if solver is None or hour_of_bid is not None:
                    solver = market.solver(network, own)
                capacity, outcome = solver(int(own_hour[hour]))
                results[hour] = accounts(
                    capacity,
                    model,
                    own,
                    market.controls,
                    outcome,
                    with_reactive=reactive_payments,
                    hours=durations[hour],
                )
            except InputError as error:
                results[hour] = error
            if on_progress:
                on_progress(len(results))
    tables = _stack(results, clock)
    return Auction(
        float(np.nansum(numbers(tables["hours"], "objective"))),
        parties=parties(tables, with_reactive=reactive_payments),
        **tables,
    )


@dataclass(frozen=True)
class _Market:
    model: str
    held: Book
    controls: Controls
    outages: Integers | None

    @property
    def is_linear(self) -> bool:
        return self.model == "dc" and self.controls.is_linear

    def check(self, bids: Book) -> None:
        if not self.is_linear:
            if self.outages is not None:
                raise InputError(
                    "contingencies need the model 'dc', with no controls but phase shifts"
                )
            for book in (bids, self.held):
                book.refuse(
                    book.is_option,
                    "kind",
                    "options need the model 'dc', with no controls but phase shifts",
                )

    def solver(self, network: DcNetwork, book: Book) -> Callable[[int], tuple[Capacity, Outcome]]:
        """A function from the case's hour to its capacity and its outcome."""
        from gridtoll.rights.linear import LinearAuction, with_links_rerouted
        from gridtoll.rights.nonlinear import NonlinearAuction

        first = Capacity(network, None, 0)
        for rows in (book, self.held):
            rows.require_one_island(first.reference)
        _require_cover(book, self.held)
        bids, ratings = book.merged()[0], network.limits.bounds.rating
        security = None if self.outages is None else Security.of(network, self.outages)
        program = (
            None
            if self.is_linear
            else NonlinearAuction(first, bids, self.held, self.controls, self.model)
        )
        # Hours differ for the linear model only in their ratings, which seldom change.
        known: dict[bytes, tuple[Usage, Outcome | None]] = {}

        def clear(hour: int) -> tuple[Capacity, Outcome]:
            if (key := ratings[hour].tobytes()) not in known:
                known.clear()
                capacity = Capacity(network, security, hour)
                held = with_links_rerouted(Usage(capacity, bids.select(slice(0)), self.held))
                if not self.controls.kind:
                    held.require_feasible()
                known[key] = held, None
            held, outcome = known[key]
            if program:
                outcome = program.clear(held, hour)
            elif outcome is None:
                usage = Usage(held.capacity, bids, self.held, held.held_link_flow)
                outcome = LinearAuction(usage, self.controls).clear()
                known[key] = held, outcome
            return replace(held.capacity, hour=hour), outcome

        return clear


def _require_cover(bids: Book, held: Book) -> None:
    """An option that nobody holds takes up nothing, so selling it could free nothing."""
    path, owned = (book.source * len(book.places.names) + book.sink for book in (bids, held))
    is_sale = bids.is_option & (bids.sign < 0)
    for key in np.unique(path[is_sale]).tolist():
        own = is_sale & (path == key)
        if bids.most[own].sum() > held.most[held.is_option & (owned == key)].sum() + 1e-9:
            bids.refuse(
                own,
                "max_mw",
                "more of this option is offered for sale than the existing rights hold",
            )


def _periods(
    case: Case, book: Book, hourly: bool
) -> tuple[Periods | None, Integers, Integers | None]:
    """The periods' labels, the case's hour for each, and each bid's period if it has one."""
    own = periods_of(case)
    if "time" not in book.rows.table.column_names:
        return (
            (own, np.arange(len(own)), None)
            if hourly
            else (None, np.zeros(1, dtype=np.int64), None)
        )
    column = book.rows.table["time"]
    book.refuse(column.is_null().to_numpy(), "time", "is empty, although other bids have an hour")
    ticks, period = np.unique(column.cast(pa.int64()).to_numpy(), return_inverse=True)
    clock = (
        Clock.from_seconds(ticks, column.type.tz)
        if pa.types.is_timestamp(column.type)
        else Clock(ticks)
    )
    if len(own) == 1:
        return own.lend_lengths(Periods.of(clock)), np.zeros(len(clock), dtype=np.int64), period
    hours = own.find(clock)
    book.refuse((hours < 0)[period], "time", "is not one of the case's hours")
    return Periods.of(clock, own.length_h[hours]), hours, period


def _stack(
    results: dict[int, dict[str, pa.Table] | InputError], clock: Clock | None
) -> dict[str, pa.Table]:
    """An hour that failed keeps its row in `hours`, unless all did."""
    if all(isinstance(result, InputError) for result in results.values()):
        raise next(result for result in results.values() if isinstance(result, InputError))
    parts: dict[str, list[pa.Table]] = {}
    for hour, result in sorted(results.items()):
        if isinstance(result, InputError):
            result = {"hours": pa.table({"status": [f"failed: {result}"]})}
        for name, table in result.items():
            if clock is not None:
                labels = clock[np.full(table.num_rows, hour)].to_arrow()
                table = table.add_column(0, clock.column, labels)
            parts.setdefault(name, []).append(table)
    return {
        name: pa.concat_tables(tables, promote_options="default") for name, tables in parts.items()
    }
