"""The scan: a search for the changepoints over their whole windows, made before sampling.

The posterior of a changepoint has local modes, separated by thousands of units of log density,
which no chain crosses. The scan treats sites as independent. A candidate's likelihood then
needs only K×K matrices, so every candidate can be evaluated.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sstnet.model.designs import Design
from sstnet.model.linalg import Array
from sstnet.model.noise import NoisePrior
from sstnet.model.statistics import Statistics, multiply
from sstnet.model.windows import Windows

_EM_STEPS = 4
_COARSE_CANDIDATES = 20


@dataclass(frozen=True)
class Scan:
    """The result of a scan.

    Attributes
    ----------
    changepoints
        The best set that was found.
    profile : (changes, T)
        The log likelihood of a changepoint's two segments as it moves and the others stay at their
        best steps. NaN where it cannot lie.
    """

    changepoints: list[int]
    profile: Array


def fit_independent(statistics: Statistics, noise: NoisePrior) -> tuple[float, Array, Array]:
    """Fit one segment by a few EM iterations, with the sites independent of each other.

    Each site's coefficients are normal with mean 0 and their own covariance. Returns the log
    likelihood, with the coefficients integrated out; the (p, K, K) covariances; and the noise
    variances.
    """
    years, _, size = statistics.linear.shape
    variance = noise.estimate(statistics)
    mean_square = statistics.squares / np.maximum(statistics.total_counts, 1) + variance
    broad = mean_square[:, None, None] * np.eye(size)
    covariance = broad
    for step in range(_EM_STEPS + 1):
        precision = np.linalg.inv(covariance) + statistics.gram / variance[:, None, None]
        posterior_covariance = np.linalg.inv(precision)
        linear = statistics.linear / variance[:, None]
        mean = multiply(posterior_covariance, linear)
        if step == _EM_STEPS:
            break
        by_location = mean.swapaxes(0, 1)
        moments = by_location.mT @ by_location / years + posterior_covariance.mean(axis=0)
        covariance = moments + 1e-10 * broad
        # The expected residual sum of squares exceeds that at the mean by Σᵢ tr(covarianceᵢ·FᵀF).
        traces = np.einsum("ijkl,ijkl->j", posterior_covariance, statistics.gram)
        expected_excess = traces * years / len(posterior_covariance)
        variance = noise.estimate(statistics, statistics.residual_squares(mean) + expected_excess)
    log_determinant = np.linalg.slogdet(covariance)[1].sum()
    log_determinant += np.linalg.slogdet(precision)[1].mean(axis=0).sum()
    fit = statistics.log_likelihood(statistics.squares, variance)
    return fit + float((mean * linear).sum() - years * log_determinant) / 2, covariance, variance


def scan(design: Design, noise: NoisePrior, windows: Windows) -> Scan:
    """Maximise the likelihood of `fit_independent` over the changepoints.

    The search starts from the best set on a coarse grid. It then moves each changepoint in turn to
    the best step of its window, until none moves.
    """

    @cache
    def evidence(segment: int, start: int, stop: int) -> float:
        """Return a segment's log likelihood, with its coefficients integrated out."""
        return fit_independent(design.statistics(segment, start, stop), noise)[0]

    best = _best_on_coarse_grid(evidence, windows)
    profile = np.full((len(windows), windows.steps), np.nan)
    previous = None
    while best != previous:
        previous = list(best)
        profile[:] = np.nan
        for change in range(len(windows)):
            for step in windows.allowed(best, change):
                before, after = windows.around(best, change, step)
                profile[change, step] = evidence(*before) + evidence(*after)
            best[change] = int(np.nanargmax(profile[change]))
    return Scan(best, profile)


def _best_on_coarse_grid(evidence: Callable[[int, int, int], float], windows: Windows) -> list[int]:
    """Return the best changepoints on a coarse grid of each window, by dynamic programming."""
    grids = [w[:: -(-len(w) // _COARSE_CANDIDATES)] for w in windows.reachable()]
    # For each candidate: the highest log likelihood of the steps before it, and the changepoints.
    paths: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for segment, grid in enumerate([*grids, range(windows.steps, windows.steps + 1)]):
        paths = {
            stop: max(
                (total + evidence(segment, start, stop), [*path, stop])
                for start, (total, path) in paths.items()
                if stop - start >= windows.shortest
            )
            for stop in grid
        }
    return paths[windows.steps][1][:-1]
