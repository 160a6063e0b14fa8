"""`least_squares` and `screened` against a dense pseudo-inverse, on awkward synthetic grids."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

import gridtoll as gt

HOURS = 11
FEATURES = [
    "missing",
    "unpriced",
    "hubs",
    "zones",
    "excluded",
    "islands",
    "outages",
    "negative",
    "ties",
]


class Market:
    """A meshed grid with parallel branches, whose prices are often alike or equal."""

    def __init__(self, seed, features, buses=24, decades=2):
        rng = np.random.default_rng(seed)
        self.ids = [f"b{bus:03}" for bus in range(buses)]
        home = np.arange(buses) % 3 if "islands" in features else np.zeros(buses, int)
        ends = []
        for island in np.unique(home):
            own = np.flatnonzero(home == island)
            ends += [(own[rng.integers(max(0, at - 6), at)], own[at]) for at in range(1, len(own))]
            ends += [rng.choice(own, 2, replace=False) for _ in range(len(own) // 2)]
        # Two close a loop with the third branch, and two double the first two.
        ends += [(ends[2][1], ends[3][1]), (ends[3][1], ends[2][0]), *ends[:2]]
        self.ends = np.array(ends)
        count = len(self.ends)
        self.x = 10 ** rng.uniform(-decades, 0, count)
        if "negative" in features:
            self.x[rng.choice(count, 3)] *= -1
        if "ties" in features:
            self.x[[0, 1, 2, -4, -3, -2, *rng.choice(count, 4)]] = 0
        self.excluded = (rng.random(count) < 0.25) & ("excluded" in features)
        self.out = rng.choice(count, 3, replace=False)[: 3 * ("outages" in features)]

        self.weights, self.zones = np.eye(buses), []
        if {"hubs", "zones"} & set(features):
            # The last zone overlaps the others, and one is a single bus.
            groups = [np.flatnonzero(home == island) for island in np.unique(home)]
            members = [part for own in groups for part in np.array_split(own, 3)]
            members += [groups[0][:1], groups[0][::2]]
            rows = np.zeros((len(members), buses))
            for row, own in zip(rows, members, strict=True):
                row[own] = rng.dirichlet(np.full(len(own), 5))
            self.zones = [
                {"zone": f"z{zone}", "bus": self.ids[bus], "weight": rows[zone, bus]}
                for zone, bus in np.argwhere(rows)
            ]
            self.weights = np.vstack([self.weights, rows])
        self.nodes = self.ids + [f"z{zone}" for zone in range(len(self.weights) - buses)]
        kept = np.ones(len(self.nodes), bool)
        kept[:buses] = rng.random(buses) >= (
            1 if "zones" in features else 0.4 * ("unpriced" in features)
        )
        self.weights, self.nodes = self.weights[kept], np.array(self.nodes)[kept].tolist()
        self.prices = np.round(rng.normal(300, 0.15, (HOURS, len(self.nodes))), 1)
        if "missing" in features:
            self.prices[rng.random(self.prices.shape) < 0.2] = np.nan
            self.prices[3] = np.nan
            self.prices[4, self.weights @ (home == 1) > 0] = np.nan

    def recover(self, **options):
        branches = {
            "branch": [f"l{branch}" for branch in range(len(self.x))],
            "from_bus": [self.ids[bus] for bus in self.ends[:, 0]],
            "to_bus": [self.ids[bus] for bus in self.ends[:, 1]],
            "x": self.x,
        }
        outages = [{"branch": f"l{branch}", "start": 5, "end": 8} for branch in self.out]
        case = gt.Case(
            {"bus": self.ids}, branches, zones=self.zones or None, outages=outages or None
        )
        exclude = [f"l{branch}" for branch in np.flatnonzero(self.excluded)]
        return gt.recover_shadow_prices(
            case, gt.Hourly(self.prices, self.nodes), exclude=exclude, **options
        )

    def network(self, out):
        """The incidence, each bus's island, the slacks, and the PTDF by bus and branch."""
        identity, live = np.eye(len(self.ids)), ~np.isin(np.arange(len(self.x)), out)
        incidence = (identity[self.ends[:, 0]] - identity[self.ends[:, 1]]) * live[:, None]
        island = connected_components(np.abs(incidence).T @ np.abs(incidence) > 0)[1]
        slacks = np.unique(island, return_index=True)[1]
        others = np.delete(identity, slacks, axis=1)
        # Kirchhoff's laws. Least norm shares a flow in a loop of ties as equal reactances do.
        reduced, count = incidence @ others, len(self.x)
        laws = np.pad(np.hstack([np.diag(self.x), -reduced]), [(0, others.shape[1]), (0, 0)])
        laws[count:, :count] = reduced.T
        return incidence, island, slacks, others @ np.linalg.pinv(laws, 1e-13)[:count, count:].T

    def by_pseudo_inverse(self, price, network, tolerance):
        """The shadow prices, and the share of the spread that they explain."""
        (incidence, island, slacks, factors), buses = network, len(self.ids)
        bus, has_price = self.weights.argmax(axis=1), np.isfinite(price)
        own = {
            bus[node]: node for node in np.flatnonzero(self.weights.max(axis=1) > 1 - 1e-12)[::-1]
        }
        at_bus = np.array([price[own[at]] if at in own else np.nan for at in range(buses)])
        is_alike = np.abs(incidence @ np.nan_to_num(at_bus)) <= tolerance + 1e-9
        free = ~(is_alike & np.isfinite(at_bus[self.ends]).all(axis=1)) & ~self.excluded
        together = (island[bus, None] == island[bus])[np.ix_(has_price, has_price)]
        centring = np.eye(has_price.sum()) - together / together.sum(axis=1)
        reference = at_bus[slacks[island[bus[has_price]]]]
        levelling = np.where(np.isnan(reference)[:, None], centring, np.eye(len(centring)))
        patterns = levelling @ self.weights[has_price] @ factors * free
        relief = levelling @ (np.nan_to_num(reference, nan=300) - price[has_price])
        left, sizes, right = np.linalg.svd(patterns, full_matrices=False)
        found = right.T @ (left.T @ relief / np.where(sizes > 1e-11, sizes, np.inf))
        missed, spread = (
            np.sum((centring @ values) ** 2) for values in (relief - patterns @ found, relief)
        )
        return found, 1 - missed / spread if spread > 1e-12 else 1

    def check(self, tolerance, precision=1e-8):
        options = {"method": "screened", "tolerance": tolerance}
        found = self.recover(**({"method": "least_squares"} if tolerance < 0 else options))
        explained = found.hours["explained"].to_pylist()
        networks = self.network([]), self.network(self.out)
        for hour, ours in enumerate(np.asarray(found.shadow_price)):
            if np.isnan(self.prices[hour]).all():
                assert np.isnan(ours).all()
                assert explained[hour] is None
                continue
            theirs, share = self.by_pseudo_inverse(
                self.prices[hour], networks[5 <= hour < 8], tolerance
            )
            assert_allclose(ours, theirs, rtol=0, atol=precision * (1 + np.abs(theirs).max()))
            assert explained[hour] == pytest.approx(share, abs=precision)


@pytest.mark.parametrize("tolerance", [-1, 0, 0.1])
@pytest.mark.parametrize(
    "features",
    [
        [],
        *([feature] for feature in FEATURES),
        ["missing", "excluded", "islands", "outages", "negative"],
        ["unpriced", "hubs", "missing", "excluded", "islands"],
        ["zones", "missing", "excluded", "negative"],
        ["ties", "missing", "hubs", "excluded", "islands"],
    ],
    ids="+".join,
)
def test_each_hour_equals_the_pseudo_inverse(features, tolerance):
    Market(len("".join(features)), features).check(tolerance)


@pytest.mark.parametrize("features", [[], ["missing"]], ids="+".join)
def test_reactances_may_span_six_decades(features):
    Market(1, features, buses=60, decades=6).check(0.1, precision=1e-7)


def test_a_negative_reactance_may_cancel_the_one_in_series_with_it():
    """The bus between them has no pivot, so these hours are left to iteration."""
    market = Market(2, ["missing"])
    market.ids.append("middle")
    market.nodes.append("middle")
    market.weights = np.eye(len(market.ids))
    market.prices = np.column_stack([market.prices, market.prices[:, 7]])
    market.ends = np.vstack([market.ends, [[5, 24], [24, 9]]])
    market.x, market.excluded = np.r_[market.x, 0.25, -0.25], np.r_[market.excluded, False, False]
    market.check(0.1)


@pytest.mark.parametrize("tolerance", [-1, 0.1])
@pytest.mark.parametrize(
    "features",
    [["zones", "islands"], ["zones", "excluded", "ties"], ["unpriced", "hubs", "excluded"]],
    ids="+".join,
)
def test_many_hours_with_the_same_few_nodes_equal_the_pseudo_inverse(features, tolerance):
    market, rng = Market(4, features, buses=15), np.random.default_rng(4)
    market.prices = 300 + (market.prices[0] - 300) * rng.uniform(1.1, 9, (101, 1))
    market.prices[48:, 1] = np.nan
    market.prices[[20, 70], 2] = np.nan
    market.prices[30] = 300.1
    market.check(tolerance)


def test_the_threads_change_no_bit():
    market, found = Market(3, ["missing", "hubs"], buses=200), []
    market.prices = np.tile(market.prices, (4, 1))
    try:
        for threads in (1, 3):
            gt.set_threads(threads)
            found.append(market.recover(method="screened", tolerance=0.1).shadow_price)
    finally:
        gt.set_threads(None)
    assert_array_equal(*found)


@pytest.mark.parametrize("hours", [3, 70])
def test_the_congestion_part_is_the_shift_factors_times_the_shadow_prices(hours):
    case = gt.example("ieee30")
    ids = case.buses["bus"].to_pylist()
    prices = gt.Hourly(np.random.default_rng(0).normal(30, 5, (hours, len(ids))), ids)
    found = gt.recover_shadow_prices(case, prices, method="least_squares")
    expected = -np.asarray(found.shadow_price) @ np.asarray(gt.ptdf(case))
    np.testing.assert_allclose(found.congestion, expected, atol=1e-8)
