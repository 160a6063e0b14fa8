"""The parts of published prices that a recovery implies: lmp = energy + loss + congestion."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gridtoll import _core
from gridtoll.case.periods import Periods
from gridtoll.congestion.estimates import Estimates, Fits
from gridtoll.congestion.observations import Nodes
from gridtoll.network.dc import DcNetwork
from gridtoll.support.arrays import Entries, Floats, Integers, allocate, sum_by

_HOURS_AT_ONCE = 32


def price_parts(
    network: DcNetwork, periods: Periods, fits: Fits, rows: Estimates, nodes: Nodes
) -> tuple[Floats, Floats]:
    """The congestion and the loss part, hours by nodes; NaN where no price was fitted.

    Congestion is -H'mu, from the slack, on the network that the prices point to. The loss part is
    what is left beside the island's energy price, or zero in prices without losses.
    """
    lmp = np.where(np.isnan(fits.explained)[:, np.newaxis], np.nan, fits.live_lmp())
    congestion = allocate(
        len(lmp), len(nodes.ids), "the parts of the prices", "recover fewer hours at a time"
    )
    loss = np.zeros_like(lmp)
    position, branch, weight = fits.limits.weights(rows.limit)
    values = Entries(rows.hour[position], branch, rows.shadow_price[position] * weight)
    for hours, own in networks_in(network, periods, fits):
        congestion[hours] = _congestion(own, hours, values, nodes)
        rest = lmp[hours] - congestion[hours]
        rest -= _energy(own, rest, nodes)
        loss[hours] = rest if fits.lmp_has_losses else 0 * rest
    return congestion + 0 * loss, loss + 0.0


def networks_in(
    network: DcNetwork, periods: Periods, fits: Fits
) -> Iterator[tuple[Integers, DcNetwork]]:
    """The networks that the prices point to, each with its hours."""
    for topology in network.topologies(periods):
        for hours, switched in _states(topology.hours, fits.switched):
            yield hours, topology.network.switching(switched)


def _states(hours: Integers, switched: Entries) -> list[tuple[Integers, Integers]]:
    """Some hours, split by the branches that are switched in them."""
    of_hour: dict[int, list[int]] = {hour: [] for hour in hours.tolist()}
    for hour, branch in zip(switched.hour.tolist(), switched.item.tolist(), strict=True):
        of_hour.get(hour, []).append(branch)
    states: dict[tuple[int, ...], list[int]] = {}
    for hour, branches in of_hour.items():
        states.setdefault(tuple(sorted(branches)), []).append(hour)
    return [(np.array(own), np.array(state, dtype=np.int64)) for state, own in states.items()]


def _congestion(network: DcNetwork, hours: Integers, values: Entries, nodes: Nodes) -> Floats:
    own = values.where(np.isin(values.hour, hours))
    branches, column = np.unique(own.item, return_inverse=True)
    by_branch = np.zeros((len(hours), len(branches)))
    np.add.at(by_branch, (np.searchsorted(hours, own.hour), column), own.value)

    def rows(grid: _core.Grid, limits: Integers) -> Floats:
        factors = np.empty((len(limits), network.case.buses.num_rows))
        grid.ptdf(limits, [], factors)
        return sum_by(factors[:, nodes.bus] * nodes.weight, nodes.column, len(nodes.ids))

    if len(branches) <= len(hours):
        return np.asarray(-by_branch @ rows(network.factorise(), branches))
    # Least squares prices every branch. Each hour's sum of rows is then the row of one limit.
    parts = []
    for some in np.array_split(-by_branch, -(-len(hours) // _HOURS_AT_ONCE)):
        sums = [list(zip(branches.tolist(), row, strict=True)) for row in some.tolist()]
        limits = len(network.from_bus) + np.arange(len(sums))
        parts.append(rows(network.factorise().with_limits(sums), limits))
    return np.concatenate(parts)


def _energy(network: DcNetwork, rest: Floats, nodes: Nodes) -> Floats:
    """By hour and node, what is left of the slack's price, or else of the island's mean one."""
    grid = network.factorise()
    slacks, island = grid.slacks(), np.full(len(nodes.ids), -1)
    island[nodes.column] = grid.island()[nodes.bus]
    is_priced = np.isfinite(rest) & (island >= 0)
    count = sum_by(is_priced.astype(np.float64), island + 1, len(slacks) + 1)
    total = sum_by(np.where(is_priced, rest, 0), island + 1, len(slacks) + 1)
    energy = total / np.where(count, count, np.nan)
    at_slack = nodes.column[np.isin(nodes.bus, slacks) & (nodes.weight == 1)]
    own, column = rest[:, at_slack], island[at_slack] + 1
    energy[:, column] = np.where(np.isfinite(own), own, energy[:, column])
    return np.asarray(energy[:, island + 1])
