"""From anomalies to innovations: the standardised residuals of each site's own autoregression.

These estimates are plugged in before sampling. They remove the autocorrelation and the variance,
both of which vary through the year, so that only dependence between sites can move a boundary.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from sstnet.model.curves import Curves
from sstnet.model.cycle import seasonal_mean
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import (
    FEWEST_YEARS_A_STEP,
    annual_waves,
    anomalies,
    lagged,
    mean_present,
)
from sstnet.model.series.gaps import completed_by_one_network
from sstnet.model.series.steps import step_of_days

LAGS = 3
HARMONICS = 2
TAIL_DEGREES_OF_FREEDOM = 8
# A location's variance drifts over the record. It is estimated in a moving window of this share of
# a year, and shrunk towards 1 by a prior that is worth this many steps.
ERA, ERA_PRIOR_STEPS = 0.5, 20
VARIANCE_WINDOW = 1 / 15  # of the year
MOST_NOISE = 0.15  # of the anomalies' variance; more than this may be fast weather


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
    noise : (S, p) or one for all
        The share of the innovations' variance that is observation noise.
    """

    values: Array
    predicted: Array
    firsts: Indices
    follows: NDArray[np.bool_]
    noise: Array | float = 0

    def by_day(self, days: int) -> NDArray[np.float32]:
        """Spread `predicted` over a year of so many days, as (n, T, p) curves."""
        step = step_of_days(self.firsts, days)
        fitted = self.predicted.astype(np.float32)[:, step]
        fitted[:, step < 0] = lagged(self.predicted, 1, self.follows)[:, :1]
        return fitted


def innovations(curves: Curves, firsts: Indices) -> Innovations:
    """Compute the innovations at the steps that begin at `firsts`."""
    found = anomalies(curves, firsts)
    seasons = np.tile(annual_waves(len(firsts), HARMONICS), (len(curves.years), 1))
    from_past, noise = np.empty_like(found.values), noise_variance(curves, firsts)
    for site, series in enumerate(np.moveaxis(found.values, 2, 0)):
        past = [lagged(series, lag + 1, found.follows).ravel() for lag in range(LAGS)]
        prediction, slopes = _autoregression(series.ravel(), np.column_stack(past), seasons)
        from_past[..., site] = prediction.reshape(series.shape)
        noise[site] *= 1 + slopes @ slopes  # a residual holds the noise of the earlier steps too
    residuals = found.values - from_past
    residuals -= mean_present(residuals, 0)
    values, predicted = _standardised(residuals), found.expected + np.nan_to_num(from_past)
    squared_scale = mean_present((values / np.where(residuals, residuals, np.nan)) ** 2, 0)[0]
    noise = np.nan_to_num(noise * squared_scale)
    return Innovations(values, predicted, firsts, found.follows, noise)


def estimation_share(values: Array) -> Array:
    """Return the (p,) share of (n, S, p) innovations' variance that is error in the estimates.

    To first order, each coefficient adds 1/N over N steps, and a variance from m steps adds 1/2m.
    """
    steps, count = values.shape[1], np.isfinite(values).sum(axis=(0, 1))
    window, era = _width(VARIANCE_WINDOW, steps), _width(ERA, steps)
    by_count = LAGS * (1 + 2 * HARMONICS) + steps / window / 2
    return by_count / count.clip(10 * by_count) + era / (era + ERA_PRIOR_STEPS) ** 2 / 2


def _width(share: float, steps: int) -> int:
    """Return the odd number of steps in a window of about this share of the year."""
    return round(share * steps) // 2 * 2 + 1


def noise_variance(curves: Curves, firsts: Indices) -> Array:
    """Estimate each site's (p,) variance of white observation noise, in a step's mean.

    Such noise lowers the autocovariance of daily changes at a lag of one, and at no longer lag. So
    it is the shortfall from a line through lags two and three. It is taken as 0 where it cannot be
    told from the signal: if a step has under three values, or a site has little persistence.
    """
    length = len(curves.days) / len(firsts)
    if length < 3:
        return np.zeros(len(curves.names))
    departures = curves.values - seasonal_mean(curves.values)
    changes = np.diff(departures, axis=1)
    first, second, third = (
        mean_present(changes[:, lag:] * changes[:, :-lag], (0, 1))[0, 0] for lag in (1, 2, 3)
    )
    nugget = 2 * second - third - first
    most = MOST_NOISE * mean_present(departures**2, (0, 1))[0, 0]
    return np.where((nugget > 0) & (nugget < most), nugget, 0) / length


def _autoregression(series: Array, past: Array, seasons: Array) -> tuple[Array, Array]:
    """Fit an autoregression with seasonal coefficients.

    Returns its one-step predictions, and its coefficients' annual means. After a gap the first step
    has no prediction, and the next ones use shorter autoregressions.
    """
    at_hand = np.isfinite(past).cumprod(axis=1).sum(axis=1)
    prediction, coefficients = np.full(len(series), np.nan), np.zeros(0)
    for order in np.unique(at_hand[at_hand > 0]):
        design = (past[:, :order, None] * seasons[:, None, :]).reshape(len(series), -1)
        usable = (at_hand >= order) & np.isfinite(series)
        known = design[usable]
        coefficients = np.linalg.lstsq(known.T @ known, known.T @ series[usable], rcond=1e-10)[0]
        prediction[at_hand == order] = design[at_hand == order] @ coefficients
    return prediction, coefficients[:: seasons.shape[1]]


def _standardised(residuals: Array) -> Array:
    """Give centred residuals variance 1 at each time of year, and nearly so in each era.

    A step that too few years cover, or that never varies, becomes a gap.
    """
    values = residuals / np.sqrt(mean_present(residuals**2, (0, 1)))
    enough = np.isfinite(values).sum(axis=0) >= FEWEST_YEARS_A_STEP
    values = _scaled_by_step(np.where(enough & (mean_present(values**2, 0) > 1e-4), values, np.nan))
    values = _scaled_by_step(values / student_scale(values))
    series, width = values.reshape(-1, values.shape[2]), _width(ERA, values.shape[1])
    sums = [np.nan_to_num(series) ** 2, np.isfinite(series)]
    squares, counts = width * uniform_filter1d(sums, width, axis=1) + ERA_PRIOR_STEPS
    return _scaled_by_step(values / np.sqrt(squares / counts).reshape(values.shape))


def student_scale(values: Array) -> Array:
    """Estimate each step's (n, S, 1) latent scale, under a multivariate Student-t model.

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

    A single step's sample variance is so noisy that it would weaken every correlation. The window's
    variance is still clipped to within two standard errors of it, since a jump in variance that
    was smoothed over could be mistaken for a boundary.
    """
    width = _width(VARIANCE_WINDOW, values.shape[1])
    sums = np.maximum([np.nansum(values**2, axis=0), np.isfinite(values).sum(axis=0)], 1e-9)
    squares, counts = np.maximum(uniform_filter1d(sums, width, axis=1, mode="wrap"), 1e-9)
    own, error = sums[0] / sums[1], np.exp(2 * np.sqrt(2 / np.maximum(sums[1], 1)))
    return values / np.sqrt(np.clip(squares / counts, own / error, own * error))
