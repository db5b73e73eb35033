"""The mean seasonal cycle of curves with gaps."""

import numpy as np

from sstnet.model.linalg import Array

_PASSES = 8


def seasonal_mean(curves: Array) -> Array:
    """Return the (T, p) mean over years of (n, T, p) curves with NaN in the gaps.

    A plain mean of the available years jumps wherever one of them enters a gap, and the jump would
    pass into every other year's anomaly. So each year's anomaly is interpolated linearly across its
    gaps and the mean is corrected, several times over. The interpolated values serve only this
    mean. The result is NaN where no year has data.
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
