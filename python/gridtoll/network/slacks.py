"""Which buses balance a schedule in the DC model, and how much each takes up.

They are those of the AC power flow. The reference of the shift factors stays where it is, since
flows do not depend on it once every island is in balance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridtoll.case.case import rows_of
from gridtoll.case.demand import generator_buses, live_generators
from gridtoll.errors import raise_if_any
from gridtoll.network.dc import DcNetwork, slack_preference
from gridtoll.support.arrays import Floats, Integers, numbers, sum_by, texts

# Radians within which a slack is at its angle.
_AT_ANGLE = 1e-7


@dataclass(frozen=True)
class Slacks:
    """`first` is by island. `further` are the other slacks, which hold their angles to it."""

    network: DcNetwork
    first: Integers
    further: Integers

    @classmethod
    def of(cls, network: DcNetwork) -> Slacks:
        """A marked slack without a generator in service leaves the job to a bus that has one."""
        case, grid = network.case, network.factorise()
        island, first = grid.island(), grid.slacks().copy()
        kind = np.array(texts(case.buses, "type"))
        generates = np.bincount(generator_buses(case), live_generators(case), len(kind)) > 0
        is_marked = kind == "slack"
        order = slack_preference(case)
        order = order[(generates & is_marked[first][island])[order]]
        order = order[np.argsort(kind[order] == "pq", kind="stable")]
        islands, at = np.unique(island[order], return_index=True)
        first[islands] = order[at]
        return cls(network, first, np.setdiff1d(np.flatnonzero(is_marked & generates), first))

    @property
    def buses(self) -> Integers:
        return np.concatenate([self.first, self.further])

    def taken_up(self, injection: Floats) -> Floats:
        """The MW that each of `buses` adds to an `injection` of hours by buses."""
        island = self.network.factorise().island()
        lack = -sum_by(injection, island, len(self.first))
        if len(self.further) == 0:
            return lack
        balanced = injection.copy()
        balanced[:, self.first] += lack
        sent = self._transfers(self.network.flows(balanced))
        return np.hstack([lack - sum_by(sent, island[self.further], len(self.first)), sent])

    def flows(self, injection: Floats) -> Floats:
        """MW at the from ends, hours by branches."""
        if not np.array_equal(self.buses, self.network.factorise().slacks()):
            injection = injection.copy()
            injection[:, self.buses] += self.taken_up(injection)
        return self.network.flows(injection)

    def _transfers(self, flow: Floats) -> Floats:
        """MW from each further slack to its island's first that bring it to its angle.

        The angle between two buses is the sum of the branches' angles, each weighted by its share
        of a transfer between them.
        """
        network, case, grid = self.network, self.network.case, self.network.factorise()
        first = self.first[grid.island()[self.further]]
        unit, rows = np.zeros((len(first), case.buses.num_rows)), np.arange(len(first))
        unit[rows, self.further], unit[rows, first] = 1, -1
        share = network.flows(unit) - grid.idle_flow()
        reactance = 1 / np.where(network.susceptance == 0, np.inf, network.susceptance)
        angle = np.radians(numbers(case.buses, "angle_deg", 0))
        missed = angle[self.further] - angle[first] - (flow * reactance + network.shift) @ share.T
        per_mw = (share * reactance) @ share.T
        sent: Floats = missed @ np.linalg.pinv(per_mw, rcond=1e-12, hermitian=True)
        stuck = self.further[(np.abs(sent @ per_mw - missed) > _AT_ANGLE).any(axis=0)]
        raise_if_any(
            rows_of(case, "buses").problems(
                np.isin(np.arange(len(angle)), stuck),
                "angle_deg",
                "differs from that of another slack, with no reactance between the two",
            )
        )
        return sent
