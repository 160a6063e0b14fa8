"""Power flow for given generation and load."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridtoll.case.arrays import Floats, TableLike, numbers, texts
from gridtoll.case.case import Case, periods_of
from gridtoll.case.clock import Clock
from gridtoll.case.demand import Demand, generator_buses, live_generators
from gridtoll.case.hourly import Hourly, as_hourly, clock_of
from gridtoll.case.names import positions
from gridtoll.errors import InputError, raise_if_any, require_choice
from gridtoll.network.dc import DcNetwork, Susceptance, staged_flows


@dataclass(frozen=True)
class PowerFlow:
    """The result of `power_flow`. `flow` is MW at each branch's from end."""

    flow: Hourly


def power_flow(
    case: Case,
    *,
    model: Literal["dc"],
    generation: TableLike = None,
    susceptance: Susceptance = "reactance_tap",
) -> PowerFlow:
    """The flows of every hour, with each island's slack taking up its imbalance.

    `generation` is an hourly table with a column per generator; one without a column keeps its
    `p_mw`, as far as that is available. An hour in which it is NaN has flows of NaN.
    """
    require_choice("model", model, ("dc",))
    network = DcNetwork.of(case, susceptance)
    output, clock = hourly_output(case, generation)
    demand = Demand.of(case)
    if len(clock) != len(demand.profile):
        demand = demand.select(np.zeros(len(clock), dtype=np.int64))
    flow = staged_flows(network.stages(clock), net_injection(case, output, demand))
    return PowerFlow(Hourly(flow, texts(case.branches, "branch"), clock))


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
    buses = generator_buses(case)
    order = np.argsort(buses, kind="stable")
    sites, starts = np.unique(buses[order], return_index=True)
    if len(sites):
        injection[:, sites] += np.add.reduceat(output[:, order], starts, axis=1)
    return injection
