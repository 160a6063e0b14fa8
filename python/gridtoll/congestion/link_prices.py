"""The shadow prices of DC links, which are the price differences across them.

A link's flow is set by the market, so it adds no pattern to the prices of an island. Its shadow
price is what a MW sent would earn: efficiency * far price - near price - marginal cost.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridtoll import _core
from gridtoll.case.demand import in_periods
from gridtoll.case.periods import Periods
from gridtoll.congestion.estimates import Estimates, Fits
from gridtoll.congestion.observations import Observations
from gridtoll.network.dc import DcNetwork
from gridtoll.network.limits import LimitKind
from gridtoll.network.links import Links
from gridtoll.support.arrays import Entries, Flags, Floats, Integers, sum_by

# The share of its end prices within which a margin is the market solver's own tolerance.
_NO_MARGIN = 1e-6
# A price that comes from the fit is trusted to this many times the noise in one price.
_FITTED_ERROR = 8
# In a market with losses, a link's own may account for this share of the price at its ends.
_MARGINAL_LOSS = 0.15
# The confidence in a margin that those losses or a noisy fit could have made, and in any other.
_DOUBTFUL, _SURE = 0.5, 0.99


def end_prices(
    network: DcNetwork, observed: Observations, fitted: Callable[[], Entries]
) -> tuple[Floats, Flags]:
    """By hour, link and end; and which of those prices were not published, but follow from the
    `fitted` shadow prices and the mean price of the island. NaN if it has none."""
    ends, hours = Links.of(network.case).bus.ravel(), len(observed.prices)
    is_bus = np.bincount(observed.node)[observed.node] == 1
    node = np.full(network.case.buses.num_rows, -1)
    node[observed.bus[is_bus]] = observed.node[is_bus]
    prices = np.where(node[ends] < 0, np.nan, observed.prices[:, node[ends]])
    is_fitted = ~np.isfinite(prices)
    lacking = np.flatnonzero(is_fitted.any(axis=1))
    entries = fitted() if len(lacking) else Entries.none()
    coverages, which = np.unique(np.isfinite(observed.prices[lacking]), axis=0, return_inverse=True)
    for number, present in enumerate(coverages):
        own = lacking[which.ravel() == number]
        modelled = _modelled(network, observed, entries, own, present)
        prices[own] = np.where(is_fitted[own], modelled, prices[own])
    return prices.reshape(hours, -1, 2), is_fitted.reshape(hours, -1, 2)


def _modelled(
    network: DcNetwork, observed: Observations, fitted: Entries, hours: Integers, present: Flags
) -> Floats:
    """Some hours that have the same nodes, by the ends of the links."""
    ends, island = Links.of(network.case).bus.ravel(), network.factorise().island()
    home = np.zeros(len(present), dtype=np.int64)
    home[observed.node] = island[observed.bus]
    inside = (home == island[ends, np.newaxis]) & present
    share = inside / np.maximum(inside.sum(axis=1, keepdims=True), 1)
    # One MW from the island's mean node to each end.
    transfer = sum_by(share[:, observed.node] * observed.weight, observed.bus, len(island))
    transfer[np.arange(len(ends)), ends] -= 1
    factors = network.limit_flows(transfer) - network.monitoring().idle_flow()
    prices = observed.prices[hours][:, present] @ share[:, present].T
    own = fitted.where(np.isin(fitted.hour, hours))
    np.add.at(prices, np.searchsorted(hours, own.hour), (own.value * factors[:, own.item]).T)
    return np.where(inside.any(axis=1), prices, np.nan)


def link_estimates(
    network: DcNetwork, fits: Fits, periods: Periods, ends: tuple[Floats, Flags]
) -> Estimates:
    """`ends` are as `end_prices` gives them."""
    case, limits, noise, (prices, is_fitted) = network.case, fits.limits, fits.noise, ends
    links = Links.of(case)
    step = _core.decimal_step(np.where(is_fitted, np.nan, prices).reshape(len(prices), -1))
    tolerance = np.maximum(
        step + _NO_MARGIN * (1 + np.abs(prices).sum(axis=-1)),
        _FITTED_ERROR * np.nan_to_num(noise)[:, np.newaxis] * is_fitted.any(axis=-1),
    )
    is_hourly = (links.cost_column >= 0).any()
    costs = in_periods(case, "marginal_cost", periods) if is_hourly else np.empty((len(periods), 0))
    found = links.shadow_prices(limits, prices, links.costs(costs), tolerance)
    error = np.sqrt(2) * noise[found.hour]
    entry = found.hour, found.item - limits.of_kind(LimitKind.LINK)[0]
    is_doubtful = is_fitted[entry].any(axis=-1) & (noise[found.hour] > max(step, _NO_MARGIN))
    if fits.lmp_has_losses:
        is_doubtful |= np.abs(found.value) < _MARGINAL_LOSS * np.abs(prices[entry]).max(axis=-1)
    confidence = np.where(is_doubtful, _DOUBTFUL, _SURE) + 0 * error
    no_group = np.full(len(error), -1)
    return Estimates(found.hour, found.item, found.value, error, confidence, no_group, [])
