"""The result of a recovery."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pyarrow as pa

from gridtoll.case.case import Case
from gridtoll.case.hourly import Hourly
from gridtoll.case.periods import Periods
from gridtoll.congestion.estimates import Estimates, Fits
from gridtoll.congestion.observations import Nodes
from gridtoll.network.binding import Binding
from gridtoll.network.dc import DcNetwork
from gridtoll.results import Result
from gridtoll.support.arrays import nullable, texts

# An hour with less of its spread explained is reported as unexplained.
_WELL_EXPLAINED = 0.9
# The tables that do not grow with hours times branches.
RECOVERY_TABLES = ("hours", "binding", "corridors", "branches", "groups")


class Recovery(Result):
    """The result of `recover_shadow_prices`."""

    def __init__(
        self,
        network: DcNetwork,
        periods: Periods,
        method: str,
        fits: Fits,
        nodes: Nodes,
        with_outages: bool,
    ) -> None:
        self._network, self._periods, self._method, self._fits = network, periods, method, fits
        self._nodes, self._with_outages = nodes, with_outages

    @property
    def case(self) -> Case:
        """The case that the prices were fitted on, with the zones that were used."""
        return self._network.case

    @property
    def tables(self) -> list[str]:
        """The names of the tables that this result has."""
        return [*RECOVERY_TABLES, "shadow_price"]

    @cached_property
    def _entries(self) -> Estimates:
        fits, hours = self._fits, np.arange(len(self._periods))
        dense = [] if fits.matrix is None else [Estimates.of_matrix(fits.matrix, self._network)]
        return Estimates.join([*((hours, part) for part in dense), *fits.parts], fits.limits)

    @cached_property
    def _binding(self) -> Binding:
        entries = self._entries
        return Binding(
            self.case,
            self._fits.limits,
            self._periods,
            ~np.isnan(self._fits.explained),
            entries.hour,
            entries.limit,
            entries.shadow_price,
            self._with_outages,
        )

    @cached_property
    def shadow_price(self) -> Hourly:
        """Per MWh, with a column per branch; positive from the from bus to the to bus."""
        if self._fits.matrix is None:
            return self._binding.to_hourly()
        return Hourly(self._fits.matrix, texts(self.case.branches, "branch"), self._periods)

    @cached_property
    def binding(self) -> pa.Table:
        """A row per hour and binding branch: shadow_price, rent, standard_error, group."""
        entries = self._entries
        return self._binding.to_table(
            standard_error=nullable(entries.standard_error),
            group=pa.array(entries.group, mask=entries.group < 0),
        )

    @cached_property
    def groups(self) -> pa.Table:
        """A row per group and branch: the branches that the prices cannot tell apart."""
        groups = self._entries.groups
        members = np.array([limit for group in groups for limit in group], dtype=np.int64)
        labels = self._fits.limits.labels(members)
        return pa.table(
            {
                "group": np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
                **{name: labels[name] for name in ("branch", "limit", "kind")},
            }
        )

    @cached_property
    def hours(self) -> pa.Table:
        """A row per hour: status, explained, binding (how many branches), noise."""
        status = np.where(self._fits.explained >= _WELL_EXPLAINED, "ok", "unexplained")
        return pa.table(
            {
                self._periods.column: self._periods.to_arrow(),
                "status": pa.array(np.where(np.isnan(self._fits.explained), "no_prices", status)),
                "explained": nullable(self._fits.explained),
                "binding": np.bincount(self._entries.hour, minlength=len(self._periods)),
                "noise": nullable(self._fits.noise),
            }
        )

    @cached_property
    def branches(self) -> pa.Table:
        """A row per branch: hours, forward_hours, mean_shadow_price, rent."""
        return self._binding.by_branch()

    @cached_property
    def corridors(self) -> pa.Table:
        """The same for the congested corridors, the largest rent first."""
        return self._binding.by_corridor()

    def _preview(self) -> pa.Table:
        return self.corridors

    def _summary(self) -> str:
        return (
            f"Recovery by {self._method} on {self._network.case.name}: {len(self._periods):,} hours"
        )


def recovered_binding(found: Recovery) -> Binding:
    return found._binding


def priced_nodes(found: Recovery) -> Nodes:
    return found._nodes
