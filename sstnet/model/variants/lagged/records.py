"""Whether two records, or two groups of years, have the same links, and how far apart they are."""

import numpy as np
import scipy
from numpy.typing import NDArray

from sstnet.model.chain import Arrays
from sstnet.model.differences import group_differences
from sstnet.model.dynamics import HARMONICS
from sstnet.model.linalg import Array, Indices
from sstnet.model.variants.lagged.equations import Equations
from sstnet.model.variants.lagged.estimates import Estimates
from sstnet.model.variants.lagged.influence import link_influences

# Squared z-scores from which a coefficient counts. Models differ a little in many coefficients, and
# a link that comes or goes differs much in a few.
MANY_THRESHOLD, FEW_THRESHOLD = 2.0, 5.0
LIKELY_SHARE = 0.7  # of the false discovery rate, for the coefficients that are likeliest to differ
_PRESENT = 6.0  # the squared z-score, in both groups together, of a coefficient that is not zero
_TERMS = 6  # coefficients of a link
_BATCH = 600


def pseudo_values(equations: Equations) -> Array:
    """Return the jackknife's (n, pair, 6) pseudo-values of every link, in the years that have data.

    Their mean is the constant and the harmonic of a link's coefficient between standardised
    anomalies, for a month: over all lags, and then at the first alone, so that another lag shows.
    Pairs are (source, target), row by row. The values also vary as the sites' standard
    deviations do, which each record estimates for itself.
    """
    design, sites = equations.design, len(equations.rule)
    others = ~np.eye(sites, dtype=bool)
    sources = np.nonzero(others)[1].reshape(sites, -1)
    years, first_lag = np.unique(design.year), np.eye(equations.windows)[0]
    found = [link_influences(equations, sources, lags)[0] for lags in (None, first_lag)]
    estimate = np.concatenate([each.estimate for each in found], axis=-1)
    yearly = np.concatenate([each.yearly[years] for each in found], axis=-1)
    squares = design.yearly_means((design.predictors[:, 0] * design.weight).T ** 2)[years]
    log_sd = (squares / squares.mean(axis=0) - 1) / (2 * len(years))
    yearly = yearly + estimate * (log_sd[:, sources] - log_sd[..., None])[..., None]
    square = np.zeros((len(years), sites, sites, _TERMS))
    square[:, others] = (estimate + len(years) * yearly).reshape(len(years), -1, _TERMS)
    by_month = design.unit[:, None] * (design.step.max() + 1) / 12
    return (square.swapaxes(1, 2) * by_month)[:, others]


def record_differences(values: Array, in_first: NDArray[np.bool_]) -> Arrays:
    """Test records' `pseudo_values`. Coefficients that are not zero are likeliest to differ."""
    present = len(values) * values.mean(axis=0) ** 2 > _PRESENT * values.var(axis=0, ddof=1)
    return _link_differences(values, np.broadcast_to(1.0, values.shape), present, in_first)


def yearly_scores(estimates: Estimates, years: Indices) -> tuple[Array, Array]:
    """Return the (n, pair, 6) yearly sums of every link's score against one fit, and their counts.

    A score is the target's residual times what its own past leaves of the source, for the constant
    and the harmonic: at the link's likeliest lag, and then at the first.
    """
    equations, design = estimates.equations, estimates.equations.design
    sites, members = np.arange(len(equations.rule)), (design.year == years[:, None]).astype(float)
    links = estimates.mean[:, equations.slow_terms.stop :]
    sizes = (links.reshape(len(sites), equations.windows, 3, -1) ** 2).sum(axis=2)
    likeliest = equations.by_pair(sizes.swapaxes(0, 1)).argmax(axis=0)
    sums, counts = np.zeros((2, len(years), len(sites), len(sites), _TERMS))
    for target, residual in enumerate(estimates.residuals.T):
        lags = np.column_stack([likeliest[:, target], 0 * sites])
        terms = design.predictors[sites[:, None], lags, None] * HARMONICS[design.month].T
        terms = terms.reshape(-1, len(residual)) * equations.weight(target)
        own = equations.own_rows(target)[:-1]
        terms -= terms @ np.linalg.pinv(own) @ own
        scores = members @ (terms * np.nan_to_num(residual)).T
        sums[:, :, target] = scores.reshape(len(years), -1, _TERMS)
        counts[:, :, target] = (members @ np.isfinite(residual))[:, None, None]
    others = sites[:, None] != sites
    return sums[:, others], counts[:, others]


def score_differences(sums: Array, counts: Array, in_first: NDArray[np.bool_]) -> Arrays:
    """Test `yearly_scores`. A link's annual mean is the likeliest coefficient to differ."""
    means = np.broadcast_to(np.arange(_TERMS) == 0, sums.shape[1:])
    return _link_differences(sums, counts, means, in_first)


def _link_differences(
    sums: Array, counts: Array, likely: NDArray[np.bool_], in_first: NDArray[np.bool_]
) -> Arrays:
    """Test (n, pair, 6) values as `group_differences` does, with one result for each pair.

    The `statistic` is the more extreme of two: for small differences in all coefficients, and for
    large ones in those that are `likely` to differ, which must not depend on the groups. A pair's
    `p_value` is Simes's, with more weight on the likely ones.
    """

    def test(chosen: NDArray[np.bool_], threshold: float) -> Arrays:
        places = np.array_split(np.argwhere(chosen), 1 + chosen.sum() // _BATCH)
        batches = ((sums[:, *each.T], counts[:, *each.T]) for each in places)
        return group_differences(batches, in_first, threshold)

    many, few = test(np.ones_like(likely), MANY_THRESHOLD), test(likely, FEW_THRESHOLD)
    ranks = scipy.stats.rankdata(
        -np.round([many["statistic"], few["statistic"]], 9), "max", axis=-1
    )
    weights = 1 - LIKELY_SHARE + LIKELY_SHARE * likely / (likely.mean() or 1)
    weighted = (many["p_value"].reshape(likely.shape) * weights.mean() / weights).clip(max=1)
    return {
        "difference": many["difference"][::_TERMS],
        "p_value": scipy.stats.false_discovery_control(weighted, axis=1).min(axis=1),
        "statistic": 1 / ranks.min(axis=0),
    }
