import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import pdist

import gridtoll as gt
from gridtoll.report.hops import Graph
from gridtoll.report.map_layout import place_buses


@pytest.mark.parametrize(("count", "edges"), [(1, 0), (5, 0), (70, 60), (300, 330), (300, 900)])
def test_hops_are_scipys(count, edges):
    """With islands, lone buses, parallel branches and loops."""
    rng = np.random.default_rng(edges)
    ends = rng.integers(0, count, (2, edges))
    matrix = coo_array((np.ones(edges), tuple(ends)), shape=(count, count)).tocsr()
    hops, graph = shortest_path(matrix, directed=False, unweighted=True), Graph(count, ends)
    sources, most = rng.integers(0, count, 3), count // 2 + 1
    nearest = graph.nearest(sources, most)
    assert_array_equal(nearest, np.sort(np.argsort(hops[sources].min(0), kind="stable")[:most]))
    assert_array_equal(graph.hops_between(nearest), hops[np.ix_(nearest, nearest)])


def test_a_lattice_is_drawn_as_one():
    places = np.indices((20, 12)).reshape(2, -1).T
    start, end = np.array(np.triu_indices(len(places), 1))[:, pdist(places) == 1]
    lines = {"branch": range(len(start)), "from_bus": start, "to_bus": end, "x": [1] * len(start)}
    shown, points, is_geographic = place_buses(gt.Case({"bus": range(240)}, lines), np.arange(0))
    assert (len(shown), is_geographic) == (240, False)
    assert np.corrcoef(pdist(points), pdist(places))[0, 1] > 0.99
