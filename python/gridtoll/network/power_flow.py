"""Power flow for given generation and load."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridtoll.case.case import Case, require_case
from gridtoll.case.demand import complex_load, generator_buses, live_generators
from gridtoll.case.hourly import Hourly
from gridtoll.case.outages import outage_sets
from gridtoll.errors import InputError, require_choice, warn
from gridtoll.network.ac import AcNetwork
from gridtoll.network.ac_flow import AcFlow
from gridtoll.network.dc import DcNetwork, Susceptance, topology_flows
from gridtoll.network.injections import InjectionKind
from gridtoll.network.interfaces import interface_table, transfer_tables
from gridtoll.network.links import Links
from gridtoll.network.schedule import Schedule
from gridtoll.results import Result, records_inputs
from gridtoll.support.arrays import (
    Complexes,
    Floats,
    Integers,
    OnProgress,
    TableLike,
    after,
    texts,
)

_AC_TABLES = (
    "flow_mvar",
    "loss_mw",
    "loss_mvar",
    "voltage",
    "angle_deg",
    "generation",
    "generation_mvar",
)
_NOTHING_MW = 1e-3


@records_inputs
def power_flow(
    case: Case,
    *,
    model: Literal["ac", "dc"] = "ac",
    generation: TableLike = None,
    link_flow: TableLike = None,
    reactive_limits: bool = False,
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> PowerFlow:
    """Solves the power flow of every hour, with each island's slack taking up its imbalance.

    Links are held at their given flows, and no rating is enforced.

    Args:
        case: The grid, with its load. A case of one hour serves any number of hours of generation.
        model: "ac" solves S = V conj(Y V) by Newton's method. "dc" is lossless and linear: f = PTDF
            (p - d), plus the flows that phase shifters drive.
        generation: An hourly table of MW with a column per generator, such as a dispatch's. One
            without a column keeps its `p_mw`, as far as that is available.
        link_flow: The same for links: MW sent, negative from the to bus.
        reactive_limits: Whether, in "ac", a bus whose generators reach a reactive limit gives up
            its voltage. A slack never does.
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).
        on_progress: Called now and then with the number of hours finished.

    Returns:
        A `PowerFlow`. An hour that fails is NaN, and its `hours` says why.

    Raises:
        InputError: The model is unknown, a branch has no reactance, or the ids or hours of a table
            are not the case's.
    """
    require_choice("model", model, ("ac", "dc"))
    require_case(case)
    schedule = Schedule.of(case, generation, link_flow)
    injections, clock = schedule.injections, schedule.periods
    if model == "dc":
        topologies = DcNetwork.of(case, susceptance).topologies(clock)
        net = injections.net()
        for topology in topologies if case.links.num_rows else ():
            _warn_of_unfed_links(case, topology.network.factorise().island(), topology.rows_of(net))
        return PowerFlow(case, schedule, topology_flows(topologies, net))
    network, load = AcNetwork.of(case), complex_load(case, injections.demand, schedule.case_hours)
    output = injections[InjectionKind.GENERATOR].mw
    if case.links.num_rows:
        load -= injections.by_bus(InjectionKind.LINK_END)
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
    for _, part in parts if case.links.num_rows else ():
        taken_up = part.network.injections(part.voltage).real + part.load.real
        _warn_of_unfed_links(case, part.network.island, taken_up)
    return PowerFlow(case, schedule, parts)


def _warn_of_unfed_links(case: Case, island: Integers, imbalance: Floats) -> None:
    """Links are held at their schedule, so without a generator nothing real takes up the rest."""
    links = Links.of(case)
    fed = island[generator_buses(case)[live_generators(case)]]
    for number in np.setdiff1d(island[links.bus[links.live]], fed).tolist():
        mw = np.fmax.reduce(np.abs(imbalance[:, island == number].sum(axis=1)))
        if mw > _NOTHING_MW:
            bus = case.buses["bus"][int(np.argmax(island == number))].as_py()
            warn(
                f"the island of bus {bus} has no generator, and its links miss its load and losses "
                f"by up to {mw:,.6g} MW, which its slack takes up"
            )


class PowerFlow(Result):
    """The result of `power_flow`. Every table but `hours` is an `Hourly`.

    Attributes:
        hours: A row per period: `time` or `hour` (its start), `status` (ok, or why it failed),
            `iterations` (Newton's steps; 0 in the DC model).
        flow: MW into each branch at its from end.
        link_flow: If the case has links, MW sent into each; negative from its to bus.
        interface_flow: If the case has interfaces, MW through each, metered where it enters the
            members.
        flow_mvar: In the AC model, MVAr into each branch at its from end.
        loss_mw: In the AC model, MW lost in each branch.
        loss_mvar: In the AC model, MVAr that each branch absorbs, net of its charging.
        voltage: In the AC model, per unit by bus.
        angle_deg: In the AC model, degrees by bus.
        generation: In the AC model, MW by generator, with what the slack takes up.
        generation_mvar: In the AC model, MVAr by generator.
    """

    def __init__(
        self, case: Case, schedule: Schedule, solved: Floats | list[tuple[Integers, AcFlow]]
    ) -> None:
        self._case, self._clock, self._solved = case, schedule.periods, solved
        self._link_flow = schedule.link_flow

    @property
    def tables(self) -> list[str]:
        of_model = _AC_TABLES if isinstance(self._solved, list) else ()
        return ["hours", "flow", *of_model, *transfer_tables(self._case)]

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
        if isinstance(self._solved, list):
            return self._hourly("branch", lambda part: part.network.end_powers(part.voltage).real)
        return Hourly(self._solved, texts(self._case.branches, "branch"), self._clock)

    @cached_property
    def flow_mvar(self) -> Hourly:
        return self._hourly("branch", lambda part: part.network.end_powers(part.voltage).imag)

    @cached_property
    def loss_mw(self) -> Hourly:
        return self._hourly("branch", lambda part: _losses(part).real)

    @cached_property
    def loss_mvar(self) -> Hourly:
        return self._hourly("branch", lambda part: _losses(part).imag)

    @cached_property
    def voltage(self) -> Hourly:
        return self._hourly("bus", lambda part: np.abs(part.voltage))

    @cached_property
    def angle_deg(self) -> Hourly:
        return self._hourly("bus", lambda part: np.angle(part.voltage, deg=True))

    @cached_property
    def generation(self) -> Hourly:
        return self._hourly("generator", lambda part: part.generation.real)

    @cached_property
    def generation_mvar(self) -> Hourly:
        return self._hourly("generator", lambda part: part.generation.imag)

    @cached_property
    def hours(self) -> pa.Table:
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

    @cached_property
    def link_flow(self) -> Hourly:
        return Hourly(self._link_flow, texts(self._case.links, "link"), self._clock)

    @cached_property
    def interface_flow(self) -> Hourly:
        sent = np.asarray(self.flow)
        received = sent - np.asarray(self.loss_mw) if isinstance(self._solved, list) else None
        return interface_table(self._case, self._clock, sent, received)

    def _summary(self) -> str:
        return (
            f"PowerFlow of {self._case.name}: {texts(self.hours, 'status').count('ok'):,} of "
            f"{len(self._clock):,} hours solved"
        )


def _losses(part: AcFlow) -> Complexes:
    return part.network.end_powers(part.voltage) + part.network.end_powers(part.voltage, at_to=True)
