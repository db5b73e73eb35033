"""From curves to innovations: what each location's own past does not predict, on a common scale.

These steps are plugged in before sampling. They take out the mean cycle, the trend, the memory and
the variance, each with its own seasons, so that only dependence is left to move a boundary.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from sstnet.dates import YEAR_LENGTH, day_of_year
from sstnet.model.curves import Curves
from sstnet.model.cycle import seasonal_mean
from sstnet.model.linalg import Array, Indices

LAGS = 3
HARMONICS = 2
# A year's variance is shrunk towards that of all years, as if by this many more steps.
YEAR_PRIOR_STEPS = 20
VARIANCE_WINDOW = 1 / 15  # of the year
FEWEST_YEARS_A_STEP = 3


@dataclass(frozen=True)
class Innovations:
    """Curves at the model's own steps.

    Attributes
    ----------
    values : (n, S, p)
        Standardised innovations: mean 0 and variance 1 at every step. NaN where there is none.
    predicted : (n, S, p)
        The mean cycle, the trend and what the location's last steps predict, in the curves' units.
    firsts : (S,)
        The position of each step's first day among the curves' days.
    follows : (n,)
        Whether a year begins where the one before it ends.
    """

    values: Array
    predicted: Array
    firsts: Indices
    follows: NDArray[np.bool_]


def step_firsts(days: NDArray, step_days: int, cuts: Sequence[int], start: str | None) -> Indices:
    """Group the (T,) days into steps of about `step_days`, of which one begins at each cut.

    In a whole year the last step may run on into the next one. Without cuts, steps are then
    counted from 1 January, so that they are the same wherever the cube's year starts.
    """
    if not _is_whole_year(days):
        cuts = [0, *cuts]
    elif not cuts:
        cuts = [int(np.searchsorted(days, day_of_year("01-01", start or "01-01"))) % len(days)]
    together = max(1, round(step_days / np.median(np.diff(days))))
    parts = [
        first
        + np.linspace(
            0, stop - first, max(1, round((stop - first) / together)), endpoint=False
        ).round()
        for first, stop in pairwise([*sorted(set(cuts)), min(cuts) + len(days)])
    ]
    return np.sort(np.concatenate(parts).astype(np.intp) % len(days))


def step_of_days(firsts: Indices, days: int) -> Indices:
    """The step that each of the curves' days is in; -1 is the last step of the year before."""
    return np.searchsorted(firsts, np.arange(days), side="right") - 1


def innovations(curves: Curves, firsts: Indices) -> Innovations:
    """Average over the steps that begin at `firsts`, and take out all but the innovations."""
    years, follows = _year_numbers(curves)
    means = _step_means(curves.values, firsts, follows)
    anomalies = means - seasonal_mean(means)
    anomalies -= _trend(anomalies, years)
    phase = 2 * np.pi * np.arange(len(firsts)) / len(firsts)
    waves = [wave(k * phase) for k in range(1, HARMONICS + 1) for wave in (np.cos, np.sin)]
    seasons = np.tile(np.column_stack([np.ones(len(firsts)), *waves]), (len(years), 1))
    remembered = np.empty_like(anomalies)
    for location in range(anomalies.shape[2]):
        series = anomalies[..., location]
        past = np.column_stack([lagged(series, lag + 1, follows).ravel() for lag in range(LAGS)])
        remembered[..., location] = _remembered(series.ravel(), past, seasons).reshape(series.shape)
    predicted = means - anomalies + np.nan_to_num(remembered)
    return Innovations(_standardised(anomalies - remembered), predicted, firsts, follows)


def lagged(values: Array, lag: int, follows: NDArray[np.bool_]) -> Array:
    """(n, S, ...) values as they were `lag` steps earlier; NaN where that is across a join."""
    earlier = np.roll(values.reshape(-1, *values.shape[2:]), lag, axis=0).reshape(values.shape)
    earlier[~follows, :lag] = np.nan
    return earlier


def mean_present(values: Array, axis: int | tuple[int, ...]) -> Array:
    """The mean of what is present, and NaN without a warning where nothing is."""
    count = np.isfinite(values).sum(axis=axis, keepdims=True)
    return np.nansum(values, axis=axis, keepdims=True) / np.where(count, count, np.nan)


def _is_whole_year(days: NDArray) -> bool:
    """Whether the days run right round the year, which may be one of 360 days."""
    counted = len(days) == days[-1] and len(days) in (12, 52, 73)  # months, weeks or pentads
    return bool(counted or days[-1] - days[0] + np.diff(days).max() >= YEAR_LENGTH - 5)


def _step_means(values: Array, firsts: Indices, follows: NDArray[np.bool_]) -> Array:
    """A step needs half of its days. The daily cycle is set aside, lest a gap bias its mean."""
    if ahead := firsts[0]:
        values = np.roll(values.reshape(-1, values.shape[2]), -ahead, axis=0).reshape(values.shape)
        values[~np.roll(follows, -1), -ahead:] = np.nan
        firsts = firsts - ahead
    cycle, lengths = seasonal_mean(values), np.diff([*firsts, values.shape[1]])[:, None]
    counts = np.add.reduceat(np.isfinite(values), firsts, axis=1, dtype=float)
    totals = np.add.reduceat(np.nan_to_num(values - cycle, copy=False), firsts, axis=1)
    levels = np.array([mean_present(part, 0)[0] for part in np.split(cycle, firsts[1:])])
    return levels + totals / np.where(2 * counts >= lengths, counts, np.nan)


def _year_numbers(curves: Curves) -> tuple[Array, NDArray[np.bool_]]:
    """The years as numbers, and which of them carry on from the one before.

    None does if the curves cover only part of a year, or if the labels are no years.
    """
    years = curves.years
    if years.dtype.kind == "M":
        years = years.astype("datetime64[Y]").astype(int)
    if years.dtype.kind not in "fiu":
        return np.arange(len(years), dtype=float), np.zeros(len(years), bool)
    numbers = years.astype(float)
    return numbers, (np.diff(numbers, prepend=np.nan) == 1) & _is_whole_year(curves.days)


def _trend(anomalies: Array, years: Array) -> Array:
    time = np.where(np.isfinite(anomalies), years[:, None, None], np.nan)
    centred = time - mean_present(time, 0)
    squares = np.nansum(centred**2, axis=(0, 1))
    slope = np.nansum(centred * anomalies, axis=(0, 1)) / np.where(squares, squares, 1)
    return slope * centred


def _remembered(series: Array, past: Array, seasons: Array) -> Array:
    """What an autoregression with seasonal coefficients predicts, from as many lags as are there.

    After a gap the first step has no prediction, and the next ones use shorter autoregressions.
    """
    at_hand = np.isfinite(past).cumprod(axis=1).sum(axis=1)
    prediction = np.full(len(series), np.nan)
    for order in np.unique(at_hand[at_hand > 0]):
        design = (past[:, :order, None] * seasons[:, None, :]).reshape(len(series), -1)
        usable = (at_hand >= order) & np.isfinite(series)
        known = design[usable]
        coefficients = np.linalg.lstsq(known.T @ known, known.T @ series[usable], rcond=1e-10)[0]
        prediction[at_hand == order] = design[at_hand == order] @ coefficients
    return prediction


def _standardised(residuals: Array) -> Array:
    """Give each location mean 0 and variance 1 at each time of year, and nearly so in each year.

    A step that too few years cover, or that never varies, becomes a gap.
    """
    values = residuals - mean_present(residuals, 0)
    variance = mean_present(values**2, 0)
    enough = np.isfinite(values).sum(axis=0) >= FEWEST_YEARS_A_STEP
    values = _scaled_by_step(
        np.where(enough & (variance > 1e-4 * mean_present(variance, 1)), values, np.nan)
    )
    steps = np.isfinite(values).sum(axis=1, keepdims=True)
    squares = np.nansum(values**2, axis=1, keepdims=True)
    return _scaled_by_step(
        values / np.sqrt((squares + YEAR_PRIOR_STEPS) / (steps + YEAR_PRIOR_STEPS))
    )


def _scaled_by_step(values: Array) -> Array:
    """Divide by the standard deviation in a short moving window of the year.

    Harmonics could not follow a jump in the variance, and what they missed would pass for a
    boundary. A single step's own variance is so noisy that it would weaken every correlation.
    """
    width = round(VARIANCE_WINDOW * values.shape[1]) // 2 * 2 + 1
    sums = np.array([np.nansum(values**2, axis=0), np.isfinite(values).sum(axis=0)])
    squares, counts = np.maximum(uniform_filter1d(sums, width, axis=1, mode="wrap"), 1e-300)
    return values / np.sqrt(squares / counts)
