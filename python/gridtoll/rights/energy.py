"""Energy at the pool price, and each party's balance once its rights are paid for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gridtoll.case.hourly import periods_in
from gridtoll.case.periods import hours_text
from gridtoll.errors import InputError, warn
from gridtoll.market.result import Dispatch, injections_of, rationing_cost
from gridtoll.network.injections import Injections
from gridtoll.network.stores import store_names
from gridtoll.results import Result, records_inputs
from gridtoll.rights.calendar import span_of
from gridtoll.rights.pool import pool_prices
from gridtoll.rights.result import Auction
from gridtoll.rights.terms import END, START, WINDOW, Timeline
from gridtoll.support.arrays import Floats, nullable, numbers, row_blocks
from gridtoll.tables.rows import read_rows


@dataclass(frozen=True, repr=False)
class EnergySettlement(Result):
    """The result of `settle_energy`.

    A store is a generator while it discharges and a load while it charges, in both tables. If its
    id is also a generator's or a bus's, it is written as in "storage 7".

    Attributes:
        parties: A row per party and role: `party`, `role` (generator, load, or its role in the
            auction), `energy_payment` (money received; negative for a load), `rationing_cost`
            (money: the value of its load that was shed), `auction_balance` (money received),
            `net_balance` (money: the energy payment plus the auction balance).
        hours: A row per period: `time` or `hour` (its start), `pool_price` (money/MWh),
            `demand_payment` (money from loads), `energy_payment` (money to generators),
            `rationing_cost` (money), `balance` (money: the first of these amounts less the other
            two).
    """

    parties: pa.Table
    hours: pa.Table

    def _summary(self) -> str:
        paid = np.nansum(numbers(self.hours, "demand_payment"))
        return f"EnergySettlement: loads pay {paid:,.2f} over {self.hours.num_rows:,} hours"


@records_inputs
def settle_energy(
    market: Dispatch,
    *,
    auction: Auction | None = None,
    pool_price: np.typing.ArrayLike | None = None,
) -> EnergySettlement:
    """Settles energy at one pool price, and adds each party's balance from an FTR auction.

    Loads pay the pool price on their whole demand, and generators get it for their output. Stores
    pay it for what they take and get it for what they give. Hours without a dispatch count for
    nothing.

    Args:
        market: The result of `dispatch`.
        auction: The result of `auction`. A bidder is the generator or store of that name, or the
            load of bus X if named `X` or `load_X`.
        pool_price: Money/MWh, as one number or one per hour. By default the merit order's price,
            without the network or on/off hours. Coupled hours are scheduled anew for it, in the
            market's windows, so that it has the value of water and of budgets.

    Returns:
        An `EnergySettlement`, by party and by hour.

    Raises:
        InputError: `market` is not a dispatch, or `pool_price` has another number of hours.
    """
    if not isinstance(market, Dispatch):
        raise InputError(f"expected the result of dispatch, got {type(market).__name__}")
    injections, stores = injections_of(market), store_names(market.case)
    clock = periods_in(market.lmp)
    if pool_price is None:
        pool_price = pool_prices(market)
    if np.size(pool_price) not in (1, len(clock)):
        raise InputError(f"pool_price must be one number, or {len(clock):,} of them")
    price = np.where(np.isnan(market.lmp).any(axis=1), np.nan, np.ravel(pool_price))
    rate = (price * numbers(market.hours, "duration_h"))[:, np.newaxis]
    blocks = row_blocks(*market.lmp.shape)
    shed = rationing_cost(market)
    charged = _sums(_demand(injections.select(own)) * rate[own] for own in blocks)
    earned = _sums(injections.select(own).output() * rate[own] for own in blocks)
    rationed = _sums(
        np.pad(shed[own], ((0, 0), (0, len(stores)))) + 0 * rate[own] for own in blocks
    )
    rows = {
        (key, "generator"): [amount, 0.0, 0.0]
        for key, amount in zip(
            [*market.generation.ids, *stores], earned.by_party.tolist(), strict=True
        )
    }
    rows |= {
        (key, "load"): [-paid, lost, 0.0]
        for key, paid, lost in zip(
            [*market.lmp.ids, *stores],
            *(part.by_party.tolist() for part in (charged, rationed)),
            strict=True,
        )
    }
    if auction:
        _compare_hours(auction, market)
    for row in auction.parties.to_pylist() if auction else []:
        names = (
            [(row["party"], "generator"), (row["party"].removeprefix("load_"), "load")]
            if row["role"] == "bidder"
            else []
        )
        key = next((key for key in names if key in rows), (row["party"], row["role"]))
        rows.setdefault(key, [0.0, 0.0, 0.0])[2] += row["net_balance"]
    energy, rationing, rights = np.array(list(rows.values())).T
    totals = {
        "demand_payment": charged.by_hour,
        "energy_payment": earned.by_hour,
        "rationing_cost": rationed.by_hour,
    }
    balance = totals["demand_payment"] - totals["energy_payment"] - totals["rationing_cost"]
    return EnergySettlement(
        pa.table(
            {
                "party": [key[0] for key in rows],
                "role": [key[1] for key in rows],
                "energy_payment": energy,
                "rationing_cost": rationing,
                "auction_balance": rights,
                "net_balance": energy + rights,
            }
        ),
        pa.table(
            {clock.column: clock.to_arrow()}
            | {
                name: nullable(values)
                for name, values in ({"pool_price": price} | totals | {"balance": balance}).items()
            }
        ),
    )


class _Sums(NamedTuple):
    by_hour: Floats
    by_party: Floats


def _sums(blocks: Iterable[Floats]) -> _Sums:
    """Of money, in blocks of hours by parties. An hour that is NaN counts for no party."""
    by_hour, by_party = [], []
    for money in blocks:
        by_hour.append(money.sum(axis=1))
        by_party.append(np.nansum(money, axis=0))
    return _Sums(np.concatenate(by_hour), np.sum(by_party, axis=0))


def _demand(injections: Injections) -> Floats:
    """MW, hours by the buses and then the stores."""
    return np.hstack([injections.demand.matrix(), injections.charging().mw])


def _compare_hours(auction: Auction, market: Dispatch) -> None:
    """An auction's balances are for its own hours, which may not be the market's."""
    periods = periods_in(market.lmp)
    if "start" not in auction.awards.column_names:
        if (hours := periods.length_h.sum()) != 1:
            warn(
                f"the auction's balances are for one hour, and the energy for {hours_text(hours)}; "
                "give the bids a term, or clear them with hourly=True"
            )
        return
    rows = read_rows(auction.awards.select(["start", "end"]), WINDOW)
    timeline = Timeline.of(periods, [rows], market.case, auction.settings.get("timezone"))
    if pa.types.is_timestamp(rows.table["start"].type) != periods.is_dated:
        return
    terms, (first, last) = timeline.terms(rows), span_of(timeline)
    if terms[:, START].min() < first or terms[:, END].max() > last:
        warn("the auction's balances are for terms that reach beyond the hours of the energy")
