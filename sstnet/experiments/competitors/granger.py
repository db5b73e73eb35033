"""Granger's F-tests, in a vector autoregression of all the sites."""

import numpy as np
from scipy import stats

from sstnet.model.linalg import Array


def granger_p_values(series: Array, lags: int) -> Array:
    """Test whether each site's last `lags` values help to predict each other site, given the rest.

    Takes (time, site) anomalies with mean zero and no gaps. Returns (source, target) p-values.
    """
    sites, now = series.shape[1], series[lags:]
    past = np.stack([series[lags - k : -k] for k in range(1, lags + 1)], 2).reshape(len(now), -1)
    inverse = np.linalg.inv(past.T @ past)
    slopes = inverse @ past.T @ now
    freedom = len(now) - sites * lags
    variance = ((now - past @ slopes) ** 2).sum(axis=0) / freedom
    blocks = np.einsum("iaib->iab", inverse.reshape(sites, lags, sites, lags))
    slopes = slopes.reshape(sites, lags, sites)
    gains = (slopes * np.linalg.solve(blocks, slopes)).sum(axis=1)
    return stats.f.sf(gains / lags / variance, lags, freedom)


def discoveries(p_values: Array, fdr: float) -> np.ndarray:
    """Select (source, target) links by Benjamini and Hochberg's rule. No site leads itself."""
    selected = ~np.eye(len(p_values), dtype=bool)
    selected[selected.copy()] = stats.false_discovery_control(p_values[selected]) <= fdr
    return selected
