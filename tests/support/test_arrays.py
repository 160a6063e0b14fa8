"""The array helpers, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gridtoll.support.arrays import Entries, sum_by


@pytest.mark.parametrize("seed", range(10))
def test_sum_by_is_a_product_with_an_indicator_matrix(seed):
    rng = np.random.default_rng(seed)
    values, group = rng.normal(size=(1 + seed % 3, seed)), rng.integers(0, 6, seed)
    assert_allclose(sum_by(values, group, 6), values @ np.eye(6)[group])


def test_entries_give_their_matrix_back_in_any_order_of_parts():
    matrix = np.array([[0, 2.0, 0], [0, 0, 0], [-1, 0, 4]])
    parts = [Entries.of(matrix[:, [at]], np.array([at])) for at in (2, 0, 1)]
    entries = Entries.join(parts)
    assert_array_equal(entries.hour, [0, 2, 2])
    assert_array_equal(entries.to_matrix(3, 3, entries.item), matrix)
