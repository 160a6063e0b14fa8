"""The auction with losses, in AC, or with series controls, by Ipopt. Its optima are local ones."""

from __future__ import annotations

import numpy as np

from gridtoll import _core
from gridtoll.case.arrays import Floats, numbers
from gridtoll.case.demand import Demand, complex_load, generator_buses, running
from gridtoll.errors import InputError
from gridtoll.market.problem import Problem
from gridtoll.network.controls import Controls
from gridtoll.network.dc import BASE_MVA, DcNetwork, end_ratings
from gridtoll.network.equations import Equations
from gridtoll.network.program import Point, Program
from gridtoll.rights.book import Book
from gridtoll.rights.outcome import Limits, Outcome


class NonlinearAuction:
    """Loads are absent, and generators only cover the losses."""

    def __init__(
        self, network: DcNetwork, bids: Book, held: Book, controls: Controls, model: str
    ) -> None:
        self._network, self._bids, self._held, self._model = network, bids, held, model
        self._program = program = Program()
        self._equations = equations = Equations(
            program, network, model, controls, with_shunt_mw=False
        )
        self._buses = np.union1d(network.from_bus[equations.live], network.to_bus[equations.live])
        self._last: Point | None = None
        awards = program.variable("awards", bids.least / BASE_MVA, bids.most / BASE_MVA)
        count, fixed = equations.buses, held.most / BASE_MVA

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
        self._supply = None if model == "dc" else Problem.of(network)
        if self._supply is not None:
            offers = self._supply.offers
            output = program.variable("output", np.zeros(len(offers.bus)), 0)
            surplus += program.gather(output, offers.bus, count)
            cost = program.math.dot(output, offers.price + offers.slope * BASE_MVA / 2 * output)
            objective += cost
            program.report(cost=cost * BASE_MVA)
        else:
            # Without losses, the other balances imply the slack's.
            self._buses = np.setdiff1d(self._buses, network.factorise().slacks())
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

    def clear(self, hour: int) -> Outcome:
        case, bids, bounds, parameters = self._network.case, self._bids, {}, {}
        hours = np.array([hour])
        connected = np.isin(generator_buses(case), self._buses)
        if self._supply is not None:
            offers = self._supply.offers
            upper = np.where(
                np.append(connected, False)[offers.generator],
                _core.read_hour(self._supply, hour)[2].clip(0),
                0,
            )
            bounds["output"] = upper * 0, upper / BASE_MVA
        if self._model == "ac":
            load = complex_load(case, Demand.of(case).select(hours), hours)[0]
            is_on = running(case, hours)[0] & connected
            parameters["ratio"] = load.imag / np.where(load.real, load.real, np.inf)
            least, most = (
                np.where(is_on, numbers(case.generators, name, default), 0) / BASE_MVA
                for name, default in (("q_min_mvar", -np.inf), ("q_max_mvar", np.inf))
            )
            bounds["reactive"] = least, most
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
        return self._read(self._last, parameters.get("ratio"))

    def _read(self, point: Point, ratio: Floats | None) -> Outcome:
        network = self._network
        bids = self._bids
        values = point.values
        count = self._equations.buses
        price = np.bincount(self._buses, -point.duals["balance"], count).astype(np.float64)
        held_flow = network.flows(
            np.asarray(self._held.most @ self._held.paths, dtype=np.float64)[np.newaxis]
        )[0]
        ends = self._equations.end_prices(point)
        duals = np.array([ends.at_from, ends.at_to])
        end, branch = np.nonzero(duals)
        sold = np.array([values["p_from"] - held_flow, values["p_to"] + held_flow])[end, branch]
        limits = Limits(
            branch,
            branch * 0 - 1,
            np.where(end == 0, 1.0, -1.0),
            end_ratings(network.case)[end, branch],
            duals[end, branch],
            sold,
            sold * 0,
        )
        generation, reactive = np.zeros(network.case.generators.num_rows), {}
        if self._supply is not None:
            own = self._supply.offers.generator >= 0
            np.add.at(
                generation, self._supply.offers.generator[own], values["output"][own] * BASE_MVA
            )
        if ratio is not None:
            reactive = {name: values[name] for name in ("voltage", "q_from", "q_to", "q_shunt")}
            reactive["price"] = np.bincount(
                self._buses, -point.duals["reactive_balance"], count
            ).astype(np.float64)
            reactive["right_price"] = bids.places.weights[bids.sink] @ (ratio * reactive["price"])
            reactive["held_payment"] = self._held.most * (
                self._held.places.weights[self._held.sink] @ (ratio * reactive["price"])
            )
            reactive["generation"] = values["reactive"] * BASE_MVA
            reactive["voltage_rent"] = values["voltage"] * point.duals["voltage"] * BASE_MVA / 2
        awards = np.clip(values["awards"] * BASE_MVA, bids.least, bids.most)
        cost = float(values.get("cost", np.zeros(1))[0])
        return Outcome(
            True,
            awards,
            -(bids.paths @ price),
            price,
            values["angle"],
            values["across"],
            values["p_from"],
            values["p_to"],
            held_flow,
            limits,
            generation,
            cost,
            values["control"],
            reactive,
        )
