"""A periodic vector autoregression: its lag windows, its coefficients and its forecasts.

A predictor is a site's mean anomaly over a *window* of past steps. A *term* is one predictor in one
site's equation, with a coefficient that is a constant plus an annual harmonic of the month.
"""

from collections.abc import Callable, Iterator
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


Hold = Callable[[int, Array], Array]  # takes a step's number and its anomalies, and changes them


class ModelDraws(NamedTuple):
    """Draws of a model, as the separate parts of one large model.

    Site j of draw d is its site d p + j. `ends` and the (12, p) `varies` are as for `forecasts`.
    """

    terms: Terms
    draws: int
    ends: Indices
    varies: NDArray[np.bool_]

    def run(self, recent: Array, months: Indices, hold: Hold | None = None) -> Array:
        """Return the (step, draw, p) anomalies that follow (step, p) ones, and zeros before those.

        `hold` acts on the (draw, p) anomalies of each step.
        """
        past = np.zeros((self.ends[-1], 1, self.draws * recent.shape[1]))
        past[-len(recent) :, 0] = np.tile(recent, self.draws)
        varies = np.tile(self.varies, self.draws)

        def held(step: int, values: Array) -> Array:
            by_draw = values.reshape(self.draws, -1)
            return hold(step, by_draw).reshape(values.shape) if hold else values

        later = forecasts(past, months[:, None], self.terms, self.ends, varies, held)
        return np.reshape(list(later), (len(months), self.draws, -1))


def steps_in(months: Indices, month: int) -> Indices:
    """Return the steps of a month in order, given each step's month; the nearest if it has none.

    A month that runs past the year's end has steps beyond the last.
    """
    distance = np.abs((months - month + 6) % 12 - 6)
    inside = months == months[distance.argmin()]
    return np.flatnonzero(inside & ~np.roll(inside, 1))[0] + np.arange(inside.sum())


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
    past: Array,
    months: Indices,
    terms: Terms,
    ends: Indices,
    varies: NDArray | None = None,
    hold: Hold | None = None,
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
    hold
        Applied to each step before the model goes on from it.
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
        if hold is not None:
            values = hold(step, values)
        sums[now + 1] = sums[now] + values
        yield values
