"""From anomalies to a regression of each site on the past of all sites.

These estimates are plugged in before sampling: each site's standard deviation, its forcing's
standard deviation in each month, a Student-t weight for each step, and the predictors in gaps.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sstnet.dates import YEAR_LENGTH, day_of_year, month_day
from sstnet.errors import SstnetError
from sstnet.model.curves import Curves, counted_unit
from sstnet.model.dynamics import HARMONICS, Terms, window_ends, window_means
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import (
    CONSTANT_SHARE,
    Anomalies,
    anomalies,
    lagged,
    mean_present,
    variance_shares,
)
from sstnet.model.series.history import History, autocorrelation
from sstnet.model.series.innovations import student_scale
from sstnet.model.series.steps import step_firsts
from sstnet.model.series.trends import Timing
from sstnet.settings.model import ModelSettings

FEWEST_ROWS = 24  # usable steps at a site
LEAST_VARIANCE = 0.1  # of the forcing's usual one, so that no month outweighs all the others
SLOWEST_FAST_YEARS, MOST_COSINES = 6, 100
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

    def timing(self, curves: Curves) -> Timing:
        return Timing(curves.time, curves.follows, self.months, self.first_days(curves.days))

    def first_days(self, days: NDArray) -> Indices:
        """Return each step's first day of a 365-day year, given the curves' days."""
        if counted_unit(days) == "months":
            return np.array([day_of_year(f"{month + 1}-01", "01-01") for month in self.firsts])
        return (
            self.firsts * YEAR_LENGTH // len(days) + 1 if counted_unit(days) else days[self.firsts]
        )

    @property
    def step_days(self) -> float:
        return YEAR_LENGTH / len(self.firsts)

    @property
    def lag_days(self) -> Array:
        """The mean lag of each window that a link may use."""
        return ((self.ends[1:] + self.ends[:-1] + 1) / 2 * self.step_days)[: self.link_windows]


@dataclass(frozen=True)
class Design:
    """The regression's N rows, one for each step with data, in the order of their months.

    Attributes
    ----------
    response : (N, p)
    predictors : (p, K, N)
        Standardised anomalies and their window means, each divided by its row's `weight`. A
        response is NaN where it or the step before it is missing, and in a constant month.
    slow : (m, N)
        Cosines of time, for slow changes in a site's level, divided by `weight` too.
    year, step, month, weight : (N,)
    varies : (12, p)
        Whether a site varies from year to year in each month. Rainfall may not.
    scale : (12, p)
        The standard deviation of a site's forcing in each month.
    unit : (p,)
        The coefficient of a link of strength 1 into each site.
    deviation, persistence : (p,)
        The anomalies' standard deviation, in the curves' units, and lag-one autocorrelation.
    promise : (p, p)
        The greatest chi-square that each (source, target) link reached in forward selection.
    """

    response: Array
    predictors: Array
    slow: Array
    year: Indices
    step: Indices
    month: Indices
    weight: Array
    varies: NDArray[np.bool_]
    scale: Array
    unit: Array
    deviation: Array
    persistence: Array
    promise: Array

    def of_years(self, years: Indices) -> "Design":
        """Keep the rows of some years, by position. A year may be repeated."""
        rows = np.sort(np.concatenate([np.flatnonzero(self.year == year) for year in years]))
        by_row = {
            x: getattr(self, x)[rows] for x in ("response", "year", "step", "month", "weight")
        }
        by_column = {x: getattr(self, x).take(rows, axis=-1) for x in ("predictors", "slow")}
        return replace(self, **by_row, **by_column)

    def without_slow(self) -> "Design":
        """Drop the slow changes, which say nothing of the years that a fit has not seen."""
        return replace(self, slow=self.slow[:0])

    def errors(self, terms: Terms) -> Array:
        """Return the (N, p) responses, less their means under a model."""
        errors, waves = self.response.copy(), HARMONICS[self.month]
        for source, target, window, coefficients in zip(*terms, strict=True):
            errors[:, target] -= self.predictors[source, window] * (waves @ coefficients)
        return errors

    def yearly_means(self, values: Array) -> Array:
        """Average (N, p) values over each year up to the last; NaN where it has none."""
        member = (self.year == np.arange(self.year.max() + 1)[:, None]).astype(float)
        counts = member @ np.isfinite(values)
        return member @ np.nan_to_num(values) / np.where(counts > 0, counts, np.nan)

    def log_sd_variance(self, values: Array) -> Array:
        """Return the sampling variance of the logarithm of each column's standard deviation."""
        squares = self.yearly_means(values**2)
        shares = squares / np.fmax(mean_present(squares, 0), 1e-12)
        years = np.isfinite(shares).sum(axis=0).clip(1)
        return np.nansum((shares - 1) ** 2, axis=0) / years**2 / 4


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
    persistence = autocorrelation(observed, found.follows)
    history = History.of(observed, found.follows, persistence)
    varies = _varying_months(observed, calendar.months)
    usable = usable_steps(found) & varies[calendar.months]
    year, step = np.nonzero(usable.any(axis=2))
    order = np.argsort(calendar.months[step], kind="stable")
    year, step, month = year[order], step[order], calendar.months[step[order]]

    sums = np.vstack([np.zeros(len(deviation)), history.filled.cumsum(axis=0)])
    predictors = window_means(sums, history.times[year, step], calendar.ends).transpose(2, 0, 1)
    response = np.where(usable, observed, np.nan)[year, step]
    by_site = zip(response.T, predictors, strict=True)
    scale = np.column_stack([_monthly_scale(own_residuals(*x, month), month) for x in by_site])
    # A step in which a link pushes hard is no outlier. Taking it for one would weaken the link.
    forcing, promise = _screen(response, predictors, scale, month, calendar.link_windows)
    forcing /= np.sqrt(np.fmax(mean_present(forcing**2, 0), 1e-12))
    weight = student_scale(forcing[None])[0, :, 0]
    # Forcing adds up over a month as the root of its steps, and a link's effect as their number.
    variance = np.average(scale[calendar.months] ** 2, axis=0, weights=varies[calendar.months])
    unit = np.sqrt(variance * 12 / len(calendar.months))
    slow = _slow_cosines(found.time[year] + step / len(calendar.months), len(np.unique(year)))
    response, predictors = response / weight[:, None], np.ascontiguousarray(predictors / weight)
    by_row = year, step, month, weight
    return Design(
        response,
        predictors,
        slow / weight,
        *by_row,
        varies,
        scale,
        unit,
        deviation,
        persistence,
        promise,
    )


def _varying_months(observed: Array, months: Indices) -> NDArray[np.bool_]:
    """Mark the (12, p) months in which each site varies, or is not known to be constant."""
    constant = variance_shares(observed) < CONSTANT_SHARE
    inside = months == np.arange(12)[:, None]
    return inside @ ~constant | ~inside.any(axis=1, keepdims=True)


def _slow_cosines(time: Array, years: int) -> Array:
    """Return (m, N) half-cosines over the record, with the amplitudes of a random walk's."""
    order = np.arange(1, 1 + min(2 * years // SLOWEST_FAST_YEARS, MOST_COSINES))[:, None]
    return np.cos(np.pi * order * (time - time.min()) / np.ptp(time)) / order


def own_residuals(response: Array, predictors: Array, month: Indices) -> Array:
    """Return the least-squares residuals of one site on its own past, with a slight ridge."""
    terms = np.column_stack([predictors.T, predictors[0, :, None] * HARMONICS[month, 1:]])
    known = terms[np.isfinite(response)]
    ridge = 0.1 * np.eye(terms.shape[1])
    slopes = np.linalg.solve(known.T @ known + ridge, known.T @ response[np.isfinite(response)])
    return response - terms @ slopes


def _screen(
    response: Array, predictors: Array, scale: Array, month: Indices, link_windows: int
) -> tuple[Array, Array]:
    """Add sources to each site's own past by forward selection.

    Returns the (N, p) scaled residuals, and the (source, target) `Design.promise`.
    """
    sites, waves = len(predictors), HARMONICS[month]
    candidates = predictors[:, :link_windows].reshape(-1, len(month))
    weights = np.isfinite(response) / scale[month]
    squared = candidates**2
    forcing, promise = np.empty_like(response), np.zeros((sites, sites))
    for site, (values, weight) in enumerate(zip(response.T, weights.T, strict=True)):
        squares = np.fmax(squared @ (weight[:, None] * waves) ** 2, 1e-12)
        terms = np.vstack([predictors[site], predictors[site, 0] * waves.T[1:]])
        residuals, free = np.nan_to_num(values) * weight, np.ones(len(candidates))
        basis = np.zeros((len(month), 0))
        for _ in range(1 + MOST_SCREENED):
            # An orthonormal basis of the new terms, which the slight ridge keeps finite.
            new = (terms * weight).T
            new -= basis @ (basis.T @ new)
            new = new @ np.linalg.inv(np.linalg.cholesky(new.T @ new + 0.1 * np.eye(len(terms)))).T
            basis, residuals = np.hstack([basis, new]), residuals - new @ (new.T @ residuals)
            products = candidates @ (weight[:, None] * np.hstack([waves * residuals[:, None], new]))
            free -= (products[:, 3:] ** 2).sum(axis=1) / squares[:, 0]
            gains = (products[:, :3] ** 2 / squares).sum(axis=1) / free.clip(0.05)
            gains *= np.count_nonzero(weight) / max(residuals @ residuals, 1e-12)
            promise[:, site] = np.maximum(promise[:, site], gains.reshape(sites, -1).max(axis=1))
            if gains.max() <= SCREEN_CHI_SQUARE:
                break
            terms = candidates[gains.argmax()] * waves.T
        forcing[:, site] = np.where(weight > 0, residuals, np.nan)
    return forcing, promise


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
    smooth = np.maximum(smooth, LEAST_VARIANCE * smooth[month].mean())
    return np.sqrt(smooth * np.mean(squares / smooth[month]))
