"""What held rights are paid, hour by hour, out of the congestion rent."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.case.hourly import as_hourly, periods_in
from gridtoll.case.manual import lists_columns
from gridtoll.case.rights_schemas import RIGHTS
from gridtoll.congestion.prices import Prices, congestion_signal
from gridtoll.errors import InputError
from gridtoll.market.result import Dispatch
from gridtoll.results import Result, records_inputs
from gridtoll.rights.book import Book, Places
from gridtoll.support.arrays import Floats, TableLike, nullable, numbers

_HOURS_AT_ONCE = 240


@dataclass(frozen=True, repr=False)
class Payouts(Result):
    """The result of `pay_rights`. A negative payout is owed by the holder.

    Attributes:
        by_right: A row per right: `right`, `holder`, `target` (money due, over all hours), `paid`
            (money), `cut` (money: the difference), `missing_hours` (how many periods lacked a
            price).
        hours: A row per period: `time` or `hour` (its start), `target` (money), `rent` (money),
            `paid` (money), `surplus` (money: rent less paid), `is_adequate` (whether nothing was
            cut; like the rent and the surplus, empty if no rent is known), `payout_ratio` (the
            fraction paid of the positive targets).
    """

    by_right: pa.Table
    hours: pa.Table

    def _summary(self) -> str:
        paid, target = (numbers(self.by_right, name).sum() for name in ("paid", "target"))
        return f"Payouts: {paid:,.2f} of a target of {target:,.2f}"


@records_inputs
@lists_columns(RIGHTS)
def pay_rights(
    rights: TableLike,
    prices: Dispatch | Prices | TableLike,
    *,
    rent: TableLike = None,
    zones: TableLike = None,
) -> Payouts:
    """Settles FTRs hour by hour out of the congestion rent, and tests revenue adequacy.

    A right's target is MW x (congestion price at its sink - that at its source) x the period's
    length, and an option's is never below zero. In an hour whose rent, with what holders owe, falls
    short, the positive payouts are cut pro rata. An hour without a price at either end pays
    nothing, and is counted.

    Args:
        rights: A table like the `existing_rights` of `auction`.
        prices: A dispatch, the result of `read_prices`, or an hourly table of money/MWh by node.
        rent: Money by hour, as a list, an array or an hourly table of one column. A dispatch has
            its own, and without any nothing is cut.
        zones: A table of zone, bus and weight, for rights at zones or hubs. A dispatch has its
            case's.

    Returns:
        `Payouts`, by right and by hour.

    Raises:
        InputError: A row is bad, a source or a sink is not among the prices, or `rent` has another
            number of hours.
    """
    if isinstance(prices, Dispatch):
        hourly, durations = prices.congestion, numbers(prices.hours, "duration_h")
        rent = numbers(prices.hours, "congestion_rent") if rent is None else rent
        zones = prices.case.zones if zones is None else zones
    else:
        hourly = as_hourly(
            congestion_signal(prices) if isinstance(prices, Prices) else prices, "prices"
        )[0]
        durations = periods_in(hourly).length_h
    book = Book.rights(Places.of(Case({"bus": hourly.ids}, zones=zones)), rights)
    funds = _funds(rent, len(hourly))
    paths, totals, by_hour = book.paths, np.zeros((3, len(book))), []
    for first in range(0, len(hourly), _HOURS_AT_ONCE):
        hours = slice(first, first + _HOURS_AT_ONCE)
        spread = -(paths @ np.asarray(hourly)[hours].T).T
        target = (
            np.nan_to_num(np.where(book.is_option, np.maximum(spread, 0), spread))
            * book.most
            * durations[hours, np.newaxis]
        )
        claims = np.maximum(target, 0).sum(axis=1)
        owed = np.maximum(-target, 0).sum(axis=1)
        short = claims > funds[hours] + owed + 1e-7 * (1 + claims)
        share = np.where(
            short, np.clip((funds[hours] + owed) / np.where(claims, claims, 1), 0, 1), 1
        )
        paid = np.where(target > 0, target * share[:, np.newaxis], target)
        totals += [target.sum(axis=0), paid.sum(axis=0), np.isnan(spread).sum(axis=0)]
        by_hour.append([target.sum(axis=1), paid.sum(axis=1), share, short])
    target, paid, share, short = np.hstack(by_hour)
    clock = periods_in(hourly)
    labels = {name: pa.array(book.column(name), pa.string()) for name in ("right", "holder")}
    return Payouts(
        pa.table(
            labels
            | {
                "target": totals[0],
                "paid": totals[1],
                "cut": totals[0] - totals[1],
                "missing_hours": totals[2].astype(np.int64),
            }
        ),
        pa.table(
            {
                clock.column: clock.to_arrow(),
                "target": target,
                "rent": nullable(funds),
                "paid": paid,
                "surplus": nullable(funds - paid),
                "is_adequate": pa.array(short == 0, mask=np.isnan(funds)),
                "payout_ratio": share,
            }
        ),
    )


def _funds(rent: TableLike, hours: int) -> Floats:
    if rent is None:
        return np.full(hours, np.nan)
    funds = np.asarray(
        rent if isinstance(rent, np.ndarray | list) else as_hourly(rent, "rent")[0],
        dtype=np.float64,
    )
    if funds.size != hours:
        raise InputError(f"rent must be one amount for each of the {hours:,} hours")
    return funds.ravel()
