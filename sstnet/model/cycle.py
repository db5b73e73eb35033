"""The mean seasonal cycle of curves with gaps."""

import numpy as np

from sstnet.model.linalg import Array

_PASSES = 8


def seasonal_mean(curves: Array) -> Array:
    """The (T, p) mean over years of (n, T, p) curves.

    A plain mean of the years at hand jumps wherever one of them enters a gap, and the jump would
    pass into every other year's anomaly. So each year's anomaly is carried across its gaps in a
    straight line, for this mean alone.
    """
    seen = np.isfinite(curves)
    mean = curves.sum(axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
    present = seen.any(axis=1)
    broken = np.argwhere(present & ~seen.all(axis=1))
    covered = seen.any(axis=0)
    steps = np.arange(curves.shape[1])
    for _ in range(_PASSES if len(broken) else 0):
        anomalies = np.nan_to_num(curves - mean)
        for year, location in broken:
            known, curve = seen[year, :, location], anomalies[year, :, location]
            curve[:] = np.interp(steps, steps[known], curve[known])
        mean += anomalies.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    return np.where(covered, mean, np.nan)


def packing_noise(curves: Array) -> Array:
    """The (p,) differences between years that are small enough to be rounding alone."""
    ranges = np.fmax.reduce(curves, axis=0) - np.fmin.reduce(curves, axis=0)
    return 1e-3 * np.fmax.reduce(ranges, axis=0)
