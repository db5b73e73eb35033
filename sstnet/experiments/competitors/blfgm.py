"""BL-FGM: the Bayesian functional graphical lasso of Zhang and others.

Each basis function's coefficients have their own precision matrix over the sites, under Wang's
Bayesian graphical lasso. The coefficients come from least squares, with no separate noise term, as
in the authors' scripts.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

# A vague Gamma prior for each matrix's penalty.
_PENALTY_SHAPE, _PENALTY_RATE = 1.0, 0.01


def blfgm(
    curves: np.ndarray,
    rng: np.random.Generator,
    wavelets: int = 32,
    warmup: int = 100,
    draws: int = 500,
    basis: np.ndarray | None = None,
) -> np.ndarray:
    """Return each day's graph: the pairs whose conditional covariance's 95% interval excludes 0.

    Parameters
    ----------
    curves
        (year, day, location).
    wavelets
        How many Haar functions to use, coarsest first. The finest hold little but noise.
    basis
        (day, function), to use in place of the wavelets. It need not be orthogonal.

    Returns
    -------
    Boolean (day, location, location).
    """
    years, days, locations = curves.shape
    if basis is None:
        basis = haar_basis(days, wavelets)
    coefficients = np.einsum("kt,ytp->kyp", np.linalg.pinv(basis), curves - curves.mean(axis=0))
    variance = coefficients.var(axis=(1, 2))
    scatter = coefficients.transpose(0, 2, 1) @ coefficients / variance[:, None, None]

    rows, columns = np.triu_indices(locations, 1)
    weights, weight_of_day = np.unique(basis**2 * variance, axis=0, return_inverse=True)
    covariances = []
    for precision in sample_lasso(scatter, years - 1, warmup, draws, rng):
        # Given all other sites, a pair's covariance is the inverse of its 2 × 2 block.
        entry = precision[:, rows, columns]
        determinant = precision[:, rows, rows] * precision[:, columns, columns] - entry**2
        covariances.append(weights @ (-entry / determinant))
    low, high = np.quantile(covariances, [0.025, 0.975], axis=0)
    graphs = np.zeros((days, locations, locations), dtype=bool)
    graphs[:, rows, columns] = ((low > 0) | (high < 0))[weight_of_day.ravel()]
    return graphs | graphs.transpose(0, 2, 1)


def haar_basis(days: int, size: int) -> np.ndarray:
    """The coarsest orthonormal Haar functions, (days, at most size), for any number of days."""
    functions = [np.ones(days)]
    spans = deque([(0, days)])
    while spans and len(functions) < size:
        first, stop = spans.popleft()
        middle = (first + stop) // 2
        if middle > first:
            function = np.zeros(days)
            function[first:middle], function[middle:stop] = stop - middle, first - middle
            functions.append(function)
            spans += [(first, middle), (middle, stop)]
    basis = np.array(functions).T
    return basis / np.linalg.norm(basis, axis=0)


def sample_lasso(
    scatter: np.ndarray, count: int, warmup: int, draws: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Run Wang's block Gibbs sampler for the Bayesian graphical lasso, on many problems at once.

    Parameters
    ----------
    scatter
        (problem, variable, variable): sums of outer products of `count` observations.

    Yields
    ------
    The precision matrices of each draw, shaped like `scatter`.
    """
    problems, size, _ = scatter.shape
    precision = np.tile(np.eye(size), (problems, 1, 1))
    diagonal = np.arange(size)
    for iteration in range(warmup + draws):
        penalty = rng.gamma(
            _PENALTY_SHAPE + size * (size + 1) / 2,
            1 / (_PENALTY_RATE + np.abs(precision).sum(axis=(1, 2)) / 2),
        )
        # The Laplace prior is a scale mixture of normals. These are the normals' precisions.
        scale = penalty[:, None, None]
        shrinkage = np.triu(rng.wald(scale / np.maximum(np.abs(precision), 1e-6), scale**2), 1)
        shrinkage = shrinkage + shrinkage.transpose(0, 2, 1)
        shrinkage[:, diagonal, diagonal] = 1
        covariance = np.linalg.inv(precision)
        for column in range(size):
            # The inverse of the matrix without this column, padded with zeros to keep its size.
            pivot = covariance[:, column] / np.sqrt(covariance[:, column, [column]])
            covariance -= pivot[:, :, None] * pivot[:, None, :]
            covariance[:, column] = covariance[:, :, column] = 0
            rate = scatter[:, column, column] + penalty
            information = rate[:, None, None] * covariance
            information[:, diagonal, diagonal] += shrinkage[:, column]
            noise = np.linalg.cholesky(information) @ rng.standard_normal((problems, size, 1))
            entries = np.linalg.solve(information, noise - scatter[:, :, [column]])
            entries[:, column] = 0
            remainder = rng.gamma(count / 2 + 1, 2 / rate)
            image, entries = (covariance @ entries)[..., 0], entries[..., 0]
            precision[:, column] = precision[:, :, column] = entries
            precision[:, column, column] = remainder + (entries * image).sum(axis=1)
            image[:, column] = -1
            covariance += image[:, :, None] * (image / remainder[:, None])[:, None, :]
        if iteration >= warmup:
            yield precision.copy()
