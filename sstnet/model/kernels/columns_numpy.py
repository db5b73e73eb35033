"""The paper's sweep: each column of Ω in one block, then all indicators. It costs O(q⁴).

It is the tests' `columns_reference`, made fast by in-place BLAS calls and no sub-matrices.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dsymv, dsyr, dtrsv
from scipy.special import logit

from sstnet.model.linalg import Array, Indices, aligned_copy, cholesky, lower_inverse


def sweep(
    precision: Array,
    included: NDArray[np.uint8],
    probability: Array,
    scatter: Array,
    shape: float,
    spike_sd: float,
    slab_sd: float,
    rate: float,
    rng: np.random.Generator,
) -> Array:
    """Update the precision and indicators in place; return each block's (p, p) slab count."""
    entry_precision = np.array([spike_sd**-2, slab_sd**-2]).take(included)
    _draw_columns(precision, entry_precision, scatter, shape, rate, rng)

    locations = len(probability)
    upper, lower, block = _places(locations, len(scatter) // locations)
    log_odds = (logit(probability) + np.log(spike_sd / slab_sd)).take(block)
    log_odds += precision.take(upper) ** 2 * ((spike_sd**-2 - slab_sd**-2) / 2)
    slab = rng.random(len(upper)) < (1 + np.tanh(log_odds / 2)) / 2  # the logistic function
    included.ravel()[upper] = included.ravel()[lower] = slab
    counts = np.bincount(block[slab], minlength=locations**2).reshape(locations, locations)
    return (counts + counts.T).astype(float)


@lru_cache(maxsize=2)
def _places(locations: int, size: int) -> tuple[Indices, Indices, Indices]:
    """Flat indices of the entries above the diagonal, their mirror images and their blocks."""
    order = locations * size
    rows, columns = np.triu_indices(order, 1)
    return (
        rows * order + columns,
        columns * order + rows,
        rows // size * locations + columns // size,
    )


def _draw_columns(
    precision: Array,
    entry_precision: Array,
    scatter: Array,
    shape: float,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Column j is β ~ N(-Q⁻¹s, Q⁻¹) with Q = cA + diag(1/v²), and Ωⱼⱼ = γ + βᵀAβ.

    Here c = Sⱼⱼ + λ, s is column j of S, and A is the inverse of Ω without row and column j.
    A keeps that row and column, as zeros up to rounding, so that nothing has to be cut out.
    """
    order = len(scatter)
    weights = scatter.diagonal() + rate
    gammas = rng.standard_gamma(shape, order) * 2 / weights
    # Q and s are both divided by c. That leaves the mean as it is, and saves scaling A for each
    # column. The normal numbers are divided by √c, which restores the variance.
    betas = -scatter / weights[:, None]  # row j holds the linear term until it is solved in place
    ridges = entry_precision / weights[:, None]
    normals = rng.standard_normal((order, order)) / np.sqrt(weights)[:, None]
    a_betas = np.zeros((order, order))  # row j holds Aβ

    covariance = lower_inverse(precision)
    system = aligned_copy(covariance)
    diagonal = system.ravel(order="K")[:: order + 1]
    for j, (beta, a_beta, ridge, normal) in enumerate(
        zip(betas, a_betas, ridges, normals, strict=True)
    ):
        column = np.concatenate([covariance[j, :j], covariance[j:, j]])
        submatrix_inverse = dsyr(-1 / column[j], column, lower=1, a=covariance, overwrite_a=1)

        system[...] = submatrix_inverse
        diagonal += ridge
        factor = cholesky(system)
        dtrsv(factor, beta, lower=1, overwrite_x=1)
        beta += normal
        dtrsv(factor, beta, lower=1, trans=1, overwrite_x=1)

        beta[j] = 0
        dsymv(1.0, submatrix_inverse, beta, y=a_beta, lower=1, overwrite_y=1)
        a_beta[j] = -1
        covariance = dsyr(1 / gammas[j], a_beta, lower=1, a=submatrix_inverse, overwrite_a=1)

    # Each entry was drawn with both of its columns. The later draw, below the diagonal, is kept.
    later = np.tril(betas)
    np.add(later, later.T, out=precision)
    np.fill_diagonal(precision, gammas + np.einsum("jk,jk->j", betas, a_betas))
