"""What rights are paid out of the congestion rent: hour by hour, and at the end of each month."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from gridtoll.case.hourly import as_hourly, periods_in
from gridtoll.case.manual import lists_columns
from gridtoll.case.rights_schemas import RIGHTS
from gridtoll.errors import InputError
from gridtoll.market.result import Dispatch
from gridtoll.results import Result, inherits, records_inputs
from gridtoll.rights.book import read_rights
from gridtoll.rights.result import DEFINITIONS, Auction, held_after
from gridtoll.rights.spreads import PriceSource, Spreads
from gridtoll.rights.statements import Ledger
from gridtoll.support.arrays import Floats, TableLike, numbers
from gridtoll.support.blas import one_blas_thread


@dataclass(frozen=True, repr=False)
class Payouts(Result):
    """The result of `pay_rights`. A negative amount is owed by the holder.

    The amounts, all money, are `target` (what is due), `paid` (hour by hour), `cut` (the
    difference), `make_up` (the part of the cut that is paid at the month's end), `shortfall` (the
    part that is not), `cost` (the price paid for the same hours; negative for a sale, and empty if
    it is not known) and `profit` (paid + make_up - cost).

    Attributes:
        by_right: A row per right: `right`, `holder`, the amounts, `missing_hours` (how many periods
            lacked a price), `source_bus`, `sink_bus`, `kind` and `side`.
        hours: A row per period: `time` or `hour` (its start), `target` (money), `rent` (money),
            `paid` (money), `surplus` (money: rent less paid), `is_adequate` (whether nothing was
            cut; like the rent and the surplus, empty if no rent is known), `payout_ratio` (the
            fraction paid of the positive targets).
        by_holder: A row per `holder`, with the amounts. Rights without one share a row.
        by_month: A row per `month` of local time (as 2024-03; one row with none if the periods have
            no dates), with the amounts, `rent` (money) and `surplus` (money, after the make-up).
        statements: A row per `month`, `holder` and `right` in force, with the amounts.
        limits: Why the rent fell short, from a dispatch or a recovery. A row per `month` and
            `limit`, with its `kind` and `outage`, over the hours with a cut: `claims` (money:
            shadow price x the rights' flow), `rent` (money) and `deficit` (money: the difference,
            largest first). What no limit explains has the kind remainder.
    """

    by_right: pa.Table
    hours: pa.Table
    by_holder: pa.Table = field(default_factory=lambda: pa.table({}))
    by_month: pa.Table = field(default_factory=lambda: pa.table({}))
    statements: pa.Table = field(default_factory=lambda: pa.table({}))
    limits: pa.Table = field(default_factory=lambda: pa.table({}))

    def _summary(self) -> str:
        paid, made_up, target, missing = (
            numbers(self.by_right, name, 0)
            for name in ("paid", "make_up", "target", "missing_hours")
        )
        later = f", and {made_up.sum():,.2f} more at month ends" if made_up.any() else ""
        unpriced = f"; {np.count_nonzero(missing):,} lack a price in some hours" * bool(
            missing.any()
        )
        return f"Payouts: {paid.sum():,.2f} of a target of {target.sum():,.2f}{later}{unpriced}"


@one_blas_thread()
@inherits("rights", *DEFINITIONS)
@records_inputs
@lists_columns(RIGHTS)
def pay_rights(
    rights: Auction | TableLike,
    prices: PriceSource,
    *,
    rent: TableLike = None,
    zones: TableLike = None,
    time_of_use: TableLike = None,
    holidays: TableLike = None,
    timezone: str | None = None,
    start: str | int | date | None = None,
    end: str | int | date | None = None,
) -> Payouts:
    """Settles FTRs hour by hour out of the congestion rent, and tests revenue adequacy.

    In each hour of its term and class, a right's target is MW x (congestion price at its sink -
    that at its source) x the period's length, and an option's is never below zero. A right that was
    sold owes the same, and offsets what its seller holds on that path. In an hour whose rent, with
    what holders owe, falls short, the positive payouts are cut pro rata. At each month's end its
    surplus makes up the cuts, pro rata. An hour without a price at either end pays nothing, and is
    counted.

    Args:
        rights: A table like the `existing_rights` of `auction`, such as its `awards`. Or an
            `Auction`, for all the `rights` held after it, with its zones, classes and time zone.
        prices: A dispatch, a recovery (for the prices that it was fitted to), the result of
            `read_prices`, or an hourly table of money/MWh by node.
        rent: Money by hour, as a list, an array or an hourly table of one column. A dispatch has
            its own, and without any nothing is cut.
        zones: A table of zone, bus and weight, for rights at zones or hubs; by default the case's.
        time_of_use: A table of the classes; by default the case's.
        holidays: A list or a table of dates; by default the case's.
        timezone: That of the classes, the months and times without a zone, such as
            "America/Santiago"; by default that of the prices.
        start: The first moment to settle, as a time or an hour's number. Terms may begin earlier.
        end: The first moment after those to settle. Terms may end later.

    Returns:
        `Payouts`, by right, holder, month and hour, with the limits that caused any shortfall.

    Raises:
        InputError: A row is bad, a source or a sink is not among the prices, a term reaches beyond
            them, or `rent` has other hours.
    """
    tables = {"zones": zones, "time_of_use": time_of_use, "holidays": holidays}
    rows = read_rights(held_after(rights))
    spreads = Spreads.of(rows, prices, rights, tables, timezone=timezone, window=(start, end))
    if rent is None and isinstance(prices, Dispatch):
        rent = numbers(prices.hours, "congestion_rent")
    return Payouts(**Ledger(spreads, _funds(rent, spreads)).tables())


def _funds(rent: TableLike, spreads: Spreads) -> Floats:
    periods = periods_in(spreads.hourly)
    if rent is None:
        return np.full(len(periods), np.nan)
    is_plain = isinstance(rent, np.ndarray | list)
    given = rent if is_plain else as_hourly(rent, "rent")[0]
    try:
        funds = np.asarray(given, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError("rent must be numbers") from None
    if funds.size != len(periods):
        raise InputError(f"rent must be one amount for each of the {len(periods):,} hours")
    if is_plain or not (periods.is_dated and periods_in(given).is_dated):
        return funds
    if (row := periods_in(given).find(periods)).min() < 0:
        raise InputError(f"rent has no amount for {periods.describe(int(row.argmin()))}")
    return funds[row]
