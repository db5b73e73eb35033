"""Metropolis moves that improve mixing when sites are strongly correlated, as in a smooth field.

If sites j and k rise and fall together, Ωⱼₖ can hardly move while Ωⱼⱼ and Ωₖₖ are fixed. These
moves change all three at once, to Ω + εddᵀ, where d = aeⱼ + beₖ is the contrast between the two
sites. The likelihood is much flatter in that direction. A move keeps every zero of Ω, and
multiplies its determinant by 1 + εdᵀΣd, where Σ = Ω⁻¹.
"""

import numpy as np

from sstnet.model.engines import kernel
from sstnet.model.linalg import Array, Indices

CORRELATION = 0.5  # pairs with a lower absolute correlation mix well without the move
TRIES = 5  # Metropolis proposals for each pair
PANEL = 64  # pairs whose changes to Σ are applied by one matrix product


def move_along_contrasts(
    precision: Array,
    covariance: Array,
    scatters: Array,
    counts: Array,
    rate: float,
    pairs: Indices,
    loadings: Array,
    own_sd: Array,
    engine: str,
    rng: np.random.Generator,
) -> None:
    """Move each strongly correlated pair along its contrast, updating Ω and Σ = Ω⁻¹ in place.

    A move shifts the part of the pair's entries that the seasons share. `pairs` is (2, m), and the
    (M, m) `loadings` and (m,) `own_sd` belong to each pair's mixture component. `scatters` and
    `counts` are as in `SeasonalPrior.update`, and `rate` is λ.
    """
    diagonal = scatters.diagonal(axis1=1, axis2=2) + rate
    deviation = diagonal.sum(axis=0) ** 0.5
    correlation = scatters[:, *pairs].sum(axis=0) / deviation[pairs].prod(axis=0)
    alike = np.flatnonzero(np.abs(correlation) > CORRELATION)
    for first in range(0, len(alike), PANEL):
        panel = alike[first : first + PANEL]
        (j, k), loading = pairs[:, panel], loadings[:, panel]
        a = np.sqrt(deviation[k] / deviation[j])
        b = -np.sign(correlation[panel]) / a
        rows = a[:, None] * covariance[:, j] + b[:, None] * covariance[:, k]  # dᵀΣ
        gram = rows[:, :, j] * a + rows[:, :, k] * b
        squares = a**2 * diagonal[:, j] + 2 * a * b * scatters[:, j, k] + b**2 * diagonal[:, k]

        # `shared` is the coordinate of the pair's M entries along their loadings. Given the other
        # coordinates, its prior is normal with mean 0 and this `variance`.
        length = (loading**2).sum(axis=0)
        shared = (loading * precision[:, j, k]).sum(axis=0) / length
        variance = 1 + own_sd[panel] ** 2 / length
        # Proposals have 2.4 times the approximate posterior standard deviation.
        information = (loading * squares) ** 2 / (2 * counts[:, None] + 1)
        curvature = information.sum(axis=0) + 1 / variance
        steps = rng.normal(0, 2.4 / np.sqrt(curvature[:, None]), (len(panel), TRIES))
        slopes, thresholds = loading * (a * b), -rng.standard_exponential(steps.shape)
        shifts = kernel("seasons", engine).contrast_shifts(
            gram.copy(), squares.copy(), counts, slopes.copy(), shared, variance, steps, thresholds
        )

        precision[:, j, k] = precision[:, k, j] = precision[:, j, k] + loading * shifts
        epsilon = slopes * shifts
        seasons = np.arange(len(precision))[:, None]
        np.add.at(precision, (seasons, j, j), epsilon * a**2)
        np.add.at(precision, (seasons, k, k), epsilon * b**2)
        # Update Σ for the whole panel, by Woodbury's identity.
        middle = np.linalg.inv(np.eye(len(panel)) + epsilon[:, :, None] * gram) * epsilon[:, None]
        covariance -= rows.mT @ (middle @ rows)
