"""How well the model forecasts years that it has not seen, with its links and without them."""

from dataclasses import replace

import numpy as np

from sstnet.model.curves import Curves
from sstnet.model.dynamics import Terms, forecasts
from sstnet.model.kernels.links_numpy import FORBIDDEN
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.lagged.design import Calendar, History, design_of
from sstnet.model.variants.lagged.gibbs import Problem
from sstnet.model.variants.lagged.sampling import link_rule, short_fit
from sstnet.settings.model import ModelSettings, SamplerSettings

FOLDS = 5
# The posterior mean needs few draws, and without links its chain settles at once.
WITH_LINKS, OWN_PAST = {"warmup": 20, "draws": 50}, {"warmup": 5, "draws": 20}


def skill(
    curves: Curves, calendar: Calendar, model: ModelSettings, sampler: SamplerSettings
) -> list[dict[str, float]]:
    """Return the share of variance that is predicted at leads of 1 to 12 months, over the sites.

    Each fifth of the years is forecast by a fit to the rest, from which the mean cycle, the trend
    and everything else are estimated anew.
    """
    leads = np.unique(np.round(np.arange(1, 13) * len(calendar.months) / 12).clip(1)).astype(int)
    years = np.flatnonzero(np.isfinite(curves.values).any(axis=(1, 2)))
    squares = sum(
        _squared_errors(curves, fold, leads, calendar, model, sampler)
        for fold in np.array_split(years, FOLDS)
    )
    *errors, total = np.asarray(squares)
    known = total > 0
    shares = (1 - errors / np.where(known, total, 1)).sum(axis=2, where=known) / known.sum(
        axis=1
    ).clip(1)
    return [
        {"lead_days": round(lead * calendar.step_days), "with_links": links, "own_past": own}
        for lead, links, own, any_known in zip(
            leads.tolist(), *shares.tolist(), known.any(axis=1), strict=True
        )
        if any_known
    ]


def fold_fits(
    curves: Curves,
    fold: Indices,
    calendar: Calendar,
    model: ModelSettings,
    sampler: SamplerSettings,
) -> tuple[list[Terms], History, Array]:
    """Fit both models without a fold's years.

    Returns their coefficients, the history of all years on the training years' cycle, trend and
    scale, and the standard deviations of that scale.
    """
    values = curves.values.copy()
    values[fold] = np.nan
    training = replace(curves, values=values)
    design = design_of(calendar.anomalies(training), calendar)
    rule = link_rule(curves.names, model)
    problems = (
        Problem(design, calendar.link_windows, x, sampler.engine)
        for x in (rule, np.full_like(rule, FORBIDDEN))
    )
    fits = [
        short_fit(problem, model, sampler.changed(**lengths))[0]
        for problem, lengths in zip(problems, (WITH_LINKS, OWN_PAST), strict=True)
    ]
    found = calendar.anomalies(curves, training)
    observed = found.values / np.where(design.deviation > 0, design.deviation, np.nan)
    return fits, History.of(observed, found.follows, design.persistence), design.deviation


def _squared_errors(
    curves: Curves,
    fold: Indices,
    leads: Indices,
    calendar: Calendar,
    model: ModelSettings,
    sampler: SamplerSettings,
) -> Array:
    """Return the (3, lead, p) sums of squared errors: with links, without, and forecasting 0."""
    fits, history, deviation = fold_fits(curves, fold, calendar, model, sampler)
    steps = len(calendar.months)
    truth, seen = np.full((2, len(history.filled) + steps, len(deviation)), np.nan)
    truth[history.times[fold]], seen[history.times] = history.observed[fold], history.observed
    # Forecasts start about once a month, from the year before the fold on.
    origins = history.times[max(fold[0] - 1, 0) : fold[-1] + 1].ravel()[:: leads[0]]
    past = history.filled[origins + np.arange(1 - steps, 1)[:, None]]
    ahead = origins + np.arange(1, steps + 1)[:, None]
    # A forecast counts where its site was observed at its start.
    wanted = np.where(np.isfinite(seen[origins]), truth[ahead[leads - 1]], np.nan)
    months = calendar.months[ahead % steps]
    made = [np.array(list(forecasts(past, months, x, calendar.ends)))[leads - 1] for x in fits]
    return np.array([np.nansum((wanted - each) ** 2, axis=1) for each in (*made, 0)]) * deviation**2
