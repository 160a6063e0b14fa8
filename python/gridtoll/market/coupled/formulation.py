"""The columns and the couplings of a run of periods.

With c, d and s a store's MW of charge, discharge and spill, e its level, and p a generator's MW:

    e_t = (1 - loss)^h_t e_(t-1) + h_t (eta_c c_t - d_t / eta_d - s_t + inflow_t + upstream_t)
    upstream_t = sum over the stores just above it of factor (d_t / eta_d + s_t)
    -ramp_down h_t <= p_t - p_(t-1) <= ramp_up h_t
    min <= sum over a budget's members and periods of factor h_t p_t <= max

A period's columns are its offers, and then every store's c, d, s and e. The couplings are the
levels by period and store, the ramps by period and generator, and the budgets.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from gridtoll import _core
from gridtoll.case.demand import storage_buses
from gridtoll.market.coupled.model import Coupling
from gridtoll.market.coupled.program import Columns, Couplings
from gridtoll.market.offers import LINK_DIRECTIONS, OfferKind, Offers
from gridtoll.market.problem import Problem
from gridtoll.support.arrays import Floats, Integers

# Among equal optima, stores and links move as little as they can, and water is spilled only when
# it has to be. A spill weighs less than a cycle, or batteries would burn power to avoid it.
_USE_OF_STORE, _USE_OF_LINK, _USE_OF_SPILL = 10.0, 3.0, 1.0


class Part(IntEnum):
    CHARGE = 0
    DISCHARGE = 1
    SPILL = 2
    LEVEL = 3


@dataclass(frozen=True)
class Span:
    """Some periods in order of time, with what holds at their two ends."""

    rows: Integers
    # By store, its level before the first period, or NaN for the level after the last.
    start_mwh: Floats
    # By store, the least and the most level after the last period.
    end_mwh: Floats
    # By generator with a ramp limit, its MW in the period before, or NaN.
    previous_mw: Floats
    # By budget, its bounds for these periods.
    budget_bounds: Floats


@dataclass(frozen=True)
class Formulation:
    coupling: Coupling
    offers: Offers
    span: Span

    @property
    def length_h(self) -> Floats:
        return self.coupling.periods.length_h[self.span.rows]

    @property
    def width(self) -> int:
        return len(self.offers) + len(Part) * len(self.coupling.stores)

    def part(self, part: Part) -> Integers:
        """Its column for each store."""
        count = len(self.coupling.stores)
        return len(self.offers) + part * count + np.arange(count)

    def split(self, by_coupling: Floats) -> tuple[Floats, Floats, Floats]:
        """Periods by stores, periods by generators with a ramp limit, and budgets."""
        periods, stores = len(self.span.rows), len(self.coupling.stores)
        ramps = len(self.coupling.ramped)
        levels, steps, budgets = np.split(by_coupling, periods * np.cumsum([stores, ramps]))
        return levels.reshape(periods, stores), steps.reshape(periods, ramps), budgets

    def columns(self, problem: Problem) -> tuple[Columns, Floats]:
        """`problem` has the span's periods. Also gives their demand by bus."""
        offers, stores, live = self.offers, self.coupling.stores, self.coupling.live
        lower, upper, price = (np.zeros((problem.hours, self.width)) for _ in range(3))
        demand = np.empty((problem.hours, len(problem.demand.area)))
        _core.read_hours(problem, demand, lower, upper, price)
        upper[:, self.part(Part.CHARGE)] = stores.charge_mw * live
        upper[:, self.part(Part.DISCHARGE)] = stores.discharge_mw * live
        price[:, self.part(Part.DISCHARGE)] = stores.marginal_cost
        upper[:, self.part(Part.SPILL)] = self._most_spill()
        level = self.part(Part.LEVEL)
        lower[:, level], upper[:, level] = stores.min_mwh * live, stores.energy_mwh * live
        lower[-1, level], upper[-1, level] = self.span.end_mwh.T * live

        def by_column(of_offers: ArrayLike, *of_parts: float) -> Floats:
            own = np.broadcast_to(np.asarray(of_offers, dtype=np.float64), len(offers))
            return np.concatenate([own, np.repeat(of_parts, len(stores))])

        bus = np.tile(storage_buses(self.coupling.case), len(Part))
        is_link = offers.are(*LINK_DIRECTIONS)
        columns = Columns(
            np.vstack([offers.bus, np.column_stack([bus, bus])]),
            np.column_stack(
                [
                    by_column(offers.gain[:, 0], -1, 1, 0, 0),
                    by_column(offers.gain[:, 1], 0, 0, 0, 0),
                ]
            ),
            by_column(offers.slope, 0, 0, 0, 0),
            lower,
            upper,
            price,
            by_column(_USE_OF_LINK * is_link, _USE_OF_STORE, _USE_OF_STORE, _USE_OF_SPILL, 0),
            by_column(0, 0, 0, _USE_OF_SPILL, 0),
            by_column(1, 1, 1, 0, 0) != 0,
        )
        return columns, demand

    def steady_levels(self) -> Floats:
        """Periods by stores: straight from the start to the nearest level that it may end at."""
        start = np.where(
            np.isnan(self.span.start_mwh), self.span.end_mwh.mean(axis=1), self.span.start_mwh
        )
        return np.linspace(start, np.clip(start, *self.span.end_mwh.T), len(self.span.rows) + 1)[1:]

    def _most_spill(self) -> Floats:
        """Periods by stores. Where spill is free, a bound that it cannot reach."""
        coupling, stores = self.coupling, self.coupling.stores
        inflow = np.maximum(coupling.inflow[self.span.rows], 0)
        release = inflow + stores.charge_mw + stores.energy_mwh / self.length_h[:, np.newaxis]
        for store in np.argsort(-stores.steps_to_the_sea(), kind="stable").tolist():
            if (below := coupling.downstream[store]) >= 0:
                release[:, below] += coupling.downstream_factor[store] * release[:, store]
        return np.where(coupling.spills_freely, 2 * release + 1, inflow)

    def couplings(self) -> Couplings:
        parts = [self._levels(), self._ramps(), self._budgets()]
        first = np.cumsum([0, *(len(bounds) for _, bounds in parts)])
        entries = [
            [part.ravel() for part in np.broadcast_arrays(row + offset, column, value)]
            for (terms, _), offset in zip(parts, first, strict=False)
            for row, column, value in terms
        ]
        row, column, value = (np.concatenate(part) for part in zip(*entries, strict=True))
        matrix = csr_array((value, (row, column)), (first[-1], len(self.span.rows) * self.width))
        matrix.eliminate_zeros()
        lower, upper = np.ascontiguousarray(np.vstack([bounds for _, bounds in parts]).T)
        return Couplings(matrix, lower, upper, int(first[1]))

    def _levels(self) -> tuple[list[tuple[Integers, Integers, Floats]], Floats]:
        coupling, stores, start = self.coupling, self.coupling.stores, self.span.start_mwh
        h, period = self.length_h[:, np.newaxis], np.arange(len(self.span.rows))[:, np.newaxis]
        row = period * len(stores) + np.arange(len(stores))
        charge, discharge, spill, level = (period * self.width + self.part(own) for own in Part)
        kept = (1 - stores.standing_loss) ** h
        gained = h * coupling.inflow[self.span.rows]
        gained[0] += kept[0] * np.nan_to_num(start) * coupling.live
        kept[0] *= np.isnan(start)
        above = np.flatnonzero(coupling.downstream >= 0)
        below, passed = row[:, coupling.downstream[above]], h * coupling.downstream_factor[above]
        terms = [
            (row, level, np.ones(1)),
            (row, np.roll(level, 1, axis=0), -kept),
            (row, charge, -h * stores.charge_efficiency),
            (row, discharge, h / stores.discharge_efficiency),
            (row, spill, h),
            (below, discharge[:, above], -passed / stores.discharge_efficiency[above]),
            (below, spill[:, above], -passed * stores.spills_downstream[above]),
        ]
        return terms, np.column_stack([gained.ravel()] * 2)

    def _ramps(self) -> tuple[list[tuple[Integers, Integers, Floats]], Floats]:
        ramped, offers, previous = self.coupling.ramped, self.offers, self.span.previous_mw
        own = np.flatnonzero(offers.are(OfferKind.GENERATOR) & np.isin(offers.item, ramped))
        period = np.arange(len(self.span.rows))[:, np.newaxis]
        row = period * len(ramped) + np.searchsorted(ramped, offers.item[own])
        output = period * self.width + own
        bounds = self.length_h[:, np.newaxis, np.newaxis] * self.coupling.ramp_mw * [-1, 1]
        bounds[0] = np.where(
            np.isnan(previous[:, np.newaxis]),
            [-np.inf, np.inf],
            bounds[0] + previous[:, np.newaxis],
        )
        terms = [(row, output, np.ones(1)), (row[1:], output[:-1], -np.ones(1))]
        return terms, bounds.reshape(-1, 2)

    def _budgets(self) -> tuple[list[tuple[Integers, Integers, Floats]], Floats]:
        offers, covers = self.offers, self.coupling.covers[self.span.rows]
        blocks = np.flatnonzero(offers.are(OfferKind.GENERATOR))
        factors, terms = self.coupling.factors[:, offers.item[blocks]], []
        is_used = np.asarray(covers.any(axis=0))
        for budget in np.flatnonzero(is_used).tolist():
            period, own = np.flatnonzero(covers[:, budget])[:, np.newaxis], factors[budget] != 0
            weight = self.length_h[period] * factors[budget, own]
            terms.append((np.array([budget]), period * self.width + blocks[own], weight))
        return terms, np.where(is_used[:, np.newaxis], self.span.budget_bounds, [-np.inf, np.inf])
