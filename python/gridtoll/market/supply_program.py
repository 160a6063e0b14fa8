"""Offers as the variables of a nonlinear program, for dispatch and auctions alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll import _core
from gridtoll.market.offers import LINK_DIRECTIONS
from gridtoll.market.problem import Problem
from gridtoll.network.dc import BASE_MVA
from gridtoll.network.links import Links
from gridtoll.solvers.ipopt import Point, Program
from gridtoll.support.arrays import Floats

# The core's stand-in for an infinite bound. Ipopt does better with none.
_UNLIMITED_MW = 1e8


@dataclass(frozen=True)
class OfferHour:
    """MW by bus, and the range and the price of each offer."""

    demand: Floats
    lower: Floats
    upper: Floats
    price: Floats

    @classmethod
    def of(cls, problem: Problem, hour: int) -> OfferHour:
        return cls(*_core.read_hour(problem, hour))


class Supply:
    """`injection` is by bus in per unit, and `cost` is money per hour over the base power."""

    def __init__(self, program: Program, problem: Problem) -> None:
        self.problem, offers, case = problem, problem.offers, problem.network.case
        self.output = output = program.variable("output", np.zeros(len(offers)), 0)
        offer, end = np.nonzero(offers.gain)
        self.injection = program.gather(
            output, offers.bus[offer, end], case.buses.num_rows, offers.gain[offer, end], offer
        )
        price = program.parameter("price", len(offers))
        self.cost = program.math.dot(output, price + offers.slope * BASE_MVA / 2 * output)
        # Where only the difference of a link's two directions counts, one variable is both: an
        # interior point would otherwise send all that it could each way.
        links = Links.of(case)
        self._forward, self._reverse = (
            np.flatnonzero(offers.are(kind))[links.is_linear[links.live]]
            for kind in LINK_DIRECTIONS
        )

    def bounds(self, hour: OfferHour) -> dict[str, tuple[Floats, Floats]]:
        lower, upper = hour.lower.copy(), np.where(hour.upper < _UNLIMITED_MW, hour.upper, np.inf)
        lower[self._forward] -= upper[self._reverse]
        upper[self._forward] -= lower[self._reverse]
        lower[self._reverse] = upper[self._reverse] = 0
        return {"output": (lower / BASE_MVA, upper / BASE_MVA)}

    def is_unbounded(self, point: Point) -> bool:
        """Whether the solver ran off toward a bound that stands for none, as the core judges it."""
        powers = np.append(point.values["output"], point.values.get("reactive", []))
        is_far = bool((np.abs(powers) * BASE_MVA >= _UNLIMITED_MW / 2).any())
        return is_far and "infeasible" not in (point.failure or "")

    def taken(self, point: Point) -> Floats:
        """MW by offer."""
        output = point.values["output"]
        mw = np.where(np.abs(output) < 1e-8, 0, output * BASE_MVA)
        mw[self._reverse] = np.maximum(-mw[self._forward], 0)
        mw[self._forward] = np.maximum(mw[self._forward], 0)
        return mw
