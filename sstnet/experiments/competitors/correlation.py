"""The usual climate network: join the sites whose anomalies correlate strongly."""

import numpy as np


def correlation_network(
    curves: np.ndarray, threshold: float = 0.5, *, edges: int | None = None
) -> np.ndarray:
    """Threshold the absolute Pearson correlation of standardised anomalies, over all days.

    Parameters
    ----------
    curves
        (year, day, location).
    edges
        If given, keep this many of the strongest pairs instead of using `threshold`.

    Returns
    -------
    Boolean (location, location).
    """
    anomalies = (curves - curves.mean(axis=0)) / curves.std(axis=0)
    strength = np.triu(np.abs(np.corrcoef(anomalies.reshape(-1, curves.shape[2]).T)), 1)
    if edges is not None:
        threshold = np.sort(strength, axis=None)[-edges - 1]
    upper = strength > threshold
    return upper | upper.T
