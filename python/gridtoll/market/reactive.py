"""The generators' reactive power in an AC dispatch: its limits, its cost, and fixed ratios."""

from __future__ import annotations

import numpy as np

from gridtoll.case.case import rows_of
from gridtoll.case.demand import live_generators
from gridtoll.errors import raise_if_any
from gridtoll.market.offers import OfferKind
from gridtoll.market.supply_program import Supply
from gridtoll.network.dc import BASE_MVA
from gridtoll.solvers.ipopt import Point, Program
from gridtoll.support.arrays import Flags, Floats, numbers


class ReactiveSupply:
    """`output` is by generator in per unit, and `cost` is money per hour over the base power."""

    def __init__(self, program: Program, supply: Supply) -> None:
        case, self._offers = supply.problem.network.case, supply.problem.offers
        self._table = table = case.generators
        self._is_free = np.isnan(numbers(table, "mvar_per_mw"))
        self._ratio = numbers(table, "mvar_per_mw", 0)
        self._price = numbers(table, "reactive_cost", 0)
        self._quadratic = numbers(table, "reactive_quadratic_cost", 0)
        raise_if_any(
            rows_of(case, "generators").problems(
                (self._quadratic < 0) & live_generators(case),
                "reactive_quadratic_cost",
                "is negative, so the cost is not convex",
            )
        )
        own = np.flatnonzero(self._offers.are(OfferKind.GENERATOR))
        own = own[self._ratio[self._offers.item[own]] != 0]
        unit = self._offers.item[own]
        self.output = program.variable("reactive", np.zeros(table.num_rows), 0) + program.gather(
            supply.output, unit, table.num_rows, self._ratio[unit], own
        )
        self.cost = program.math.dot(
            self.output, self._price + self._quadratic * BASE_MVA * self.output
        )
        program.report(reactive_cost=self.cost * BASE_MVA)

    def bounds(self, is_on: Flags) -> dict[str, tuple[Floats, Floats]]:
        least, most = (
            np.where(is_on & self._is_free, numbers(self._table, name, default), 0) / BASE_MVA
            for name, default in (("q_min_mvar", -np.inf), ("q_max_mvar", np.inf))
        )
        return {"reactive": (least, most)}

    def mvar(self, point: Point, generation: Floats) -> Floats:
        return point.values["reactive"] * BASE_MVA + self._ratio * generation

    def hourly_cost(self, mvar: Floats) -> float:
        return float(mvar @ (self._price + self._quadratic * mvar))

    @property
    def pools(self) -> Floats:
        """By offer, a key that is equal where one can replace another with no effect on MVAr."""
        is_priced = (self._ratio != 0) & ((self._price != 0) | (self._quadratic != 0))
        keys = np.column_stack([self._ratio, np.cumsum(is_priced) * is_priced])
        own, pools = self._offers.are(OfferKind.GENERATOR), np.zeros((len(self._offers), 2))
        pools[own] = keys[self._offers.item[own]]
        return pools
