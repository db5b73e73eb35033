"""Whether coefficients are the same through the years, from each year's influence on them."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtr

from sstnet.model.linalg import Array
from sstnet.model.series.gaps import PLUG_IN_SEED

COSINES = 8  # of Nyblom's statistic; the rest hold 7% of its mean
HARMONIC_WEIGHT = 0.5  # of a change in a link's season, beside one in its mean
PERMUTATIONS = (999, 19_999)  # the second are for links that at most `_FEW` of the first exceed
_FEW, _BATCH = 5, 1000
WINDOW_YEARS = 21


def change_p_values(yearly: Array, time: Array) -> Array:
    """Test m links for a drift or a step, given (n, m, 3) influences in n distinct years.

    The statistic is Nyblom's, the sum of squares of the influences' running sums, in its expansion
    in cosines of time. Years are permuted. A link that has no influences gets NaN.
    """
    sizes, order = np.sqrt((yearly**2).sum(axis=0)), np.arange(1, COSINES + 1)[:, None]
    scaled = yearly / np.where(sizes > 0, sizes, np.inf) * [1, HARMONIC_WEIGHT, HARMONIC_WEIGHT]
    cosines = np.cos(np.pi * order * (time - time.min() + 0.5) / (np.ptp(time) + 1)) / order
    rng = np.random.default_rng(PLUG_IN_SEED)

    def statistics(links: np.ndarray, years: np.ndarray) -> Array:
        sums = cosines[:, years].reshape(-1, len(time)) @ scaled[:, links].reshape(len(time), -1)
        sums = sums.reshape(COSINES, len(years), len(links), 3)
        return np.einsum("kplh,kplh->pl", sums, sums)

    p_values, links = np.full(yearly.shape[1], np.nan), np.flatnonzero(sizes[:, 0] > 0)
    for count in PERMUTATIONS:
        observed, beyond = statistics(links, np.arange(len(time))[None]), np.zeros(len(links))
        for first in range(0, count if len(links) else 0, _BATCH):
            years = np.tile(np.arange(len(time)), (min(_BATCH, count - first), 1))
            permuted = statistics(links, rng.permuted(years, axis=1))
            beyond += (permuted >= observed * (1 - 1e-9)).sum(axis=0)
        p_values[links], links = (1 + beyond) / (1 + count), links[beyond <= _FEW]
    return p_values


def zero_p_values(estimate: Array, yearly: Array) -> Array:
    """Test estimates against zero by the jackknife, given (n, ...) influences; NaN without any.

    Influences have heavy tails, so Student's t gets half as many degrees of freedom as years.
    """
    error = np.sqrt((yearly**2).sum(axis=0))
    return 2 * stdtr(len(yearly) / 2, -abs(estimate) / np.where(error > 0, error, np.nan))


class Running(NamedTuple):
    """A coefficient's departures from its mean, in running windows of `years` years.

    A constant coefficient stays within `band` of its mean, in all windows, in 95% of records.
    """

    time: Array
    departure: Array
    band: float
    years: int


def running(yearly: Array, share: Array, time: Array) -> Running:
    """Follow one coefficient, given its (n,) influences and shares of information by time."""
    width = min(WINDOW_YEARS, max(len(time) // 3, 2))
    years = np.tile(np.arange(len(time)), (1 + PERMUTATIONS[0], 1))
    years[1:] = np.random.default_rng(PLUG_IN_SEED).permuted(years[1:], axis=1)
    pull, information, middle = (
        sliding_window_view(x, width, axis=-1).sum(axis=-1)
        for x in (yearly[years], share[years], time)
    )
    departures = np.divide(pull, information, out=np.zeros_like(pull), where=information > 0)
    band = float(np.quantile(abs(departures[1:]).max(axis=1), 0.95))
    return Running(middle / width, np.where(information[0] > 0, departures[0], np.nan), band, width)
