"""The auction of transmission rights, for one period or hour by hour."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case, periods_of, require_case
from gridtoll.case.manual import lists_columns
from gridtoll.case.periods import Periods
from gridtoll.case.rights_schemas import BIDS, CONTROLS, RIGHTS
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
    """The result of `auction`. Its income equals what it pays to owners and generators.

    Hour by hour, each table but `parties` starts with a column `time` or `hour`. Prices are per MW
    and hour, and payments are for the whole period. Reactive payments count towards `parties`,
    `income` and `paid` only with `reactive_payments`.

    Attributes:
        objective: The value of the awards to the bidders, less the cost of losses and links
            (money).
        awards: A row per bid: `bid`, `mw` (MW awarded), `clearing_price` (money/MWh), `payment`
            (money that the bidder pays; negative if it is paid), `source_bus`, `sink_bus`,
            `bidder`, `kind` (obligation or option), `side` (buy or sell). In "ac" also
            `reactive_payment` (money).
        buses: A row per bus: `bus`, `price` (money/MWh; in "dc" only differences count),
            `angle_deg` (degrees). In "ac" also `voltage` (per unit), `reactive_price`
            (money/MVArh), `reactive_payment` (money, to its compensation).
        branches: A row per branch: `branch`, `owner`, `line_payment` (money, to the owner),
            `capacity_payment` (money: the part that is shadow price x MW sold, with its share of an
            interface's rent), `admittance_payment` (money: the rest), `flow_mw` (MW, the mean of
            both ends), `loss_mw` (MW), `shadow_price_from` and `shadow_price_to` (money/MWh, of the
            limit on what enters at that end), `capacity_value` (money/MWh: their sum),
            `susceptance_value` (money/h per unit of susceptance; empty if an option or an outage
            sets a price). In "ac", in place of the last, `admittance_value` (money/h per relative
            rise of the admittance), `reactive_payment` (money), `capacity_payment_mva` (money:
            shadow price x MVA).
        links: A row per link: `link`, `owner`, `flow_mw` (MW sent), `loss_mw` (MW), `shadow_price`
            (money/MWh), `line_payment` (money, to the owner), `capacity_payment` (money: the part
            that is shadow price x MW sold).
        generators: A row per generator: `generator`, `mw` (MW that cover losses), `loss_payment`
            (money). In "ac" also `mvar` (MVAr), `reactive_payment` (money).
        binding: A row per binding limit: `limit` (its id), `kind` (branch, interface or link),
            `branch` (empty for the other kinds), `outage` (the branch that trips; empty for none),
            `limit_mw` (the size of the bound, in MW, or a branch's MVA in "ac"), `shadow_price`
            (money/MWh; positive at the upper bound).
        controls: A row per control: `element`, `control`, `setting` (in the control's unit).
        parties: A row per party and role: `party`, `role` (bidder, owner or generator; with
            reactive payments also compensation and holder), `net_balance` (money received, over all
            periods).
        hours: A row per period: `status` (optimal, locally optimal, or why it failed), `objective`
            (money), `bid_value` (money, at the prices bid), `income` (money), `paid` (money). In
            "ac" also `voltage_rent` (money, on the voltage limits).
    """

    objective: float
    awards: pa.Table
    buses: pa.Table
    branches: pa.Table
    generators: pa.Table
    binding: pa.Table
    controls: pa.Table
    parties: pa.Table
    hours: pa.Table
    links: pa.Table = field(default_factory=lambda: pa.table({}))

    def _preview(self) -> pa.Table:
        return self.awards

    def _summary(self) -> str:
        return (
            f"Auction: {numbers(self.awards, 'mw').sum():,.1f} MW awarded, objective "
            f"{self.objective:,.2f}"
        )


@one_blas_thread()
@records_inputs
@lists_columns(BIDS, RIGHTS, CONTROLS)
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
    """Clears an FTR auction: maximises bid value, subject to simultaneous feasibility.

    With x the MW awarded and b the prices bid, it is max b'x such that the flows of the awards and
    of the existing rights together keep within every branch, interface (flowgate) and link. An
    obligation clears at the price at its sink less that at its source. An option takes up capacity
    wherever it adds to a flow, frees none, and clears at the shadow prices that it loads; between
    islands it keeps to one fixed route.

    Equal bids share pro rata. Where several prices would clear a linear auction, those with the
    least rent on the limits are taken. A flow that an interface or a link must carry is relaxed to
    zero, with a warning.

    Args:
        case: The grid, with reactances and ratings.
        bids: A table with a row per step of a bid. A source or a sink is a bus, zone or hub.
        model: One of the models below.
        existing_rights: A table of the rights that are already held.
        contingencies: "all", or the ids of the branches whose outage the rights must survive, one
            at a time (N-1).
        controls: A table of the taps, phase shifters and compensation that may move.
        zones: A table of zone, bus and weight, in place of the case's own.
        security_factor: Multiplies every rating and bound; 0.9 holds a tenth back.
        hourly: Whether to clear each of the case's hours. Otherwise there is one period of an hour,
            on the case's first, unless the bids have a column `time` or `hour`.
        reactive_payments: Whether to settle reactive power too. Only for "ac".
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).
        on_progress: Called now and then with the number of hours finished.

    Returns:
        An `Auction`, with the awards, the prices, and who pays and is paid.

    Raises:
        InputError: A row is bad, the model does not take an argument or an option, or no period can
            be cleared, as when the existing rights are not feasible.

    Models:
        dc: A linear program on the PTDF, in which links are lossless and free. It alone takes
            options and `contingencies`, and then no controls but phase shifts. Series controls need
            the extra `ac`.
        dc_losses: Branches and links have losses, which generators cover at their cost. A local
            optimum by Ipopt, which needs the extra `ac`.
        ac: The same on the AC equations, with voltage and reactive limits. A right draws MVAr at
            its sink's power factor.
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
