"""Gaps, smoothing and scaling, on plain arrays in which NaN marks a missing value."""

import numpy as np
from scipy.ndimage import convolve1d

from sstnet.dates import YEAR_LENGTH

_BLOCK_SITES = 64
SCALINGS: dict[str | None, str] = {
    "per-curve": "each curve scaled to mean 0 and standard deviation 1",
    "anomaly": "each site's mean seasonal cycle removed",
    "none": "not scaled",
}


def site_blocks(sites: int) -> list[np.ndarray]:
    """The sites' numbers in blocks, so that the temporary arrays of a large cube stay small."""
    return np.array_split(np.arange(sites), -(-sites // _BLOCK_SITES))


def fill_gaps(values: np.ndarray, longest: int) -> np.ndarray:
    """Interpolate linearly over whole gaps of at most `longest` steps, in (step, site) values.

    They are changed in place. Returns a mask of those that were filled.
    """
    filled = np.isnan(values)
    for site in np.flatnonzero(filled.any(axis=0)):
        column = values[:, site]
        known, missing = np.flatnonzero(np.isfinite(column)), np.flatnonzero(np.isnan(column))
        if known.size < 2:
            continue
        missing = missing[(missing > known[0]) & (missing < known[-1])]
        after = np.searchsorted(known, missing)
        short = missing[known[after] - known[after - 1] - 1 <= longest]
        column[short] = np.interp(short, known, column[known])
    return filled & np.isfinite(values)


def smooth(values: np.ndarray, width: float) -> np.ndarray:
    """A centred moving average, `width` steps wide, along the first axis.

    A step counts by the share of it that the window covers, so any width is centred. Next to a
    gap or an end the average is over the values present; missing ones stay missing.
    """
    if width <= 1:
        return values
    half_width = int(np.ceil((width - 1) / 2))
    window = np.minimum((width + 1) / 2 - np.abs(np.arange(-half_width, half_width + 1)), 1)
    present = np.isfinite(values)
    total = convolve1d(np.where(present, values, 0), window, axis=0, mode="constant")
    weight = convolve1d(present.astype(float), window, axis=0, mode="constant")
    return total / np.where(present, weight, np.nan)


def mean_present(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """The mean of what is present, and NaN without a warning where nothing is."""
    count = np.isfinite(values).sum(axis=axis, keepdims=True)
    return np.nansum(values, axis=axis, keepdims=True) / np.where(count, count, np.nan)


def remove_trend(curves: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Subtract each site's linear trend from (year, day, site) curves, keeping its mean.

    The trend is fitted together with the mean seasonal cycle, which would otherwise bias it.
    """
    time = np.arange(len(curves))[:, None, None] + days[:, None] / YEAR_LENGTH
    time = np.where(np.isfinite(curves), time, np.nan)
    centred = remove_cycle(time)
    sum_of_squares = np.nansum(centred**2, axis=(0, 1))
    sum_of_products = np.nansum(centred * remove_cycle(curves), axis=(0, 1))
    slope = sum_of_products / np.where(sum_of_squares, sum_of_squares, 1)
    return curves - slope * (time - mean_present(time, (0, 1)))


def scaled(curves: np.ndarray, scale: str | None) -> np.ndarray:
    """Apply one of `SCALINGS` to (year, day, site) curves."""
    if scale == "per-curve":
        return standardise(curves)
    return remove_cycle(curves) if scale == "anomaly" else curves


def remove_cycle(curves: np.ndarray) -> np.ndarray:
    """Subtract from (year, day, site) curves each site's mean over the years for each day."""
    return curves - mean_present(curves, 0)


def mean_cycle(values: np.ndarray, inner: slice, steps_a_year: int) -> np.ndarray:
    """Return the mean seasonal cycle of (step, site) values, repeated to their full length.

    The means are taken over the steps in `inner`, which must be whole years.
    """
    cycle = mean_present(values[inner].reshape(-1, steps_a_year, values.shape[1]), 0)[0]
    return cycle[(np.arange(len(values)) - inner.start) % steps_a_year]


def standardise(curves: np.ndarray) -> np.ndarray:
    """Give each of the (year, day, site) curves mean 0 and sample standard deviation 1.

    A curve with a single value has no such scale, and becomes missing.
    """
    centred = curves - mean_present(curves, 1)
    count = np.isfinite(curves).sum(axis=1, keepdims=True)
    sum_of_squares = np.nansum(centred**2, axis=1, keepdims=True)
    return centred / np.sqrt(sum_of_squares / np.where(count > 1, count - 1, np.nan))
