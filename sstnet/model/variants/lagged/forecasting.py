"""Forecasts of years that a fit has not seen, their skill, and the forecast from the last step.

Each fifth of the years is forecast by a fit to the rest, from which the mean cycle, the trend and
everything else are estimated anew.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from sstnet.model.curves import Curves
from sstnet.model.dynamics import Terms, forecasts
from sstnet.model.kernels.links_numpy import FORBIDDEN
from sstnet.model.linalg import Array, Indices
from sstnet.model.series.anomalies import CONSTANT_SHARE, Anomalies, mean_present
from sstnet.model.series.history import History
from sstnet.model.variants.lagged.design import Calendar, Design, design_of
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.estimates import short_estimates
from sstnet.model.variants.lagged.prior import FORECAST_PRIOR

FOLDS, FOLD_DRAWS = 5, 60
# Errors in the years of a fit are smaller than in others, as if it had spent so many years.
SPENT_YEARS = 3
_FEWEST_ERRORS = 5
_MOST_VALUES = 8e6  # that are computed for hindcasts, unless those start only once a month


class Runs(NamedTuple):
    """Forecasts from some steps.

    Attributes
    ----------
    year, step : (init,)
        The position of the last step that each has seen.
    mean, observed : (init, lead, p)
        Anomalies in the curves' units; NaN where the site was not observed at the start.
    target_year, target_month : (init, lead)
        The position of the year that is forecast, or -1 for none; and the month from 0.
    """

    year: Indices
    step: Indices
    mean: Array
    observed: Array
    target_year: Indices
    target_month: Indices


@dataclass(frozen=True)
class Forecaster:
    """A fitted model, which can be run from any anomalies. The last three are its design's."""

    calendar: Calendar
    terms: Terms
    deviation: Array
    persistence: Array
    varies: NDArray[np.bool_]

    @classmethod
    def of(cls, calendar: Calendar, design: Design, terms: Terms) -> "Forecaster":
        return cls(calendar, terms, design.deviation, design.persistence, design.varies)

    def run(self, found: Anomalies, starts: NDArray[np.bool_], leads: Indices) -> Runs:
        """Forecast from the steps that the (n, S) `starts` mark, at these leads."""
        months, steps = self.calendar.months, len(self.calendar.months)
        deviation = np.where(self.deviation > 0, self.deviation, np.nan)
        history = History.of(found.values / deviation, found.follows, self.persistence)
        now = history.times[starts]
        past = history.filled[now + np.arange(1 - steps, 1)[:, None]]
        ahead = now + np.arange(1, leads[-1] + 1)[:, None]
        made = forecasts(past, months[ahead % steps], self.terms, self.calendar.ends, self.varies)
        mean = np.stack([x for lead, x in enumerate(made, 1) if lead in leads], axis=1) * deviation
        series = np.full((len(history.filled) + steps, len(deviation)), np.nan)
        years = np.full(len(series), -1)
        series[history.times], years[history.times] = found.values, np.arange(len(starts))[:, None]
        seen, targets = np.isfinite(series[now, None]), now[:, None] + leads
        values = np.where(seen, mean, np.nan), np.where(seen, series[targets], np.nan)
        year, step = np.nonzero(starts)
        return Runs(year, step, *values, years[targets], months[targets % steps])


@dataclass(frozen=True)
class Hindcasts:
    """Forecasts of held-out years: `runs` of the model, and of each site's `own` past alone.

    Attributes
    ----------
    leads
        In steps.
    sd : (init, lead, p)
        That of the error, as judged from the years of the fit that made the forecast.
    models
        The folds' fits.
    """

    leads: Indices
    runs: Runs
    own: Array
    sd: Array
    models: list[Forecaster]

    @cached_property
    def _squares(self) -> Array:
        """The (3, init, lead, p) squared errors with links, without and of 0, as shares of that."""
        observed = self.runs.observed
        squares = np.nan_to_num([(observed - x) ** 2 for x in (self.runs.mean, self.own, 0)])
        totals = squares[2].sum(axis=0)
        return squares / np.where(totals > 0, totals, np.inf)

    def skill(self, step_days: float) -> list[dict[str, float]]:
        """Return the share of variance that is predicted at each lead, as a mean over the sites."""
        with_links, own, sites = self._squares.sum(axis=(1, 3))
        return [
            {"lead_days": round(lead * step_days), "with_links": 1 - a / n, "own_past": 1 - b / n}
            for lead, a, b, n in np.column_stack([self.leads, with_links, own, sites]).tolist()
            if n
        ]

    def gain_p_value(self) -> float:
        """Test whether the links gain anything at the first three leads, over all sites or at one.

        These are t tests of the years' gains. The least p-value is corrected for the sites' number.
        """
        gains = (self._squares[1] - self._squares[0])[:, :3]
        gains = np.dstack([gains.sum(axis=2), gains])
        by_year = np.array([gains[self.runs.year == x].sum(0) for x in np.unique(self.runs.year)])
        error = by_year.std(axis=0) / np.sqrt(len(by_year) - 1)
        t = by_year.mean(axis=0) / np.where(error > 0, error, np.inf)
        overall, *sites = stdtr(len(by_year) - 1, -t.max(axis=0))
        return float(min(2 * overall, 2 * len(sites) * min(sites), 1))


def fold_fits(
    training: Anomalies, calendar: Calendar, rule: NDArray[np.int8], engine: str
) -> list[Forecaster]:
    """Fit the model to some years' anomalies, with its links and without."""
    design = design_of(training, calendar).without_slow()
    rules = rule, np.full_like(rule, FORBIDDEN)
    both = (Equations(design, each, calendar.link_windows, FORECAST_PRIOR) for each in rules)
    terms = (short_estimates(each, engine, FOLD_DRAWS).terms() for each in both)
    return [Forecaster.of(calendar, design, each) for each in terms]


def hindcasts(curves: Curves, calendar: Calendar, rule: NDArray[np.int8], engine: str) -> Hindcasts:
    """Forecast every year by the fit that leaves out its fold."""
    count, steps, sites = len(curves.years), len(calendar.months), len(curves.names)
    months = np.round(np.arange(1, 13) * steps / 12).clip(1).astype(np.intp)
    leads = np.union1d(months, calendar.ends[1:][calendar.ends[1:] < months[0]])
    stride = int(np.clip(count * steps**2 * sites // _MOST_VALUES, 1, months[0]))
    starts, monthly = (np.tile(np.arange(steps) % x == 0, (count, 1)) for x in (stride, months[0]))
    (year, step), models = np.nonzero(starts), []
    mean, own, observed, sd = np.full((4, len(year), len(leads), sites), np.nan)
    target_year = np.full((len(year), len(leads)), -1)
    years = np.flatnonzero(np.isfinite(curves.values).any(axis=(1, 2)))
    for fold in curves.folds(FOLDS, years):
        training = curves.without_years(fold)
        known, found = calendar.anomalies(training), calendar.anomalies(curves, training)
        fits = fold_fits(known, calendar, rule, engine)
        near = np.isin(np.arange(count), [fold[0] - 1, *fold, *(fold - 1)])
        runs, alone = (each.run(found, starts & near[:, None], leads) for each in fits)
        spent = min(SPENT_YEARS / (len(years) - len(fold)), 0.5)
        errors = error_sd(fits[0].run(known, monthly, leads)) * np.sqrt((1 + spent) / (1 - spent))
        init, lead = np.nonzero(np.isin(runs.target_year, fold))
        places = np.flatnonzero(near[year])[init], lead
        for whole, part in (mean, runs.mean), (own, alone.mean), (observed, runs.observed):
            whole[places] = part[init, lead]
        target_year[places] = runs.target_year[init, lead]
        sd[places] = errors[runs.target_month[init, lead], lead]
        models.append(fits[0])
    target_month = calendar.months[(step[:, None] + leads) % steps]
    return Hindcasts(
        leads, Runs(year, step, mean, observed, target_year, target_month), own, sd, models
    )


def error_sd(runs: Runs) -> Array:
    """Return the (12, lead, p) root mean square error, by the month that is forecast.

    Each month counts twice, with its neighbours once, and one more error of the usual size. A month
    with hardly any error, as in a dry season, stands alone. An untested lead gets the largest.
    """
    squares, member = (runs.mean - runs.observed) ** 2, np.eye(12)[runs.target_month]
    sums = np.einsum(
        "ilm,kilp->kmlp", member, [np.nan_to_num(squares), np.isfinite(squares)], optimize=True
    )
    totals, counts = sums.sum(axis=2, keepdims=True)  # over all leads
    own = totals / counts.clip(1)
    alone = (own < CONSTANT_SHARE * mean_present(squares, (0, 1))) & (counts >= _FEWEST_ERRORS)
    sums *= ~alone
    usual = sums[0].sum(axis=0) / np.where(sums[1].any(axis=0), sums[1].sum(axis=0), np.nan)
    totals, counts = 2 * sums + np.roll(sums, 1, axis=1) + np.roll(sums, -1, axis=1)
    sd = np.sqrt(np.where(alone, own, (totals + usual) / (counts + 1)))
    return np.where(np.isnan(sd), np.fmax.reduce(sd, axis=1, keepdims=True), sd)


class Forecast(NamedTuple):
    """A forecast of the next year of steps, from the step `step` of the year that is at `time`.

    `mean` and `sd` are (S, p), and `past` has the anomalies of up to two years to that step.
    """

    time: float
    step: int
    mean: Array
    sd: Array
    past: Array


def forecast(curves: Curves, calendar: Calendar, tested: Hindcasts) -> Forecast:
    """Forecast from the record's last step by the folds' mean, with the errors of their hindcasts.

    Anomalies are from the mean cycle and the trend of the fitted years.
    """
    record, steps = curves.with_later(), len(calendar.months)
    later = np.arange(len(curves.years), len(record.years))
    found = calendar.anomalies(record, record.without_years(later))
    year, step = divmod(_last_step(found.values), steps)
    kept = slice(year - int(found.follows[year]), year + 1)
    follows = np.arange(len(found.time[kept])) > 0
    last = replace(found, values=found.values[kept], follows=follows, time=found.time[kept])
    start = np.zeros(last.values.shape[:2], bool)
    start[-1, step] = True
    leads = np.arange(1, steps + 1)
    runs = [model.run(last, start, leads).mean[0] for model in tested.models]
    made = np.isfinite(runs).sum(axis=0)  # a fold's fit may lack a site with a short record
    mean = np.nansum(runs, axis=0) / np.where(made, made, np.nan)
    by_month = error_sd(tested.runs)[calendar.months[(step + leads) % steps]]
    weights = np.array([np.interp(leads, tested.leads, x) for x in np.eye(len(tested.leads))]).T
    sd = np.where(weights[..., None] > 0, weights[..., None] * by_month, 0).sum(axis=1)
    past = last.values.reshape(-1, mean.shape[1])[: np.flatnonzero(start)[0] + 1]
    return Forecast(float(record.time[year]), int(step), mean, sd, past)


def _last_step(values: Array) -> int:
    """Return the flat position of the step to forecast from, among (n, S, p) values.

    It is the last at which half of the sites have a value, or one within the quarter of a year
    before it at which more do.
    """
    counts = np.isfinite(values).sum(axis=2).ravel()
    last = np.flatnonzero(2 * counts >= counts.max())[-1]
    recent = np.arange(last, max(last - values.shape[1] // 4, 0) - 1, -1)
    return int(recent[counts[recent].argmax()])
