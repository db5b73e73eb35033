"""Sampling a graph alone, with no curves: for prior studies and plain Gaussian graphical models."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sstnet.model.linalg import Array
from sstnet.model.variants.published.prior import PublishedPrior


def sample_graph(
    scatter: Array,
    years: int,
    basis_size: int,
    prior: PublishedPrior,
    warmup: int,
    draws: int,
    rng: np.random.Generator,
    engine: str = "numba",
) -> Iterator[tuple[Array, NDArray[np.bool_]]]:
    """Yield each draw's (q, q) precision and slab indicators, given a fixed scatter matrix.

    With a scatter matrix of zeros and `years` = 0, this samples the prior.
    """
    scatter = np.ascontiguousarray(scatter, dtype=float)
    graph = prior.start(len(scatter) // basis_size, basis_size)
    for iteration in range(warmup + draws):
        prior.update(graph, scatter, years, engine, rng)
        if iteration >= warmup:
            yield graph.precision.copy(), graph.in_slab.astype(bool)
