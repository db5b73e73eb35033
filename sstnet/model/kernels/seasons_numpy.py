"""The seasonal prior's sweep: each pair's entries of all seasons' precision matrices together.

This is Wang's (2015) column update, taken one entry at a time. For column j in one season, let β
be the column off the diagonal, A the inverse of Ω without j, and c = Sⱼⱼ + λ. Then γ = Ωⱼⱼ - βᵀAβ
is Gamma, and the likelihood of β is exp(-Sⱼᵀβ - cβᵀAβ/2). That is normal, so a pair's entries can
be integrated out when its mixture component is drawn. Column j updates the pairs (j, k) with k > j.

In a smooth field, one entry can hardly move while the others are fixed. So the column's nonzero
entries with correlated sites are then redrawn as a block. The block and γ are overrelaxed (Adler
1981): they move to the far side of their conditional mean, which suppresses a random walk.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from sstnet.model.linalg import Array, Indices

OVERRELAXATION = -0.8  # the correlation between a normal variable's old and new values
BLOCK_REACH = 128  # a column's block leaves out sites that come more than this many places earlier
_TYPICAL_Z = 4  # standard deviations, beyond which a Gamma variable is redrawn independently


def sweep(
    precisions: Array,
    covariances: Array,
    component: NDArray[np.uint8],
    tier: NDArray[np.uint8],
    weights: Array,
    loadings: Array,
    own_sd: Array,
    roots: Array,
    scatters: Array,
    shapes: Array,
    rate: float,
    rng: np.random.Generator,
) -> None:
    """Update the (M, p, p) precisions and the (p, p) components in place, given the inverses.

    A pair's `tier` picks its row of the mixture's `weights`, and is 0 if its sites are hardly
    correlated. Under component c, a pair's entry in season s is loadings[c, s] times a standard
    normal number that the seasons share, plus own_sd[c] times one of the season's own. Component 0
    is all zeros. roots[0, c] is a square root of those M entries' covariance, and roots[1, c] its
    pseudoinverse.
    """
    locations = len(component)
    for j in range(locations):
        column = covariances[:, j]
        others = covariances - column[:, :, None] * column[:, None, :] / column[:, [j], None]
        beta, c = precisions[:, j].copy(), scatters[:, j, j] + rate
        beta[:, j] = 0
        for k in range(j + 1, locations):
            slope = -scatters[:, j, k] - c * (others[:, k] * beta).sum(axis=1)
            curvature = c * others[:, k, k]
            linear, mixture = slope + curvature * beta[:, k], weights[tier[j, k]]
            drawn, entries = _draw_pair(linear, curvature, mixture, loadings, own_sd, rng)
            if drawn != component[j, k] or not tier[j, k]:  # or else the block redraws them
                component[j, k] = component[k, j] = drawn
                beta[:, k] = entries

        gamma = rng.standard_gamma(shapes)
        reached = np.arange(locations) >= j - BLOCK_REACH
        if len(block := np.flatnonzero((component[j] != 0) & (tier[j] != 0) & reached)):
            slopes = -scatters[:, j] - c[:, None] * np.einsum("sab,sb->sa", others, beta)
            curvatures = c[:, None, None] * others
            _redraw_block(beta, block, slopes, curvatures, roots[:, component[j, block]], rng)
            gamma[:] = [
                overrelaxed_gamma(old, fresh, shape, rng.normal(), rng.random())
                for old, fresh, shape in zip(c / 2 / column[:, j], gamma, shapes, strict=True)
            ]
        gamma, direction = 2 * gamma / c, np.einsum("sab,sb->sa", others, beta)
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


def _redraw_block(
    beta: Array,
    block: Indices,
    slopes: Array,
    curvatures: Array,
    roots: Array,
    rng: np.random.Generator,
) -> None:
    """Overrelax beta[:, block] in place, given the log likelihood's gradient and minus its Hessian.

    It works on the entries' coordinates along their `roots`, whose prior is standard normal.
    """
    root, inverse_root = block_diag(*roots[0]), block_diag(*roots[1])
    hessian = np.einsum("sab,st->asbt", curvatures[:, block][:, :, block], np.eye(len(beta)))
    factor = np.linalg.cholesky(np.eye(len(root)) + root.T @ hessian.reshape(root.shape) @ root)
    gradient = root.T @ slopes[:, block].T.ravel() - inverse_root @ beta[:, block].T.ravel()
    whitened = (1 - OVERRELAXATION) * np.linalg.solve(factor, gradient)
    whitened += math.sqrt(1 - OVERRELAXATION**2) * rng.standard_normal(len(root))
    beta[:, block] += (root @ np.linalg.solve(factor.T, whitened)).reshape(len(block), -1).T


def overrelaxed_gamma(
    old: float, fresh: float, shape: float, normal: float, uniform: float
) -> float:
    """Move a standard Gamma variable by a Metropolis step that overrelaxes its cube root.

    The cube root is nearly normal, but not in its tails. So if `old` or the independent draw
    `fresh` lies there, the result is `fresh`. The Numba engine compiles this same function.
    """
    centre = shape - 1 / 3
    scale = 3 * math.sqrt(centre)
    z = scale * (np.cbrt(old / centre) - 1)
    if max(abs(z), scale * abs(np.cbrt(fresh / centre) - 1)) > _TYPICAL_Z:
        return fresh
    proposed = OVERRELAXATION * z + math.sqrt(1 - OVERRELAXATION**2) * normal
    new = centre * (1 + proposed / scale) ** 3
    if abs(proposed) > _TYPICAL_Z or new <= 0:
        return old
    log_ratio = (proposed**2 - z**2) / 2 + centre * math.log(new / old) - new + old
    return new if math.log(uniform) < log_ratio else old
