"""A case as the offers, limits and demand that the core dispatches."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from gridtoll import _core
from gridtoll.case.arrays import Flags, Floats, Integers, numbers, texts
from gridtoll.case.case import Case, rows_of
from gridtoll.case.demand import Demand, Series, generator_buses, live_generators, running
from gridtoll.errors import InputError, raise_if_any
from gridtoll.network.dc import DcNetwork, Stage
from gridtoll.network.security import Monitor


@dataclass(frozen=True)
class Offers:
    """The variables. Each is a generator's output between `start` and `end`, or, where
    `generator` is -1, a `share` of its bus's demand. It costs `price * mw + slope * mw**2 / 2`."""

    bus: Integers
    generator: Integers
    start: Floats
    end: Floats
    share: Floats
    price: Floats
    slope: Floats

    @classmethod
    def blocks(
        cls,
        bus: Integers,
        generator: Integers,
        start: ArrayLike,
        end: ArrayLike,
        price: ArrayLike,
        slope: ArrayLike = 0,
    ) -> Offers:
        return cls(bus, generator, *_stretch(len(bus), start, end, 0, price, slope))

    @classmethod
    def shedding(cls, buses: Flags, share: float, price: float) -> Offers:
        bus = np.flatnonzero(buses)
        return cls(bus, np.full(len(bus), -1), *_stretch(len(bus), 0, 0, share, price, 0))

    @classmethod
    def join(cls, *parts: Offers) -> Offers:
        return cls(
            *(
                np.concatenate([getattr(part, field.name) for part in parts])
                for field in fields(cls)
            )
        )


def _stretch(count: int, *columns: ArrayLike) -> list[Floats]:
    return [np.full(count, column, dtype=np.float64) for column in columns]


@dataclass(frozen=True)
class Problem:
    network: DcNetwork
    grid: _core.Grid
    offers: Offers
    demand: Demand
    min_output: Floats
    available: Series
    # Limits after an outage, which `grid` has as further branches.
    monitors: tuple[Monitor, ...] = ()

    @classmethod
    def of(cls, network: DcNetwork) -> Problem:
        case = network.case
        demand, live = Demand.of(case), live_generators(case)
        offers, capacity = generator_offers(case, live)
        steps = zip(numbers(case.rationing, "share"), numbers(case.rationing, "cost"), strict=True)
        offers = Offers.join(
            offers, *(Offers.shedding(demand.ever(+1), share, cost) for share, cost in steps)
        )
        available = Series.of(
            capacity,
            case.available_mw,
            texts(case.generators, "generator"),
            live,
            len(demand.profile),
        )
        if case.on_off_hours.num_rows:
            varying = np.union1d(
                available.varying,
                rows_of(case, "on_off_hours").lookup("generator", rows_of(case, "generators")),
            )
            hourly = np.tile(available.base[varying], (len(demand.profile), 1))
            hourly[:, np.searchsorted(varying, available.varying)] = available.hourly
            available = Series(
                available.base,
                varying,
                np.ascontiguousarray(np.where(running(case, slice(None))[:, varying], hourly, 0)),
            )
        min_output = np.where(live, numbers(case.generators, "p_min_mw", 0), 0.0)
        return cls(network, network.factorise(), offers, demand, min_output, available)

    @property
    def hours(self) -> int:
        return len(self.demand.profile)

    def watching(self, monitors: list[Monitor]) -> Problem:
        grid = self.network.factorise().with_monitors(monitors, self.network.emergency_limits())
        return replace(self, grid=grid, monitors=tuple(monitors))

    def limits(self) -> tuple[Floats, Floats]:
        """The lowest and the highest flow of each branch and monitor."""
        after = self.network.emergency_limits()[[branch for branch, _, _ in self.monitors]]
        return np.concatenate([self.network.min_flow, after[:, 0]]), np.concatenate(
            [self.network.max_flow, after[:, 1]]
        )

    def limit_names(self) -> list[str]:
        ids = texts(self.network.case.branches, "branch")
        return ids + [
            f"{ids[branch]} with {ids[outage]} out" for branch, outage, _ in self.monitors
        ]

    def during(self, stage: Stage) -> Problem:
        problem = self if len(stage.hours) == self.hours else self.select(stage.hours)
        network = stage.network
        return (
            replace(problem, network=network, grid=network.factorise())
            if len(stage.out)
            else problem
        )

    def select(self, hours: Integers) -> Problem:
        return replace(
            self, demand=self.demand.select(hours), available=self.available.select(hours)
        )


def fixed_cost(case: Case) -> float:
    """What the generators in service cost per hour at zero output."""
    return float(numbers(case.generators, "fixed_cost", 0)[live_generators(case)].sum())


def generator_offers(case: Case, live: Flags) -> tuple[Offers, Floats]:
    """The offers of the generators in service, and each generator's capacity."""
    generators = rows_of(case, "generators")
    table = case.generators
    bus = generator_buses(case)
    if table.num_rows == 0 and case.rationing.num_rows == 0:
        raise InputError(generators.origin.problem("dispatch needs generators, and there are none"))
    minimum, capacity = numbers(table, "p_min_mw", 0), numbers(table, "p_max_mw")
    quadratic = numbers(table, "quadratic_cost", 0)
    price = numbers(table, "marginal_cost")
    price = np.where(
        np.isnan(price), numbers(table, "heat_rate") * numbers(table, "fuel_price"), price
    )
    price = np.where(
        np.isnan(price) & ((quadratic > 0) | ((capacity == 0) & (minimum == 0))), 0.0, price
    )
    blocks, reach = _stack_blocks(case, live, minimum)
    stacked = ~np.isnan(reach)
    varies = np.isin(texts(table, "generator"), case.available_mw.ids if case.available_mw else [])

    problems = []
    for column, lacking, message in (
        ("p_max_mw", np.isnan(capacity) & ~varies, "dispatch needs a capacity"),
        (
            "marginal_cost",
            np.isnan(price),
            "dispatch needs a marginal_cost, a heat_rate and fuel_price, or offers",
        ),
    ):
        lacking = lacking & live & ~stacked
        if lacking.any() and lacking[live].all() and column not in table.column_names:
            problems.append(generators.origin.problem(message, column=column))
        else:
            problems += generators.problems(lacking, column, f"is empty, and {message}")
    for column, bad, message in (
        ("quadratic_cost", quadratic < 0, "is negative, so the cost is not convex"),
        ("quadratic_cost", stacked & (quadratic > 0), "cannot be combined with offers"),
        (
            "p_min_mw",
            stacked & (reach < minimum - 1e-9),
            "is more than the generator's offers add up to",
        ),
        ("p_min_mw", stacked & np.isinf(minimum), "must be finite for a generator with offers"),
        ("p_max_mw", capacity < minimum, "is below the minimum output"),
    ):
        problems += generators.problems(bad & live, column, message)
    raise_if_any(problems)

    plain = np.flatnonzero(live & ~stacked)
    whole = Offers.blocks(bus[plain], plain, -np.inf, np.inf, price[plain], 2 * quadratic[plain])
    return Offers.join(whole, blocks), np.fmin(np.fmin(capacity, reach), np.inf)


def _stack_blocks(case: Case, live: Flags, minimum: Floats) -> tuple[Offers, Floats]:
    """Each generator's blocks, cheapest first, from zero or from a negative minimum output.
    Also the output at which each stack ends, or NaN without one."""
    owner = rows_of(case, "offers").lookup("generator", rows_of(case, "generators"))
    mw, price = numbers(case.offers, "mw"), numbers(case.offers, "price")
    order = np.lexsort((price, owner))
    order = order[live[owner[order]]]
    floor = np.where(np.isfinite(minimum), np.minimum(minimum, 0), 0)
    reach, start, end = np.full(len(live), np.nan), [], []
    for generator, width in zip(owner[order].tolist(), mw[order].tolist(), strict=True):
        start.append(floor[generator] if np.isnan(reach[generator]) else reach[generator])
        reach[generator] = start[-1] + width
        end.append(reach[generator])
    usable = np.isfinite(start)
    order = order[usable]
    bus = generator_buses(case)[owner[order]]
    return Offers.blocks(
        bus, owner[order], np.array(start)[usable], np.array(end)[usable], price[order]
    ), reach
