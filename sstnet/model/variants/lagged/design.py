"""From anomalies to a regression of each site on the past of all sites.

These estimates are plugged in before sampling: each site's standard deviation, its forcing's
standard deviation in each month, a Student-t weight for each step, and the predictors in gaps.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import YEAR_LENGTH, month_day
from sstnet.errors import SstnetError
from sstnet.model.curves import Curves, counted_unit
from sstnet.model.dynamics import HARMONICS, window_ends, window_means
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import Anomalies, anomalies, lagged, mean_present
from sstnet.model.series.gaps import completed_by_one_network
from sstnet.model.series.innovations import student_scale
from sstnet.model.series.steps import step_firsts
from sstnet.settings.model import ModelSettings

FEWEST_ROWS = 24  # usable steps at a site
SCREEN_CHI_SQUARE, MOST_SCREENED = 16, 8  # a p-value of 0.001, with three degrees of freedom


@dataclass(frozen=True)
class Calendar:
    """The model's steps of the year and its windows of lags.

    Attributes
    ----------
    firsts, months : (S,)
        Each step's first position among the curves' days, and its month from 0 for January.
    ends
        From `window_ends`. A site's own memory uses all the windows.
    link_windows
        How many of them, from the first, a link may use.
    """

    firsts: Indices
    months: Indices
    ends: Indices
    link_windows: int

    @classmethod
    def of(cls, days: NDArray, start: str | None, model: ModelSettings) -> "Calendar":
        """A year without a start date is taken to begin on 1 January."""
        firsts = step_firsts(days, model.step_days, [], start)
        middles = (firsts + (np.diff(firsts, append=firsts[0] + len(days)) - 1) // 2) % len(days)
        if counted_unit(days):
            months = middles * 12 // len(days)
        else:
            dates = (month_day(min(day, YEAR_LENGTH), start or "01-01") for day in days[middles])
            months = np.array([int(date[:2]) - 1 for date in dates])
        ends = window_ends(len(firsts))
        longest = round(model.max_lag_days * len(firsts) / YEAR_LENGTH)
        return cls(firsts, months, ends, max(int((ends[1:] <= longest).sum()), 1))

    def anomalies(self, curves: Curves, training: Curves | None = None) -> Anomalies:
        """Return the anomalies at these steps, from a trend that differs between seasons.

        Seas warm faster in some seasons. Left in, that would pass for seasonal links between them.
        """
        return anomalies(curves, self.firsts, training, harmonics=1)

    @property
    def step_days(self) -> float:
        return YEAR_LENGTH / len(self.firsts)

    @property
    def lag_days(self) -> Array:
        """The mean lag of each window that a link may use."""
        return ((self.ends[1:] + self.ends[:-1] + 1) / 2 * self.step_days)[: self.link_windows]


@dataclass(frozen=True)
class History:
    """Standardised anomalies as one series, in which a blank year stands for any that are absent.

    Attributes
    ----------
    observed : (n, S, p)
        With NaN in the gaps.
    filled : (T, p)
        In a gap, the last value decays at the site's lag-one autocorrelation. It uses no later one.
    times : (n, S)
        Each step's place in `filled`.
    """

    observed: Array
    filled: Array
    times: Indices

    @classmethod
    def of(cls, observed: Array, follows: NDArray[np.bool_], persistence: Array) -> "History":
        years, steps, sites = observed.shape
        times = (np.arange(years) + np.cumsum(~follows))[:, None] * steps + np.arange(steps)
        series = np.zeros((times.max() + 1, sites))
        series[times] = observed
        now = np.arange(len(series))[:, None]
        last = np.maximum.accumulate(np.where(np.isfinite(series), now, 0))
        filled = np.take_along_axis(series, last, 0) * persistence ** (now - last)
        return cls(observed, filled, times)


@dataclass(frozen=True)
class Design:
    """The regression's N rows, one for each step with data, in the order of their months.

    Attributes
    ----------
    response : (N, p)
    predictors : (p, K, N)
        Standardised anomalies and their window means, each divided by its row's `weight`. A
        response is NaN where it or the step before it is missing.
    year, step, month, weight : (N,)
    scale : (12, p)
        The standard deviation of a site's forcing in each month, given the other sites' forcing.
    unit : (p,)
        The coefficient of a link of strength 1 into each site.
    deviation, persistence : (p,)
        The anomalies' standard deviation, in the curves' units, and lag-one autocorrelation.
    """

    response: Array
    predictors: Array
    year: Indices
    step: Indices
    month: Indices
    weight: Array
    scale: Array
    unit: Array
    deviation: Array
    persistence: Array

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "gram"}

    @cached_property
    def gram(self) -> Array:
        """The (K p, 12, K p) inner products of the predictors within each month."""
        columns = self.predictors.swapaxes(0, 1).reshape(-1, len(self.month))
        gram = np.empty((len(columns), 12, len(columns)))
        for month in range(12):
            rows = columns[:, self.month == month]
            gram[:, month] = rows @ rows.T
        return gram

    def of_years(self, years: Indices) -> "Design":
        """Keep the rows of some years, by position. A year may be repeated."""
        rows = np.sort(np.concatenate([np.flatnonzero(self.year == year) for year in years]))
        by_row = {
            x: getattr(self, x)[rows] for x in ("response", "year", "step", "month", "weight")
        }
        return replace(self, predictors=np.ascontiguousarray(self.predictors[..., rows]), **by_row)


def usable_steps(found: Anomalies) -> NDArray[np.bool_]:
    """Mark the (n, S, p) steps that have a value, and follow one that has."""
    return np.isfinite(found.values + lagged(found.values, 1, found.follows))


def check_steps(curves: Curves, found: Anomalies) -> None:
    """Refuse a site that has too few usable steps."""
    counts = usable_steps(found).sum(axis=(0, 1))
    if counts.min() < FEWEST_ROWS:
        raise SstnetError(
            f"The site {curves.names[counts.argmin()]!r} has only {counts.min()} steps with a "
            f"value that follow another, and the lagged variant needs {FEWEST_ROWS}. Leave the "
            "site out, add years, or raise cube.max_gap_days."
        )


def design_of(found: Anomalies, calendar: Calendar) -> Design:
    """Lay out the regression, and estimate what is plugged into it."""
    deviation = np.sqrt(np.nan_to_num(mean_present(found.values**2, (0, 1))[0, 0]))
    observed = found.values / np.where(deviation > 0, deviation, 1)
    products = mean_present(observed * lagged(observed, 1, found.follows), (0, 1))[0, 0]
    persistence = np.nan_to_num(products).clip(0, 0.99)
    history, usable = History.of(observed, found.follows, persistence), usable_steps(found)
    year, step = np.nonzero(usable.any(axis=2))
    order = np.argsort(calendar.months[step], kind="stable")
    year, step, month = year[order], step[order], calendar.months[step[order]]

    sums = np.vstack([np.zeros(len(deviation)), history.filled.cumsum(axis=0)])
    predictors = window_means(sums, history.times[year, step], calendar.ends).transpose(2, 0, 1)
    response = np.where(usable, observed, np.nan)[year, step]
    by_site = zip(response.T, predictors, strict=True)
    residuals = np.column_stack([own_residuals(*each, month) for each in by_site])
    scale = np.column_stack([_monthly_scale(each, month) for each in residuals.T])
    # A step in which a link pushes hard is no outlier. Taking it for one would weaken the link.
    sources = predictors[:, : calendar.link_windows]
    by_site = zip(response.T, predictors, strict=True)
    forcing = np.column_stack([_screened_residuals(*each, sources, month) for each in by_site])
    innovations = (forcing / scale[month])[None]
    innovations /= np.sqrt(np.fmax(mean_present(innovations**2, 1), 1e-12))
    weight = student_scale(innovations)[0, :, 0]
    # The prior on the precision matrix expects its diagonal to be near 1.
    given_others = completed_by_one_network(innovations / weight[:, None])[1].diagonal() ** -0.5
    # Forcing adds up over a month as the root of its steps, and a link's effect as their number.
    unit = np.sqrt((scale[calendar.months] ** 2).mean(axis=0) * 12 / len(calendar.months))
    weighted = response / weight[:, None], np.ascontiguousarray(predictors / weight)
    return Design(
        *weighted, year, step, month, weight, scale * given_others, unit, deviation, persistence
    )


def own_residuals(response: Array, predictors: Array, month: Indices) -> Array:
    """Return the least-squares residuals of one site on its own past, with a slight ridge."""
    terms = np.column_stack([predictors.T, predictors[0, :, None] * HARMONICS[month, 1:]])
    known = terms[np.isfinite(response)]
    ridge = 0.1 * np.eye(terms.shape[1])
    slopes = np.linalg.solve(known.T @ known + ridge, known.T @ response[np.isfinite(response)])
    return response - terms @ slopes


def _screened_residuals(response: Array, own: Array, sources: Array, month: Indices) -> Array:
    """Return one site's residuals on its own past and on sources picked by forward selection."""
    candidates, waves = sources.reshape(-1, len(month)), HARMONICS[month]
    squares = np.fmax((candidates * np.isfinite(response)) ** 2 @ waves**2, 1e-12)
    residuals = own_residuals(response, own, month)
    for _ in range(MOST_SCREENED):
        known = np.nan_to_num(residuals)
        gains = ((candidates @ (waves * known[:, None])) ** 2 / squares).sum(axis=1)
        if gains.max() * np.isfinite(response).sum() <= SCREEN_CHI_SQUARE * known @ known:
            break
        own = np.vstack([own, candidates[gains.argmax()] * waves.T])
        residuals = own_residuals(response, own, month)
    return residuals


def _monthly_scale(residuals: Array, month: Indices) -> Array:
    """Smooth the residuals' (12,) standard deviations by two harmonics of their logarithm."""
    known = np.isfinite(residuals)
    if not residuals[known].any():
        return np.ones(12)
    squares, month = residuals[known] ** 2, month[known]
    counts = np.bincount(month, minlength=12)
    # Each month gets one more residual of the usual size, so that none has a variance of 0.
    variances = (np.bincount(month, squares, 12) + squares.mean()) / (counts + 1)
    waves = np.column_stack([HARMONICS, HARMONICS[2 * np.arange(12) % 12, 1:]])
    smooth = np.exp(waves @ np.linalg.lstsq(waves, np.log(variances), rcond=None)[0])
    return np.sqrt(smooth * np.mean(squares / smooth[month]))
