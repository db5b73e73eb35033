"""Patterns that are in the data, and so survive any refit, but are no link or hide a longer one."""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import Anomalies, lagged
from sstnet.model.variants.lagged.design import Design, own_residuals

# Twins correlate at least so much, and their difference keeps at most this share of their memory.
TWIN_CORRELATION, TWIN_MEMORY_SHARE = 0.6, 0.25
TWIN_MEMORY = 0.4  # the least lag-one autocorrelation of what they share
TWIN_ASYMMETRY = 0.08  # between their two correlations at a lag of one step
SHIFT_Z, SHIFT_RATIO = 4, 3
LONGER_LEVEL = 0.005  # the chance that any pair seems to have a longer lag
LONGER_YEARS = 100  # the greatest sample size, in years, of the test for a longer lag


def _correlations(values: Array, lag: int, follows: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Return the (earlier site, later site) correlations of (n, S, p) values, and their counts."""
    later, earlier = (x.reshape(-1, x.shape[2]) for x in (values, lagged(values, lag, follows)))
    (a, has_a), (b, has_b) = ((np.nan_to_num(x), np.isfinite(x) * 1.0) for x in (earlier, later))
    scale = np.sqrt((a.T**2 @ has_b) * (has_a.T @ b**2))
    return a.T @ b / np.where(scale > 0, scale, np.inf), has_a.T @ has_b


def twins(found: Anomalies) -> NDArray[np.bool_]:
    """Mark the (p, p) pairs that look like one persistent series, each with noise of its own.

    Each then helps to predict the other, by averaging out its noise. Neither leads, and some
    combination of the two, which is noise alone, has no memory.
    """
    same, later = (_correlations(found.values, lag, found.follows)[0] for lag in (0, 1))
    marked = (abs(same) > TWIN_CORRELATION) & (abs(later - later.T) < TWIN_ASYMMETRY)
    pairs = np.argwhere(np.triu(marked & (abs(same) < 1), 1))
    blocks = pairs[:, :, None], pairs[:, None]
    memories = np.linalg.eigvals(np.linalg.solve(same[blocks], (later + later.T)[blocks] / 2)).real
    least, most = memories.min(axis=1), memories.max(axis=1)
    found_pairs = pairs[(most > TWIN_MEMORY) & (least < TWIN_MEMORY_SHARE * most)]
    marked = np.zeros_like(marked)
    marked[*found_pairs.T] = True
    return marked | marked.T


def shifted_sources(found: Anomalies, design: Design, origins: Indices) -> NDArray[np.bool_]:
    """Mark the (source, target) pairs whose target comes from data that seem stamped a step late.

    The innovations of several such pairs correlate at a lag of one step, and hardly at all at lags
    of none and two. After a true link from a persistent site, the correlation dies away slowly.
    """
    marked = np.zeros((len(origins), len(origins)), bool)
    if np.ptp(origins) == 0:
        return marked
    by_site = zip(design.response.T, design.predictors, strict=True)
    residuals = np.column_stack([own_residuals(*each, design.month) for each in by_site])
    innovations = np.full(found.values.shape, np.nan)
    innovations[design.year, design.step] = residuals / design.scale[design.month]
    by_lag = (_correlations(innovations, lag, found.follows) for lag in range(3))
    squares = np.array([correlation**2 * count for correlation, count in by_lag])
    for early, late in permutations(np.unique(origins), 2):
        across = np.outer(origins == early, origins == late)
        none, one, two = (squares[:, across] - 1).mean(axis=1)
        if (squares[1, across] > SHIFT_Z**2).sum() > 1 and one > SHIFT_RATIO**2 * max(none, two):
            marked |= across
    return marked


def longer_lags(design: Design, residuals: Array, windows: int) -> NDArray[np.bool_]:
    """Mark the (source, target) pairs whose next window predicts what the first `windows` miss.

    The z-scores of a record of over `LONGER_YEARS` are scaled down to that many years. Otherwise
    centuries of data make effects significant that are too small to matter.
    """
    sites = len(design.predictors)
    if windows == design.predictors.shape[1]:
        return np.zeros((sites, sites), bool)
    beyond = np.linalg.qr(design.predictors[:, : windows + 1].mT)[0][..., -1]
    weighted = np.nan_to_num(residuals) / design.scale[design.month]
    z = beyond @ weighted / np.sqrt(beyond**2 @ weighted**2).clip(1e-12)
    z *= min(1, LONGER_YEARS / len(np.unique(design.year))) ** 0.5
    return abs(z) > -ndtri(LONGER_LEVEL / sites**2 / 2)
