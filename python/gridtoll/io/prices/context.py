"""One table of prices, with all that is known about how to read it."""

from __future__ import annotations

from dataclasses import dataclass, field

from gridtoll.io.prices.columns import Columns
from gridtoll.io.prices.markets import MARKETS
from gridtoll.io.prices.records import Market
from gridtoll.io.prices.stated import Stated
from gridtoll.io.prices.titles import market_zone, monthly_order
from gridtoll.tables.dates import DateOrder
from gridtoll.tables.names import fold
from gridtoll.tables.sheet import Sheet


@dataclass(frozen=True)
class Context:
    sheet: Sheet
    columns: Columns
    market: Market
    stated: Stated
    # What had to be assumed or left out, as short clauses for a warning.
    doubts: list[str] = field(default_factory=list)

    @property
    def zone(self) -> str | None:
        return self.stated.timezone or market_zone(self.sheet, self.market)

    def date_order(self, at: int | None = None) -> DateOrder | None:
        """The order of day and month in a column or else in a title, where both are valid."""
        by_headers = (
            market.date_order
            for market in MARKETS
            for hour in self.columns.hours
            if market.hour_prefix and fold(self.sheet.header[hour]).startswith(market.hour_prefix)
        )
        return (
            self.stated.date_order
            or (None if at is None else monthly_order(self.sheet, at))
            or self.market.date_order
            or next(by_headers, None)
        )
