"""From curves to anomalies: means over the model's steps, less the mean cycle and the trend."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sstnet.model.curves import Curves
from sstnet.model.cycle import seasonal_mean
from sstnet.model.linalg import Array, Indices

FEWEST_YEARS_A_STEP = 3
CONSTANT_SHARE = 0.01  # of a site's usual variance, below which a month counts as constant
QUIET_SHARE = 1 / 16  # of a site's usual variance, below which a step has a trend of its own
LEAST_F_RATIO = 2  # below which a trend is the same in all seasons
_FEWEST_YEARS_FOR_A_VARIANCE = 5


@dataclass(frozen=True)
class Anomalies:
    """Departures from each site's mean cycle and linear trend, in the curves' units.

    Attributes
    ----------
    values : (n, S, p)
        By year, step and site, with NaN in the gaps.
    expected : (n, S, p)
        The mean cycle and the trend that were subtracted.
    follows : (n,)
        Whether a year begins where the one before it ends.
    time : (n,)
        Each year's place in time.
    """

    values: Array
    expected: Array
    follows: NDArray[np.bool_]
    time: Array


def anomalies(
    curves: Curves, firsts: Indices, training: Curves | None = None, harmonics: int = 0
) -> Anomalies:
    """Average the curves over the steps that begin at `firsts`, and remove cycle and trend.

    Those two are estimated from `training`, if given: the same curves, with NaN in some years.
    The trend's slope follows so many `harmonics` of the year.
    """
    follows = curves.follows
    means = _step_means(curves, firsts, follows)
    fitted = means if training is None else _step_means(training, firsts, follows)
    cycle = seasonal_mean(fitted)
    values = means - cycle - _trend(fitted - cycle, curves.time, harmonics)
    return Anomalies(values, means - values, follows, curves.time)


def lagged(values: Array, lag: int, follows: NDArray[np.bool_]) -> Array:
    """Shift (n, S, ...) values `lag` steps later, with NaN where the year before is absent."""
    earlier = np.roll(values.reshape(-1, *values.shape[2:]), lag, axis=0).reshape(values.shape)
    earlier[~follows, :lag] = np.nan
    return earlier


def mean_present(values: Array, axis: int | tuple[int, ...]) -> Array:
    """`np.nanmean` with `keepdims`, which gives NaN for an empty mean without warning of it."""
    seen = np.isfinite(values)
    count = seen.sum(axis=axis, keepdims=True)
    return values.sum(axis=axis, keepdims=True, where=seen) / np.where(count, count, np.nan)


def _step_means(curves: Curves, firsts: Indices, follows: NDArray[np.bool_]) -> Array:
    """Average the curves over each step; NaN where under half of its days have one.

    Anomalies are averaged and the mean cycle is added back, so that a gap does not bias the mean.
    """
    values = curves.values
    if ahead := firsts[0]:
        values = np.roll(values.reshape(-1, values.shape[2]), -ahead, axis=0).reshape(values.shape)
        values[~np.roll(follows, -1), -ahead:] = np.nan
        firsts = firsts - ahead
    cycle, lengths = seasonal_mean(values), np.diff([*firsts, values.shape[1]])[:, None]
    counts = np.add.reduceat(np.isfinite(values), firsts, axis=1, dtype=float)
    totals = np.add.reduceat(np.nan_to_num(values - cycle, copy=False), firsts, axis=1)
    levels = np.array([mean_present(part, 0)[0] for part in np.split(cycle, firsts[1:])])
    return levels + totals / np.where(2 * counts >= lengths, counts, np.nan)


def annual_waves(steps: int, harmonics: int) -> Array:
    """Return a constant, and the cosine and sine of each harmonic, as (steps, 1 + 2 harmonics)."""
    phase = 2 * np.pi * np.arange(steps) / steps
    waves = (wave(k * phase) for k in range(1, harmonics + 1) for wave in (np.cos, np.sin))
    return np.column_stack([np.ones(steps), *waves])


def _trend(anomalies: Array, years: Array, harmonics: int) -> Array:
    """Return each site's least-squares line through the years, at every step.

    The slope's harmonics are shrunk by their F ratio, as they are often mere noise.
    A step that hardly varies, as in a dry season, leans towards a slope of its own. The other
    steps' slope would be most of its anomaly, and would be alike at all such sites.
    """
    time = np.where(np.isfinite(anomalies), years[:, None, None], np.nan)
    centred, waves = time - mean_present(time, 0), annual_waves(time.shape[1], harmonics)
    squares, products = np.nansum(centred**2, axis=0), np.nansum(centred * anomalies, axis=0)
    gram = np.einsum("sj,sa,sb->jab", squares, waves, waves)
    slopes = waves @ (np.linalg.pinv(gram) @ (products.T @ waves)[..., None])[..., 0].T
    if harmonics:
        level = products.sum(axis=0) / squares.sum(axis=0).clip(1e-12)
        parts = (slopes - level) * centred, anomalies - slopes * centred
        signal, noise = (((waves.T[1:] @ np.nan_to_num(x)) ** 2).sum(axis=(0, 1)) for x in parts)
        ratio = signal * (np.isfinite(anomalies).any(axis=1).sum(axis=0) - 2) / noise.clip(1e-300)
        slopes = level + (1 - LEAST_F_RATIO / np.fmax(ratio, LEAST_F_RATIO)) * (slopes - level)
    own = products / np.where(squares > 0, squares, np.inf)
    quiet = np.nan_to_num(1 - variance_shares(anomalies - own * centred) / QUIET_SHARE).clip(0)
    return (slopes + quiet * (own - slopes)) * (years[:, None, None] - mean_present(time, 0))


def variance_shares(values: Array) -> Array:
    """Return each step's (S, p) variance over its site's mean one; NaN where years are too few."""
    enough = np.isfinite(values).sum(axis=0) >= _FEWEST_YEARS_FOR_A_VARIANCE
    variances = np.where(enough, mean_present(values**2, 0)[0], np.nan)
    usual = mean_present(variances, 0)
    return variances / np.where(usual > 0, usual, np.nan)
