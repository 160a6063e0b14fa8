"""The AC network as a linear circuit, whose voltages split into what each current causes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridtoll.allocation.agents import sides
from gridtoll.allocation.snapshots import Snapshots
from gridtoll.errors import InputError
from gridtoll.network.dc import BASE_MVA
from gridtoll.network.injections import InjectionKind
from gridtoll.support.arrays import Complexes, Flags, Integers, sum_by


@dataclass(frozen=True)
class Circuit:
    """Some participants as current sources, and the others as fixed admittances.

    All is per unit, with a row per hour.
    """

    snapshots: Snapshots
    # By participant, in each hour or in one row for all.
    sources: Flags
    extra: Complexes
    # Where a participant is no source, zero.
    current: Complexes
    # The buses that have links and no branches. They are tied to ground, with no source.
    lone: Integers

    @classmethod
    def of(cls, snapshots: Snapshots, sources: Flags | None = None) -> Circuit:
        """By default every participant is a source."""
        bus, voltage = snapshots.operation.participant_bus, snapshots.ac.voltage
        network, lone = snapshots.ac.network, snapshots.operation.assets.links.bus.ravel()
        sources = np.ones((1, len(bus)), bool) if sources is None else sources
        if len(lone):
            lone = lone[np.bincount(network.island)[network.island[lone]] == 1]
            sources = sources & ~np.isin(bus, lone)
        power = snapshots.participant_complex_power.conj() / BASE_MVA
        at_source = np.take(np.where(network.dead, np.inf, voltage), bus, axis=1)
        current = np.where(sources, power / at_source.conj(), 0)
        extra = -sum_by(np.where(sources, 0, power / np.abs(at_source) ** 2), bus, voltage.shape[1])
        extra[:, lone] = 1
        return cls(snapshots, sources, extra, current, lone)

    @classmethod
    def by_side(cls, snapshots: Snapshots, share: float) -> Iterator[tuple[Circuit, float]]:
        """The generators as sources, with their `share`, and then the loads with the rest.

        A link end is with the generators in the hours when it injects.
        """
        agents, sends = snapshots.operation.agents, snapshots.link_power < 0
        for kind, part in sides(share):
            sources = agents.are(kind)[np.newaxis]
            if sends.size:
                ends = sends == (kind == InjectionKind.LOAD)
                sources = np.hstack([np.repeat(sources, len(ends), axis=0), ends])
            if part and sources.any():
                yield cls.of(snapshots, sources), part

    @property
    def bus(self) -> Integers:
        return self.snapshots.operation.participant_bus

    def by_bus(self, values: Complexes) -> Complexes:
        return sum_by(values, self.bus, self.extra.shape[1])

    def solve(self, *sides: Complexes, transposed: bool = False) -> Complexes:
        """One result for each right-hand side."""
        solved = self.snapshots.ac.network.solve_admittance(
            self.extra, np.stack(sides, axis=1), transposed=transposed
        )
        return solved.swapaxes(0, 1)

    def require_regular(self, voltage: Complexes | None = None) -> None:
        """The sources' currents must give the voltages back."""
        voltage = self.solve(self.by_bus(self.current))[0] if voltage is None else voltage
        is_right = np.abs(voltage - self.snapshots.ac.voltage) < 1e-4
        is_right[:, self.lone] = True
        if not is_right.all():
            raise InputError(
                "the admittance matrix is singular: this method needs line charging or shunts "
                "to give each island a path to ground"
            )
