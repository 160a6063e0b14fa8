"""The auction with losses, in AC, or with series controls, by Ipopt. Its optima are local ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.case.demand import Demand, complex_load, generator_buses, hourly_costs, running
from gridtoll.errors import InputError
from gridtoll.market.offers import LINK_DIRECTIONS, OfferKind
from gridtoll.market.problem import Problem
from gridtoll.market.supply_program import OfferHour, Supply
from gridtoll.network.controls import Controls
from gridtoll.network.dc import BASE_MVA
from gridtoll.network.equations import Equations
from gridtoll.network.limits import LimitKind
from gridtoll.network.links import by_direction
from gridtoll.rights.book import Book
from gridtoll.rights.capacity import Capacity
from gridtoll.rights.outcome import Outcome
from gridtoll.rights.usage import Usage
from gridtoll.solvers.ipopt import Point, Program
from gridtoll.support.arrays import Floats, numbers

Ranges = dict[str, tuple[Floats, Floats]]
_NOTHING_MW = 1e-3
# The share of the highest price within which a link's margin is Ipopt's tolerance.
_NO_MARGIN = 1e-6


class NonlinearAuction:
    """Loads are absent, and generators only cover the losses."""

    def __init__(
        self, capacity: Capacity, bids: Book, held: Book, controls: Controls, model: str
    ) -> None:
        self._network, self._bids, self._held, self._model = capacity.network, bids, held, model
        network, self._links = capacity.network, capacity.links
        self._program = program = Program()
        self._equations = equations = Equations(
            program, network, model, controls, with_shunt_mw=False
        )
        self._buses = np.flatnonzero(capacity.connected)
        self._last: Point | None = None
        awards = program.variable("awards", bids.least / BASE_MVA, bids.most / BASE_MVA)
        count, fixed = equations.buses, held.mw / BASE_MVA

        def withdrawn(ends: str) -> object:
            weights = bids.places.weights[getattr(bids, ends)].tocoo()
            return (
                program.gather(
                    awards, weights.col, count, weights.data * bids.sign[weights.row], weights.row
                )
                + fixed @ held.places.weights[getattr(held, ends)]
            )

        sinks: object = withdrawn("sink")
        surplus = -equations.active + withdrawn("source") - sinks
        objective = -program.math.dot(awards, bids.sign * bids.price)
        self._supply = None if model == "dc" else Supply(program, Problem.of(network))
        if self._supply is not None:
            surplus += self._supply.injection
            objective += self._supply.cost
            program.report(cost=self._supply.cost * BASE_MVA)
        else:
            self._links = self._links.ideal()
            flow = program.variable("links", np.zeros(len(self._links)), 0)
            for bus, sign in zip(self._links.bus.T, (-1, 1), strict=True):
                surplus += program.gather(flow, bus, count, sign)
            # Without losses, the other balances imply the reference's.
            self._buses = np.setdiff1d(self._buses, capacity.reference)
        program.constrain("balance", program.pick(surplus, self._buses), 0, 0)
        if model == "ac":
            reactive = program.variable("reactive", np.zeros(network.case.generators.num_rows), 0)
            spare = (
                program.gather(reactive, generator_buses(network.case), count)
                - equations.reactive
                - program.parameter("ratio", count) * sinks
            )
            program.constrain("reactive_balance", program.pick(spare, self._buses), 0, 0)
        program.minimise(objective)

    def clear(self, held: Usage, hour: int) -> Outcome:
        """`held` has the capacity of one of the case's hours, with the existing rights on it."""
        parameters, bounds = self._conditions(held.capacity, hour)
        point = self._solve(parameters, bounds)
        # At negative prices a lossy link would waste power both ways; each keeps to its main one.
        while self._supply and (sent := self._sent(point)).min(axis=0).max(initial=0) > _NOTHING_MW:
            offers, live = self._supply.problem.offers, self._links.live
            is_minor = (sent.min(axis=0) > _NOTHING_MW) & (sent.argmin(axis=0) == [[0], [1]])
            bounds["output"][1][
                np.flatnonzero(offers.are(*LINK_DIRECTIONS))[is_minor[:, live].ravel()]
            ] = 0
            point = self._solve(parameters, bounds)
        return self._read(point, held, hour, parameters.get("ratio"))

    def _conditions(self, capacity: Capacity, hour: int) -> tuple[dict[str, Floats], Ranges]:
        case, hours, parameters = self._network.case, np.array([hour]), {}
        bounds = self._equations.bounds(hour)
        if self._supply is None:
            least, most = capacity.bounds[capacity.limits.of_kind(LimitKind.LINK)].T / BASE_MVA
            bounds["links"] = least, most
        else:
            offers, offered = self._supply.problem.offers, OfferHour.of(self._supply.problem, hour)
            takes_part = offers.are(OfferKind.GENERATOR, *LINK_DIRECTIONS)
            upper = np.where(
                takes_part & capacity.connected[offers.bus[:, 0]], offered.upper.clip(0), 0
            )
            bounds |= self._supply.bounds(replace(offered, lower=np.zeros(len(upper)), upper=upper))
            parameters["price"] = offered.price
        if self._model == "ac":
            load = complex_load(case, Demand.of(case).select(hours), hours)[0]
            is_on = running(case, hours)[0] & capacity.connected[generator_buses(case)]
            parameters["ratio"] = load.imag / np.where(load.real, load.real, np.inf)
            least, most = (
                np.where(is_on, numbers(case.generators, name, default), 0) / BASE_MVA
                for name, default in (("q_min_mvar", -np.inf), ("q_max_mvar", np.inf))
            )
            bounds["reactive"] = least, most
        return parameters, bounds

    def _solve(self, parameters: dict[str, Floats], bounds: Ranges) -> Point:
        bids = self._bids
        if self._last is None:
            points = [
                self._program.solve(parameters, bounds, start={"awards": start / BASE_MVA})
                for start in (bids.least, np.minimum(bids.most, 1e4))
            ]
        else:
            points = [self._program.solve(parameters, bounds, after=self._last)]
        solved = [point for point in points if point.failure is None]
        if not solved:
            raise InputError(
                f"the auction has no local optimum (Ipopt: {points[0].failure}); can the network "
                "carry the existing rights and minimum quantities, and the generators cover "
                "their losses?"
            )
        # The second start has to do better by more than the solver's tolerance.
        self._last = (
            solved[-1]
            if solved[-1].objective < solved[0].objective - 1e-7 * abs(solved[0].objective)
            else solved[0]
        )
        return self._last

    def _sent(self, point: Point) -> Floats:
        """MW by direction and link."""
        if self._supply is None:
            return by_direction(point.values["links"] * BASE_MVA)
        sent, offers = np.zeros((2, len(self._links))), self._supply.problem.offers
        sent[:, self._links.live] = self._supply.taken(point)[offers.are(*LINK_DIRECTIONS)].reshape(
            2, -1
        )
        return sent

    def _read(self, point: Point, held: Usage, hour: int, ratio: Floats | None) -> Outcome:
        case, bids, values, limits = self._network.case, self._bids, point.values, held.limits
        count, links, sent = self._equations.buses, self._links, self._sent(point)
        price = np.bincount(self._buses, -point.duals["balance"], count).astype(np.float64)
        ends = self._equations.end_prices(point, hour)
        duals = np.array([ends.at_from, ends.at_to])
        side, limit = np.nonzero(duals)
        # Each member of a limit is metered at the end by which it is entered.
        at, member, weight = limits.weights(limit)
        end, value = side[at] ^ (weight < 0), duals[side, limit][at] * np.abs(weight)
        entering = np.array([values["p_from"], values["p_to"]])[end, member]
        sold = entering - np.where(end == 0, 1, -1) * held.held_flow[member]
        rent = np.bincount(member, value * sold, len(limits.kind)).astype(np.float64)

        costs = links.costs(hourly_costs(case)[hour : hour + 1])
        noise = _NO_MARGIN * (1 + np.abs(price).max())
        full = links.shadow_prices(limits, price[links.bus][np.newaxis], costs, noise)
        link_bound = limits.bound(full.item, 0, full.value)
        flow = (sent[0] - sent[1])[full.item - (len(limits.kind) - len(links))]
        at_bound = np.abs(flow - link_bound) < _NOTHING_MW
        full, link_bound = full.where(at_bound), link_bound[at_bound]
        np.add.at(rent, full.item, full.value * (link_bound - held.held_flow[full.item]))

        bound = self._equations.ratings(hour)[side, limit]
        generation, reactive = np.zeros(case.generators.num_rows), {}
        if self._supply is not None:
            offers = self._supply.problem.offers
            generation = offers.by_generator(values["output"] * BASE_MVA, len(generation))
        if ratio is not None:
            reactive = {name: values[name] for name in ("voltage", "q_from", "q_to", "q_shunt")}
            reactive["price"] = np.bincount(
                self._buses, -point.duals["reactive_balance"], count
            ).astype(np.float64)
            reactive["right_price"] = bids.places.weights[bids.sink] @ (ratio * reactive["price"])
            reactive["held_payment"] = self._held.mw * (
                self._held.places.weights[self._held.sink] @ (ratio * reactive["price"])
            )
            reactive["generation"] = values["reactive"] * BASE_MVA
            reactive["voltage_rent"] = values["voltage"] * point.duals["voltage"] * BASE_MVA / 2
            used = np.where(limit[at] < limits.branches, bound[at], entering)
            reactive["limit_rent"] = np.bincount(member, value * used, limits.branches).astype(
                np.float64
            )
        return Outcome(
            is_local=True,
            awards=np.clip(values["awards"] * BASE_MVA, bids.least, bids.most),
            clearing_price=-(bids.paths @ price),
            price=price,
            angle=values["angle"],
            across=values["across"],
            p_from=values["p_from"],
            p_to=values["p_to"],
            link_sent=sent,
            link_ends=links.end_injections(sent[:, np.newaxis])[0],
            limits=limits,
            binding=np.append(limit, full.item),
            shadow_price=np.append(duals[side, limit] * np.where(side == 0, 1, -1), full.value),
            bound=np.append(bound, np.abs(link_bound)),
            held_flow=held.held_flow,
            capacity_rent=rent,
            option_rent=np.zeros(len(rent)),
            generation=generation,
            operating_cost=float(values.get("cost", np.zeros(1))[0]),
            controls=values["control"],
            reactive=reactive,
        )
