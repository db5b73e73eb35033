"""The response to an event of cells that follow the network, and never act on it.

Each cell is regressed on the sites' present and recent anomalies under one ridge, and the
regression is applied to the event. Cells that have the same gaps share all the matrices.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from sstnet.model.dynamics import HARMONICS, window_means
from sstnet.model.events import Event
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import CONSTANT_SHARE
from sstnet.model.series.history import History, autocorrelation
from sstnet.model.series.trends import FEWEST_YEARS, LaggedRegression, Mask, Trend, by_gaps

WINDOW_ENDS_MONTHS = (1, 2, 5)  # the present month, the last one, and the three before it
MOST_COMPONENTS = 120  # of the predictors; the ridge leaves little of any beyond these
_ROUNDING = 1e-5  # of a value's size, in single precision
_BATCH = 512  # cells, whose arrays then stay in the processor's cache


class Responses(NamedTuple):
    """(lead, cell) values. A margin is half of a 95% interval."""

    mean: Array
    margin: Array
    p_value: Array
    regression: Array
    regression_margin: Array


class Followers:
    """Gives the responses of any cells to an event.

    Attributes
    ----------
    predictors : (n, S, k)
    course : (lead, k)
        The predictors' mean values in the event.
    spread : (lead, r, k)
        A square root of their covariance over the event's draws.
    ridge
        The number of predictors. As a prior, it has the sites explain half of a cell's variance.
    """

    def __init__(self, event: Event) -> None:
        self.event, timing = event, event.timing
        count = len(timing.months)
        ends = np.union1d([0, 1], np.round(np.array(WINDOW_ENDS_MONTHS) * count / 12)).astype(int)
        persistence = autocorrelation(event.anomalies, timing.follows)
        history = History.of(event.anomalies, timing.follows, persistence)
        predictors = _predictors(history.filled, history.times, timing.months, ends)
        last = np.arange(len(event.paths))[-len(timing.leads) :]
        months = timing.months[(event.step + timing.leads) % count]
        course = _predictors(event.paths, last, months[:, None], ends)
        self.ridge, rank = predictors.shape[2], predictors.shape[2] // 3
        if self.ridge > MOST_COMPONENTS:
            flat = predictors.reshape(-1, self.ridge)
            components = np.linalg.svd(flat, full_matrices=False)[2][:MOST_COMPONENTS].T
            predictors, course = predictors @ components, course @ components
        self.predictors, self.course = predictors, course.mean(axis=1)
        departures = (course - self.course[:, None]) / np.sqrt(course.shape[1])
        variances, directions = np.linalg.eigh(departures.mT @ departures)
        self.spread = (directions * np.sqrt(variances.clip(0))[:, None]).mT[:, -rank:]
        self._fit_of = lru_cache(8)(self._fit)

    def _fit(self, known: bytes) -> "_SharedFit":
        return _SharedFit(self, np.frombuffer(known, bool).reshape(self.predictors.shape[:2]))

    def __call__(self, values: Array) -> Responses:
        """Return the responses of (n, S, cell) values; NaN where a cell has too few or is constant.

        Steps at which the source is not known are left out.
        """
        unknown = np.isnan(self.event.anomalies[..., self.event.source, None])
        values = np.where(unknown, np.nan, values) if unknown.any() else values
        shape = len(Responses._fields), len(self.course), values.shape[2]
        found = np.full(shape, np.nan, np.float32)
        for cells, known, part in by_gaps(values):
            if known.sum(axis=0).max() >= FEWEST_YEARS:
                fit = self._fit_of(known.tobytes())
                for first in range(0, len(cells), _BATCH):
                    batch = slice(first, first + _BATCH)
                    found[..., cells[batch]] = fit(part[..., batch])
        return Responses(*found)


def _predictors(series: Array, now: Indices, months: Indices, ends: Indices) -> Array:
    """Return the window means of (step, ..., p) series up to `now`, times each harmonic."""
    sums = np.concatenate([np.zeros_like(series[:1]), series.cumsum(axis=0)])
    windows = np.concatenate(list(window_means(sums, now + 1, ends)), axis=-1)
    return (windows[..., None] * HARMONICS[months][..., None, :]).reshape(*windows.shape[:-1], -1)


class _SharedFit:
    """The regression of cells whose `known` values are the same.

    A response is a weighted sum of the cell's values, and its sampling variance comes from that
    sum's yearly parts. Residuals are too small where a year has leverage, as a great event does, so
    each year's are enlarged by (I - H)^(-1/2), which is Bell and McCaffrey's correction.
    """

    def __init__(self, followers: Followers, known: Mask) -> None:
        event, (years, steps) = followers.event, known.shape
        self.trend = Trend.of(known, event.timing.time)
        self.regression = LaggedRegression(event.index, event.step, known, event.timing)
        self.freedom = (known - self.trend.leverage).sum(axis=0).clip(1)[:, None].astype(np.float32)
        self.enough = (known.sum(axis=0) >= FEWEST_YEARS)[:, None]
        by_year = self.trend.removed(followers.predictors * known[..., None])
        design = by_year.reshape(known.size, -1)
        gram = design.T @ design + followers.ridge * np.eye(design.shape[1])
        solver = by_year @ np.linalg.inv(gram)
        hat = solver @ by_year.mT + self.trend.leverage[..., None] * np.eye(steps)
        shares, directions = np.linalg.eigh(np.eye(steps) - hat)
        weights = (solver @ followers.course.T).mT
        weights = weights @ directions / np.sqrt(shares.clip(0.01))[:, None] @ directions.mT
        # Satterthwaite's degrees of freedom, which are few if a few years have most of the weight.
        parts = (weights**2).sum(axis=2) + 1e-30
        self.t_freedom = (parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0))[:, None]
        arrays = design, solver.reshape(years * steps, -1).T, weights
        self.design, self.solver, self.weights, self.course, self.spread = (
            np.ascontiguousarray(x, np.float32)
            for x in (*arrays, followers.course, followers.spread)
        )

    def __call__(self, values: Array) -> Responses:
        """Fit (n, S, cell) values, each step in units of its own standard deviation."""
        anomalies, steps = self.trend.removed(values), self.regression.steps
        variance = np.einsum("nsc,nsc->sc", anomalies, anomalies) / self.freedom
        varies = variance > (_ROUNDING * abs(values).max(axis=0)) ** 2
        varies &= self.enough & (variance > CONSTANT_SHARE * variance.mean(axis=0))
        sd = np.sqrt(variance)
        scaled = (anomalies / np.where(varies, sd, np.inf)).reshape(len(self.design), -1)
        slopes = self.solver @ scaled
        yearly = self.weights @ (scaled - self.design @ slopes).reshape(values.shape)
        of_event = self.spread @ slopes
        error = np.einsum("nlc,nlc->lc", yearly, yearly)
        error = np.sqrt(error + np.einsum("lrc,lrc->lc", of_event, of_event))
        mean = self.course @ slopes
        tested = varies[steps] & (error > 0)
        p_value = 2 * stdtr(self.t_freedom, -abs(mean) / np.where(tested, error, np.nan))
        defined = np.where(self.enough[steps] & varies.any(axis=0), 1, np.nan)
        unit, margin = (sd * varies)[steps] * defined, stdtrit(self.t_freedom, 0.975) * error
        regression = (x * defined for x in self.regression(anomalies))
        return Responses(mean * unit, margin * unit, p_value, *regression)
