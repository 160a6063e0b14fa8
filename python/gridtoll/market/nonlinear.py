"""Dispatch on a lossy or an AC network, by Ipopt. Its optima are local ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.case.demand import complex_load, generator_buses, running
from gridtoll.market.offers import LINK_DIRECTIONS, SHEDDING, OfferKind
from gridtoll.market.problem import Problem
from gridtoll.market.reactive import ReactiveSupply
from gridtoll.market.shortage import UNBOUNDED, Shortage
from gridtoll.market.solve import Solution, Status
from gridtoll.market.supply_program import OfferHour, Supply
from gridtoll.market.ties import Sharing, share_at_buses
from gridtoll.network.controls import Controls
from gridtoll.network.dc import BASE_MVA
from gridtoll.network.equations import Equations
from gridtoll.solvers.ipopt import Point, Program
from gridtoll.support.arrays import Entries, Floats, Integers, OnProgress


class _Model:
    def __init__(self, problem: Problem, model: str) -> None:
        self.program = program = Program()
        case, offers = problem.network.case, problem.offers
        self.equations = network = Equations(
            program,
            problem.network,
            model,
            Controls.of(case, None, model),
            with_shunt_mw=True,
            post_outage=problem.limits.post_outage,
        )
        self.supply = supply = Supply(program, problem)
        # A bus with nothing at it has no balance, and so no price.
        used = np.concatenate(
            [
                offers.bus.ravel(),
                problem.network.from_bus[network.live],
                problem.network.to_bus[network.live],
            ]
        )
        self.buses = np.union1d(
            used, np.flatnonzero(problem.demand.ever(+1) | problem.demand.ever(-1))
        )
        surplus = supply.injection - network.active - program.parameter("load", network.buses)
        program.constrain("balance", program.pick(surplus, self.buses), 0, 0)
        self.reactive = ReactiveSupply(program, supply) if model == "ac" else None
        if self.reactive:
            shed = program.gather(
                supply.output, offers.bus[:, 0], network.buses, offers.are(*SHEDDING)
            )
            injected = (
                program.gather(self.reactive.output, generator_buses(case), network.buses)
                + program.parameter("ratio", network.buses) * shed
            )
            program.constrain(
                "reactive_balance",
                program.pick(
                    injected - network.reactive - program.parameter("reactive_load", network.buses),
                    self.buses,
                ),
                0,
                0,
            )
        self.sharing = Sharing(program, supply)
        program.minimise(
            supply.cost + (self.reactive.cost if self.reactive else 0) + self.sharing.penalty
        )

    def prices(self, point: Point, balance: str = "balance") -> Floats:
        by_bus = np.bincount(self.buses, -point.duals[balance], self.equations.buses)
        return by_bus.astype(np.float64)


def solve_nonlinear(
    problem: Problem, hours: Integers, model: str, on_progress: OnProgress | None
) -> tuple[Solution, dict[int, Shortage]]:
    """`hours` are the problem's own among the case's."""
    case, offers = problem.network.case, problem.offers
    if model == "ac":
        problem = replace(problem, demand=replace(problem.demand, shunt=problem.demand.shunt * 0))
    built, failures, last = _Model(problem, model), {}, None
    rows: dict[str, Floats] = {}
    open_ties = np.zeros(problem.hours, bool)
    for hour in range(problem.hours):
        offered = OfferHour.of(problem, hour)
        demand = offered.demand
        parameters = {"load": demand / BASE_MVA, "price": offered.price}
        bounds = built.supply.bounds(offered) | built.equations.bounds(hours[hour])
        if built.reactive:
            mvar = complex_load(
                case, problem.demand.select(slice(hour, hour + 1)), hours[hour : hour + 1]
            )[0].imag
            parameters |= {
                "reactive_load": mvar / BASE_MVA,
                "ratio": mvar / np.where(demand, demand, np.inf),
            }
            bounds |= built.reactive.bounds(running(case, hours[hour : hour + 1])[0])
        point = built.program.solve(parameters, bounds, after=last)
        if built.supply.is_unbounded(point):
            point = replace(point, failure=UNBOUNDED.status)
        if not point.failure:
            shared = built.sharing.level(offered, point, built.prices(point), parameters, bounds)
            point, open_ties[hour] = shared or point, shared is None
        for name, values in _read(problem, built, point, offered, hours[hour]).items():
            rows.setdefault(name, np.full((problem.hours, len(values)), np.nan))[hour] = (
                np.nan if point.failure else values
            )
        if point.failure:
            failures[hour] = _failure(
                point.failure, demand.sum() - offered.upper[~offers.are(*LINK_DIRECTIONS)].sum()
            )
        else:
            last = point
        if on_progress:
            on_progress(hour + 1)
    status = np.where(
        np.isin(np.arange(problem.hours), list(failures)), Status.UNVERIFIED, Status.OPTIMAL
    )
    binding, taken = (
        Entries.of(np.nan_to_num(matrix))
        for matrix in (
            rows.pop("shadow_price"),
            rows.pop("output") * ~offers.are(OfferKind.GENERATOR),
        )
    )
    cost, rent = rows.pop("totals").T
    return Solution(
        status,
        np.zeros(problem.hours, bool),
        open_ties,
        cost,
        rent,
        rows.pop("lmp"),
        rows.pop("generation"),
        replace(binding, item=built.equations.priced[binding.item]),
        taken,
        rows,
    ), failures


def _failure(reason: str, lack: float) -> Shortage:
    if reason == UNBOUNDED.status:
        return UNBOUNDED
    if lack > 0:
        return Shortage(
            "infeasible: short of generation",
            f"{lack:,.6g} MW of load cannot be served, before losses",
            lack,
        )
    return Shortage(
        "locally infeasible" if "infeasible" in reason else "failed", f"Ipopt: {reason}"
    )


def _read(
    problem: Problem, built: _Model, point: Point, offered: OfferHour, case_hour: int
) -> dict[str, Floats]:
    case, offers, values = problem.network.case, problem.offers, point.values
    pools = built.reactive.pools if built.reactive else None
    output = share_at_buses(offers, offered, built.supply.taken(point), pools)
    prices = built.equations.end_prices(point, case_hour)
    lmp = built.prices(point)
    ratings = np.nan_to_num(built.equations.ratings(case_hour), posinf=0)
    rent = (ratings * [prices.at_from, prices.at_to]).sum()
    # With losses, power may enter a branch at both ends, but an interface has one direction.
    direction = prices.at_from - prices.at_to
    direction[: case.branches.num_rows] = values["p_from"] - values["p_to"]
    shadow_price = (prices.at_from + prices.at_to) * np.where(direction < 0, -1, 1)
    if not built.reactive:
        by_angle = built.equations.angle_prices(point)
        binds = np.flatnonzero(by_angle)
        shadow_price[binds] += by_angle[binds]
        rent += by_angle[binds] @ (values["p_from"] - values["p_to"])[binds] / 2
    result = {
        "totals": np.array([output @ (offered.price + offers.slope * output / 2), rent]),
        "output": output,
        "lmp": lmp,
        "generation": offers.by_generator(output, case.generators.num_rows),
        "shadow_price": shadow_price,
        "flow": values["p_from"],
        "loss_mw": values["p_from"] + values["p_to"],
    }
    energy = lmp[problem.grid.slacks()[problem.grid.island()]]
    result["loss"] = lmp if point.failure else -energy * _marginal_losses(problem, built, point)
    if built.reactive:
        mvar = built.reactive.mvar(point, result["generation"])
        result["totals"][0] += built.reactive.hourly_cost(mvar)
        result |= {
            "voltage": values["voltage"],
            "generation_mvar": mvar,
            "reactive_price": built.prices(point, "reactive_balance"),
        }
    return result


def _marginal_losses(problem: Problem, built: _Model, point: Point) -> Floats:
    """MW lost per MW sent from each bus to its slack, with the voltages' sizes held."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    network, count = problem.network, built.equations.buses
    by_from, by_to = point.values["p_from_per_radian"], point.values["p_to_per_radian"]
    ends = np.array([network.from_bus, network.to_bus])
    # Row: an angle. Column: the power that leaves a bus.
    slopes = csc_array(
        (
            np.concatenate([by_from, by_to, -by_from, -by_to]),
            (ends[[0, 0, 1, 1]].ravel(), ends[[0, 1, 0, 1]].ravel()),
        ),
        (count, count),
    )
    free = np.setdiff1d(np.arange(count), problem.grid.slacks())
    marginal = np.zeros(count)
    if len(free):
        marginal[free] = splu(csc_array(slopes[free][:, free])).solve(slopes.sum(axis=1)[free])
    return marginal
