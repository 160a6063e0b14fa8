"""The schedule of some of a case's coupled hours: plain data, which can be cut, joined and sent."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gridtoll.market.shortage import Shortage
from gridtoll.network.limits import PostOutage
from gridtoll.support.arrays import Entries, Flags, Floats, Integers


@dataclass(frozen=True)
class CoupledSchedule:
    """Every array has a row per period, which is NaN in one that failed. Entries and dictionaries
    are keyed by the place of the period in `rows`."""

    # The case's periods that these are.
    rows: Integers
    status: Integers
    by_highs: Flags
    open_ties: Flags
    # Per hour of time.
    cost: Floats
    rent: Floats
    lmp: Floats
    generation: Floats
    # By store.
    charge: Floats
    discharge: Floats
    spill: Floats
    level: Floats
    water_value: Floats
    # By generator with a ramp limit.
    ramp_price: Floats
    # By the case's own limits and then `post_outage`, and by offer.
    binding: Entries
    taken: Entries
    post_outage: tuple[PostOutage, ...]
    failures: dict[int, Shortage]
    # The rows of the tables `windows` and `budgets`, by the period that each starts in.
    windows: dict[int, list[dict[str, Any]]]
    budgets: dict[int, list[dict[str, Any]]]

    def select(self, places: Integers) -> CoupledSchedule:
        """Some of its periods, in any order."""
        new = np.full(len(self.rows), -1)
        new[places] = np.arange(len(places))
        changes: dict[str, Any] = {}
        for name, own in vars(self).items():
            if isinstance(own, np.ndarray):
                changes[name] = own[places]
            elif isinstance(own, Entries):
                kept = own.where(new[own.hour] >= 0)
                changes[name] = Entries.join([replace(kept, hour=new[kept.hour])])
            elif isinstance(own, dict):
                changes[name] = {int(new[at]): value for at, value in own.items() if new[at] >= 0}
        return replace(self, **changes)

    @classmethod
    def join(cls, parts: list[CoupledSchedule], own_limits: int) -> CoupledSchedule:
        """In the order of the case's rows. `own_limits` is how many limits the case has."""
        rows = np.concatenate([part.rows for part in parts])
        if len(parts) == 1 and (np.diff(rows) > 0).all():
            return parts[0]
        rows.sort()
        places = [np.searchsorted(rows, part.rows) for part in parts]
        post_outage = {limit: 0 for part in parts for limit in part.post_outage}
        number = {limit: own_limits + at for at, limit in enumerate(post_outage)}
        joined: dict[str, Any] = {"post_outage": tuple(post_outage)}
        for name in (column.name for column in fields(cls) if column.name not in joined):
            pieces = list(zip(places, (getattr(part, name) for part in parts), strict=True))
            if isinstance(first := pieces[0][1], np.ndarray):
                joined[name] = np.empty((len(rows), *first.shape[1:]), first.dtype)
                for at, piece in pieces:
                    joined[name][at] = piece
            elif isinstance(first, dict):
                joined[name] = {
                    int(at[key]): own for at, piece in pieces for key, own in piece.items()
                }
            else:
                entries = [replace(piece, hour=at[piece.hour]) for at, piece in pieces]
                if name == "binding" and number:
                    for piece, part in enumerate(parts):
                        new = np.r_[:own_limits, [number[own] for own in part.post_outage]]
                        item = new.astype(np.int64)[entries[piece].item]
                        entries[piece] = replace(entries[piece], item=item)
                joined[name] = Entries.join(entries)
        return cls(**joined)
