"""Finding single values, such as typing errors, that lie far beyond all the rest at their site."""

import numpy as np
from numpy.typing import NDArray

from sstnet.model.linalg import Array
from sstnet.model.series.anomalies import mean_present

GAP = 3  # a wild value is this many times as far out as the furthest of the rest
LEAST_SD = 10  # and this many of the rest's standard deviations
MOST_WILD = 5  # that are found at a site in one pass
_FEWEST_VALUES, _FEWEST_YEARS, _PASSES = 50, 5, 3


def wild_values(values: Array) -> NDArray[np.bool_]:
    """Mark the wild ones among (n, T, p) values.

    They are judged by their anomalies, and by how far they jut out from both of their neighbours.
    A great El Niño or a cloudburst is not wild, since other values come near it.
    """
    wild = np.zeros(values.shape, bool)
    for site, curves in enumerate(np.moveaxis(values, 2, 0).copy()):
        for _ in range(_PASSES):  # a wild value distorts the mean cycle, and can hide another
            if not (found := _at_site(curves)).any():
                break
            wild[found, site], curves[found] = True, np.nan
    return wild


def _at_site(curves: Array) -> NDArray[np.bool_]:
    enough = np.isfinite(curves).sum(axis=0) >= _FEWEST_YEARS
    anomalies = np.where(enough, curves - mean_present(curves, 0), np.nan).ravel()
    found = _beyond_gap(np.abs(anomalies))
    if not found.any():
        rise, fall = np.diff(anomalies, prepend=np.nan), -np.diff(anomalies, append=np.nan)
        found = _beyond_gap(np.minimum(np.abs(rise), np.abs(fall)) * (rise * fall > 0))
    return found.reshape(curves.shape)


def _beyond_gap(sizes: Array) -> NDArray[np.bool_]:
    """Mark the largest sizes, down to the first that is `GAP` times the next."""
    known = sizes[np.isfinite(sizes)]
    if len(known) < _FEWEST_VALUES:
        return np.zeros(len(sizes), bool)
    rest, top = np.split(np.partition(known, -MOST_WILD - 1), [-MOST_WILD - 1])
    top, spread = np.sort(top)[::-1], np.sqrt(np.mean(rest**2))
    beyond = top[:-1][(top[:-1] > GAP * top[1:]) & (top[:-1] > LEAST_SD * spread) & (spread > 0)]
    return sizes >= beyond.max(initial=0) if len(beyond) else np.zeros(len(sizes), bool)
