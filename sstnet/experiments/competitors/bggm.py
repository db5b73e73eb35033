"""B-GGM: Wang's spike-and-slab graphical model, fitted to each day alone."""

import numpy as np

from sstnet.model.variants.published.graphs import sample_graph
from sstnet.model.variants.published.prior import PublishedPrior


def bggm(
    curves: np.ndarray,
    rng: np.random.Generator,
    warmup: int = 500,
    draws: int = 1000,
    engine: str = "numba",
) -> np.ndarray:
    """The posterior median graph of each day's standardised values.

    This is the published sampler with one basis function and a fixed prior inclusion
    probability: 3 / (locations − 1), or one half for fewer than seven sites.

    Parameters
    ----------
    curves
        (year, day, location).

    Returns
    -------
    Boolean (day, location, location).
    """
    years, days, locations = curves.shape
    values = (curves - curves.mean(axis=0)) / curves.std(axis=0, ddof=1)
    prior = PublishedPrior(fixed_inclusion=min(3 / (locations - 1), 0.5))
    counts = np.zeros((days, locations, locations))
    for day in range(days):
        scatter = values[:, day].T @ values[:, day]
        for _, included in sample_graph(scatter, years, 1, prior, warmup, draws, rng, engine):
            counts[day] += included
    return (counts > draws / 2) & ~np.eye(locations, dtype=bool)
