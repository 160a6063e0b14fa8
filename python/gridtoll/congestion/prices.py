"""A market's published prices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.case.hourly import Hourly, periods_in
from gridtoll.congestion.averages import HourlyAverage
from gridtoll.results import Result, records_inputs
from gridtoll.support.arrays import Entries, Floats


@dataclass(frozen=True, repr=False)
class Prices(Result):
    """The result of `read_prices`, with lmp = energy + loss + congestion + other in every market.

    Prices are `Hourly` matrices by node. A component that the files do not give, and that cannot be
    derived, is `None`.

    Attributes:
        lmp: The locational marginal price, in money/MWh.
        energy: Its energy component, in money/MWh.
        loss: Its marginal loss component, in money/MWh.
        congestion: Its congestion component, in money/MWh.
        flags: A row per period and finding: `time` or `hour` (its start), `flag` (overlap,
            republished, gap, missing_nodes, missing_components, components_mismatch,
            energy_differs or partial_hour), `nodes` (how many), `detail` (an example).
        notes: How each file was read, as lines of text.
        currency: That of the market, such as "MXN"; `None` unless every file is of a known market
            and they agree.
        other: Any further component, such as CAISO's for greenhouse gases, in money/MWh.
        periods: A row per period: `time` or `hour` (its start) and `duration_h` (h).
    """

    lmp: Hourly
    energy: Hourly | None
    loss: Hourly | None
    congestion: Hourly | None
    flags: pa.Table
    notes: tuple[str, ...] = ()
    currency: str | None = None
    other: Hourly | None = None

    @property
    def periods(self) -> pa.Table:
        periods = periods_in(self.lmp)
        return pa.table({periods.column: periods.to_arrow(), "duration_h": periods.length_h})

    @records_inputs
    def to_hours(self) -> Prices:
        """Averages the prices over each hour of the clock, weighted by the periods' lengths.

        Returns:
            `Prices` with a row per hour. An hour that is priced only in part is flagged as
            `partial_hour`, and lasts only as long as its periods do, so that money is unchanged.

        Raises:
            InputError: If the periods are numbered, and so have no hours of the clock.
        """
        average = HourlyAverage(periods_in(self.lmp))
        parts: dict[str, Any] = {
            name: average.of(part) for name, part in vars(self).items() if isinstance(part, Hourly)
        }
        return replace(self, flags=average.flags(self.flags, congestion_signal(self)), **parts)

    def _summary(self) -> str:
        length, nodes = periods_in(self.lmp).describe_length(), self.lmp.shape[1]
        return f"Prices: {length} x {nodes:,} nodes, {self.flags.num_rows:,} flags"


def congestion_signal(prices: Prices) -> Hourly:
    """What a DC network should explain: the congestion part, or else the price without losses."""
    if prices.congestion is None and prices.loss is None and prices.other is None:
        return prices.lmp
    values = np.asarray(prices.lmp)
    for part in (prices.other, prices.loss, prices.congestion):
        if part is not None:
            known = np.asarray(part) if part is prices.congestion else values - np.asarray(part)
            values = np.where(np.isnan(known).all(axis=1, keepdims=True), values, known)
    return Hourly(values, prices.lmp.ids, periods_in(prices.lmp))


def without_dead_nodes(congestion: Floats, lmp: Floats) -> tuple[Floats, Entries]:
    """The congestion part with NaN where it and the whole price are zero, unless most nodes' prices
    are; and those entries. A live node's parts cancel if its price is zero."""
    is_zero = lmp == 0
    is_odd = 2 * is_zero.sum(axis=1) < np.isfinite(lmp).sum(axis=1)
    is_dead = is_zero & (congestion == 0) & is_odd[:, np.newaxis]
    dead = Entries.of(is_dead)
    return np.where(is_dead, np.nan, congestion) if len(dead.hour) else congestion, dead
