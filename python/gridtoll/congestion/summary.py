"""The totals of a recovery, which the terminal and the report both state."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.case.periods import Periods
from gridtoll.congestion.breakdowns import is_congested
from gridtoll.congestion.certainty import RENT_PARTS, recovery_status
from gridtoll.congestion.result import Recovery, recovered_binding
from gridtoll.support.arrays import numbers

STATUSES = ("ok", "ambiguous", "unexplained", "no_prices")


@dataclass(frozen=True)
class Summary:
    """Hours are lengths of time, whatever the number of periods."""

    case_name: str
    periods: Periods
    congested_hours: float
    hours_by_status: dict[str, float]
    # By each of the `RENT_PARTS`.
    rents: dict[str, float]
    # The rows of `binding`, and those of them that have no rent.
    rows: int
    unrated: int
    with_losses: bool
    with_contingencies: bool
    # Whether the prices are a study's own, so that what they include is known and not fitted.
    is_simulated: bool

    @classmethod
    def of(cls, found: Recovery) -> Summary:
        return cls.of_tables(
            found.case,
            recovered_binding(found).periods,
            found.hours,
            found.months,
            with_losses=found.with_losses,
            with_contingencies=found.with_contingencies,
        )

    @classmethod
    def of_tables(
        cls,
        case: Case,
        periods: Periods,
        hours: pa.Table,
        months: pa.Table,
        *,
        with_losses: bool,
        with_contingencies: bool,
        is_simulated: bool = False,
    ) -> Summary:
        status = recovery_status(hours)
        return cls(
            case.name,
            periods,
            float(periods.length_h[is_congested(hours)].sum()),
            {name: float(periods.length_h[status == name].sum()) for name in STATUSES},
            {name: float(numbers(months, name, 0).sum()) for name in RENT_PARTS},
            int(numbers(hours, "binding", 0).sum()),
            int(numbers(months, "unrated").sum()),
            with_losses,
            with_contingencies,
            is_simulated,
        )

    @property
    def hours(self) -> float:
        return float(self.periods.length_h.sum())

    @property
    def rent(self) -> float:
        return sum(self.rents.values())

    @property
    def shares(self) -> dict[str, float]:
        """Of the parts' sizes, since a flow that is forced can earn a negative rent. Empty if
        there is no rent."""
        whole = sum(map(abs, self.rents.values()))
        return {name: abs(rent) / whole for name, rent in self.rents.items()} if whole else {}
