"""The tables of a power flow, each made when it is asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.network.ac import AcNetwork
from gridtoll.network.ac_flow import AcFlow
from gridtoll.network.interfaces import interface_table, transfer_tables
from gridtoll.network.schedule import Schedule
from gridtoll.results import NotInModel, Result
from gridtoll.support.arrays import (
    Complexes,
    Floats,
    Integers,
    allocate,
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
_STORE_TABLES = ("storage_mw", "storage_mvar")
MEMORY_ADVICE = "solve fewer hours at a time"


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
        storage_mw: In the AC model, if the case has stores, the MW that each gives the grid, with
            what it takes up; negative if it takes.
        storage_mvar: In the AC model, if the case has stores, the MVAr that each gives.
    """

    def __init__(
        self, case: Case, schedule: Schedule, solved: Floats | list[tuple[Integers, AcFlow]]
    ) -> None:
        self._case, self._clock, self._solved = case, schedule.periods, solved
        self._link_flow, self._charging = schedule.link_flow, schedule.injections.charging()

    @property
    def tables(self) -> list[str]:
        of_stores = _STORE_TABLES if self._case.storage.num_rows else ()
        of_model = (*_AC_TABLES, *of_stores) if isinstance(self._solved, list) else ()
        return ["hours", "flow", *of_model, *transfer_tables(self._case)]

    @property
    def _parts(self) -> list[tuple[Integers, AcFlow]]:
        if not isinstance(self._solved, list):
            raise NotInModel("a DC power flow has only flow and hours; use model='ac'")
        return self._solved

    def _gather(self, compute: Callable[[AcFlow], NDArray[Any]]) -> NDArray[Any]:
        if len(self._parts) == 1:
            return compute(self._parts[0][1])
        order = np.argsort(np.concatenate([rows for rows, _ in self._parts]))
        return np.concatenate([compute(part) for _, part in self._parts])[order]

    def _of_voltages(self, key: str, compute: Callable[[AcNetwork, Complexes], Floats]) -> Hourly:
        parts, ids = (
            self._parts,
            texts(self._case.buses if key == "bus" else self._case.branches, key),
        )
        values = allocate(len(self._clock), len(ids), f"a table by {key} and hour", MEMORY_ADVICE)
        for rows, part in parts:
            for own in part.blocks:
                values[rows[own]] = compute(part.network, part.voltage[own])
        return Hourly(values, ids, self._clock)

    def _by_generator(self, part: Callable[[Complexes], Floats]) -> Hourly:
        ids = texts(self._case.generators, "generator")
        # Among the units, the stores follow the generators.
        given = self._gather(lambda flow: part(flow.generation[:, : len(ids)]))
        return Hourly(given, ids, self._clock)

    def _by_store(self, part: Callable[[Complexes], Floats]) -> Hourly:
        if not self._charging.ids:
            raise NotInModel("this case has no stores")
        given = self._gather(lambda flow: flow.generation[:, self._case.generators.num_rows :])
        return Hourly(part(given - self._charging.mw), self._charging.ids, self._clock)

    @cached_property
    def flow(self) -> Hourly:
        if isinstance(self._solved, list):
            return self._of_voltages("branch", lambda grid, voltage: grid.end_powers(voltage).real)
        return Hourly(self._solved, texts(self._case.branches, "branch"), self._clock)

    @cached_property
    def flow_mvar(self) -> Hourly:
        return self._of_voltages("branch", lambda grid, voltage: grid.end_powers(voltage).imag)

    @cached_property
    def loss_mw(self) -> Hourly:
        return self._of_voltages("branch", lambda grid, voltage: _losses(grid, voltage).real)

    @cached_property
    def loss_mvar(self) -> Hourly:
        return self._of_voltages("branch", lambda grid, voltage: _losses(grid, voltage).imag)

    @cached_property
    def voltage(self) -> Hourly:
        return self._of_voltages("bus", lambda _, voltage: np.abs(voltage))

    @cached_property
    def angle_deg(self) -> Hourly:
        return self._of_voltages("bus", lambda _, voltage: np.angle(voltage, deg=True))

    @cached_property
    def generation(self) -> Hourly:
        return self._by_generator(np.real)

    @cached_property
    def generation_mvar(self) -> Hourly:
        return self._by_generator(np.imag)

    @cached_property
    def storage_mw(self) -> Hourly:
        return self._by_store(np.real)

    @cached_property
    def storage_mvar(self) -> Hourly:
        return self._by_store(np.imag)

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


def _losses(network: AcNetwork, voltage: Complexes) -> Complexes:
    return network.end_powers(voltage) + network.end_powers(voltage, at_to=True)
