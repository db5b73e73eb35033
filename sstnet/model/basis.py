"""Basis functions, as (days, size) matrices."""

import numpy as np
from numpy.typing import ArrayLike

from sstnet.model.linalg import Array


def evaluate_basis(kind: str, days: ArrayLike, size: int, knots: str = "even") -> Array:
    """Evaluate a fixed basis whose domain runs from the first to the last of `days`.

    Parameters
    ----------
    kind
        "bspline" (cubic, or of lower degree below four functions), "fourier" or "polynomial".
        The last two have a mean square of about 1.
    days : (T,)
        Increasing times.
    size
        The number of functions, K.
    knots
        "even", or "authors" for the B-spline knots of the paper's own code.

    Returns
    -------
    (T, K) array
    """
    position = unit_positions(days)
    if kind == "bspline":
        return _bsplines(position, size, knots)
    if kind == "fourier":
        return _fourier(position, size)
    if kind == "polynomial":
        legendre = np.polynomial.legendre.legvander(2 * position - 1, size - 1)
        return np.asarray(legendre * np.sqrt(2 * np.arange(size) + 1), dtype=float)
    raise ValueError(f"unknown basis {kind!r}")


def unit_positions(days: ArrayLike) -> Array:
    """Return the days rescaled linearly to run from 0 to 1."""
    elapsed = np.asarray(days, dtype=float)
    elapsed = elapsed - elapsed[0]
    return elapsed / (elapsed[-1] or 1.0)


def principal_components(curves: Array, size: int) -> Array:
    """Return the leading (T, size) principal components of (n, T, p) curves, pooled over sites.

    The curves are not centred here. Each second moment uses the curves that are observed on both of
    its days. A component is scaled to a mean square of 1, and its largest entry is positive.
    """
    rows = curves.transpose(0, 2, 1).reshape(-1, curves.shape[1])
    seen = np.isfinite(rows).astype(float)
    rows = np.nan_to_num(rows)
    moments = rows.T @ rows / np.maximum(seen.T @ seen, 1)
    components = np.linalg.eigh(moments)[1][:, : -size - 1 : -1]
    largest = components[np.abs(components).argmax(axis=0), np.arange(size)]
    return components * np.sign(largest) * np.sqrt(len(components))


def _bsplines(position: Array, size: int, knots: str) -> Array:
    from scipy.interpolate import BSpline  # slow to import, and most runs have no B-splines

    degree = min(3, size - 1)
    interior = np.linspace(0, 1, size - degree + 1)[1:-1]
    if knots == "authors" and len(interior):
        # Their code spaces K - 1 breaks evenly over the time steps, rounded down to whole
        # steps, and then loses the first interior one.
        breaks = len(position) * np.arange(size - 1) // (size - 2)
        interior = position[breaks[2:-1] - 1]
    sequence = np.concatenate([np.zeros(degree + 1), interior, np.ones(degree + 1)])
    return BSpline.design_matrix(position, sequence, degree).toarray()


def _fourier(position: Array, size: int) -> Array:
    # The period is one step longer than the span, so that the first and last days differ.
    angle = 2 * np.pi * position * (len(position) - 1) / len(position)
    order = np.arange(size)
    waves = np.outer(angle, (order + 1) // 2)
    basis = np.sqrt(2) * np.where(order % 2, np.sin(waves), np.cos(waves))
    basis[:, 0] = 1
    return basis
