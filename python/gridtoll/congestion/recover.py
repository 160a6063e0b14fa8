"""Which limits were congested, and at what shadow price, from nodal prices alone."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gridtoll import _core
from gridtoll.case.case import Case, periods_of, require_case
from gridtoll.case.demand import in_periods
from gridtoll.case.hourly import as_hourly, periods_in
from gridtoll.case.outages import warn_of_outages_elsewhen
from gridtoll.case.periods import Periods
from gridtoll.congestion.advice import advise
from gridtoll.congestion.estimates import Fits
from gridtoll.congestion.link_prices import end_prices, link_estimates
from gridtoll.congestion.market import Market, without_placeholders
from gridtoll.congestion.observations import Nodes, Observations
from gridtoll.congestion.prices import Prices, congestion_signal, without_dead_nodes
from gridtoll.congestion.result import Recovery
from gridtoll.congestion.sparse import SparseFit, fit_topologies
from gridtoll.errors import InputError, require_choice
from gridtoll.network.dc import DcNetwork, Susceptance, Topology, by_topology
from gridtoll.network.factors import find
from gridtoll.network.limits import LimitKind
from gridtoll.network.security import Contingencies, Security, outage_rows
from gridtoll.results import records_inputs
from gridtoll.support.arrays import (
    Entries,
    Flags,
    Floats,
    OnProgress,
    TableLike,
    after,
    allocate,
)
from gridtoll.support.blas import one_blas_thread
from gridtoll.support.progress import tracking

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
    contingencies: Contingencies | Literal["auto"] = "auto",
    losses: bool | Literal["auto"] = "auto",
    susceptance: Susceptance = "reactance_tap",
    on_progress: OnProgress | None = None,
) -> Recovery:
    """Finds which limits were congested, and their shadow prices, from nodal prices (LMPs) alone.

    It inverts the DC-OPF's LMP = lambda - H'mu for mu, hour by hour, where H is the PTDF and lambda
    is free in each island. Every method reports the price difference across a link, net of its loss
    and cost, as that link's shadow price.

    Args:
        case: The grid, with reactances; with resistances if the prices include losses; and with
            ratings for the rent. Its loads and generators, if any, help to tell losses apart.
        prices: The result of `read_prices`, whose congestion part is used if it has one, or an
            hourly table of money/MWh with a column per bus or zone. NaN is a missing price.
        method: One of the methods below.
        zones: In place of the case's own: a table of zone, bus and weight, or CENACE's catalogue of
            NodosP.
        tolerance: An option of "screened".
        screen: An option of "screened".
        exclude: The ids of branches, interfaces or links that never bind.
        contingencies: An option of "sparse".
        losses: An option of "sparse".
        susceptance: A branch's in the DC model: "reactance_tap" for 1/(x tap), "reactance" for 1/x,
            or "series" for x/(r^2 + x^2).
        on_progress: Called now and then with the number of hours finished. Without it, a long call
            shows its progress on standard error, unless `GRIDTOLL_PROGRESS` is 0.

    Returns:
        A `Recovery`, with the binding limits, the confidence in each, and each hour's status.

    Raises:
        InputError: The method lacks such an option, an id is unknown, the prices match no bus or
            zone, or the case has neither branches nor links.

    Methods:
        sparse: The fewest branches and interfaces (flowgates) that explain the prices to within
            their noise, which it estimates itself. It alone has interfaces as candidates. It also
            sets dead nodes aside and finds outages that the case lacks, unless both are off.
            - `contingencies='auto'`: Whether limits hold after an outage (N-1). "auto" decides from
                the prices; "all", or the ids of some branches, says which may trip; None, that
                none does.
            - `losses='auto'`: Whether the prices include marginal losses; "auto" decides from them.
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
    if losses != "auto" and not isinstance(losses, bool | np.bool_):
        raise InputError(f"losses must be True, False or 'auto'; got {losses!r}")
    is_auto = isinstance(contingencies, str) and contingencies == "auto"
    if method != "sparse" and not (is_auto or contingencies is None):
        raise InputError("contingencies belong to the method 'sparse'")
    if method != "sparse" and losses != "auto" and losses:
        raise InputError("losses belong to the method 'sparse'")
    require_case(case)
    network = DcNetwork.of(case if zones is None else case.replace(zones=zones), susceptance)
    if case.branches.num_rows + case.links.num_rows == 0:
        raise InputError("the case has no branches, so none can be congested")
    hourly, origin = as_hourly(
        congestion_signal(prices) if isinstance(prices, Prices) else prices, "prices"
    )
    if len(hourly) == 0:
        raise InputError(origin.problem("there are no hours"))
    outages = outage_rows(case, "all" if is_auto else contingencies)
    periods, own = periods_in(hourly), periods_of(case)
    # The lengths of published prices hold over those that a case's stamps only suggest.
    if not (isinstance(prices, Prices) and np.array_equal(own.length_h, own.lengths_h())):
        periods = own.lend_lengths(periods)
    excluded = np.zeros(len(network.limits), dtype=bool)
    excluded[find(case, "limit", exclude)] = True
    limits = network.limits.with_ratings(in_periods(case, "rating_mw", periods))
    lmp = prices.lmp if isinstance(prices, Prices) else hourly
    has_loss_part = isinstance(prices, Prices) and hourly is not lmp
    explained, noise = np.full((2, len(lmp)), np.nan)
    fits = Fits(without_placeholders(limits), np.asarray(lmp), has_loss_part, explained, noise)
    nodes = Nodes.match(network.case, hourly.ids, origin)
    signal = np.asarray(hourly)
    fits.congestion = signal if has_loss_part else None
    if has_loss_part and method == "sparse":
        signal, fits.dead = without_dead_nodes(signal, fits.lmp)
    with tracking("Recovery", len(periods), on_progress) as report:
        search = _Search(fits, nodes, excluded, signal, report)
        warn_of_outages_elsewhen(case, periods)
        topologies = network.topologies(periods)
        if method == "sparse" or case.branches.num_rows == 0:
            can_trip = np.zeros(case.branches.num_rows, dtype=bool)
            if outages is not None:
                can_trip[outages if is_auto else Security.of(network, outages).outages] = True
            has_losses = None if losses == "auto" else bool(losses)
            is_secure = None if is_auto else outages is not None
            market = Market.of(network, fits.limits, periods, can_trip, has_losses, is_secure)
            if has_loss_part:
                market = market.for_congestion_part()
            advise(network.case, fits, search.sparse(topologies, market), nodes.ids)
        else:
            screened = (tolerance or 0.0) if method == "screened" else None
            fits.matrix = by_topology(
                topologies, lambda topology: search.least_squares(topology, screened, screen)
            )
        search.add_links(network, periods)
        return Recovery(network, periods, method, fits, nodes)


@dataclass
class _Search:
    """Gathers the fits of each topology."""

    fits: Fits
    nodes: Nodes
    excluded: Flags
    # What the network should explain. The links' shadow prices come from the whole prices.
    congestion: Floats
    on_progress: OnProgress | None

    def __post_init__(self) -> None:
        shape = len(self.congestion), len(self.fits.limits.of_kind(LimitKind.LINK)), 2
        self._ends = np.full(shape, np.nan), np.zeros(shape, bool)
        self._bounds, self._finished = self.fits.limits.bounds.widest(), 0

    def sparse(self, topologies: list[Topology], market: Market) -> list[SparseFit]:
        fits, columns = self.fits, {}

        def observe(topology: Topology) -> Observations:
            observed = self._observe(topology, topology.network.monitoring())
            columns[id(topology)] = observed.column
            return observed

        found = fit_topologies(topologies, observe, market, self.on_progress)
        switched, dead = [], [fits.dead]
        for topology, fit in zip(topologies, found, strict=True):
            hours, (hour, branch), (dead_hour, node) = topology.hours, fit.switched.T, fit.dead.T
            fits.explained[hours], fits.noise[hours] = fit.explained, fit.noise
            rows, fits.limits = fit.numbered(fits.limits)
            fits.parts.append((hours, rows))
            switched.append(
                Entries(hours[hour], branch, np.where(market.standby[branch], 1.0, -1.0))
            )
            dead.append(Entries(hours[dead_hour], columns[id(topology)][node], np.ones(len(node))))
        fits.switched, fits.dead = Entries.join(switched), Entries.join(dead)
        for topology, fit in zip(topologies, found, strict=True):
            self._price_ends(topology, fit.entries)
        lossy = sum(len(fit.explained) for fit in found if fit.has_losses)
        fits.with_losses = 2 * lossy >= len(fits.explained)
        fits.with_outages = any(fit.is_secure for fit in found)
        return found

    def least_squares(self, topology: Topology, tolerance: float | None, screen: str) -> Floats:
        """Hours by branches."""
        observed = self._observe(topology, topology.network.factorise())
        values = allocate(
            len(topology.hours),
            len(observed.bounds),
            "the shadow prices",
            "use the method 'sparse'",
        )
        self.fits.explained[topology.hours] = _core.least_squares(
            observed, tolerance, screen == "period", values, self._report(topology)
        )
        self._price_ends(topology, lambda: Entries.of(np.nan_to_num(values)))
        return values

    def add_links(self, network: DcNetwork, periods: Periods) -> None:
        if network.case.links.num_rows == 0:
            return
        found = link_estimates(network, self.fits, periods, self._ends)
        self.fits.parts.append((np.arange(len(periods)), found.where(~self.excluded[found.limit])))
        # Islands with one price each leave the branches nothing to explain.
        is_priced = np.isfinite(self._ends[0]).all(axis=-1).any(axis=1)
        self.fits.explained[np.isnan(self.fits.explained) & is_priced] = 1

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

    @cached_property
    def _live_lmp(self) -> Floats:
        return self.fits.live_lmp()

    def _price_ends(self, topology: Topology, fitted: Callable[[], Entries]) -> None:
        if self._ends[0].size:
            network = topology.network
            observed = self._observe(topology, network.factorise(), self._live_lmp)
            found = end_prices(network, observed, fitted)
            self._ends[0][topology.hours], self._ends[1][topology.hours] = found
