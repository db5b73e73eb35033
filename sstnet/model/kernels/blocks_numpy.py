"""The local prior's sweep: one location's K columns of Ω at a time.

For location j, let B be its blocks with the others, A the inverse of Ω without j, and
C = Sⱼⱼ + λI. Then Γ = Ωⱼⱼ - BᵀAB is Wishart(n + K + 1, C⁻¹), and the likelihood of B is
exp(-tr(SⱼᵀB) - tr(C BᵀAB)/2). That is normal, so a pair's block can be integrated out when its
indicator is drawn. In the eigenvectors of Aₖₖ and of C, its entries are independent.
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
    freedom: float,
    slabs: Array,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Update the precision and indicators in place. `slabs` holds the rows (sd of b, sd of E)."""
    locations = len(included)
    size = len(scatter) // locations
    blocks = [slice(j * size, (j + 1) * size) for j in range(locations)]
    covariance = np.linalg.inv(precision)
    with np.errstate(divide="ignore"):
        log_prior = np.log(probability)

    for j, own in enumerate(blocks):
        pulled = -np.linalg.solve(covariance[own, own], covariance[own]).T
        others = covariance + pulled @ covariance[own]
        weight = scatter[own, own] + rate * np.eye(size)
        right_values, right = np.linalg.eigh(weight)
        left_values, left = np.linalg.eigh(diagonal_blocks(others, size))
        beta = precision[:, own].copy()
        beta[own] = 0

        for k, other in enumerate(blocks):
            if k == j:
                continue
            linear = (
                -scatter[other, own] - (pulled[other] - others[other, other] @ beta[other]) @ weight
            )
            slab, rotated = _draw_block(
                left[k].T @ linear @ right,
                np.outer(left_values[k], right_values),
                left[k].T @ right,
                slabs,
                log_prior,
                rng,
            )
            drawn = left[k] @ rotated @ right.T
            pulled += others[:, other] @ (drawn - beta[other])
            beta[other] = drawn
            included[j, k] = included[k, j] = slab

        gamma = np.atleast_2d(wishart.rvs(freedom, np.linalg.inv(weight), random_state=rng))
        diagonal = gamma + beta.T @ pulled
        beta[own] = (diagonal + diagonal.T) / 2
        precision[:, own], precision[own] = beta, beta.T
        pulled[own] = -np.eye(size)
        covariance = others + pulled @ np.linalg.solve(gamma, pulled.T)


def _draw_block(
    linear: Array,
    curvature: Array,
    identity: Array,
    slabs: Array,
    log_prior: Array,
    rng: np.random.Generator,
) -> tuple[int, Array]:
    """Draw an indicator and X = b·identity + E, under exp(Σ linear·X - Σ curvature·X²/2)."""
    shared_variance, entry_variance = slabs.T**2
    shrink = 1 / (1 + entry_variance[:, None, None] * curvature)
    # With E integrated out, b has a normal likelihood with these two terms.
    shared_linear = (identity * linear * shrink).sum(axis=(1, 2))
    shared_curvature = (identity**2 * curvature * shrink).sum(axis=(1, 2))
    shared_shrink = 1 / (1 + shared_variance * shared_curvature)
    log_bayes_factor = 0.5 * (
        (np.log(shrink) + entry_variance[:, None, None] * shrink * linear**2).sum(axis=(1, 2))
        + np.log(shared_shrink)
        + shared_variance * shared_shrink * shared_linear**2
    )
    log_weights = log_prior + np.append(0.0, log_bayes_factor)
    slab = int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))
    if slab == 0:
        return 0, np.zeros_like(linear)

    spread = shared_variance[slab - 1] * shared_shrink[slab - 1]
    shared = rng.normal(spread * shared_linear[slab - 1], np.sqrt(spread)) * identity
    spreads = entry_variance[slab - 1] * shrink[slab - 1]
    return slab, shared + rng.normal(spreads * (linear - curvature * shared), np.sqrt(spreads))
