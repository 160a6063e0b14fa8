"""How well recovered shadow prices match known ones."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

import numpy as np
import pyarrow as pa

from gridtoll.case.case import limit_labels
from gridtoll.case.hourly import as_hourly
from gridtoll.case.matching import in_order_of
from gridtoll.congestion.result import Recovery, recovered_binding
from gridtoll.errors import InputError, Problem, raise_if_any
from gridtoll.market.result import Dispatch, binding_of
from gridtoll.network.binding import Binding, Corridors
from gridtoll.results import Result, records_inputs
from gridtoll.support.arrays import Flags, Floats, Integers, TableLike
from gridtoll.tables.names import positions


@dataclass(frozen=True, repr=False)
class Score(Result):
    """The result of `score_recovery`. Shares run from 0 to 1.

    Attributes:
        hours: How many hours were compared: those in which both sides have shadow prices.
        hours_right: The share of them in which every corridor is within the tolerance.
        precision: The share of reported congestion that is real, counted by hour and corridor.
        recall: The share of real congestion that is reported.
        f1: The harmonic mean of precision and recall.
        max_error: The largest error of a corridor's shadow price, in money/MWh.
        score: The figures of a `Score` as one row: `hours` (a count), `hours_right`, `precision`,
            `recall` and `f1` (shares), `max_error` (money/MWh).
    """

    hours: int
    hours_right: float
    precision: float
    recall: float
    f1: float
    max_error: float

    def _summary(self) -> str:
        return (
            f"Score: precision {self.precision:.3f}, recall {self.recall:.3f}, F1 {self.f1:.3f}; "
            f"{self.hours_right:.2%} of {self.hours:,} hours right"
        )

    @property
    def tables(self) -> list[str]:
        return ["score"]

    @property
    def score(self) -> pa.Table:
        return pa.Table.from_pylist([asdict(self)])


@dataclass(frozen=True)
class Tally:
    """The counts behind a score, which add up over blocks of hours."""

    hours: int
    wrong_hours: int
    hits: int
    claimed: int
    congested: int
    max_error: float

    def __add__(self, other: Tally) -> Tally:
        sums = {name: count + getattr(other, name) for name, count in asdict(self).items()}
        return replace(Tally(**sums), max_error=max(self.max_error, other.max_error))

    def score(self) -> Score:
        return Score(
            hours=self.hours,
            hours_right=1 - self.wrong_hours / self.hours if self.hours else 0.0,
            precision=_share(self.hits, self.claimed),
            recall=_share(self.hits, self.congested),
            f1=_share(2 * self.hits, self.claimed + self.congested),
            max_error=self.max_error,
        )


@records_inputs
def score_recovery(
    found: Recovery,
    truth: Dispatch | TableLike,
    *,
    threshold: float = 0.1,
    atol: float = 0.1,
    rtol: float = 0.01,
) -> Score:
    """Scores recovered shadow prices against known ones.

    It compares by corridor, since no method can tell parallel branches apart. Each interface and
    each link is a corridor of its own. Congestion counts as found only with the right sign.

    Args:
        found: The result of `recover_shadow_prices`.
        truth: A dispatch of the same hours, or an hourly table of shadow prices by branch,
            interface or link, in which a limit without a column is zero.
        threshold: The size of shadow price, in money/MWh, above which a corridor is congested.
        atol: In money/MWh. A corridor is right within `atol + rtol * |truth|`.
        rtol: The relative part of that tolerance.

    Returns:
        A `Score`, with precision, recall and the share of hours that are right.

    Raises:
        InputError: The truth has another number of hours, or an id that the case lacks.
    """
    if not isinstance(found, Recovery):
        raise InputError(
            f"expected the result of recover_shadow_prices, got {type(found).__name__}"
        )
    return tally(found, truth, threshold, atol, rtol).score()


def by_corridor(
    found: Recovery, truth: Dispatch | TableLike
) -> tuple[Integers, Floats, Floats, int]:
    """The hour, the reported and the true shadow price of each entry, and the hours compared."""
    ours = recovered_binding(found)
    hour, limit, price, known = _true_entries(truth, ours)
    compared = ours.solved & known
    corridors = Corridors.of(ours.case, ours.limits)
    count = len(corridors.first_limit)
    hour = np.concatenate([ours.hour, hour])
    limit = np.concatenate([ours.monitored, limit])
    oriented = np.concatenate([ours.price, price]) * corridors.sign[limit] * compared[hour]
    is_true = np.arange(len(hour)) >= len(ours.hour)
    keys, entry = np.unique(hour * count + corridors.of_limit[limit], return_inverse=True)
    reported = np.bincount(entry, oriented * ~is_true)
    real = np.bincount(entry, oriented * is_true)

    return keys // count, reported.astype(np.float64), real.astype(np.float64), int(compared.sum())


def tally(
    found: Recovery,
    truth: Dispatch | TableLike,
    threshold: float = 0.1,
    atol: float = 0.1,
    rtol: float = 0.01,
) -> Tally:
    hour, reported, real, hours = by_corridor(found, truth)
    error = np.abs(reported - real)
    wrong_hours = len(np.unique(hour[error > atol + rtol * np.abs(real)]))
    claimed, congested = np.abs(reported) > threshold, np.abs(real) > threshold
    hits = int((claimed & congested & (reported * real > 0)).sum())
    counts = hours, wrong_hours, hits, int(claimed.sum()), int(congested.sum())
    return Tally(*counts, float(error.max(initial=0)))


def _share(part: int, whole: int) -> float:
    return part / whole if whole else 1.0


def _true_entries(
    truth: Dispatch | TableLike, ours: Binding
) -> tuple[Integers, Integers, Floats, Flags]:
    """The hour, limit and shadow price of each, and which hours are known."""
    if isinstance(truth, Dispatch):
        theirs = binding_of(truth)
        hour, column, price, known = theirs.hour, theirs.monitored, theirs.price, theirs.solved
        # A study scores each block on the one grid, whose many ids need no matching.
        if len(known) == len(ours.periods) and all(
            getattr(theirs.case, name).equals(getattr(ours.case, name))
            for name in ("branches", "interfaces", "links")
        ):
            return hour, column, price, known
        ids = limit_labels(theirs.case)
    else:
        hourly, origin = as_hourly(truth, "truth")
        if len(hourly) == len(ours.periods):
            hourly = in_order_of(ours.periods, "the recovery", hourly, origin)[0]
        ids, values = hourly.ids, np.asarray(hourly)
        known = ~np.isnan(values).any(axis=1)
        hour, column = np.nonzero((values != 0) & known[:, np.newaxis])
        price = values[hour, column]
    if len(known) != len(ours.periods):
        raise InputError(
            f"the truth has {len(known)} hours, but the recovery has {len(ours.periods)}"
        )
    rows = positions(ids, limit_labels(ours.case), limit_labels(ours.case, in_full=True))
    raise_if_any(
        [
            Problem("no branch has this id", "truth", column=key)
            for key, row in zip(ids, rows, strict=True)
            if row < 0
        ]
    )
    return hour, rows[column], price, known
