"""What each payer produced or consumed: its energy, and its own peak in each calendar month."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gridtoll.allocation.billing import Billing, calendar
from gridtoll.case.periods import Periods
from gridtoll.support.arrays import Floats, Integers, numbers, texts

_HOURS_PER_MONTH = 730


@dataclass(frozen=True)
class Months:
    """Periods without dates have one peak, which stands for a month of every 730 hours."""

    labels: list[str]
    of_period: Integers
    # How much of each the periods make up.
    covered: Floats

    @classmethod
    def of(cls, periods: Periods) -> Months:
        labels, month = calendar(periods, periods.is_dated)
        hours = np.bincount(month, periods.length_h).astype(np.float64)
        if labels is None:
            return cls([""], month, hours / _HOURS_PER_MONTH)
        first = np.array(labels, dtype="datetime64[M]")
        whole = ((first + 1).astype("M8[h]") - first.astype("M8[h]")).astype(np.float64)
        # A clock change makes a whole month an hour longer or shorter.
        is_whole = np.abs(hours - whole) <= (1 if periods.timezone else 0)
        return cls(labels, month, np.where(is_whole, 1.0, hours / whole))


@dataclass(frozen=True)
class Readings:
    months: Months
    # By month and payer.
    energy_mwh: Floats
    peak_mw: Floats
    missing_hours: int = 0

    @classmethod
    def of(cls, billing: Billing) -> Readings:
        operation, months = billing.operation, Months.of(billing.operation.clock)
        energy, peak = np.zeros((2, len(months.labels), billing.payers))
        if billing.given:
            hours = np.bincount(months.of_period, operation.durations)
            return cls(months, np.outer(hours, billing.given.mw), peak + billing.given.mw)
        for snapshots, mw in billing.metered(months.of_period):
            energy[snapshots.period] += snapshots.durations @ mw
            peak[snapshots.period] = np.maximum(peak[snapshots.period], mw.max(axis=0))
        return cls(months, energy, peak, sum(map(len, operation.failed.values())))

    @classmethod
    def of_table(
        cls, table: pa.Table, periods: Periods, agents: list[tuple[str, str]], missing_hours: int
    ) -> Readings:
        """From what `as_table` gave for each part of the periods. A month may span several."""
        months, number = Months.of(periods), {agent: at for at, agent in enumerate(agents)}
        keys = zip(texts(table, "agent"), texts(table, "side"), strict=True)
        cells = (
            np.searchsorted(months.labels, np.array(texts(table, "month"), dtype=str)),
            np.array([number[key] for key in keys], dtype=np.int64),
        )
        energy, peak = np.zeros((2, len(months.labels), len(agents)))
        np.add.at(energy, cells, numbers(table, "energy_mwh"))
        np.maximum.at(peak, cells, numbers(table, "peak_mw"))
        return cls(months, energy, peak, missing_hours)

    def as_table(self, agents: pa.Table) -> pa.Table:
        month, agent = np.nonzero(self.peak_mw)
        return pa.table(
            {"month": pa.array(self.months.labels, pa.string()).take(month)}
            | {name: agents[name].take(agent) for name in ("agent", "side")}
            | {"energy_mwh": self.energy_mwh[month, agent], "peak_mw": self.peak_mw[month, agent]}
        )

    @property
    def mwh(self) -> Floats:
        return np.asarray(self.energy_mwh.sum(axis=0))

    @property
    def mw_months(self) -> Floats:
        return np.asarray(self.months.covered @ self.peak_mw)
