"""Rolling through the hours: the windows, and what each hands to the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gridtoll.errors import some_of, warn
from gridtoll.market.coupled.formulation import Span
from gridtoll.market.coupled.model import Coupling
from gridtoll.market.problem import Problem
from gridtoll.market.settings import Settings
from gridtoll.support.arrays import Floats

# Lengths such as a third of an hour do not add up exactly.
_ROUNDING_H = 1e-6


@dataclass(frozen=True)
class Window:
    """Places in the order of time. It keeps the periods before `stop`, and sees those to `seen`."""

    start: int
    stop: int
    seen: int


def windows_of(coupling: Coupling, settings: Settings) -> list[Window]:
    length_h = coupling.periods.length_h[coupling.order]
    if settings.window_hours is None or np.isinf(settings.window_hours):
        return [Window(0, len(length_h), len(length_h))]
    elapsed = np.append(0, np.cumsum(length_h))
    number = np.floor((elapsed[:-1] + _ROUNDING_H) / settings.window_hours)
    edges = np.append(np.unique(number, return_index=True)[1], len(length_h))
    seen = np.searchsorted(
        elapsed[:-1], elapsed[edges[1:]] + settings.lookahead_hours - _ROUNDING_H
    )
    ends = zip(
        edges.tolist(), edges[1:].tolist(), np.maximum(seen, edges[1:]).tolist(), strict=False
    )
    return [Window(*own) for own in ends]


@dataclass(frozen=True)
class Carried:
    """The state between two windows."""

    # By store, its level, or NaN for a cyclic one that has not started.
    level_mwh: Floats
    # By store, its level after the last period of all, or NaN.
    final_mwh: Floats
    # By generator with a ramp limit, its last MW, or NaN.
    output_mw: Floats
    # By budget, what has been spent.
    spent: Floats

    @classmethod
    def at_start(cls, coupling: Coupling, is_rolling: bool) -> Carried:
        stores = coupling.stores
        level = np.where(np.isnan(stores.initial_mwh), stores.min_mwh, stores.initial_mwh)
        cycle = stores.final_mwh
        if is_rolling:
            cycle = np.where(np.isnan(cycle), stores.initial_mwh, cycle)
        return cls(
            np.where(stores.cyclic, cycle, level),
            np.where(stores.cyclic, cycle, stores.final_mwh),
            np.full(len(coupling.ramped), np.nan),
            np.zeros(len(coupling.budgets)),
        )


def warn_of_horizon(coupling: Coupling, windows: list[Window]) -> None:
    stores, ids, is_rolling = coupling.stores, np.array(coupling.stores.ids), len(windows) > 1
    start, cyclic = Carried.at_start(coupling, is_rolling).level_mwh, stores.cyclic & coupling.live
    if (ignored := cyclic & ~np.isnan(stores.initial_mwh) & (start != stores.initial_mwh)).any():
        warn(
            "cyclic stores start at the level that they end at, and not at initial_mwh: "
            f"{some_of(ids[ignored])}"
        )
    if not is_rolling:
        return
    if (chosen := cyclic & np.isnan(start)).any():
        warn(
            "the first window chooses the level that these cyclic stores start and end at; give "
            f"them an initial_mwh: {some_of(ids[chosen])}"
        )
    starts = [window.start for window in windows]
    touched = np.logical_or.reduceat(coupling.covers[coupling.order], starts).sum(axis=0)
    if (touched > 1).any():
        warn(
            "these budgets span several windows, so each window has a share of what is left, by "
            f"its hours: {some_of(np.array(coupling.budgets.ids)[touched > 1])}"
        )


@dataclass(frozen=True)
class Horizon:
    """Turns what is carried into the terms of a window."""

    coupling: Coupling
    problem: Problem

    def spans(self, window: Window, carried: Carried) -> Iterator[Span]:
        """The window as it should be, and then with less regard for later ones, in case it has no
        solution: hours that can be served now do not fail for the sake of others."""
        coupling, stores, last = self.coupling, self.coupling.stores, len(self.coupling.order)
        tried = None
        for seen, is_prudent in ((window.seen, True), (window.seen, False), (window.stop, False)):
            end = np.column_stack([stores.min_mwh, stores.energy_mwh])
            if seen == last or is_prudent:
                end = self._reachable(carried.final_mwh)[seen - 1]
            bounds = self._budget_bounds(window.start, seen, carried.spent, is_prudent)
            if (terms := (seen, end.tobytes(), bounds.tobytes())) != tried:
                tried, rows = terms, coupling.order[window.start : seen]
                yield Span(rows, carried.level_mwh, end, carried.output_mw, bounds)

    def after_failure(self, window: Window, carried: Carried) -> Carried:
        """Levels stay as they were, ramps start afresh, and the window's share of each budget is
        taken as spent."""
        most, least = self._budget_bounds(window.start, window.stop, carried.spent, True).T[::-1]
        share = np.where(np.isfinite(most), most, np.where(np.isfinite(least), least, 0))
        is_touched = self._hours_left[window.start] > self._hours_left[window.stop]
        return replace(
            carried,
            output_mw=np.full(len(carried.output_mw), np.nan),
            spent=carried.spent + np.maximum(share, 0) * is_touched,
        )

    @cached_property
    def _hours_left(self) -> Floats:
        """By place in time and budget, the hours of its span from there on."""
        order = self.coupling.order
        hours = self.coupling.covers[order] * self.coupling.periods.length_h[order, np.newaxis]
        return np.vstack([np.cumsum(hours[::-1], axis=0)[::-1], np.zeros(hours.shape[1])])

    def _budget_bounds(self, start: int, seen: int, spent: Floats, is_prudent: bool) -> Floats:
        left = self.coupling.budget_bounds - spent[:, np.newaxis]
        whole, later = self._hours_left[[start, seen]]
        if not later.any():
            return left
        if is_prudent:
            share = np.where(whole > later, 1 - later / np.where(whole, whole, 1), 1)
            return np.asarray(left * share[:, np.newaxis])
        return left - self._later_spending(seen)[:, ::-1]

    def _later_spending(self, seen: int) -> Floats:
        """By budget, the least and the most that its members can spend from a place in time on."""
        coupling, rows = self.coupling, self.coupling.order[seen:]
        members = np.flatnonzero(coupling.factors.any(axis=0))
        most = np.minimum(self.problem.available.select(rows).matrix(members), 1e8)
        least = np.clip(self.problem.min_output.select(rows).matrix(members), -1e8, most)
        hours = (coupling.covers[rows] * coupling.periods.length_h[rows, np.newaxis]).T
        ends = np.array([hours @ least, hours @ most]) * coupling.factors[:, members]
        return np.column_stack([ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)])

    @cached_property
    def _known(self) -> dict[bytes, Floats]:
        return {}

    def _reachable(self, final_mwh: Floats) -> Floats:
        """By place in time and store, the levels from which it reaches its final one unaided."""
        coupling, stores, key = self.coupling, self.coupling.stores, final_mwh.tobytes()
        if key in self._known:
            return self._known[key]
        limits = np.column_stack([stores.min_mwh, stores.energy_mwh])
        levels = np.tile(limits, (len(coupling.order), 1, 1))
        levels[-1] = np.where(np.isnan(final_mwh[:, np.newaxis]), limits, final_mwh[:, np.newaxis])
        if (coupling.inflow < 0).any() or not np.isnan(final_mwh).all():
            fills = stores.charge_mw * stores.charge_efficiency
            drains = stores.discharge_mw / stores.discharge_efficiency
            drains = np.where(coupling.spills_freely, np.inf, drains)
            for place in range(len(levels) - 1, 0, -1):
                row = coupling.order[place]
                h, inflow = coupling.periods.length_h[row], coupling.inflow[row]
                change = h * np.column_stack([inflow + fills, np.minimum(inflow, 0) - drains])
                kept = np.maximum((1 - stores.standing_loss) ** h, 1e-300)[:, np.newaxis]
                with np.errstate(over="ignore"):
                    levels[place - 1] = np.clip(
                        (levels[place] - change) / kept, *limits.T[..., None]
                    )
        self._known[key] = levels
        return levels
