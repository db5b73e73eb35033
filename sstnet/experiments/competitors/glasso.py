"""The graphical lasso on anomalies, with its penalty chosen by cross-validation."""

import warnings
from typing import Any

import numpy as np

from sstnet.errors import missing_extra

_STEP_DAYS = 5


def require_scikit_learn() -> Any:
    """scikit-learn's GraphicalLassoCV."""
    try:
        from sklearn.covariance import GraphicalLassoCV
    except ImportError:
        raise missing_extra("The graphical lasso needs scikit-learn", "reproduce") from None
    return GraphicalLassoCV


def graphical_lasso(curves: np.ndarray) -> np.ndarray:
    """The (p, p) partial correlations of (year, day, location) curves, averaged over steps."""
    years, days, locations = curves.shape
    whole = curves[:, : days - days % _STEP_DAYS]
    steps = whole.reshape(years, -1, _STEP_DAYS, locations).mean(axis=2)
    anomalies = ((steps - steps.mean(axis=0)) / steps.std(axis=0)).reshape(-1, locations)
    cross_validated = require_scikit_learn()
    with warnings.catch_warnings(action="ignore"):  # of the smallest penalties not converging
        lasso = cross_validated().fit(anomalies)
    return partial_correlations(lasso.precision_)


def partial_correlations(precision: np.ndarray) -> np.ndarray:
    """Return the partial correlations of a (p, p) precision matrix, with a zero diagonal."""
    scale = precision.diagonal() ** -0.5
    return -precision * np.outer(scale, scale) * (1 - np.eye(len(scale)))
