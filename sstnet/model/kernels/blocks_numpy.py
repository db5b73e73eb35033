"""The local prior's sweep: one site's K columns of Ω at a time.

For site j, let B be its blocks with the others, A the inverse of Ω without j, and
C = Sⱼⱼ + λI. Then Γ = Ωⱼⱼ - BᵀAB is Wishart(n + K + 1, C⁻¹), and the likelihood of B is
exp(-tr(SⱼᵀB) - tr(C BᵀAB)/2). That is normal, so a pair's block can be integrated out when its
indicator is drawn. In the eigenvectors of Aₖₖ and of C, its entries are independent.

In the code, B is `beta`, AB is `a_beta` and C is `weight`. `a_values` and `a_vectors` are the
eigenvalues and eigenvectors of each Aₖₖ, and `c_values` and `c_vectors` those of C.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import wishart

from sstnet.model.linalg import Array, diagonal_blocks


def sweep(
    precision: Array,
    included: NDArray[np.uint8],
    probability: Array,
    scatter: Array,
    degrees_of_freedom: float,
    slabs: Array,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Update the precision and indicators in place.

    A block that is not zero is bI + E. `slabs` has a row for each slab, with the standard
    deviations of b and of an entry of E. The degrees of freedom are those of Γ, n + K + 1.
    """
    locations = len(included)
    size = len(scatter) // locations
    blocks = [slice(j * size, (j + 1) * size) for j in range(locations)]
    covariance = np.linalg.inv(precision)
    with np.errstate(divide="ignore"):
        log_prior = np.log(probability)

    for j, own in enumerate(blocks):
        a_beta = -np.linalg.solve(covariance[own, own], covariance[own]).T
        submatrix_inverse = covariance + a_beta @ covariance[own]
        weight = scatter[own, own] + rate * np.eye(size)
        c_values, c_vectors = np.linalg.eigh(weight)
        a_values, a_vectors = np.linalg.eigh(diagonal_blocks(submatrix_inverse, size))
        beta = precision[:, own].copy()
        beta[own] = 0

        for k, other in enumerate(blocks):
            if k == j:
                continue
            linear = (
                -scatter[other, own]
                - (a_beta[other] - submatrix_inverse[other, other] @ beta[other]) @ weight
            )
            slab, rotated = _draw_block(
                a_vectors[k].T @ linear @ c_vectors,
                np.outer(a_values[k], c_values),
                a_vectors[k].T @ c_vectors,
                slabs,
                log_prior,
                rng,
            )
            drawn = a_vectors[k] @ rotated @ c_vectors.T
            a_beta += submatrix_inverse[:, other] @ (drawn - beta[other])
            beta[other] = drawn
            included[j, k] = included[k, j] = slab

        gamma = np.atleast_2d(
            wishart.rvs(degrees_of_freedom, np.linalg.inv(weight), random_state=rng)
        )
        diagonal = gamma + beta.T @ a_beta
        beta[own] = (diagonal + diagonal.T) / 2
        precision[:, own], precision[own] = beta, beta.T
        a_beta[own] = -np.eye(size)
        covariance = submatrix_inverse + a_beta @ np.linalg.solve(gamma, a_beta.T)


def _draw_block(
    linear: Array,
    curvature: Array,
    identity: Array,
    slabs: Array,
    log_prior: Array,
    rng: np.random.Generator,
) -> tuple[int, Array]:
    """Draw an indicator and X = b·identity + E, under exp(Σ linear·X - Σ curvature·X²/2).

    X is the pair's block in the eigenvector bases of Aₖₖ and C, and `identity` is I in those bases.
    """
    shared_variance, entry_variance = slabs.T**2
    shrinkage = 1 / (1 + entry_variance[:, None, None] * curvature)
    # With E integrated out, b has a normal likelihood with these two terms.
    shared_linear = (identity * linear * shrinkage).sum(axis=(1, 2))
    shared_curvature = (identity**2 * curvature * shrinkage).sum(axis=(1, 2))
    shared_shrinkage = 1 / (1 + shared_variance * shared_curvature)
    log_bayes_factor = 0.5 * (
        (np.log(shrinkage) + entry_variance[:, None, None] * shrinkage * linear**2).sum(axis=(1, 2))
        + np.log(shared_shrinkage)
        + shared_variance * shared_shrinkage * shared_linear**2
    )
    log_weights = log_prior + np.append(0.0, log_bayes_factor)
    # The Gumbel-max trick draws from the weights without normalising them.
    slab = int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))
    if slab == 0:
        return 0, np.zeros_like(linear)

    # Draw b with E integrated out, and then each entry of E given b.
    b_variance = shared_variance[slab - 1] * shared_shrinkage[slab - 1]
    shared = rng.normal(b_variance * shared_linear[slab - 1], np.sqrt(b_variance)) * identity
    e_variance = entry_variance[slab - 1] * shrinkage[slab - 1]
    entries = rng.normal(e_variance * (linear - curvature * shared), np.sqrt(e_variance))
    return slab, shared + entries
