"""Warnings of memory that a model does not allow for: smoothed data, or correlated innovations."""

import numpy as np

from sstnet.console import counted
from sstnet.dates import YEAR_LENGTH
from sstnet.model.curves import Curves
from sstnet.model.cycle import seasonal_mean
from sstnet.model.linalg import Array
from sstnet.model.series.anomalies import lagged
from sstnet.model.series.innovations import LAGS, Innovations
from sstnet.model.series.steps import data_step

STANDARD_ERRORS = 5  # so many correlations are tried that fewer would be reached by chance
_AUTOCORRELATION = 0.1
_SMOOTHING_LAG, _SMOOTHED = 5, 0.4  # a 9-day mean of a random walk has 4/9
_ENOUGH_SITES = 100  # for a median


def smoothing_warnings(curves: Curves) -> list[str]:
    """Detect a moving average, by the autocorrelation of daily changes at a lag of five days."""
    if data_step(curves.days) > 2 or len(curves.days) < 60:
        return []
    values = curves.values[..., :: 1 + len(curves.names) // _ENOUGH_SITES]
    changes = np.diff(values - seasonal_mean(values), axis=1)
    pairs = changes[:, _SMOOTHING_LAG:], changes[:, :-_SMOOTHING_LAG]
    persistence = np.median(_correlation(*pairs)[0])
    if not persistence > _SMOOTHED:
        return []
    return [
        f"The curves look smoothed: daily changes five days apart have a correlation of "
        f"{persistence:.2f}. This variant needs unsmoothed values, since a moving average "
        "spreads each day's forcing over several steps. Build the cube from the original data."
    ]


def leftover_memory(curves: Curves, innovations: Innovations, most: int = 2 * LAGS) -> list[str]:
    """Warn of autocorrelation in the innovations, at lags of up to `most` steps."""
    values, lags = innovations.values, range(1, min(most + 1, len(innovations.firsts)))
    found = [_correlation(values, lagged(values, lag, innovations.follows)) for lag in lags]
    correlations, counts = np.array(found).swapaxes(0, 1)
    size = np.abs(correlations)
    size[(size < _AUTOCORRELATION) | (size * np.sqrt(counts) < STANDARD_ERRORS)] = 0
    if not size.any():
        return []
    lag, site = np.unravel_index(size.argmax(), size.shape)
    return [
        f"Memory is left over at {size.any(axis=0).sum()} of {len(curves.names)} sites, most at "
        f"{curves.names[site]}: an autocorrelation of {correlations[lag, site]:.2f} at "
        f"{counted(int(lag) + 1, 'step')}. Strengths may then be off. Smoothed or interpolated "
        f"data do this. {_longer_step(innovations)}"
    ]


def _longer_step(innovations: Innovations) -> str:
    days = 2 * round(YEAR_LENGTH / len(innovations.firsts))
    return f"A longer step, such as model.step_days = {days}, may help." if days <= 62 else ""


def _correlation(first: Array, second: Array) -> tuple[Array, Array]:
    """Return each site's correlation of two (n, S, p) arrays of mean 0, and its sample size."""
    both = np.isfinite(first * second)
    first, second = np.where(both, first, 0), np.where(both, second, 0)
    scale = np.sqrt((first**2).sum(axis=(0, 1)) * (second**2).sum(axis=(0, 1)))
    return (first * second).sum(axis=(0, 1)) / np.where(scale, scale, np.inf), both.sum(axis=(0, 1))
