"""Each engine against the other."""

import numpy as np
import pytest
from scipy import stats

from sstnet.model.variants.local.prior import LocalPrior
from sstnet.model.variants.published.prior import PublishedPrior


@pytest.mark.slow
@pytest.mark.parametrize(
    ("prior", "locations", "size"),
    [(PublishedPrior(spike_sd=0.1, slab_sd=0.7), 4, 5), (LocalPrior(0.3), 3, 6)],
    ids=["published", "local"],
)
def test_engines_agree_on_a_matrix_of_several_tiles(prior, locations, size):
    rng = np.random.default_rng(5)
    rows = rng.normal(size=(25, locations * size))
    rows[:, size : 2 * size] += 0.5 * rows[:, :size]
    batches = {}
    for engine in ("numba", "numpy"):
        graph, draws = prior.start(locations, size), []
        for _ in range(1600):
            prior.update(graph, rows.T @ rows, 25, engine, rng)
            entries = graph.precision[[0, size, -1]].ravel()
            draws.append([*entries, *entries**2, prior.count_edges(graph)])
        batches[engine] = np.array(draws)[100:].reshape(30, 50, -1).mean(axis=1)
    # A test for each column, with a chance of 1 in 1000 that any of them fails wrongly.
    chances = stats.ttest_ind(*batches.values()).pvalue
    assert chances.min() > 1e-3 / len(chances)
