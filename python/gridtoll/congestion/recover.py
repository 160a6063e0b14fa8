"""Which limits were congested, and at what shadow price, from nodal prices alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gridtoll import _core
from gridtoll.case.case import Case, periods_of, require_case
from gridtoll.case.demand import in_periods
from gridtoll.case.hourly import as_hourly, periods_in
from gridtoll.case.periods import Periods
from gridtoll.congestion.contingent import restate
from gridtoll.congestion.estimates import Estimates, Fits
from gridtoll.congestion.link_prices import end_prices, link_estimates
from gridtoll.congestion.observations import Nodes, Observations
from gridtoll.congestion.prices import Prices, congestion_signal
from gridtoll.congestion.result import Recovery
from gridtoll.errors import InputError, require_choice
from gridtoll.network.dc import DcNetwork, Susceptance, Topology, by_topology
from gridtoll.network.factors import find
from gridtoll.network.limits import LimitKind, Limits
from gridtoll.network.security import Contingencies, Security, outage_rows
from gridtoll.results import records_inputs
from gridtoll.support.arrays import (
    Entries,
    Flags,
    Floats,
    Integers,
    OnProgress,
    TableLike,
    after,
    allocate,
)
from gridtoll.support.blas import one_blas_thread

Method = Literal["sparse", "least_squares", "screened"]
METHODS: tuple[Method, ...] = ("sparse", "least_squares", "screened")


@one_blas_thread()
@records_inputs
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
    """Finds which limits were congested, and their shadow prices, from nodal prices (LMPs) alone.

    It inverts the DC-OPF's LMP = lambda - H'mu for mu, hour by hour, where H is the PTDF and lambda
    is free in each island. Every method reports the price difference across a link, net of its loss
    and cost, as that link's shadow price.

    Args:
        case: The grid, with reactances, and with ratings for the rent.
        prices: The result of `read_prices`, whose congestion part is used if it has one, or an
            hourly table of money/MWh with a column per bus or zone. NaN is a missing price.
        method: One of the methods below.
        zones: In place of the case's own: a table of zone, bus and weight, or CENACE's catalogue of
            NodosP.
        tolerance: An option of "screened".
        screen: An option of "screened".
        exclude: The ids of branches, interfaces or links that never bind.
        contingencies: An option of "sparse".
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).
        on_progress: Called now and then with the number of hours finished.

    Returns:
        A `Recovery`, with the binding limits and how much of each hour they explain.

    Raises:
        InputError: The method lacks such an option, an id is unknown, the prices match no bus or
            zone, or the case has neither branches nor links.

    Methods:
        sparse: The fewest branches and interfaces (flowgates) that explain the prices to within
            their noise, which it estimates itself. It alone has interfaces as candidates.
            - `contingencies=None`: "all", or the ids of some branches. The limits after those
                outages (N-1) are considered too, and of equal answers that of least rent is taken.
        least_squares: The mu of least norm among those that fit best. It spreads each shadow price
            over many branches.
        screened: The same, without the branches whose end prices are alike.
            - `tolerance=None`: The largest difference, in money/MWh, between prices that are alike;
                0 by default.
            - `screen='hour'`: "hour" leaves a branch out of each hour in which they are alike, and
                "period" only if they are in every hour.
    """
    require_choice("method", method, METHODS)
    require_choice("screen", screen, ("hour", "period"))
    if method != "screened" and (tolerance is not None or screen != "hour"):
        raise InputError("tolerance and screen belong to the method 'screened'")
    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"tolerance must be zero or more; got {tolerance!r}")
    require_case(case)
    network = DcNetwork.of(case if zones is None else case.replace(zones=zones), susceptance)
    if case.branches.num_rows + case.links.num_rows == 0:
        raise InputError("the case has no branches, so none can be congested")
    hourly, origin = as_hourly(
        congestion_signal(prices) if isinstance(prices, Prices) else prices, "prices"
    )
    if len(hourly) == 0:
        raise InputError(origin.problem("there are no hours"))
    outages = outage_rows(case, contingencies)
    if outages is not None and method != "sparse":
        raise InputError("contingencies belong to the method 'sparse'")
    periods = periods_of(case).lend_lengths(periods_in(hourly))
    excluded = np.zeros(len(network.limits), dtype=bool)
    excluded[find(case, "limit", exclude)] = True
    search = _Search(
        network.limits.with_ratings(in_periods(case, "rating_mw", periods)),
        Nodes.match(network.case, hourly.ids, origin),
        excluded,
        outages,
        np.asarray(hourly),
        np.asarray(prices.lmp if isinstance(prices, Prices) else hourly),
        on_progress,
    )
    topologies = network.topologies(periods)
    if method == "sparse" or case.branches.num_rows == 0:
        matrix = None
        for topology in topologies:
            search.sparse(topology)
    else:
        screened = (tolerance or 0.0) if method == "screened" else None
        matrix = by_topology(
            topologies, lambda topology: search.least_squares(topology, screened, screen)
        )
    search.add_links(network, periods)
    fits = Fits(search.limits, search.explained, search.noise, search.parts, matrix)
    return Recovery(network, periods, method, fits, search.nodes, outages is not None)


@dataclass
class _Search:
    """Gathers the fits of each topology."""

    limits: Limits
    nodes: Nodes
    excluded: Flags
    outages: Integers | None
    # What the network should explain, and the whole prices, whose differences are the links'.
    congestion: Floats
    lmp: Floats
    on_progress: OnProgress | None

    def __post_init__(self) -> None:
        hours, links = len(self.lmp), len(self.limits.of_kind(LimitKind.LINK))
        self.explained, self.noise = np.full((2, hours), np.nan)
        self.parts: list[tuple[Integers, Estimates]] = []
        self._ends = np.full((hours, links, 2), np.nan), np.zeros((hours, links, 2), bool)
        self._bounds, self._finished = self.limits.bounds.widest(), 0

    def sparse(self, topology: Topology) -> None:
        network = topology.network
        observed = self._observe(topology, network.monitoring())
        columns = _core.sparse(observed, self._report(topology))
        self.explained[topology.hours] = columns.pop("explained")
        self.noise[topology.hours] = columns.pop("noise")
        found = Estimates(**columns)
        self._price_ends(topology, lambda: Entries(found.hour, found.limit, found.shadow_price))
        if self.outages is not None:
            security = Security.of(network, self.outages)
            found, self.limits = restate(found, observed, security, self.limits)
        self.parts.append((topology.hours, found))

    def least_squares(self, topology: Topology, tolerance: float | None, screen: str) -> Floats:
        """Hours by branches."""
        observed = self._observe(topology, topology.network.factorise())
        values = allocate(
            len(topology.hours),
            len(observed.bounds),
            "the shadow prices",
            "use the method 'sparse'",
        )
        self.explained[topology.hours] = _core.least_squares(
            observed, tolerance, screen == "period", values, self._report(topology)
        )
        self._price_ends(topology, lambda: Entries.of(np.nan_to_num(values)))
        return values

    def add_links(self, network: DcNetwork, periods: Periods) -> None:
        if network.case.links.num_rows == 0:
            return
        found = link_estimates(network, self.limits, periods, self._ends, self.noise)
        self.parts.append((np.arange(len(periods)), found.where(~self.excluded[found.limit])))
        # Islands with one price each leave the branches nothing to explain.
        is_priced = np.isfinite(self._ends[0]).all(axis=-1).any(axis=1)
        self.explained[np.isnan(self.explained) & is_priced] = 1

    def _observe(
        self, topology: Topology, grid: _core.Grid, prices: Floats | None = None
    ) -> Observations:
        limits = slice(len(grid.idle_flow()))
        rows = topology.rows_of(self.congestion if prices is None else prices)
        return Observations.of(grid, self._bounds[limits], self.excluded[limits], rows, self.nodes)

    def _report(self, topology: Topology) -> OnProgress | None:
        report = after(self.on_progress, self._finished)
        self._finished += len(topology.hours)
        return report

    def _price_ends(self, topology: Topology, fitted: Callable[[], Entries]) -> None:
        if self._ends[0].size:
            network = topology.network
            found = end_prices(
                network, self._observe(topology, network.factorise(), self.lmp), fitted
            )
            self._ends[0][topology.hours], self._ends[1][topology.hours] = found
