"""A periodic vector autoregression: its lag windows, its coefficients and its forecasts.

A predictor is a site's mean anomaly over a *window* of past steps. A *term* is one predictor in one
site's equation, with a coefficient that is a constant plus an annual harmonic of the month.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sstnet.dates import YEAR_LENGTH
from sstnet.model.linalg import Array, Indices

_PHASES = 2 * np.pi * np.arange(12) / 12
HARMONICS = np.column_stack([np.ones(12), np.cos(_PHASES), np.sin(_PHASES)])  # from January
WINDOW_ENDS_DAYS = (7, 15, 30, 60, 90, 180, 365)


class Terms(NamedTuple):
    """(m,) sources, targets and windows, and their (m, 3) `coefficients` on `HARMONICS`."""

    source: Indices
    target: Indices
    window: Indices
    coefficients: Array


def window_ends(steps: int) -> Indices:
    """Return the windows for a year of so many steps: window k has the lags after ends[k].

    It stops at ends[k + 1]. The first three are single steps, and the last reaches back a year.
    """
    later = np.round(np.array(WINDOW_ENDS_DAYS) * steps / YEAR_LENGTH).astype(np.intp)
    return np.union1d(np.arange(4), later)


def window_means(sums: Array, now: Indices | int, ends: Indices) -> Array:
    """Return the (window, ...) predictors of the steps `now`, given the sums before each step."""
    return np.array([(sums[now - a] - sums[now - b]) / (b - a) for a, b in pairwise(ends)])


def forecasts(
    past: Array, months: Indices, terms: Terms, ends: Indices, varies: NDArray | None = None
) -> Iterator[Array]:
    """Run the model forward without forcing, and yield the (case, site) anomalies of each step.

    Parameters
    ----------
    past : (step, case, site)
        The anomalies of the last `ends[-1]` steps.
    months : (step, case)
        The month, from 0, of each step to forecast.
    varies : (12, site)
        False for the months in which a site is constant, and so has no anomaly.
    """
    length, cases, sites = past.shape
    places, shape = (
        (terms.window * sites + terms.source, terms.target),
        ((len(ends) - 1) * sites, sites),
    )
    matrices = [sparse.csr_array((each, places), shape) for each in terms.coefficients.T]
    sums = np.zeros((1 + length + len(months), cases, sites))
    sums[1 : length + 1] = past.cumsum(axis=0)
    for step, month in enumerate(months):
        now = length + step
        predictors = np.hstack(list(window_means(sums, now, ends)))
        parts = np.array([predictors @ matrix for matrix in matrices])
        values = np.einsum("hcs,ch->cs", parts, HARMONICS[month])
        if varies is not None:
            values *= varies[month]
        sums[now + 1] = sums[now] + values
        yield values
