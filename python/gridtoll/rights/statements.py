"""The books of `pay_rights`, kept month by month."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll import _core
from gridtoll.case.hourly import periods_in
from gridtoll.rights.book import number_rows
from gridtoll.rights.calendar import Calendar
from gridtoll.rights.spreads import Spreads, Stretch
from gridtoll.rights.terms import CLASS, OPEN
from gridtoll.support.arrays import Column, Floats, Integers, nullable, numbers
from gridtoll.support.progress import tracking

# The rows of an array of amounts.
TARGET, CUT, MAKE_UP, COST = range(4)
# A share of the amounts that is rounding error.
_ROUNDING = 1e-9


class Ledger:
    def __init__(self, spreads: Spreads, funds: Floats) -> None:
        """`funds` is the rent by period."""
        self._spreads, book, calendar = spreads, spreads.book, spreads.calendar
        lengths = periods_in(spreads.hourly).length_h
        # By slot.
        self._rent = np.where(
            calendar.period < 0, np.nan, (funds / lengths)[calendar.period] * calendar.length_h
        )
        self._claims, self._owed, self._share = np.zeros((3, len(calendar)))
        # A named holder's rights on one path are one position.
        alone = np.where(book.cells("holder").is_null().to_numpy(False), book.index, -1)
        self._position = number_rows(book.parties, book.path, book.is_option, alone)[1]
        self._order = np.argsort(self._position, kind="stable")
        self._missing = np.zeros(len(book))

    def tables(self) -> dict[str, pa.Table]:
        spreads, book, calendar = self._spreads, self._spreads.book, self._spreads.calendar
        first, right = number_rows(book.ids, book.parties)
        shown, hourly_cost = book.select(first), self._hourly_cost()
        ids, holders = shown.cells("right"), pa.array(shown.parties, pa.string())
        total, statements, months, limits = np.zeros((4, len(first))), [], [], []
        with tracking("Payouts", len(calendar.months), unit="months") as report:
            for number, month in enumerate(calendar.months):
                amounts, causes = self._settle(month)
                hours = spreads.hours(month)
                amounts[COST] = np.where(hours > 0, hourly_cost * hours, 0)
                by_right = _sum_by(amounts, right, len(first))
                total += by_right
                held = np.flatnonzero(np.bincount(right, hours, len(first)))
                names = {"holder": holders.take(held), "right": ids.take(held)}
                statements.append(self._in_month(number, names | _columns(by_right[:, held])))
                months.append([*amounts.sum(axis=1), *self._rent_and_surplus(month)])
                limits.append(self._in_month(number, causes))
                report(number + 1)
        spreads.warn_of_missing(self._missing)

        missing = np.bincount(right, self._missing, len(first)).astype(np.int64)
        totals = _columns(total)
        released = {name: totals.pop(name) for name in ("target", "paid", "cut")}
        own, holder = number_rows(shown.parties)
        *by_month, rent, surplus = np.array(months).T
        return {
            "by_right": pa.table(
                {"right": ids, "holder": holders}
                | released
                | {"missing_hours": missing}
                | totals
                | shown.labels()
            ),
            "hours": self._hours(),
            "by_holder": pa.table(
                {"holder": holders.take(own)} | _columns(_sum_by(total, holder, len(own)))
            ),
            "by_month": pa.table(
                {"month": calendar.month_names}
                | _columns(np.array(by_month))
                | {"rent": nullable(rent), "surplus": nullable(surplus - by_month[MAKE_UP])}
            ),
            "statements": pa.concat_tables(statements),
            "limits": pa.concat_tables(limits),
        }

    def _in_month(self, number: int, columns: dict[str, Any]) -> pa.Table:
        table = pa.table(columns)
        month = pa.repeat(self._spreads.calendar.month_names[number], table.num_rows)
        return table.add_column(0, "month", month)

    def _hourly_cost(self) -> Floats:
        """By right, from its price, or else from its payment spread over its whole term."""
        book, timeline = self._spreads.book, self._spreads.calendar.timeline
        cost = book.mw * numbers(book.rows.table, "clearing_price")
        payment = numbers(book.rows.table, "payment")
        if (is_whole := np.isnan(cost) & ~np.isnan(payment)).any():
            own, terms = timeline.own_spans, book.terms.copy()
            terms[:, :CLASS] = np.where(
                np.abs(terms[:, :CLASS]) == OPEN, [own.min(), own.max()], terms[:, :CLASS]
            )
            calendar = Calendar.around(timeline, terms[is_whole], terms)
            hours = np.where(
                self._spreads.classes == self._spreads.lengths.shape[1] - 1,
                periods_in(self._spreads.hourly).length_h.sum(),
                calendar.hours(terms),
            )
            cost[is_whole] = (payment / np.where(hours, hours, np.inf))[is_whole]
        return np.asarray(cost)

    def _settle(self, month: slice) -> tuple[Floats, dict[str, Any]]:
        """A month's amounts by right, and the limits behind its cuts."""
        spreads, book, order = self._spreads, self._spreads.book, self._order
        amounts = np.zeros((4, len(book)))
        by_limit = np.zeros((2, len(spreads.drivers.binding.limits) if spreads.drivers else 0))
        for own in spreads.stretches(month):
            rights = [own.ends, book.is_option, own.term, spreads.classes, self._position]
            by_right, by_slot, injected = _core.pay_rights(
                np.ascontiguousarray(np.column_stack(rights)[order]),
                book.mw[order],
                own.prices,
                spreads.lengths[own.slots],
                self._rent[own.slots],
            )
            target, cut, missing = by_right.reshape(-1, 3).T
            amounts[TARGET, order] += target
            amounts[CUT, order] += cut
            self._missing[order] += missing
            self._claims[own.slots], self._owed[own.slots], self._share[own.slots] = (
                by_slot.reshape(-1, 3).T
            )
            self._add_causes(by_limit, own, injected.reshape(-1, own.prices.shape[1])[:, :-1])
        cut, surplus = amounts[CUT].sum(), self._rent_and_surplus(month)[1]
        if cut > 0:
            amounts[MAKE_UP] = amounts[CUT] * np.clip(surplus / cut, 0, 1)
        return amounts, self._causes(month, by_limit)

    def _rent_and_surplus(self, month: slice) -> tuple[float, float]:
        """Of the hours whose rent is known, before any make-up."""
        rent = self._rent[month]
        if np.isnan(rent).all():
            return np.nan, np.nan
        paid = self._claims[month] * self._share[month] - self._owed[month]
        return float(np.nansum(rent)), float(np.nansum(rent - paid))

    def _add_causes(self, by_limit: Floats, stretch: Stretch, injected: Floats) -> None:
        spreads, calendar = self._spreads, self._spreads.calendar
        short = stretch.slots[self._share[stretch.slots] < 1]
        if spreads.drivers is None or len(short) == 0:
            return
        same = spreads.drivers.canonical()
        for own in spreads.drivers.congestion(calendar.period[short], spreads.weights):
            claims = (own.shadow_price * (injected[own.among] @ own.factors.T)).sum(axis=0)
            rent = calendar.length_h[short[own.among]] @ own.rent
            np.add.at(by_limit.T, same[own.limit], np.column_stack([claims, rent]))

    def _causes(self, month: slice, by_limit: Floats) -> dict[str, Any]:
        drivers, is_short = self._spreads.drivers, self._share[month] < 1
        whole = [
            (self._claims - self._owed)[month][is_short].sum(),
            self._rent[month][is_short].sum(),
        ]
        values = np.column_stack([by_limit, whole - by_limit.sum(axis=1)])
        kept = np.flatnonzero(np.abs(values).max(axis=0) > _ROUNDING * np.abs(by_limit).sum())
        kept = kept[np.argsort((values[1] - values[0])[kept], kind="stable")]
        claims, rent = values[:, kept] if drivers else np.empty((2, 0))
        labels = dict.fromkeys(("limit", "kind", "outage"), pa.array([], pa.string()))
        if drivers:
            labels = drivers.labels(np.where(kept < by_limit.shape[1], kept, -1))
        return labels | {"claims": claims, "rent": rent, "deficit": claims - rent}

    def _hours(self) -> pa.Table:
        periods, period = periods_in(self._spreads.hourly), self._spreads.calendar.period
        settled, row = np.unique(period[period >= 0], return_inverse=True)
        parts = [self._claims, self._owed, self._claims * self._share, self._rent, self._share < 1]
        claims, owed, met, rent, short = _sum_by(np.array(parts)[:, period >= 0], row, len(settled))
        return pa.table(
            {
                periods.column: periods[settled].to_arrow(),
                "target": claims - owed,
                "rent": nullable(rent),
                "paid": met - owed,
                "surplus": nullable(rent - (met - owed)),
                "is_adequate": pa.array(short == 0, mask=np.isnan(rent)),
                "payout_ratio": np.where(short, met / np.where(claims, claims, np.inf), 1.0),
            }
        )


def _sum_by(amounts: Floats, group: Integers, count: int) -> Floats:
    return np.array([np.bincount(group, own, count) for own in amounts], dtype=np.float64)


def _columns(amounts: Floats) -> dict[str, Column]:
    target, cut, make_up, cost = amounts
    return {
        "target": pa.array(target),
        "paid": pa.array(target - cut),
        "cut": pa.array(cut),
        "make_up": pa.array(make_up),
        "shortfall": pa.array(cut - make_up),
        "cost": nullable(cost + 0.0),
        "profit": nullable(target - cut + make_up - cost),
    }
