"""The flags that say how to read price files, alike in every command that reads them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal

from typer import Option

from gridtoll.case.hourly import periods_in
from gridtoll.cli.terminal import say
from gridtoll.congestion.prices import Prices
from gridtoll.errors import InputError
from gridtoll.io.prices import read_prices
from gridtoll.io.prices.stated import ROLES
from gridtoll.tables.dates import DateOrder

Zone = Annotated[
    str | None, Option(help="The time zone of prices that state none, such as America/Lima.")
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="ROLE=HEADER",
        help=f"Which column of the prices is which: {', '.join(ROLES)}; may be repeated.",
    ),
]
Stamps = Annotated[
    Literal["start", "end"] | None,
    Option(help="Whether the prices' times start or end their periods."),
]
PeriodMinutes = Annotated[
    float | None, Option(metavar="N", help="The usual length of the prices' periods.")
]
Order = Annotated[
    DateOrder | None,
    Option(help="Whether the day or the month comes first in the prices' dates."),
]
Hourly = Annotated[
    bool, Option("--hourly", help="Average the prices to hours, weighted by the periods' lengths.")
]


@dataclass(frozen=True)
class PriceFlags:
    paths: list[str] | None
    timezone: str | None
    columns: list[str] | None
    stamps: Literal["start", "end"] | None
    period_minutes: float | None
    date_order: DateOrder | None
    hourly: bool

    def __post_init__(self) -> None:
        given = {
            "--column": self.columns,
            "--stamps": self.stamps,
            "--period-minutes": self.period_minutes,
            "--date-order": self.date_order,
            "--hourly": self.hourly or None,
        }
        idle = [flag for flag, value in given.items() if value is not None]
        if idle and not self.paths:
            raise InputError(f"{idle[0]} says how to read price files; give --prices")

    def read(self) -> Prices:
        """Also says how many nodes and hours there are."""
        prices = read_prices(
            self.paths,
            timezone=self.timezone,
            columns=self._by_role(),
            stamps=self.stamps,
            period_minutes=self.period_minutes,
            date_order=self.date_order,
        )
        prices = prices.to_hours() if self.hourly else prices
        say(f"Prices: {prices.lmp.shape[1]:,} nodes, {periods_in(prices.lmp).describe_length()}")
        return prices

    def _by_role(self) -> dict[str, str]:
        headers: dict[str, str] = {}
        for pair in self.columns or ():
            role, _, header = (word.strip() for word in pair.partition("="))
            if not header or role not in (*ROLES, "lmp"):
                roles = ", ".join(ROLES)
                raise InputError(f"--column takes ROLE=HEADER, with one of {roles}; got {pair!r}")
            if headers.setdefault(role, header) != header:
                raise InputError(f"--column names two columns for the {role}")
        return headers
