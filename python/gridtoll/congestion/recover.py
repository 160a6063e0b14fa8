"""Which branches were congested, and at what shadow price, from nodal prices alone."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa

from gridtoll import _core
from gridtoll.blas import one_blas_thread
from gridtoll.case.arrays import (
    Floats,
    Integers,
    OnProgress,
    TableLike,
    after,
    allocate,
    nullable,
    texts,
)
from gridtoll.case.case import Case, durations_for, require_case
from gridtoll.case.clock import Clock
from gridtoll.case.hourly import Hourly, as_hourly, clock_of
from gridtoll.case.notebook import summary_html
from gridtoll.congestion.contingent import restate
from gridtoll.congestion.evidence import Evidence, Nodes
from gridtoll.congestion.fits import Fits, Found
from gridtoll.congestion.prices import Prices, congestion_signal
from gridtoll.errors import InputError, require_choice
from gridtoll.network.binding import Binding
from gridtoll.network.dc import DcNetwork, Stage, Susceptance, by_stage
from gridtoll.network.factors import find
from gridtoll.network.security import Contingencies, Security, outage_rows

Method = Literal["sparse", "least_squares", "screened"]
METHODS: tuple[Method, ...] = ("sparse", "least_squares", "screened")
# An hour with less of its spread explained is reported as unexplained.
_WELL_EXPLAINED = 0.9


@one_blas_thread()
def recover_shadow_prices(
    case: Case,
    prices: TableLike,
    *,
    method: Method = "sparse",
    zones: TableLike = None,
    tolerance: float | None = None,
    screen: Literal["hour", "period"] = "hour",
    exclude: Iterable[str | int] = (),
    contingencies: Contingencies = None,
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> Recovery:
    """Finds shadow prices that explain the differences between nodal prices, hour by hour.

    `prices` is the result of `read_prices`, or an hourly table with a column per bus or zone, in
    which NaN is a missing price. `zones` replaces the case's own: a table of zone, bus and
    weight, or CENACE's catalogue of NodosP.

    `sparse` takes the fewest branches that explain the prices, and `least_squares` the solution of
    least norm. `screened` is `least_squares` without the branches whose end prices differ by no
    more than `tolerance` (0 by default), in that hour or, with `screen="period"`, in every hour.
    Branches in `exclude` never bind. With `contingencies`, `sparse` also considers the limits
    after those outages.
    """
    require_choice("method", method, METHODS)
    require_choice("screen", screen, ("hour", "period"))
    if method != "screened" and (tolerance is not None or screen != "hour"):
        raise InputError("tolerance and screen belong to the method 'screened'")
    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"tolerance must be zero or more; got {tolerance!r}")
    require_case(case)
    network = DcNetwork.of(case if zones is None else case.replace(zones=zones), susceptance)
    if case.branches.num_rows == 0:
        raise InputError("the case has no branches, so none can be congested")
    hourly, origin = as_hourly(
        congestion_signal(prices) if isinstance(prices, Prices) else prices, "prices"
    )
    if len(hourly) == 0:
        raise InputError(origin.problem("there are no hours"))
    excluded = np.zeros(case.branches.num_rows, dtype=bool)
    excluded[find(case, "branch", exclude)] = True
    outages = outage_rows(case, contingencies)
    if outages is not None and method != "sparse":
        raise InputError("contingencies belong to the method 'sparse'")
    nodes = Nodes.match(network.case, hourly.ids, origin)
    stages = network.stages(clock_of(hourly))
    tolerance = (tolerance or 0.0) if method == "screened" else None

    explained, noise = np.full((2, len(hourly)), np.nan)
    parts: list[tuple[Integers, Found]] = []
    finished = 0

    def fit(stage: Stage) -> Floats:
        """The rows of the matrix, for the methods that fill one."""
        nonlocal finished
        evidence = Evidence.of(
            stage.network.factorise(), stage.rows_of(np.asarray(hourly)), nodes, excluded
        )
        report, finished = after(on_progress, finished), finished + len(stage.hours)
        if method == "sparse":
            columns = _core.sparse(evidence, report)
            explained[stage.hours] = columns.pop("explained")
            noise[stage.hours] = columns.pop("noise")
            found = Found(**columns)
            parts.append(
                (
                    stage.hours,
                    found
                    if outages is None
                    else restate(found, evidence, Security.of(stage.network, outages)),
                )
            )
            return np.empty((len(stage.hours), 0))
        values = allocate(
            len(stage.hours), len(excluded), "the shadow prices", "use the method 'sparse'"
        )
        explained[stage.hours] = _core.least_squares(
            evidence, tolerance, screen == "period", values, report
        )
        return values

    matrix = by_stage(stages, fit)
    return Recovery(
        network,
        clock_of(hourly),
        method,
        Fits(explained, noise, Found.join(parts) if parts else matrix),
        nodes,
    )


class Recovery:
    """The result of `recover_shadow_prices`."""

    def __init__(
        self, network: DcNetwork, clock: Clock, method: str, fits: Fits, nodes: Nodes
    ) -> None:
        self._nodes = nodes
        self._network, self._clock, self._method = network, clock, method
        self._explained, self._noise, self._found = fits.explained, fits.noise, fits.found

    @cached_property
    def _entries(self) -> Found:
        return (
            self._found
            if isinstance(self._found, Found)
            else Found.of_matrix(self._found, self._network)
        )

    @cached_property
    def _binding(self) -> Binding:
        entries = self._entries
        durations = durations_for(self._network.case, self._clock)
        solved = ~np.isnan(self._explained)
        return Binding(
            self._network,
            self._clock,
            durations,
            solved,
            entries.hour,
            entries.branch,
            entries.shadow_price,
            entries.outage,
        )

    @cached_property
    def shadow_price(self) -> Hourly:
        """Per MWh, with a column per branch; positive from the from bus to the to bus."""
        if isinstance(self._found, Found):
            return self._binding.to_hourly()
        return Hourly(self._found, texts(self._network.case.branches, "branch"), self._clock)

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
        members = np.array([branch for group in groups for branch in group], dtype=np.int64)
        return pa.table(
            {
                "group": np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
                "branch": self._network.case.branches["branch"].take(members),
            }
        )

    @cached_property
    def hours(self) -> pa.Table:
        """A row per hour: status, explained, binding (how many branches), noise."""
        status = np.where(self._explained >= _WELL_EXPLAINED, "ok", "unexplained")
        return pa.table(
            {
                self._clock.column: self._clock.to_arrow(),
                "status": pa.array(np.where(np.isnan(self._explained), "no_prices", status)),
                "explained": nullable(self._explained),
                "binding": np.bincount(self._entries.hour, minlength=len(self._clock)),
                "noise": nullable(self._noise),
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

    def _repr_html_(self) -> str:
        return summary_html(self, self.corridors)

    def __repr__(self) -> str:
        return (
            f"<Recovery by {self._method} on {self._network.case.name}: {len(self._clock):,} hours>"
        )
