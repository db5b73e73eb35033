"""The paper's updates of Ω and G, step by step and with no regard for speed.

No fit uses this module. It is here to be read beside the paper, and the tests hold
`columns_numpy` and `columns_numba` to it. It is steps a and b of the paper's section "MCMC
algorithm". The formulas are those under "Update Ω" and "Update G" in Appendix A, "Details of the
MCMC algorithm", and so are the letters, except that S stands for the paper's Σ = Σᵢ cᵢcᵢᵀ.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import norm

from sstnet.model.linalg import Array


def sweep(
    precision: Array,
    included: NDArray[np.uint8],
    probability: Array,
    scatter: Array,
    years: int,
    spike_sd: float,
    slab_sd: float,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Draw each column of Ω given G, and then G given Ω, in place.

    Parameters
    ----------
    precision, included : (q, q)
        Ω and its indicators G, for p sites with K coefficients each: q = pK.
    probability : (p, p)
        π, each block's prior probability of the slab, with π₀ on the diagonal.
    scatter : (q, q)
        S, the sum over years of the coefficients' outer products.
    years
        n, the number of terms in S. The fast sweeps take the Gamma shape here instead.
    spike_sd, slab_sd
        The standard deviations v₀ and v₁.
    rate
        λ: a diagonal entry's exponential prior has rate λ/2.
    rng
        Its numbers are taken in the same order as by `columns_numpy`, so that one seed gives both
        the same draws. That includes a normal number for each diagonal entry, which is not used.
    """
    order = len(scatter)
    # The paper prints the shape as |T|/2 + 1, with the number of days. The likelihood of n years
    # has the factor |Ω|^(n/2), and |Ω| = b|Ω₁₁|, so the shape is n/2 + 1.
    gammas = rng.standard_gamma(years / 2 + 1, order)
    normals = rng.standard_normal((order, order))
    variances = np.where(included, slab_sd**2, spike_sd**2)
    for j in range(order):
        _draw_column(j, precision, variances, scatter, rate, gammas[j], normals[j])
    _draw_indicators(precision, included, probability, spike_sd, slab_sd, rng)


def _draw_column(
    j: int,
    precision: Array,
    variances: Array,
    scatter: Array,
    rate: float,
    standard_gamma: float,
    standard_normals: Array,
) -> None:
    """Step a, "Update Ω", with column j in the place of the paper's last column."""
    # Partition Ω and S into column j and the rest.
    rest = np.arange(len(precision)) != j
    omega_11_inverse = np.linalg.inv(precision[np.ix_(rest, rest)])
    s_12, s_qq, v_12 = scatter[rest, j], scatter[j, j], variances[rest, j]

    # The change of variables (a, b) = (ω₁₂, ω_qq − ω₂₁Ω₁₁⁻¹ω₁₂) gives two independent parts:
    # a ~ Normal(Q⁻¹l, Q⁻¹) with l = −s₁₂, and b ~ Gamma(n/2 + 1, rate (s_qq + λ)/2).
    q = np.diag(1 / v_12) + (s_qq + rate) * omega_11_inverse
    mean = np.linalg.solve(q, -s_12)
    # With Q = LLᵀ and z standard normal, L⁻ᵀz has covariance Q⁻¹.
    a = mean + np.linalg.solve(np.linalg.cholesky(q).T, standard_normals[rest])
    b = standard_gamma / ((s_qq + rate) / 2)

    # Undo the change of variables. Ω stays positive definite, because b is positive.
    precision[rest, j] = precision[j, rest] = a
    precision[j, j] = b + a @ omega_11_inverse @ a


def _draw_indicators(
    precision: Array,
    included: NDArray[np.uint8],
    probability: Array,
    spike_sd: float,
    slab_sd: float,
    rng: np.random.Generator,
) -> None:
    """Step b, "Update G": an independent Bernoulli draw for each entry above the diagonal."""
    size = len(precision) // len(probability)
    rows, columns = np.triu_indices(len(precision), 1)
    omega, pi = precision[rows, columns], probability[rows // size, columns // size]
    slab = norm.pdf(omega, scale=slab_sd) * pi
    spike = norm.pdf(omega, scale=spike_sd) * (1 - pi)
    drawn = rng.random(len(rows)) < slab / (slab + spike)
    included[rows, columns] = included[columns, rows] = drawn
