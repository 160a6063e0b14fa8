"""The tables of what each bid won, and of all the rights that are held afterwards."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from gridtoll.rights.book import Book, number_rows
from gridtoll.rights.terms import Timeline
from gridtoll.support.arrays import Floats, Integers, nullable, numbers, texts

# An award below this is the solver's rounding error, and no right.
_NOTHING_MW = 1e-9
_KEPT = ("source_bus", "sink_bus", "kind", "side", "mw")
_TERM, _COST = ("start", "end", "time_of_use"), ("clearing_price", "payment")


@dataclass(frozen=True)
class Awards:
    """Arrays by step of a bid and period in which it was cleared."""

    row: Integers
    period: Integers
    mw: Floats
    hours: Floats
    # Per MWh. NaN where it was not cleared; the reactive one also outside the AC model.
    price: Floats
    reactive_price: Floats

    @classmethod
    def join(cls, parts: list[Awards]) -> Awards:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def table(
        self, bids: Book, terms: Integers | None, timeline: Timeline
    ) -> tuple[pa.Table, Integers]:
        """A row per curve and period, and each row's period. `terms` are by step."""
        curve = number_rows(bids.ids, bids.terms)[1][self.row]
        first, own = number_rows(curve, self.period)
        shown, energy = self.row[first], bids.sign[self.row] * self.mw * self.hours
        columns: dict[str, Any] = {
            "bid": bids.cells("bid").take(shown),
            "mw": np.bincount(own, self.mw).astype(np.float64),
            "clearing_price": nullable(self.price[first]),
            "payment": np.bincount(own, energy * np.nan_to_num(self.price)) + 0.0,
        }
        if not np.isnan(self.reactive_price).all():
            columns["reactive_payment"] = np.bincount(
                own, energy * np.nan_to_num(self.reactive_price)
            )
        labels = bids.select(shown).labels()
        columns |= {name: labels.pop(name) for name in ("source_bus", "sink_bus")}
        columns |= {"bidder": pa.array(bids.parties, pa.string()).take(shown)} | labels
        if terms is not None:
            columns |= timeline.columns(terms[first]) | {"duration_h": self.hours[first]}
        return pa.table(columns), self.period[first]


def rights_after(held: Book, timeline: Timeline, awards: pa.Table) -> pa.Table:
    """The existing rights, at the size that is left of them, and then those that were won."""
    given = numbers(held.rows.table, "mw")
    before = pa.table(
        {"right": held.cells("right"), "holder": held.cells("holder")}
        | held.labels()
        | {"mw": held.most}
        | timeline.columns(held.terms)
        | {
            "clearing_price": nullable(numbers(held.rows.table, "clearing_price")),
            "payment": nullable(
                numbers(held.rows.table, "payment") * (held.most / np.where(given, given, 1))
            ),
        }
    )
    won = awards.filter(numbers(awards, "mw") > _NOTHING_MW)
    columns = {"right": _unused(texts(won, "bid"), set(held.ids)), "holder": won["bidder"]}
    columns |= {
        name: won[name] if name in won.column_names else pa.nulls(won.num_rows)
        for name in (*_KEPT, *_TERM, *_COST)
    }
    return pa.concat_tables([before, pa.table(columns).cast(before.schema)])


def _unused(ids: list[str], taken: set[str]) -> Any:
    """Bidders use the same ids in every round."""
    names, used = {key: key for key in ids}, taken | set(ids)
    for key in sorted(taken & names.keys()):
        number = 2
        while f"{key}#{number}" in used:
            number += 1
        names[key] = f"{key}#{number}"
    return pa.array([names[key] for key in ids], pa.string())
