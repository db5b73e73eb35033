"""Years of anomalies laid end to end, so that each step has a past."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import lagged, mean_present


@dataclass(frozen=True)
class History:
    """Standardised anomalies as one series, in which a blank year stands for any that are absent.

    Attributes
    ----------
    observed : (n, S, p)
        With NaN in the gaps.
    filled : (T, p)
        In a gap, the last value decays at the site's lag-one autocorrelation. It uses no later one.
    times : (n, S)
        Each step's place in `filled`.
    """

    observed: Array
    filled: Array
    times: Indices

    @classmethod
    def of(cls, observed: Array, follows: NDArray[np.bool_], persistence: Array) -> "History":
        years, steps, sites = observed.shape
        times = (np.arange(years) + np.cumsum(~follows))[:, None] * steps + np.arange(steps)
        series = np.zeros((times.max() + 1, sites))
        series[times] = observed
        now = np.arange(len(series))[:, None]
        last = np.maximum.accumulate(np.where(np.isfinite(series), now, 0))
        filled = np.take_along_axis(series, last, 0) * persistence ** (now - last)
        return cls(observed, filled, times)


def autocorrelation(observed: Array, follows: NDArray[np.bool_]) -> Array:
    """Return the (p,) lag-one autocorrelations of standardised anomalies, from 0 to 0.99."""
    products = mean_present(observed * lagged(observed, 1, follows), (0, 1))[0, 0]
    return np.nan_to_num(products).clip(0, 0.99)
