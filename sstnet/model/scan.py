"""The scan that opens warm-up: a search of the whole windows, with locations taken as independent.

The posterior of a changepoint has modes thousands of log units deep, which no chain crosses.
Without the graph, a candidate's likelihood needs only K×K matrices, so all can be compared.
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
    """The best changepoints, and the (changes, T) log likelihood of each with the others there."""

    changepoints: list[int]
    profile: Array


def fit_independent(statistics: Statistics, noise: NoisePrior) -> tuple[float, Array, Array]:
    """Fit each location's coefficients their own covariance, by a few EM steps.

    Returns the log likelihood, with coefficients integrated out; the (p, K, K) covariances; and
    the noise variances.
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
        expected_excess = (
            np.einsum("ijkl,ijkl->j", posterior_covariance, statistics.gram)
            * years
            / len(posterior_covariance)
        )
        variance = noise.estimate(statistics, statistics.residual_squares(mean) + expected_excess)
    log_determinant = np.linalg.slogdet(covariance)[1].sum()
    log_determinant += np.linalg.slogdet(precision)[1].mean(axis=0).sum()
    fit = statistics.log_likelihood(statistics.squares, variance)
    return fit + float((mean * linear).sum() - years * log_determinant) / 2, covariance, variance


def scan(design: Design, noise: NoisePrior, windows: Windows) -> Scan:
    """Find the best set on a coarse grid, then move each changepoint over its whole window."""

    @cache
    def score(segment: int, start: int, stop: int) -> float:
        return fit_independent(design.statistics(segment, start, stop), noise)[0]

    best = _best_on_coarse_grid(score, windows)
    profile = np.full((len(windows), windows.steps), np.nan)
    previous = None
    while best != previous:
        previous = list(best)
        profile[:] = np.nan
        for change in range(len(windows)):
            for step in windows.allowed(best, change):
                profile[change, step] = sum(score(*s) for s in windows.around(best, change, step))
            best[change] = int(np.nanargmax(profile[change]))
    return Scan(best, profile)


def _best_on_coarse_grid(score: Callable[[int, int, int], float], windows: Windows) -> list[int]:
    """Dynamic programming: keep the best path to each candidate for each changepoint in turn."""
    grids = [w[:: -(-len(w) // _COARSE_CANDIDATES)] for w in windows.reachable()]
    paths: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}
    for segment, grid in enumerate([*grids, range(windows.steps, windows.steps + 1)]):
        paths = {
            stop: max(
                (total + score(segment, start, stop), [*path, stop])
                for start, (total, path) in paths.items()
                if stop - start >= windows.shortest
            )
            for stop in grid
        }
    return paths[windows.steps][1][:-1]
