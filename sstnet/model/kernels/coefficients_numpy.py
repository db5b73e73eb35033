"""The linear algebra of the coefficients' update, through LAPACK."""

from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsm

from sstnet.model.linalg import Array, cholesky, diagonal_blocks
from sstnet.model.statistics import Statistics


def condition(precision: Array, gram: Array, linear: Array, variance: Array) -> tuple[Any, float]:
    """Factorise Q = Ω + blockdiag(FᵀF/σ²) for m years with one (p, K, K) Gram matrix.

    `linear` is their (m, p, K) Fᵀy, and lᵢ = Fᵀyᵢ/σ². Returns the factorisation that `draw` takes,
    and Σᵢ (lᵢᵀQ⁻¹lᵢ - log|Q|)/2, a term of the log marginal likelihood.
    """
    posterior = precision.copy()
    diagonal_blocks(posterior, gram.shape[1])[...] += gram / variance[:, None, None]
    factor = cholesky(posterior.T)
    rows = (linear / variance[:, None]).reshape(len(linear), -1)
    whitened = dtrsm(1.0, factor, rows, side=1, lower=1, trans_a=1)
    evidence = (whitened**2).sum() / 2 - len(rows) * np.log(factor.diagonal()).sum()
    return (factor, whitened), evidence


def draw(factorised: Any, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Draw the (m, q) coefficients of the years given to `condition`, each from N(Q⁻¹lᵢ, Q⁻¹)."""
    factor, whitened = factorised
    shifted = whitened + rng.standard_normal(shape)
    return np.ascontiguousarray(dtrsm(1.0, factor, shifted, side=1, lower=1))


def moments(statistics: Statistics, coefficients: Array) -> tuple[Array, Array]:
    """The (p,) residual sums of squares and the (q, q) scatter of (n, p, K) coefficients."""
    rows = coefficients.reshape(len(coefficients), -1)
    return statistics.residual_squares(coefficients), rows.T @ rows
