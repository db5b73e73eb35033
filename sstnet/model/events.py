"""Events: a source is held to its typical course, and the other sites respond through the network.

This is the statistical twin of a pacemaker experiment. The course is the source's regression on
its own value in one month. To stay on it, the source needs a push at each step, and each other site
gets the share of that push which goes with it in the fit's residuals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sstnet.model.dynamics import HARMONICS, ModelDraws, steps_in
from sstnet.model.linalg import Array
from sstnet.model.series.anomalies import mean_present
from sstnet.model.series.gaps import PLUG_IN_SEED
from sstnet.model.series.trends import Estimate, LaggedRegression, Timing, Trend, by_gaps

YEARS_BEFORE = 2  # at which the others start from zero, so that the start has faded a year later


@dataclass(frozen=True)
class Event:
    """One source's event, in standard deviations of each site.

    Attributes
    ----------
    anomalies, residuals : (n, S, p)
        Standardised anomalies, and what the fit leaves of them. Both have NaN in the gaps.
    source, month
        From 0.
    """

    model: ModelDraws
    timing: Timing
    anomalies: Array
    residuals: Array
    source: int
    month: int

    @property
    def step(self) -> int:
        """The middle step of the month, at which the lead is 0."""
        steps = steps_in(self.timing.months, self.month)
        return int(steps[len(steps) // 2])

    @cached_property
    def _source(self) -> Array:
        """The source's (n, S) anomalies from a trend that may curve."""
        _, known, values = next(by_gaps(self.anomalies[..., [self.source]]))
        return np.where(known, Trend.of(known, self.timing.time).removed(values)[..., 0], np.nan)

    @cached_property
    def _in_month(self) -> Array:
        steps = steps_in(self.timing.months, self.month)
        return mean_present(self.timing.at(self._source, steps), 0)[0]

    @property
    def years(self) -> int:
        """The number of years in which the source is known in its month."""
        return int(np.isfinite(self._in_month).sum())

    @cached_property
    def size(self) -> float:
        """The standard deviation of the source's mean over its month."""
        spent = Trend.of(np.isfinite(self._in_month)[:, None], self.timing.time).leverage.sum()
        return float(np.sqrt(np.nansum(self._in_month**2) / max(self.years - spent, 1)))

    @property
    def index(self) -> Array:
        """The source's (n,) standardised values in its month."""
        return self._in_month / self.size

    @cached_property
    def paths(self) -> Array:
        """The (step, draw, p) responses, from `YEARS_BEFORE` before the month to a year after."""
        count = len(self.timing.months)
        steps = self.step + np.arange(-YEARS_BEFORE * count, count + 1)
        months = self.timing.months[steps % count]
        # A Bayesian bootstrap over years gives each draw of the model a course of its own.
        rng = np.random.default_rng(PLUG_IN_SEED)
        weights = rng.exponential(size=(self.model.draws, len(self.timing.time)))
        course, shares = self._courses(steps, weights), self._same_step_slopes(weights)

        def held(step: int, values: Array) -> Array:
            push = course[step] - values[:, self.source]
            month = months[step]
            values = values + push[:, None] * (shares @ HARMONICS[month]) * self.model.varies[month]
            values[:, self.source] = course[step]
            return values

        return self.model.run(np.zeros((1, self.anomalies.shape[2])), months, held)

    def _courses(self, steps: np.ndarray, weights: Array) -> Array:
        """Return the source's (step, draw) slopes on its index, under (draw, n) weights."""
        index, values = self.index, self.timing.at(self._source, steps)
        products, squares = np.nan_to_num(values * index), np.nan_to_num(index**2)
        slopes = products @ weights.T / ((np.isfinite(values) * squares) @ weights.T).clip(1e-9)
        # The size of one standard deviation is uncertain too.
        variance = weights @ squares / (weights @ np.isfinite(index))
        return slopes * np.sqrt(variance / variance.mean())

    def _same_step_slopes(self, weights: Array) -> Array:
        """Return the (draw, p, 3) harmonics of the slope of each residual on the source's."""
        known, residuals = np.isfinite(self.residuals), np.nan_to_num(self.residuals)
        terms = residuals[..., self.source, None] * HARMONICS[self.timing.months]
        gram = np.einsum("nsp,nsa,nsb->npab", known, terms, terms, optimize=True)
        gram, moments = (np.tensordot(weights, x, 1) for x in (gram, residuals.mT @ terms))
        ridge = np.mean(terms[..., 0] ** 2) * np.diag([1e-6, 1, 1]) + 1e-12 * np.eye(3)
        return np.linalg.solve(gram + ridge, moments[..., None])[..., 0]

    def response(self) -> Estimate:
        """Return every site's (lead, p) mean response."""
        paths = self.paths[-len(self.timing.leads) :]
        return Estimate(paths.mean(axis=1), 1.96 * paths.std(axis=1))

    def regression(self) -> Estimate:
        """Return the (lead, p) lagged regression of every site on the source's index."""
        found = np.full((2, len(self.timing.leads), self.anomalies.shape[2]), np.nan)
        for sites, known, values in by_gaps(self.anomalies):
            regress = LaggedRegression(self.index, self.step, known, self.timing)
            found[..., sites] = regress(Trend.of(known, self.timing.time).removed(values))
        return Estimate(*found)
