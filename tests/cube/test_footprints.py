"""The weights of a few cells are found without indexing the whole grid."""

import tracemalloc

import numpy as np
from numpy.testing import assert_array_equal

from sstnet.cube.sites.footprints import Footprints


def test_weights_on_a_1_km_grid_take_little_memory():
    footprints = Footprints.single(np.array([600_000_000, 5, 70]), 17_999 * 36_000)
    tracemalloc.start()
    weights = footprints.weights_on(np.array([600_000_000, 6, 5]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(weights.toarray(), [[1, 0, 0], [0, 0, 1], [0, 0, 0]])
    assert peak < 10**6
