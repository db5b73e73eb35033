"""The seasonal prior's sweep: each pair's entries of all seasons' precision matrices together.

This is Wang's (2015) column update, taken one entry at a time. For column j in one season, let β
be the column off the diagonal, A the inverse of Ω without j, and c = Sⱼⱼ + λ. Then γ = Ωⱼⱼ - βᵀAβ
is Gamma, and the likelihood of β is exp(-Sⱼᵀβ - cβᵀAβ/2). That is normal, so a pair's entries can
be integrated out when its mixture component is drawn. Column j updates the pairs (j, k) with k > j.
"""

import numpy as np
from numpy.typing import NDArray

from sstnet.model.linalg import Array


def sweep(
    precisions: Array,
    covariances: Array,
    component: NDArray[np.uint8],
    weights: Array,
    loadings: Array,
    own_sd: Array,
    scatters: Array,
    shapes: Array,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Update the (M, p, p) precisions and the (p, p) components in place, given the inverses.

    Under component c, a pair's entry in season s is loadings[c, s] times a standard normal number
    that the seasons share, plus own_sd[c] times one of the season's own. Component 0 is all zeros.
    """
    locations = len(component)
    for j in range(locations):
        column = covariances[:, j]
        others = covariances - column[:, :, None] * column[:, None, :] / column[:, [j], None]
        beta, c = precisions[:, j].copy(), scatters[:, j, j] + rate
        beta[:, j] = 0
        for k in range(j + 1, locations):
            beta[:, k] = 0
            linear = -scatters[:, j, k] - c * (others[:, k] * beta).sum(axis=1)
            drawn, beta[:, k] = _draw_pair(
                linear, c * others[:, k, k], weights, loadings, own_sd, rng
            )
            component[j, k] = component[k, j] = drawn

        gamma, direction = rng.gamma(shapes, 2 / c), np.einsum("sab,sb->sa", others, beta)
        beta[:, j] = gamma + (beta * direction).sum(axis=1)
        precisions[:, j] = precisions[:, :, j] = beta
        direction[:, j] = -1
        covariances = others + direction[:, :, None] * direction[:, None, :] / gamma[:, None, None]


def _draw_pair(
    linear: Array,
    curvature: Array,
    weights: Array,
    loadings: Array,
    own_sd: Array,
    rng: np.random.Generator,
) -> tuple[int, Array]:
    """Draw a component and the (M,) entries x, under exp(Σ linear·x - Σ curvature·x²/2)."""
    own_variance = own_sd[:, None] ** 2
    shrinkage = 1 / (1 + own_variance * curvature)
    # With the seasons' own parts integrated out, the shared number is normal, with mean
    # shared_linear / shared_precision and variance 1 / shared_precision.
    shared_linear = (loadings * linear * shrinkage).sum(axis=1)
    shared_precision = 1 + (loadings**2 * curvature * shrinkage).sum(axis=1)
    log_bayes_factor = 0.5 * (
        (np.log(shrinkage) + own_variance * shrinkage * linear**2).sum(axis=1)
        + shared_linear**2 / shared_precision
        - np.log(shared_precision)
    )
    drawn = int(np.argmax(np.log(weights) + log_bayes_factor + rng.gumbel(size=len(weights))))
    precision = shared_precision[drawn]
    shared = loadings[drawn] * rng.normal(shared_linear[drawn] / precision, precision**-0.5)
    variance = own_variance[drawn] * shrinkage[drawn]
    return drawn, shared + rng.normal(variance * (linear - curvature * shared), np.sqrt(variance))


def contrast_shifts(
    gram: Array,
    squares: Array,
    counts: Array,
    slopes: Array,
    shared: Array,
    variance: Array,
    steps: Array,
    thresholds: Array,
) -> Array:
    """Run random-walk Metropolis on each of m pairs in turn, and return their total shifts.

    A shift x adds x·slope·ddᵀ to a season's Ω, where d is the pair's contrast, and adds x to
    `shared`, whose prior is normal with mean 0 and `variance`. `gram` holds the (M, m, m) products
    dᵀΣd' between contrasts, and is overwritten. `squares` holds the (M, m) dᵀ(S + λI)d. `steps` are
    the proposed increments, and `thresholds` the logarithms of the uniform numbers that decide on
    them. The Numba engine compiles this same function.
    """
    shifts = np.zeros(len(shared))
    for pair in range(len(shared)):
        current = -(shared[pair] ** 2) / variance[pair]  # twice the log posterior
        for attempt in range(steps.shape[1]):
            shift = shifts[pair] + steps[pair, attempt]
            proposed = -((shared[pair] + shift) ** 2) / variance[pair]
            for s in range(len(counts)):
                epsilon = shift * slopes[s, pair]
                ratio = 1 + epsilon * gram[s, pair, pair]
                proposed += counts[s] * np.log(ratio) if ratio > 0 else -np.inf
                proposed -= epsilon * squares[s, pair]
            if 2 * thresholds[pair, attempt] < proposed - current:
                shifts[pair], current = shift, proposed
        for s in range(len(counts)):
            epsilon, row = shifts[pair] * slopes[s, pair], gram[s, pair, pair + 1 :]
            scaled = row * (epsilon / (1 + epsilon * gram[s, pair, pair]))
            gram[s, pair + 1 :, pair + 1 :] -= np.outer(scaled, row)
    return shifts
