"""From curves to innovations: what each location's own past does not predict, on a common scale.

These steps are plugged in before sampling. They take out the mean cycle, the trend, the memory and
the variance, each with its own seasons, so that only dependence is left to move a boundary.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from sstnet.model.curves import Curves
from sstnet.model.cycle import packing_noise, seasonal_mean
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.seasonal.gaps import completed_by_one_network
from sstnet.model.variants.seasonal.steps import is_whole_year

LAGS = 3
HARMONICS = 2
TAIL_DEGREES_OF_FREEDOM = 8
# A location's variance drifts over the record. It is followed in a moving window of this share of
# a year, and shrunk towards the usual as if by this many more steps.
ERA, ERA_PRIOR_STEPS = 0.5, 20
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


def innovations(curves: Curves, firsts: Indices) -> Innovations:
    """Average over the steps that begin at `firsts`, and take out all but the innovations."""
    years, follows = year_numbers(curves)
    means = _step_means(np.where(frozen(curves.values), np.nan, curves.values), firsts, follows)
    anomalies = means - seasonal_mean(means)
    anomalies -= _trend(anomalies, years)
    phase = 2 * np.pi * np.arange(len(firsts)) / len(firsts)
    waves = [wave(k * phase) for k in range(1, HARMONICS + 1) for wave in (np.cos, np.sin)]
    seasons = np.tile(np.column_stack([np.ones(len(firsts)), *waves]), (len(years), 1))
    from_past = np.empty_like(anomalies)
    for location in range(anomalies.shape[2]):
        series = anomalies[..., location]
        past = np.column_stack([lagged(series, lag + 1, follows).ravel() for lag in range(LAGS)])
        from_past[..., location] = _autoregression(series.ravel(), past, seasons).reshape(
            series.shape
        )
    predicted = means - anomalies + np.nan_to_num(from_past)
    return Innovations(_standardised(anomalies - from_past), predicted, firsts, follows)


def frozen(values: Array) -> NDArray[np.bool_]:
    """Where several years share a location's lowest value for the day, as they do under sea ice.

    Such values follow no forcing, and would tie together all the locations that freeze.
    """
    lowest = values <= np.fmin.reduce(values, axis=0) + packing_noise(values)
    return lowest & (lowest.sum(axis=0) >= FEWEST_YEARS_A_STEP)


def lagged(values: Array, lag: int, follows: NDArray[np.bool_]) -> Array:
    """(n, S, ...) values as they were `lag` steps earlier; NaN where that is across a join."""
    earlier = np.roll(values.reshape(-1, *values.shape[2:]), lag, axis=0).reshape(values.shape)
    earlier[~follows, :lag] = np.nan
    return earlier


def mean_present(values: Array, axis: int | tuple[int, ...]) -> Array:
    """The mean of what is present, and NaN without a warning where nothing is."""
    seen = np.isfinite(values)
    count = seen.sum(axis=axis, keepdims=True)
    return values.sum(axis=axis, keepdims=True, where=seen) / np.where(count, count, np.nan)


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


def year_numbers(curves: Curves) -> tuple[Array, NDArray[np.bool_]]:
    """The years as numbers, and which of them carry on from the one before.

    None does if the curves cover only part of a year, or if the labels are no years.
    """
    years = curves.years
    if years.dtype.kind == "M":
        years = years.astype("datetime64[Y]").astype(int)
    if years.dtype.kind not in "fiu":
        return np.arange(len(years), dtype=float), np.zeros(len(years), bool)
    numbers = years.astype(float)
    return numbers, (np.diff(numbers, prepend=np.nan) == 1) & is_whole_year(curves.days)


def _trend(anomalies: Array, years: Array) -> Array:
    time = np.where(np.isfinite(anomalies), years[:, None, None], np.nan)
    centred = time - mean_present(time, 0)
    squares = np.nansum(centred**2, axis=(0, 1))
    slope = np.nansum(centred * anomalies, axis=(0, 1)) / np.where(squares, squares, 1)
    return slope * centred


def _autoregression(series: Array, past: Array, seasons: Array) -> Array:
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
    """Give each location mean 0 and variance 1 at each time of year, and nearly so in each era.

    A step that too few years cover, or that never varies, becomes a gap.
    """
    values = residuals - mean_present(residuals, 0)
    values /= np.sqrt(mean_present(values**2, (0, 1)))
    enough = np.isfinite(values).sum(axis=0) >= FEWEST_YEARS_A_STEP
    values = _scaled_by_step(np.where(enough & (mean_present(values**2, 0) > 1e-4), values, np.nan))
    values = _scaled_by_step(values / _student_scale(values))
    series, width = values.reshape(-1, values.shape[2]), round(ERA * values.shape[1]) // 2 * 2 + 1
    sums = [np.nan_to_num(series) ** 2, np.isfinite(series)]
    squares, counts = width * uniform_filter1d(sums, width, axis=1) + ERA_PRIOR_STEPS
    return _scaled_by_step(values / np.sqrt(squares / counts).reshape(values.shape))


def _student_scale(values: Array) -> Array:
    """Each step's (n, S, 1) scale, were its innovations Student-t with one network all year.

    Dividing by it keeps a few violent steps from deciding a boundary. It comes from the Mahalanobis
    distance, since the plain length is longest along the edges, and would weaken them.
    """
    completed, precision, _ = completed_by_one_network(values.swapaxes(0, 1))
    distance = ((completed @ precision) * completed).sum(axis=2).T[..., None]
    return np.sqrt(
        (TAIL_DEGREES_OF_FREEDOM + distance) / (TAIL_DEGREES_OF_FREEDOM + len(precision))
    )


def _scaled_by_step(values: Array) -> Array:
    """Divide by the standard deviation in a short moving window of the year.

    A single step's own variance is so noisy that it would weaken every correlation. But the window
    is held within two standard errors of it, since a jump that it missed could pass for a boundary.
    """
    width = round(VARIANCE_WINDOW * values.shape[1]) // 2 * 2 + 1
    sums = np.maximum([np.nansum(values**2, axis=0), np.isfinite(values).sum(axis=0)], 1e-9)
    squares, counts = np.maximum(uniform_filter1d(sums, width, axis=1, mode="wrap"), 1e-9)
    own, error = sums[0] / sums[1], np.exp(2 * np.sqrt(2 / np.maximum(sums[1], 1)))
    return values / np.sqrt(np.clip(squares / counts, own / error, own * error))
