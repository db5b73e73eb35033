"""Metropolis moves that let the sampler cross a smooth field.

Where sites j and k rise and fall together, an entry Ωⱼₖ can hardly move while Ωⱼⱼ and Ωₖₖ are held.
The data say much less about Ω + εddᵀ, for the contrast d = aeⱼ + beₖ between the two sites. That
move keeps every zero of Ω, and multiplies its determinant by 1 + εdᵀΣd.
"""

import numpy as np

from sstnet.model.engines import kernel
from sstnet.model.linalg import Array, Indices

CORRELATION = 0.5  # pairs that are less alike than this mix well without the move
TRIES = 5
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
    """Shift the part that seasons share of each of (2, m) pairs, in Ω and Σ = Ω⁻¹, in place.

    The (M, m) `loadings` and (m,) `own_sd` are those of each pair's mixture component.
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

        # Given the differences between seasons, the shared number is normal about zero.
        length = (loading**2).sum(axis=0)
        shared = (loading * precision[:, j, k]).sum(axis=0) / length
        variance = 1 + own_sd[panel] ** 2 / length
        curvature = ((loading * squares) ** 2 / (2 * counts[:, None] + 1)).sum(
            axis=0
        ) + 1 / variance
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
        # Woodbury's identity.
        middle = np.linalg.inv(np.eye(len(panel)) + epsilon[:, :, None] * gram) * epsilon[:, None]
        covariance -= rows.mT @ (middle @ rows)
