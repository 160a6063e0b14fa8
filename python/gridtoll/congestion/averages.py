"""Prices averaged to hours, weighted by the length of their periods."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from gridtoll.case.hourly import Hourly
from gridtoll.case.periods import Periods
from gridtoll.errors import InputError, warn
from gridtoll.support.arrays import Floats
from gridtoll.tables.clock import Clock
from gridtoll.tables.dates import HOUR


def flags_table(periods: Periods, rows: Mapping[tuple[int, str], tuple[int, str]]) -> pa.Table:
    """`rows` gives the number of nodes and an example, by period and flag."""
    keys = sorted(rows)
    return pa.table(
        {
            periods.column: periods[np.array([row for row, _ in keys], dtype=np.int64)].to_arrow(),
            "flag": pa.array([flag for _, flag in keys], pa.string()),
            "nodes": pa.array([rows[key][0] for key in keys], pa.int64()),
            "detail": pa.array([rows[key][1] for key in keys], pa.string()),
        }
    )


class HourlyAverage:
    """Cuts periods where the clock's hours begin, and gathers the pieces by hour."""

    def __init__(self, periods: Periods) -> None:
        if not periods.is_dated:
            raise InputError("only prices with dates and times can be averaged to hours")
        start = periods.ticks
        end = start + np.round(periods.length_h * HOUR).astype(np.int64)
        # In some zones the hours begin at half past in UTC.
        first = start - periods.local().ticks % HOUR
        count = -((first - end) // HOUR)
        period = np.repeat(np.arange(len(start)), count)
        hour = first[period] + HOUR * (np.arange(len(period)) - (np.cumsum(count) - count)[period])
        seconds = np.minimum(end[period], hour + HOUR) - np.maximum(start[period], hour)
        # Without a zone, the hour that clocks repeat has its labels twice.
        again = np.append(False, np.diff(start) == 0)[period]
        order = np.argsort(2 * hour + again, kind="stable")
        keys, self._first = np.unique((2 * hour + again)[order], return_index=True)
        self._period, self._seconds = period[order], seconds[order]
        covered = np.add.reduceat(self._seconds, self._first)
        self.hours = Periods.of(Clock.from_seconds(keys // 2, periods.timezone), covered / HOUR)

    def _sum(self, values: Floats) -> Floats:
        pieces = values[self._period] * self._seconds[:, np.newaxis]
        return np.asarray(np.add.reduceat(pieces, self._first), dtype=np.float64)

    def of(self, prices: Hourly) -> Hourly:
        values = np.asarray(prices)
        priced = self._sum(~np.isnan(values))
        mean = self._sum(np.nan_to_num(values)) / np.where(priced > 0, priced, np.nan)
        return Hourly(mean, prices.ids, self.hours)

    def flags(self, earlier: pa.Table, prices: Hourly) -> pa.Table:
        """The earlier flags by hour, and one for each hour that is priced only in part."""
        rows: dict[tuple[int, str], tuple[int, str]] = {}
        if earlier.num_rows:
            ticks = earlier[0].cast(pa.int64()).to_numpy()
            hour = np.searchsorted(self.hours.ticks, ticks, "right") - 1
            for at, flag in zip(hour.tolist(), earlier.to_pylist(), strict=True):
                rows.setdefault((at, flag["flag"]), (flag["nodes"], flag["detail"]))
        priced = self._sum(~np.isnan(np.asarray(prices)))
        is_partial = (priced > 0) & (priced < HOUR)
        partial = np.flatnonzero(is_partial.any(axis=1)).tolist()
        ids = prices.ids
        for at in partial:
            node = int(is_partial[at].argmax())
            detail = f"{priced[at, node] / 60:.3g} minutes at {ids[node]}"
            rows[at, "partial_hour"] = int(is_partial[at].sum()), detail
        if partial:
            warn(
                f"prices: {len(partial):,} of {len(self.hours):,} hours are priced only in part, "
                f"from {self.hours.describe(partial[0])} ({rows[partial[0], 'partial_hour'][1]})"
            )
        return flags_table(self.hours, rows)
