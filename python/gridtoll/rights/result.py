"""The result of an auction, and what the next step inherits from it."""

from __future__ import annotations

from dataclasses import dataclass, field

import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.errors import warn
from gridtoll.results import Result
from gridtoll.support.arrays import TableLike, numbers

# What gives the names and the times in a table of rights their meaning.
DEFINITIONS = ("zones", "time_of_use", "holidays", "timezone")


@dataclass(frozen=True, repr=False)
class Auction(Result):
    """The result of `auction`. Its income equals what it pays to owners and generators.

    Hour by hour, each table but `rights` and `parties` starts with a column `time` or `hour`. With
    terms, the tables of the network start with a column `segment`, whose rows are in `hours`.
    Prices are per MW and hour, and payments are for the whole period, segment or term. Reactive
    payments count towards `parties`, `income` and `paid` only with `reactive_payments`.

    Attributes:
        objective: The value of the awards to the bidders, less the cost of losses and links
            (money).
        awards: A row per bid and term: `bid`, `mw` (MW awarded), `clearing_price` (money/MWh, the
            mean over its hours), `payment` (money that the bidder pays; negative if it is paid),
            `source_bus`, `sink_bus`, `bidder`, `kind` (obligation or option), `side` (buy or sell).
            With hours or terms also `start`, `end`, `time_of_use` and `duration_h` (the hours that
            it covers). In "ac" also `reactive_payment` (money).
        rights: All that is held after this round, for the next one or for `pay_rights`: `right`
            (an id that is taken gains #2, #3 and so on), `holder`, `source_bus`, `sink_bus`,
            `kind`, `side`, `mw`, `start`, `end`, `time_of_use`, `clearing_price`, `payment`.
        adjustments: What was done about infeasible rights: `action` (honoured or scaled), the
            `limit` that was widened with its `kind` and `outage`, or the `right` that was scaled or
            is cut off, `before_mw` and `after_mw` (the limit's bound, or the right's size).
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
            (money/MWh; positive at the upper bound), `duration_h` (h).
        controls: A row per control: `element`, `control`, `setting` (in the control's unit).
        parties: A row per party and role: `party`, `role` (bidder, owner or generator; with
            reactive payments also compensation and holder), `net_balance` (money received, over all
            periods).
        hours: A row per period: `status` (optimal, locally optimal, or why it failed), `objective`
            (money), `bid_value` (money, at the prices bid), `income` (money), `paid` (money). In
            "ac" also `voltage_rent` (money, on the voltage limits). With terms, a row per
            `segment`: the hours, not always consecutive, with the same rights and network. It has
            `start` and `end` (of its first and its last hour), `time_of_use` (the classes in
            force), `outages` (the branches that are out) and `duration_h` (h).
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
    rights: pa.Table = field(default_factory=lambda: pa.table({}))
    adjustments: pa.Table = field(default_factory=lambda: pa.table({}))

    def _preview(self) -> pa.Table:
        return self.awards

    def _summary(self) -> str:
        return (
            f"Auction: {numbers(self.awards, 'mw').sum():,.1f} MW awarded, objective "
            f"{self.objective:,.2f}"
        )


def defined(case: Case, rights: object, **given: TableLike) -> Case:
    """The case with the tables that are given. One that it lacks is that of the rights' auction."""
    changes = {name: table for name, table in given.items() if table is not None}
    if isinstance(rights, Auction) and rights.case is not None:
        for name in sorted(given.keys() - changes.keys()):
            ours, theirs = getattr(case, name), getattr(rights.case, name)
            if theirs.num_rows and not ours.num_rows:
                changes[name] = theirs
            elif _rows(theirs) - _rows(ours):
                warn(f"the rights were auctioned under other {name}; those of this case are used")
    return case.replace(**changes) if changes else case


def _rows(table: pa.Table) -> set[tuple[object, ...]]:
    return {tuple(row.values()) for row in table.to_pylist()}


def held_after(rights: Auction | TableLike) -> TableLike:
    return rights.rights if isinstance(rights, Auction) else rights
