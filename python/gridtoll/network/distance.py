"""The impedance between two buses, through series elements only."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtoll.network.ac import AcNetwork
from gridtoll.support.arrays import Complexes, Integers

_COLUMNS_AT_ONCE = 256


class Distances:
    """`Z` is that of the network with one bus of each island tied to ground."""

    def __init__(self, network: AcNetwork) -> None:
        self._network = replace(
            network,
            charging=network.charging * 0,
            ratio=np.ones_like(network.ratio),
            shunt=network.shunt * 0,
        )
        self._ground = np.zeros((1, len(network.shunt)), dtype=np.complex128)
        self._ground[0, np.unique(network.island, return_index=True)[1]] = -100j

    def columns(self, buses: Integers) -> Complexes:
        unit = np.zeros((1, len(buses), self._ground.shape[1]), dtype=np.complex128)
        unit[0, np.arange(len(buses)), buses] = 1
        return np.asarray(
            self._network.solve_admittance(self._ground - self._network.dead, unit)[0]
        )

    def entries(self, rows: Integers, columns: Integers) -> Complexes:
        parts = [
            slice(first, first + _COLUMNS_AT_ONCE)
            for first in range(0, len(rows), _COLUMNS_AT_ONCE)
        ]
        return np.concatenate(
            [self.columns(rows[part])[np.arange(len(rows[part])), columns[part]] for part in parts]
        )

    def between(self, first: Integers, second: Integers) -> Complexes:
        return np.asarray(
            self.entries(first, first)
            + self.entries(second, second)
            - 2 * self.entries(first, second)
        )
