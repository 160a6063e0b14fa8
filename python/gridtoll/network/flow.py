"""Power flow for given generation and load."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridtoll.case.arrays import (
    Complexes,
    Floats,
    Integers,
    OnProgress,
    TableLike,
    after,
    numbers,
    sum_by,
    texts,
)
from gridtoll.case.case import Case, periods_of, require_case
from gridtoll.case.clock import Clock
from gridtoll.case.demand import Demand, complex_load, generator_buses, live_generators
from gridtoll.case.hourly import Hourly, as_hourly, clock_of
from gridtoll.case.names import positions
from gridtoll.case.outages import outage_sets
from gridtoll.errors import InputError, raise_if_any, require_choice
from gridtoll.network.ac import AcNetwork
from gridtoll.network.ac_flow import AcFlow
from gridtoll.network.dc import DcNetwork, Susceptance, staged_flows


def power_flow(
    case: Case,
    *,
    model: Literal["ac", "dc"] = "ac",
    generation: TableLike = None,
    reactive_limits: bool = False,
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> PowerFlow:
    """The flows of every hour, with each island's slack taking up its imbalance.

    `generation` is an hourly table with a column per generator; one without a column keeps its
    `p_mw`, as far as that is available. With `reactive_limits`, a bus whose generators reach one
    gives up its voltage; a slack never does. An hour that fails is NaN, and `hours` says why.
    """
    require_choice("model", model, ("ac", "dc"))
    require_case(case)
    output, clock = hourly_output(case, generation)
    demand = Demand.of(case)
    hours = (
        slice(None) if len(clock) == len(demand.profile) else np.zeros(len(clock), dtype=np.int64)
    )
    demand = demand.select(hours)
    if model == "dc":
        flow = staged_flows(
            DcNetwork.of(case, susceptance).stages(clock), net_injection(case, output, demand)
        )
        return PowerFlow(case, clock, flow)
    network, load = AcNetwork.of(case), complex_load(case, demand, hours)
    parts: list[tuple[Integers, AcFlow]] = []
    for rows, out in outage_sets(case, clock):
        report = after(on_progress, sum(len(done) for done, _ in parts))
        given = (output, load) if len(rows) == len(clock) else (output[rows], load[rows])
        parts.append(
            (
                rows,
                AcFlow.solve(
                    network.without(out),
                    *given,
                    reactive_limits=reactive_limits,
                    on_progress=report,
                ),
            )
        )
    return PowerFlow(case, clock, parts)


class PowerFlow:
    """The result of `power_flow`. Only `flow` and `hours` exist in the DC model."""

    def __init__(
        self, case: Case, clock: Clock, solved: Floats | list[tuple[Integers, AcFlow]]
    ) -> None:
        self._case, self._clock, self._solved = case, clock, solved

    def _gather(self, compute: Callable[[AcFlow], NDArray[Any]]) -> NDArray[Any]:
        if not isinstance(self._solved, list):
            raise InputError("a DC power flow has only flow and hours; use model='ac'")
        if len(self._solved) == 1:
            return compute(self._solved[0][1])
        order = np.argsort(np.concatenate([rows for rows, _ in self._solved]))
        return np.concatenate([compute(part) for _, part in self._solved])[order]

    def _hourly(self, key: str, compute: Callable[[AcFlow], NDArray[Any]]) -> Hourly:
        table = {
            "bus": self._case.buses,
            "branch": self._case.branches,
            "generator": self._case.generators,
        }[key]
        return Hourly(self._gather(compute), texts(table, key), self._clock)

    @cached_property
    def flow(self) -> Hourly:
        """MW into each branch at its from end."""
        if isinstance(self._solved, list):
            return self._hourly("branch", lambda part: part.network.end_powers(part.voltage).real)
        return Hourly(self._solved, texts(self._case.branches, "branch"), self._clock)

    @cached_property
    def flow_mvar(self) -> Hourly:
        """MVAr into each branch at its from end."""
        return self._hourly("branch", lambda part: part.network.end_powers(part.voltage).imag)

    @cached_property
    def loss_mw(self) -> Hourly:
        """MW lost in each branch."""
        return self._hourly("branch", lambda part: _losses(part).real)

    @cached_property
    def loss_mvar(self) -> Hourly:
        """MVAr that each branch absorbs, net of its charging."""
        return self._hourly("branch", lambda part: _losses(part).imag)

    @cached_property
    def voltage(self) -> Hourly:
        """Per unit, by bus."""
        return self._hourly("bus", lambda part: np.abs(part.voltage))

    @cached_property
    def angle_deg(self) -> Hourly:
        return self._hourly("bus", lambda part: np.angle(part.voltage, deg=True))

    @cached_property
    def generation(self) -> Hourly:
        """MW by generator, with what the slack takes up."""
        return self._hourly("generator", lambda part: part.generation.real)

    @cached_property
    def generation_mvar(self) -> Hourly:
        return self._hourly("generator", lambda part: part.generation.imag)

    @cached_property
    def hours(self) -> pa.Table:
        """A row per hour: status, iterations."""
        if isinstance(self._solved, list):
            status = self._gather(
                lambda part: np.array(
                    ["ok" if ok else part.failure(hour) for hour, ok in enumerate(part.converged)]
                )
            )
            iterations = self._gather(lambda part: part.convergence["iterations"])
        else:
            status = np.where(np.isnan(self._solved).any(axis=1), "no generation is given", "ok")
            iterations = np.zeros(len(status), dtype=np.int64)
        return pa.table(
            {self._clock.column: self._clock.to_arrow(), "status": status, "iterations": iterations}
        )

    def __repr__(self) -> str:
        return (
            f"<PowerFlow of {self._case.name}: {texts(self.hours, 'status').count('ok'):,} of "
            f"{len(self._clock):,} hours solved>"
        )


def _losses(part: AcFlow) -> Complexes:
    return part.network.end_powers(part.voltage) + part.network.end_powers(part.voltage, at_to=True)


def hourly_output(case: Case, generation: TableLike) -> tuple[Floats, Clock]:
    """MW, hours by generators, and the hours' labels."""
    clock = periods_of(case)[0]
    scheduled = np.tile(
        numbers(case.generators, "p_mw", 0) * live_generators(case), (len(clock), 1)
    )
    if case.available_mw is not None:
        capped = positions(case.available_mw.ids, texts(case.generators, "generator"))
        scheduled[:, capped] = np.minimum(scheduled[:, capped], case.available_mw)
    if generation is None:
        return scheduled, clock
    given, origin = as_hourly(generation, "generation")
    rows = positions(given.ids, texts(case.generators, "generator"))
    raise_if_any(
        [
            origin.problem("no generator has this id", column=key)
            for key, row in zip(given.ids, rows, strict=True)
            if row < 0
        ]
    )
    if len(clock) not in (1, len(given)):
        raise InputError(origin.problem(f"has {len(given)} hours, but the case has {len(clock)}"))
    output = np.broadcast_to(scheduled, (len(given), scheduled.shape[1])).copy()
    output[:, rows] = np.asarray(given)
    output[:, ~live_generators(case)] = 0
    return output, clock if len(clock) > 1 else clock_of(given)


def net_injection(case: Case, output: Floats, demand: Demand) -> Floats:
    """Generation less demand, hours by buses."""
    injection = demand.matrix()
    np.negative(injection, out=injection)
    sites, site = np.unique(generator_buses(case), return_inverse=True)
    injection[:, sites] += sum_by(output, site, len(sites))
    return injection
